"""Short, stable descriptions of settings and data, to tell whether two runs are the same."""

import dataclasses
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from unipd.data.matrix import Matrix, by_columns, rows_of
from unipd.kernels.matrix import checksum
from unipd.kernels.sampling import mix


def describe(x: Any) -> str:
    """Like `repr`, but alike in every process and release: no addresses, and no defaults."""
    if dataclasses.is_dataclass(x) and not isinstance(x, type):
        texts = ((field, describe(getattr(x, field.name))) for field in dataclasses.fields(x))
        given = (f"{f.name}={text}" for f, text in texts if text != describe(f.default))
        return f"{type(x).__name__}({', '.join(given)})"
    if isinstance(x, tuple | list):
        return f"({', '.join(map(describe, x))})"
    if x is None or isinstance(x, str | bool):
        return repr(x)
    if isinstance(x, int | float) or hasattr(x, "__array__"):
        array = np.asarray(x, np.float64)
        if array.ndim == 0:
            return repr(float(array))
        return f"<{array.size} numbers, {hashlib.sha256(array.tobytes()).hexdigest()[:12]}>"
    return getattr(x, "__qualname__", type(x).__name__)


def of_matrix(matrix: Matrix, corner: tuple[int, int]) -> int:
    """A checksum of the non-zeros of a block whose first entry is at `corner` of a larger matrix.

    The checksums of the blocks add up, modulo 2⁶⁴, to that of the whole, however it is stored.
    """
    flipped = by_columns(matrix.stored)
    rows = rows_of(matrix.stored.T if flipped else matrix.stored)
    return int(checksum.of_rows(rows, rows.values.view(np.uint64), *corner, flipped))


def of_entries(x: np.ndarray, first: int) -> int:
    """The same for the rows of an array, of which the first is row `first` of a longer one."""
    bits = np.ascontiguousarray(x, np.float64).view(np.uint64)
    places = np.arange(x.size, dtype=np.uint64) + np.uint64(first * np.prod(x.shape[1:], dtype=int))
    return int(mix(mix(places, np.uint64(0)), bits.ravel()).sum())


def spelled(checksums: Iterable[int]) -> str:
    """The checksum of the whole, from those of its parts."""
    return f"{sum(checksums) % 2**64:016x}"
