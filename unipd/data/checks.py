"""Turning whatever the user calls X, and its weights, into numbers that kernels can trust."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from unipd.data import dense
from unipd.data.matrix import Matrix, by_columns, rows_of
from unipd.data.structure import compressed, require_shape
from unipd.kernels.matrix import rows as kernels
from unipd.runtime import threads
from unipd.runtime.processes import ALONE, Processes


def as_matrix(X: Any) -> Matrix:
    """X in float64, copied only if its type or layout demands it, and never modified."""
    if hasattr(X, "sparse") and hasattr(X.sparse, "to_coo"):  # a data frame of sparse columns
        X = X.sparse.to_coo() if all(t.fill_value == 0 for t in X.dtypes) else X
    stored: Any = compressed(X) if sp.issparse(X) else _dense(X)
    if 0 in stored.shape:
        raise ValueError(
            f"X has no {'columns' if stored.shape[0] else 'rows'}: there is nothing to fit."
        )
    native = stored.T if by_columns(stored) else stored
    rows = rows_of(native)
    count = threads.worthwhile(native.size, threads.cores())
    # A sum is the quickest look at every entry. It may also overflow, so it only raises suspicion.
    sums = dense.in_shares(lambda some: np.einsum("i->", rows.values[some]), native.size, count)
    if not all(map(math.isfinite, sums)):
        require_finite("X", stored)

    def repeats(some: slice) -> bool:
        return kernels.has_duplicates(rows, np.arange(some.start, some.stop), native.shape[1])

    unsorted = sp.issparse(stored) and not stored.has_canonical_format
    if unsorted and any(dense.in_shares(repeats, native.shape[0], count)):
        stored = stored.copy()
        stored.has_sorted_indices = stored.has_canonical_format = False
        stored.sum_duplicates()
        return as_matrix(stored)
    matrix = Matrix.of(stored)
    matrix.layouts[by_columns(stored)] = rows
    return matrix


def as_weights(sample_weight: Any, rows: int, holders: Processes = ALONE) -> np.ndarray:
    """A float64 copy of the weights of this process's rows."""
    weights = np.array(sample_weight, np.float64)
    if weights.shape != (rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {rows} rows. Give one for each."
        )
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        first = np.argmin(valid)
        raise ValueError(
            f"sample_weight[{first}] is {weights[first]}. Weights must be finite and ≥ 0."
        )
    if not holders.largest(weights.max(initial=0.0)):
        raise ValueError("All sample weights are zero. Give at least one sample a positive weight.")
    return weights


def require_finite(name: str, array: Any) -> None:
    """Refuse a dense or sparse array that holds NaN or an infinity, and say where."""
    values = array.data if sp.issparse(array) else array
    if (finite := np.isfinite(values)).all():
        return
    first = np.unravel_index(np.argmin(finite), finite.shape)
    where = [index[first] for index in array.tocoo().coords] if sp.issparse(array) else first
    raise ValueError(
        f"{name}[{', '.join(map(str, where))}] is {values[first]}. "
        "Drop or impute every NaN and infinity."
    )


def _dense(X: Any) -> np.ndarray:
    if np.ma.is_masked(X):
        raise ValueError("X has masked entries. Drop or impute them first.")
    X = np.asarray(X)
    require_shape(X)
    try:
        X = X.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"X must hold numbers ({error}). Encode or drop that column.") from None
    return X if X.flags.forc and X.flags.aligned else np.array(X, order="C")
