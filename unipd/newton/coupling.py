"""The data between the two sides: its products, and what of it may travel."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from unipd.data.matrix import Matrix
from unipd.data.store import BlockStore
from unipd.kernels.matrix import excerpt
from unipd.newton.sides import Side
from unipd.operators.twins.responses import Curvature
from unipd.runtime import ledger
from unipd.runtime.processes import ALONE, Processes

#: The most rows of a dense Hessian, whatever the budget: 128 MB, and seconds to factor.
MAX_SIDE = 4000
#: Up to this many entries, a pass costs less than a round that a working set might add.
_TINY = 1e5


def widest(workers: int, budget: float) -> float:
    """The most rows of a Hessian, of which one triangle travels."""
    return MAX_SIDE if workers == 1 else min(MAX_SIDE, math.sqrt(budget / 4))


def entry_bytes(dense: bool) -> int:
    return 8 if dense else 12


class Selection(NamedTuple):
    """Some rows of the workers' matrix, and some of its columns."""

    rows: np.ndarray  #: this process's
    columns: np.ndarray | None  #: None for all
    heights: np.ndarray  #: how many rows each process has
    entries: np.ndarray  #: and how many entries in them


@dataclasses.dataclass
class Coupling:
    """The matrix A whose rows the workers hold. Its saddle function has the term heldᵀ·A·other."""

    store: BlockStore
    processes: Processes
    workers: int
    height: int  #: the rows of A, on all processes
    columns: int  #: of w and v
    nonzeros: int  #: of all processes
    dense: bool  #: whether it is on all processes
    cores: int  #: that all processes have, and so can repeat each other's work to the last bit
    budget: float  #: the most bytes of one message, other than a vector
    shares_data: bool

    @property
    def room(self) -> float:
        """The most entries of A that a process may be sent. One worker has them already."""
        if self.workers == 1:
            return math.inf
        return self.budget / entry_bytes(self.dense) if self.shares_data else -1.0

    def burden(self, coordinate: bool) -> float:
        """How many entries would weigh as much as what travels with a row of A.

        A coordinate takes its value and its row of the table, and a term its curvature.
        """
        return 8 * ((8 if coordinate else 2) * self.columns + 2) / entry_bytes(self.dense)

    @property
    def travels(self) -> bool:
        """Whether there is room for all of A."""
        return self.nonzeros + self.height * self.burden(coordinate=True) <= self.room

    @property
    def tiny(self) -> bool:
        """Whether all of A can travel, and is too small for a working set to pay."""
        return self.travels and self.nonzeros + self.height <= _TINY

    @property
    def widest(self) -> float:
        return widest(self.workers, self.budget)

    def pull(self, on: Side, other: np.ndarray, *riders: np.ndarray) -> list[np.ndarray]:
        """The other side's pull on this one. If that takes a collective, it sums the riders too."""
        ledger.charge(passes=1.0)
        other = other[:, 0] if other.shape[1] == 1 else other
        product = self.store.matvec(other) if on.held else self.store.rmatvec(other)
        product = product.reshape(len(product), -1)
        if on.held:
            return [product]
        whole, *sums = self.processes.totals([product[: on.count], *riders])
        np.negative(whole, out=product[: on.count])
        return [product, *sums]

    def bend(self, coordinates: Side, terms: Side, curvature: Curvature, x: Any) -> np.ndarray:
        """The terms' Hessian times x."""
        if coordinates.held or x.shape[1] > 1:
            return -self.pull(coordinates, curvature.times(self.pull(terms, x)[0]))[0]
        rates, count = curvature.rates[:, 0], coordinates.count
        ledger.charge(2 * self.store.lengths[rates[: terms.count] > 0].sum() / self.store.work)
        product = self.store.normal_product(rates, x[:, 0])
        product[:count] = self.processes.total(product[:count])
        return product[:, None]

    def select(self, rows: np.ndarray, columns: Any, note: float) -> tuple[Selection, float]:
        """Count a selection on every process, and add up their notes, in one collective."""
        lengths = self.store.lengths[rows] - 1
        if self.dense:
            entries = len(rows) * len(self._stored(columns))
        elif columns is None:
            entries = lengths.sum()
        else:
            ledger.charge(passes=lengths.sum() / self.store.work)
            entries = excerpt.count(self.store.rows, rows, self._places(columns))
        heights, sizes, notes = zip(*self.processes.gather([len(rows), entries, note]), strict=True)
        return Selection(rows, columns, np.array(heights), np.array(sizes)), sum(notes)

    def _stored(self, columns: np.ndarray | None) -> np.ndarray:
        width = self.store.stored_width
        return np.arange(width) if columns is None else columns[columns < width]

    def _places(self, columns: np.ndarray | None) -> np.ndarray:
        places, stored = np.zeros(self.store.stored_width, np.uint32), self._stored(columns)
        places[stored] = np.arange(1, len(stored) + 1)
        return places

    def excerpt(
        self, selection: Selection, attached: Sequence[np.ndarray] = (), *, local: bool = False
    ) -> tuple[Matrix, list[np.ndarray]]:
        """A copy of the selection, and of arrays with an entry for each row, from all processes.

        If it is `local`, it has this process's rows alone, and nothing is sent.
        """
        store, (rows, columns, heights, entries), processes = self.store, selection, self.processes
        if local:
            heights, entries, processes = (
                heights[[processes.index]],
                entries[[processes.index]],
                ALONE,
            )
        by_row, by_entry = _slices(heights), _slices(entries)
        own, stored, height = by_row[processes.index], self._stored(columns), heights.sum()
        wholes = []
        for array in (store.left[rows], *attached):
            wholes.append(np.empty((height, *array.shape[1:])))
            wholes[-1][own] = array
        flat: list[np.ndarray] = []
        if self.dense:
            block = np.empty((height, len(stored)))
            excerpt.copy_dense(store.rows, rows, stored, block[own])
        else:
            block, start = np.empty(height, np.int32), by_entry[processes.index].start
            flat = [np.empty(entries.sum() + 1, kind) for kind in (np.float64, np.int32)]
            ends = (array[start:] for array in flat)
            excerpt.copy_sparse(store.rows, rows, self._places(columns), *ends, block[own])
        ledger.charge(passes=store.lengths[rows].sum() / store.work)
        if not local and self.workers > 1:
            pieces = [
                [x[some] for x in (block, *wholes)] + [x[others] for x in flat]
                for some, others in zip(by_row, by_entry, strict=True)
            ]
            processes.fill(pieces, self.workers)
        if flat:
            bounds = np.append(0, np.cumsum(block)).astype(
                np.int32 if entries.sum() < 2**31 else int
            )
            block = sp.csr_array((flat[0][:-1], flat[1][:-1], bounds), shape=(height, len(stored)))
        right = store.right[: store.width] if columns is None else store.right[columns]
        return Matrix(block, wholes[0], right, store.factor), wholes[1:]


def _slices(sizes: np.ndarray) -> list[slice]:
    return [slice(*pair) for pair in itertools.pairwise([0, *np.cumsum(sizes).tolist()])]
