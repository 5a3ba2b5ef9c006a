"""Estimators that choose their penalty by cross-validation along warm-started paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from unipd import operators as op
from unipd.data.checks import as_matrix
from unipd.driver import Solution
from unipd.driver.paths import continuation
from unipd.estimators.classifiers import Classifier, LiblinearOptions, LogisticRegression, l1_share
from unipd.estimators.linear_model import LinearModel
from unipd.estimators.regressors import CoordinateOptions, Regressor
from unipd.io import catalogue

Rows = tuple[Any, np.ndarray, np.ndarray]  # X, y and the weights


@dataclass(eq=False, repr=False, kw_only=True)
class _CrossValidated(LinearModel):
    """Scores a grid of strengths for each L1 ratio on each fold, then refits the best."""

    cv: Any = None
    n_jobs: int | None = None

    def _shrinkage(self, ratio: float, total: float, strength: float) -> op.Function:
        """The penalty at one point of the grid, if the weights sum to `total`."""
        raise NotImplementedError

    def _scorer(self, held_out: Rows) -> Callable[[Solution], float]:
        """How well a solution does on these rows; more is better."""
        raise NotImplementedError

    def _family(self, rows: Rows, ratio: float) -> continuation.Family:
        X, y, weights = rows
        (loss,), penalty = self._losses(y), partial(self._shrinkage, ratio, weights.sum())
        uneven = weights if np.ptp(weights) or not weights.any() else None
        return continuation.Family(as_matrix(X), loss, penalty, uneven, self.fit_intercept)

    def _search(self, rows: Rows, ratios: Sequence[float], grids: np.ndarray) -> np.ndarray:
        """The scores, by fold, ratio and strength. Sets `alpha_` and `l1_ratio_` to the best."""
        X, y, _ = rows
        if np.ndim(self.workers):
            raise ValueError("Folds have different rows, so give workers as a number.")
        labels = self.classes_[y] if is_classifier(self) else y
        folds = list(check_cv(self.cv, labels, classifier=is_classifier(self)).split(X, labels))
        scores = Parallel(self.n_jobs)(
            delayed(self._scores_on)(rows, fold, ratio, grid)
            for fold, (ratio, grid) in product(folds, zip(ratios, grids, strict=True))
        )
        scores = np.reshape(scores, (len(folds), *grids.shape))
        means = np.nanmean(scores, axis=0)
        if np.isnan(means).all():
            raise ValueError("No fold could be scored. Check cv, scoring and the sample weights.")
        best = np.unravel_index(np.nanargmax(means), grids.shape)
        self.alpha_, self.l1_ratio_ = float(grids[best]), float(ratios[int(best[0])])
        return scores

    def _scores_on(self, rows: Rows, fold: Any, ratio: float, grid: np.ndarray) -> list[float]:
        training, held_out = ((rows[0][part], rows[1][part], rows[2][part]) for part in fold)
        if not held_out[2].any():
            return [np.nan] * len(grid)
        score, scores, failures = self._scorer(held_out), [], list[Solution]()
        with self._solving() as options:
            for solution in continuation.follow(self._family(training, ratio), grid, options):
                scores.append(score(solution))
                failures = failures or [solution] * (not solution.converged)
        self._warn_unless_converged(failures)
        return scores

    def _penalty(self, total: float) -> op.Function:
        return self._shrinkage(self.l1_ratio_, total, self.alpha_)


@dataclass(eq=False, repr=False, kw_only=True)
class _LeastSquaresCV(CoordinateOptions, _CrossValidated, Regressor):
    alphas: Any = 100
    eps: float = 1e-3

    def _ratios(self) -> Sequence[float]:
        return [1.0]

    def _shrinkage(self, ratio: float, total: float, strength: float) -> op.Function:
        return catalogue.elastic_net(strength, ratio, self.positive)

    def _scorer(self, held_out: Rows) -> Callable[[Solution], float]:
        X, y, weights = held_out
        return lambda s: -np.average((X @ s.w + s.intercept - y) ** 2, weights=weights)

    def _select(self, X: Any, y: np.ndarray, weights: np.ndarray) -> None:
        rows, ratios = (X, y, weights), self._ratios()
        with self._solving() as options:
            families = (self._family(rows, ratio) for ratio in ratios)
            grids = np.array(
                [continuation.grid(f, self.alphas, self.eps, options)[0] for f in families]
            )
        errors = -np.moveaxis(self._search(rows, ratios, grids), 0, -1)
        shared = len(ratios) == 1 or np.ndim(self.alphas) > 0
        self.alphas_ = grids[0] if shared else grids
        self.mse_path_ = errors[0] if len(ratios) == 1 else errors


@dataclass(eq=False, repr=False, kw_only=True)
class LassoCV(_LeastSquaresCV):
    """`Lasso` at the α of least mean squared error on held-out rows.

    Args:
        alphas: The values to try, or how many, from the least α that zeroes w to `eps` times that.
        cv: The number of folds (by default 5), a splitter, or the splits.
        n_jobs: How many processes share the folds.

    Attributes:
        alpha_, alphas_: The chosen α, and the grid, falling.
        mse_path_: The error for each α and fold.
    """


@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNetCV(_LeastSquaresCV):
    """`LassoCV` for the elastic net. Of several values of `l1_ratio` it chooses `l1_ratio_`."""

    l1_ratio: Any = 0.5

    def _ratios(self) -> Sequence[float]:
        return np.ravel(self._number("l1_ratio", 1)).tolist()


@dataclass(eq=False, repr=False, kw_only=True)
class LogisticRegressionCV(LiblinearOptions, _CrossValidated, Classifier):
    """`LogisticRegression` at the C and L1 ratio that score best on held-out rows.

    Args:
        Cs: The values to try, or how many, from 1e-4 to 1e4. `alphas`, if given, stands for 1/Cs.
        l1_ratios: The L1 ratios to try.
        scoring: A scorer, or its name; by default accuracy.
        cv: The number of stratified folds (by default 5), a splitter, or the splits.
        n_jobs: How many processes share the folds.

    Attributes:
        C_, l1_ratio_: The choice.
        Cs_, l1_ratios_: The grid, with C rising. `alpha_` and `alphas_` are 1/C.
        scores_: The score for each fold, ratio and C.
    """

    Cs: Any = 10
    alphas: Any = None
    l1_ratios: Any = (0.0,)
    penalty: str = "auto"
    scoring: Any = None
    solver: str = "auto"
    refit: bool = True
    use_legacy_attributes: bool = False

    def _shrinkage(self, ratio: float, total: float, strength: float) -> op.Function:
        return catalogue.elastic_net(strength / total, ratio)

    def _scorer(self, held_out: Rows) -> Callable[[Solution], float]:
        X, y, weights = held_out
        model = LogisticRegression()
        model.classes_, scorer = self.classes_, check_scoring(model, self.scoring)
        # Not every scorer takes weights, so equal ones are left out.
        extra = {"sample_weight": weights} if np.ptp(weights) else {}

        def score(solution: Solution) -> float:
            model._keep([solution], y)
            return scorer(model, X, self.classes_[y], **extra)

        return score

    def _select(self, X: Any, y: np.ndarray, weights: np.ndarray) -> None:
        if not self.refit or self.use_legacy_attributes is True:
            raise ValueError("Only refit=True and use_legacy_attributes=False are offered.")
        name = "Cs" if self.alphas is None else "alphas"
        values = self._number(name, positive=name == "Cs")
        if isinstance(values, np.integer):
            values = np.geomspace(1e-4, 1e4, values)
        self.alphas_ = -np.sort(-np.ravel(1 / values if name == "Cs" else values).astype(float))
        self.l1_ratios_ = np.ravel(l1_share(self.penalty, self.l1_ratios))
        grids = np.tile(self.alphas_, (len(self.l1_ratios_), 1))
        self.scores_ = self._search((X, y, weights), self.l1_ratios_.tolist(), grids)
        with np.errstate(divide="ignore"):
            self.Cs_, self.C_ = 1 / self.alphas_, float(np.divide(1, self.alpha_))
