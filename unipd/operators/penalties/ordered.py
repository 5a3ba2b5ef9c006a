"""Penalties that depend on the order of the coordinates, or of their values."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.penalties import taut_string
from unipd.operators.penalties.norms import Homogeneous, Norm
from unipd.operators.protocol.form import excess
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import SLACK, holds, indicator, rounding, within
from unipd.operators.protocol.parameters import (
    Numbers,
    namespace,
    parameter,
    require,
    require_positive,
    require_scalar,
    weighted,
)


def descending(x: Numbers) -> Array:
    return -jnp.sort(-jnp.ravel(x), stable=False)


def _lowered_by_rank(x: Numbers, amounts: Numbers) -> Array:
    """The prox of Σ a_j x_(j), for falling a: subtract by rank, then restore the order."""
    order = jnp.argsort(-jnp.ravel(x), stable=False)
    falling = taut_string.slopes(jnp.ravel(x)[order] - amounts, 0.0, np.inf)
    return jnp.zeros_like(falling).at[order].set(falling, unique_indices=True).reshape(x.shape)


class SortedL1(Norm):
    """g(w) = Σ λ_j |w|_(j), the SLOPE penalty: the largest weight meets the largest entry.

    λ has one weight for each entry of w. If w is a matrix, all its entries are ranked together.
    """

    notation = "Σ_j {lam}·|{x}|_(j)"
    shape = property(lambda self: self.lam.shape)

    def __check_init__(self) -> None:
        if self.lam.ndim != 1 or self.lam.size == 0:
            raise ValueError("SortedL1 needs a vector of weights. For one weight, use L1.")
        wanted = "weights that never rise, or it is not convex"
        require(self, "lam", lambda lam: np.append(True, lam[1:] <= lam[:-1]), wanted)

    def _sizes(self, x: Numbers) -> Array:
        if jnp.size(x) != self.lam.size:
            raise ValueError(
                f"SortedL1 has {self.lam.size} weights, and got shape {jnp.shape(x)}. It needs one "
                f"for each entry: {jnp.size(x)}."
            )
        return jnp.abs(x)

    def terms(self, x: Numbers) -> Array:
        return jnp.sum(weighted(self.lam, descending(self._sizes(x))))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        finite = jnp.isfinite(self.lam[0])
        size = _lowered_by_rank(self._sizes(x), step * jnp.where(finite, self.lam, 0.0))
        return jnp.sign(x) * jnp.where(finite & (size > 0), size, 0.0)

    def conj_terms(self, u: Numbers) -> Array:
        return within(jnp.cumsum(descending(self._sizes(u))), jnp.cumsum(self.lam))

    @property
    def lipschitz(self) -> Numbers:
        return namespace(self).linalg.norm(self.lam)


def ranked_entries(f: Function) -> int | None:
    """The number of weights, if f is or wraps a SortedL1. They fit any shape of that size."""
    while isinstance(inner := getattr(f, "f", None), Function):
        f = inner
    return f.lam.size if isinstance(f, SortedL1) else None


class SumLargest(Homogeneous):
    """g(w) = the sum of the k largest entries. A fractional k counts a part of the next."""

    k: Numbers = parameter()
    notation = "sum_largest({x}, {k})"
    lipschitz = property(lambda self: self.k**0.5)
    conj_domain = property(lambda self: (0.0, 1.0))

    def __check_init__(self) -> None:
        require_scalar(self, "k")
        require_positive(self, "k")

    def _weights(self, x: Numbers) -> Array:
        return jnp.clip(self.k - jnp.arange(x.size), 0, 1)

    def terms(self, x: Numbers) -> Array:
        return self._weights(x) @ descending(x)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return _lowered_by_rank(x, step * self._weights(x))

    def conj_terms(self, u: Numbers) -> Array:
        total = jnp.minimum(self.k, u.size)
        return jnp.sum(indicator(u, 0.0, 1.0)) + indicator(jnp.sum(u), total, total)


class TotalVariation(Norm):
    """g(w) = Σ λ_j |w_{j+1} − w_j|, down each column if w is a matrix.

    λ is one number, or one for each of the d − 1 differences.
    """

    notation = "Σ {lam}·|diff({x})|"
    shape = property(lambda self: tuple(edges + 1 for edges in self.lam.shape))

    def __check_init__(self) -> None:
        if self.lam.ndim > 1:
            raise ValueError("TotalVariation takes one weight, or one for each difference.")

    def terms(self, x: Numbers) -> Array:
        return jnp.sum(weighted(self.lam, jnp.abs(excess(x[1:], x[:-1], x[:-1]).T)))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        width = weighted(step, self.lam)

        def denoise(column: Array) -> Array:
            return taut_string.slopes(column, width, width)

        return denoise(x) if x.ndim == 1 else jax.vmap(denoise, 1, 1)(x)

    def conj_terms(self, u: Numbers) -> Array:
        bound = jnp.append(jnp.broadcast_to(self.lam, len(u) - 1), 0.0)
        # Besides the error of the sums, each entry may be off by a rounding of the same sign.
        size = jnp.linalg.norm(u, axis=0) + 2 / SLACK * jnp.sum(jnp.abs(u), axis=0)
        slack = rounding(u) * (bound + size[..., None])
        return holds(jnp.all(jnp.abs(jnp.cumsum(u.T, axis=-1)) <= bound + slack))

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        bound = 2 * self.lam.max(initial=0.0)
        return -bound, bound

    @property
    def lipschitz(self) -> Numbers:
        return 2 * namespace(self).linalg.norm(self.lam) if self.lam.ndim else np.inf

    def flat_directions(self, size: int) -> np.ndarray:
        return np.append(0, np.cumsum(np.broadcast_to(self.lam == 0, size - 1)))
