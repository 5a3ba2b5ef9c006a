"""Matrix functions that act on singular values or eigenvalues.

The derivative of a decomposition is infinite at repeated values, though that of these functions is
not. So they state their own, by divided differences (the formula of Daleckii and Krein).
"""

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def split_at(x: Array, level: Array) -> tuple[Array, Array]:
    """x as a sum: of what its singular values have above the level, and of the rest."""
    left, values, right = jnp.linalg.svd(x, full_matrices=False)
    excess, rest = jnp.maximum(values - level, 0.0), jnp.minimum(values, level)
    return (left * excess) @ right, (left * rest) @ right


@split_at.defjvp
def _split_at_jvp(point: tuple[Array, Array], change: tuple[Array, Array]) -> tuple[tuple, tuple]:
    (x, level), (dx, rise) = point, change
    left, values, right = jnp.linalg.svd(x, full_matrices=False)
    excess, above = jnp.maximum(values - level, 0.0), (values > level) | (level == 0)
    ratios = _quotient(excess[:, None] + excess, values[:, None] + values, above)
    core, kept = left.T @ dx @ right.T, jnp.diag(ratios)
    turned = _slopes(values, excess, above) * (core + core.T) / 2 + ratios * (core - core.T) / 2
    moved = left @ (turned - jnp.diag(above * rise)) @ right
    # The parts of dx that lie outside the column space of x, and outside its row space.
    moved += ((dx @ right.T - left @ core) * kept) @ right
    moved += (left * kept) @ (left.T @ dx - core @ right)
    return split_at(x, level), (moved, dx - moved)


@jax.custom_jvp
def positive_part(x: Array) -> Array:
    """A symmetric x without its negative eigenvalues."""
    values, vectors = jnp.linalg.eigh(x)
    return (vectors * jnp.maximum(values, 0.0)) @ vectors.T


@positive_part.defjvp
def _positive_part_jvp(point: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(*point)
    slopes = _slopes(values, jnp.maximum(values, 0.0), values > 0)
    return positive_part(*point), vectors @ (slopes * (vectors.T @ change[0] @ vectors)) @ vectors.T


def _slopes(values: Array, excess: Array, above: Array) -> Array:
    """The slope of the excess between each two values. On one side of its kink that is 0 or 1."""
    run = jnp.where(above[:, None] == above, 0.0, values[:, None] - values)
    return _quotient(excess[:, None] - excess, run, above)


def _quotient(top: Array, bottom: Array, limit: Array) -> Array:
    return jnp.where(bottom == 0, limit, top / jnp.where(bottom == 0, 1.0, bottom))
