"""What a Newton method and a certificate ask of a penalty that is not separable."""

import numpy as np

from unipd.operators.protocol.membership import SLACK
from unipd.operators.twins.jacobians import Jacobian

ROUNDING = SLACK * float(np.finfo(np.float64).eps)


class Twin:
    """A penalty g of C-ordered float64 arrays of shape (rows, columns).

    g is a sum over coupled sets of rows. By default all rows form one set, and none rests.
    """

    rests = False  #: whether rows rest at 0, so that it has `margins` and `on`

    def value(self, x: np.ndarray) -> float:
        """g(x)."""
        raise NotImplementedError

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        """The prox, with exact zeros and ties, and its Jacobian.

        There is one step > 0 for each row, constant on each coupled set.
        """
        raise NotImplementedError

    def conj(self, u: np.ndarray) -> float:
        """g*(u)."""
        raise NotImplementedError

    def reach(self, u: np.ndarray) -> float:
        """The largest t ≤ 1 for which g*(t·u) is finite."""
        return 1.0

    def times(self, factor: float) -> "Twin":
        """factor·g, for a factor > 0."""
        raise NotImplementedError

    def evened(self, squares: np.ndarray) -> np.ndarray:
        """At each row, the mean of `squares` over its coupled set."""
        return np.full(len(squares), squares.sum() / len(squares))

    def margins(self, x: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """How far each row is from moving, under minus the gradient of the smooth part.

        A row that rests at 0 has 1 − the dual norm of its pull, which is negative if it would
        move. The others, and those without a penalty, have −inf.
        """
        raise NotImplementedError

    def on(self, rows: np.ndarray) -> "Twin":
        """g of these rising rows, which are whole groups, when the others are 0."""
        raise NotImplementedError


class Norm(Twin):
    """A norm or seminorm."""

    def gauge(self, u: np.ndarray) -> float:
        """The dual norm: the least t ≥ 0 with u in t·∂g(0), or inf if there is none."""
        raise NotImplementedError

    def conj(self, u: np.ndarray) -> float:
        return 0.0 if self.gauge(u) <= 1 + ROUNDING else np.inf

    def reach(self, u: np.ndarray) -> float:
        return 1 / max(self.gauge(u), 1.0)
