"""Coordinate descent on  Σ h_i(u_i) + m/2·‖Aᵀ(u − v)‖²_D − uᵀAw.

The rows of A are factor·row_i + left_i·right. The running vector is w − m·D·Aᵀ(u − v), kept as a
sparse part `t` and a multiple of D·right, so that a step touches only its row's non-zeros.
"""

from typing import NamedTuple

import numpy as np

from unipd.kernels.compiler import inlined, kernel, prefetch
from unipd.kernels.matrix.rows import Rows, add, dot, fetch, length
from unipd.kernels.sampling import shuffle
from unipd.kernels.sweeps.coordinate import ENTROPY, minimise, slack

NORM, LEFT, CROSS, ALONG = range(4)
#: A coordinate's numbers are fetched this many visits ahead, so that its span is there in time.
_NUMBERS_AHEAD = 20
#: Its row follows this many ahead, or fewer if the mean row is long, as those crowd the cache.
_ROWS_AHEAD, _LONG_ROWS_AHEAD, _LONG_ROW = 10, 2, 48


class Quadratic(NamedTuple):
    """The smooth part of the objective."""

    rows: Rows
    factor: float
    m: float
    weights: np.ndarray  #: the diagonal of D; empty for the identity
    #: For each row a of A: NORM = aᵀDa, LEFT, CROSS = (factor·row)ᵀD·right, ALONG = aᵀD·right.
    geometry: np.ndarray


@inlined
def pull_on(q: Quadratic, i: int, t: np.ndarray) -> float:
    """a_i · (running vector). The last entries of t are its multiple of D·right, and right·it."""
    return q.factor * dot(q.rows, i, t) + t[-2] * q.geometry[i, CROSS] + t[-1] * q.geometry[i, LEFT]


@inlined
def move(q: Quadratic, i: int, change: float, t: np.ndarray) -> None:
    """Update the running vector after u_i has changed."""
    add(q.rows, i, -q.m * q.factor * change, q.weights, t)
    if q.geometry[i, LEFT] != 0 or q.geometry[i, ALONG] != 0:
        t[-2] -= q.m * change * q.geometry[i, LEFT]
        t[-1] -= q.m * change * q.geometry[i, ALONG]


@kernel
def assign(
    q: Quadratic, members: np.ndarray, values: np.ndarray, u: np.ndarray, t: np.ndarray
) -> None:
    """u[members] = values, with the running vector kept up to date."""
    for at, i in enumerate(members):
        if values[at] != u[i]:
            move(q, i, values[at] - u[i], t)
            u[i] = values[at]


@inlined
def look_ahead(q: Quadratic, table: np.ndarray, u: np.ndarray, order: np.ndarray, at: int) -> None:
    if at + _NUMBERS_AHEAD < order.size:
        i = order[at + _NUMBERS_AHEAD]
        prefetch(q.rows.spans, 2 * i)
        prefetch(q.geometry, q.geometry.shape[1] * i)
        prefetch(table, table.shape[1] * i)
        prefetch(table, table.shape[1] * i + ENTROPY)
        prefetch(u, i)
        long = q.rows.values.size > _LONG_ROW * len(q.rows.spans)
        fetch(q.rows, order[at + (_LONG_ROWS_AHEAD if long else _ROWS_AHEAD)])


@kernel
def sweep(
    q: Quadratic,
    table: np.ndarray,
    order: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    room: np.ndarray,
) -> tuple[float, int, int]:
    """Visit the coordinates in `order`, and give Σ curvature·change², the movers and the work.

    `room` receives, for each visit, the squared slack over the curvature: how large a disturbance,
    in the units of the first result, the coordinate would withstand without moving.
    """
    progress, movers, work = 0.0, 0, 0
    for at in range(order.size):
        look_ahead(q, table, u, order, at)
        i = order[at]
        pull, curvature = pull_on(q, i, t), q.m * q.geometry[i, NORM]
        best = minimise(table, i, u[i], pull, curvature)
        change, room[at] = best - u[i], 0.0
        work += length(q.rows, i) + 1
        if change != 0:
            u[i] = best
            move(q, i, change, t)
            progress += curvature * change * change
            movers += 1
        else:
            margin = slack(table, i, best, pull)
            room[at] = max(margin, 0.0) * margin / curvature if curvature > 0 else np.inf
    return progress, movers, work


@kernel
def passes(
    q: Quadratic,
    table: np.ndarray,
    members: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    seed: int,
    count: int,
) -> None:
    """`count` passes over the members, each in a new random order."""
    order, room = members.copy(), np.empty(members.size)
    for done in range(count):
        shuffle(order, seed, done * order.size)
        sweep(q, table, order, u, t, room)
