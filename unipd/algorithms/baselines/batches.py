"""Random rows of one worker, and products that touch only those rows."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks, along
from unipd.data.matrix import frozen
from unipd.data.part import Part, inner
from unipd.kernels import rows as kernels
from unipd.kernels.sampling import mix, scale


def busy_workers(blocks: Blocks) -> Array:
    """How many workers of this device have rows. They are its slots 0, 1, and so on."""
    if isinstance(blocks, DeviceBlocks):
        return jnp.sum(jnp.diff(blocks.bounds) > 0)
    assert isinstance(blocks, HostBlocks)
    return blocks.call(lambda part: len(part.members), jnp.int64(0))


class Batch(NamedTuple):
    """The matrix X[rows]."""

    blocks: Any
    rows: Array
    population: Array  #: the number of rows that the worker has; 0 for an empty slot

    def matvec(self, w: Array) -> Array:
        blocks = self.blocks
        if isinstance(blocks, HostBlocks):
            result = jax.ShapeDtypeStruct((len(self.rows), *w.shape[1:]), w.dtype)
            return blocks.call(functools.partial(_by_column, _matvec), result, self.rows, w)
        columns, values = jax.vmap(blocks.row)(self.rows)
        stored = jnp.einsum("ik,ik...->i...", values, w[columns])
        return stored + along(blocks.left[self.rows], w) * (blocks.right @ w)

    def rmatvec(self, v: Array) -> Array:
        blocks = self.blocks
        if isinstance(blocks, HostBlocks):
            result = jax.ShapeDtypeStruct((blocks.shape[1], *v.shape[1:]), v.dtype)
            return blocks.call(functools.partial(_by_column, _rmatvec), result, self.rows, v)
        columns, values = jax.vmap(blocks.row)(self.rows)
        implicit = along(blocks.right, v) * (blocks.left[self.rows] @ v)
        return implicit.at[columns].add(jnp.einsum("ik,i...->ik...", values, v))


def draw(blocks: Blocks, slot: Array, size: int, seed: Array) -> Batch:
    """`size` rows of the worker in this slot, with replacement."""
    if isinstance(blocks, HostBlocks):
        results = jnp.zeros(size, int), jnp.int64(0)
        return Batch(blocks, *blocks.call(functools.partial(_draw, size), results, slot, seed))
    assert isinstance(blocks, DeviceBlocks)
    first, population = blocks.bounds[slot], blocks.bounds[slot + 1] - blocks.bounds[slot]
    picks = _picks(seed, blocks.workers[slot], size, jnp.uint64(population))
    return Batch(blocks, blocks.members[first + picks], population)


def _picks(seed: Any, worker: Any, size: int, population: Any) -> Any:
    return scale(mix(mix(seed, worker), np.arange(size, dtype=np.uint64)), population).astype(int)


def _draw(size: int, part: Part, slot: np.ndarray, seed: np.ndarray) -> tuple[Any, int]:
    if not part.members:
        return 0, 0
    worker, members = list(part.members.items())[slot]
    return members[_picks(seed, np.uint64(worker), size, np.uint64(len(members)))], len(members)


def _by_column(product: Any, part: Part, chosen: np.ndarray, x: np.ndarray) -> np.ndarray:
    rows, left = part.rows._replace(spans=part.rows.spans[chosen]), part.left[chosen]
    if x.ndim == 1:
        return product(part, rows, left, frozen(x))
    return np.stack([product(part, rows, left, frozen(column)) for column in x.T], axis=1)


def _matvec(part: Part, rows: kernels.Rows, left: np.ndarray, w: np.ndarray) -> np.ndarray:
    out = np.empty(len(left))
    kernels.multiply(rows, np.arange(len(left)), w, out)
    return part.factor * out + (inner(part.right, w) * left if left.any() else 0.0)


def _rmatvec(part: Part, rows: kernels.Rows, left: np.ndarray, v: np.ndarray) -> np.ndarray:
    out = inner(left, v) * part.right if left.any() else np.zeros(part.shape[1])
    kernels.combine(rows, np.arange(len(left)), frozen(part.factor * v), out)
    return out
