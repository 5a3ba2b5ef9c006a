"""Descent on one row of u at a time, for entropies whose row must sum to zero.

That is the conjugate of the multinomial loss. Every array has a leading axis of columns.
"""

import math

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.matrix.rows import length
from unipd.kernels.sampling import shuffle
from unipd.kernels.sweeps.coordinate import ENTROPY, LOWER, B, bend, minimise
from unipd.kernels.sweeps.descent import NORM, Quadratic, move, pull_on

#: The search for a row's multiplier ends after this many steps, or at this relative error in the
#: row's sum, which a rescaling then removes.
_NEWTON_STEPS, _SUM_ERROR = 100, 1e-12


@kernel
def tied_passes(
    q: Quadratic,
    tables: np.ndarray,
    members: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    seed: int,
    count: float,
    accuracy: float,
) -> float:
    """Up to `count` passes, until one moves `accuracy` times as far as the first. Give the work."""
    order, pulls, best = members.copy(), np.empty(len(u)), np.empty(len(u))
    work, opening, done = 0.0, 0.0, 0
    while True:
        shuffle(order, seed, done * order.size)
        progress = 0.0
        for i in order:
            curvature = q.m * q.geometry[i, NORM]
            for k in range(len(u)):
                pulls[k] = pull_on(q, i, t[k])
            _minimise_row(tables, i, u, pulls, curvature, best)
            for k in range(len(u)):
                progress += curvature * (best[k] - u[k, i]) ** 2
                move(q, i, best[k] - u[k, i], t[k])
                u[k, i] = best[k]
            work += len(u) * (length(q.rows, i) + 1)
        opening, done = opening if done else progress, done + 1
        if done >= count or not progress > accuracy**2 * opening:
            return work


@kernel
def _minimise_row(
    tables: np.ndarray, i: int, u: np.ndarray, pulls: np.ndarray, curvature: float, out: np.ndarray
) -> None:
    """The coordinate rule for each column, with Newton's method on the multiplier of their sum."""
    wanted, top, entropy = 0.0, 0, tables[0, i, ENTROPY]
    for k in range(len(u)):
        wanted -= tables[k, i, LOWER]
        top = k if u[k, i] - tables[k, i, LOWER] > u[top, i] - tables[top, i, LOWER] else top
    if wanted == 0:  # a sample of weight 0
        out[:] = 0.0
        return
    # Start from the multiplier that would leave the largest entry where it is.
    share = max(u[top, i] - tables[top, i, LOWER], wanted / len(u))
    multiplier = pulls[top] - tables[top, i, B] - entropy * (math.log(share) + 1)
    low, high, mass = -np.inf, np.inf, wanted
    for _ in range(_NEWTON_STEPS):
        mass = rate = 0.0
        for k in range(len(u)):
            out[k] = minimise(tables[k], i, u[k, i], pulls[k] - multiplier, curvature)
            mass += out[k] - tables[k, i, LOWER]
            rate += 1 / (curvature + bend(tables[k], i, out[k]))
        if abs(mass - wanted) <= _SUM_ERROR * wanted:
            break
        low, high = (multiplier, high) if mass > wanted else (low, multiplier)
        multiplier += math.log(mass / wanted) * mass / rate
        if not low < multiplier < high:
            multiplier = (low + high) / 2 if low > -np.inf else high - entropy - curvature * wanted
    for k in range(len(u)):
        out[k] = tables[k, i, LOWER] + (out[k] - tables[k, i, LOWER]) * (wanted / mass)
