"""A model's Hessian, in the form that is quickest to multiply by."""

from typing import Any

import numpy as np
import scipy.linalg

from unipd.data.store import BlockStore
from unipd.kernels.newton import dense
from unipd.kernels.sweeps.descent import NORM
from unipd.newton import direct
from unipd.newton.coupling import MAX_SIDE
from unipd.newton.descent import visits
from unipd.newton.model import Model
from unipd.operators.twins.responses import Curvature
from unipd.operators.twins.structures import Freed
from unipd.runtime import ledger

#: A product takes as long as so many visits, whatever its size.
_CALL = 3e4
#: Sparse data is made dense up to this many entries, or this many times its own.
_SMALL, _FILL = 5e4, 4
#: A dense Hessian may cost as much as so many products with the data.
_PRODUCTS = 100
#: The most entries of a root with several columns, or of a Hessian that repeats one block.
_ROOT = 4e6


class Hessian:
    """Products with the data where it lies. Each takes a collective."""

    block: np.ndarray | None = None  #: the Hessian of each column, if they have one that is at hand

    def __init__(self, model: Model) -> None:
        self.model, side = model, model.coordinates
        self.dot, self.diagonal = side.dot, model.typical[:, 0]
        sides, columns = side.size + model.terms.size, model.x.shape[1]
        #: Of one product.
        self.work = _CALL + visits(model.coupling.nonzeros, sides, columns)

    def times(self, y: np.ndarray) -> np.ndarray:
        return self.model.bend(y)

    def cost(self, jacobian: Freed) -> float:
        """Of `solve`."""
        return np.inf

    def solve(self, jacobian: Freed, steps: np.ndarray, r: np.ndarray, bent: np.ndarray) -> Any:
        """δ with (I + diag(steps)·J·H)δ = −r, where `bent` is Hr."""
        raise NotImplementedError


class _Gathered(Hessian):
    """Products with a copy of the selection, which every process has."""

    def __init__(self, model: Model, store: BlockStore, curvature: Curvature) -> None:
        self.store, self.curvature, self.dot = store, curvature, _dot
        self.work = _CALL + visits(store.work, sum(store.shape), model.x.shape[1])
        self.passes = 2 * model.passes(store.work)
        measured = store.quadratic(1.0, curvature.diagonal.mean(axis=1))
        self.diagonal = measured.m * measured.geometry[:, NORM]

    def times(self, y: np.ndarray) -> np.ndarray:
        ledger.charge(passes=self.passes)
        if y.shape[1] > 1:
            return self.store.matvec(self.curvature.times(self.store.rmatvec(y)))
        image = self.curvature.rates[:, 0] * self.store.rmatvec(y[:, 0])
        return self.store.matvec(image)[:, None]

    def cost(self, jacobian: Freed) -> float:
        columns, entries = self.curvature.rates.shape[1], self.store.work
        if jacobian.rank is None or (height := self.store.shape[1] * columns) > MAX_SIDE:
            return np.inf
        if (ties := jacobian.jacobian.count) * height > max(_ROOT, height**2):
            return np.inf
        dense_part = height**2 * (height / 6 + ties / 2) / direct.BLAS
        return dense_part + 2 * height**2 + columns * entries**2 / self.store.shape[0]

    def solve(self, jacobian: Freed, steps: np.ndarray, r: np.ndarray, bent: np.ndarray) -> Any:
        """By Woodbury's identity, with a system of the size of the terms, column after column."""
        store, own, size = self.store, jacobian.jacobian, jacobian.size
        (height, columns), roots = self.curvature.rates.shape, self.curvature.roots
        weights = np.tile(steps, (columns, 1))
        weights[:, :size] *= own.rates.T
        system = scipy.linalg.block_diag(*(store.weighted_gram(row)[0] for row in weights))
        if own.count:
            each = zip(own.labels.T.copy(), np.sqrt(steps[:size]) * own.ties.T, strict=True)
            ties = np.hstack([store.sums_by(labels, y.copy(), own.count) for labels, y in each])
            system += own.sign * (ties.T @ ties)
        if self.curvature.ties is None:
            diagonal = np.sqrt(self.curvature.rates.T.ravel())
            system *= np.outer(diagonal, diagonal)
        for _ in range(0 if self.curvature.ties is None else 2):  # a root goes on each side
            by_terms = system.reshape(columns, height, -1).swapaxes(0, 1)
            system = (roots.swapaxes(1, 2) @ by_terms).swapaxes(0, 1).reshape(system.shape).T
        force = np.einsum("ikl,ik->li", roots, store.rmatvec(r)).ravel()
        image = np.einsum("ikl,li->ik", roots, _damped(system, force).reshape(columns, height))
        return steps[:, None] * jacobian.times(store.matvec(image)) - r


class _Rooted(Hessian):
    """The same for a dense copy, whose system is of the terms or of the rank, whichever is less."""

    def __init__(self, model: Model, array: np.ndarray, curvature: Curvature) -> None:
        self.array, self.curvature, self.dot, self._root = array, curvature, _dot, None
        self.columns, self.passes = model.x.shape[1], 2 * model.passes(model.entries)
        self.diagonal = np.square(array) @ curvature.diagonal.mean(axis=1)
        self.work = _CALL + 2 * array.size * (1 + self.columns / 2) / 4

    def times(self, y: np.ndarray) -> np.ndarray:
        ledger.charge(passes=self.passes)
        return self.array @ self.curvature.times(self.array.T @ y)

    def cost(self, jacobian: Freed) -> float:
        if (rank := jacobian.rank) is None or (
            self.columns > 1 and self.array.size * self.columns**2 > _ROOT
        ):
            return np.inf
        least, most = sorted((rank, self.array.shape[1] * self.columns))
        return least**2 * (most / 2 + least / 6) / direct.BLAS + self.array.size * self.columns**2

    def solve(self, jacobian: Freed, steps: np.ndarray, r: np.ndarray, bent: np.ndarray) -> Any:
        if self._root is None:  # M, with H = M·Mᵀ
            root = self.array[:, None, :, None] * self.curvature.roots.swapaxes(0, 1)
            self._root = root.reshape(r.size, -1)
        reduced, image = jacobian.rooted(steps, self._root), r.ravel() @ self._root
        if len(reduced) < len(image):
            return jacobian.unrooted(steps, _damped(reduced @ reduced.T, reduced @ image)) - r
        return jacobian.unrooted(steps, reduced @ _damped(reduced.T @ reduced, image)) - r


class _Gram(Hessian):
    """The Hessian itself: of all entries, or one block that serves each column."""

    def __init__(self, model: Model, blocks: np.ndarray) -> None:
        self.dot, self.size = _dot, model.x.size
        shared = len(blocks) == 1
        self.matrix = dense.square(blocks[0]) if shared else direct.whole(blocks, model.curvature)
        self.block = self.matrix if shared else None
        self.diagonal = self.matrix.diagonal().reshape(len(model.x), -1).mean(axis=1)
        self.work = _CALL + len(self.matrix) * self.size / 4

    def times(self, y: np.ndarray) -> np.ndarray:
        return (self.matrix @ y.reshape(len(self.matrix), -1)).reshape(y.shape)

    def cost(self, jacobian: Freed) -> float:
        if (rank := jacobian.rank) is None or self.size**2 > max(_ROOT, self.matrix.size):
            return np.inf
        return rank**3 / 6 / direct.BLAS + 2 * rank * self.size

    def solve(self, jacobian: Freed, steps: np.ndarray, r: np.ndarray, bent: np.ndarray) -> Any:
        columns = self.size // len(self.matrix)
        whole = self.matrix if columns == 1 else np.kron(self.matrix, np.eye(columns))
        half = np.ascontiguousarray(jacobian.rooted(steps, whole).T)
        force = jacobian.rooted(steps, bent.reshape(-1, 1))[:, 0]
        return jacobian.unrooted(steps, _damped(jacobian.rooted(steps, half), force)) - r


def _dot(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.vdot(x, y))


def _damped(matrix: np.ndarray, force: np.ndarray) -> np.ndarray:
    """(I + matrix)⁻¹·force, or 0 if rounding has left that indefinite."""
    factor = direct.factored(matrix, 1.0)
    return 0 * force if factor is None else direct.solved(factor, force)


def hessian_of(model: Model, blocks: np.ndarray | None) -> Hessian:
    """`blocks` are its summed triangles, if they are known."""
    coupling, held, (height, width) = model.coupling, model.coordinates.held, model.shape
    if blocks is not None:
        return _Gram(model, blocks)
    if held and (coupling.processes.count > 1 or not model.travels):
        return Hessian(model)
    size, columns = direct.size_of(model)._replace(rests=False), model.x.shape[1]
    bearable = _PRODUCTS * (_CALL + visits(model.entries, height + width, columns))
    narrow = width < height * (2 if size.shared and columns > 1 else 1)
    whole = width * columns <= coupling.widest or size.shared
    if whole and size.cost(coupling.widest) <= bearable and (narrow or not model.travels):
        return _Gram(model, direct.blocks_of(model)[0])
    if not model.travels:
        return Hessian(model)
    matrix, _, _, curvature = model.gathered()
    if height * width <= max(_SMALL, _FILL * model.entries):
        return _Rooted(model, matrix.toarray(), curvature)
    return _Gathered(model, BlockStore.whole(matrix, coupling.cores), curvature)
