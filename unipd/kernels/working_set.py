"""Coordinate descent that spends its passes on the coordinates that still move."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.descent import Quadratic, sweep
from unipd.kernels.sampling import shuffle


@kernel
def settle(
    q: Quadratic,
    table: np.ndarray,
    members: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    seed: int,
    accuracy: float,
    budget: float,
) -> tuple[float, float]:
    """Make a full pass, then more on a shrinking working set. Give the work and the first progress.

    It ends when a pass moves `accuracy` times as far as the first, or the work reaches `budget`.
    """
    order, room = members.copy(), np.empty(members.size)
    size, work, opening, drawn = order.size, 0.0, -1.0, 0
    while True:
        shuffle(order[:size], seed, drawn)
        drawn += size
        progress, movers, visited = sweep(q, table, order[:size], u, t, 1.0, room)
        work += visited
        opening = progress if opening < 0 else opening
        if not progress > accuracy * accuracy * opening or work >= budget:
            return work, opening
        margin, kept = 9.0 * progress / movers, 0
        for at in range(size):
            if room[at] <= margin:
                order[kept] = order[at]
                kept += 1
        size = kept
