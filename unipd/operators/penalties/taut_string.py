"""The shortest path through a tube, which solves total variation and isotonic regression.

The path runs from (0, 0) to (d, Σx), and at each j between them stays within `below[j]` under and
`above[j]` over the running sum of x. Its slopes are the answer. The search only finds where it
touches the tube; the slopes are then sums of x, which keeps them accurate and differentiable.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap

from unipd.operators.protocol.parameters import Numbers
from unipd.runtime import bridge

#: From this length on, the CPU finds the contacts with a compiled kernel, in linear time.
KERNEL_LENGTH = 256
_HOST = bridge.Resident()


def slopes(x: Array, below: Numbers, above: Numbers) -> Array:
    """The d slopes of the path. The widths are scalars or have d − 1 entries, and may be inf."""
    x = jnp.asarray(x, float)
    below, above = (
        jnp.pad(jnp.broadcast_to(width, len(x) - 1).astype(x.dtype), 1) for width in (below, above)
    )
    sums = jnp.pad(jnp.cumsum(x - jnp.mean(x)), (1, 0))
    tube = jax.lax.stop_gradient((sums - below, sums + above))
    if len(x) < KERNEL_LENGTH:
        side = contacts(*tube)
    else:
        side = jax.lax.platform_dependent(*tube, cpu=_contacts_on_host, default=contacts)
    offset = jnp.where(side > 0, above, jnp.where(side < 0, -below, 0.0))
    piece = jnp.cumsum((side != 0) | (tube[0] == tube[1]))[:-1] - 1
    return _means(x + jnp.diff(offset), piece)


def _means(x: Array, piece: Array) -> Array:
    """At each entry, the mean of its piece, without the error that a long sum gathers."""
    precision = jnp.finfo(x.dtype)
    total = jax.lax.stop_gradient(jnp.sum(jnp.abs(x)))
    grid = jnp.ldexp(precision.eps, jnp.frexp(jnp.maximum(total, precision.tiny**0.5))[1])
    coarse = jnp.round(x / grid) * grid  # Any sum of these is exact.
    columns = jnp.stack([coarse, x - coarse, jnp.ones_like(x)], axis=1)
    sums = jax.ops.segment_sum(columns, piece, len(x), indices_are_sorted=True)
    return ((sums[:, 0] + sums[:, 1]) / jnp.maximum(sums[:, 2], 1))[piece]


def contacts(floor: Array, ceiling: Array) -> Array:
    """−1 where the path touches the floor, +1 where it touches the ceiling, and 0 elsewhere.

    Between two known contacts, the point where their chord is farthest outside is another.
    """
    index = jnp.arange(len(floor))
    noise = 4 * jnp.finfo(floor.dtype).eps

    def split(state: tuple[Array, Array]) -> tuple[Array, Array]:
        side = state[0]
        known, height = (side != 0) | (floor == ceiling), jnp.where(side > 0, ceiling, floor)
        left = jax.lax.cummax(jnp.where(known, index, 0))
        right = jax.lax.cummin(jnp.where(known, index, index[-1]), reverse=True)
        share = (index - left) / jnp.maximum(right - left, 1)
        chord = height[left] + share.astype(floor.dtype) * (height[right] - height[left])
        excess = jnp.where(known, 0.0, jnp.maximum(chord - ceiling, floor - chord))
        worst = jax.ops.segment_max(excess, left, len(floor), indices_are_sorted=True)[left]
        tie = noise * (worst + jnp.abs(height[left]) + jnp.abs(height[right]))
        found = (excess > 0) & (excess >= worst - tie)
        return jnp.where(found, jnp.where(chord > ceiling, 1, -1), side), jnp.any(found)

    start = (jnp.zeros(len(floor), jnp.int8), jnp.array(True))
    return jax.lax.while_loop(lambda state: state[1], split, start)[0]


def _contacts_on_host(floor: Array, ceiling: Array) -> Array:
    from unipd.kernels import taut_string  # Loads numba, which most uses never need.

    def find(_: bridge.Resident, floor: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        return taut_string.contacts(np.stack([floor, ceiling], dtype=np.float64))

    @sequential_vmap
    def call(floor: Array, ceiling: Array) -> Array:
        result = jax.ShapeDtypeStruct(floor.shape, np.int8)
        return bridge.call(find, jnp.int32(_HOST.handle), result, floor, ceiling)

    return call(floor, ceiling)
