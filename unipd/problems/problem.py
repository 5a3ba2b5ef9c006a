"""Regularised empirical risk minimisation."""

import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

from unipd.data import fingerprint, limits
from unipd.data.checks import as_matrix, as_weights
from unipd.data.fingerprint import describe
from unipd.data.matrix import Matrix
from unipd.data.partition import pad
from unipd.operators import Function, Multinomial, Stacked, Zero
from unipd.operators.losses.scalar import MarginLoss
from unipd.operators.penalties.ordered import ranked_entries
from unipd.operators.protocol.parameters import map_coordinates
from unipd.operators.rules.scaled import Scaled
from unipd.problems.part import Part, Split, agreed_loss, outline, part_of, per_row
from unipd.runtime import processes
from unipd.runtime.processes import ALONE, Processes

#: No method holds fewer arrays of the size of w, or of v, at its peak.
_VECTORS = 12


class Problem(eqx.Module):
    """Minimise P(w, b) = (1/n) Σ s_i ℓ_i(x_i·w + b) + g(w).

    Args:
        X: One row a sample: a NumPy or JAX array, a SciPy sparse matrix or array, or a data frame.
            It is never modified, and must not change while the problem is in use.
        loss: ℓ, a sum over samples, such as `operators.Hinge(y)`.
        penalty: g, such as `operators.Ridge(lam)`.
        sample_weight: The s_i. They are rescaled to mean 1, so a whole number repeats its row.
        intercept: Whether to fit b, which is never penalised. Otherwise b = 0.
        part: Inside `unipd.join`, "rows" if X, the loss and the weights are this process's rows
            of a larger problem, or "features" if X alone is its columns of one.
    """

    matrix: Matrix
    loss: Function
    penalty: Function
    sample_weight: np.ndarray | None
    intercept: bool = eqx.field(static=True)
    #: The trailing shape of w and v: () for vectors, (c,) for c classes or tasks.
    outputs: tuple[int, ...] = eqx.field(static=True)
    part: Part | None = eqx.field(static=True, default=None)

    # equinox makes each bound method a pytree, which no one needs here, and takes long over it.
    __getattribute__ = object.__getattribute__

    def __init__(
        self,
        X: Any,
        loss: Function,
        penalty: Function,
        *,
        sample_weight: Any = None,
        intercept: bool = False,
        part: Split | None = None,
    ) -> None:
        if part not in (None, "rows", "features"):
            raise ValueError(f'part must be "rows" or "features", not {part!r}.')
        if part is None or processes.joined() is ALONE:
            self.matrix, self.part = X if isinstance(X, Matrix) else as_matrix(X), None
        else:
            self.matrix, self.part = part_of(X, part, processes.joined())
        self.loss, self.penalty, self.intercept = loss, penalty, bool(intercept)
        _check_function(loss, "loss", self.matrix.shape[0], "rows", "Squared(y)")
        _check_penalty(penalty, loss, self.shape[1])
        if not loss.rowwise and not isinstance(X, Matrix):
            raise ValueError(
                f"A loss must be a sum over samples, and {type(loss).__name__} is not. "
                "The order is Problem(X, loss, penalty)."
            )
        rows, holders = self.matrix.shape[0], self.sharing("rows")
        _check_size(rows, self.shape[1], math.prod(loss.shape[1:] or penalty.shape[1:]))
        self.processes.agree(lambda: {"whether there are weights": sample_weight is not None})
        self.sample_weight = _rescaled(sample_weight, rows, holders)
        if holders is not ALONE:
            self.loss = agreed_loss(loss, rows, holders)
        self.outputs = self.loss.shape[1:] or penalty.shape[1:]
        self.processes.agree(self._shared_by_all)
        _check_ranks(penalty, (self.shape[1], *self.outputs))  # all parts now know the classes
        _check_classes(loss, self.sample_weight, holders)

    def _shared_by_all(self) -> dict[str, str]:
        shared: dict[str, Any] = {"the penalty": self.penalty, "the intercept": self.intercept}
        if self.sharing("rows") is ALONE:
            shared |= {"the loss": self.loss, "the weights": self.sample_weight}
        return {name: describe(value) for name, value in shared.items()}

    def identity(self) -> dict[str, str]:
        """What tells this problem from any other, however it is stored or divided."""
        matrix, (n, d) = self.matrix, self.shape
        corner = self.first("rows"), self.first("features")
        # Rescaling the weights rounds in a way that depends on the parts.
        columns = [*per_row(self.loss), self.weights.astype(np.float32)]
        own = [fingerprint.of_entries(x[: matrix.shape[0]], corner[0]) for x in columns]
        sums = zip(*self.sharing("rows").gather(own), strict=True)
        entries = self.processes.gather(fingerprint.of_matrix(matrix, corner))
        implicit = (matrix.left, matrix.right) if matrix.left.any() else None
        return {
            "the shape of X": f"{n} × {d}",
            "the checksum of X": fingerprint.spelled(entries),
            "the transform of X": describe((matrix.factor, implicit)),
            "the loss": outline(self.loss),
            "the checksum of labels and weights": " ".join(map(fingerprint.spelled, sums)),
            "the penalty": describe(self.penalty),
            "the intercept": describe(self.intercept),
        }

    def first(self, side: Split) -> int:
        """The number, in the whole problem, of this process's first row or feature."""
        return self.part.first if self.part and self.part.side == side else 0

    @property
    def processes(self) -> Processes:
        """The processes that hold the problem."""
        return ALONE if self.part is None else self.part.processes

    def sharing(self, side: Split) -> Processes:
        """The processes among which the rows, or the features, are divided."""
        return self.processes if self.part and self.part.side == side else ALONE

    @property
    def shape(self) -> tuple[int, int]:
        """n and d, of the whole problem."""
        return self.matrix.shape if self.part is None else self.part.shape

    @property
    def weights(self) -> np.ndarray:
        """The s_i, which are all 1 unless the user gave them."""
        return np.ones(self.matrix.shape[0]) if self.sample_weight is None else self.sample_weight

    @property
    def largest_weight(self) -> float:
        return self.sharing("rows").largest(self.weights.max(initial=0.0))

    @property
    def design(self) -> Matrix:
        """X, followed by the constant column if there is an intercept."""
        return self.matrix.with_intercept() if self.intercept else self.matrix

    def loss_on(self, rows: np.ndarray, length: int) -> Function:
        """The weighted loss of these rows, followed by empty terms up to `length`."""
        return _selected(self.loss, self.weights, rows, length, self.outputs)

    def penalty_on(self, columns: np.ndarray, length: int) -> Function:
        """The penalty of these columns of `design`, followed by free coordinates up to `length`."""
        weights = pad(np.ones(self.shape[1]), self.shape[1] + self.intercept)
        return _selected(self.penalty, weights, columns, length, self.outputs, self.shape[1])

    @property
    def dual(self) -> "Problem":
        """The problem of minimising −D(v): data −Xᵀ/n, loss d·g* and penalty ℓ*/n.

        Its w is this problem's v, its v is d times this problem's w, and its optimum is −P*. An
        intercept counts among the d coordinates.
        """
        if self.part is not None:
            raise ValueError('A problem in parts has no `dual`. Give it part="features" instead.')
        n, d = self.design.shape
        loss, penalty = self.loss_on(np.arange(n), n), self.penalty_on(np.arange(d), d)
        return Problem(
            self.design.T.times(-1 / n), Scaled(penalty.conj, d), Scaled(loss.conj, 1 / n)
        )

    def objective(self, w: Any, intercept: Any = 0.0) -> float:
        """P(w, b)."""
        n, d = self.shape
        w = np.asarray(w, np.float64)
        if w.shape != (d, *self.outputs):
            raise ValueError(f"w has shape {w.shape}, but this problem needs {(d, *self.outputs)}.")
        rows = self.matrix.shape[0]
        loss = self.loss_on(np.arange(rows), rows)
        penalty = _selected(self.penalty, np.ones(d), np.arange(d), d, self.outputs)
        with jax.enable_x64(True):
            total = self.sharing("rows").total(np.asarray(loss(self.times(w) + intercept)))
            return float(total / n + penalty(w))

    def times(self, w: np.ndarray, design: Matrix | None = None) -> np.ndarray:
        """X w on this process's rows; or the same for a `design`, whose last column all have."""
        matrix, holders = design or self.matrix, self.sharing("features")
        if holders is not ALONE:
            own = w[self.first("features") :][: self.matrix.shape[1]]
            w = np.concatenate([own, w[self.shape[1] :] * (holders.index == 0)])
        return holders.total(matrix @ w)


def _selected(
    f: Function,
    weights: np.ndarray,
    chosen: np.ndarray,
    length: int,
    outputs: tuple[int, ...],
    size: int | None = None,
) -> Function:
    """Σ weights_i·f_i over the chosen terms, of which f has `size`; the others are zero."""
    size = len(weights) if size is None else size

    def as_rows(x: np.ndarray) -> np.ndarray:
        return x[:, None] if outputs and x.ndim == 1 else x

    if not f.rowwise:  # it is never split, so `chosen` is everything
        # Stacked also lets the rest of the library pass one step for each coordinate.
        whole = map_coordinates(f, as_rows)
        if length == size:
            return Stacked((whole,), (size,))
        return Stacked((whole, Zero()), (size, length - size))
    # A parameter of problems that were joined as columns may have one row for all.
    index = pad(np.where(chosen < size, chosen, 0), length)
    return Scaled(
        map_coordinates(f, lambda x: as_rows(x if len(x) == 1 < size else x[index])),
        as_rows(pad(weights[chosen], length)),
    )


def check_penalty(problem: Problem, penalty: Any) -> None:
    """Refuse a penalty that cannot take the place of the problem's own."""
    _check_penalty(penalty, problem.loss, problem.shape[1])
    _check_ranks(penalty, (problem.shape[1], *problem.outputs))
    if (problem.loss.shape[1:] or penalty.shape[1:]) != problem.outputs:
        raise ValueError("The penalties of a path must all have the same number of columns.")


def _check_function(f: Any, role: str, size: int, side: str, example: str) -> None:
    if not isinstance(f, Function):
        raise TypeError(f"The {role} must be a function from unipd.operators, such as {example}.")
    if f.shape[:1] not in ((), (size,)):
        raise ValueError(
            f"The {role} {type(f).__name__} has {f.shape[0]} entries, but X has {size} {side}. "
            "Give it one for each."
        )


def _check_penalty(penalty: Any, loss: Function, d: int) -> None:
    if not (loss.shape[1:] and ranked_entries(penalty)) or per_row(penalty):
        _check_function(penalty, "penalty", d, "columns", "Ridge(lam)")


def _check_ranks(penalty: Function, shape: tuple[int, ...]) -> None:
    if shape[1:] and (weights := ranked_entries(penalty)) not in (None, math.prod(shape)):
        raise ValueError(
            f"SortedL1 has {weights} weights, but w has shape {shape}. "
            f"Give it {math.prod(shape)}, one for each entry."
        )


def _check_size(rows: int, features: int, columns: int) -> None:
    limits.require_shape(rows, features, columns)
    purpose = f"Solving for {rows:,} rows and {features:,} features"
    limits.require_memory(_VECTORS * (rows + features) * columns, purpose)


def _rescaled(sample_weight: Any, n: int, holders: Processes) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = as_weights(sample_weight, n, holders)
    weights /= holders.largest(weights.max(initial=0.0))  # so that their sum cannot overflow
    total, count = holders.total(np.array([weights.sum(), n]))
    return weights / (total / count)


def _check_classes(loss: Function, weights: np.ndarray | None, holders: Processes) -> None:
    if not isinstance(loss, MarginLoss | Multinomial) or np.ndim(loss.y) == 0:
        return
    signed = isinstance(loss, MarginLoss)
    labels = loss.y if signed else loss.y.argmax(axis=1)
    labels = labels if weights is None else labels[weights > 0]
    ends = holders.gather([labels.min(), labels.max()] if labels.size else [])
    if len(seen := {label for pair in ends for label in pair}) == 1:
        raise ValueError(
            f"Every sample has the label {seen.pop():{'+g' if signed else 'g'}}, so there is only "
            f"one class. {type(loss).__name__} needs samples of two."
        )
