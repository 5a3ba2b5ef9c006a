"""X cut into K × K tiles, and the laps of the ring that visit them all."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array

from unipd.data.blocks import HostBlocks
from unipd.data.store import BlockStore
from unipd.kernels.papers import saddle
from unipd.problems.placement import Shard
from unipd.runtime import ledger
from unipd.runtime.ring import Ring

_tiles: "weakref.WeakKeyDictionary[BlockStore, saddle.Tiles]" = weakref.WeakKeyDictionary()


def _cut(store: BlockStore, workers: int, n: float) -> saddle.Tiles:
    """The store's non-zeros over n, those of an intercept included. It is a copy, made once."""
    if store not in _tiles:
        shift = sp.csr_array(store.left[:, None]) @ sp.csr_array(store.right[None, :])
        matrix = store.stored_rows(np.arange(store.shape[0])) + shift  # the sum stores no zeros
        matrix.sort_indices()
        entries, owner = matrix.tocoo(), np.zeros(store.shape[0], np.int64)
        for worker, members in store.members.items():
            owner[members] = worker
        keys = workers * owner[entries.row] + entries.col % workers
        order = np.argsort(keys, kind="stable")
        present, starts = np.unique(keys[order], return_index=True)
        rows, places = (x[order].astype(np.uint32) for x in (entries.row, entries.col // workers))
        values, bounds = entries.data[order] / n, np.append(starts, len(order))
        _tiles[store] = saddle.Tiles(rows, places, values, present, bounds)
    return _tiles[store]


def census(shard: Shard) -> tuple[Array, Array]:
    """The non-zeros in each of the device's rows; and their number and Σ x² in each column."""

    def count(
        store: BlockStore, workers: np.ndarray, n: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        K, (height, width) = int(workers), store.shape
        tiles = _cut(store, K, float(n))
        columns = K * tiles.places.astype(int) + np.repeat(tiles.keys % K, np.diff(tiles.bounds))
        sums = [np.bincount(columns, terms, width) for terms in (None, (n * tiles.values) ** 2)]
        return np.bincount(tiles.rows, minlength=height), np.array(sums)

    assert isinstance(shard.blocks, HostBlocks)
    ledger.charge(passes=1.0)
    results = jnp.zeros(shard.blocks.shape[0]), jnp.zeros((2, shard.blocks.shape[1]))
    return shard.blocks.call(count, results, shard.workers, shard.n)


def lap(
    shard: Shard, kernel: Callable[..., None], w: Array, v: Array, *options: Array
) -> tuple[Array, Array]:
    """Pass the blocks of w once round the ring, and run `kernel` on each tile as its block arrives.

    `kernel` is one of `unipd.kernels.papers.saddle`, and `options` are its last arguments.
    """
    blocks, ring = shard.blocks, Ring.of(shard.workers)
    assert isinstance(blocks, HostBlocks)
    on_host = functools.partial(_on_host, kernel)

    def visit(r: Array, w: Array, v: Array) -> tuple[Array, Array]:
        position = jnp.array([r, *ring, shard.n], int)
        return blocks.call(on_host, (w, v), w, v, position, *options, in_place=2)

    ledger.charge(passes=1.0)
    return ring.lap(visit, w, v, w.shape[2] * jnp.ceil(blocks.width / shard.workers))


def _on_host(
    kernel: Any,
    store: BlockStore,
    w: np.ndarray,
    v: np.ndarray,
    position: np.ndarray,
    *options: Any,
) -> tuple[np.ndarray, np.ndarray]:
    r, workers, first, count, n = position.tolist()
    tiles, options = _cut(store, workers, n), tuple(x[()] for x in options)

    def job(worker: int, _: np.ndarray) -> None:
        held = w[(worker - first + r) % count]  # its slot in the ring's circular buffer
        kernel(tiles, worker, (worker + r) % workers, workers, held, v, *options)

    store.per_worker(job, passes=4 / workers)
    return w, v
