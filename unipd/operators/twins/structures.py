"""The part of a penalty that has no table, as Newton's method uses it: by its prox."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from unipd.operators.protocol.function import Function
from unipd.operators.protocol.parameters import map_coordinates
from unipd.operators.twins.jacobians import Clustered, Jacobian
from unipd.operators.twins.twin import Norm

#: A prox with this step moves a point into the domain, and hardly further.
_NUDGE = 1e-30


class Structure:
    """A `Twin`, or a `TracedProx`, of the first `size` rows. Any further rows are free."""

    def __init__(self, f: Any, size: int) -> None:
        self.f, self.size = f, size

    @property
    def rests(self) -> bool:
        """Whether rows rest at 0, so that there are working sets."""
        return self.f.rests

    def value(self, x: np.ndarray) -> float:
        return self.f.value(x[: self.size]) if self.size else 0.0

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, "Freed"]:
        if not (size := self.size):
            return x, Freed(_diagonal(x[:0]), 0, x.size)
        p, jacobian = self.f.prox(x[:size], steps[:size])
        return np.concatenate([p, x[size:]]) if len(x) > size else p, Freed(
            jacobian, size, x[size:].size
        )

    def nearest(self, x: np.ndarray) -> np.ndarray:
        inside = isinstance(self.f, Norm) or self.value(x) < np.inf
        return x if inside else self.prox(x, np.full(len(x), _NUDGE))[0]

    def evened(self, squares: np.ndarray) -> np.ndarray:
        """One mean for all the rows that must share a step."""
        if not self.size:
            return squares
        return np.concatenate([self.f.evened(squares[: self.size]), squares[self.size :]])

    def margins(self, x: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """As in `Twin`, with −inf for rows that never rest."""
        margins = np.full(len(x), -np.inf)
        margins[: self.size] = self.f.margins(x[: self.size], pulls[: self.size])
        return margins

    def on(self, rows: np.ndarray) -> Self:
        """The same of these rising rows, where the others are 0."""
        size = int(np.searchsorted(rows, self.size))
        return type(self)(self.f.on(rows[:size]) if 0 < size < self.size else self.f, size)


class Freed:
    """A `Jacobian` of the first `size` rows, beside the identity on so many further entries."""

    def __init__(self, jacobian: Any, size: int, free: int) -> None:
        self.jacobian, self.size, self.free = jacobian, size, free

    @property
    def rank(self) -> int | None:
        """The rows of its root, if it has one."""
        return self.jacobian.rank + self.free if hasattr(self.jacobian, "rank") else None

    def times(self, z: np.ndarray) -> np.ndarray:
        if len(z) == self.size:
            return self.jacobian.times(z)
        return np.concatenate([self.jacobian.times(z[: self.size]), z[self.size :]])

    def damped(self, z: np.ndarray, kappa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        soft, smoothed = self.jacobian.damped(z[: self.size], kappa[: self.size])
        if len(z) == self.size:
            return soft, smoothed
        free = z[self.size :] / (1 + kappa[self.size :, None])
        return np.concatenate([soft, free]), np.concatenate([smoothed, free])

    def rooted(self, steps: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        columns = len(matrix) // len(steps)
        own = self.jacobian.rooted(steps[: self.size], matrix[: self.size * columns])
        if len(steps) == self.size:
            return own
        roots = np.repeat(np.sqrt(steps[self.size :]), columns)
        return np.concatenate([own, roots[:, None] * matrix[self.size * columns :]])

    def unrooted(self, steps: np.ndarray, y: np.ndarray) -> np.ndarray:
        own = self.jacobian.unrooted(steps[: self.size], y[: self.jacobian.rank])
        if not self.free:
            return own
        free = y[self.jacobian.rank :].reshape(-1, own.shape[1])
        return np.concatenate([own, np.sqrt(steps[self.size :, None]) * free])


def _diagonal(rates: np.ndarray) -> Clustered:
    return Clustered(rates, np.full(rates.shape, -1), np.zeros(rates.shape), 0)


class TracedProx:
    """factor·f, for a function that only JAX can evaluate. It stands in for a `Twin`."""

    rests = False

    def __init__(self, f: Function, factor: float, outputs: tuple[int, ...]) -> None:
        self.f = map_coordinates(f, lambda x: x[:, None] if outputs and x.ndim == 1 else x)
        self.factor, self.outputs = factor, outputs
        self.leaves, self.kind = jax.tree.flatten(self.f)

    def _call(self, program: Any, *arrays: np.ndarray) -> Any:
        numbers, rest = eqx.partition(self.leaves, eqx.is_array)
        with jax.enable_x64(True):
            return np.array(program((self.kind, tuple(rest), self.outputs), numbers, *arrays))

    def value(self, x: np.ndarray) -> float:
        return self.factor * float(self._call(_value, x))

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        steps = self.factor * steps
        if not self.f.separable:
            return self._call(_prox, x, steps, x)[0], _Derivative(self, x, steps)
        p, rates = self._call(_prox, x, steps, np.ones(x.shape))
        return p, _diagonal(np.where(rates > 0, np.minimum(rates, 1.0), 0.0))

    def evened(self, squares: np.ndarray) -> np.ndarray:
        return squares if self.f.rowwise else np.full(len(squares), squares.mean())


class _Derivative(Jacobian):
    def __init__(self, f: TracedProx, x: np.ndarray, steps: np.ndarray) -> None:
        self.f, self.x, self.steps = f, x, steps

    def times(self, z: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.f._call(_prox, self.x, self.steps, z)[1], posinf=0, neginf=0)


def differentiates(f: Function, rows: int, outputs: tuple[int, ...]) -> bool:
    """Whether `TracedProx` can take this function of so many rows."""
    x = np.ones((rows, *(outputs or (1,))))
    try:
        TracedProx(f, 1.0, outputs).prox(x, x[:, 0])[1].times(x)
    except (TypeError, ValueError, NotImplementedError):  # as from a callback, or a custom_vjp
        return False
    return True


def _function(fixed: Any, numbers: list[Any]) -> Function:
    return jax.tree.unflatten(fixed[0], eqx.combine(numbers, list(fixed[1])))


def _value_of(fixed: Any, numbers: list[Any], x: Any) -> Any:
    return _function(fixed, numbers)(x.reshape(len(x), *fixed[2]))


def _prox_and_change(fixed: Any, numbers: list[Any], x: Any, steps: Any, z: Any) -> Any:
    f, outputs = _function(fixed, numbers), fixed[2]
    step = steps.reshape(-1, *[1] * len(outputs)) if f.rowwise else steps[0]

    def prox(x: Any) -> Any:
        return f.prox(x.reshape(len(x), *outputs), step).reshape(x.shape)

    return jnp.stack(jax.jvp(prox, (x,), (z,)))


_value, _prox = (jax.jit(f, static_argnums=0) for f in (_value_of, _prox_and_change))
