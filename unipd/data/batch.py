"""Products with a batch of a device's rows, which touch no others.

A batch is an array of row numbers. It may end in numbers past the last row, which stand for rows
of zeros. Whoever draws a batch charges the ledger for the visit.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks, along
from unipd.data.matrix import frozen
from unipd.data.store import BlockStore, inner
from unipd.kernels.papers import batch as kernels
from unipd.runtime import threads


def matvec(blocks: Blocks, chosen: Array, w: Array) -> Array:
    """X_S w, for the chosen rows S."""
    if isinstance(blocks, HostBlocks):
        result = jax.ShapeDtypeStruct((len(chosen), *w.shape[1:]), w.dtype)
        return blocks.call(lambda *args: matvec_on_host(*args)[0], result, chosen, w)
    assert isinstance(blocks, DeviceBlocks)
    columns, values, left = _gather(blocks, chosen)
    stored = jnp.einsum("sk,sk...->s...", values, w[columns])
    return stored + along(left, stored) * (blocks.right @ w)


def local_rmatvec(blocks: Blocks, chosen: Array, v: Array) -> Array:
    """This device's share of X_Sᵀv, where v has one entry for each chosen row."""
    shape = (blocks.shape[1], *v.shape[1:])
    if isinstance(blocks, HostBlocks):
        return blocks.call(_rmatvec_on_host, jax.ShapeDtypeStruct(shape, v.dtype), chosen, v)
    assert isinstance(blocks, DeviceBlocks)
    columns, values, left = _gather(blocks, chosen)
    stored = jnp.zeros(shape).at[columns].add(jnp.einsum("sk,s...->sk...", values, v))
    return stored + along(blocks.right, stored) * (left @ v)


def _gather(blocks: DeviceBlocks, chosen: Array) -> tuple[Array, Array, Array]:
    """The columns, stored values and `left` of each chosen row."""
    columns, values = jax.vmap(blocks.row)(chosen)
    real = chosen < blocks.shape[0]
    return columns, values * real[:, None], blocks.left[chosen] * real


def matvec_on_host(
    store: BlockStore, chosen: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, float]:
    """X_S w, and the passes over the store that it took."""
    rows, columns = _real(store, chosen), frozen(w.reshape(len(w), -1).T)
    products = np.zeros((len(columns), len(chosen)))

    def job(share: slice) -> int:
        for x, out in zip(columns, products, strict=True):
            work = kernels.multiply(store.rows, rows[share], x, out[share])
        return work

    work = sum(_in_shares(store, len(rows), job))
    products *= store.factor
    if (left := store.left[rows]).any():
        products[:, : len(rows)] += np.outer([inner(store.right, x) for x in columns], left)
    return products.T.reshape(len(chosen), *w.shape[1:]), work / store.work


def _rmatvec_on_host(store: BlockStore, chosen: np.ndarray, v: np.ndarray) -> np.ndarray:
    rows, columns = _real(store, chosen), v.reshape(len(v), -1).T
    scaled = np.ascontiguousarray(store.factor * columns)

    def job(share: slice) -> np.ndarray:
        images = np.zeros((len(scaled), store.shape[1]))
        for factors, out in zip(scaled, images, strict=True):
            kernels.combine(store.rows, rows[share], factors[share], out)
        return images

    images, *others = _in_shares(store, len(rows), job)
    for other in others:
        images += other
    if (left := store.left[rows]).any():
        images += np.outer(columns[:, : len(rows)] @ left, store.right)
    return images.T.reshape(-1, *v.shape[1:])


def _real(store: BlockStore, chosen: np.ndarray) -> np.ndarray:
    return chosen[chosen < store.shape[0]]


def _in_shares(store: BlockStore, count: int, job: Callable[[slice], Any]) -> list[Any]:
    """`job` on one share of `count` rows for each core that they can keep busy."""
    cores = threads.worthwhile(store.work * count / store.shape[0], store.cores)
    return threads.each(lambda k: job(slice(k * count // cores, (k + 1) * count // cores)), cores)
