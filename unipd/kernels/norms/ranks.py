"""g(x) = Σ λ_j |x|_(j). The caller sorts: `sizes` rise, and so do the entries listed in `order`."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.norms.clusters import Linearised

#: Entries that would move together have margins this far apart, to rank them by their pulls.
_SPREAD = 2.0**-30


@kernel
def _pooled(tops: np.ndarray, bottoms: np.ndarray, size: int) -> np.ndarray:
    """Pool neighbours until tops/bottoms never rises, and return where the pools start and end.

    The sums of each pool overwrite the first entries of both arrays.
    """
    starts, count = np.zeros(size + 1, np.int64), 0
    for r in range(size):
        top, bottom = tops[r], bottoms[r]
        while count > 0 and tops[count - 1] / bottoms[count - 1] < top / bottom:
            count -= 1
            top, bottom = top + tops[count], bottom + bottoms[count]
        tops[count], bottoms[count], starts[count + 1] = top, bottom, r + 1
        count += 1
    return starts[: count + 1]


@kernel
def value(lam: np.ndarray, sizes: np.ndarray) -> float:
    total = 0.0
    for r in range(len(sizes)):
        total += lam[r] * sizes[len(sizes) - 1 - r]
    return total


@kernel
def gauge(lam: np.ndarray, sizes: np.ndarray) -> float:
    if len(sizes) == 0 or sizes[-1] == 0:
        return 0.0
    if np.isnan(sizes[-1]):
        return np.nan
    largest = pull = budget = earlier_pull = earlier_budget = 0.0
    for r in range(len(sizes)):
        pull += sizes[len(sizes) - 1 - r]
        budget += lam[r]
        largest = max(largest, (earlier_pull + pull) / (earlier_budget + budget))
        if r % 256 == 255:  # short sums gather less error
            earlier_pull, earlier_budget = earlier_pull + pull, earlier_budget + budget
            pull = budget = 0.0
    return largest


@kernel
def prox(lam: np.ndarray, x: np.ndarray, order: np.ndarray, step: float) -> Linearised:
    """Subtract the weights by rank, and pool. Entries that `order` leaves out become 0."""
    size, entries = len(order), x.reshape(x.size)
    tops, bottoms = np.zeros(size), np.zeros(size)
    for r in range(size):
        tops[r], bottoms[r] = abs(entries[order[size - 1 - r]]) - step * lam[r], 1.0
    starts = _pooled(tops, bottoms, size)
    p, rates, ties = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape)
    labels, count = np.full(x.shape, -1), 0
    for k in range(len(starts) - 1):
        # Without a weight there is no kink at 0.
        if tops[k] < 0 or (tops[k] == 0 and lam[starts[k]] > 0):
            break
        level, tie = tops[k] / bottoms[k], 1 / np.sqrt(bottoms[k])
        for r in range(starts[k], starts[k + 1]):
            entry = order[size - 1 - r]
            p.flat[entry] = np.copysign(level, entries[entry])
            if bottoms[k] == 1:
                rates.flat[entry] = 1.0
            else:
                labels.flat[entry], ties.flat[entry] = count, np.copysign(tie, entries[entry])
        count += bottoms[k] > 1
    return p, rates, labels, ties, count


@kernel
def margins(lam: np.ndarray, x: np.ndarray, pulls: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The entries at 0 share the weights that the others leave.

    The pooled ratio of pull to weight is above 1 exactly where the check of Larsson, Bogdan and
    Wallin on the cumulative sums keeps an entry.
    """
    rows, columns = x.shape
    out, used = np.zeros(rows), 0
    for i in range(rows):
        out[i] = 1.0
        for j in range(columns):
            if x[i, j] != 0:
                out[i], used = -np.inf, used + 1
    if used == x.size or lam[used] == 0:
        for i in range(rows):
            out[i] = -np.inf
        return out
    tops, bottoms, resting, size = np.zeros(x.size), np.zeros(x.size), np.zeros(x.size, np.int64), 0
    for r in range(x.size - 1, -1, -1):
        entry = order[r]
        if x.flat[entry] == 0 and pulls.flat[entry] != 0:
            tops[size], bottoms[size] = abs(pulls.flat[entry]), lam[used + size]
            resting[size] = entry
            size += 1
    starts = _pooled(tops, bottoms, size)
    for k in range(len(starts) - 1):
        margin = 1 - tops[k] / bottoms[k]
        for r in range(starts[k], starts[k + 1]):
            lag = _SPREAD * (1 - abs(pulls.flat[resting[r]] / pulls.flat[resting[0]]))
            i = resting[r] // columns
            out[i] = min(out[i], margin * (1 + np.copysign(lag, margin)))
    return out
