"""Tests of membership in a set, as 0 or inf, that forgive rounding error and no more."""

import jax.numpy as jnp
from jax import Array

from unipd.operators.protocol.parameters import Numbers

#: A point counts as inside a domain if it misses by at most this many rounding errors.
SLACK = 64


def rounding(x: Numbers) -> float:
    """The relative error that is forgiven in numbers of the type of x."""
    return SLACK * float(jnp.finfo(jnp.result_type(x, float)).eps)


def holds(condition: Numbers) -> Array:
    """0 where the condition holds, and inf elsewhere."""
    return jnp.where(condition, 0.0, jnp.inf)


def indicator(x: Numbers, lower: Numbers, upper: Numbers) -> Array:
    """0 where lower ≤ x ≤ upper, to rounding error, and inf elsewhere."""
    low, high = (jnp.where(jnp.isfinite(end), abs(end), 0) for end in (lower, upper))
    # An end at 0 borrows a scale from the other, but not from a 1e20 that stands for "no bound".
    below, above = low + jnp.minimum(high, 1), high + jnp.minimum(low, 1)
    return holds((x >= lower - rounding(x) * below) & (x <= upper + rounding(x) * above))


def within(size: Numbers, radius: Numbers) -> Array:
    """0 if every size is at most its radius, to rounding error, and inf otherwise."""
    return holds(jnp.all(size <= radius * (1 + rounding(size))))
