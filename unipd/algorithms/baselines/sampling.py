"""Random rows of one worker, drawn with replacement."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks
from unipd.data.store import BlockStore
from unipd.kernels.sampling import mix, picks


def busy_workers(blocks: Blocks) -> Array:
    """How many workers of this device have rows. They are its slots 0, 1, and so on."""
    if isinstance(blocks, DeviceBlocks):
        return jnp.sum(jnp.diff(blocks.bounds) > 0)
    assert isinstance(blocks, HostBlocks)
    return blocks.call(lambda store: len(store.members), jnp.int64(0))


def draw(blocks: Blocks, slot: Array, size: int, seed: Array) -> tuple[Array, Array]:
    """`size` rows of the worker in this slot, and how many it has: 0 if the slot is empty."""
    if isinstance(blocks, HostBlocks):
        results = jnp.zeros(size, int), jnp.int64(0)
        return blocks.call(functools.partial(_draw_on_host, size), results, slot, seed)
    assert isinstance(blocks, DeviceBlocks)
    first, population = blocks.bounds[slot], blocks.bounds[slot + 1] - blocks.bounds[slot]
    places = picks(mix(seed, blocks.workers[slot]), np.arange(size), population)
    return blocks.members[first + places], population


def _draw_on_host(
    size: int, store: BlockStore, slot: np.ndarray, seed: np.ndarray
) -> tuple[Any, int]:
    if not store.members:
        return 0, 0
    worker, members = list(store.members.items())[slot]
    places = picks(mix(seed, np.uint64(worker)), np.arange(size), np.int64(len(members)))
    return members[places], len(members)
