"""The points of the methods that descend on P(w) with distributed gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from unipd.algorithms.generic.search import backtrack
from unipd.problems.placement import Shard

#: The share of the promised decrease that a step must deliver.
_ARMIJO = 1e-4
#: Objectives that differ by less than this share are equal to rounding error.
_NOISE = 1e-15
#: A parabola through distant points is not trusted to shorten a step by more than this factor.
_SHORTEST = 0.1


class Point(NamedTuple):
    """A model, with all that is known there."""

    w: Array
    value: Array  #: P(w)
    v: Array  #: ℓ′(Xw)
    gradient: Array  #: Xᵀv/n


def _objective(shard: Shard, w: Array) -> tuple[Array, Array]:
    z = shard.matvec(w)
    return z, shard.over("rows", shard.loss(z)) / shard.n + shard.penalty(w)


def _completed(shard: Shard, w: Array, z: Array, value: Array) -> Point:
    v = shard.loss.grad(z)
    return Point(w, value, v, shard.gradient(v))


def evaluate(shard: Shard, w: Array) -> Point:
    """The thesis's Algorithm 3, with the objective."""
    return _completed(shard, w, *_objective(shard, w))


def first_step(point: Point) -> Array:
    """Twice Polyak's step for an optimum of 0: free of units, and apt to be too long."""
    step = 2 * jnp.abs(point.value) / jnp.vdot(point.gradient, point.gradient)
    return jnp.where(jnp.isfinite(step) & (step > 0), step, 1.0)


def next_point(
    shard: Shard, here: Point, path: Callable[[Array], tuple[Array, Array]], ceiling: Array
) -> tuple[Point, Array]:
    """The first point on the path that is well below `ceiling`, and its t; else `here`, and 0.

    `path(t)` gives a point and the decrease that it promises to first order. Trials start at t = 1,
    and each costs a product with X and the all-reduce of one number.
    """

    def attempt(t: Array) -> tuple[Array, Array, Any]:
        w, promise = path(t)
        z, value = _objective(shard, w)
        return value, promise, (w, z)

    ceiling += _NOISE * jnp.abs(ceiling)
    fits, t, value, (w, z) = backtrack(
        attempt, (here.w, here.v), here.value, ceiling, share=_ARMIJO, shortest=_SHORTEST
    )
    there = jax.tree.map(lambda x, y: jnp.where(fits, x, y), _completed(shard, w, z, value), here)
    return there, jnp.where(fits, t, 0.0)
