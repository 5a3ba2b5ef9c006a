"""The blocks of the workers on one device, as a program sees them.

`HostBlocks` calls the compiled kernels. `DeviceBlocks` is its pure-JAX twin, for accelerators and
for functions that no kernel knows.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.matrix import frozen
from unipd.data.partition import pad
from unipd.data.store import BlockStore
from unipd.runtime import bridge, ledger
from unipd.runtime.mesh import all_sum
from unipd.runtime.processes import Processes

#: A device's non-zeros are padded to a multiple of this, so that like problems share programs.
_GRAIN = 4096


def along(vector: Any, x: Any) -> Any:
    """`vector`, shaped so that it multiplies the rows of x."""
    return vector.reshape(vector.shape + (1,) * (x.ndim - vector.ndim))


class Blocks(eqx.Module):
    """A device's rows of X. Vectors over rows are the device's own; others are replicated."""

    shape: tuple[int, int] = eqx.field(static=True)  #: with padding
    width: Array  #: the number of columns without padding

    def matvec(self, w: Array) -> Array:
        """X w."""
        ledger.charge(passes=1.0)
        return self._matvec(w)

    def local_rmatvec(self, v: Array) -> Array:
        """This device's share of Xᵀv."""
        ledger.charge(passes=1.0)
        return self._rmatvec(v)

    def rmatvec(self, v: Array) -> Array:
        """Xᵀv, in one all-reduce."""
        return self.total(self.local_rmatvec(v))[0]

    def total(self, shares: Any, riders: Any = ()) -> tuple[Any, Any]:
        """Sum pytrees over all devices in one all-reduce: arrays over columns, and any others."""
        entries = self.width * sum(x.size // len(x) for x in jax.tree.leaves(shares))
        return all_sum((shares, riders), entries + sum(map(jnp.size, jax.tree.leaves(riders))))

    def gram(self, v: Array, weights: Array | None = None) -> Array:
        """X_k D X_kᵀ v_k for each worker k, with D = diag(weights). It sends nothing."""
        ledger.charge(passes=2.0)
        return self._gram(v, weights)

    @property
    def pair_length(self) -> int:
        """Of a `gram_pair`: room for a vector over the rows, or for two over the columns."""
        return max(self.shape[0], 2 * self.shape[1])

    def gram_pair(self, v: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """x(v) and y(v), such that x(u)·y(v) = u·`gram`(v) for any u. It sends nothing."""
        margins = [(0, self.pair_length - len(v))] + [(0, 0)] * (v.ndim - 1)
        return jnp.pad(v, margins), jnp.pad(self.gram(v, weights), margins)

    def _matvec(self, w: Array) -> Array:
        raise NotImplementedError

    def _rmatvec(self, v: Array) -> Array:
        raise NotImplementedError

    def _gram(self, v: Array, weights: Array | None) -> Array:
        raise NotImplementedError


class HostBlocks(Blocks):
    """Blocks that stay on the host, in the `BlockStore` that the handle names."""

    handle: Array

    @classmethod
    def of(cls, stores: Sequence[BlockStore], width: int, processes: Processes) -> list[Self]:
        return [cls(store.shape, np.float64(width), np.int64(store.handle)) for store in stores]  # type: ignore[arg-type]

    def call(
        self, function: Callable[..., Any], results: Any, *args: Any, in_place: int = 0
    ) -> Any:
        """`function(store, *args)` on the host; see `unipd.runtime.bridge.call`."""
        return bridge.call(function, self.handle, results, *args, in_place=in_place)

    def gram_pair(self, v: Array, weights: Array | None = None) -> tuple[Array, Array]:
        zeros = jnp.zeros((self.pair_length, *v.shape[1:]))
        x, y, passes = self.call(
            _gram_pair, (zeros, zeros, jnp.zeros(())), zeros, zeros, v, weights, in_place=2
        )
        ledger.charge(passes=passes)
        return x, y

    def _matvec(self, w: Array) -> Array:
        return _host_product(BlockStore.matvec, self.shape[0], self.handle, w)

    def _rmatvec(self, v: Array) -> Array:
        return _host_product(BlockStore.rmatvec, self.shape[1], self.handle, v)

    def _gram(self, v: Array, weights: Array | None) -> Array:
        return self.call(BlockStore.gram, v, v, weights)


def _gram_pair(
    store: BlockStore, x: np.ndarray, y: np.ndarray, v: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fill in x and y. If the workers' X_kᵀv_k fit side by side, those serve and save a pass."""
    width, places = store.width, {worker: at for at, worker in enumerate(store.members)}
    if len(places) * width > len(x):
        x[: len(v)], y[: len(v)] = v, store.gram(v, weights)
        return x, y, 2.0

    def job(worker: int, members: np.ndarray) -> None:
        place = slice(places[worker] * width, (places[worker] + 1) * width)
        for c, column in enumerate(v.reshape(len(v), -1).T):
            image = store.block_rmatvec(members, frozen(column))[:width]
            x.reshape(len(x), -1)[place, c] = image
            y.reshape(len(y), -1)[place, c] = image if weights is None else weights[:width] * image

    store.per_worker(job)
    return x, y, 1.0


def _host_product(product: Callable[..., Any], length: int, handle: Array, x: Array) -> Array:
    """A product on the host. Under `jax.vmap`, many vectors become the columns of one matrix."""

    @jax.custom_batching.custom_vmap
    def call(handle: Array, x: Array) -> Array:
        return bridge.call(
            product, handle, jax.ShapeDtypeStruct((length, *x.shape[1:]), x.dtype), x
        )

    call.def_vmap(lambda size, batched, handle, x: (call(handle, x.T).T, True))
    return call(handle, x)


class DeviceBlocks(Blocks):
    """X = stored + left·rightᵀ, with the stored entries listed row by row."""

    values: Array
    rows: Array
    columns: Array
    starts: Array  #: where each row's entries begin, and where the last row's end
    longest: int = eqx.field(static=True)
    left: Array
    right: Array
    workers: Array  #: the number of each worker on this device
    members: Array  #: the rows of the first worker, then those of the second, and so on
    bounds: Array  #: where each worker's members begin, and where the last one's end

    @classmethod
    def of(cls, stores: Sequence[BlockStore], width: int, processes: Processes) -> list[Self]:
        stored = [store.stored_rows(np.arange(store.shape[0])) for store in stores]
        longest = _power_of_two(processes.largest(max(np.diff(x.indptr).max() for x in stored)))
        size = -(-(processes.largest(max(x.nnz for x in stored)) + longest) // _GRAIN) * _GRAIN
        count = _power_of_two(processes.largest(max(len(store.members) for store in stores)))

        def build(store: BlockStore, x: Any) -> Any:
            entries, runs = x.tocoo(), list(store.members.values())
            bounds = np.cumsum([0, *map(len, runs)])
            fields: list[Any] = [
                np.float64(width),
                pad(entries.data, size),
                *(pad(index.astype(np.int32), size) for index in entries.coords),
                x.indptr.astype(np.int64),
                longest,
                store.left,
                store.right,
                pad(np.array(list(store.members), np.uint64), count),
                pad(np.concatenate([np.empty(0, np.int64), *runs]), store.shape[0]),
                pad(bounds, count + 1, bounds[-1]),
            ]
            return cls(store.shape, *fields)

        return [build(store, x) for store, x in zip(stores, stored, strict=True)]

    def row(self, i: Array) -> tuple[Array, Array]:
        """The columns and values of row i of `stored`, padded with zeros."""
        entries = self.starts[i] + jnp.arange(self.longest)
        return self.columns[entries], jnp.where(
            entries < self.starts[i + 1], self.values[entries], 0
        )

    def _product(self, x: Array, read: Array, write: Array, near: Array, far: Array) -> Array:
        stored = jax.ops.segment_sum(along(self.values, x) * x[read], write, len(far))
        return stored + along(far, x) * (near @ x)

    def _matvec(self, w: Array) -> Array:
        return self._product(w, self.columns, self.rows, self.right, self.left)

    def _rmatvec(self, v: Array) -> Array:
        return self._product(v, self.rows, self.columns, self.left, self.right)

    def _gram(self, v: Array, weights: Array | None) -> Array:
        position = jnp.arange(len(v))

        def add_block(k: Array, total: Array) -> Array:
            listed = (position >= self.bounds[k]) & (position < self.bounds[k + 1])
            own = along(jnp.zeros(len(v)).at[self.members].add(1.0 * listed), v)
            image = self._rmatvec(own * v)
            return total + own * self._matvec(
                image if weights is None else along(weights, v) * image
            )

        return jax.lax.fori_loop(0, len(self.workers), add_block, jnp.zeros_like(v))


def _power_of_two(size: int) -> int:
    return 1 << max(3, int(size - 1).bit_length())
