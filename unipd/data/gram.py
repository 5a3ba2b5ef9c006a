"""Σ w_i·row_i·row_iᵀ and Σ pulls_i·row_i over some stored rows, in one pass on all cores."""

import functools
import threading

import numpy as np

from unipd.data import dense
from unipd.kernels.matrix import outer
from unipd.kernels.matrix.rows import Rows
from unipd.runtime import threads

#: The most numbers in the Gram matrices of all threads.
_GRAMS = 2**24
#: A block of dense rows has this many numbers, to stay in the cache, but no fewer rows a column,
#: since each block's product is mirrored and added to the sum.
_BLOCK, _ROWS_A_COLUMN, _ENOUGH_ROWS = 2**16, 4, 2048
_kept = threading.local()


def sums(
    rows: Rows,
    width: int,
    chosen: np.ndarray,
    entries: int,
    weights: np.ndarray,
    pulls: np.ndarray,
    cores: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Both sums. The chosen rows rise, none is empty, and their weights are positive."""
    # Each thread fills a matrix of its own, so that must be the smaller part of its work.
    surplus = float(entries) ** 2 / max(len(chosen), 1) / 8 - 10 * width**2
    count = threads.worthwhile(max(surplus, entries - 10 * width**2), cores)
    count = max(1, min(count, _GRAMS // max(width, 1) ** 2))

    def job(share: slice) -> tuple[np.ndarray, np.ndarray]:
        gram, cross = np.zeros((width, width)), np.zeros(width)
        add = outer.add_halves if rows.indices.size else _add_blocks
        add(rows, chosen[share], weights, pulls, gram, cross)
        return gram, cross

    shares = dense.in_shares(job, len(chosen), count)
    gram, cross = (functools.reduce(np.add, parts) for parts in zip(*shares, strict=True))
    return gram + gram.T if rows.indices.size else gram, cross


def _add_blocks(
    rows: Rows,
    chosen: np.ndarray,
    weights: np.ndarray,
    pulls: np.ndarray,
    gram: np.ndarray,
    cross: np.ndarray,
) -> None:
    width = len(gram)
    height = max(min(_ROWS_A_COLUMN * width, _ENOUGH_ROWS), _BLOCK // max(width, 1))
    room, product = _room(min(height, len(chosen)), width), np.empty_like(gram)
    for start in range(0, len(chosen), height):
        some = chosen[start : start + height]
        first, last = some[0], some[-1]
        # Neighbours that need no scaling need no copy.
        values = rows.values[rows.spans[first, 0] : rows.spans[last, 1]]
        if weights[first] == 1 and values.size == len(some) * width and (weights[some] == 1).all():
            block = values.reshape(-1, width)
            cross += np.dot(pulls[first : last + 1], block)
        else:
            block = room[: len(some)]
            outer.copy_scaled(rows, some, weights, pulls, block, cross)
        gram += np.dot(block.T, block, product)  # NumPy sees the symmetry, and calls syrk


def _room(height: int, width: int) -> np.ndarray:
    """Each thread keeps a block, since new pages cost a small Gram matrix half of its time."""
    if height * width > _BLOCK:
        return np.empty((height, width))
    if not hasattr(_kept, "block"):
        _kept.block = np.empty(_BLOCK)
    return _kept.block[: height * width].reshape(height, width)
