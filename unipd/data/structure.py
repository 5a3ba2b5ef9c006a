"""Checking the indices of a sparse matrix, which the kernels and SciPy's own loops both trust."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from unipd.data import limits


def compressed(X: Any) -> Any:
    """A sparse X as a float64 CSR or CSC array of sound structure, sharing memory where it can."""
    require_shape(X)
    try:
        return _compressed(X) if X.format in ("csr", "csc") else _coordinates(X).tocsr()
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(
            f"The sparse matrix X is malformed: {error}. Build it again from its entries."
        ) from None


def require_shape(X: Any) -> None:
    """Refuse an X, dense or sparse, that is not a real matrix within the limits of size."""
    if X.ndim != 2:
        raise ValueError(
            f"X must have one row a sample and one column a feature, but its shape is {X.shape}. "
            "For a single feature, use X.reshape(-1, 1)."
        )
    if X.dtype.kind == "c":
        raise ValueError("X is complex. Pass its real and imaginary parts as separate columns.")
    limits.require_shape(*X.shape)
    limits.require_memory(2 * sum(X.shape), f"Indexing an X of shape {X.shape}")


def _compressed(X: Any) -> Any:
    by_rows = X.format == "csr"
    size = _pointed(X, *(X.shape if by_rows else X.shape[::-1]))
    entries = X.data[:size].astype(np.float64, copy=False), X.indices[:size], X.indptr
    return (sp.csr_array if by_rows else sp.csc_array)(entries, shape=X.shape)


def _coordinates(X: Any) -> sp.coo_array:
    if X.format == "bsr":
        _pointed(X, *np.floor_divide(X.shape, X.blocksize))
    elif X.format == "dia":
        X = sp.dia_array((X.data, X.offsets), shape=X.shape)  # the constructor checks them
    elif X.format == "lil":
        lengths = list(map(len, X.rows))
        if len(lengths) != X.shape[0] or lengths != list(map(len, X.data)):
            raise ValueError("each row must list as many columns as values")
    X = X.tocoo()
    for indices, size in zip(X.coords, X.shape, strict=True):
        _within(indices, size)
    return sp.coo_array((X.data.astype(np.float64), X.coords), shape=X.shape)


def _pointed(X: Any, count: int, width: int) -> int:
    """The number of entries of a matrix that has a pointer to each of `count` runs of indices."""
    bounds = X.indptr
    if len(X.indices) != len(X.data):
        raise ValueError(f"it has {len(X.indices):,} indices for {len(X.data):,} values")
    if (
        bounds.shape != (count + 1,)
        or bounds.dtype.kind not in "iu"
        or bounds[0] != 0
        or bounds[-1] > len(X.data)
        or np.any(bounds[1:] < bounds[:-1])
    ):
        raise ValueError(
            f"its index pointer must rise from 0 to the number of values in {count:,} steps"
        )
    _within(X.indices[: bounds[-1]], width)
    return int(bounds[-1])


def _within(indices: np.ndarray, size: int) -> None:
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise ValueError("its indices are not a vector of whole numbers")
    # Read as unsigned, a negative index is huge, so one pass finds both faults.
    unsigned = indices.view(indices.dtype.str.replace("i", "u"))
    if indices.size and unsigned.max() >= min(size, np.iinfo(indices.dtype).max + 1):
        raise ValueError(f"the index {indices[unsigned.argmax()]} lies outside its shape")
