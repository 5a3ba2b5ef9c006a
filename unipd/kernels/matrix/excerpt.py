"""Copies of some columns of some rows. `places` numbers the wanted columns from 1, the rest 0."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.matrix.rows import Rows, column, length


@kernel
def count(rows: Rows, chosen: np.ndarray, places: np.ndarray) -> int:
    """How many entries the chosen rows store in the wanted columns."""
    total = 0
    for i in chosen:
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            total += places[column(rows, i, k)] != 0
    return total


@kernel
def copy_sparse(
    rows: Rows,
    chosen: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    indices: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write those entries in a row. A loop without a branch needs room for one more."""
    end = np.uint64(0)
    for at, i in enumerate(chosen):
        start = end
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            place = places[column(rows, i, k)]
            values[end], indices[end] = rows.values[k], place - 1
            end += np.uint64(place != 0)
        lengths[at] = end - start


@kernel
def copy_dense(rows: Rows, chosen: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """out = these columns of the chosen rows, each of which is dense or has no entries at all."""
    for at, i in enumerate(chosen):
        if length(rows, i):
            row = rows.values[rows.spans[i, 0] : rows.spans[i, 1]]
            for k in range(columns.size):
                out[at, k] = row[np.uint64(columns[k])]
        else:
            out[at] = 0.0
