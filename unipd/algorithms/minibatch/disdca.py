"""DisDCA, the mini-batch method without momentum."""

from typing import NamedTuple

from jax import Array

from unipd.algorithms.minibatch.method import (
    MiniBatchMethod,
    Setup,
    feasible,
    image,
    partner,
    prox_step,
)
from unipd.algorithms.minibatch.sampling import Sampling
from unipd.local.subproblem import Turn
from unipd.problems.placement import Shard


class State(NamedTuple):
    x: Array  #: one entry per row of the split side
    curvature: Array  #: one entry per row of the split side
    gradient: Array  #: Xᵀx/n; replicated
    sampling: Sampling  #: replicated


class DisDCA(MiniBatchMethod):
    """Mini-batch SDCA (Yang's basic DisDCA): `DisAPCG` without momentum, and its baseline.

    Args:
        tau: As in `DisAPCG`.
        bound: As in `DisAPCG`. Yang's own step is "support".
    """

    def init(self, shard: Shard, prepared: Setup, w: Array, v: Array) -> State:
        rows = shard.by_rows
        x = feasible(rows, shard.oriented(w, v)[1])
        return State(x, prepared.curvatures(rows), rows.gradient(x), prepared.sampling)

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        rows = shard.by_rows
        chosen, pull = state.sampling.draw(rows.blocks, turn.seed, partner(rows, state.gradient))
        h = prox_step(rows, chosen, state.x[chosen], pull, state.curvature[chosen])
        gradient = state.gradient + image(rows, chosen, h)
        return state._replace(x=state.x.at[chosen].add(h), gradient=gradient)

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        rows = shard.by_rows
        return shard.oriented(partner(rows, state.gradient), feasible(rows, state.x))
