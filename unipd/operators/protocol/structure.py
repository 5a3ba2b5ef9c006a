"""What the solvers ask of a function beyond its protocol. Every default is safe, if slow."""

import dataclasses
import functools
from types import MethodType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.protocol.form import Form
from unipd.operators.protocol.parameters import Numbers


class Structured(eqx.Module):
    """The base of `Function`. Built-in functions override these; one of your own need not."""

    def __getattribute__(self, name: str) -> Any:
        # Only methods need equinox's slower look, which makes them pytrees.
        found = object.__getattribute__(self, name)
        return super().__getattribute__(name) if type(found) is MethodType else found

    def conj_prox(self: Any, u: Numbers, step: Numbers) -> Array:
        """The prox of f*, by Moreau's identity unless a subclass knows better."""
        return jnp.clip(u - step * self.prox(u / step, 1 / step), *self.conj_domain)

    def conj_grad(self: Any, u: Numbers) -> Array:
        """∇f*(u) = argmax_x u·x − f(x)."""
        return jax.grad(lambda u: jnp.sum(self.conj_terms(u)))(jnp.asarray(u, float))

    def collect(self, entries: Numbers) -> Array:
        """Add up one number for each entry of x into one for each term of f."""
        if self.separable:
            return entries
        return jnp.sum(entries, axis=-1, keepdims=True) if self.rowwise else jnp.sum(entries)

    @property
    def conj_lipschitz(self) -> Numbers:
        """The same for f*: the radius of the domain of f."""
        return np.inf

    @property
    def differentiable(self: Any) -> bool:
        """Whether `grad` holds everywhere. Needs concrete parameters."""
        return bool(np.isfinite(self.smoothness))

    @property
    def separable(self) -> bool:
        """Whether f is a sum over entries. Then `prox` takes one step for each entry."""
        return False

    @property
    def rowwise(self) -> bool:
        """Whether f is a sum over rows, as a loss must be. Then `prox` takes one step a row."""
        return self.separable

    @property
    def is_set(self) -> bool:
        """Whether f is known to be an indicator, which takes only the values 0 and inf."""
        return False

    @property
    def conj_is_set(self) -> bool:
        """The same for f*: whether f is positively homogeneous, as a norm is."""
        return False

    @property
    def shape(self) -> tuple[int, ...]:
        """The leading axes of the argument, as far as the parameters fix them."""
        shapes: list[tuple[int, ...]] = [()]
        for name, per_coordinate in _fields(type(self)):
            value = getattr(self, name)
            if isinstance(value, Structured):
                shapes.append(value.shape)
            elif per_coordinate:
                shapes.append(np.shape(value))
        if len(shapes) <= 2:
            return shapes[-1]
        if len({shape[0] for shape in shapes if shape}) > 1:
            lengths = sorted({shape[0] for shape in shapes if shape})
            raise ValueError(f"{type(self).__name__} has parameters of lengths {lengths}.")
        return max(shapes, key=lambda shape: (len(shape), shape))

    @property
    def form(self) -> Form | None:
        """f in the family that compiled kernels understand, if it belongs there."""
        return None

    @property
    def conj_form(self) -> Form | None:
        """f* in that family."""
        return None

    @property
    def tied_conj_form(self) -> Form | None:
        """f*, if it is an entropy of that family whose every row must also sum to 0."""
        return None

    def flat_directions(self: Any, size: int) -> np.ndarray:
        """Label the coordinates that can move together without changing f; −1 for the rest.

        Each label is an equality, Σ u_j = 0, in the domain of f*. Needs concrete parameters.
        """
        lower, upper = self.conj_domain
        flat = np.asarray((lower == 0) & (upper == 0))
        if not flat.any():
            return np.full(size, -1)
        return each_alone(np.broadcast_to(flat.all(axis=tuple(range(1, flat.ndim))), size))

    def coupled(self, size: int) -> np.ndarray:
        """Label the rows of x so that f is a sum over the labelled sets."""
        return np.arange(size) if self.rowwise else np.zeros(size, int)


@functools.cache
def _fields(kind: Any) -> list[tuple[str, bool]]:
    return [(x.name, "per_coordinate" in x.metadata) for x in dataclasses.fields(kind)]


def each_alone(flat: np.ndarray) -> np.ndarray:
    """The `flat_directions` in which each marked coordinate moves by itself."""
    return np.where(flat, np.cumsum(flat) - 1, -1)


def box_of(form: Form | None, other: Form | None) -> tuple[Numbers, Numbers]:
    """Around the domain of a function with this form, whose conjugate has the other."""
    if form is not None:
        return form.lower, form.upper
    return (-np.inf, np.inf) if other is None else other.slopes
