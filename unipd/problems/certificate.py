"""The duality gap: a bound on the suboptimality of w, from a repaired copy of v."""

import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import along
from unipd.problems.placement import Placement, Shard
from unipd.problems.stationarity import Stationarity
from unipd.runtime import ledger, mesh

EPS = float(np.finfo(np.float64).eps)
#: The relative error that a computed number is taken to have.
_BLUR = 32 * EPS
#: Each equality costs a dense column of length n, and together they cost a dense solve.
MAX_EQUALITIES = 256
#: An equality holds if its sum is this share of the sizes of its terms, which rounding could leave.
_IMBALANCE = 256 * EPS
#: Several equalities may be dependent, so their solve is damped by this, and repeated so often.
_DAMPING, _REFINEMENTS = 1e-13, 3
#: Bisection finds the edge of a domain to this share of what it takes off v, or to rounding error.
_EDGE_SHARE, _EDGE_ROUNDING = 1e-3, 1e-15


class Certificate(NamedTuple):
    """What one check found."""

    primal: float
    dual: float
    rounding: float  #: the rounding error of evaluating primal − dual
    residual: float  #: of the optimality conditions, where v has no feasible repair; else inf
    w: Any  #: the point behind `primal`
    v: Any  #: the feasible point behind `dual`


class Flats(NamedTuple):
    """The directions along which the penalty is flat. Each sets Σ_j (Xᵀv)_j = 0 over a set."""

    labels: Array  #: the set of each feature, or −1
    counts: Array  #: the size of each set
    images: Array  #: X times each direction


class Frame(eqx.Module):
    """What the certificate must know of a problem beyond its shard."""

    flats: Flats | None
    tries_gradient: bool = eqx.field(static=True)
    differentiable: bool = eqx.field(static=True)


class Certifier:
    """Certifies points of one placed problem."""

    def __init__(self, placement: Placement) -> None:
        self.placement = placement
        problem, penalty = placement.problem, placement.problem.penalty
        labels = penalty.flat_directions(problem.shape[1])
        count = int(labels.max()) + 1
        # With no penalty at all, feasibility is optimality: a repair would be the whole solve.
        repairable = count < len(labels) and count * np.prod(problem.outputs) <= MAX_EQUALITIES
        if not repairable:
            labels, count = np.full_like(labels, -1), 0
        self._labels, self._repairable = labels, repairable
        if problem.intercept:
            labels, count = np.append(labels, count), count + 1

        flats = None
        if count:
            images = [problem.times(1.0 * (labels == k), placement.design) for k in range(count)]
            flats = Flats(
                placement.spread("features", labels, fill=-1),
                placement.mesh.put(
                    [1.0 * np.bincount(labels[labels >= 0])] * len(placement.stores)
                ),
                placement.spread("rows", np.stack(images, axis=1)),
            )
        smooth = problem.loss.differentiable
        self.frame = Frame(flats, smooth and placement.plan.second_candidate, smooth)

    @functools.cached_property
    def _stationarity(self) -> Stationarity:
        return Stationarity(self.placement)

    @functools.cached_property
    def _has_room(self) -> bool:
        """Whether, off the flats, the domain of g* surrounds 0, so that a gap is to be had.

        A convex set that does not surround 0 lacks one of ±u for almost every small u.
        """
        problem, labels = self.placement.problem, self._labels
        lower, upper = problem.penalty.conj_domain
        flat = (lower == 0) & (upper == 0) & self._repairable
        if not np.all((lower < 0) & (upper > 0) | flat):
            return False
        if problem.penalty.form is not None:  # the box is the whole story
            return True
        penalty = problem.penalty_on(np.arange(len(labels)), len(labels))
        u = 1e-100 * np.random.default_rng(0).standard_normal((len(labels), *problem.outputs))
        for label in range(labels.max() + 1):
            u[labels == label] -= u[labels == label].mean(axis=0)
        with jax.enable_x64(True):
            return all(np.isfinite(_conjugate(penalty, side)) for side in (u, -u))

    def __call__(self, w: Array, v: Array, tol: float) -> tuple[Certificate, ledger.Cost]:
        """Check a point. A residual within `tol` would end the run, so it is tried harder."""
        (w, figures, feasible), cost = self.placement.run(_certify_nearest, None, self.frame, w, v)
        primal, dual, rounding, unmeasured = mesh.fetch(figures)[0].tolist()
        residual = math.inf
        if math.isnan(unmeasured) and math.isfinite(primal) and not self._has_room:
            residual, more = self._stationarity(w, v, primal, rounding, tol)
            cost = cost.plus(more)
        return Certificate(primal, dual, rounding, residual, w, feasible), cost


_conjugate = eqx.filter_jit(lambda penalty, u: penalty.conj(u))


def _certify_nearest(_: None, shard: Shard, frame: Frame, w: Array, v: Array) -> tuple[Array, ...]:
    w = jnp.clip(w, *shard.penalty.domain)  # a start, or an extrapolation, may lie outside
    return w, *certify(None, shard, frame, w, v)


def certify(_: None, shard: Shard, frame: Frame, w: Array, v: Array) -> tuple[Array, Array]:
    """The program of a check: the first four fields of a `Certificate`, and its v.

    Where v has no repair the residual is NaN, since measuring it is a program of its own. The
    candidates for v share their messages. On a row split those are one for each step toward the
    equalities, if there are any, one for Xᵀv, and one for the values.
    """
    z = shard.matvec(w)
    loss, slope = shard.loss(z), shard.loss.grad(z) if frame.differentiable else None
    candidates = [v, slope] if frame.tries_gradient and slope is not None else [v]
    points = _feasible(shard, frame, candidates)

    by_rows = loss, _shift(shard, z, loss, slope), [shard.loss.conj(x.v) for x in points]
    loss, shift, losses = shard.over("rows", by_rows)
    by_features = shard.penalty(w), [shard.penalty.conj(x.u) for x in points]
    penalty, penalties = shard.over("features", by_features)
    primal = loss / shard.n + penalty
    rounding = _BLUR * (jnp.abs(loss) / shard.n + jnp.abs(penalty)) + shift / shard.n

    duals = -jnp.stack(losses) / shard.n - jnp.stack(penalties)
    duals = jnp.where(jnp.isfinite(duals), duals, -jnp.inf)
    best = jax.tree.map(functools.partial(jnp.where, duals[-1] > duals[0]), points[-1], points[0])
    residual = jnp.where(best.repaired & jnp.isfinite(duals.max()), jnp.inf, jnp.nan)
    return jnp.stack([primal, duals.max(), rounding, residual]), best.v


def _shift(shard: Shard, z: Array, loss: Array, slope: Array | None) -> Array:
    """How far the rounding error of z can move the loss."""

    def total(shifts: Any) -> Array:
        return jnp.sum(jnp.where(jnp.isfinite(shifts), shifts, 0.0))

    def to_both_sides() -> Array:
        sides = (shard.loss.terms(z * (1 + sign * _BLUR)) for sign in (-1, 1))
        return total(sum(jnp.abs(side - shard.loss.terms(z)) for side in sides))

    if slope is None:
        return to_both_sides()
    # At an exact fit the slope is 0, and says as little as it does beside a kink.
    return jax.lax.cond(loss == 0, to_both_sides, lambda: _BLUR * total(jnp.abs(slope * z)))


class _Point(NamedTuple):
    v: Array
    u: Array  #: −Xᵀv/n
    repaired: Array  #: False if only v = 0 was left


def _feasible(shard: Shard, frame: Frame, candidates: list[Array]) -> list[_Point]:
    """A feasible point near each candidate for v."""
    lower, upper = shard.loss.conj_domain
    vs = [jnp.clip(v, lower, upper) for v in candidates]
    if shard.loss.tied_conj_form is not None:  # the one negative entry brings its row's sum to 0
        vs = [v - (lower < 0) * v.sum(axis=1, keepdims=True) for v in vs]
    if frame.flats is None:
        us = _images(shard, vs)[0]
        points = [_Point(v, u, jnp.asarray(True)) for v, u in zip(vs, us, strict=True)]
    else:
        points = _balanced(shard, frame.flats, vs)

    def scaled(point: _Point, t: Array) -> _Point:
        t = jnp.where(point.repaired, _reach(shard, point.u, t), 0.0)
        return _Point(jnp.where(t > 0, t * point.v, 0.0), jnp.where(t > 0, t * point.u, 0.0), t > 0)

    reaches = jnp.stack([_box_reach(shard, point.u) for point in points])
    reaches = jnp.clip(-shard.over("features", -reaches, mesh.all_max), 0.0, 1.0)
    return list(map(scaled, points, reaches))


def _images(shard: Shard, vs: list[Array], sums: Any = ()) -> tuple[list[Array], Any]:
    """−Xᵀv/n for each v. Its message also completes these sums over rows."""
    if shard.split == "features":
        return [-shard.gradient(v) for v in vs], sums
    products, sums = shard.blocks.total([shard.blocks.local_rmatvec(v) for v in vs], sums)
    return [-x / shard.n for x in products], sums


def _balanced(shard: Shard, flats: Flats, vs: list[Array]) -> list[_Point]:
    """Shrink each row of each v by its own factor, until v has no share along the flats.

    Shrinking a row stays inside the domain of ℓ*, whatever its shape. For an intercept alone, this
    shrinks the positive or the negative part of v. The factors are found up to a common multiple,
    which is divided out last, so that the largest of them needs no message of its own.
    """

    def shares(v: Array) -> Array:  # what each row adds to each equality
        return (flats.images[:, :, None] * v.reshape(len(v), 1, -1)).reshape(len(v), -1)

    def sizes(v: Array) -> Array:
        return jnp.sum(jnp.abs(v).reshape(len(v), -1), axis=1)

    def times(factors: list[Array]) -> list[Array]:
        return [along(factor, v) * v for factor, v in zip(factors, vs, strict=True)]

    def shrink(_: Any, factors: list[Array]) -> list[Array]:
        directions, systems = [], []
        for v in times(factors):
            share, size = shares(v), sizes(v)[:, None]
            directions.append(share / jnp.where(size > 0, size, 1.0))
            systems.append((directions[-1].T @ share, share.sum(axis=0)))
        steps = zip(factors, directions, shard.over("rows", systems), strict=True)
        return [x * jnp.maximum(1 - rows @ _multipliers(*system), 0.0) for x, rows, system in steps]

    def measures(factor: Array, v: Array) -> tuple[Array, Array, Array]:
        largest = jnp.max(jnp.where(sizes(v) > 0, factor, 0.0))
        largest = mesh.slotted(largest) if shard.split == "rows" else largest
        return largest, shares(v).sum(axis=0), jnp.abs(shares(v)).sum(axis=0)

    def point(v: Array, factor: Array, u: Array, measured: tuple[Array, Array, Array]) -> _Point:
        largest, excess, size = measured
        multiple = jnp.maximum(jnp.max(largest), 1.0)
        balanced = jnp.all(jnp.abs(excess) <= _IMBALANCE * size) & jnp.isfinite(size).all()
        v, u = along(factor / multiple, v) * v, _without_leaks(shard, flats, u / multiple)
        return _Point(v, u, balanced)

    factors = [jnp.ones(len(v)) for v in vs]
    several = flats.images.shape[1] > 1 or vs[0].ndim > 1
    factors = ledger.fori_loop(0, _REFINEMENTS, shrink, factors) if several else shrink(0, factors)
    moved = times(factors)
    return list(
        map(point, vs, factors, *_images(shard, moved, list(map(measures, factors, moved))))
    )


def _multipliers(gram: Array, excess: Array) -> Array:
    """The solution of gram·x = excess, slightly damped."""
    unit = jnp.where(jnp.diag(gram) > 0, jax.lax.rsqrt(jnp.diag(gram)), 0.0)
    if len(gram) == 1:
        return unit * (unit * excess)
    scaled = unit[:, None] * gram * unit + _DAMPING * jnp.eye(len(gram))
    return unit * jnp.linalg.solve(scaled, unit * excess)


def _without_leaks(shard: Shard, flats: Flats, u: Array) -> Array:
    """Remove from u the rounding error that is left along the flat directions."""
    flat = along(flats.labels >= 0, u)
    if shard.penalty.rowwise:
        return jnp.where(flat, 0.0, u)
    leaks = jax.ops.segment_sum(jnp.where(flat, u, 0.0), flats.labels, len(flats.counts))
    return jnp.where(flat, u - (leaks / along(flats.counts, u))[flats.labels], u)


def _box_reach(shard: Shard, u: Array) -> Array:
    """How far this device's entries of u can be scaled inside the box around the domain of g*."""
    lower, upper = shard.penalty.conj_domain
    return jnp.min(jnp.where(u > upper, upper / u, jnp.where(u < lower, lower / u, 1.0)))


def _reach(shard: Shard, u: Array, t: Array) -> Array:
    """The largest multiple of u, up to t, inside the domain of g*, where t·u is inside its box."""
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
        allowed = _EDGE_SHARE * jnp.minimum(t - inside, outside)
        return outside - inside > jnp.maximum(allowed, _EDGE_ROUNDING)

    return ledger.while_loop(wide, halve, (jnp.zeros_like(t), t, t))[0]
