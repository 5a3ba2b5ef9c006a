"""Where the shortest path through a tube touches its walls, in linear time."""

import numpy as np

from unipd.kernels.compiler import kernel


@kernel
def contacts(walls: np.ndarray) -> np.ndarray:
    """−1 where it touches the floor `walls[0]`, and 1 at the ceiling `walls[1]`.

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
