"""Sets given by linear equations or by one linear inequality."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.penalties.norms import length
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import holds, rounding
from unipd.operators.protocol.parameters import (
    Numbers,
    as_parameter,
    namespace,
    parameter,
    require_finite,
    require_scalar,
    traced,
)

#: Equations have a solution if the best misses by this share of b, which rounding could cause.
_MISFIT = 1e-10


class AffineSet(Function):
    """The indicator of Aw = b. The equations may be redundant, but must have a solution."""

    a: Numbers = parameter()
    b: Numbers = parameter()
    #: Rows that are orthonormal or 0, and for which the set is basis·w = level.
    basis: Numbers = parameter()
    level: Numbers = parameter()
    notation = "ι(A·{p} = {b})"
    is_set = property(lambda self: True)

    def __init__(self, a: Numbers, b: Numbers = 0.0) -> None:
        self.a, self.b = a, b = as_parameter(a), as_parameter(b)
        require_finite(self, "a", "b")
        xp, name = namespace(a, b), type(self).__name__
        a = xp.atleast_2d(a)
        if a.ndim != 2 or a.size == 0 or b.shape not in ((), a.shape[:1]):
            raise ValueError(f"{name} needs one b for each row of a: {a.shape} and {b.shape}.")
        # Equations of unit length keep one with small coefficients from passing for redundant.
        sizes = xp.linalg.norm(a, axis=1)
        sizes = xp.where(sizes > 0, sizes, 1.0)
        a, b = a / sizes[:, None], b / sizes
        left, values, right = xp.linalg.svd(a, full_matrices=False)
        kept = values > max(a.shape) * xp.finfo(a.dtype).eps * values[0]
        self.basis = right * kept[:, None]
        self.level = kept * (b @ left) / xp.where(kept, values, 1.0)
        if (
            not traced(a, b)
            and np.linalg.norm(b - left @ (kept * (b @ left))) > _MISFIT * abs(b).max()
        ):
            raise ValueError(f"{name} is empty: its equations have no solution.")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.basis.shape[1:]

    def _across(self, x: Numbers) -> Array:
        """The coordinates of x in the basis."""
        if x.shape != self.shape:
            name = type(self).__name__
            raise ValueError(f"{name} takes vectors of shape {self.shape}, and got {x.shape}.")
        return jnp.dot(self.basis, x)

    def _along(self, x: Numbers) -> Array:
        """The part of x that is parallel to the set."""
        once = x - self._across(x) @ self.basis
        twice = once - self._across(once) @ self.basis
        # What a second projection halves again was only rounding error.
        return jnp.where(length(twice) < length(once) / 2, 0.0, twice)

    def terms(self, x: Numbers) -> Array:
        return holds(length(self._across(x) - self.level) <= rounding(x) * length(x))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self._along(x) + self.level @ self.basis

    def conj_terms(self, u: Numbers) -> Array:
        normal = length(self._along(u)) <= rounding(u) * length(u)
        return self._across(u) @ self.level + holds(normal)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return (self._across(u) - step * self.level) @ self.basis


class Hyperplane(AffineSet):
    """The indicator of a·w = b."""

    notation = "ι(⟨a, {x}⟩ = {b})"

    def __check_init__(self) -> None:
        if self.a.ndim != 1:
            raise ValueError("Hyperplane takes a vector a. For several equations, use AffineSet.")


class Halfspace(Function):
    """The indicator of a·w ≤ b."""

    a: Numbers = parameter()
    b: Numbers = parameter(default=0.0)
    notation = "ι(⟨a, {x}⟩ ≤ {b})"
    is_set = property(lambda self: True)
    shape = property(lambda self: self.a.shape)

    def __check_init__(self) -> None:
        require_finite(self, "a", "b")
        require_scalar(self, "b")
        if self.a.ndim != 1 or not (traced(self.a) or self.a.any()):
            raise ValueError("Halfspace needs a vector a that is not 0.")

    @property
    def _boundary(self) -> AffineSet:
        return AffineSet(self.a, self.b)

    def terms(self, x: Numbers) -> Array:
        return jnp.where(jnp.dot(self.a, x) <= self.b, 0.0, self._boundary.terms(x))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return jnp.where(jnp.dot(self.a, x) <= self.b, x, self._boundary.prox(x, step))

    def conj_terms(self, u: Numbers) -> Array:
        return self._boundary.conj_terms(u) + holds(jnp.dot(self.a, u) >= 0)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return jnp.maximum(jnp.dot(self.a, u) - step * self.b, 0.0) / (self.a @ self.a) * self.a
