"""Regressors. Below, the s_i are the sample weights and z = Xw + b."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags, check_array

from unipd import operators as op
from unipd.estimators.linear_model import LinearModel
from unipd.io import catalogue


class Regressor(RegressorMixin, LinearModel):
    """Each column of y is a problem of its own."""

    def _loss(self, y: np.ndarray) -> op.Function:
        return op.Squared(y)

    def _targets(self, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(y, np.ndarray) and y.dtype == float:  # `fit` has found it finite
            return y, weights
        return check_array(y, ensure_2d=False, dtype=float, input_name="y"), weights

    def _losses(self, y: np.ndarray) -> list[op.Function]:
        return [self._loss(column) for column in y.reshape(len(y), -1).T]

    def _keep(self, solutions: Sequence[Any], y: np.ndarray) -> None:
        super()._keep(solutions, y)
        if len(self.coef_) == 1:
            self.coef_ = self.coef_[0]
        if y.ndim == 1:
            self.intercept_ = float(self.intercept_[0])

    def predict(self, X: Any) -> np.ndarray:
        """The predicted target of each row."""
        return self._linear(X)

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse array, with a row for each target."""
        return sparse.csr_array(np.atleast_2d(self.coef_))


class _MultiOutput(Regressor):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@dataclass(eq=False, repr=False)
class LinearRegressor(_MultiOutput):
    """Minimises Σ s_i ℓ(z_i, y_i) / Σ s_i + g(w), for any loss and penalty.

    Args:
        loss: "squared", "absolute", "quantile", "huber", "epsilon-insensitive" or "poisson", or a
            function from y to a loss, such as `partial(operators.Huber, delta=2)`.
        penalty: "ridge", "l1", "elastic-net" or None, a function from λ to a penalty, such as
            `operators.TotalVariation`, or a finished penalty, which ignores `lam`. One that is not
            separable ties the columns of y together.
        lam: λ; by default 1 / Σ s_i.
        l1_ratio: The share of L1 in the elastic net.
        positive: Whether to keep w ≥ 0.
    """

    loss: Any = "squared"
    penalty: Any = "ridge"
    _: KW_ONLY
    lam: Any = None
    l1_ratio: float = 0.5
    positive: bool = False
    warm_start: bool = False

    def _loss(self, y: np.ndarray) -> op.Function:
        return catalogue.maker(self.loss, "loss", catalogue.REGRESSION)(y)

    def _losses(self, y: np.ndarray) -> list[op.Function]:
        g = self._penalty(1.0)
        return super()._losses(y) if g.separable and len(g.shape) < 2 else [self._loss(y)]

    def _penalty(self, total: float) -> op.Function:
        lam = 1 / total if self.lam is None else self._number("lam")
        return catalogue.penalty(self.penalty, lam, self.l1_ratio, self.positive)

    def predict(self, X: Any) -> np.ndarray:
        """z, or for the Poisson loss the mean exp(z)."""
        z = self._linear(X)
        return np.exp(z) if self._counts else z

    @property
    def _counts(self) -> bool:
        name = catalogue.canonical(self.loss) if isinstance(self.loss, str) else None
        return name == "poisson" or getattr(self.loss, "func", self.loss) is op.Poisson

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._counts
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class CoordinateOptions:
    """What scikit-learn's lasso family takes. Only `positive` has an effect here."""

    positive: bool = False
    precompute: Any = False
    copy_X: bool = True
    selection: str = "cyclic"


@dataclass(eq=False, repr=False)
class Lasso(CoordinateOptions, _MultiOutput):
    """Minimises Σ s_i (z_i − y_i)² / (2 Σ s_i) + α‖w‖₁."""

    alpha: float = 1.0
    warm_start: bool = field(default=False, kw_only=True)

    def _penalty(self, total: float) -> op.Function:
        return catalogue.penalty("l1", self._number("alpha"), positive=self.positive)


@dataclass(eq=False, repr=False)
class ElasticNet(CoordinateOptions, _MultiOutput):
    """Minimises Σ s_i (z_i − y_i)² / (2 Σ s_i) + α(r‖w‖₁ + (1 − r)/2·‖w‖²), r being `l1_ratio`."""

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    warm_start: bool = False

    def _penalty(self, total: float) -> op.Function:
        return catalogue.penalty("elastic-net", self._number("alpha"), self.l1_ratio, self.positive)


@dataclass(eq=False, repr=False)
class Ridge(_MultiOutput):
    """Minimises Σ s_i (z_i − y_i)² + α‖w‖², with one α or one for each target."""

    alpha: Any = 1.0
    _: KW_ONLY
    positive: bool = False
    warm_start: bool = False
    copy_X: bool = True
    solver: str = "auto"

    def _penalties(self, total: float, count: int) -> list[op.Function]:
        alphas = np.ravel(self._number("alpha"))
        if len(alphas) not in (1, count):
            raise ValueError(f"alpha has {len(alphas)} values, but y has {count} targets.")
        lams = np.broadcast_to(alphas / total, count)
        return [catalogue.penalty("ridge", lam, positive=self.positive) for lam in lams]


@dataclass(eq=False, repr=False, kw_only=True)
class QuantileRegressor(Regressor):
    """Minimises Σ s_i max(q(y_i − z_i), (q − 1)(y_i − z_i)) / Σ s_i + α‖w‖₁; q is `quantile`."""

    quantile: float = 0.5
    alpha: float = 1.0
    warm_start: bool = False
    solver: str = "auto"
    solver_options: Any = None

    def _loss(self, y: np.ndarray) -> op.Function:
        return op.Quantile(y, self.quantile)

    def _penalty(self, total: float) -> op.Function:
        return op.L1(self._number("alpha"))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # α = 1 zeroes w on standardised data
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class PoissonRegressor(Regressor):
    """Minimises half the mean Poisson deviance of exp(z), plus α(r‖w‖₁ + (1 − r)/2·‖w‖²)."""

    alpha: float = 1.0
    l1_ratio: float = 0.0
    warm_start: bool = False
    solver: str = "auto"

    def _loss(self, y: np.ndarray) -> op.Function:
        return op.Poisson(y)

    def _penalty(self, total: float) -> op.Function:
        return catalogue.elastic_net(self._number("alpha"), self._number("l1_ratio", 1))

    def predict(self, X: Any) -> np.ndarray:
        """The expected count, exp(z)."""
        return np.exp(self._linear(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """D², the share of the Poisson deviance that the model explains."""
        return d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
