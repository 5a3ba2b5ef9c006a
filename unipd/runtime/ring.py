"""A ring of K workers on any number of devices, round which K blocks travel."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from unipd.runtime import ledger
from unipd.runtime.mesh import AXIS

Carry = TypeVar("Carry")


class Ring(NamedTuple):
    """One device's arc. After r moves, worker q holds block (q + r) mod K.

    The device keeps its blocks in a circular buffer, where its worker `first + k` finds its own in
    slot (k + r) mod `count`. A move thus replaces one slot, however many workers the device runs.
    """

    workers: Any  #: K
    first: Any
    count: Any

    @classmethod
    def of(cls, workers: Array) -> "Ring":
        """This device's arc, with the workers dealt out in consecutive runs."""
        total, device = workers.astype(int), jax.lax.axis_index(AXIS)
        first, stop = ((device + k) * total // jax.lax.axis_size(AXIS) for k in (0, 1))
        return cls(total, first, stop - first)

    def lap(
        self,
        visit: Callable[[Array, Array, Carry], tuple[Array, Carry]],
        blocks: Array,
        carry: Carry,
        entries: Any,
    ) -> tuple[Array, Carry]:
        """K times `visit(r, blocks, carry)`, each followed by a move of `entries` numbers.

        `blocks[k]` belongs to worker `first + k`, before the lap and after it.
        """
        devices = jax.lax.axis_size(AXIS)
        backwards = [(device, (device - 1) % devices) for device in range(devices)]

        def stop(r: Array, pair: tuple[Array, Carry]) -> tuple[Array, Carry]:
            (blocks, carry), leaving = visit(r, *pair), r % self.count
            ledger.charge(bytes=8.0 * entries, collectives=1.0)
            return blocks.at[leaving].set(jax.lax.ppermute(blocks[leaving], AXIS, backwards)), carry

        blocks, carry = ledger.fori_loop(0, self.workers, stop, (blocks, carry))
        slots = jnp.arange(len(blocks))
        home = jnp.where(slots < self.count, (slots + self.workers) % self.count, slots)
        return blocks[home], carry
