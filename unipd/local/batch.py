"""The rows that a device's workers draw in one round, and products with those rows alone."""

import weakref
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks, along
from unipd.data.matrix import frozen
from unipd.data.part import Part, inner
from unipd.kernels import batch as kernels
from unipd.kernels.sampling import mix, scale
from unipd.runtime import ledger, mesh, threads


class Sampling(eqx.Module):
    """Each row is drawn with probability tau / out_of, by its own worker, without replacement."""

    tau: Any
    out_of: Any
    #: The length of a device's batch. Slots left over hold an index past the last row.
    slots: int = eqx.field(static=True)

    @property
    def probability(self) -> Any:
        return self.tau / self.out_of

    def draw(self, blocks: Blocks, seed: Array, w: Array) -> tuple[Array, Array]:
        """The rows S of this round, and X_S w."""
        if isinstance(blocks, DeviceBlocks):
            chosen = _draw_on_device(blocks, self, seed)
            columns, values, left = _gather(blocks, chosen)
            stored = jnp.einsum("sk,sk...->s...", values, w[columns])
            ledger.charge(passes=self.probability)
            return chosen, stored + along(left, stored) * (blocks.right @ w)
        assert isinstance(blocks, HostBlocks)
        results = jnp.zeros(self.slots, int), jnp.zeros((self.slots, *w.shape[1:])), jnp.zeros(())
        numbers = jnp.array([self.tau, self.out_of, self.slots], jnp.uint64)
        chosen, products, passes = blocks.call(_draw_on_host, results, jnp.append(numbers, seed), w)
        ledger.charge(passes=passes)
        return chosen, products


def combine(blocks: Blocks, chosen: Array, factors: Array) -> Array:
    """X_Sᵀ·factors over all devices, in one all-reduce. `draw` has paid for the visit."""
    shape = (blocks.shape[1], *factors.shape[1:])
    if isinstance(blocks, DeviceBlocks):
        columns, values, left = _gather(blocks, chosen)
        image = jnp.zeros(shape).at[columns].add(jnp.einsum("sk,s...->sk...", values, factors))
        image += along(blocks.right, image) * (left @ factors)
    else:
        assert isinstance(blocks, HostBlocks)
        image = blocks.call(_combine_on_host, jnp.zeros(shape), chosen, factors)
    return mesh.all_sum(image, blocks.width * (image.size // len(image)))


def row_squares(blocks: Blocks) -> Array:
    """‖x_i‖² for each of the device's rows."""
    ledger.charge(passes=1.0)
    if isinstance(blocks, HostBlocks):
        return blocks.call(lambda part: part.quadratic().geometry[:, 0], jnp.zeros(blocks.shape[0]))
    assert isinstance(blocks, DeviceBlocks)
    terms = blocks.values * (
        blocks.values + 2 * blocks.left[blocks.rows] * blocks.right[blocks.columns]
    )
    stored = jax.ops.segment_sum(terms, blocks.rows, blocks.shape[0])
    return jnp.maximum(stored + blocks.left**2 * (blocks.right @ blocks.right), 0.0)


_rosters: "weakref.WeakKeyDictionary[Part, tuple[kernels.Roster, bool]]"
_rosters = weakref.WeakKeyDictionary()


def _roster(part: Part) -> tuple[kernels.Roster, bool]:
    """The part's workers, and whether its rows have a term left·rightᵀ."""
    if part not in _rosters:
        runs = list(part.members.values())
        roster = kernels.Roster(
            np.array(list(part.members), np.uint64),
            np.concatenate([np.empty(0, np.int64), *runs]),
            np.cumsum([0, *map(len, runs)]),
            np.zeros(part.shape[0], bool),
        )
        _rosters[part] = roster, bool(part.left.any())
    return _rosters[part]


def _in_shares(part: Part, count: int, job: Callable[[slice], Any]) -> list[Any]:
    """`job` on one share of `count` slots for each core that they can keep busy."""
    cores = threads.worthwhile(part.work * count / part.shape[0], part.cores)
    return threads.each(lambda k: job(slice(k * count // cores, (k + 1) * count // cores)), cores)


def _draw_on_host(part: Part, numbers: np.ndarray, w: np.ndarray) -> tuple[Any, ...]:
    (roster, shifted), (tau, out_of, slots) = _roster(part), numbers[:3].tolist()
    chosen = np.full(slots, part.shape[0])
    count = kernels.draw(roster, tau, out_of, numbers[3], chosen)

    def times(x: np.ndarray) -> tuple[np.ndarray, int]:
        out = np.zeros(slots)
        work = _in_shares(part, count, lambda s: kernels.multiply(part.rows, chosen[s], x, out[s]))
        out *= part.factor
        if shifted:
            out[:count] += inner(part.right, x) * part.left[chosen[:count]]
        return out, sum(work)

    products, work = zip(*map(times, frozen(w.reshape(len(w), -1).T)), strict=True)
    return chosen, np.array(products).T.reshape(slots, *w.shape[1:]), work[0] / part.work


def _combine_on_host(part: Part, chosen: np.ndarray, factors: np.ndarray) -> np.ndarray:
    count = int(np.count_nonzero(chosen < part.shape[0]))
    rows, columns = chosen[:count].copy(), factors.reshape(len(factors), -1).T
    scaled = np.ascontiguousarray(part.factor * columns)

    def job(share: slice) -> np.ndarray:
        out = np.zeros((len(scaled), part.shape[1]))
        for column in range(len(scaled)):
            kernels.combine(part.rows, rows[share], scaled[column, share], out[column])
        return out

    image, *others = _in_shares(part, count, job)
    for other in others:
        image += other
    if _roster(part)[1]:
        image += np.outer(columns[:, :count] @ part.left[rows], part.right)
    return image.T.reshape(-1, *factors.shape[1:])


def _draw_on_device(blocks: DeviceBlocks, sampling: Sampling, seed: Array) -> Array:
    """The twin of `unipd.kernels.batch.draw`: the same rows, in another order."""
    height = blocks.shape[0]

    def worker(k: Array, taken: Array) -> Array:
        own, first = mix(seed, blocks.workers[k]), blocks.bounds[k]
        size = blocks.bounds[k + 1] - first

        def pick(counter: Array, bound: Array) -> Array:
            return scale(mix(own, jnp.uint64(counter)), jnp.uint64(bound)).astype(int)

        def take(last: Array, taken: Array) -> Array:
            at = first + pick(last, last + 1)
            return taken.at[jnp.where(taken[at], first + last, at)].set(True)

        count = (sampling.tau * size + pick(size, sampling.out_of)) // sampling.out_of
        return jax.lax.fori_loop(size - count, size, take, taken)

    taken = jax.lax.fori_loop(0, len(blocks.workers), worker, jnp.zeros(height, bool))
    (places,) = jnp.nonzero(taken, size=sampling.slots, fill_value=height)
    return jnp.where(places < height, blocks.members[places], height)


def _gather(blocks: DeviceBlocks, chosen: Array) -> tuple[Array, Array, Array]:
    """The columns, stored values and `left` of each slot; zeros for the slots left over."""
    columns, values = jax.vmap(blocks.row)(chosen)
    drawn = chosen < blocks.shape[0]
    return columns, values * drawn[:, None], blocks.left[chosen] * drawn
