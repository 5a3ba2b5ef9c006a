"""What a certificate measures of a function F. Arrays have an axis of columns.

A sum has one entry for each column if F is separable, and else one in all.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from unipd.kernels.newton import values
from unipd.kernels.newton.values import BLUR
from unipd.kernels.sweeps.coordinate import LOWER
from unipd.operators.protocol.function import Function
from unipd.operators.twins.responses import Softmax, Tabled, in_stretches
from unipd.operators.twins.twin import ROUNDING, Twin

#: Bisection finds the edge of a domain to this share of what it takes off, or to rounding error.
_EDGE_SHARE, _EDGE_ROUNDING = 1e-3, 1e-15


class Meter(eqx.Module):
    """F = factor·f, in JAX. The classes below are its twins."""

    f: Function
    factor: Any
    outputs: tuple[int, ...] = eqx.field(static=True)
    smooth: bool = eqx.field(static=True, default=False)  #: whether F* is differentiable
    tied: bool = eqx.field(static=True, default=False)  #: whether each row must sum to 0

    def _shaped(self, x: Any) -> Any:
        return x.reshape(len(x), *self.outputs)

    def _summed(self, terms: Any, x: Any) -> Any:
        if self.f.separable:
            return self.factor * terms.reshape(x.shape).sum(axis=0)
        return self.factor * jnp.sum(terms)[None]

    def nearest(self, x: Any) -> Any:
        """x, moved into the box around the domain."""
        lower, upper = self.f.domain
        inside = jnp.clip(self._shaped(x), lower, upper)
        return (_evened(inside, lower) if self.tied else inside).reshape(x.shape)

    def value(self, x: Any) -> Any:
        return self._summed(self.f.terms(self._shaped(x)), x)

    def conj(self, z: Any) -> Any:
        return self._summed(self.f.conj_terms(self._shaped(z) / self.factor), z)

    def slopes(self, z: Any) -> Any:
        """A subgradient of F*."""
        return self.f.conj_grad(self._shaped(z) / self.factor).reshape(z.shape)

    def blurred(self, z: Any) -> tuple[Any, Any]:
        """F*(z), and how far the rounding error of z can move it."""
        value, at = self.conj(z), self._shaped(z) / self.factor

        def total(shifts: Any) -> Any:
            return self._summed(jnp.where(jnp.isfinite(shifts), shifts, 0.0), z)

        def to_both_sides() -> Any:
            sides = (self.f.conj_terms(at * (1 + sign * BLUR)) for sign in (-1, 1))
            return total(sum(jnp.abs(side - self.f.conj_terms(at)) for side in sides))

        def along_slope() -> Any:
            return BLUR * total(jnp.abs(self.f.conj_grad(at) * at))

        if not self.smooth:
            return value, to_both_sides()
        # At an exact fit the slope is 0, and says as little as it does beside a kink.
        return value, jax.lax.cond(jnp.any(value == 0), to_both_sides, along_slope)

    def level(self, b: Any, rows: int) -> tuple[Any, Any]:
        """F* and its summed slopes, where each of so many rows is b."""
        z = jnp.broadcast_to(b, (rows, len(b)))
        return self.conj(z), self.slopes(z).sum(axis=0)

    def reach(self, u: Any) -> Any:
        """The largest t ≤ 1 for which t·u is inside the domain of F*."""
        at, (lower, upper) = self._shaped(u) / self.factor, self.f.conj_domain
        shares = jnp.where(at > upper, upper / at, jnp.where(at < lower, lower / at, 1.0))
        if self.f.form is not None:  # the box is the whole story
            return shares.reshape(u.shape).min(axis=0)
        t = jnp.clip(shares.min(), 0.0, 1.0)

        def halve(bracket: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            inside, outside, trial = bracket
            fits = jnp.sum(self.f.conj_terms(trial * at)) < jnp.inf
            inside, outside = jnp.where(fits, trial, inside), jnp.where(fits, outside, trial)
            return inside, outside, (inside + outside) / 2

        def wide(bracket: tuple[Any, Any, Any]) -> Any:
            # Near the optimum t tends to 1, and only 1 − t matters.
            inside, outside, _ = bracket
            allowed = _EDGE_SHARE * jnp.minimum(t - inside, outside)
            return outside - inside > jnp.maximum(allowed, _EDGE_ROUNDING)

        return jax.lax.while_loop(wide, halve, (jnp.zeros_like(t), t, t))[0][None]


def _evened(x: Any, lower: Any) -> Any:
    """The one entry of each row that may be negative brings its sum to 0."""
    return x - (lower < 0) * x.sum(axis=1, keepdims=True)


class Compiled:
    """A `Meter` for NumPy arrays, for functions that no kernel knows."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            with jax.enable_x64(True):
                return jax.tree.map(np.array, _measured(name, self._meter, *arguments))

        return call


_measured = eqx.filter_jit(lambda name, meter, *arguments: getattr(meter, name)(*arguments))


class TableMeter:
    """Of a table that `unipd.kernels.newton.values` can read."""

    def __init__(self, response: Tabled) -> None:
        self.response, self.table, self.nearest = response, response.table, response.nearest

    def _sums(self, kernel: Any, x: np.ndarray) -> np.ndarray:
        def job(rows: slice) -> np.ndarray:
            out = np.zeros((3, x.shape[1]))
            kernel(self.table[rows], x[rows] if len(x) > 1 else x, out)
            return out

        return functools.reduce(np.add, in_stretches(job, len(self.table), x.shape[1]))

    def value(self, x: np.ndarray) -> np.ndarray:
        return self._sums(values.values, x)[0]

    def conj(self, z: np.ndarray) -> np.ndarray:
        return self._sums(values.conjugates, z)[0]

    def blurred(self, z: np.ndarray) -> Any:
        return self._sums(values.conjugates, z)[:2]

    def level(self, b: np.ndarray, rows: int) -> Any:
        return self._sums(values.conjugates, np.array(b[None]))[::2]

    def slopes(self, z: np.ndarray) -> np.ndarray:
        zero = np.zeros(z.shape)
        return self.response(zero, zero, z)[0]

    def reach(self, u: np.ndarray) -> np.ndarray:
        values.reaches(self.table, u, found := np.ones(u.shape[1]))
        return found


class SoftmaxMeter:
    """Of the conjugate of the multinomial loss. A row's weight is the mass of its probabilities."""

    def __init__(self, response: Softmax) -> None:
        self.response, self.lower = response, np.array(response.table[..., LOWER])
        self.mass = -self.lower.sum(axis=1, keepdims=True)
        self.upper, self.own = self.mass + self.lower, self.lower < 0

    def nearest(self, x: np.ndarray) -> np.ndarray:
        return _evened(np.clip(x, self.lower, self.upper), self.lower)

    def value(self, x: np.ndarray) -> np.ndarray:
        share = x / np.where(self.mass > 0, self.mass, 1.0)
        q = share + self.own
        if not (q.min() >= -ROUNDING and np.abs(share.sum(axis=1)).max() <= ROUNDING):
            return np.array([np.inf])
        logarithms = np.log(np.where(q > 0, q, 1.0))
        logarithms[self.own] = np.log1p(np.where(q > 0, share, 0.0)[self.own])
        return np.einsum("ik,ik,ij->j", q, logarithms, self.mass)

    def blurred(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Leaving out the sample's own class keeps the digits of a loss near 0.
        margins = z - np.einsum("ik,ik->i", self.own, z)[:, None]
        top = margins.max(axis=1, keepdims=True)
        rivals = np.where(self.own, 0.0, np.exp(margins - top))
        others, own = rivals.sum(axis=1, keepdims=True), np.exp(-top)
        losses = top + np.log1p(others + (own - 1))
        sizes = np.einsum("ik,ik->i", rivals + self.own * others, np.abs(z))[:, None]
        return (self.mass * losses).sum(0), BLUR * (self.mass * sizes / (others + own)).sum(0)

    def conj(self, z: np.ndarray) -> np.ndarray:
        return self.blurred(z)[0]

    def slopes(self, z: np.ndarray) -> np.ndarray:
        return self.response(z, z, z)[0]


class TwinMeter:
    """Of a penalty on the first `size` rows, which leaves the others free."""

    def __init__(self, twin: Twin, size: int) -> None:
        self.twin, self.size = twin, size

    def nearest(self, x: np.ndarray) -> np.ndarray:
        return x

    def value(self, x: np.ndarray) -> np.ndarray:
        return np.array([self.twin.value(x[: self.size])])

    def conj(self, u: np.ndarray) -> np.ndarray:
        return np.array([np.inf if u[self.size :].any() else self.twin.conj(u[: self.size])])

    def reach(self, u: np.ndarray) -> np.ndarray:
        return np.array([self.twin.reach(u[: self.size])])
