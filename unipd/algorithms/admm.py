"""The four ADMM variants of Wu and Wang. Each is its matrix P and nothing more.

Given β or ρ, each runs exactly as the paper prints it. Without, it tunes itself.
"""

from typing import ClassVar

from unipd.algorithms.generic.method import TunableMethod
from unipd.algorithms.generic.metric import BlockGram, Identity, Metric, Sizes
from unipd.operators.protocol.parameters import Numbers, parameter, require_positive
from unipd.problems.placement import Placement


class _Consensus(TunableMethod):
    _step_size: ClassVar[str] = "beta"
    beta: Numbers = parameter(default=None)

    def given_rho(self, placement: Placement) -> Numbers:
        return 1 / (self.beta * placement.workers)


class ConsensusADMM(_Consensus):
    """Wu and Wang's Consensus-PD (eq. 1): a = βK, M = B/(n²β).

    With β = λ/K on a ridge problem it is CoCoA.

    Args:
        beta: β, which is 1/(ρK). By default it is tuned.
        local: The solver of a block's subproblem.
    """

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        return Metric(1 / rho, BlockGram(rho * blocks.workers / blocks.n**2), coupling=(1, 1))


class LinearizedConsensusADMM(_Consensus):
    """Wu and Wang's LinConsensus-PD (eq. 2): a = βK, M = τI/(n²β).

    Args:
        beta: β, which is 1/(ρK). By default it is tuned.
        tau: τ, by default the safe max_k λmax(X_k X_kᵀ).
    """

    tau: Numbers = parameter(default=None)

    def __check_init__(self) -> None:
        require_positive(self, "tau")

    @property
    def rescales(self) -> bool:
        return self.tunes and self.tau is None  # a given τ belongs to X as it is

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        tau = blocks.tau if self.tau is None else self.tau
        return Metric(1 / rho, Identity(rho * blocks.workers * tau / blocks.n**2), coupling=(1, 1))


class _Proximal(TunableMethod):
    rho: Numbers = parameter(default=None)
    eta: Numbers = parameter(default=None)

    def __check_init__(self) -> None:
        require_positive(self, "eta")


class ProximalADMM(_Proximal):
    """Wu and Wang's Proximal-1-PD (eq. 3): a = 1/ρ, M = ρηB/n².

    With ρ = 1/λ on a ridge problem its v is CoCoA's.

    Args:
        rho: ρ. By default it is tuned.
        eta: η, by default the safe K.
        local: The solver of a block's subproblem.
    """

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        eta = blocks.workers if self.eta is None else self.eta
        return Metric(1 / rho, BlockGram(rho * eta / blocks.n**2), coupling=(-1, -1))


class LinearizedProximalADMM(_Proximal):
    """Wu and Wang's Proximal-2-PD (eq. 4): a = 1/ρ, M = ρηI/n².

    Args:
        rho: ρ. By default it is tuned.
        eta: η, by default the safe K·max_k λmax(X_k X_kᵀ).
    """

    @property
    def rescales(self) -> bool:
        return self.tunes and self.eta is None  # a given η belongs to X as it is

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        eta = blocks.workers * blocks.tau if self.eta is None else self.eta
        return Metric(1 / rho, Identity(rho * eta / blocks.n**2), coupling=(-1, -1))
