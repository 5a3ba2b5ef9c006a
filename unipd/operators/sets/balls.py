"""Balls and the simplex, with the functions whose conjugates they are."""

import jax.numpy as jnp
from jax import Array

from unipd.operators.penalties.norms import L2Norm, Norm
from unipd.operators.penalties.ordered import descending
from unipd.operators.protocol.derived import Derived
from unipd.operators.protocol.form import excess
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import holds, indicator, rounding, within
from unipd.operators.protocol.parameters import (
    Numbers,
    parameter,
    require_finite,
    require_nonnegative,
    require_scalar,
    weighted,
)


def _level(x: Numbers, total: Numbers) -> Array:
    """The θ with Σ max(0, x − θ) = total."""
    return jnp.max((jnp.cumsum(descending(x)) - total) / jnp.arange(1, x.size + 1))


def _onto_simplex(x: Numbers, total: Numbers) -> Array:
    # Measuring from the top keeps a distant point from swamping the total.
    x = excess(x, jnp.max(x), jnp.inf)
    p = jnp.maximum(x - _level(x, total), 0.0)
    return p * (total / jnp.where(total > 0, jnp.sum(p), 1.0))


class _Ball(Function):
    radius: Numbers = parameter(default=1.0)
    is_set = property(lambda self: True)
    domain = property(lambda self: (-self.radius, self.radius))
    conj_lipschitz = property(lambda self: self.radius)

    def __check_init__(self) -> None:
        require_scalar(self, "radius")
        require_nonnegative(self, "radius")


class Simplex(_Ball):
    """The indicator of w ≥ 0, Σ w_j = radius."""

    notation = "ι({x} ≥ 0, Σ {p} = {radius})"
    domain = property(lambda self: (0.0, self.radius))

    def __check_init__(self) -> None:
        require_finite(self, "radius")

    def terms(self, x: Numbers) -> Array:
        signs = holds(jnp.all(x >= -rounding(x) * self.radius))
        return signs + indicator(jnp.sum(x), self.radius, self.radius)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return _onto_simplex(x, self.radius)

    def conj_terms(self, u: Numbers) -> Array:
        return self.radius * jnp.max(u)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return jnp.minimum(u, _level(u, step * self.radius))


class L1Ball(_Ball):
    """The indicator of ‖w‖₁ ≤ radius."""

    notation = "ι(‖{x}‖₁ ≤ {radius})"

    def terms(self, x: Numbers) -> Array:
        return within(jnp.sum(jnp.abs(x)), self.radius)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        outside = jnp.sum(jnp.abs(x)) > self.radius
        nearest = _onto_simplex(jnp.abs(x), jnp.where(outside, self.radius, 1.0))
        return jnp.where(outside, jnp.sign(x) * nearest, x)

    def conj_terms(self, u: Numbers) -> Array:
        return weighted(self.radius, jnp.max(jnp.abs(u)))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        level = jnp.maximum(_level(jnp.abs(u), weighted(step, self.radius)), 0.0)
        return jnp.clip(u, -level, level)


class L2Ball(Derived, _Ball):
    """The indicator of ‖w‖₂ ≤ radius."""

    notation = "ι(‖{x}‖₂ ≤ {radius})"
    base = property(lambda self: L2Norm(self.radius).conj)


class LInfNorm(Derived, Norm):
    """g(w) = λ‖w‖∞."""

    notation = "{lam}·‖{x}‖∞"
    base = property(lambda self: L1Ball(self.lam).conj)

    def __check_init__(self) -> None:
        require_scalar(self, "lam")


class Max(Derived):
    """g(w) = max_j w_j."""

    notation = "max({x})"
    base = property(lambda self: Simplex(1.0).conj)
