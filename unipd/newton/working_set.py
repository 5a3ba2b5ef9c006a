"""Which coordinates a Newton step moves.

One that is wrongly left out comes back in the next step, so these margins decide speed alone.
"""

import math
from typing import NamedTuple

import numpy as np

from unipd.kernels.newton import response
from unipd.newton.sides import Side

#: A coordinate at a kink is chosen if it lacks only this share of the pull that leaving takes.
_NEAR = 0.1
#: A bound has no scale, so this share of all coordinates counts as near.
_NEAR_BOUND = 0.2
#: Among kinks, a set that must be kept small takes in this many times its loose ones.
_GROWTH = 2.0
#: Thresholds come from a sample of this size.
_SAMPLE = 4096
#: The near ones fill the room up to this share, since descent makes a copy of its own beside them.
_FILL = 0.7


class WorkingSet(NamedTuple):
    chosen: np.ndarray  #: of this process
    fits: bool  #: whether the room holds all that would move
    complete: bool = True  #: whether all those are chosen


def choose(
    side: Side,
    x: np.ndarray,
    pulls: np.ndarray,
    room: float,
    fewest: int = 0,
    frugal: bool = False,
) -> WorkingSet:
    """The coordinates that are loose, or would move, and as many near ones as there is room for.

    A sparse side is kept small, though open to `fewest` newcomers, if it must be `frugal` or its
    entries exceed the room.
    """
    lengths = side.lengths[: side.count] if room < math.inf else np.zeros(side.count)
    if not side.traits.rests:
        return WorkingSet(np.arange(side.count), True)
    if side.structure is None:
        margins = response.margins(side.function.table, x, pulls, _NEAR)[: side.count]
    else:
        margins = side.structure.margins(x, pulls)[: side.count] - _NEAR
    if side.sparse and room == math.inf and not frugal:
        return WorkingSet(np.flatnonzero(~(margins > 0)), True)
    if side.sparse and side.structure is None:
        margins /= np.sqrt(side.squares[: side.count])
    moving, stride = ~(margins > 0), -(-side.size // _SAMPLE)
    sample, first = np.zeros((2, -(-side.size // stride))), -side.first % stride
    own = slice(-(-side.first // stride), -(-(side.first + side.count) // stride))
    sample[:, own] = margins[first::stride], lengths[first::stride]
    counts = np.count_nonzero(margins == -np.inf), np.count_nonzero(moving), lengths[moving].sum()
    (levels, sizes), (loose, movers, needed) = side.total(sample, counts)

    fits, complete = bool(needed <= room), True
    if side.sparse:
        wanted = max(_GROWTH * loose, fewest)
        rank, levels = int(wanted / stride), levels[(levels > -np.inf) & (levels <= 0)]
        enough = (fits and not frugal) or wanted >= movers - loose or rank >= len(levels)
        threshold = 0.0 if enough else np.partition(levels, rank)[rank]
        complete = enough or (side.structure is not None and threshold >= -_NEAR)
    else:
        order = np.argsort(levels, kind="stable")
        levels, sizes = levels[order], sizes[order]
        levels, sizes = levels[levels > 0], sizes[levels > 0]
        spare = np.searchsorted(
            stride * np.cumsum(sizes), max(_FILL * room - needed, (room - needed) / 4)
        )
        rank = min(int(_NEAR_BOUND * side.size / stride), spare, len(levels) - 1)
        threshold = np.nextafter(levels[rank], 0) if rank > 0 else 0.0
    return WorkingSet(np.flatnonzero(~(margins > threshold)), fits, bool(complete))
