"""Dense arrays multiplied by BLAS, and turned by NumPy, a share of the rows on each thread."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from unipd.runtime import threads

Result = TypeVar("Result")
#: The rows and columns of a tile that is turned within the cache.
_TILE = 512, 128


def in_shares(job: Callable[[slice], Result], height: int, count: int) -> list[Result]:
    """`job(rows)` on `count` equal shares at once. Like a kernel, it overflows in silence."""

    def quietly(k: int) -> Result:
        with np.errstate(over="ignore", invalid="ignore"):
            return job(slice(height * k // count, height * (k + 1) // count))

    with threads.serial_blas():
        return threads.each(quietly, count)


def _count(array: np.ndarray, x: np.ndarray, cores: int) -> int:
    # BLAS takes several columns in the time of one.
    return threads.worthwhile(array.size * (1 if x.ndim == 1 else 1 + x.shape[1] / 8), cores)


# np.dot always releases the GIL, whereas np.matmul keeps it if the result is small.


def multiply(array: np.ndarray, x: np.ndarray, out: np.ndarray, cores: int) -> None:
    """Put array·x into the first rows of `out`. Both arrays are in C order."""
    in_shares(lambda rows: np.dot(array[rows], x, out[rows]), len(array), _count(array, x, cores))


def combine(array: np.ndarray, y: np.ndarray, cores: int) -> np.ndarray:
    """arrayᵀ times the first rows of y, for an array in either order."""
    if not array.flags.c_contiguous:
        out = np.empty((array.shape[1], *y.shape[1:]))
        multiply(array.T, y[: len(array)], out, cores)
        return out
    sums = in_shares(
        lambda rows: np.dot(y[rows].T, array[rows]), len(array), _count(array, y, cores)
    )
    return functools.reduce(np.add, sums).T


def by_rows(array: np.ndarray) -> np.ndarray:
    """`array` in C order."""
    if array.flags.c_contiguous or array.size <= _TILE[0] * _TILE[1]:
        return np.ascontiguousarray(array)
    out, (height, width) = np.empty(array.shape), _TILE

    def job(rows: slice) -> None:
        source, target = array[rows], out[rows]
        for i in range(0, len(source), height):
            for j in range(0, source.shape[1], width):
                target[i : i + height, j : j + width] = source[i : i + height, j : j + width]

    in_shares(job, len(array), threads.worthwhile(array.size, threads.cores()))
    return out
