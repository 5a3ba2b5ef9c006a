"""Classifiers. Below, s_i is a row's sample weight times its class's weight, and z = Xw + b."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from operator import methodcaller
from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from unipd import operators as op
from unipd.estimators.linear_model import LinearModel
from unipd.io import catalogue


@dataclass(eq=False, repr=False, kw_only=True)
class Classifier(ClassifierMixin, LinearModel):
    """Several classes are fitted jointly under the logistic loss, or else each against the rest."""

    class_weight: Any = None

    def _loss_maker(self) -> Callable[..., op.Function]:
        return op.Logistic

    def _is_logistic(self) -> bool:
        return self._loss_maker() is op.Logistic

    def _targets(self, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if y.dtype.kind not in "fib":  # two whole numbers need no check, which is slow
            check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if y.dtype.kind in "fi" and (len(classes) > 2 or (classes % 1).any()):
            check_classification_targets(y)
        totals = np.bincount(codes, weights)
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            factors = totals.sum() / np.count_nonzero(totals) / np.where(totals, totals, 1.0)
        elif self.class_weight is None:
            factors = np.ones(len(classes))
        else:
            factors = compute_class_weight(self.class_weight, classes=classes, y=y)
        if not np.all(np.isfinite(factors) & (factors >= 0)):
            raise ValueError(f"class_weight must be finite and ≥ 0, not {self.class_weight!r}.")
        # A row of weight 0 is as good as dropped, and so is a class of such rows.
        present = totals * factors > 0
        if present.sum() < 2:
            raise ValueError(
                "A classifier needs samples of two classes or more, and these data have at most "
                f"one class of positive weight: {classes[present].tolist()}."
            )
        self.classes_ = classes[present]
        return np.maximum(np.cumsum(present) - 1, 0)[codes], weights * factors[codes]

    def _losses(self, y: np.ndarray) -> list[op.Function]:
        return catalogue.class_losses(self._loss_maker(), y, len(self.classes_))

    def _keep(self, solutions: Sequence[Any], y: np.ndarray) -> None:
        super()._keep(solutions, y)
        if solutions[0].w.ndim == 2:  # the multinomial loss ignores a common shift
            self.intercept_ -= self.intercept_.mean()

    def decision_function(self, X: Any) -> np.ndarray:
        """The score of each class, or for two classes that of the second."""
        z = self._linear(X)
        return z[:, 0] if z.shape[1] == 1 else z

    def predict(self, X: Any) -> np.ndarray:
        """The class of each row."""
        z = self.decision_function(X)
        return self.classes_[z.argmax(axis=1) if z.ndim == 2 else (z > 0).astype(int)]

    @available_if(methodcaller("_is_logistic"))
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`."""
        z = self.decision_function(X)
        return log_softmax(z if z.ndim == 2 else np.column_stack([np.zeros_like(z), z]), axis=1)

    @available_if(methodcaller("_is_logistic"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X))


@dataclass(eq=False, repr=False)
class LinearClassifier(Classifier):
    """Minimises Σ s_i ℓ(z_i, y_i) / Σ s_i + g(w), for any loss and penalty.

    Args:
        loss: "logistic", "hinge", "squared-hinge" or "smoothed-hinge", or a function from labels
            −1 and +1 to a loss, such as `partial(operators.SmoothedHinge, gamma=0.1)`.
        penalty, lam, l1_ratio, positive: As in `LinearRegressor`.
    """

    loss: Any = "logistic"
    penalty: Any = "ridge"
    _: KW_ONLY
    lam: Any = None
    l1_ratio: float = 0.5
    positive: bool = False
    warm_start: bool = False

    def _loss_maker(self) -> Callable[..., op.Function]:
        return catalogue.maker(self.loss, "loss", catalogue.CLASSIFICATION)

    def _penalty(self, total: float) -> op.Function:
        lam = 1 / total if self.lam is None else self._number("lam")
        return catalogue.penalty(self.penalty, lam, self.l1_ratio, self.positive)


@dataclass(eq=False, repr=False, kw_only=True)
class LiblinearOptions:
    """What scikit-learn's classifiers take to steer their solvers. It has no effect here."""

    dual: Any = "auto"
    intercept_scaling: float = 1.0


def l1_share(penalty: Any, l1_ratio: Any) -> Any:
    """The share of L1 that the two spellings of scikit-learn's logistic penalty ask for."""
    shares = {"l2": 0.0, "l1": 1.0, "elasticnet": l1_ratio, "auto": l1_ratio, None: 0.0}
    if not isinstance(penalty, str | None) or penalty not in shares:
        raise ValueError(
            f"penalty must be 'l2', 'l1', 'elasticnet', 'auto' or None, not {penalty!r}. "
            "For others, use LinearClassifier."
        )
    return 0.0 if shares[penalty] is None else shares[penalty]


@dataclass(eq=False, repr=False)
class LogisticRegression(LiblinearOptions, Classifier):
    """Minimises C·Σ s_i ℓ_i + r‖w‖₁ + (1 − r)/2·‖w‖², with the logistic or multinomial loss.

    r is `l1_ratio`, unless `penalty` is "l2" or "l1". `alpha`, if given, stands for 1/C.
    """

    penalty: str | None = "auto"
    _: KW_ONLY
    C: float = 1.0
    alpha: float | None = None
    l1_ratio: float | None = 0.0
    warm_start: bool = False
    solver: str = "auto"
    n_jobs: int | None = None

    def _penalty(self, total: float) -> op.Function:
        if self.alpha is not None and self.C != 1:
            raise ValueError("alpha stands for 1/C, so give only one of them.")
        alpha = (
            1 / self._number("C", positive=True) if self.alpha is None else self._number("alpha")
        )
        if self.penalty is None or alpha == 0:
            return op.Zero()
        return catalogue.elastic_net(alpha / total, l1_share(self.penalty, self.l1_ratio))


@dataclass(eq=False, repr=False)
class LinearSVC(LiblinearOptions, Classifier):
    """Minimises C·Σ s_i ℓ_i + ½‖w‖², or + ‖w‖₁, with the squared hinge or the hinge."""

    penalty: str = "l2"
    loss: str = "squared_hinge"
    _: KW_ONLY
    C: float = 1.0
    multi_class: str = "ovr"
    warm_start: bool = False

    def _loss_maker(self) -> Callable[..., op.Function]:
        if self.multi_class != "ovr":
            raise ValueError(
                f"multi_class={self.multi_class!r} is not offered. Use 'ovr', or for a joint "
                "model of all classes, LogisticRegression."
            )
        return catalogue.maker(self.loss, "loss", catalogue.CLASSIFICATION)

    def _is_logistic(self) -> bool:
        return False

    def _penalty(self, total: float) -> op.Function:
        return catalogue.penalty(self.penalty, 1 / (self._number("C", positive=True) * total))
