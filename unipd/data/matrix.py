"""The user's X, checked, with its intercept and its centring kept implicit."""

import dataclasses
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from unipd.kernels.matrix import transpose
from unipd.kernels.matrix.rows import Rows
from unipd.runtime import threads
from unipd.runtime.processes import ALONE, Processes


def frozen(array: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
    """A contiguous read-only view, so that kernels are compiled for one kind of array."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def by_columns(stored: Any) -> bool:
    """Whether a dense or compressed array lies in memory column by column."""
    return stored.format == "csc" if sp.issparse(stored) else not stored.flags.c_contiguous


def rows_of(stored: Any) -> Rows:
    """The rows of a CSR or C-ordered array, without a copy."""
    if sp.issparse(stored):
        values, bounds = stored.data, stored.indptr
        indices = stored.indices.astype(np.int32, copy=False).view(np.uint32)
    else:
        values, indices = stored.reshape(-1), np.empty(0, np.uint32)
        bounds = np.arange(len(stored) + 1) * stored.shape[1]
    spans = np.empty((stored.shape[0], 2), np.uint64)
    spans[:, 0], spans[:, 1] = bounds[:-1], bounds[1:]
    return Rows(frozen(values), frozen(indices, np.uint32), spans)


def _by_rows(stored: Any) -> Any:
    """`stored` in CSR or C order. A large sparse one is converted on all cores."""
    if not sp.issparse(stored):
        return np.ascontiguousarray(stored)
    (height, width), size = stored.shape, stored.size
    # Each thread has a counter for every row, and together they must not outgrow the entries.
    count = threads.worthwhile(size, min(threads.cores(), size // max(height, 1)))
    if count == 1 or not by_columns(stored):
        return stored.tocsr()
    cuts = np.searchsorted(stored.indptr, np.arange(1, count) * size // count)
    columns, shares = rows_of(stored.T), np.split(np.arange(width), cuts)
    places, bounds = np.zeros((count, height), np.int64), np.empty(height + 1, stored.indptr.dtype)
    values, indices = np.empty(size), np.empty(size, np.int32)
    threads.each(lambda k: transpose.count(columns, shares[k], places[k]), count)
    transpose.allot(places, bounds)
    threads.each(lambda k: transpose.deal(columns, shares[k], places[k], values, indices), count)
    return sp.csr_array((values, indices, bounds), shape=stored.shape)


@dataclasses.dataclass(frozen=True, eq=False)
class Matrix:
    """factor·[stored] + left·rightᵀ, where `stored` is extended with zeros to the full shape."""

    stored: Any  #: a float64 NumPy array, or a CSR or CSC array without duplicates
    left: np.ndarray
    right: np.ndarray
    factor: float = 1.0
    #: Conversions of `stored`, shared by all matrices that derive from it.
    layouts: dict[bool, Rows] = dataclasses.field(default_factory=dict, repr=False)
    flipped: bool = False

    @classmethod
    def of(cls, stored: Any) -> Self:
        return cls(stored, np.zeros(stored.shape[0]), np.zeros(stored.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def nonzeros(self) -> int:
        return int(self.stored.size)

    @property
    def T(self) -> Self:
        return dataclasses.replace(
            self, stored=self.stored.T, left=self.right, right=self.left, flipped=not self.flipped
        )

    def times(self, factor: float) -> Self:
        return dataclasses.replace(self, left=factor * self.left, factor=factor * self.factor)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        product = np.multiply.outer(self.left, self.right @ x)
        height, width = self.stored.shape
        if x[:width].any():  # the intercept alone needs no pass
            product[:height] += self.factor * (self.stored @ x[:width])
        return product

    @property
    def rows(self) -> Rows:
        """The stored rows. They are a copy only if X is stored by columns."""
        if self.flipped not in self.layouts:
            self.layouts[self.flipped] = rows_of(_by_rows(self.stored))
        return self.layouts[self.flipped]

    def row_square(self) -> float:
        """The mean squared norm of a stored row, estimated from a fixed sample of the entries."""
        values = self.stored.data if sp.issparse(self.stored) else self.stored.ravel("K")
        if not len(values):
            return 0.0
        sample = values[np.random.default_rng(0).integers(len(values), size=4096)]
        return float(np.mean(sample**2)) * len(values) / self.stored.shape[0]

    def with_intercept(self) -> Self:
        """[X, 1]."""
        n, d = self.shape
        return dataclasses.replace(self, left=np.ones(n), right=np.append(np.zeros(d), 1.0))

    def centred(self, weights: np.ndarray, processes: Processes = ALONE) -> tuple[Self, np.ndarray]:
        """[X − 1·μᵀ, 1] for this [X, 1], and μ, the columns' means under weights that sum to 1.

        The sum and the means run over the rows of all these processes.
        """
        stored, offsets = _without_offsets(self.stored, processes)
        means = processes.total(_column_sums(stored, weights))
        layouts = self.layouts if stored is self.stored else {}
        right = np.append(-means, 1.0)
        return dataclasses.replace(
            self, stored=stored, right=right, layouts=layouts
        ), means + offsets


def _column_sums(stored: Any, weights: np.ndarray) -> np.ndarray:
    """storedᵀ·weights, without BLAS, whose threads would spin on the cores that kernels need."""
    if sp.issparse(stored):
        return stored.T @ weights
    count = threads.worthwhile(stored.size, threads.cores())
    shares = list(zip(np.array_split(stored, count), np.array_split(weights, count), strict=True))
    return np.sum(threads.each(lambda k: np.einsum("ij,i", *shares[k]), count), axis=0)


def _without_offsets(stored: Any, processes: Processes) -> tuple[Any, np.ndarray]:
    """Subtract its first entry from each nearly constant column, in a copy if there is one.

    Implicit centring would lose such a column's spread to cancellation.
    """
    n = stored.shape[0]
    sample = stored[np.linspace(0, n - 1, 8 if n else 0).astype(int)]
    sample = sample.toarray() if sp.issparse(sample) else sample
    own = sample[0] if n else np.zeros(stored.shape[1])
    steady = np.ptp(np.vstack([own, sample]), axis=0) < 1e-3 * np.abs(own)
    if steady.any() and sp.issparse(stored):
        steady &= np.diff(stored.tocsc().indptr) == n
    steady = processes.total(1.0 * ~(steady | (n == 0))) == 0
    offsets = np.zeros(stored.shape[1])
    if steady.any():  # no other entry of the first row leaves its process
        leads = processes.gather(n > 0).index(True) == processes.index
        first = processes.total(own[steady] * leads)
        alike = (
            processes.total(1.0 * (n > 0) * (np.abs(own[steady] - first) >= 1e-3 * np.abs(first)))
            == 0
        )
        offsets[steady] = first * alike
    if not offsets.any():
        return stored, offsets
    if not sp.issparse(stored):
        return stored - offsets, offsets
    shifted = stored.tocsr(copy=True)
    shifted.data -= offsets[shifted.indices]
    return shifted, offsets
