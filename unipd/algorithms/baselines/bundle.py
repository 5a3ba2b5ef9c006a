"""BMRM, the bundle method for regularised risk minimisation."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.local.subproblem import Turn
from unipd.operators import Ridge
from unipd.operators.protocol.parameters import require_whole
from unipd.problems.placement import Plan, Shard, Split
from unipd.problems.problem import Problem

#: The steps that a line search tries, all in one all-reduce.
_STEPS = np.append(0.0, 2.0 ** np.arange(-10, 0.1, 2 / 3))
#: How far beyond the best point, toward the model's minimiser, the next plane is cut.
_BEYOND = 0.1
#: A plane's usage fades by this factor a round, so that one long unused makes room.
_FADING = 0.8
#: An interior-point step aims at this share of the present gap, and goes at most this share of the
#: way to the boundary.
_CENTRING, _TO_BOUNDARY = 0.1, 0.99
#: The steps end at this relative gap, or after so many.
_INNER_GAP, _INNER_STEPS = 1e-11, 60
#: Planes may repeat, so this share of its diagonal keeps their Gram matrix definite.
_DAMPING = 1e-14


class _Plane(NamedTuple):
    """w ↦ slope·w + offset, which lies below the mean loss; or a stack of such planes."""

    slope: Array  #: Xᵀv/n
    offset: Array  #: at most −ℓ*(v)/n
    v: Array


class _State(NamedTuple):
    planes: _Plane  #: the first is the last round's mixture of them all
    gram: Array  #: slope_i·slope_j / λ
    usage: Array  #: each plane's share of recent mixtures
    w: Array
    z: Array  #: Xw


class BMRM(Algorithm):
    """Minimises the ridge penalty plus the maximum of the loss's tangent planes (Teo et al.).

    The multipliers of the planes mix their subgradients into a dual point.

    Args:
        planes: How many are kept. The least used makes room, and a mixture of all stands in for it.
        line_search: Whether to search toward the model's minimiser, and cut near the best point, as
            Franc and Sonnenburg do. Otherwise the iterate is the model's minimiser itself.
    """

    planes: int = eqx.field(default=64, static=True)
    line_search: bool = eqx.field(default=True, static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_whole(self, "planes", least=2)

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        loss, g = problem.loss, problem.penalty
        if problem.intercept or not (isinstance(g, Ridge) and g.strong_convexity > 0):
            raise ValueError(
                f"{self.name} needs a Ridge penalty with λ > 0, and no intercept. Use ProximalADMM."
            )
        if not np.isfinite(min(loss.lipschitz, loss.smoothness)):
            raise ValueError(
                f"{self.name} needs a loss that is Lipschitz or smooth, and {type(loss).__name__} "
                "is neither. Use OWLQN."
            )
        return Plan(self.only_split("rows", split, "ProximalADMM"))

    def init(self, shard: Shard, prepared: None, w: Array, v: Array) -> _State:
        z = shard.matvec(w)
        plane = _tangent(shard, z)
        planes = jax.tree.map(lambda x: jnp.broadcast_to(x, (self.planes, *x.shape)), plane)
        square = jnp.vdot(plane.slope, shard.penalty.conj.grad(plane.slope))
        return _State(planes, jnp.full((self.planes,) * 2, square), jnp.zeros(self.planes), w, z)

    def step(self, shard: Shard, state: _State, turn: Turn) -> _State:
        alpha = _multipliers(state.gram, state.planes.offset)
        mixture = _Plane(*(jnp.tensordot(alpha, x, 1) for x in state.planes))
        w = shard.penalty.conj.grad(-mixture.slope)
        z = cut = shard.matvec(w)
        if self.line_search:
            w, z = _search(shard, state, w, z)
            cut = z + _BEYOND * (cut - z)

        usage = jnp.maximum(_FADING * state.usage, alpha)
        slot = jnp.where(turn.round + 1 < self.planes, turn.round + 1, 1 + jnp.argmin(usage[1:]))
        new, mixed = _tangent(shard, cut), state.gram @ alpha
        planes = _Plane(
            *(
                x.at[0].set(first).at[slot].set(last)
                for x, first, last in zip(state.planes, mixture, new, strict=True)
            )
        )
        products = jnp.tensordot(planes.slope, shard.penalty.conj.grad(new.slope), w.ndim)
        gram = state.gram
        for index, row in ((0, mixed.at[0].set(alpha @ mixed)), (slot, products)):
            gram = gram.at[index].set(row).at[:, index].set(row)
        return _State(planes, gram, usage.at[slot].set(1 / self.planes), w, z)

    def point(self, shard: Shard, state: _State) -> tuple[Array, Array]:
        return state.w, state.planes.v[0]


def _tangent(shard: Shard, z: Array) -> _Plane:
    v = shard.loss.grad(z)
    return _Plane(
        shard.gradient(v), shard.over("rows", shard.loss(z) - jnp.vdot(v, z)) / shard.n, v
    )


def _search(shard: Shard, state: _State, w: Array, z: Array) -> tuple[Array, Array]:
    """The best of a few points between the state's and (w, z)."""

    def at(t: Array) -> tuple[Array, Array]:
        return state.w + t * (w - state.w), state.z + t * (z - state.z)

    steps = jnp.asarray(_STEPS)
    penalties, losses = jax.vmap(lambda t: (shard.penalty(at(t)[0]), shard.loss(at(t)[1])))(steps)
    return at(steps[jnp.argmin(shard.over("rows", losses) / shard.n + penalties)])


def _multipliers(gram: Array, offsets: Array) -> Array:
    """argmin ½αᵀ·gram·α − offsets·α over the simplex, by a primal–dual interior-point method."""
    size = len(offsets)

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        alpha, slack, count = carry
        aim = _CENTRING * (alpha @ slack) / size / alpha
        system = gram + jnp.diag(slack / alpha + _DAMPING * jnp.diag(gram))
        pull = aim + offsets - gram @ alpha
        sides = jnp.stack([pull - alpha @ pull, jnp.ones(size)], axis=1)
        free, normal = jax.scipy.linalg.solve(system, sides, assume_a="pos").T
        move = free - free.sum() / normal.sum() * normal
        shift = aim - slack - slack / alpha * move
        t = 1 / jnp.maximum(1.0, jnp.max(-jnp.r_[move / alpha, shift / slack]) / _TO_BOUNDARY)
        sound = jnp.isfinite(t)
        alpha, slack = jnp.where(sound, alpha + t * move, alpha), slack + t * shift
        return alpha, slack, count + 1

    def unfinished(carry: tuple[Any, ...]) -> Array:
        alpha, slack, count = carry
        return (alpha @ slack > _INNER_GAP * (alpha @ jnp.abs(offsets))) & (count < _INNER_STEPS)

    alpha = jnp.full(size, 1 / size)
    slope = gram @ alpha - offsets
    slack = slope - slope.min() + jnp.abs(slope).max()
    alpha = jax.lax.while_loop(unfinished, improve, (alpha, slack, jnp.asarray(0)))[0]
    return alpha / alpha.sum()
