"""The method of multipliers: the step with a diagonal P that shrinks from round to round."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms import scales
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
    z: Iterate
    squares: Array  #: the mean square of each feature
    stiffness: Array
    growth: Array


class MethodOfMultipliers(Algorithm):
    """The joint step with c = c′ = 0, for one worker and few features.

    It takes a few rounds of d × d Newton steps, however the data is scaled, and even if loss and
    penalty both have kinks.
    """

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        return Plan(self.only_split("rows", split, "ProximalADMM"), centred=True)

    def prepare(self, placement: Placement) -> tuple[np.ndarray, np.ndarray]:
        Newton().check(placement)
        squares = pad(placement.feature_squares, placement.lengths["features"])
        growth = _SMOOTH if placement.problem.loss.differentiable else _KINKED
        return np.where(squares > 0, squares, 1.0), np.asarray(growth)

    def init(self, shard: Shard, prepared: tuple[Array, Array], w: Array, v: Array) -> State:
        squares, growth = prepared
        return State(Iterate(w, v, jnp.zeros_like(w)), squares, scales.stiffness(shard), growth)

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        # Past 1e9 rounding would swamp v, so the steps start small again; any such order converges.
        period = jnp.floor(jnp.log(1e9) / jnp.log(state.growth))
        rho = state.growth ** (1 + turn.round % period)
        # Under a smooth loss nothing but the penalty need hold w back, however weak that is.
        reach = jnp.where(state.growth > _KINKED, _SMOOTH ** jnp.minimum(1 + turn.round, 12), rho)
        a = 1e-3 * state.squares / (state.stiffness * reach)
        metric = Metric(a, Identity(state.stiffness / (shard.n * rho)), coupling=(0, 0))
        return state._replace(z=proximal_step(shard, metric, Newton(), state.z, turn))

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        return state.z.w, state.z.v
