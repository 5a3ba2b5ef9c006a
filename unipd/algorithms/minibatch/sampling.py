"""The rows that a device's workers draw in one round."""

import weakref
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data import batch
from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks
from unipd.data.store import BlockStore
from unipd.kernels.papers import batch as kernels
from unipd.kernels.sampling import mix, picks
from unipd.runtime import ledger

_rosters: "weakref.WeakKeyDictionary[BlockStore, kernels.Roster]" = weakref.WeakKeyDictionary()


class Sampling(eqx.Module):
    """Each row is drawn with probability tau / out_of, by its own worker, without replacement."""

    tau: Any
    out_of: Any
    #: The length of a device's batch. Slots left over hold an index past the last row.
    slots: int = eqx.field(static=True)

    @property
    def probability(self) -> Any:
        """That a given row is drawn."""
        return self.tau / self.out_of

    def draw(self, blocks: Blocks, seed: Array, w: Array) -> tuple[Array, Array]:
        """The rows S of this round, and X_S w: in one call on the host, as a round is short."""
        if isinstance(blocks, DeviceBlocks):
            chosen = _draw_on_device(blocks, self, seed)
            ledger.charge(passes=self.probability)
            return chosen, batch.matvec(blocks, chosen, w)
        assert isinstance(blocks, HostBlocks)
        results = jnp.zeros(self.slots, int), jnp.zeros((self.slots, *w.shape[1:])), jnp.zeros(())
        numbers = jnp.array([self.tau, self.out_of, self.slots], jnp.uint64)
        chosen, products, passes = blocks.call(_draw_on_host, results, jnp.append(numbers, seed), w)
        ledger.charge(passes=passes)
        return chosen, products


def _roster(store: BlockStore) -> kernels.Roster:
    if store not in _rosters:
        runs = list(store.members.values())
        _rosters[store] = kernels.Roster(
            np.array(list(store.members), np.uint64),
            np.concatenate([np.empty(0, np.int64), *runs]),
            np.cumsum([0, *map(len, runs)]),
            np.zeros(store.shape[0], bool),
        )
    return _rosters[store]


def _draw_on_host(store: BlockStore, numbers: np.ndarray, w: np.ndarray) -> tuple[Any, ...]:
    (tau, out_of, slots), seed = numbers[:3].tolist(), numbers[3]
    chosen = np.full(slots, store.shape[0])
    kernels.draw(_roster(store), tau, out_of, seed, chosen)
    return chosen, *batch.matvec_on_host(store, chosen, w)


def _draw_on_device(blocks: DeviceBlocks, sampling: Sampling, seed: Array) -> Array:
    """The twin of `unipd.kernels.papers.batch.draw`: the same rows, in another order."""
    height = blocks.shape[0]

    def worker(k: Array, taken: Array) -> Array:
        own, first = mix(seed, blocks.workers[k]), blocks.bounds[k]
        size = blocks.bounds[k + 1] - first

        def take(last: Array, taken: Array) -> Array:
            at = first + picks(own, last, last + 1)
            return taken.at[jnp.where(taken[at], first + last, at)].set(True)

        count = (sampling.tau * size + picks(own, size, sampling.out_of)) // sampling.out_of
        return jax.lax.fori_loop(size - count, size, take, taken)

    taken = jax.lax.fori_loop(0, len(blocks.workers), worker, jnp.zeros(height, bool))
    (places,) = jnp.nonzero(taken, size=sampling.slots, fill_value=height)
    return jnp.where(places < height, blocks.members[places], height)
