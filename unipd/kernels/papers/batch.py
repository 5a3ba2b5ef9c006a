"""Mini-batches of rows: drawing them, and products that touch nothing else."""

from typing import NamedTuple

import numpy as np

from unipd.kernels.compiler import inlined, kernel, prefetch
from unipd.kernels.matrix.rows import Rows, add, dot, fetch, length
from unipd.kernels.sampling import mix, pick

_mix = inlined(mix)
#: How many slots ahead a row's span is fetched, and then the row, which the span locates.
_SPANS_AHEAD, _ROWS_AHEAD = 8, 3


class Roster(NamedTuple):
    """The workers of one device."""

    workers: np.ndarray  #: their numbers, as uint64
    members: np.ndarray  #: the rows of the first worker, then those of the second, and so on
    bounds: np.ndarray  #: where each worker's members begin, and where the last one's end
    taken: np.ndarray  #: scratch space, all False between draws


@kernel
def draw(roster: Roster, tau: int, out_of: int, seed: int, chosen: np.ndarray) -> int:
    """Fill `chosen` with distinct rows, each with probability tau / out_of. Give their number.

    A worker's share is rounded at random, and then drawn uniformly by Floyd's method.
    """
    total = 0
    for k, worker in enumerate(roster.workers):
        own, first = _mix(np.uint64(seed), worker), roster.bounds[k]
        size = roster.bounds[k + 1] - first
        count = (tau * size + pick(own, size, out_of)) // out_of
        for last in range(size - count, size):
            at = first + pick(own, last, last + 1)
            at = first + last if roster.taken[at] else at
            roster.taken[at], chosen[total] = True, at
            total += 1
    for slot in range(total):
        roster.taken[chosen[slot]] = False
        chosen[slot] = roster.members[chosen[slot]]
    return total


@inlined
def _look_ahead(rows: Rows, chosen: np.ndarray, slot: int) -> None:
    if slot + _SPANS_AHEAD < chosen.size:
        prefetch(rows.spans, 2 * chosen[slot + _SPANS_AHEAD])
        fetch(rows, chosen[slot + _ROWS_AHEAD])


@kernel
def multiply(rows: Rows, chosen: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    """out[slot] = the row chosen[slot], times x. Give the work."""
    work = 0
    for slot, i in enumerate(chosen):
        _look_ahead(rows, chosen, slot)
        out[slot] = dot(rows, i, x)
        work += length(rows, i) + 1
    return work


@kernel
def combine(rows: Rows, chosen: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out += Σ factors[slot] · the row chosen[slot]."""
    ones = out[:0]
    for slot, i in enumerate(chosen):
        _look_ahead(rows, chosen, slot)
        if factors[slot] != 0:
            add(rows, i, factors[slot], ones, out)
