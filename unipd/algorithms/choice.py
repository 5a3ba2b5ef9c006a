"""The method that `solve` runs when it is given none.

The choice rests on the problem's shape, its functions and the size of its entries.
"""

from typing import Any

import jax
import numpy as np
import scipy.sparse as sp

from unipd.algorithms.admm import CentredADMM, ProximalADMM
from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.cocoa import CoCoA, PrimalCoCoA
from unipd.algorithms.multipliers import MethodOfMultipliers
from unipd.algorithms.newton import ProximalNewton
from unipd.local import Newton, WorkingSet
from unipd.placement import Split
from unipd.problem import Problem

#: Multiply-adds of a Newton step that take no longer than a round's fixed costs.
_CHEAP = 3e6
#: Dual coordinate descent needs about this many passes for each digit before others are quicker.
_CONDITIONED = 30


def choose(problem: Problem, workers: Any, split: Split | None) -> tuple[Algorithm, Split | None]:
    """With several workers, rounds are what costs, so ADMM tunes itself. With one, passes are."""
    if np.ndim(workers) > 0 or workers != 1 or split is not None or jax.default_backend() != "cpu":
        return ProximalADMM(), split
    newton = np.inf if Newton.obstacle(problem) else _newton_cost(problem)
    if newton <= _CHEAP or newton <= 20 * problem.matrix.nonzeros:
        return MethodOfMultipliers(), None

    lam, loss = _ridge_weight(problem), problem.loss
    by_features = loss.differentiable and problem.penalty.form is not None
    affordable = newton <= 500 * problem.matrix.nonzeros + 100 * _CHEAP
    if lam and (_condition(problem, lam) <= _CONDITIONED or not (by_features or affordable)):
        local = WorkingSet()
        return CentredADMM(lam, local=local) if problem.intercept else CoCoA(local=local), None
    if by_features and not problem.outputs:
        quadratic = loss.smoothness == loss.strong_convexity
        return ProximalNewton(local=WorkingSet(0.0 if quadratic else 0.1)), None
    if by_features and loss.separable and np.isfinite(loss.smoothness):
        return PrimalCoCoA(local=WorkingSet()), None
    return MethodOfMultipliers() if affordable else ProximalADMM(), None


def _newton_cost(problem: Problem) -> float:
    """Of forming and factoring a Hessian. BLAS makes dense rows about eight times cheaper."""
    (n, d), nonzeros = problem.shape, problem.matrix.nonzeros
    return nonzeros**2 / n / (1 if sp.issparse(problem.matrix.stored) else 8) + d**3 / 3


def _ridge_weight(problem: Problem) -> float | None:
    """λ, if the penalty is λ/2·‖w‖² up to a linear term."""
    penalty = problem.penalty
    lam = float(penalty.strong_convexity)
    return lam if 0 < lam == penalty.smoothness < np.inf else None


def _condition(problem: Problem, lam: float) -> float:
    """L·‖x‖²/(λn), with L = 1 for a loss with kinks."""
    smoothness = problem.loss.smoothness
    if not np.isfinite(smoothness):
        smoothness = np.inf if problem.loss.differentiable else 1.0
    return float(smoothness * problem.matrix.row_square() / (lam * problem.shape[0]))
