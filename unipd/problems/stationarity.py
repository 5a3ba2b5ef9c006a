"""The optimality residual, which ends a run whose v has no feasible repair.

It is the cosine between v and each column of X, after the penalty has taken its share. Nearly
parallel columns can hide a descent from that, so a small residual must also survive a search.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import along
from unipd.operators.protocol.membership import rounding
from unipd.problems.placement import Placement, Shard
from unipd.runtime import ledger, mesh

#: Conjugate gradients end after this many steps, or at this share of their first squared residual.
_CONJUGATE_GRADIENTS, _SOLVED = 50, 1e-14
#: The search tries the lengths 4^k times its natural one, for k in this range.
_LENGTHS = -4, 6
#: The search cannot leave a bound or a kink of the penalty, so there no looser tol is trusted.
_LOOSEST = 1e-6
#: A direction is flat to rounding error if its curvature is this share of what the diagonal gives.
_FLAT = 1e-26


class Stationarity:
    """Measures points of one placed problem."""

    def __init__(self, placement: Placement) -> None:
        self.placement = placement
        scales = np.sqrt(placement.feature_squares)
        used = scales[scales > 0] if scales.any() else np.ones(1)
        middle = math.sqrt(used.min()) * math.sqrt(used.max())
        self.smooth = placement.problem.loss.differentiable
        self.middle = np.float64(middle)
        self.scales = placement.spread("features", scales)
        self.weights = placement.spread("rows", placement.problem.weights)

    def __call__(
        self, w: Array, v: Array, primal: float, error: float, tol: float
    ) -> tuple[float, ledger.Cost]:
        """The residual, relative to the objective. Only one within `tol` is worth the search."""
        shared = _Shared(self.smooth, self.middle, np.float64(primal), np.float64(error))
        (residual, step), cost = self.placement.run(_residual, shared, self.scales, w, v)
        residual = float(mesh.fetch(residual)[0])
        if not self.placement.problem.penalty.differentiable:
            residual *= max(1.0, min(tol, 1.0) / _LOOSEST)
        if residual <= tol:
            gain, more = self.placement.run(_descent, shared, self.scales, self.weights, w, step)
            residual, cost = max(residual, float(mesh.fetch(gain)[0])), cost.plus(more)
        return residual, cost


class _Shared(NamedTuple):
    smooth: bool
    middle: float  #: between the least and the largest scale, a root mean square of a feature
    primal: float
    rounding: float

    @property
    def size(self) -> float:
        return abs(self.primal) + self.rounding

    def filled(self, scales: Array) -> Array:
        """The scales, with the middle one for each empty column."""
        return jnp.where(scales > 0, scales, self.middle)


class _Step(NamedTuple):
    """w⁺ = prox(aim, length), from aim = w − length·Xᵀv/n."""

    aim: Array
    length: Array
    slope: Array  #: (w − w⁺)/length
    compliance: Array  #: about 1/ℓ″, from the sizes of the objective and of v


def _residual(
    shared: _Shared, shard: Shard, scales: Array, w: Array, v: Array
) -> tuple[Array, _Step]:
    """How far (w, v) is from v ∈ ∂ℓ(Xw) and −Xᵀv/n ∈ ∂g(w)."""
    z = shard.matvec(w)
    v = jnp.clip(shard.loss.grad(z) if shared.smooth else v, *shard.loss.conj_domain)
    gradient = shard.gradient(v)
    # A column that pulls is not empty, but too small to be squared, and so cannot be measured.
    hidden = jnp.any((along(scales, w) == 0) & (gradient != 0))
    scales = shared.filled(scales)
    slack = shard.loss(z) + shard.loss.conj(v) - jnp.vdot(z, v)
    slack, power = (x / shard.n for x in shard.over("rows", (slack, jnp.vdot(v, v))))
    compliance = shared.size / jnp.where(power > 0, power, 1.0)
    natural = compliance / along(scales, w) ** 2  # the step that frees the result of every unit
    length = natural
    if not shard.penalty.separable:
        length = jnp.full_like(natural, compliance / shared.middle**2)
    aim = w - length * gradient
    slope = (w - shard.penalty.prox(aim, length)) / length
    # A step above the natural one dilutes the distance to a constraint, so that is restored.
    terms = (slope * jnp.maximum(natural, length)) ** 2 / natural
    worst = shard.over("features", jnp.where(hidden, jnp.inf, jnp.max(terms)), mesh.all_max)
    worst = jnp.sqrt(worst / shared.size)
    residual = jnp.maximum((slack - shared.rounding) / shared.size, worst)
    return residual, _Step(aim, length, slope, compliance)


def _descent(
    shared: _Shared, shard: Shard, scales: Array, weights: Array, w: Array, step: _Step
) -> Array:
    """The share of the objective that is to be gained along the least-squares Newton direction."""
    scales = shared.filled(scales)
    direction = _direction(shard, scales, weights, step)

    def attempt(k: Array, least: Array) -> Array:
        # With so short a step, the prox only projects.
        trial = shard.penalty.prox(w - 4.0**k * step.compliance * direction, 1e-30 * step.length)
        loss = shard.over("rows", shard.loss(shard.matvec(trial)))
        return jnp.fmin(least, loss / shard.n + shard.over("features", shard.penalty(trial)))

    least = ledger.fori_loop(*_LENGTHS, attempt, jnp.asarray(jnp.inf))
    gain = (shared.primal - shared.rounding - least) / shared.size
    # A kink or a bound can block the search, but not the cosine between v and X·direction.
    rms = jnp.sqrt(shared.size / step.compliance)
    noise = rounding(w) * (jnp.abs(w) / step.length + rms * along(scales, w))
    sums = jnp.vdot(step.slope, direction), jnp.vdot(noise, jnp.abs(direction))
    rate, error = shard.over("features", sums)
    cosine = jnp.maximum(rate - error, 0.0) / (jnp.sqrt(rate) * rms)
    return jnp.fmax(gain, cosine**2 if shared.smooth else cosine)


def _direction(shard: Shard, scales: Array, weights: Array, step: _Step) -> Array:
    """Solve XᵀSX/n·p = slope by conjugate gradients, on the face where the prox has left w."""

    def on_face(p: Array) -> Array:
        return jax.jvp(lambda x: shard.penalty.prox(x, step.length), (step.aim,), (p,))[1]

    def inner(p: Array, q: Array) -> Array:
        return shard.over("features", jnp.vdot(p, q))

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, total, rest, p, square = state
        move = on_face(p)
        z = shard.matvec(move)
        bend = on_face(shard.gradient(along(weights, z) * z))
        curvature = inner(p, bend)
        flat = ~(curvature > _FLAT * inner(p, squares * p))
        length = jnp.where(flat, 0.0, square / curvature)
        rest -= length * bend
        following = jnp.where(flat, 0.0, inner(rest, rest / squares))
        p = rest / squares + following / square * p
        return count + 1, total + length * move, rest, p, following

    def unsolved(state: tuple[Array, ...]) -> Array:
        return (state[0] < _CONJUGATE_GRADIENTS) & (state[-1] > _SOLVED * first)

    squares, rest = along(scales, step.aim) ** 2, on_face(step.slope)
    first = inner(rest, rest / squares)
    start: tuple[Array, ...] = jnp.asarray(0), jnp.zeros_like(rest), rest, rest / squares, first
    return ledger.while_loop(unsolved, improve, start)[1]
