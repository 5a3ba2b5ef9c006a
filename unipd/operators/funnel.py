"""The compiled twin of `taut_string.contacts`, which takes linear time."""

import jax
import numpy as np

from unipd.kernels.compiler import kernel
from unipd.runtime import bridge

_HOST = bridge.Resident()


def contacts(floor: jax.Array, ceiling: jax.Array) -> jax.Array:
    def find(_: bridge.Resident, floor: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        return sweep(np.stack([floor, ceiling], dtype=np.float64))

    result = jax.ShapeDtypeStruct(floor.shape, np.int8)
    return bridge.call(find, jax.numpy.int32(_HOST.handle), result, floor, ceiling)


@kernel
def sweep(walls: np.ndarray) -> np.ndarray:
    """Sweep a funnel along the floor `walls[0]` and the ceiling `walls[1]`.

    From the last known contact, the apex, one chain hugs each wall. A new point shortens its own
    chain; where it passes the other chain, the points it passes become contacts.
    """
    side = np.zeros(walls.shape[1], np.int8)
    chain = np.empty(walls.shape, np.int64)
    first, stop = np.zeros(2, np.int64), np.zeros(2, np.int64)
    apex, height = 0, walls[0, 0]
    for j in range(1, walls.shape[1]):
        for own in range(2):
            other, sign, new = 1 - own, 2 * own - 1, walls[own, j]
            if not np.isfinite(new):
                continue
            while stop[own] > first[own]:
                last, before, level = chain[own, stop[own] - 1], apex, height
                if stop[own] > first[own] + 1:
                    before = chain[own, stop[own] - 2]
                    level = walls[own, before]
                turn = (new - level) * (last - before) - (walls[own, last] - level) * (j - before)
                if sign * turn > 0:
                    break
                stop[own] -= 1
            while stop[own] == first[own] and stop[other] > first[other]:
                k = chain[other, first[other]]
                turn = (new - height) * (k - apex) - (walls[other, k] - height) * (j - apex)
                if k == j or sign * turn >= 0:
                    break
                apex, height, side[k] = k, walls[other, k], -sign
                first[other] += 1
            chain[own, stop[own]] = j
            stop[own] += 1
    return side
