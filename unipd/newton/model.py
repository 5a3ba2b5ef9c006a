"""The model that one Newton step minimises."""

import dataclasses
import functools

import numpy as np

from unipd.data.matrix import Matrix
from unipd.newton.coupling import Coupling, Selection
from unipd.newton.sides import Side
from unipd.operators.twins.responses import Curvature


@dataclasses.dataclass
class Model:
    """Minimise Σ h_j(y_j) + ½‖B(y − x)‖² in the norm of the curvature, over the chosen y_j.

    B takes the coordinates to their pull on the terms. The table's h includes the gradient.
    """

    coupling: Coupling
    coordinates: Side
    terms: Side
    chosen: np.ndarray  #: this process's coordinates in the working set
    x: np.ndarray  #: of the chosen, as is the table
    table: np.ndarray
    curvature: Curvature  #: of this process's terms

    @property
    def flat(self) -> np.ndarray:
        """The table, with a row for each entry of x."""
        return self.table.reshape(-1, self.table.shape[-1])

    @property
    def places(self) -> np.ndarray | slice:
        """`chosen`, as the quickest index."""
        return slice(len(self.x)) if len(self.x) == self.coordinates.count else self.chosen

    @functools.cached_property
    def active(self) -> np.ndarray:
        """This process's terms that bend."""
        return np.flatnonzero(self.curvature.rates[: self.terms.count].any(axis=1))

    @functools.cached_property
    def _tally(self) -> tuple[Selection, float]:
        weight = float(self.curvature.diagonal.sum()) / self.x.shape[1]
        if self.coordinates.held:  # a copy without the idle terms pays only if they are many
            most = 2 * len(self.active) > self.terms.size
            return self.coupling.select(self.chosen, None if most else self.active, 0.0)[0], weight
        everything = len(self.chosen) == self.coordinates.size
        return self.coupling.select(self.active, None if everything else self.chosen, weight)

    @property
    def selection(self) -> Selection:
        """The entries of the data that the Hessian is made of."""
        return self._tally[0]

    @property
    def weight(self) -> float:
        """The sum of the curvature of all terms, in a typical column."""
        return self._tally[1]

    @functools.cached_property
    def typical(self) -> np.ndarray:
        """The diagonal of the terms' Hessian, if all had the mean curvature."""
        return self.weight / self.terms.size * self.coordinates.squares[self.places, None]

    def bend(self, y: np.ndarray) -> np.ndarray:
        """The terms' Hessian times y, from the data where it lies."""
        side, spread = self.coordinates, y
        if len(y) < len(side.function.table):
            spread = np.zeros(side.function.table.shape[:2])
            spread[self.places] = y
        return self.coupling.bend(side, self.terms, self.curvature, spread)[self.places]

    def passes(self, work: float) -> float:
        """What visits that every worker makes amount to, in passes over its own data."""
        return work * self.coupling.workers / (self.coupling.nonzeros + self.coordinates.size)

    @property
    def entries(self) -> int:
        return int(self.selection.entries.sum())

    @property
    def shape(self) -> tuple[int, int]:
        """How many terms bend, and how many coordinates are chosen, on all processes."""
        height = int(self.selection.heights.sum())
        return (len(self.active), height) if self.coordinates.held else (height, len(self.chosen))

    @property
    def travels(self) -> bool:
        """Whether the selection itself may be sent to every process."""
        burden = self.selection.heights.sum() * self.coupling.burden(self.coordinates.held)
        return self.entries + burden <= self.coupling.room

    def gathered(self) -> tuple[Matrix, np.ndarray, np.ndarray, Curvature]:
        """Bᵀ up to its sign, x, the table and the curvature, as all processes then have them."""
        if self.coordinates.held:
            matrix, (x, table) = self.coupling.excerpt(self.selection, (self.x, self.table))
            columns = self.selection.columns
            terms = np.arange(self.terms.size) if columns is None else columns
            return matrix, x, table, self.curvature.of(terms)
        matrix, arrays = self.coupling.excerpt(
            self.selection, self.curvature.of(self.active).arrays
        )
        return matrix.T, self.x, self.table, Curvature(*arrays)

    def own(self, y: np.ndarray) -> np.ndarray:
        """This process's entries of a point of the gathered model."""
        heights = self.selection.heights[: self.coupling.processes.index]
        return y[heights.sum() :][: len(self.x)] if self.coordinates.held else y
