"""The CoCoA family: the step with a = 0, c = 0, c′ = 1 and M = σB/(n²μ)."""

from typing import Any

import numpy as np

from unipd.algorithms.algorithm import require_strong_convexity
from unipd.algorithms.generic.method import ProximalPointMethod
from unipd.algorithms.generic.metric import BlockGram, Metric, Sizes
from unipd.data import spectrum
from unipd.operators.protocol.parameters import Numbers, parameter, require, require_positive
from unipd.problems.placement import Placement, Plan, Split, checked_split
from unipd.problems.problem import Problem


class _Family(ProximalPointMethod):
    gamma: Numbers = parameter(default=1.0)
    sigma: Numbers = parameter(default=None)

    def __check_init__(self) -> None:
        require(self, "gamma", lambda x: (x > 0) & (x <= 1), "0 < gamma ≤ 1")
        require_positive(self, "sigma")

    @property
    def tunes(self) -> bool:
        return False

    @property
    def share(self) -> Numbers:
        return self.gamma

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        sigma = self.gamma * blocks.workers if self.sigma is None else self.sigma
        return Metric(0, BlockGram(sigma * rho / blocks.n**2), coupling=(0, 1))


class ProxCoCoA(_Family):
    """ProxCoCoA+ (the thesis's Algorithm 5), for any μ-strongly convex penalty; ρ = 1/μ.

    Args:
        gamma: The share of each local update that is kept: 1 adds them, 1/K averages them.
        sigma: σ′, by default the safe γK. `sigma_min` gives the least safe value.
        local: The solver of a block's subproblem.
    """

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        require_strong_convexity(self.name, problem)
        return super().plan(problem, self.only_split("rows", split, "PrimalCoCoA"))

    def given_rho(self, placement: Placement) -> Numbers:
        return 1 / require_strong_convexity(self.name, placement.problem)


class CoCoA(ProxCoCoA):
    """CoCoA (Wu and Wang, eq. 5): `ProxCoCoA` as it was first stated, for the ridge penalty."""


class PrimalCoCoA(_Family):
    """PrimalCoCoA+ (the thesis's Algorithm 7): `ProxCoCoA` on the dual, so workers hold features.

    It needs a smooth loss, and takes any penalty that the split leaves whole, and an intercept.
    """

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        if not np.isfinite(problem.loss.smoothness):
            raise ValueError(
                f"{self.name} needs a loss with a Lipschitz gradient, and "
                f"{type(problem.loss).__name__} is not one. Use ProximalADMM."
            )
        plan = super().plan(problem, self.only_split("features", split, "ProxCoCoA"))
        return plan._replace(second_candidate=False)  # its v is ℓ′(Xw) already

    def given_rho(self, placement: Placement) -> Numbers:
        problem = placement.problem
        return problem.shape[0] * problem.largest_weight * problem.loss.smoothness


def sigma_min(
    problem: Problem, workers: Any, gamma: float = 1.0, *, split: Split = "rows"
) -> float:
    """σ′min = γ·max_v ‖Xᵀv‖² / Σ_k ‖X_kᵀv_k‖²: the least safe σ for this partition, at most γK."""
    placement = Placement(problem, Plan(checked_split(split) or "rows"), workers, devices=1)
    return gamma * min(
        placement.workers, spectrum.overlap(placement.stores, None, problem.processes)
    )
