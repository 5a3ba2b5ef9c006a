"""The four ADMM variants of Wu and Wang. Each is its matrix P and nothing more.

Given β or ρ, each runs exactly as the paper prints it. Without, it tunes itself.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.method import ProximalPointMethod, RhoMethod, State
from unipd.algorithms.metric import BlockGram, Identity, Metric, Sizes
from unipd.data.blocks import along
from unipd.local.subproblem import Turn
from unipd.operators.parameters import Numbers, parameter, require_positive
from unipd.placement import Placement, Shard
from unipd.runtime import ledger


class _Consensus(ProximalPointMethod):
    """A method whose step size is given as β = 1/(ρK)."""

    beta: Numbers = parameter(default=None)

    def __check_init__(self) -> None:
        require_positive(self, "beta")

    @property
    def tunes(self) -> bool:
        return self.beta is None

    def given_rho(self, placement: Placement) -> Numbers:
        return 1 / (self.beta * placement.workers)


class ConsensusADMM(_Consensus):
    """Consensus-PD (eq. 1): a = βK, M = B/(n²β). With β = λ/K on a ridge problem it is CoCoA."""

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        return Metric(1 / rho, BlockGram(rho * blocks.workers / blocks.n**2), coupling=(1, 1))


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
        # Far above a row's square it would slow the coordinate steps; far below β, the intercept.
        weight = max(0.3 * placement.matrix.row_square(), 100 * float(self.beta))
        weights[placement.problem.shape[1] :] = weight
        return weights

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        # Each move of the intercept jolts v, so the first round makes a few after single passes.
        steps = jnp.where(turn.round == 0, 3, 1)

        def one(index: Array, state: State) -> State:
            remaining = jnp.where(index < steps - 1, 1e9, turn.remaining)
            seed = turn.seed + jnp.uint64(index)
            return ConsensusADMM.step(self, shard, state, Turn(turn.round, seed, remaining))

        return ledger.fori_loop(0, steps, one, state)

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        # The step leaves the intercept one extrapolation ahead of the multiplier.
        z, (rho, _, weights) = state.z, state.constants
        free = shard.penalty.conj_domain[1] == 0
        return z.w + jnp.where(free, along(rho * weights, z.w) * z.gradient, 0.0), z.v


class LinearizedConsensusADMM(_Consensus):
    """LinConsensus-PD (eq. 2): a = βK, M = τI/(n²β). By default τ = max_k λmax(X_k X_kᵀ)."""

    tau: Numbers = parameter(default=None)

    def __check_init__(self) -> None:
        require_positive(self, "tau")

    @property
    def rescales(self) -> bool:
        return self.tunes and self.tau is None  # a given τ belongs to X as it is

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        tau = blocks.tau if self.tau is None else self.tau
        return Metric(1 / rho, Identity(rho * blocks.workers * tau / blocks.n**2), coupling=(1, 1))


class _Proximal(RhoMethod):
    rho: Numbers = parameter(default=None)
    eta: Numbers = parameter(default=None)

    def __check_init__(self) -> None:
        require_positive(self, "eta")


class ProximalADMM(_Proximal):
    """Proximal-1-PD (eq. 3): a = 1/ρ, M = ρηB/n². By default η = K.

    With ρ = 1/λ on a ridge problem its v is CoCoA's.
    """

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        eta = blocks.workers if self.eta is None else self.eta
        return Metric(1 / rho, BlockGram(rho * eta / blocks.n**2), coupling=(-1, -1))


class LinearizedProximalADMM(_Proximal):
    """Proximal-2-PD (eq. 4): a = 1/ρ, M = ρηI/n². By default η = Kτ."""

    @property
    def rescales(self) -> bool:
        return self.tunes and self.eta is None  # a given η belongs to X as it is

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        eta = blocks.workers * blocks.tau if self.eta is None else self.eta
        return Metric(1 / rho, Identity(rho * eta / blocks.n**2), coupling=(-1, -1))
