"""Step sizes and column scalings that follow from the data's own scale."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data import spectrum
from unipd.placement import Placement, Shard


def tau(placement: Placement, weights: np.ndarray | None) -> np.float64:
    """max_k λmax(X_k D X_kᵀ). Each worker bounds its own; any positive number serves X = 0."""
    norms = [spectrum.block_norms(part, weights).max(initial=0.0) for part in placement.parts]
    return np.float64(placement.hosts.largest(max(norms)) or 1.0)


def column_weights(placement: Placement) -> np.ndarray | None:
    """The squared scale that evens out each column, relative to a typical column.

    It undoes a column's units in full, and its rarity only in part: a rare feature's weight is
    held by the penalty more than by the data. Under a feature split, scales do no harm.
    """
    if placement.plan.split == "features":
        return None
    n, d = placement.problem.shape
    squares = placement.feature_squares[:d]
    counts = placement.hosts.total(np.sum([p.column_counts() for p in placement.parts], 0))[:d]
    present = (squares > 0) & (counts > 0)
    sizes = squares[present] * (n / counts[present]) ** 0.7
    typical = np.exp(np.mean(np.log(sizes))) if present.any() else 1.0
    weights = np.ones(placement.lengths["features"])
    if placement.problem.penalty.rowwise:  # otherwise its prox takes one step for all features
        weights[:d][present] = typical / sizes
    weights[d : placement.sizes["features"]] = typical
    return weights


def rho_per_stiffness(placement: Placement, weights: np.ndarray | None) -> float:
    """The ρ that balances the two blocks of P at a solution of typical size, for stiffness 1."""
    (n, d), K = placement.sizes.values(), placement.workers
    if placement.plan.split == "features":
        return n / np.sqrt(K)
    row_square = np.sum(placement.column_squares * (1.0 if weights is None else weights)) / n
    return np.sqrt(n * d / K) / (row_square or 1.0)


def stiffness(shard: Shard) -> Array:
    """The loss's own factor in ρ: the typical size of Xw over that of v, or its inverse."""
    zeros = jnp.zeros(shard.loss.shape)
    value, slope = jax.value_and_grad(shard.loss.__call__)(zeros)
    value, power = shard.over("rows", (value, jnp.vdot(slope, slope)))
    ratio = 2 * value / power
    ratio = jnp.where(jnp.isfinite(ratio) & (ratio > 0), ratio, 1.0)
    return ratio if shard.split == "rows" else 1 / ratio
