"""Towards Σ weights_i·row_i·row_iᵀ. On the way, each kernel adds Σ pulls_i·row_i to `cross`."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.matrix.rows import Rows


@kernel
def add_halves(
    rows: Rows,
    chosen: np.ndarray,
    weights: np.ndarray,
    pulls: np.ndarray,
    out: np.ndarray,
    cross: np.ndarray,
) -> None:
    """Add each pair of a sparse row's entries once, in any order: the sum is then out + outᵀ."""
    values, indices = rows.values, rows.indices
    for i in chosen:
        start, weight, pull = rows.spans[i, 0], weights[i], pulls[i]
        for k in range(start, rows.spans[i, 1]):
            j, value = indices[k], values[k]
            scaled = weight * value
            for other in range(start, k):
                out[j, indices[other]] += scaled * values[other]
            out[j, j] += 0.5 * scaled * value
            cross[j] += pull * value


@kernel
def copy_scaled(
    rows: Rows,
    chosen: np.ndarray,
    weights: np.ndarray,
    pulls: np.ndarray,
    out: np.ndarray,
    cross: np.ndarray,
) -> None:
    """out = the chosen dense rows, each times the root of its weight: the sum is then outᵀ·out."""
    for at, i in enumerate(chosen):
        start, root, pull = rows.spans[i, 0], np.sqrt(weights[i]), pulls[i]
        for j in range(rows.spans[i, 1] - start):
            value = rows.values[start + j]
            out[at, j] = root * value
            cross[j] += pull * value
