"""What stands in for CoCoA on one worker when a ridge problem has an intercept."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.admm import ConsensusADMM
from unipd.algorithms.generic.method import State
from unipd.data.blocks import along
from unipd.local.subproblem import Turn
from unipd.operators.protocol.parameters import Numbers, parameter
from unipd.problems.placement import Placement, Shard
from unipd.runtime import ledger

#: Each move of the intercept jolts v, so the first round makes a few, after single passes.
_FIRST_STEPS = 3
#: A `Turn.remaining` so large that the local solver stops after one pass.
_ONE_PASS = 1e9
#: The intercept's weight is this share of a row's square, or this many times β if that is more.
#: Far above a row's square it would slow the coordinate steps; far below β, the intercept.
_ROW_SHARE, _BETAS = 0.3, 100


class CentredADMM(ConsensusADMM):
    """`ConsensusADMM` on centred columns, with an intercept scaled like a row.

    On one worker with β = λ it is CoCoA for the weights, and the method of multipliers for the
    intercept, which CoCoA alone cannot fit.
    """

    beta: Numbers = parameter()

    @property
    def rescales(self) -> bool:
        return True

    def column_weights(self, placement: Placement) -> np.ndarray:
        weights = np.ones(placement.lengths["features"])
        weight = max(_ROW_SHARE * placement.matrix.row_square(), _BETAS * float(self.beta))
        weights[placement.problem.shape[1] :] = weight
        return weights

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        steps = jnp.where(turn.round == 0, _FIRST_STEPS, 1)

        def one(index: Array, state: State) -> State:
            remaining = jnp.where(index < steps - 1, _ONE_PASS, turn.remaining)
            seed = turn.seed + jnp.uint64(index)
            return ConsensusADMM.step(self, shard, state, Turn(turn.round, seed, remaining))

        return ledger.fori_loop(0, steps, one, state)

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        # The step leaves the intercept one extrapolation ahead of the multiplier.
        z, (rho, _, weights) = state.z, state.constants
        free = shard.penalty.conj_domain[1] == 0
        return z.w + jnp.where(free, along(rho * weights, z.w) * z.gradient, 0.0), z.v
