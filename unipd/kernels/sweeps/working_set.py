"""Coordinate descent that spends its passes on the coordinates that still move."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.sampling import pick, shuffle
from unipd.kernels.sweeps.descent import Quadratic, assign, sweep
from unipd.kernels.sweeps.face import descend_face
from unipd.kernels.sweeps.packing import pack

#: A coordinate leaves the working set if it would withstand this many mean squared steps.
#: The set is also held to about twice the number of coordinates that move.
_MARGIN = 3.0
#: The passes between tries of conjugate gradients. It doubles after each try that did not pay.
_PATIENCE = 6
#: The effort after which a call returns, about a second's, so that Ctrl-C is heard. A non-zero
#: counts 1, and a visit to a coordinate counts this many more.
BURST, _VISIT = 5e8, 48
#: An order stays random enough if it shuffles this many runs of neighbours.
_RUNS = 2048
#: A working set is packed once it is below this share of all coordinates, since that takes a copy.
_PACK_BELOW = 0.75
#: Conjugate gradients aim at this share of the final progress, so that the next pass may be last.
_OVERSHOOT = 0.3
#: They have paid if, for their work, they gain this share of what the last pass did for its own.
_PAYING = 0.3


@kernel
def settle(
    q: Quadratic,
    table: np.ndarray,
    members: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    seed: int,
    accuracy: float,
    depth: float,
    budget: float,
    floor: float,
    longest: int,
) -> tuple[float, float]:
    """Make a full pass, then more on a shrinking working set. Give the work and the first progress.

    It ends when a pass moves `accuracy` times as far as the first, its progress is down to `floor`,
    or the work reaches `budget`. Conjugate gradients lose much by a restart, so while they do well
    they go on to `depth`. Up to `longest` neighbours are visited in a row, to spare the memory.
    """
    order, room = members.copy(), np.empty(members.size)
    size, work, opening, drawn = order.size, 0.0, -1.0, 0
    waited, patience, effort = 0, _PATIENCE, 0.0
    own = pack(q, table, order[:0], u, t)  # the whole problem, until a working set has formed
    while True:
        _shuffle_runs(order[:size], min(longest, size // _RUNS), seed, drawn)
        progress, movers, visited = sweep(own.q, own.table, order[:size], own.u, own.t, room)
        drawn, work, waited = drawn + size, work + visited, waited + 1
        effort += visited + _VISIT * size
        opening = progress if opening < 0 else opening
        spare = min(budget - work, (BURST - effort) * visited / (visited + _VISIT * size))
        if not (progress > max(accuracy**2 * opening, floor) and spare > 0):
            assign(q, own.origin, own.u, u, t)
            return work, opening
        size = _shrink(order[:size], room[:size], _MARGIN * progress / movers, 2 * movers + 16)
        if waited >= patience:
            if not own.origin.size and size < _PACK_BELOW * order.size:
                own = pack(q, table, order[:size], u, t)
                order[: own.origin.size] = np.arange(own.origin.size)
            enough = _OVERSHOOT * max(depth**2 * opening, floor)
            spent, gain = descend_face(own.q, own.table, order[:size], own.u, own.t, enough, spare)
            effort += spent * (1 + _VISIT * size / visited)
            paid = gain / spent > _PAYING * progress / visited
            work, waited, patience = work + spent, 0, _PATIENCE if paid else 2 * patience


@kernel
def _shuffle_runs(order: np.ndarray, length: int, seed: int, counter: int) -> None:
    """Permute the whole runs of this length."""
    if length <= 1:
        shuffle(order, seed, counter)
        return
    count = order.size // length
    for run in range(count):
        here, there = length * run, length * (run + pick(seed, counter + run, count - run))
        for k in range(length):
            order[here + k], order[there + k] = order[there + k], order[here + k]


@kernel
def _shrink(order: np.ndarray, room: np.ndarray, margin: float, most: int) -> int:
    """Move to the front about `most` coordinates at most, all within the margin. Count them."""
    if np.count_nonzero(room <= margin) > most:
        # The quantile of a sample is close enough, and far cheaper.
        sample = np.sort(room[: min(room.size, 16 + 32 * room.size // most)])
        margin = min(margin, sample[sample.size * most // room.size])
    kept = 0
    for at in range(order.size):
        if room[at] <= margin:
            order[kept] = order[at]
            kept += 1
    return kept
