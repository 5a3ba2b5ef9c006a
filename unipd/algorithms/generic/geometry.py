"""A metric on one problem, for a researcher to look at."""

from collections.abc import Callable
from typing import Any

import numpy as np

from unipd.algorithms.generic.metric import BlockGram, Metric, Sizes
from unipd.data import spectrum
from unipd.data.partition import pad
from unipd.problems.placement import Placement

#: The most rows of P that `dense` will build.
_LARGEST = 10_000
#: The relative errors that rounding is allowed: in a squared distance, and in the test of P ⪰ 0,
#: which a metric may meet with equality.
_SQUARE_ERROR, _METRIC_ERROR = 1e-12, 1e-9


def sizes_of(placement: Placement, tau: Callable[[], Any]) -> Sizes:
    n = placement.sizes["rows"] if placement.plan.split == "rows" else 1
    return Sizes(float(n), float(placement.workers), tau)


class Geometry:
    """P, acting on z = (w, v). An intercept is the last entry of w.

    Under a feature split it is the P of the dual problem, which acts on (v, w).
    """

    def __init__(
        self, placement: Placement, metric: Metric, weights: Any, tau: Callable[[], Any]
    ) -> None:
        self._placement, self._metric, self._weights = placement, metric, weights
        self._sizes = sizes_of(placement, tau)

    def _times(self, w: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._placement.problem.part is not None:
            raise ValueError("P can be formed only in one process. Leave part out.")
        (store,), metric, n = self._placement.stores, self._metric, self._sizes.n
        X, (c, c_dual), M = self._placement.matrix, metric.coupling, metric.dual
        Bv = store.gram(pad(v, store.shape[0]))[: len(v)] if isinstance(M, BlockGram) else v
        return metric.primal * w + c / n * (X.T @ v), c_dual / n * (X @ w) + M.m * Bv

    def dense(self) -> np.ndarray:
        """P as a matrix, for a small problem."""
        height, width = self._placement.matrix.shape
        if height + width > _LARGEST:
            raise ValueError(
                f"P has {height + width:,} rows, and dense() builds at most {_LARGEST:,}. "
                "distance() and is_semidefinite() work at any size."
            )
        identity = np.eye(height + width)
        return np.vstack(self._times(identity[:width], identity[width:]))

    def distance(self, first: Any, second: Any) -> float:
        """‖z − z′‖_P between two states or solutions; NaN if P makes its square negative."""
        w, v = first.w - second.w, first.v - second.v
        if self._placement.problem.intercept:
            w = np.concatenate([w, [first.intercept - second.intercept]])
        w, v = (w, v) if self._placement.plan.split == "rows" else (v, w)
        square = sum(np.vdot(x, y) for x, y in zip((w, v), self._times(w, v), strict=True))
        rounding = _SQUARE_ERROR * self._metric.primal * np.vdot(w, w)
        return float(np.sqrt(max(square, 0.0)) if square >= -rounding else np.nan)

    def is_semidefinite(self) -> bool:
        """Whether P ⪰ 0, that is, whether M ⪰ c²·XXᵀ/(a·n²)."""
        metric, sizes, stores = self._metric, self._sizes, self._placement.stores
        if not metric.symmetric:
            raise ValueError(
                f"With coupling {metric.coupling}, P is not symmetric. For the CoCoA family the "
                "condition is sigma ≥ sigma_min(problem, workers, gamma)."
            )
        if np.ndim(metric.primal) or np.ndim(metric.dual.m):
            raise ValueError("The a and the m of a Metric must be scalars.")
        if not (metric.primal > 0 and metric.dual.m >= 0):
            return False
        have = metric.dual.m * metric.primal * sizes.n**2 * (1 + _METRIC_ERROR)
        need = metric.coupling[0] ** 2
        # Lemma 1 settles the safe defaults with no eigenvalue of the whole of X.
        if isinstance(metric.dual, BlockGram):
            return bool(
                have >= need * sizes.workers
                or have >= need * spectrum.overlap(stores, self._weights, self._placement.processes)
            )
        return bool(
            have >= need * sizes.workers * sizes.tau
            or have >= need * spectrum.whole_norm(stores, self._weights, self._placement.processes)
        )
