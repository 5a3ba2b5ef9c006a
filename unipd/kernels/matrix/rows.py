"""Rows of a matrix, dense or sparse, and products with them.

The inlined functions know how a row is stored, so that a loop above them needs no twin.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from unipd.kernels.compiler import inlined, kernel, prefetch

#: The most entries of a row that `fetch` asks for. The hardware takes over on a longer one.
_FETCHED = 1024


class Rows(NamedTuple):
    """Row i is values[spans[i, 0]:spans[i, 1]], so any choice of rows shares the stored values."""

    values: np.ndarray
    indices: np.ndarray  #: the column of each value, as uint32; empty if rows are dense
    spans: np.ndarray  #: uint64, since a signed index costs a test for wrapping around


@inlined
def length(rows: Rows, i: int) -> np.int64:
    return np.int64(rows.spans[i, 1] - rows.spans[i, 0])


@inlined
def dot(rows: Rows, i: int, x: np.ndarray) -> float:
    """row_i · x."""
    start, stop, total = rows.spans[i, 0], rows.spans[i, 1], 0.0
    if rows.indices.size == 0:
        for j in range(stop - start):
            total += rows.values[start + j] * x[j]
    else:
        for k in range(start, stop):
            total += rows.values[k] * x[rows.indices[k]]
    return total


@inlined
def add(rows: Rows, i: int, factor: float, weights: np.ndarray, x: np.ndarray) -> None:
    """x += factor · weights ∘ row_i, where empty weights stand for ones."""
    start, stop, plain = rows.spans[i, 0], rows.spans[i, 1], weights.size == 0
    if rows.indices.size == 0:
        for j in range(stop - start):
            x[j] += factor * rows.values[start + j] * (1.0 if plain else weights[j])
    else:
        for k in range(start, stop):
            j = rows.indices[k]
            x[j] += factor * rows.values[k] * (1.0 if plain else weights[j])


@inlined
def column(rows: Rows, i: int, k: int) -> int:
    """The column of values[k], which lies in row i."""
    return k - rows.spans[i, 0] if rows.indices.size == 0 else uint64(rows.indices[k])


@inlined
def fetch(rows: Rows, i: int) -> None:
    """Start loading row i. A cache line holds 8 values, or 16 indices."""
    start, sparse = rows.spans[i, 0], rows.indices.size > 0
    stop = min(rows.spans[i, 1], start + uint64(_FETCHED))
    # Most rows of sparse data end within this stretch, which takes no unpredictable branch.
    prefetch(rows.values, start)
    prefetch(rows.values, min(stop, start + uint64(8)))
    prefetch(rows.values, min(stop, start + uint64(16)))
    if sparse:
        prefetch(rows.indices, start)
        prefetch(rows.indices, min(stop, start + uint64(16)))
    for k in range(start + uint64(16), stop, uint64(16)):
        prefetch(rows.values, k + uint64(8))
        prefetch(rows.values, k + uint64(16))
        if sparse:
            prefetch(rows.indices, k + uint64(16))


@kernel
def multiply(rows: Rows, chosen: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out_i = row_i · x for the chosen rows."""
    for i in chosen:
        out[i] = dot(rows, i, x)


@kernel
def multiply_some(
    rows: Rows, chosen: np.ndarray, columns: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """`multiply` for dense rows, and an x that is zero outside these columns."""
    for i in chosen:
        start, total = rows.spans[i, 0], 0.0
        if length(rows, i):
            for j in columns:
                total += rows.values[start + np.uint64(j)] * x[np.uint64(j)]
        out[i] = total


@kernel
def combine(rows: Rows, chosen: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out += Σ factors_i · row_i over the chosen rows."""
    ones = out[:0]
    for i in chosen:
        if factors[i] != 0:
            add(rows, i, factors[i], ones, out)


@kernel
def combine_by(rows: Rows, labels: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out_k += Σ factors_i · row_i over the rows labelled k. The label −1 is for none."""
    ones = factors[:0]
    for i, label in enumerate(labels):
        if label >= 0:
            add(rows, i, factors[i], ones, out[label])


@kernel
def there_and_back(
    rows: Rows,
    chosen: np.ndarray,
    x: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """shifts_i ← weights_i·(row_i·x + shifts_i), and out += Σ shifts_i·row_i, in one pass."""
    ones = out[:0]
    for i in chosen:
        if weights[i] != 0:
            shifts[i] = weights[i] * (dot(rows, i, x) + shifts[i])
            add(rows, i, shifts[i], ones, out)
        else:
            shifts[i] = 0.0


@kernel
def multiply_many(rows: Rows, chosen: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """`multiply` for each column of x, in one pass. `out` must hold zeros."""
    for i in chosen:
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            _add_row(rows.values[k], x, column(rows, i, k), out, i)


@kernel
def combine_many(rows: Rows, chosen: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """`combine` for each column of `factors`, in one pass."""
    for i in chosen:
        needed = False
        for c in range(factors.shape[1]):
            needed |= factors[i, c] != 0
        if needed:
            for k in range(rows.spans[i, 0], rows.spans[i, 1]):
                _add_row(rows.values[k], factors, i, out, column(rows, i, k))


@inlined
def _add_row(factor: float, x: np.ndarray, i: int, out: np.ndarray, j: int) -> None:
    for c in range(x.shape[1]):
        out[j, c] += factor * x[i, c]


@kernel
def row_squares(rows: Rows, chosen: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out_i = Σ_j weights_j · row_ij², where empty weights stand for ones."""
    for i in chosen:
        total = 0.0
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            weight = 1.0 if weights.size == 0 else weights[column(rows, i, k)]
            total += weight * rows.values[k] * rows.values[k]
        out[i] = total


@kernel
def column_squares(rows: Rows, chosen: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out_0j += Σ row_ij², and out_1j += Σ factors_i · row_ij, over the chosen rows."""
    for i in chosen:
        start, stop, factor = rows.spans[i, 0], rows.spans[i, 1], factors[i]
        if rows.indices.size == 0:  # apart, or it would not be vectorised
            for j in range(stop - start):
                value = rows.values[start + j]
                out[0, j] += value * value
                out[1, j] += factor * value
        else:
            for k in range(start, stop):
                value, j = rows.values[k], rows.indices[k]
                out[0, j] += value * value
                if factor != 0:
                    out[1, j] += factor * value


@kernel
def column_counts(rows: Rows, chosen: np.ndarray, out: np.ndarray) -> None:
    """out_j += the number of chosen rows that are not zero in column j."""
    for i in chosen:
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            out[column(rows, i, k)] += rows.values[k] != 0


@kernel
def has_duplicates(rows: Rows, chosen: np.ndarray, width: int) -> bool:
    """Whether one of the chosen sparse rows lists a column twice. Their structure must be sound."""
    last_row = np.zeros(width, np.uint32)
    for i in chosen:
        start, stop = rows.spans[i, 0], rows.spans[i, 1]
        if not _rising(rows.indices, start, stop):
            for k in range(start, stop):
                j = rows.indices[k]
                if last_row[j] == i + 1:
                    return True
                last_row[j] = i + 1
    return False


@inlined
def _rising(indices: np.ndarray, start: int, stop: int) -> bool:
    rising, one = True, uint64(1)
    for k in range(start + one, stop):
        rising &= indices[k - one] < indices[k]
    return rising
