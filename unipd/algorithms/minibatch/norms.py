"""The norms of X that bound how far a batch may move."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data import spectrum
from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks
from unipd.data.store import BlockStore
from unipd.kernels.sweeps.descent import NORM
from unipd.problems.placement import Placement
from unipd.runtime import ledger


def squared_norm(placement: Placement, *, unit_rows: bool) -> float:
    """λmax(XXᵀ) of the split matrix, if asked with rows of length 1; any number serves X = 0."""
    stores = placement.stores
    squares = [_squares_on_host(store) if unit_rows else 1.0 for store in stores]
    divisors = [np.where(x > 0, x, 1.0) for x in squares]

    def gram(x: np.ndarray) -> Any:
        return sum(p.rmatvec(p.matvec(x) / by) for p, by in zip(stores, divisors, strict=True))

    return spectrum.largest_eigenvalue(gram, stores[0].shape[1], placement.processes) or 1.0


def row_squares(blocks: Blocks) -> Array:
    """‖x_i‖² for each of the device's rows."""
    ledger.charge(passes=1.0)
    if isinstance(blocks, HostBlocks):
        return blocks.call(_squares_on_host, jnp.zeros(blocks.shape[0]))
    assert isinstance(blocks, DeviceBlocks)
    implicit = blocks.left[blocks.rows] * blocks.right[blocks.columns]
    terms = blocks.values * (blocks.values + 2 * implicit)
    stored = jax.ops.segment_sum(terms, blocks.rows, blocks.shape[0])
    return jnp.maximum(stored + blocks.left**2 * (blocks.right @ blocks.right), 0.0)


def _squares_on_host(store: BlockStore) -> np.ndarray:
    return store.quadratic().geometry[:, NORM]
