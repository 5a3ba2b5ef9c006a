"""Balls and the simplex. Their projections have Jacobians with one direction taken out."""

import math
from dataclasses import dataclass

import numpy as np

from unipd.operators.twins.jacobians import Deflated
from unipd.operators.twins.twin import ROUNDING, Twin


def _length(x: np.ndarray) -> float:
    unit = float(np.abs(x).max())
    return unit * math.sqrt(np.vdot(x / unit, x / unit)) if 0 < unit < np.inf else unit


def _identity(x: np.ndarray) -> tuple[np.ndarray, Deflated]:
    return x, Deflated(1.0, np.ones(x.shape, bool), np.zeros(x.shape))


@dataclass(eq=False)
class _Set(Twin):
    radius: float  #: finite and positive

    def _size(self, x: np.ndarray) -> float:
        raise NotImplementedError

    def value(self, x: np.ndarray) -> float:
        return 0.0 if self._size(x) <= self.radius * (1 + ROUNDING) else np.inf

    def times(self, factor: float) -> Twin:
        return self

    def _onto_simplex(
        self, x: np.ndarray, signs: np.ndarray | float
    ) -> tuple[np.ndarray, Deflated]:
        x = x - x.max()  # measuring from the top keeps a distant point from swamping the radius
        falling = -np.sort(-x[x > -self.radius])
        levels = (falling.cumsum() - self.radius) / np.arange(1, len(falling) + 1)
        p = np.maximum(x - levels.max(initial=-np.inf), 0.0)
        free = p > 0
        normal = free * (signs / math.sqrt(np.count_nonzero(free) or 1))
        return p * (signs * self.radius / p.sum()), Deflated(1.0, free, normal)


class Round(_Set):
    """The indicator of ‖x‖₂ ≤ radius."""

    def _size(self, x: np.ndarray) -> float:
        return _length(x)

    def conj(self, u: np.ndarray) -> float:
        return self.radius * _length(u)

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Deflated]:
        if not (length := _length(x)) > self.radius:
            return _identity(x)
        normal = x / length
        return self.radius * normal, Deflated(self.radius / length, np.ones(x.shape, bool), normal)


class Diamond(_Set):
    """The indicator of ‖x‖₁ ≤ radius."""

    def _size(self, x: np.ndarray) -> float:
        return float(np.abs(x).sum())

    def conj(self, u: np.ndarray) -> float:
        return self.radius * float(np.abs(u).max())

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Deflated]:
        outside = self._size(x) > self.radius
        return self._onto_simplex(np.abs(x), np.sign(x)) if outside else _identity(x)


class Mixtures(_Set):
    """The indicator of x ≥ 0, Σ x = radius."""

    def _size(self, x: np.ndarray) -> float:
        return self.radius + abs(float(x.sum()) - self.radius) if x.min() >= 0 else np.inf

    def conj(self, u: np.ndarray) -> float:
        return self.radius * float(u.max())

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Deflated]:
        return self._onto_simplex(x, 1.0)
