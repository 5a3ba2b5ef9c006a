"""What a data file holds, and how the columns of two files line up."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from unipd.io.cells import folded


@dataclass(frozen=True, eq=False)
class Dataset:
    """Rows of features, with their labels and with what identifies their columns.

    Attributes:
        X: float64: a CSR array for sparse files, and a NumPy array for dense ones.
        y: float64 if the labels are numbers, strings if they are words, None if there are none.
        labels: y as the file spells it, such as "+1".
        feature_names: The names of the columns of X, if the file has them.
        index_base: The LIBSVM index of column 0: 0 if that index occurs, and otherwise 1.
        target: The name of the labels' column, or its position from 1 if it has no name.
    """

    X: Any
    y: np.ndarray | None = None
    labels: np.ndarray | None = None
    _: KW_ONLY
    feature_names: tuple[str, ...] | None = None
    index_base: int | None = None
    target: str | int | None = None

    def classes(self) -> tuple[tuple[str, ...], np.ndarray]:
        """The classes, in rising order and as first spelled, and the number of each row's class."""
        if self.y is None or self.labels is None:
            raise ValueError("These data have no labels, and so no classes.")
        _, first, codes = np.unique(self.y, return_index=True, return_inverse=True)
        return tuple(self.labels[first].tolist()), codes

    def matched(self, names: Sequence[str], owner: str = "The data") -> "Dataset":
        """The same rows in the columns of these names. Without names on both sides, no change."""
        if not names or self.feature_names in (None, tuple(names)):
            return self
        columns = Names(self.feature_names or ()).positions(names, owner)
        return replace(self, X=self.X[:, columns], feature_names=tuple(names))

    def reindexed(self, index_base: int, width: int) -> "Dataset":
        """The same rows in `width` columns, of which the first has LIBSVM index `index_base`.

        Every feature keeps its index; those that fall outside are dropped.
        """
        X = sparse.csr_array(self.X)
        shift = 0 if self.index_base is None else self.index_base - index_base
        if shift < 0:
            X = X[:, -shift:]
        indices = X.indices + shift if shift > 0 else X.indices
        shape = X.shape[0], max(width, X.shape[1] + max(shift, 0))
        X = sparse.csr_array((X.data, indices, X.indptr), shape)
        return replace(self, X=X[:, :width] if shape[1] > width else X, index_base=index_base)


def stacked(files: Sequence[tuple[str, Dataset]]) -> Dataset:
    """The rows of these paths' data, one after another, with their columns lined up."""
    first_path, first = files[0]
    for path, data in files[1:]:
        if _kind(data) != _kind(first):
            raise ValueError(
                f"{first_path} has {_kind(first)}, but {path} has {_kind(data)}. "
                "Files that are read together must be alike."
            )
    if len(files) == 1:
        return first
    parts = [data.matched(first.feature_names or (), path) for path, data in files]
    if first.index_base is not None:
        base = min(part.index_base or 0 for part in parts)
        end = max((part.index_base or 0) + part.X.shape[1] for part in parts)
        parts = [part.reindexed(base, end - base) for part in parts]
    if any(sparse.issparse(part.X) for part in parts):
        X = sparse.vstack([sparse.csr_array(part.X) for part in parts], "csr")
    else:
        X = np.vstack([part.X for part in parts])
    y, labels = (
        None if first.y is None else np.concatenate([getattr(part, field) for part in parts])
        for field in ("y", "labels")
    )
    return replace(parts[0], X=X, y=y, labels=labels)


def _kind(data: Dataset) -> str:
    """What files must have in common to be stacked, in words."""
    columns = "LIBSVM"
    if data.index_base is None:
        columns = f"{data.X.shape[1]} {'named' if data.feature_names else 'unnamed'}"
    labels = "no" if data.y is None else "numbers as" if data.y.dtype == float else "words as"
    return f"{columns} features and {labels} labels"


def compact_csr(data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, width: int) -> Any:
    """A float64 CSR array, with 32-bit indices wherever they suffice."""
    index = np.int32 if len(data) < 2**31 else np.int64
    parts = np.asarray(data, float), np.asarray(indices, index), np.asarray(indptr, index)
    return sparse.csr_array(parts, (len(indptr) - 1, width))


class Names:
    """Finds columns by name: spelled exactly, or else the only one that differs just in case."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.exact = {name: j for j, name in enumerate(names)}
        self.loose: dict[str, int | None] = {}
        for j, name in enumerate(map(folded, names)):
            self.loose[name] = None if name in self.loose else j

    def get(self, name: str) -> int | None:
        """The position of this column, if there is one."""
        return self.exact.get(name, self.loose.get(folded(name)))

    def positions(self, wanted: Sequence[str], owner: str) -> list[int]:
        """The position of each of these columns. If any is missing, `owner` gets the blame."""
        found = {name: self.get(name) for name in wanted}
        if missing := [name for name, j in found.items() if j is None]:
            raise ValueError(
                f"{owner} has no column {listed(missing)}. Its columns are {listed(self.names)}."
            )
        return [j for j in found.values() if j is not None]


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(map(repr, names[:8])) + more
