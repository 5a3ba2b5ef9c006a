"""One device's blocks, where kernels read them, with products that use the device's cores."""

import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from unipd.data.matrix import Matrix, by_columns, frozen
from unipd.data.partition import pad
from unipd.kernels.matrix import rows as kernels
from unipd.kernels.newton import dense
from unipd.kernels.sweeps.descent import ALONG, CROSS, LEFT, NORM, Quadratic
from unipd.runtime import threads
from unipd.runtime.bridge import Resident

Result = TypeVar("Result")
NO_WEIGHTS = frozen(np.empty(0))
#: Two vectors up to this length share the cache, so one pass may read one and write the other.
_CACHED = 2**15
#: The most numbers in the Gram matrices of all threads.
_GRAMS = 2**24


def inner(x: np.ndarray, y: np.ndarray) -> float:
    """x·y without BLAS, whose idle threads would spin on the cores that kernels need."""
    return float(np.einsum("i,i", x, y))


def _rank_one(left: np.ndarray, right: np.ndarray, x: np.ndarray) -> np.ndarray:
    """left·rightᵀx, likewise."""
    return np.multiply.outer(left, np.einsum("i,i...", right, x))


def _remembered(product: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Keep a product's last result, since a step and the certificate often want the same one."""

    @functools.wraps(product)
    def recalled(self: "BlockStore", x: np.ndarray) -> np.ndarray:
        last = self.last_products.get(product)
        if last is None or not np.array_equal(last[0], x):
            last = self.last_products[product] = x.copy(), product(self, frozen(x))
        return last[1].copy()

    return recalled


class BlockStore(Resident):
    """The chosen rows of A = factor·[stored] + left·rightᵀ, padded with zeros to `shape`."""

    def __init__(
        self,
        matrix: Matrix,
        chosen: np.ndarray,
        members: dict[int, np.ndarray],
        shape: tuple[int, int],
        cores: int,
    ) -> None:
        super().__init__()
        stored = matrix.rows
        spans = pad(stored.spans, matrix.shape[0])
        spans = spans if len(chosen) == len(spans) else spans[chosen]
        self.rows = stored._replace(spans=pad(spans, shape[0]))
        self.left, self.right = pad(matrix.left[chosen], shape[0]), pad(matrix.right, shape[1])
        self.factor, self.shape, self.cores = matrix.factor, shape, cores
        self.width = matrix.shape[1]  #: without padding
        self.stored_width = matrix.stored.shape[1]
        #: If all rows are here, two more views of them may make a product quicker: a dense array
        #: for BLAS, or sparse columns, if those are at hand and longer than the rows.
        self._dense, self._columns = None, None
        if len(chosen) == matrix.shape[0]:
            if not sp.issparse(matrix.stored):
                self._dense = stored.values.reshape(matrix.stored.shape)
            elif by_columns(matrix.stored) and self.stored_width < len(chosen):
                self._columns = matrix.T.rows
        #: For each worker, the positions of its rows.
        self.members = members
        #: The work of a visit to each row: its non-zeros, and one more.
        self.lengths = (spans[:, 1] - spans[:, 0]).astype(np.int64) + 1
        self.work = max(1, int(self.lengths.sum()))
        self._plain = not (self.left.any() and self.right.any())
        count = threads.worthwhile(self.work, cores)
        cuts = np.searchsorted(np.cumsum(self.lengths), np.arange(1, count) * self.work / count)
        self._shares = np.split(np.arange(len(chosen)), cuts)
        self.last_products: dict[Any, tuple[np.ndarray, np.ndarray]] = {}
        self._weights: np.ndarray | None = None
        self._geometry: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def whole(cls, matrix: Matrix, cores: int) -> Self:
        """All of a matrix, without padding."""
        return cls(matrix, np.arange(matrix.shape[0]), {}, matrix.shape, cores)

    def in_shares(self, job: Callable[[np.ndarray], Result]) -> list[Result]:
        """`job(rows)` on one share of the rows for each core."""
        return threads.each(lambda k: job(self._shares[k]), len(self._shares))

    def per_worker(
        self, job: Callable[[int, np.ndarray], Result], passes: float = 1
    ) -> list[Result]:
        """`job(worker, its rows)` for each worker, spread over the cores, in order of workers."""
        jobs = list(self.members.items())
        count = max(1, min(len(jobs), threads.worthwhile(passes * self.work, self.cores)))
        results: list[Any] = [None] * len(jobs)
        waiting = iter(range(len(jobs)))

        def serve(_: int) -> None:
            for index in waiting:
                if self.failure is not None:
                    raise InterruptedError
                results[index] = job(*jobs[index])

        threads.each(serve, count)
        return results

    def _over_columns(self, kernel: Any, *args: Any, columns: Any = ()) -> np.ndarray:
        def job(chosen: np.ndarray) -> np.ndarray:
            out = np.zeros((self.shape[1], *columns))
            kernel(self.rows, chosen, *args, out)
            return out

        return functools.reduce(np.add, self.in_shares(job))

    def matvec(self, x: np.ndarray) -> np.ndarray:
        """A x, for a vector or a matrix."""
        out = self._stored_matvec(x[: self.stored_width])
        return out if self._plain else out + _rank_one(self.left, self.right, x)

    @_remembered
    def _stored_matvec(self, x: np.ndarray) -> np.ndarray:
        out = np.zeros((self.shape[0], *x.shape[1:]))
        if x.any():
            self._multiply(x, out)
        out *= self.factor
        return out

    def _multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Put the stored rows times x into `out`, which holds zeros."""
        if x.ndim > 1 and self._dense is not None:
            np.matmul(self._dense, x, out=out[: len(self._dense)])
        elif x.ndim == 1 and (columns := self._columns) is not None:
            shares = np.array_split(np.arange(self.stored_width), len(self._shares))
            sums = [out, *(np.zeros_like(out) for _ in shares[1:])]
            threads.each(lambda k: kernels.combine(columns, shares[k], x, sums[k]), len(sums))
            for other in sums[1:]:
                out += other
        else:
            multiply = kernels.multiply if x.ndim == 1 else kernels.multiply_many
            self.in_shares(lambda chosen: multiply(self.rows, chosen, x, out))

    @_remembered
    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        """Aᵀy, for a vector or a matrix."""
        combine = kernels.combine if y.ndim == 1 else kernels.combine_many
        out = self._over_columns(combine, y, columns=y.shape[1:])
        out *= self.factor
        return out if self._plain else out + _rank_one(self.right, self.left, y)

    def normal_product(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Aᵀ diag(weights) A x, from the rows whose weight is not 0."""
        image, x = self.left * inner(self.right, x), frozen(self.factor * x)
        if self.width <= _CACHED:
            out = self._over_columns(kernels.there_and_back, x, image, weights)
        else:
            stored = np.zeros_like(image)
            self.in_shares(
                lambda rows: kernels.multiply(self.rows, rows[weights[rows] != 0], x, stored)
            )
            image = weights * (image + stored)
            out = self._over_columns(kernels.combine, frozen(image))
        out *= self.factor
        return out if self._plain else out + inner(self.left, image) * self.right

    def block_rmatvec(self, members: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A_kᵀy_k, for the block with these rows."""
        out = np.zeros(self.shape[1])
        kernels.combine(self.rows, members, frozen(y), out)
        out *= self.factor
        return out if self._plain else out + inner(self.left[members], y[members]) * self.right

    def block_matvec(self, members: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """out_k = A_k x, for the block with these rows."""
        kernels.multiply(self.rows, members, frozen(self.factor * x), out)
        if not self._plain:
            out[members] += inner(self.right, x) * self.left[members]

    def gram(self, y: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """A_k D A_kᵀ y_k for every block k, with D = diag(weights)."""
        if y.ndim > 1:
            return np.stack([self.gram(frozen(column), weights) for column in y.T], axis=1)
        out = np.zeros(self.shape[0])

        def job(_: int, members: np.ndarray) -> None:
            image = self.block_rmatvec(members, y)
            self.block_matvec(members, image if weights is None else weights * image, out)

        self.per_worker(job)
        return out

    def column_squares(self) -> np.ndarray:
        """Σ_i A_ij² for each column j."""
        squares = self.factor**2 * self._over_columns(kernels.column_squares)
        if self._plain:
            return squares
        cross = self.factor * self._over_columns(kernels.combine, frozen(self.left))
        return _expanded(squares, self.right * cross, self.right**2 * inner(self.left, self.left))

    def row_squares(self) -> np.ndarray:
        """Σ_j A_ij² for each row i."""
        return self._measure(NO_WEIGHTS, NO_WEIGHTS, None)[:, NORM].copy()

    def column_counts(self) -> np.ndarray:
        """The number of non-zeros that each column stores."""
        return self._over_columns(kernels.column_counts)

    def weighted_gram(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """Aᵀ diag(weights) A, dense and without padding, and the passes that it took."""
        chosen = np.flatnonzero(weights[: len(self.lengths)] * (self.lengths > 1))
        stored, entries = self.stored_width, self.lengths[chosen].sum()
        # Each thread fills a matrix of its own, so that must be the smaller part of its work.
        surplus = float(entries) ** 2 / max(len(chosen), 1) / 8 - 10 * self.width**2
        most = min(self.cores, _GRAMS // max(self.width, 1) ** 2)
        count = threads.worthwhile(surplus, most)
        shares = [
            chosen[len(chosen) * k // count : len(chosen) * (k + 1) // count] for k in range(count)
        ]

        def job(k: int) -> np.ndarray:
            own = np.zeros((self.width,) * 2)
            if self.rows.indices.size or stored < 32 or not len(chosen):
                dense.add_outer(self.rows, shares[k], weights, own)
                return own
            # Wide dense rows are worth a copy, a few at a time, to reach BLAS.
            for some in np.array_split(shares[k], 1 + len(shares[k]) * stored // 2**20):
                rows = self.rows.values.reshape(-1, stored)[self.rows.spans[some, 0] // stored]
                rows *= np.sqrt(weights[some, None])
                own[:stored, :stored] += rows.T @ rows
            return own

        gram = functools.reduce(np.add, threads.each(job, len(shares)))
        gram *= self.factor**2
        if not self._plain:
            weighted, right = frozen(weights * self.left), self.right[: self.width]
            cross = self.factor * self._over_columns(kernels.combine, weighted)[: self.width]
            half = np.outer(cross + inner(weighted, self.left) / 2 * right, right)
            floor = 1e-14 * gram.diagonal()
            gram += half + half.T
            np.fill_diagonal(gram, np.maximum(gram.diagonal(), floor))
        return gram, entries / self.work

    def quadratic(
        self, m: Any = 1.0, weights: np.ndarray | None = None, chosen: np.ndarray | None = None
    ) -> Quadratic:
        """m/2·‖Aᵀ·‖²_D as kernels read it, for the chosen rows at least.

        A D that comes a second time has all rows measured, which then serve until it changes.
        """
        weights = NO_WEIGHTS if weights is None else weights[: self.width]
        stored = weights[: self.stored_width]
        uniform = stored.size and stored[0] > 0 and np.all(stored == stored[0])
        if uniform:  # then the kernels need not look each weight up
            m, weights = m * stored[0], weights / stored[0]
        again = self._weights is not None and np.array_equal(self._weights, weights)
        if again and self._geometry is not None:
            return Quadratic(self.rows, self.factor, float(m), *self._geometry)
        self._weights, chosen = weights.copy(), None if again else chosen
        weights = frozen(pad(self._weights, self.shape[1])) if weights.size else NO_WEIGHTS
        read = NO_WEIGHTS if uniform else weights
        geometry = read, self._measure(weights, read, chosen)
        self._geometry = geometry if chosen is None else None
        return Quadratic(self.rows, self.factor, float(m), *geometry)

    def _measure(self, weights: np.ndarray, read: np.ndarray, chosen: Any) -> np.ndarray:
        """`Quadratic.geometry`, of the chosen rows or of all."""
        which = slice(None) if chosen is None else chosen

        def each_row(kernel: Any, x: np.ndarray) -> np.ndarray:
            out = np.zeros(self.shape[0])
            if chosen is None:
                self.in_shares(lambda share: kernel(self.rows, share, x, out))
            else:
                kernel(self.rows, chosen, x, out)
            return self.factor * out[which]

        geometry, left = np.zeros((self.shape[0], 4)), self.left[which]
        geometry[which, NORM] = squares = self.factor * each_row(kernels.row_squares, read)
        if not self._plain:
            weighted = frozen(weights * self.right if weights.size else self.right)
            cross, own = each_row(kernels.multiply, weighted), inner(self.right, weighted) * left
            geometry[which, NORM] = _expanded(squares, left * cross, left * own)
            geometry[which, LEFT], geometry[which, CROSS] = left, cross
            geometry[which, ALONG] = cross + own
        return geometry

    def running_vector(self, w: np.ndarray) -> np.ndarray:
        """w in the layout that `unipd.kernels.sweeps.descent` updates."""
        return np.append(w, (0.0, 0.0 if self._plain else inner(self.right, w)))

    def stored_rows(self, chosen: np.ndarray) -> sp.csr_array:
        """A copy of some rows of factor·[stored]."""
        starts, stops = self.rows.spans[chosen].astype(np.int64).T
        bounds = np.append(0, np.cumsum(stops - starts))
        columns = np.arange(bounds[-1]) - np.repeat(bounds[:-1], stops - starts)
        entries = columns + np.repeat(starts, stops - starts)
        columns = self.rows.indices[entries] if self.rows.indices.size else columns
        values = self.factor * self.rows.values[entries]
        return sp.csr_array((values, columns, bounds), shape=(len(chosen), self.shape[1]))

    def dense_rows(self, chosen: np.ndarray) -> np.ndarray:
        """Some rows of A, as a dense array."""
        return self.stored_rows(chosen).toarray() + np.outer(self.left[chosen], self.right)


def _expanded(first: np.ndarray, cross: np.ndarray, second: np.ndarray) -> np.ndarray:
    """‖x + y‖² from ‖x‖², x·y and ‖y‖², never below the rounding error of the sum."""
    return np.maximum(first + 2 * cross + second, 1e-14 * (first + second))
