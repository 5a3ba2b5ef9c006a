"""A working set copied into a small problem of its own, on which sweeps run from the cache.

Columns are renumbered and scaled by √D, and those that only one row has become a single column for
that row. Every product of two rows, and of a row and the running vector, stays as it was.
"""

from typing import NamedTuple

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.matrix.rows import Rows, length
from unipd.kernels.sweeps.descent import Quadratic

#: The non-zeros worth copying. Fewer are in the cache already, and more would not stay there.
_FEWEST, _MOST = 100_000, 4_000_000
#: Rows up to this long are sorted by length, so that the processor foresees where each one ends.
_SHORT = 64
_TINY = float(np.finfo(float).tiny)


class Pack(NamedTuple):
    """What a sweep takes."""

    q: Quadratic
    table: np.ndarray
    u: np.ndarray
    t: np.ndarray
    origin: np.ndarray  #: the coordinate behind each row; empty if nothing was copied


@kernel
def pack(
    q: Quadratic, table: np.ndarray, members: np.ndarray, u: np.ndarray, t: np.ndarray
) -> Pack:
    """The members' own problem, or the whole one if a copy would not pay."""
    (values, indices, spans), weights, geometry = q.rows, q.weights, q.geometry
    origin, nonzeros = members[:0].copy(), 0
    for i in members:
        nonzeros += length(q.rows, i)
    if indices.size and _FEWEST <= nonzeros <= _MOST:
        origin = np.sort(members)
        places, shared = _shared_columns(q.rows, origin, t.size - 2)
        origin = _by_length(q.rows, origin, places)
        (values, indices, spans), t = _copied(q, origin, t, places, shared, nonzeros)
        weights, geometry = weights[:0], _taken(geometry, origin)
        table, u = _taken(table, origin), u[origin]
    rows = Rows(values, indices, spans)
    return Pack(Quadratic(rows, q.factor, q.m, weights, geometry), table, u, t, origin)


@kernel
def _taken(array: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """array[chosen], which numba compiles and runs more slowly."""
    taken = np.empty((chosen.size, array.shape[1]), array.dtype)
    for at, i in enumerate(chosen):
        for c in range(array.shape[1]):
            taken[at, c] = array[i, c]
    return taken


@kernel
def _shared_columns(rows: Rows, members: np.ndarray, width: int) -> tuple[np.ndarray, int]:
    """Number from 1 the columns that several members have, give the others 0, and count them."""
    places = np.zeros(width, np.uint32)
    for i in members:
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            places[rows.indices[k]] += 1
    count = 0
    for j in range(width):
        shared = places[j] > 1
        count += shared
        places[j] = count * shared
    return places, count


@kernel
def _by_length(rows: Rows, members: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The members in a stable order by their number of shared columns, with long rows last."""
    lengths, starts = np.full(members.size, _SHORT), np.zeros(_SHORT + 2, np.int64)
    for at, i in enumerate(members):
        if length(rows, i) < _SHORT:
            shared = 0
            for k in range(rows.spans[i, 0], rows.spans[i, 1]):
                shared += places[rows.indices[k]] > 0
            lengths[at] = shared
        starts[lengths[at] + 1] += 1
    for shared in range(_SHORT):
        starts[shared + 1] += starts[shared]
    ordered = np.empty_like(members)
    for at, i in enumerate(members):
        ordered[starts[lengths[at]]] = i
        starts[lengths[at]] += 1
    return ordered


@kernel
def _copied(
    q: Quadratic, members: np.ndarray, t: np.ndarray, places: np.ndarray, shared: int, nonzeros: int
) -> tuple[Rows, np.ndarray]:
    """The members' rows and the running vector. Each row ends in a column of its own."""
    rows, most = q.rows, nonzeros + members.size
    values, indices = np.empty(most), np.empty(most, np.uint32)
    spans, end = np.empty((members.size, 2), np.uint64), 0
    roots, running = np.ones(shared + 1), np.empty(shared + members.size + 3)
    for j in range(places.size):
        if q.weights.size:
            roots[places[j]] = np.sqrt(max(q.weights[j], _TINY))
        running[places[j]] = t[j] / roots[places[j]]
    running[0], running[-2], running[-1] = 0.0, t[-2], t[-1]
    for at, i in enumerate(members):
        spans[at, 0], square, product = end, 0.0, 0.0
        for k in range(rows.spans[i, 0], rows.spans[i, 1]):
            column, value = rows.indices[k], rows.values[k]
            place = places[column]
            if place:
                values[end], indices[end] = value * roots[place], place
                end += 1
            else:
                square += value * value * (q.weights[column] if q.weights.size else 1.0)
                product += value * t[column]
        root, private = np.sqrt(max(square, _TINY)), shared + 1 + at
        values[end], indices[end], running[private] = root, private, product / root
        end += 1
        spans[at, 1] = end
    return Rows(values, indices, spans), running
