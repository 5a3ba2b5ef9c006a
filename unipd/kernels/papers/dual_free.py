"""Dual-free SDCA on losses of x_i·w. The paper's α_i is −v_i·x_i."""

from typing import NamedTuple

import numpy as np

from unipd.kernels.compiler import inlined, kernel, prefetch
from unipd.kernels.matrix.rows import Rows, add, dot, fetch
from unipd.kernels.sampling import pick
from unipd.kernels.sweeps.coordinate import minimise

#: How many steps ahead a sample's numbers are fetched, and then its row, which they locate.
_NUMBERS_AHEAD, _ROWS_AHEAD = 6, 2


class Losses(NamedTuple):
    """ℓ_i(factor·row_i·w), where row i of `table` is the form of ℓ_i*."""

    rows: Rows
    factor: float
    table: np.ndarray


class Schedule(NamedTuple):
    """A round of simulated time. Job j takes worker k  batches[k]·(paces[j] + slow[k]·lags[j])."""

    batches: np.ndarray
    slow: np.ndarray
    paces: np.ndarray
    lags: np.ndarray
    max_delay: int


@inlined
def _slope(losses: Losses, i: int, w: np.ndarray) -> float:
    """ℓ_i′(z), which is the u that maximises u·z − ℓ_i*(u)."""
    return minimise(losses.table, i, 0.0, losses.factor * dot(losses.rows, i, w), 0.0)


@kernel
def slopes(losses: Losses, batch: np.ndarray, w: np.ndarray) -> np.ndarray:
    out = np.empty(batch.size)
    for at in range(batch.size):
        out[at] = _slope(losses, batch[at], w)
    return out


@inlined
def _choose(order: np.ndarray, count: int, seed: int, job: int) -> None:
    for at in range(count):
        other = at + pick(seed, (job << 32) + at, order.size - at)
        order[at], order[other] = order[other], order[at]


@kernel
def choose(order: np.ndarray, count: int, seed: int, job: int) -> None:
    """Bring `count` entries of `order` to its front, drawn without replacement."""
    _choose(order, count, seed, job)


@inlined
def _local_steps(
    losses: Losses, batch: np.ndarray, w: np.ndarray, v: np.ndarray, beta: float, kappa: np.ndarray
) -> None:
    """The worker's rule: κ_i = ℓ_i′(x_i·w) − v_i and v_i += β·κ_i."""
    for at in range(batch.size):
        if at + _NUMBERS_AHEAD < batch.size:
            ahead = batch[at + _NUMBERS_AHEAD]
            prefetch(losses.rows.spans, 2 * ahead)
            prefetch(losses.table, 7 * ahead)
            prefetch(losses.table, 7 * ahead + 6)
            prefetch(v, ahead)
            fetch(losses.rows, batch[at + _ROWS_AHEAD])
        i = batch[at]
        kappa[at] = _slope(losses, i, w) - v[i]
        v[i] += beta * kappa[at]


@inlined
def _push(losses: Losses, batch: np.ndarray, kappa: np.ndarray, by: float, out: np.ndarray) -> None:
    """out += by·Σ κ_i x_i."""
    for at in range(batch.size):
        if at + _NUMBERS_AHEAD < batch.size:
            prefetch(losses.rows.spans, 2 * batch[at + _NUMBERS_AHEAD])
            fetch(losses.rows, batch[at + _ROWS_AHEAD])
        add(losses.rows, batch[at], by * losses.factor * kappa[at], out[:0], out)


@kernel
def message(
    losses: Losses, batch: np.ndarray, w: np.ndarray, v: np.ndarray, beta: float
) -> np.ndarray:
    """Update v on the batch, and give Σ κ_i x_i."""
    kappa, total = np.empty(batch.size), np.zeros(w.size)
    _local_steps(losses, batch, w, v, beta, kappa)
    _push(losses, batch, kappa, 1.0, total)
    return total


@kernel
def simulate(
    losses: Losses,
    order: np.ndarray,
    bounds: np.ndarray,
    seed: int,
    schedule: Schedule,
    w: np.ndarray,
    v: np.ndarray,
    eta: float,
    beta: float,
) -> tuple[np.ndarray, float, int]:
    """A round in place: the twin of `runtime.exchange.serve` on a `Simulated` link.

    Worker k has the rows order[bounds[k]:bounds[k + 1]]. A message waits as its κ_i, so it costs
    only its rows' non-zeros. Gives each message's staleness, the time taken and the rows visited.
    """
    count, messages = bounds.size - 1, schedule.paces.size
    kappa, staleness = np.empty(order.size), np.empty(messages, np.int64)
    due, seen = np.full(count, np.inf), np.full(count, messages)
    # Job j goes to the worker that has been idle longest, which is waiting[j % count].
    waiting, started, visits, clock = np.arange(count), 0, 0, 0.0
    for arrived in range(messages):
        oldest = min(arrived, seen.min())
        while started < min(messages, arrived + count, oldest + schedule.max_delay + 1):
            k = waiting[started % count]
            first, size = bounds[k], schedule.batches[k]
            _choose(order[first : bounds[k + 1]], size, seed, started)
            _local_steps(losses, order[first : first + size], w, v, beta, kappa[first:])
            pace = schedule.paces[started] + schedule.slow[k] * schedule.lags[started]
            due[k], seen[k] = clock + size * pace, arrived
            started, visits = started + 1, visits + size
        k = due.argmin()
        first = bounds[k]
        _push(losses, order[first : first + schedule.batches[k]], kappa[first:], -eta, w)
        clock, staleness[arrived] = due[k], arrived - seen[k]
        due[k], seen[k], waiting[arrived % count] = np.inf, messages, k
    return staleness, clock, visits
