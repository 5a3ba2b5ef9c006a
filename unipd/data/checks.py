"""Turning whatever the user calls X into a matrix that kernels can trust."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from unipd.data.matrix import Matrix, rows_of
from unipd.kernels import rows as kernels
from unipd.runtime import threads

#: Kernels number rows and columns with 32 bits.
MAX_SIDE = 2**31 - 2


def as_matrix(X: Any) -> Matrix:
    """X in float64, copied only if its type or layout demands it, and never modified."""
    if hasattr(X, "sparse") and hasattr(X.sparse, "to_coo"):  # a data frame of sparse columns
        X = X.sparse.to_coo() if all(t.fill_value == 0 for t in X.dtypes) else X
    stored: Any = _sparse(X) if sp.issparse(X) else _dense(X)
    by_columns = stored.format == "csc" if sp.issparse(stored) else not stored.flags.c_contiguous
    native = stored.T if by_columns else stored
    rows = rows_of(native)
    count = threads.worthwhile(native.size, threads.cores())
    chosen = np.array_split(np.arange(native.shape[0]), count)
    faults = np.bitwise_or.reduce(
        threads.each(lambda k: kernels.inspect(rows, chosen[k], native.shape[1]), count)
    )
    if faults & kernels.OUT_OF_RANGE:
        raise _malformed("an index lies outside its shape")
    if faults & kernels.NOT_FINITE:
        raise _not_finite(stored)
    if faults & kernels.DUPLICATE:
        stored = stored.copy()
        stored.has_sorted_indices = stored.has_canonical_format = False
        stored.sum_duplicates()
        return as_matrix(stored)
    matrix = Matrix.of(stored)
    matrix.layouts[by_columns] = rows
    return matrix


def _check_shape(X: Any) -> None:
    if X.ndim != 2:
        raise ValueError(
            f"X must have one row a sample and one column a feature, but its shape is {X.shape}. "
            "For a single feature, use X.reshape(-1, 1)."
        )
    if 0 in X.shape:
        raise ValueError(
            f"X has no {'columns' if X.shape[0] else 'rows'}: there is nothing to fit."
        )
    if max(X.shape) > MAX_SIDE:
        raise ValueError(
            f"X has shape {X.shape}, past the limit of {MAX_SIDE:,} rows or columns. "
            "Drop the empty columns, or hash the features into fewer."
        )
    if X.dtype.kind == "c":
        raise ValueError("X is complex. Pass its real and imaginary parts as separate columns.")


def _dense(X: Any) -> np.ndarray:
    if np.ma.is_masked(X):
        raise ValueError("X has masked entries. Drop or impute them first.")
    X = np.asarray(X)
    _check_shape(X)
    try:
        X = X.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"X must hold numbers ({error}). Encode or drop that column.") from None
    return X if X.flags.forc and X.flags.aligned else np.array(X, order="C")


def _sparse(X: Any) -> Any:
    _check_shape(X)
    if X.format not in ("csr", "csc"):
        try:  # SciPy's constructors check what its conversions would trust.
            if X.format == "bsr":
                X.copy().check_format()
            X = X.tocoo()
            return sp.coo_array((X.data.astype(np.float64), X.coords), shape=X.shape).tocsr()
        except ValueError as error:
            raise _malformed(str(error)) from None
    count, width = X.shape if X.format == "csr" else X.shape[::-1]
    bounds = X.indptr
    if (
        bounds.shape != (count + 1,)
        or bounds[0] != 0
        or np.any(bounds[1:] < bounds[:-1])
        or not bounds[-1] <= len(X.indices) == len(X.data)
    ):
        raise _malformed("its index pointer must rise from 0 to the number of stored values")
    indices = X.indices[: bounds[-1]]
    if indices.dtype != np.int32 and indices.size and (indices.min() < 0 or indices.max() >= width):
        raise _malformed("an index lies outside its shape")
    kind = sp.csr_array if X.format == "csr" else sp.csc_array
    values = X.data[: bounds[-1]].astype(np.float64, copy=False)
    return kind((values, indices, bounds), shape=X.shape)


def _malformed(cause: str) -> ValueError:
    return ValueError(
        f"The sparse matrix X is malformed: {cause}. Build it again from its entries."
    )


def _not_finite(stored: Any) -> ValueError:
    if sp.issparse(stored):
        entries = stored.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        row, column, value = entries.row[first], entries.col[first], entries.data[first]
    else:
        row, column = np.unravel_index(np.argmin(np.isfinite(stored)), stored.shape)
        value = stored[row, column]
    return ValueError(
        f"X[{row}, {column}] is {value}. Drop or impute the values that are not finite."
    )
