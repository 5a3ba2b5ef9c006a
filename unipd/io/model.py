"""A fitted linear model, its file, and its predictions on what `read` returns."""

import os
import warnings
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from unipd.data.structure import compressed
from unipd.io.cells import either_number
from unipd.io.dataset import Dataset
from unipd.io.reading import read
from unipd.runtime.storage import FileKind

_FILE = FileKind("model")


@dataclass(frozen=True, eq=False)
class Model:
    """z = Xw + intercept, with what it takes to apply that to another file.

    Attributes:
        w: One row for each feature, and for several classes or tasks a column for each.
        intercept: A number, or one for each column of w.
        classes: The labels as they are spelled, or None for regression. If w is a vector, the class
            for z ≤ 0 and then that for z > 0.
        feature_names, index_base, target: Those of the training `Dataset`.
        loss, penalty: Their names, such as "hinge".
        loss_parameters, penalty_parameters: Their parameters, by name.
        certificate: Figures of the fit, such as primal, dual, gap, rounds and status.
    """

    w: np.ndarray
    intercept: Any = 0.0
    classes: tuple[str, ...] | None = None
    _: KW_ONLY
    feature_names: tuple[str, ...] | None = None
    index_base: int | None = None
    target: str | int | None = None
    loss: str | None = None
    loss_parameters: dict[str, Any] = field(default_factory=dict)
    penalty: str | None = None
    penalty_parameters: dict[str, Any] = field(default_factory=dict)
    certificate: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        w, intercept = np.asarray(self.w, float), np.asarray(self.intercept, float)
        if w.ndim not in (1, 2) or intercept.shape not in ((), w.shape[1:]):
            raise ValueError(f"The intercept has shape {intercept.shape}, and w has {w.shape}.")
        if not (np.isfinite(w).all() and np.isfinite(intercept).all()):
            raise ValueError("A model's weights and intercept must be finite.")
        object.__setattr__(self, "w", w)
        object.__setattr__(self, "intercept", intercept[()])
        for name, count in ("classes", w.shape[1] if w.ndim == 2 else 2), ("feature_names", len(w)):
            if (texts := getattr(self, name)) is not None:
                if len(texts) != count:
                    raise ValueError(
                        f"Weights of shape {w.shape} need {count} {name}, not {len(texts)}."
                    )
                object.__setattr__(self, name, tuple(map(str, texts)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, atomically. `load_model` reads it."""
        header = {item.name: getattr(self, item.name) for item in fields(self)}
        _FILE.save(path, header, {name: header.pop(name) for name in ("w", "intercept")})

    def read(self, *paths: str | os.PathLike[str], **options: Any) -> Dataset:
        """`unipd.io.read` of this model's columns. Others are ignored, and labels are optional."""
        if options.get("target") is None:
            options["target"] = self.target
        return read(*paths, features=self.feature_names or len(self.w), **options)

    def decision_function(self, data: Any) -> np.ndarray:
        """z for a `Dataset`, or for a matrix whose columns are in the order of w."""
        if not isinstance(data, Dataset):
            data = Dataset(data if sparse.issparse(data) else np.asarray(data, float))
        if sparse.issparse(data.X):
            data = replace(data, X=compressed(data.X))
        if data.index_base is None:
            data = data.matched(self.feature_names or ())
        else:
            if data.index_base == 0 and self.index_base == 1:
                warnings.warn(
                    "Index 0 did not occur in training, so it counts for nothing. If this file "
                    "numbers its features from 0 and the training file from 1, renumber one.",
                    stacklevel=2,
                )
            base = data.index_base if self.index_base is None else self.index_base
            data = data.reindexed(base, len(self.w))
        if data.X.shape[1:] != self.w.shape[:1]:
            raise ValueError(
                f"The model has {len(self.w)} features, and the data have shape {data.X.shape}."
            )
        return data.X @ self.w + self.intercept

    def predict(self, data: Any) -> np.ndarray:
        """The class of each row as it was spelled in training, or the predicted value."""
        z = self.decision_function(data)
        if self.classes is None:
            return np.exp(z) if self.loss == "poisson" else z
        return np.array(self.classes)[z.argmax(axis=1) if z.ndim == 2 else (z > 0).astype(int)]

    def score(self, data: Dataset) -> float:
        """The accuracy of a classifier, or the R² of a regression. Labels +1 and 1 are equal."""
        if data.y is None:
            raise ValueError("These data have no labels to score against.")
        predicted = self.predict(data)
        if self.classes is not None:
            if data.y.dtype == float:
                names, codes = np.unique(predicted, return_inverse=True)
                predicted = np.array([either_number(name) for name in names], float)[codes]
            return float(np.mean(predicted == data.y))
        if data.y.dtype != float:
            raise ValueError(f"A regression is scored against numbers, not {str(data.y[0])!r}.")
        residual, total = np.sum((data.y - predicted) ** 2), np.sum((data.y - data.y.mean()) ** 2)
        return float(1 - residual / total if total else residual == 0)


def load_model(path: str | os.PathLike[str]) -> Model:
    """The model in a file that `Model.save` or `unipd fit` wrote."""
    header, arrays = _FILE.load(path)
    header.update(arrays)
    try:
        return Model(**header)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} does not hold a valid model ({error}). Fit it again.") from None
