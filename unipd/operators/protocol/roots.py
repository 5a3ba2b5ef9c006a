"""Roots of increasing scalar functions, many at a time, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from unipd.operators.protocol.parameters import Numbers


def link(t: Array, logistic: Numbers) -> Array:
    """The sigmoid where `logistic` holds, and exp elsewhere."""
    return jnp.where(logistic, jax.nn.sigmoid(t), jnp.exp(t))


def link_root(weight: Numbers, target: Numbers, logistic: Numbers = False) -> Array:
    """The root of t + weight·link(t) = target.

    The sigmoid's root must be at most 0. There it is convex like exp, so Newton is monotone.
    """

    def newton(t: Array) -> Array:
        p = link(t, logistic)
        return t - (t + weight * p - target) / (1 + weight * jnp.where(logistic, p * (1 - p), p))

    ceiling = jnp.where(logistic, 0.0, jnp.inf)
    level = jnp.maximum(target + jnp.log(weight), 1.0)
    start = jnp.where(level > 1, jnp.log((level - jnp.log(level)) / weight), target)
    root = jax.lax.fori_loop(
        0, 8, lambda _, t: jnp.minimum(newton(t), ceiling), jnp.minimum(start, ceiling)
    )
    # One last step outside the loop carries the implicit derivative.
    return newton(jax.lax.stop_gradient(root))


def increasing_root(residual: Callable[[Array], Array], start: Array) -> Array:
    """Where an elementwise increasing function crosses 0, or a far point if it never does.

    Newton's method, with bisection on a logarithmic scale wherever that fails or crawls.
    A NaN is read as an overflow, and so as a point beyond the root.
    """
    precision = jnp.finfo(start.dtype)
    far = jnp.full_like(start, float(precision.max) ** 0.4)

    def evaluate(z: Array) -> tuple[Array, Array]:
        return jax.lax.stop_gradient(jax.jvp(residual, (z,), (jnp.ones_like(z),)))

    def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
        z, lower, upper, last, done, count = state
        value, slope = evaluate(z)
        above = jnp.where(jnp.isnan(value), z > 0, value > 0)
        lower, upper = jnp.where(above, lower, z), jnp.where(above, z, upper)
        move = jnp.where(jnp.isfinite(slope), value / slope, jnp.nan)
        done |= (value == 0) | (jnp.fmin(jnp.abs(move), upper - lower) <= precision.eps * abs(z))
        trusted = (z - move > lower) & (z - move < upper) & (jnp.abs(move) <= last / 2)
        middle = jnp.sinh((jnp.arcsinh(lower) + jnp.arcsinh(upper)) / 2)
        middle = jnp.where(upper - lower < jnp.abs(z), (lower + upper) / 2, middle)
        following = jnp.where(done, z, jnp.where(trusted, z - move, middle))
        return following, lower, upper, jnp.abs(following - z), done, count + 1

    state: tuple[Array, ...] = (
        jax.lax.stop_gradient(start),
        -far,
        far,
        far,
        jnp.zeros_like(start, bool),
        jnp.int32(0),
    )
    root = jax.lax.while_loop(lambda s: ~jnp.all(s[4]) & (s[5] < 200), narrow, state)[0]
    # A Newton step of length 0 carries the implicit derivative.
    value, slope = residual(root), evaluate(root)[1]
    move = (value - jax.lax.stop_gradient(value)) / jnp.where(slope > 0, slope, jnp.inf)
    return root - jnp.where(jnp.isfinite(value), move, 0.0)
