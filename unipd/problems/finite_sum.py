"""Averages of smooth terms that are not of the form ℓ(x·w), and need not be convex."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from unipd.data.checks import require_finite
from unipd.operators.protocol.parameters import Numbers, parameter, require_positive, require_scalar

#: Terms are summed this many at a time, which bounds the memory that a gradient takes.
_CHUNK = 4096


class Totals(NamedTuple):
    """Sums over some terms."""

    value: Any
    size: Any  #: Σ |φ_i|, which sets the rounding error of `value`
    gradient: Any


class FiniteSum(eqx.Module):
    """Minimise P(w) = (1/n) Σ φ_i(w) + λ/2·‖w‖², where φ_i(w) = term(w, data[i]).

    The mean of the terms must be convex, though no single term need be. Then P is λ-strongly
    convex, and ‖∇P(w)‖²/2λ bounds how far P(w) is above the optimum.

    Args:
        term: A JAX function of w and one sample, which gives a scalar.
        data: An array with one entry a sample, or a tuple or dict of such arrays.
        lam: λ > 0.
        shape: The shape of w.
        smoothness: L, a Lipschitz constant of every ∇φ_i. It sets the default step.
    """

    data: Any
    shape: tuple[int, ...] = eqx.field(static=True)
    _gradients: Callable[..., Any] = eqx.field(static=True, repr=False)
    _totals: Callable[..., Any] = eqx.field(static=True, repr=False)
    lam: Numbers = parameter()
    smoothness: Numbers = parameter()

    def __init__(
        self, term: Callable[..., Any], data: Any, lam: float, *, shape: Any, smoothness: float
    ) -> None:
        self.data, self.lam, self.smoothness = _samples(data), lam, smoothness
        sides = np.atleast_1d(shape)
        if sides.ndim != 1 or sides.dtype.kind not in "iu" or not (sides > 0).all():
            raise ValueError(f"shape must be the length or the shape of w, not {shape!r}.")
        self.shape = tuple(sides.tolist())
        _check_term(term, self.shape, self._take(0))

        def value(w: Any, samples: Any) -> Any:
            values = jax.vmap(term, (None, 0))(w, samples)
            return jnp.sum(values), jnp.sum(jnp.abs(values))

        def totals(w: Any, samples: Any) -> Totals:
            (total, size), gradient = jax.value_and_grad(value, has_aux=True)(w, samples)
            return Totals(total, size, gradient)

        self._gradients = jax.jit(jax.vmap(jax.grad(term), (None, 0)))
        self._totals = jax.jit(totals)

    def __check_init__(self) -> None:
        require_scalar(self, "lam", "smoothness")
        require_positive(self, "lam", "smoothness")

    @property
    def n(self) -> int:
        return len(jax.tree.leaves(self.data)[0])

    def _take(self, rows: Any) -> Any:
        return jax.tree.map(lambda x: x[rows], self.data)

    def gradients(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        """∇φ_i(w) for each of these terms."""
        with jax.enable_x64(True):
            return np.asarray(self._gradients(w, self._take(rows)))

    def totals(self, rows: np.ndarray, w: np.ndarray) -> Totals:
        """The sum of these terms at w, and its gradient."""
        with jax.enable_x64(True):
            chunks = [
                jax.device_get(self._totals(w, self._take(rows[first : first + _CHUNK])))
                for first in range(0, len(rows), _CHUNK)
            ]
        return Totals(*map(sum, zip(*chunks, strict=True)))

    def objective(self, w: Any) -> float:
        """P(w)."""
        w = np.asarray(w, np.float64)
        if w.shape != self.shape:
            raise ValueError(f"w has shape {w.shape}, but this problem needs {self.shape}.")
        mean = self.totals(np.arange(self.n), w).value / self.n
        return float(mean + self.lam / 2 * np.sum(w * w))


def _samples(data: Any) -> Any:
    """NumPy arrays of one length. Integers stay integers, so that they can serve as indices."""

    def convert(x: Any) -> np.ndarray:
        x = np.asarray(x)
        if x.ndim == 0 or x.dtype.kind not in "biuf":
            raise ValueError(
                "data must be a dense array of real numbers with one entry a sample, or a tuple or "
                "dict of such arrays. Let term close over what all samples share."
            )
        require_finite("data", x)
        return x.astype(np.float64, copy=False) if x.dtype.kind == "f" else x

    data = jax.tree.map(convert, data, is_leaf=lambda x: isinstance(x, list))
    lengths = sorted({len(x) for x in jax.tree.leaves(data)})
    if len(lengths) > 1:
        raise ValueError(
            f"The arrays of data have lengths {lengths}. Give each one entry a sample."
        )
    if not any(lengths):
        raise ValueError("data has no samples: there is nothing to fit.")
    return data


def _check_term(term: Any, shape: tuple[int, ...], sample: Any) -> None:
    if not callable(term):
        raise TypeError("The order is FiniteSum(term, data, lam), where term is a function.")
    with jax.enable_x64(True):
        value = jax.eval_shape(lambda w, sample: term(w, sample), np.zeros(shape), sample)
    if getattr(value, "shape", None) != ():
        raise ValueError(f"term must give one number for one sample, but gives {value}. Sum it.")
