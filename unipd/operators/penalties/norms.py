"""Norms that measure vectors, groups and matrices by Euclidean length."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.penalties.spectral import split_at
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import holds, rounding, within
from unipd.operators.protocol.parameters import (
    Numbers,
    namespace,
    parameter,
    require_nonnegative,
    require_scalar,
    weighted,
)
from unipd.operators.protocol.structure import each_alone


def _root(square: Numbers) -> Array:
    """The square root, with derivative 0 at 0."""
    return jnp.where(square == 0, 0.0, jnp.sqrt(jnp.where(square == 0, 1.0, square)))


def _unit(x: Numbers) -> Array:
    """A scale for x in which its squares neither underflow nor overflow."""
    largest = jax.lax.stop_gradient(jnp.max(jnp.abs(x), initial=0))
    return jnp.where((largest > 0) & (largest < jnp.inf), largest, 1.0)


def length(x: Numbers) -> Array:
    unit = _unit(x)
    return unit * _root(jnp.sum(jnp.square(x / unit)))


def fitting(size: Numbers, radius: Numbers) -> Array:
    """The factor min(1, radius/size), which brings a point of this size into a ball."""
    outside = size > radius
    return jnp.where(outside, jnp.where(outside, radius, 0.0) / jnp.where(outside, size, 1.0), 1.0)


class Homogeneous(Function):
    """A function with f(tx) = t·f(x) for t > 0. Its conjugate is a set, which its prox reveals."""

    conj_is_set = property(lambda self: True)

    def conj_terms(self, u: Numbers) -> Array:
        return holds(jnp.max(jnp.abs(self.prox(u, 1.0))) <= rounding(u) * jnp.max(jnp.abs(u)))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        # A distant point lands with an error in proportion to its distance. Twice is enough.
        return jax.lax.fori_loop(0, 2, lambda _, u: u - self.prox(u, 1.0), jnp.asarray(u, float))


class Norm(Homogeneous):
    """A norm or seminorm times a weight λ from 0 to inf."""

    lam: Numbers = parameter()

    def __check_init__(self) -> None:
        require_nonnegative(self, "lam")

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        return -self.lam.max(), self.lam.max()


class L2Norm(Norm):
    """g(w) = λ‖w‖₂."""

    notation = "{lam}·‖{x}‖₂"
    lipschitz = property(lambda self: self.lam)

    def __check_init__(self) -> None:
        require_scalar(self, "lam")

    def terms(self, x: Numbers) -> Array:
        return weighted(self.lam, length(x))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return x * jnp.where(self.lam > 0, 1 - fitting(length(x), weighted(step, self.lam)), 1.0)

    def conj_terms(self, u: Numbers) -> Array:
        return within(length(u), self.lam)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return u * fitting(length(u), self.lam)


def _numbered(groups: Any) -> Numbers:
    if groups is None or isinstance(groups, jax.core.Tracer):
        return groups
    advice = "GroupL1 needs one group label for each row of w, such as [0, 0, 1, 1, 1]."
    try:
        labels = np.asarray(groups)
    except ValueError:
        raise ValueError(advice) from None
    if labels.ndim != 1 or labels.size == 0 or np.any(labels != labels):
        raise ValueError(advice)
    if labels.dtype.kind == "i" and labels[0] == 0 and not (np.diff(labels) & ~1).any():
        return labels.astype(np.int32)  # they are numbered already, and a path has many penalties
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


class GroupL1(Norm):
    """g(w) = Σ λ_G‖w_G‖₂, with one group label for each row of w. By default each row is a group.

    λ is one number, or one for each group in the sorted order of the labels.
    """

    groups: Numbers = eqx.field(converter=_numbered, default=None)
    notation = "Σ_G {lam}·‖{p}_G‖₂"

    def __check_init__(self) -> None:
        count = self.lam.size
        if isinstance(self.groups, np.ndarray):
            count = int(self.groups.max()) + 1
        if self.lam.shape not in ((), (count,)):
            raise ValueError(f"GroupL1 has {count} groups, but lam has shape {self.lam.shape}.")

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.lam if self.groups is None else self.groups)

    def _lengths(self, x: Numbers) -> Array:
        """The length of each group; a few zeros may follow."""
        if self.shape not in ((), (len(x),)):
            raise ValueError(f"GroupL1 has groups for {self.shape[0]} rows, but got {len(x)}.")
        unit = _unit(x)
        squares = jnp.sum(jnp.square(x / unit).reshape(len(x), -1), axis=1)
        if self.groups is not None:
            count = len(self.lam) if self.lam.ndim else len(x)
            squares = jax.ops.segment_sum(squares, self.groups, count)
        return unit * _root(squares)

    def _spread(self, factor: Array, x: Numbers) -> Array:
        rows = factor if self.groups is None else factor[self.groups]
        return x * rows.reshape(-1, *[1] * (x.ndim - 1))

    def terms(self, x: Numbers) -> Array:
        return jnp.sum(weighted(self.lam, self._lengths(x)))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        kept = 1 - fitting(self._lengths(x), weighted(step, self.lam))
        return self._spread(jnp.where(self.lam > 0, kept, 1.0), x)

    def conj_terms(self, u: Numbers) -> Array:
        return within(self._lengths(u), self.lam)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self._spread(fitting(self._lengths(u), self.lam), u)

    @property
    def lipschitz(self) -> Numbers:
        xp = namespace(self)
        if self.lam.ndim:
            return xp.linalg.norm(self.lam)
        return np.inf if self.groups is None else self.lam * xp.sqrt(self.groups.max() + 1.0)

    def coupled(self, size: int) -> np.ndarray:
        return np.arange(size) if self.groups is None else np.asarray(self.groups)

    def flat_directions(self, size: int) -> np.ndarray:
        if self.lam.all():
            return np.full(size, -1)
        flat = np.broadcast_to(self.lam == 0, self.lam.shape or size)
        return each_alone(flat[self.coupled(size)])


class Nuclear(Norm):
    """g(W) = λ Σ σ_j(W), the sum of the singular values."""

    notation = "{lam}·‖{x}‖_*"

    def __check_init__(self) -> None:
        require_scalar(self, "lam")

    def terms(self, x: Numbers) -> Array:
        return weighted(self.lam, jnp.sum(jnp.linalg.svdvals(x.reshape(len(x), -1))))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return split_at(x.reshape(len(x), -1), weighted(step, self.lam))[0].reshape(x.shape)

    def conj_terms(self, u: Numbers) -> Array:
        return within(jnp.linalg.svdvals(u.reshape(len(u), -1)), self.lam)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return split_at(u.reshape(len(u), -1), self.lam)[1].reshape(u.shape)
