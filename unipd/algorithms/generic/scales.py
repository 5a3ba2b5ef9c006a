"""Step sizes and column scalings that follow from the data's own scale."""

import numpy as np

from unipd.data import spectrum
from unipd.problems.placement import Placement

#: The power to which a column's rarity is undone. It is below 1, since a rare feature's weight is
#: held by the penalty more than by the data.
_RARITY = 0.7


def tau(placement: Placement, weights: np.ndarray | None) -> np.float64:
    """max_k λmax(X_k D X_kᵀ). Each worker bounds its own; any positive number serves X = 0."""
    norms = [spectrum.block_norms(store, weights).max(initial=0.0) for store in placement.stores]
    return np.float64(placement.processes.largest(max(norms)) or 1.0)


def column_weights(placement: Placement) -> np.ndarray | None:
    """The squared scale that evens out each column, relative to a typical column.

    It undoes a column's units in full, and its rarity only in part. Under a feature split, scales
    do no harm.
    """
    if placement.plan.split == "features":
        return None
    n, d = placement.problem.shape
    squares = placement.feature_squares[:d]
    counts = placement.processes.total(np.sum([s.column_counts() for s in placement.stores], 0))[:d]
    present = (squares > 0) & (counts > 0)
    sizes = squares[present] * (n / counts[present]) ** _RARITY
    typical = np.exp(np.mean(np.log(sizes))) if present.any() else 1.0
    weights = np.ones(placement.lengths["features"])
    if placement.problem.penalty.rowwise:  # otherwise its prox takes one step for all features
        weights[:d][present] = typical / sizes
    weights[d : placement.sizes["features"]] = typical
    return weights


def first_rho(placement: Placement, weights: np.ndarray | None) -> float:
    """The ρ that balances the two blocks of P at a solution of typical size."""
    (n, d), K, stiffness = placement.sizes.values(), placement.workers, placement.null.stiffness
    if placement.plan.split == "features":
        return n / np.sqrt(K) / stiffness
    row_square = np.sum(placement.column_squares * (1.0 if weights is None else weights)) / n
    rho = np.sqrt(n * d / K) / (row_square or 1.0) * stiffness
    # Past CoCoA's ρ = 1/μ the penalty holds w by itself, and the subproblems only get harder.
    mu = float(placement.problem.penalty.strong_convexity)
    return min(rho, 1 / mu) if 0 < mu < np.inf else rho
