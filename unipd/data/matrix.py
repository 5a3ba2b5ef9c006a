"""The user's X, checked, with its intercept and its centring kept implicit."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from unipd.data import dense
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
        bounds = np.arange(len(stored) + 1, dtype=np.uint64)
        bounds *= stored.shape[1]
    spans = np.empty((stored.shape[0], 2), np.uint64)
    spans[:, 0], spans[:, 1] = bounds[:-1], bounds[1:]
    return Rows(frozen(values), frozen(indices, np.uint32), spans)


def _by_rows(stored: Any) -> Any:
    """`stored` in CSR or C order. A large one is converted on all cores."""
    if not sp.issparse(stored):
        return dense.by_rows(stored)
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


@functools.cache
def _fractions() -> np.ndarray:
    """A fixed sample from [0, 1)."""
    return np.random.default_rng(0).integers(2**32, size=4096) / 2**32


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
        stored, flipped = self.stored.T, not self.flipped
        return type(self)(stored, self.right, self.left, self.factor, self.layouts, flipped)

    def times(self, factor: float) -> Self:
        left, factor = factor * self.left, factor * self.factor
        return type(self)(self.stored, left, self.right, factor, self.layouts, self.flipped)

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

    @property
    def columns(self) -> Rows:
        """The stored columns. They are a copy only if X is stored by rows."""
        return self.layouts.get(not self.flipped) or self.T.rows

    def toarray(self) -> np.ndarray:
        """All of it, dense and by rows."""
        out, (height, width) = np.outer(self.left, self.right), self.stored.shape
        stored = self.stored.toarray() if sp.issparse(self.stored) else self.stored
        out[:height, :width] += self.factor * stored
        return out

    def row_square(self) -> float:
        """The mean squared norm of a stored row, estimated from a fixed sample of the entries."""
        values = self.stored.data if sp.issparse(self.stored) else self.stored.ravel("K")
        if not len(values):
            return 0.0
        sample = values[(_fractions() * len(values)).astype(int)]
        return float(np.square(sample).sum()) / len(sample) * len(values) / self.stored.shape[0]

    def with_intercept(self) -> Self:
        """[X, 1]."""
        n, d = self.shape
        right = np.zeros(d + 1)
        right[d] = 1.0
        return type(self)(self.stored, np.ones(n), right, self.factor, self.layouts, self.flipped)

    def centred(self, weights: np.ndarray, processes: Processes = ALONE) -> tuple[Self, np.ndarray]:
        """[X − 1·μᵀ, 1] for this [X, 1], and μ, the columns' means under weights that sum to 1.

        The sum and the means run over the rows of all these processes.
        """
        stored, offsets = _without_offsets(self.stored, processes)
        means = processes.total(_column_sums(stored, weights))
        layouts = self.layouts if stored is self.stored else {}
        right = np.concatenate([-means, [1.0]])
        matrix = type(self)(stored, self.left, right, self.factor, layouts, self.flipped)
        return matrix, means + offsets


def _column_sums(stored: Any, weights: np.ndarray) -> np.ndarray:
    """storedᵀ·weights."""
    if sp.issparse(stored):
        return stored.T @ weights
    return dense.combine(stored, weights, threads.cores())


def _full_columns(stored: Any, candidates: np.ndarray) -> np.ndarray:
    """Those of the candidates that a sparse array stores in every row."""
    n, d = stored.shape
    if by_columns(stored):
        return candidates & (np.diff(stored.indptr) == n)
    for height in (min(n, 1024), n):  # the first rows rule most of them out
        if candidates.any():
            counts = np.bincount(stored.indices[: stored.indptr[height]], minlength=d)
            candidates = candidates & (counts == height)
    return candidates


def _without_offsets(stored: Any, processes: Processes) -> tuple[Any, np.ndarray]:
    """Subtract its first entry from each nearly constant column, in a copy if there is one.

    Implicit centring would lose such a column's spread to cancellation.
    """
    n = stored.shape[0]
    sample: Any = stored[np.arange(8) * (n - 1) // 7] if n else np.zeros((1, stored.shape[1]))
    sample = sample.toarray() if sp.issparse(sample) else sample
    own = sample[0]
    steady = sample.max(axis=0) - sample.min(axis=0) < 1e-3 * np.abs(own)
    if sp.issparse(stored):
        steady = _full_columns(stored, steady)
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
