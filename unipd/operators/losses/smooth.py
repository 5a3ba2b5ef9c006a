"""Losses that are given by their value alone."""

import jax
import jax.numpy as jnp
from jax import Array

from unipd.operators.protocol.membership import rounding
from unipd.operators.protocol.parameters import Numbers, per_coordinate, require_finite
from unipd.operators.protocol.roots import increasing_root
from unipd.operators.protocol.separable import Separable


class SmoothLoss(Separable):
    """A convex, differentiable loss that is finite everywhere. A subclass gives only `terms`.

    Both proxes and the conjugate are found from the derivative, by Newton's method. Declaring
    `smoothness` is optional, and admits the algorithms that need it.
    """

    y: Numbers = per_coordinate()
    differentiable = property(lambda self: True)

    def __check_init__(self) -> None:
        require_finite(self, "y")

    def _entries(self, x: Numbers) -> Array:
        """x, with one entry for each term."""
        return jnp.asarray(x, float) + jnp.zeros(jax.eval_shape(self.terms, x).shape)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return increasing_root(lambda p: p - x + step * self.grad(p), self._entries(x))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        # A slope of the loss is always inside the domain of the conjugate.
        z = increasing_root(lambda z: step * z + self.grad(z) - u, 0 * self._entries(u))
        return self.grad(z)

    def conj_grad(self, u: Numbers) -> Array:
        # A slope that the loss only approaches is met at a finite point, by aiming just short.
        origin = 0 * self._entries(u)
        aim = u - jnp.sign(u - self.grad(origin)) * rounding(u) * jnp.abs(u)
        return increasing_root(lambda z: self.grad(z) - aim, origin)

    def conj_terms(self, u: Numbers) -> Array:
        z = jax.lax.stop_gradient(self.conj_grad(u))
        margin = 4 * rounding(u)
        reach, noise = margin**0.5 * (1 + jnp.abs(z)), margin * jnp.abs(u)
        reached = (self.grad(z - reach) <= u + noise) & (u - noise <= self.grad(z + reach))
        # u·z − ℓ(z) is a lower bound. The margin covers what rounding and the short aim lose.
        value = u * z - self.terms(z) + noise * jnp.abs(z)
        return jnp.where(reached & jnp.isfinite(value), value, jnp.inf)
