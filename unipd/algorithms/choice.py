"""The method that `solve` runs when it is given none.

The choice rests on the problem's shape, its functions and the size of its entries.
"""

from typing import Any

import jax
import numpy as np
import scipy.sparse as sp

from unipd.algorithms.admm import ProximalADMM
from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.centred import CentredADMM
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
#: An L1 weight below this share of a typical x_ij·y_i hardly counts.
_SLIGHT = 3e-5


def choose(problem: Problem, workers: Any, split: Split | None) -> tuple[Algorithm, Split | None]:
    """With several workers, rounds are what costs, so ADMM tunes itself. With one, passes are."""
    if np.ndim(workers) > 0 or workers != 1 or split is not None or jax.default_backend() != "cpu":
        return ProximalADMM(), split
    by_rows, by_features = _newton_cost(problem, "rows"), _newton_cost(problem, "features")
    if by_rows <= max(_CHEAP, 20 * problem.matrix.nonzeros):
        return MethodOfMultipliers(), "rows"

    lam, loss = _ridge_weight(problem), problem.loss
    descends = loss.differentiable and problem.penalty.form is not None
    affordable = min(by_rows, by_features) <= 500 * problem.matrix.nonzeros + 100 * _CHEAP
    wide = by_features < by_rows
    if lam and (_condition(problem, lam) <= _CONDITIONED or not (descends or affordable)):
        local = WorkingSet()
        return CentredADMM(lam, local=local) if problem.intercept else CoCoA(local=local), None
    if wide and affordable and (not descends or _interpolates(problem)):
        return MethodOfMultipliers(), "features"
    if descends and not problem.outputs:
        quadratic = loss.smoothness == loss.strong_convexity
        return ProximalNewton(local=WorkingSet(0.0 if quadratic else 0.1)), None
    if descends and loss.separable and np.isfinite(loss.smoothness):
        return PrimalCoCoA(local=WorkingSet()), None
    return MethodOfMultipliers() if affordable else ProximalADMM(), None


def _newton_cost(problem: Problem, split: Split) -> float:
    """Of forming and factoring a Hessian. BLAS makes dense rows about eight times cheaper."""
    if Newton.obstacle(problem, split):
        return np.inf
    n, d = problem.shape if split == "rows" else problem.shape[::-1]
    nonzeros = problem.matrix.nonzeros
    return nonzeros**2 / n / (1 if sp.issparse(problem.matrix.stored) else 8) + d**3 / 3


def _interpolates(problem: Problem) -> bool:
    """Whether the penalty's kink is too slight to keep fewer features than rows in play.

    Descent by features then crawls along the null space of X.
    """
    loss, penalty = problem.loss.conj_form, problem.penalty.form
    assert loss is not None and penalty is not None
    pull = np.sqrt(problem.matrix.row_square() / problem.shape[1]) * np.std(loss.b)
    return bool(np.median(penalty.c) < _SLIGHT * pull)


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
