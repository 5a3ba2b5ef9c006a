"""One device's blocks, where kernels read them, with products that use the device's cores."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from unipd.data import dense, gram
from unipd.data.matrix import Matrix, by_columns, frozen
from unipd.data.partition import pad
from unipd.kernels.matrix import rows as kernels
from unipd.kernels.matrix.rows import Rows
from unipd.kernels.sweeps.descent import ALONG, CROSS, LEFT, NORM, Quadratic
from unipd.runtime import threads
from unipd.runtime.bridge import Resident

Result = TypeVar("Result")
NO_WEIGHTS = frozen(np.empty(0))
#: Two vectors up to this length share the cache, so one pass may read one and write the other.
_CACHED = 2**15
#: BLAS leaves vectors up to this length to one thread.
_SHORT = 2**13
#: Skipping the zeros of a vector beats BLAS if at most this share of it is not zero. Within a
#: dense row, or against several columns at once, it takes this smaller share.
_FEW, _VERY_FEW = 1 / 2, 1 / 16


def inner(x: np.ndarray, y: np.ndarray) -> float:
    """x·y, without waking BLAS's threads, which would spin on the cores that kernels need."""
    return float(np.vdot(x, y) if len(x) <= _SHORT else np.einsum("i,i", x, y))


def _plus_rank_one(
    base: np.ndarray, left: np.ndarray, right: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """base + left·rightᵀx, likewise, in one new array."""
    out = left * inner(right, x) if x.ndim == 1 else np.outer(left, np.einsum("i,ij", right, x))
    out += base
    return out


def _used(x: np.ndarray) -> float:
    """The share of x that is not zero."""
    return np.count_nonzero(x != 0) / max(x.size, 1)


def _same(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether two arrays are equal. A few rows tell most long ones apart."""
    step = 1 + x.size // 256
    alike = x.shape == y.shape and x[::step].tobytes() == y[::step].tobytes()
    return alike and (step == 1 or np.array_equal(x, y))


def _remembered(product: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Keep a product's last result, since a step and the certificate often want the same one.

    The result is lent: it must be neither changed nor handed on.
    """

    @functools.wraps(product)
    def recalled(self: "BlockStore", x: np.ndarray) -> np.ndarray:
        last = self.last_products.get(product)
        if last is None or not _same(last[0], x):
            x = np.array(x, np.float64, order="C")
            x.flags.writeable = False
            last = self.last_products[product] = x, product(self, x)
        return last[1]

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
        stored, height = matrix.rows, len(chosen)
        spans, left = pad(stored.spans, matrix.shape[0]), matrix.left
        if height < len(spans):
            spans, left = spans[chosen], left[chosen]
        self.rows = Rows(stored.values, stored.indices, pad(spans, shape[0]))
        self.left, self.right = pad(left, shape[0]), pad(matrix.right, shape[1])
        self.factor, self.shape, self.cores = matrix.factor, shape, cores
        self.width = matrix.shape[1]  #: without padding
        self.stored_width = matrix.stored.shape[1]
        #: If all rows are here, two more views of them may make a product quicker: a dense array
        #: for BLAS, and the columns, if those are at hand.
        self._dense, self._columns = None, None
        if height == matrix.shape[0]:
            if not sp.issparse(matrix.stored):
                self._dense = stored.values.reshape(matrix.stored.shape)
            if by_columns(matrix.stored):
                self._columns = matrix.columns
        #: For each worker, the positions of its rows.
        self.members = members
        #: The work of a visit to each row: its non-zeros, and one more.
        self.lengths = (spans[:, 1] - spans[:, 0]).view(np.int64)
        self.lengths += 1
        self.work = max(1, int(self.lengths.sum()))
        self._plain = not (_used(self.right) and _used(self.left))
        count = threads.worthwhile(self.work, cores)
        cuts: Any = [k * height // count for k in range(1, count)]
        if cuts and stored.indices.size:  # sparse rows differ in length
            cuts = np.searchsorted(np.cumsum(self.lengths), np.arange(1, count) * self.work / count)
        self._shares = [np.arange(*ends) for ends in itertools.pairwise([0, *cuts, height])]
        self._last_gram: tuple[np.ndarray, np.ndarray, float] | None = None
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

        def serve(index: int) -> Result:
            if self.failure is not None:
                raise InterruptedError
            return job(*jobs[index])

        count = threads.worthwhile(passes * self.work, self.cores)
        return threads.shared_out(serve, len(jobs), count)

    def _over_columns(self, kernel: Any, *args: Any, shape: Any = None) -> np.ndarray:
        def job(chosen: np.ndarray) -> np.ndarray:
            out = np.zeros(shape or self.shape[1])
            kernel(self.rows, chosen, *args, out)
            return out

        return functools.reduce(np.add, self.in_shares(job))

    def _scaled(self, out: np.ndarray) -> np.ndarray:
        if self.factor != 1:
            out *= self.factor
        return out

    def matvec(self, x: np.ndarray) -> np.ndarray:
        """A x, for a vector or a matrix."""
        out = self._stored_matvec(x[: self.stored_width])
        return out.copy() if self._plain else _plus_rank_one(out, self.left, self.right, x)

    @_remembered
    def _stored_matvec(self, x: np.ndarray) -> np.ndarray:
        out = np.zeros((self.shape[0], *x.shape[1:]))
        if share := _used(x):
            self._multiply(x, share, out)
        return self._scaled(out)

    def _multiply(self, x: np.ndarray, share: float, out: np.ndarray) -> None:
        """Put the stored rows times x, of which this share is not zero, into the zeros of `out`."""
        columns, vector = self._columns, x.ndim == 1
        long_and_sparse = self._dense is None and self.stored_width < len(self.lengths)
        if vector and columns is not None and (share <= _FEW or long_and_sparse):
            used, count = np.flatnonzero(x != 0), threads.worthwhile(share * self.work, self.cores)
            shares = [
                used[len(used) * k // count : len(used) * (k + 1) // count] for k in range(count)
            ]
            sums = [out, *(np.zeros_like(out) for _ in shares[1:])]
            threads.each(lambda k: kernels.combine(columns, shares[k], x, sums[k]), count)
            for other in sums[1:]:
                out += other
        elif self._dense is None:
            multiply = kernels.multiply if vector else kernels.multiply_many
            self.in_shares(lambda chosen: multiply(self.rows, chosen, x, out))
        elif vector and share <= _VERY_FEW:
            used = np.flatnonzero(x != 0)
            self.in_shares(lambda chosen: kernels.multiply_some(self.rows, chosen, used, x, out))
        else:
            dense.multiply(self._dense, x, out, self.cores)

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        """Aᵀy, for a vector or a matrix."""
        out = self._stored_rmatvec(y)
        return out.copy() if self._plain else _plus_rank_one(out, self.right, self.left, y)

    @_remembered
    def _stored_rmatvec(self, y: np.ndarray) -> np.ndarray:
        vector, shape = y.ndim == 1, (self.shape[1], *y.shape[1:])
        if self._dense is not None and _used(y[: len(self._dense)]) > (
            _FEW if vector else _VERY_FEW
        ):
            out = np.zeros(shape)
            out[: self.stored_width] = dense.combine(self._dense, y, self.cores)
        else:
            combine = kernels.combine if vector else kernels.combine_many
            out = self._over_columns(combine, y, shape=shape)
        return self._scaled(out)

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
        out = self._scaled(out)
        return out if self._plain else out + inner(self.left, image) * self.right

    def block_rmatvec(self, members: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A_kᵀy_k, for the block with these rows."""
        out = np.zeros(self.shape[1])
        kernels.combine(self.rows, members, frozen(y), out)
        out = self._scaled(out)
        return out if self._plain else out + inner(self.left[members], y[members]) * self.right

    def sums_by(self, labels: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
        """For each label below `count`, Σ y_i·A_i over its rows. Further rows have none."""
        out = np.zeros((count, self.shape[1]))
        kernels.combine_by(self.rows, labels, self.factor * y, out)
        if not self._plain:
            out += np.outer(
                np.bincount(labels + 1, y * self.left[: len(y)], count + 1)[1:], self.right
            )
        return out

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
        left = frozen(np.zeros(self.shape[0]) if self._plain else self.left)
        squares, cross = self._over_columns(kernels.column_squares, left, shape=(2, self.shape[1]))
        squares, cross = self.factor**2 * squares, self.factor * cross
        if self._plain:
            return squares
        return _expanded(squares, self.right * cross, self.right**2 * inner(self.left, self.left))

    def row_squares(self) -> np.ndarray:
        """Σ_j A_ij² for each row i."""
        return self._measure(NO_WEIGHTS, NO_WEIGHTS, None)[:, NORM].copy()

    def column_counts(self) -> np.ndarray:
        """The number of non-zeros that each column stores."""
        return self._over_columns(kernels.column_counts)

    def weighted_gram(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """Aᵀ diag(weights) A, dense and without padding, and the passes that it counts for.

        The last is remembered for any multiple of its weights. It counts again, as a remembered
        product does, so that a resumed run has the history of an unbroken one.
        """
        weights = weights[: len(self.lengths)]
        # Equal weights become ones: they need no scaled copy, and any multiple is remembered.
        scale = float(weights.max(initial=0.0)) or 1.0
        weights = frozen(weights / scale)
        if (last := self._last_gram) is not None and _same(last[0], weights):
            return scale * last[1], last[2]
        chosen = ((weights != 0) & (self.lengths > 1)).nonzero()[0]
        whole = len(chosen) == len(weights)
        entries = int((self.lengths if whole else self.lengths[chosen]).sum())
        stored, width, left = self.stored_width, self.width, self.left[: len(weights)]
        pulls = frozen(weights * left)
        block, cross = gram.sums(self.rows, stored, chosen, entries, weights, pulls, self.cores)
        total, passes = np.zeros((width, width)), entries / self.work
        np.multiply(block, self.factor**2, out=total[:stored, :stored])
        if not self._plain:
            right, diagonal = self.right[:width], total.reshape(-1)[:: width + 1]
            side, floor = inner(pulls, left) / 2 * right, 1e-14 * diagonal
            side[:stored] += self.factor * cross
            half = np.multiply.outer(side, right)
            total += half + half.T
            np.maximum(diagonal, floor, out=diagonal)
        # A matrix that outweighs the data is neither worth its memory nor slow to make again.
        self._last_gram = (weights, total, passes) if total.size <= self.work else None
        return scale * total, passes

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
