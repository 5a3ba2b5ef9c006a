"""A model's exact minimiser, from its dense Hessian."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from unipd.data.store import BlockStore
from unipd.kernels.newton import dense
from unipd.kernels.sweeps.coordinate import LOWER, UPPER, A, B
from unipd.newton.model import Model
from unipd.newton.responses import Curvature
from unipd.newton.sides import Side
from unipd.runtime import ledger

#: BLAS and LAPACK make this many multiply-adds while a loop visits one sparse entry.
BLAS = 8
#: An iterative solver would hardly end within this many passes, or this many visits.
_QUICK_PASSES, _QUICK_VISITS = 20, 3e6
#: The diagonal is raised by this share, since the Hessian may be singular.
_JITTER = 1e-13


class Size(NamedTuple):
    """Of a Hessian, and of the data that it is made of. Costs are in visits to a sparse entry."""

    height: int  #: the terms
    width: int  #: the coordinates
    entries: int
    columns: int
    dense: bool
    tied: bool  #: whether the terms tie the columns together
    rests: bool  #: whether coordinates can rest, so that LAPACK alone does not find the minimiser

    def cost(self, widest: float) -> float:
        """Of forming and factoring it; inf if that takes more than one matrix of this side."""
        height, width, entries, columns, dense, tied, rests = self
        if width * (columns if tied else math.sqrt(columns)) > widest:
            return math.inf
        gram = entries**2 / max(height, 1) / (BLAS if dense else 1)
        factor = width**3 / 3 / (1 if rests else BLAS)
        if tied:
            return gram * columns * (columns + 1) / 2 + factor * columns**3
        return columns * (gram + factor)

    @property
    def quick(self) -> float:
        """The cost up to which no iterative solver is worth a try."""
        return max(_QUICK_VISITS, _QUICK_PASSES * self.entries * self.columns)


def size_of(model: Model) -> Size:
    kind = model.coupling.dense, model.curvature.ties is not None, model.coordinates.traits.rests
    return Size(*model.shape, model.entries, model.x.shape[1], *kind)


def cost_of(model: Model) -> float:
    """It is inf if the model's Hessian cannot be had, or would not solve it."""
    if model.coordinates.traits.entropy or (model.coordinates.held and not model.travels):
        return math.inf
    return size_of(model).cost(model.coupling.widest)


def triangles(store: BlockStore, curvature: Curvature, whole: BlockStore) -> np.ndarray:
    """One triangle of each block of the Hessian of a store's rows, which are terms.

    Its passes are counted against the `whole` store.
    """
    diagonal, ties, known = curvature.diagonal, curvature.ties, (np.empty(0), np.empty(0))
    blocks: list[np.ndarray] = []
    for k, other in _pairs(curvature):
        weights = diagonal[:, k] if ties is None or k == other else ties[:, k] * ties[:, other]
        # The tasks of a quadratic loss share one block.
        if not (blocks and np.array_equal(known[0], weights)):
            gram, passes = store.weighted_gram(np.ascontiguousarray(weights))
            ledger.charge(passes=passes * store.work / whole.work)
            known = weights, dense.triangle(gram)
        blocks.append(known[1] if k == other else -known[1])
    return np.array(blocks)


def _pairs(curvature: Curvature) -> list[tuple[int, int]]:
    columns = range(curvature.rates.shape[1])
    if curvature.ties is None:
        return [(k, k) for k in columns]
    return list(itertools.combinations_with_replacement(columns, 2))


def summed_triangles(model: Model, curvature: Curvature) -> np.ndarray:
    """Those of the chosen coordinates, which all processes have, under this curvature."""
    coupling, selection = model.coupling, model.selection
    store = coupling.store
    if selection.columns is not None:
        matrix = coupling.excerpt(selection, local=True)[0]
        store, curvature = BlockStore.whole(matrix, store.cores), curvature.of(selection.rows)
    return coupling.processes.total(triangles(store, curvature, coupling.store))


def solve(model: Model, blocks: np.ndarray | None = None) -> np.ndarray:
    """The minimiser, given the summed triangles if they are known."""
    coupling, x, table, curvature = model.coupling, model.x, model.table, model.curvature
    if model.coordinates.held:
        matrix, x, table, curvature = model.gathered()
        blocks = triangles(BlockStore.whole(matrix.T, coupling.cores), curvature, coupling.store)
    elif blocks is None:
        blocks = summed_triangles(model, curvature)
    width, columns = x.shape
    if curvature.ties is None:
        ys = [
            _minimiser(model.coordinates, table[:, k], dense.square(blocks[k]), x[:, k])
            for k in range(columns)
        ]
        y = np.stack(ys, axis=1)
    else:
        hessian = np.empty((width, columns, width, columns))
        for (k, other), block in zip(_pairs(curvature), blocks, strict=True):
            hessian[:, k, :, other] = hessian[:, other, :, k] = dense.square(block)
        flat = table.reshape(-1, table.shape[-1]), hessian.reshape(x.size, x.size), x.ravel()
        y = _minimiser(model.coordinates, *flat).reshape(x.shape)
    return model.own(y) if model.coordinates.held else y


def _minimiser(side: Side, table: np.ndarray, hessian: np.ndarray, x: np.ndarray) -> np.ndarray:
    hessian[np.diag_indices(len(x))] *= 1 + _JITTER
    loose = not side.traits.rests and np.all(table[:, LOWER] < table[:, UPPER])
    if loose and (factor := factored(hessian, table[:, A])) is not None:
        force = -table[:, B] - table[:, A] * x
        return x + scipy.linalg.cho_solve(factor, force, check_finite=False)
    return dense.quadratic_program(np.ascontiguousarray(table), hessian, np.ascontiguousarray(x))


def factored(matrix: np.ndarray, diagonal: np.ndarray) -> tuple[np.ndarray, bool] | None:
    """Cholesky's factor of the sum, unless rounding has left it indefinite."""
    total = matrix.copy().T
    total[np.diag_indices(len(total))] += diagonal
    try:
        return scipy.linalg.cho_factor(total, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None
