"""What a Newton method asks of a norm."""

import numpy as np

from unipd.operators.twins.jacobians import Jacobian


class Norm:
    """A norm or seminorm g of C-ordered float64 arrays of shape (rows, columns).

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

    def gauge(self, u: np.ndarray) -> float:
        """The dual norm: the least t ≥ 0 with u in t·∂g(0), or inf if there is none."""
        raise NotImplementedError

    def times(self, factor: float) -> "Norm":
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

    def on(self, rows: np.ndarray) -> "Norm":
        """g of these rising rows, which are whole groups, when the others are 0."""
        raise NotImplementedError
