"""The norms of X that bound how far a batch may move."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data import spectrum
from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks
from unipd.data.part import Part
from unipd.kernels.descent import NORM
from unipd.placement import Placement
from unipd.runtime import ledger


def squared_norm(placement: Placement, *, unit_rows: bool) -> float:
    """λmax(XXᵀ) of the split matrix, if asked with rows of length 1; any number serves X = 0."""
    parts = placement.parts
    squares = [_squares_on_host(part) if unit_rows else 1.0 for part in parts]
    divisors = [np.where(x > 0, x, 1.0) for x in squares]

    def gram(x: np.ndarray) -> Any:
        return sum(p.rmatvec(p.matvec(x) / by) for p, by in zip(parts, divisors, strict=True))

    return spectrum.largest_eigenvalue(gram, parts[0].shape[1], placement.hosts) or 1.0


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


def _squares_on_host(part: Part) -> np.ndarray:
    return part.quadratic().geometry[:, NORM]
