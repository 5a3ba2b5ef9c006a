"""A model's exact minimiser, from its dense Hessian."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from unipd.data.store import BlockStore
from unipd.kernels.newton import dense
from unipd.kernels.sweeps.coordinate import LOWER, UPPER, A, B
from unipd.newton.model import Model
from unipd.newton.sides import Side
from unipd.operators.twins.responses import Curvature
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
    shared: bool = False  #: whether one block serves all columns

    def cost(self, widest: float) -> float:
        """Of forming and factoring it; inf if that takes more than one matrix of this side."""
        height, width, entries, columns, dense, tied, rests, shared = self
        if width * (columns if tied else 1 if shared else math.sqrt(columns)) > widest:
            return math.inf
        gram = entries**2 / max(height, 1) / (BLAS if dense else 1)
        factor = width**3 / 3 / (1 if rests else BLAS)
        if tied:
            return gram * columns * (columns + 1) / 2 + factor * columns**3
        if shared:
            return gram + factor * (columns if rests else 1)
        return columns * (gram + factor)

    @property
    def quick(self) -> float:
        """The cost up to which no iterative solver is worth a try."""
        return max(_QUICK_VISITS, _QUICK_PASSES * self.entries * self.columns)


def size_of(model: Model) -> Size:
    kind = model.coupling.dense, model.curvature.ties is not None, model.coordinates.traits.rests
    return Size(*model.shape, model.entries, model.x.shape[1], *kind, model.terms.traits.shared)


def cost_of(model: Model) -> float:
    """It is inf if the model's Hessian cannot be had, or would not solve it."""
    if model.coordinates.traits.entropy or (model.coordinates.held and not model.travels):
        return math.inf
    return size_of(model).cost(model.coupling.widest)


def triangles(store: BlockStore, curvature: Curvature, own: BlockStore) -> np.ndarray:
    """One triangle of each block of the Hessian of a store's rows, which are terms.

    Its passes are counted against the process's `own` store.
    """
    diagonal, ties = curvature.diagonal, curvature.ties
    blocks = []
    for k, other in _pairs(curvature):
        weights = diagonal[:, k] if ties is None or k == other else ties[:, k] * ties[:, other]
        gram, passes = store.weighted_gram(np.ascontiguousarray(weights))
        ledger.charge(passes=passes * store.work / own.work)
        blocks.append(dense.triangle(gram if k == other else -gram))
    return np.array(blocks)


def distinct(curvature: Curvature, terms: Side) -> Curvature:
    """The first column alone, if the others are sure to be like it."""
    return Curvature(curvature.rates[:, :1]) if terms.traits.shared else curvature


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


def blocks_of(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The summed triangles, and the x and the table that go with them on every process."""
    if not model.coordinates.held:
        return summed_triangles(model, distinct(model.curvature, model.terms)), model.x, model.table
    (matrix, x, table, curvature), coupling = model.gathered(), model.coupling
    store = BlockStore.whole(matrix.T, coupling.cores)
    return triangles(store, distinct(curvature, model.terms), coupling.store), x, table


def whole(blocks: np.ndarray, curvature: Curvature) -> np.ndarray:
    """The Hessian of all entries, row after row."""
    width, columns = int(math.sqrt(2 * blocks.shape[1])), curvature.rates.shape[1]
    hessian = np.zeros((width, columns, width, columns))
    for (k, other), block in zip(_pairs(curvature), blocks, strict=True):
        hessian[:, k, :, other] = hessian[:, other, :, k] = dense.square(block)
    return hessian.reshape(width * columns, width * columns)


def solve(model: Model, blocks: np.ndarray | None = None) -> np.ndarray:
    """The minimiser, given the summed triangles if they are known."""
    blocks, x, table = blocks_of(model) if blocks is None else (blocks, model.x, model.table)
    if model.curvature.ties is not None:
        flat = (
            table.reshape(-1, 1, table.shape[-1]),
            whole(blocks, model.curvature),
            x.reshape(-1, 1),
        )
        y = _minimisers(model.coordinates, *flat).reshape(x.shape)
    elif len(blocks) == 1:
        y = _minimisers(model.coordinates, table, dense.square(blocks[0]), x)
    else:
        each = ((table[:, [k]], dense.square(block), x[:, [k]]) for k, block in enumerate(blocks))
        y = np.hstack([_minimisers(model.coordinates, *column) for column in each])
    return model.own(y) if model.coordinates.held else y


def _minimisers(side: Side, table: np.ndarray, hessian: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Of columns with one Hessian. Neighbours with the same penalty share its factor too."""
    hessian.flat[:: len(x) + 1] *= 1 + _JITTER
    loose = not side.traits.rests and np.all(table[..., LOWER] < table[..., UPPER])
    y, a = np.empty(x.shape), table[..., A]
    changes = 1 + np.flatnonzero((a[:, 1:] != a[:, :-1]).any(axis=0)) if x.shape[1] > 1 else ()
    for first, end in itertools.pairwise([0, *changes, x.shape[1]]):
        if loose and (factor := factored(hessian, a[:, first])) is not None:
            start = x[:, first:end]
            y[:, first:end] = start - solved(factor, table[:, first:end, B] + a[:, [first]] * start)
            continue
        for k in range(first, end):
            own, start = np.ascontiguousarray(table[:, k]), np.ascontiguousarray(x[:, k])
            y[:, k] = dense.quadratic_program(own, hessian, start)
    return y


def factored(matrix: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray | None:
    """Cholesky's factor of the sum, unless rounding has left it indefinite."""
    total = matrix.copy()
    total.flat[:: len(total) + 1] += diagonal
    factor, failed = lapack.dpotrf(total.T, lower=True, clean=False, overwrite_a=True)
    return None if failed else factor


def solved(factor: np.ndarray, force: np.ndarray) -> np.ndarray:
    return lapack.dpotrs(factor, force, lower=True)[0] if len(force) else force
