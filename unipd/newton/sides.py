"""The samples, or the features, as this process has them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from unipd.data.store import inner
from unipd.kernels.newton import response
from unipd.operators.twins.responses import Curvature, Response, Tabled, Traits
from unipd.operators.twins.structures import Structure
from unipd.runtime.processes import Processes


@dataclasses.dataclass
class Side:
    """If the workers hold this side, a process has `count` entries from `first` on; else all."""

    function: Response
    traits: Traits  #: of the entries of all processes
    held: bool
    processes: Processes  #: that complete a sum over this side
    first: int
    count: int
    size: int  #: the entries of all processes
    #: For each entry, the squared norm of its row or column, and the room that it takes.
    squares: Any = None
    lengths: Any = None
    sparse: bool = False  #: whether nearly all entries are expected to rest at a kink
    structure: Structure | None = None  #: the rest of the function, if its table is not all

    def total(self, *values: Any) -> list[np.ndarray]:
        """Complete these sums, in one collective."""
        arrays = [np.asarray(value, float) for value in values]
        if not self.held or not arrays:
            return arrays
        return self.processes.totals(arrays)

    def dot(self, x: np.ndarray, y: np.ndarray) -> float:
        return float(self.total(inner(x.ravel(), y.ravel()))[0])


@dataclasses.dataclass
class Anchored:
    """A side's function plus ½‖· − centre‖², in the norm of these weights."""

    side: Side
    centre: np.ndarray
    weights: np.ndarray
    smoothed: bool  #: whether the weights of any process count
    _whole: Any = None  # the last whole step: its image, where it ends, and the response there

    def respond(self, z: np.ndarray) -> tuple[np.ndarray, Curvature]:
        if self._whole is not None and z is self._whole[1]:
            return self._whole[2]
        return self.side.function(self.centre, self.weights, z)

    def along(self, z: np.ndarray, image: np.ndarray, share: float) -> np.ndarray:
        """z + share·image. The line search's response at the end of a whole step is kept."""
        if share != 1 or self.piecewise:
            return z + share * image
        if self._whole is None or image is not self._whole[0]:
            self._whole = image, (end := z + image), self.respond(end)
        return self._whole[1]

    @functools.cached_property
    def piecewise(self) -> bool:
        """Whether the response is piecewise linear, so that `rises` costs the same for many."""
        return isinstance(self.side.function, Tabled) and not self.side.traits.entropy

    def rises(self, z: np.ndarray, u: np.ndarray, image: np.ndarray, shares: Any) -> np.ndarray:
        """This process's share of image·(u(z + share·image) − u), for each share."""
        if isinstance(function := self.side.function, Tabled) and self.piecewise:
            arrays = (x.ravel() for x in (self.centre, self.weights, z, image))
            return response.rises(function.flat, *arrays, shares)
        changes = (self.respond(self.along(z, image, x))[0] - u if x else None for x in shares)
        return np.array([0.0 if x is None else inner(x.ravel(), image.ravel()) for x in changes])

    def distance(self, x: np.ndarray) -> float:
        """This process's share of the squared distance from the centre."""
        if not self.smoothed:
            return 0.0
        change = (x - self.centre).ravel()
        return inner(self.weights.ravel() * change, change)
