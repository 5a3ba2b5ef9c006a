"""Cones that are their own duals. The conjugate of such a cone K is the indicator of −K."""

import jax.numpy as jnp
from jax import Array

from unipd.operators.penalties.norms import length
from unipd.operators.penalties.spectral import positive_part
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import holds, rounding
from unipd.operators.protocol.parameters import Numbers


class SecondOrderCone(Function):
    """The indicator of ‖w[1:]‖₂ ≤ w[0]."""

    notation = "ι(‖{p}[1:]‖₂ ≤ {p}[0])"
    is_set = conj_is_set = property(lambda self: True)

    def terms(self, x: Numbers) -> Array:
        return holds(length(jnp.ravel(x)[1:]) <= jnp.ravel(x)[0] * (1 + rounding(x)))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        top, rest = jnp.ravel(x)[0], jnp.ravel(x)[1:]
        width = length(rest)
        height = jnp.maximum(top + width, 0.0) / 2
        edge = height * jnp.append(1.0, rest / jnp.where(width > 0, width, 1.0))
        return jnp.where(width <= top, x, edge.reshape(x.shape))

    def conj_terms(self, u: Numbers) -> Array:
        return self.terms(-u)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return -self.prox(-u, step)


def _symmetric_part(x: Numbers) -> Array:
    if x.ndim != 2 or x.shape[0] != x.shape[1]:
        raise ValueError(f"SemidefiniteCone takes a square matrix, and got shape {x.shape}.")
    return (x + x.T) / 2


class SemidefiniteCone(Function):
    """The indicator of the symmetric matrices that have no negative eigenvalue.

    It lives among all square matrices, so its conjugate leaves the skew part free.
    """

    notation = "ι({x} ⪰ 0)"
    is_set = conj_is_set = property(lambda self: True)

    def terms(self, x: Numbers) -> Array:
        skew = length(x - _symmetric_part(x))
        return self.conj_terms(-x) + holds(skew <= rounding(x) * length(x))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return _symmetric_part(positive_part(_symmetric_part(x)))

    def conj_terms(self, u: Numbers) -> Array:
        return holds(jnp.linalg.eigvalsh(_symmetric_part(u))[-1] <= rounding(u) * length(u))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        upper = jnp.triu(u - u.T, 1) / 2
        return upper - upper.T - self.prox(-u, step)
