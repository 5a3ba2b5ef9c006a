"""What all estimators share: from (X, y) to problems, and from solutions to attributes.

Estimators are dataclasses, so each parameter is declared once, and subclasses inherit it.
"""

import numbers
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import exceptions
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from unipd import driver
from unipd.algorithms.algorithm import Algorithm
from unipd.data import limits
from unipd.data.checks import as_matrix, as_weights, require_finite
from unipd.data.structure import compressed
from unipd.driver.columns import solve_each
from unipd.driver.loop import ADVICE
from unipd.driver.solution import Solution, State, Status
from unipd.operators import Function
from unipd.problems.problem import Problem
from unipd.runtime import threads

#: Finiteness is left to `require_finite`, which says where.
_X_FORMAT: dict[str, Any] = {"accept_sparse": True, "dtype": float, "ensure_all_finite": False}


class ConvergenceWarning(driver.ConvergenceWarning, exceptions.ConvergenceWarning):
    """Both unipd's warning and scikit-learn's, so that a filter for either catches it."""


@dataclass(eq=False, repr=False, kw_only=True)
class LinearModel(BaseEstimator):
    """Minimises a weighted mean loss plus a penalty. A subclass states those two."""

    fit_intercept: bool = True
    tol: float = 1e-6
    max_iter: int | None = 100_000
    workers: Any = 1
    algorithm: Algorithm | None = None
    random_state: Any = None
    verbose: int = 0

    def _targets(self, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y as `_losses` takes it, and the final weights."""
        raise NotImplementedError

    def _losses(self, y: np.ndarray) -> list[Function]:
        """One loss for each problem to be solved. Their solutions stand side by side."""
        raise NotImplementedError

    def _penalty(self, total: float) -> Function:
        """The penalty beside the mean loss, if the weights sum to `total`."""
        raise NotImplementedError

    def _penalties(self, total: float, count: int) -> list[Function]:
        return [self._penalty(total)] * count

    def _select(self, X: Any, y: np.ndarray, weights: np.ndarray) -> None:
        """Choose the penalty's parameters from the data, if that is wanted."""

    def _keep(self, solutions: Sequence[Any], y: np.ndarray) -> None:
        """Set `coef_`, with a row for each class or target, and `intercept_`."""
        self.coef_: Any = np.column_stack([s.w for s in solutions]).T
        self.intercept_: Any = np.hstack([s.intercept for s in solutions])

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A whole-number weight equals repeating its row."""
        for name in ("fit_intercept", "warm_start", "positive"):
            if not isinstance(value := getattr(self, name, False), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {value!r}.")
        with threads.serial_blas():
            return self._fit(X, y, sample_weight)

    def _validated(self, X: Any, y: Any) -> tuple[Any, np.ndarray]:
        if (targets := np.asarray(y)).dtype.kind == "f":
            require_finite("y", targets)
        # scikit-learn's look at arrays that need no conversion takes as long as a small solve.
        arrays = type(X) is type(y) is np.ndarray and X.dtype == float and y.dtype.kind in "fi"
        if arrays and X.ndim == 2 and X.size and y.shape == X.shape[:1]:
            self.__dict__.pop("feature_names_in_", None)
            self.n_features_in_ = X.shape[1]
            return X, y
        multi_output = self.__sklearn_tags__().target_tags.multi_output
        return validate_data(self, _sound(X), y, multi_output=multi_output, **_X_FORMAT)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        X, y = self._validated(X, y)
        matrix = as_matrix(X)
        y, weights = self._targets(y, _weights(sample_weight, X.shape[0]))
        columns = len(self.classes_) if isinstance(self, ClassifierMixin) else y[0].size
        limits.require_shape(*matrix.shape, columns)
        self._select(matrix.stored, y, weights)
        losses = self._losses(y)
        uneven = weights if np.ptp(weights) else None
        problems = [
            Problem(matrix, loss, g, sample_weight=uneven, intercept=self.fit_intercept)
            for loss, g in zip(losses, self._penalties(weights.sum(), len(losses)), strict=True)
        ]
        with self._solving() as options:
            solutions = solve_each(problems, self._starts(problems), **options)
        self._keep(solutions, y)
        gaps = np.array([s.gap for s in solutions])
        self.dual_gap_ = gaps if len(gaps) > 1 else float(gaps[0])
        self.n_iter_: Any = max(1, *(s.rounds for s in solutions))  # scikit-learn allows no 0
        self._duals = [s.v for s in solutions] if getattr(self, "warm_start", False) else []
        self._warn_unless_converged(solutions)
        return self

    @contextmanager
    def _solving(self) -> Iterator[dict[str, Any]]:
        """The arguments of `solve`, whose own warning gives way to `_warn_unless_converged`."""
        seed = self.random_state or 0
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31)
        limit = None if self.max_iter is None else self._number("max_iter")
        with warnings.catch_warnings(action="ignore", category=driver.ConvergenceWarning):
            yield {
                "algorithm": self.algorithm,
                "workers": self.workers,
                "tol": self._number("tol"),
                "max_rounds": limit,
                "seed": seed,
                "progress": True if self.verbose else None,
            }

    def _warn_unless_converged(self, solutions: Sequence[Solution]) -> None:
        if failed := next((s for s in solutions if not s.converged), None):
            advice = "Raise max_iter" if failed.status == "max_rounds" else "Rescale X"
            separated = failed.status == Status.separated
            advice = ADVICE[failed.status] if separated else f"{advice}, or loosen tol."
            warnings.warn(
                f"{type(self).__name__} did not converge: status {failed.status} after "
                f"{failed.rounds:,} rounds, at a gap of {failed.gap:.2e} on an objective of "
                f"{failed.primal:.6g}. {advice}",
                ConvergenceWarning,
                stacklevel=4,
            )

    def _starts(self, problems: Sequence[Problem]) -> Sequence[State | None]:
        """Under `warm_start`, the present `coef_`, with the last dual points if they still fit."""
        (n, d), outputs, count = problems[0].shape, problems[0].outputs, len(problems)
        if not (getattr(self, "warm_start", False) and hasattr(self, "coef_")):
            return [None] * count
        w = np.atleast_2d(self.coef_)
        if w.shape != (count * int(np.prod(outputs)), d):
            raise ValueError(
                f"warm_start needs the features and classes or targets of coef_, which has shape "
                f"{np.shape(self.coef_)}. For other data, set warm_start=False."
            )
        b = np.broadcast_to(getattr(self, "intercept_", 0.0), len(w)).reshape(count, *outputs)
        v = getattr(self, "_duals", [])
        if np.shape(v) != (count, n, *outputs):
            v = list(np.zeros((count, n, *outputs)))
        w = w.reshape(count, *outputs, d)
        return [State(0, w[k].T, b[k], v[k]) for k in range(count)]

    def _number(self, name: str, high: float = np.inf, positive: bool = False) -> Any:
        """The parameter of this name, refused under that name unless it is in range."""
        value = getattr(self, name)
        array = np.asarray(value)
        if (
            array.dtype.kind in "iuf"
            and ((array > 0 if positive else array >= 0) & (array <= high)).all()
        ):
            return array[()]
        wanted = f"{'>' if positive else '≥'} 0" + f" and ≤ {high:g}" * (high < np.inf)
        raise ValueError(f"{type(self).__name__} needs {name} {wanted}, not {value!r}.")

    def _linear(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "coef_")
        X = validate_data(self, _sound(X), reset=False, **_X_FORMAT)
        require_finite("X", X)
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _sound(X: Any) -> Any:
    """X, once scikit-learn's conversions can trust its structure."""
    return compressed(X) if sparse.issparse(X) else X


def _weights(sample_weight: Any, n: int) -> np.ndarray:
    if sample_weight is None or isinstance(sample_weight, numbers.Number):
        sample_weight = np.full(n, 1.0 if sample_weight is None else sample_weight)
    return as_weights(np.asarray(sample_weight), n)
