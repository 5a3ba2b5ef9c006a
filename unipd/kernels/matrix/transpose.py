"""Sparse rows turned into columns, in shares that threads can take."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.matrix.rows import Rows


@kernel
def count(rows: Rows, chosen: np.ndarray, out: np.ndarray) -> None:
    """out_j += the number of entries that the chosen rows store in column j."""
    for i in chosen:
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            out[rows.indices[k]] += 1


@kernel
def allot(places: np.ndarray, bounds: np.ndarray) -> None:
    """Turn each share's counts into the places of its first entries, and fill the index pointer."""
    total = bounds[0] = 0
    for j in range(places.shape[1]):
        for share in range(len(places)):
            places[share, j], total = total, total + places[share, j]
        bounds[j + 1] = total


@kernel
def deal(
    rows: Rows, chosen: np.ndarray, places: np.ndarray, values: np.ndarray, indices: np.ndarray
) -> None:
    """Write each entry of column j, and its row, at places_j, which then moves on."""
    for i in chosen:
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            j = rows.indices[k]
            place = np.uint64(places[j])
            values[place], indices[place] = rows.values[k], i
            places[j] += 1
