"""The duality gap: a bound on the suboptimality of w, from a repaired copy of v."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import along
from unipd.placement import Placement, Shard
from unipd.runtime import ledger, mesh

EPS = float(np.finfo(np.float64).eps)
#: Each equality costs a dense column of length n, and together they cost a dense solve.
MAX_EQUALITIES = 256


class Certificate(NamedTuple):
    """What one check found."""

    primal: float
    dual: float
    rounding: float  #: the rounding error of evaluating primal − dual
    residual: float  #: of the optimality conditions, where v has no feasible repair; else inf
    w: Any
    v: Any  #: the feasible point behind `dual`


class Frame(eqx.Module):
    """What the certificate must know of a problem beyond its shard."""

    #: The penalty is flat along some directions, each of which sets Σ_j (Xᵀv)_j = 0 over a set of
    #: features. These label the sets, count their members, and hold X times each direction.
    labels: Array | None
    counts: Array | None
    images: Array | None
    #: The root mean square of each feature, if the run may have to stop on the residual.
    scales: Array | None
    tries_gradient: bool = eqx.field(static=True)
    differentiable: bool = eqx.field(static=True)


class Certifier:
    """Certifies points of one placed problem."""

    def __init__(self, placement: Placement) -> None:
        self.placement = placement
        problem, size = placement.problem, placement.sizes["features"]
        penalty = problem.penalty
        labels = penalty.flat_directions(problem.shape[1])
        count = int(labels.max()) + 1
        # With no penalty at all, feasibility is optimality: a repair would be the whole solve.
        repairable = count < len(labels) and count * np.prod(problem.outputs) <= MAX_EQUALITIES
        if not repairable:
            labels, count = np.full_like(labels, -1), 0
        lower, upper = penalty.conj_domain
        roomy = (lower < 0) & (upper > 0) | (lower == 0) & (upper == 0) & repairable
        always_feasible = penalty.form is not None and np.all(roomy)
        if problem.intercept:
            labels, count = np.append(labels, count), count + 1

        equalities: list[Any] = [None] * 3
        if count:
            images = [problem.times(1.0 * (labels == k), placement.design) for k in range(count)]
            equalities = [
                placement.spread("features", labels, fill=-1),
                placement.mesh.put([1.0 * np.bincount(labels[labels >= 0])] * len(placement.parts)),
                placement.spread("rows", np.stack(images, axis=1)),
            ]
        scales = None
        if not always_feasible:
            scales = placement.spread("features", np.sqrt(placement.feature_squares[:size]))
        smooth = problem.loss.differentiable
        self.frame = Frame(*equalities, scales, smooth and placement.plan.second_candidate, smooth)  # type: ignore[call-arg]

    def __call__(self, w: Array, v: Array) -> tuple[Certificate, ledger.Cost]:
        (figures, feasible), cost = self.placement.run(certify, None, self.frame, w, v)
        primal, dual, rounding, residual = mesh.fetch(figures)[0].tolist()
        return Certificate(primal, dual, rounding, residual, w, feasible), cost


def certify(_: None, shard: Shard, frame: Frame, w: Array, v: Array) -> tuple[Array, Array]:
    """The program of a check: the first four fields of a `Certificate`, and its v."""
    z = shard.matvec(w)
    shifts: Any  # how each term of the loss moves with the relative error of z
    if frame.differentiable:
        slope = shard.loss.grad(z)
        shifts = jnp.abs(slope * z)
    else:  # v says nothing of the slope beside a kink, so try both sides
        slope, terms = v, shard.loss.terms(z)
        sides = (shard.loss.terms(z * (1 + sign * 32 * EPS)) for sign in (-1, 1))
        shifts = sum(jnp.abs(side - terms) for side in sides) / (32 * EPS)
    sensitivity = jnp.sum(jnp.where(jnp.isfinite(shifts), shifts, 0.0))
    loss, sensitivity = shard.over("rows", (shard.loss(z), sensitivity))
    penalty = shard.over("features", shard.penalty(w))
    primal = loss / shard.n + penalty
    rounding = 32 * EPS * ((jnp.abs(loss) + sensitivity) / shard.n + jnp.abs(penalty))

    best = _bound(shard, frame, v)
    if frame.tries_gradient:
        other = _bound(shard, frame, slope)
        best = jax.tree.map(functools.partial(jnp.where, other.dual > best.dual), other, best)
    residual = jnp.asarray(jnp.inf)
    if frame.scales is not None:
        measure = functools.partial(_residual, shard, frame.scales, w, slope, z, primal, rounding)
        residual = ledger.cond(best.repaired, lambda: jnp.asarray(jnp.inf), measure)
    return jnp.stack([primal, best.dual, rounding, residual]), best.v


class _Bound(NamedTuple):
    dual: Array
    v: Array
    repaired: Array  #: False if only v = 0 was left


def _bound(shard: Shard, frame: Frame, v: Array) -> _Bound:
    """D at a feasible point near v."""
    v = jnp.clip(v, *shard.loss.conj_domain)
    if frame.images is None:
        u, balanced = -shard.gradient(v), jnp.asarray(True)
    else:
        v, balanced = _balanced(shard, frame.images, v)
        u = _without_leaks(shard, frame, -shard.gradient(v))
    t = jnp.where(balanced, _reach(shard, u), 0.0)
    v, u = jnp.where(t > 0, t * v, 0.0), jnp.where(t > 0, t * u, 0.0)
    loss = shard.over("rows", shard.loss.conj(v))
    dual = -loss / shard.n - shard.over("features", shard.penalty.conj(u))
    return _Bound(jnp.where(jnp.isfinite(dual), dual, -jnp.inf), v, (t > 0) & jnp.isfinite(dual))


def _balanced(shard: Shard, images: Array, v: Array) -> tuple[Array, Array]:
    """Shrink each row of v by its own factor until imagesᵀv = 0, and say whether that worked.

    Shrinking a row stays inside the domain of ℓ*, whatever its shape. For an intercept alone, this
    shrinks the positive or the negative part of v.
    """

    def shares(v: Array) -> Array:  # what each row adds to each equality
        return (images[:, :, None] * v.reshape(len(v), 1, -1)).reshape(len(v), -1)

    def shrink(_: Any, v: Array) -> Array:
        share, size = shares(v), jnp.sum(jnp.abs(v).reshape(len(v), -1), axis=1, keepdims=True)
        direction = share / jnp.where(size > 0, size, 1.0)
        gram, excess = shard.over("rows", (direction.T @ share, share.sum(axis=0)))
        unit = jnp.where(jnp.diag(gram) > 0, jax.lax.rsqrt(jnp.diag(gram)), 0.0)
        multipliers = unit * excess
        if len(gram) > 1:
            scaled = unit[:, None] * gram * unit + 1e-13 * jnp.eye(len(gram))
            multipliers = jnp.linalg.solve(scaled, multipliers)
        factors = jnp.maximum(1 - direction @ (unit * multipliers), 0.0)
        largest = shard.over("rows", jnp.max(jnp.where(size[:, 0] > 0, factors, 0.0)), mesh.all_max)
        return along(factors / jnp.maximum(largest, 1.0), v) * v

    several = images.shape[1] > 1 or v.ndim > 1  # their solve is damped, so it is refined
    v = ledger.fori_loop(0, 3, shrink, v) if several else shrink(0, v)
    excess, size = shard.over("rows", (shares(v).sum(axis=0), jnp.abs(shares(v)).sum(axis=0)))
    return v, jnp.all(jnp.abs(excess) <= 256 * EPS * size)


def _without_leaks(shard: Shard, frame: Frame, u: Array) -> Array:
    """Remove from u the rounding error that is left along the flat directions."""
    assert frame.labels is not None and frame.counts is not None
    flat = along(frame.labels >= 0, u)
    if shard.penalty.rowwise:
        return jnp.where(flat, 0.0, u)
    leaks = jax.ops.segment_sum(jnp.where(flat, u, 0.0), frame.labels, len(frame.counts))
    return jnp.where(flat, u - (leaks / along(frame.counts, u))[frame.labels], u)


def _reach(shard: Shard, u: Array) -> Array:
    """The largest t ≤ 1 that keeps t·u inside the domain of g*."""
    lower, upper = shard.penalty.conj_domain
    ratios = jnp.where(u > upper, upper / u, jnp.where(u < lower, lower / u, 1.0))
    t = jnp.clip(-shard.over("features", -jnp.min(ratios), mesh.all_max), 0.0, 1.0)
    if shard.penalty.form is not None:  # the box is the whole story
        return t

    def halve(bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        inside, outside, trial = bracket
        fits = shard.over("features", shard.penalty.conj(trial * u)) < jnp.inf
        inside, outside = jnp.where(fits, trial, inside), jnp.where(fits, outside, trial)
        return inside, outside, (inside + outside) / 2

    def wide(bracket: tuple[Array, Array, Array]) -> Array:
        # Near the optimum t tends to 1, and only 1 − t matters.
        inside, outside, _ = bracket
        return outside - inside > jnp.maximum(1e-3 * jnp.minimum(t - inside, outside), 1e-15)

    return ledger.while_loop(wide, halve, (jnp.zeros_like(t), t, t))[0]


def _residual(
    shard: Shard, scales: Array, w: Array, v: Array, z: Array, primal: Array, rounding: Array
) -> Array:
    """How far (w, v) is from v ∈ ∂ℓ(Xw) and −Xᵀv/n ∈ ∂g(w), relative to the objective."""
    v = jnp.clip(v, *shard.loss.conj_domain)
    slack = shard.loss(z) + shard.loss.conj(v) - jnp.vdot(z, v)
    slack, power = (x / shard.n for x in shard.over("rows", (slack, jnp.vdot(v, v))))
    # A prox-gradient step whose length makes the result free of every unit.
    size = jnp.abs(primal) + rounding
    if not shard.penalty.separable:
        scales = jnp.full_like(scales, shard.over("features", jnp.max(scales), mesh.all_max))
    scales = along(jnp.where(scales > 0, scales, 1.0), w)
    step = size / (jnp.where(power > 0, power, 1.0) * scales**2)
    moved = shard.penalty.prox(w - step * shard.gradient(v), step) - w
    worst = shard.over("features", jnp.max(moved**2 / step), mesh.all_max)
    return jnp.maximum(jnp.maximum(slack - rounding, 0.0) / size, jnp.sqrt(worst / size))
