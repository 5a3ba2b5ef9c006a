"""The method of multipliers: the step with a diagonal P that shrinks from round to round."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.metric import Identity, Iterate, Metric
from unipd.algorithms.step import proximal_step
from unipd.data.partition import pad
from unipd.local import Newton
from unipd.local.subproblem import Turn
from unipd.placement import Placement, Plan, Shard, Split
from unipd.problem import Problem

#: How the steps grow each round. A smooth loss needs no smoothing, so it can take far more.
_KINKED, _SMOOTH = 3.0, 100.0


class State(NamedTuple):
    z: Iterate  #: of the problem whose rows the worker holds
    squares: Array  #: the mean square of each feature
    stiffness: Array
    growth: Array


class MethodOfMultipliers(Algorithm):
    """The joint step with c = c′ = 0, for one worker and few features, or few rows.

    It takes a few rounds of d × d Newton steps, or n × n ones on a feature split, however the data
    is scaled, and even if loss and penalty both have kinks.
    """

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        return Plan(split or "rows", centred=True, from_null=True)

    def prepare(self, placement: Placement) -> tuple[np.ndarray, ...]:
        Newton().check(placement)
        squares = pad(placement.feature_squares, placement.lengths["features"])
        smooth = placement.plan.split == "rows" and placement.problem.loss.differentiable
        return (
            np.where(squares > 0, squares, 1.0),
            np.asarray(placement.null.stiffness),
            np.asarray(_SMOOTH if smooth else _KINKED),
        )

    def init(self, shard: Shard, prepared: tuple[Array, ...], w: Array, v: Array) -> State:
        w, v = shard.oriented(w, v)
        return State(Iterate(w, v, jnp.zeros_like(w)), *prepared)

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        # Past 1e9 rounding would swamp v, so the steps start small again; any such order converges.
        period = jnp.floor(jnp.log(1e9) / jnp.log(state.growth))
        rho = state.growth ** (1 + turn.round % period)
        # Under a smooth loss nothing but the penalty need hold w back, however weak that is.
        smooth = state.growth > _KINKED
        reach = jnp.where(smooth, _SMOOTH ** jnp.minimum(1 + turn.round, 12), rho)
        a, m = shard.oriented(state.squares / state.stiffness, state.stiffness / shard.n)
        metric = Metric(1e-3 * a / reach, Identity(m / rho), coupling=(0, 0))
        z = proximal_step(shard.by_rows, metric, Newton(), state.z, turn)
        stiffening = jnp.where(smooth, 1.0, _stiffening(shard, state.stiffness, z))
        return state._replace(z=z, stiffness=stiffening * state.stiffness)

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        return shard.oriented(state.z.w, state.z.v)


def _stiffening(shard: Shard, stiffness: Array, z: Iterate) -> Array:
    """The factor, from 1 to 10, that brings the stiffness toward 2nP/‖v‖².

    Where the data can be fitted, a weak penalty leaves v far smaller than at the null model.
    """
    w, v = shard.oriented(z.w, z.v)
    objective = shard.loss(shard.matvec(w)) + shard.n * shard.penalty(w)
    factor = 2 * objective / (stiffness * jnp.vdot(v, v))
    return jnp.where(factor > 1, jnp.minimum(factor, 10.0), 1.0)
