"""The one coordinate rule: minimise a `Form` plus a quadratic, in one variable.

A table has one row for each coordinate, holding the columns of its `Form`.
"""

import math

import numpy as np

from unipd.kernels.compiler import inlined, kernel

A, B, C, KINK, LOWER, UPPER, ENTROPY = range(7)
#: The largest exponent taken, a little short of where exp overflows.
LARGEST_EXPONENT = 700.0
#: Newton's method on an entropy takes this many steps at most. It ends at one so short that a
#: series to second order can finish the job, with no further exp.
_NEWTON_STEPS, _SHORT_STEP = 50, 1e-5


@inlined
def minimise(table: np.ndarray, i: int, x: float, pull: float, curvature: float) -> float:
    """argmin_y h_i(y) − pull·(y − x) + curvature/2·(y − x)², or x where there is none."""
    if table[i, ENTROPY] > 0:
        return _minimise_entropic(table, i, x, pull, curvature)
    c, kink, total = table[i, C], table[i, KINK], curvature + table[i, A]
    force = pull - table[i, B] - table[i, A] * x
    at_kink = force + total * (x - kink)
    if c > 0 and abs(at_kink) <= c:
        y = kink
    else:
        force -= math.copysign(c, at_kink)
        y = x + force / total if force != 0 else x
    y = min(max(y, table[i, LOWER]), table[i, UPPER])
    return y if abs(y) < np.inf else min(max(x, table[i, LOWER]), table[i, UPPER])


@kernel
def _minimise_entropic(table: np.ndarray, i: int, x: float, pull: float, curvature: float) -> float:
    """Newton's method on t + weight·link(t) = target, as in `Form`."""
    lower, upper, entropy = table[i, LOWER], table[i, UPPER], table[i, ENTROPY]
    total, force = curvature + table[i, A], pull - table[i, B] - table[i, A] * x
    bounded = upper - lower < np.inf
    from_lower = force <= total * ((lower + upper) / 2 - x) if bounded else lower > -np.inf
    end, sign = (lower, 1.0) if from_lower else (upper, -1.0)
    unit, ceiling = (upper - lower, 0.0) if bounded else (1.0, LARGEST_EXPONENT)
    weight = total * unit / entropy
    target = sign * (force + total * (x - end)) / entropy - (0.0 if bounded else 1.0)
    t = target - weight * max(sign * (x - end), 0.0) / unit  # right if x is already the answer
    if weight > 4 or not bounded:
        level = target + math.log(weight)
        t = math.log((level - math.log(level)) / weight) if level > 1 else target
    p = 0.0
    for _ in range(_NEWTON_STEPS):
        t = min(t, ceiling)
        p = slope = math.exp(t)
        if bounded:
            p /= 1 + p
            slope = p * (1 - p)
        step = (target - t - weight * p) / (1 + weight * slope)
        t += step
        if abs(step) < _SHORT_STEP:
            p += slope * step * (1 + step * ((0.5 - p) if bounded else 0.5) / (1 + weight * slope))
            break
    return end + sign * unit * p


@inlined
def slack(table: np.ndarray, i: int, x: float, pull: float) -> float:
    """By how much the pull could change before a coordinate at a kink or a bound would move."""
    force, c, kink = pull - table[i, B] - table[i, A] * x, table[i, C], table[i, KINK]
    up = np.inf if x >= table[i, UPPER] else (c if x >= kink else -c) - force
    down = np.inf if x <= table[i, LOWER] else force - (c if x > kink else -c)
    return min(up, down)


@inlined
def piece(table: np.ndarray, i: int, x: float) -> tuple[float, float]:
    """The ends of the interval around x on which h_i is smooth; x is one if it has no room."""
    lower, upper, kink = table[i, LOWER], table[i, UPPER], table[i, KINK]
    if table[i, C] > 0:
        lower = max(lower, kink) if x >= kink else lower
        upper = min(upper, kink) if x <= kink else upper
    return lower, upper


@inlined
def bend(table: np.ndarray, i: int, x: float) -> float:
    """h_i″(x), which is inf at a kink or a bound."""
    lower, upper = piece(table, i, x)
    if not lower < x < upper:
        return np.inf
    return table[i, A] + table[i, ENTROPY] * (1 / (x - lower) + 1 / (upper - x))


@inlined
def slope(table: np.ndarray, i: int, x: float, side: float) -> float:
    """h_i′(x) for a form without entropy; at a kink, on the side that has this sign."""
    offset = x - table[i, KINK]
    return table[i, A] * x + table[i, B] + math.copysign(table[i, C], offset if offset else side)


@kernel
def slacks(table: np.ndarray, x: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """`slack` for every coordinate. It is at most 0 for one that does not rest."""
    found = np.empty(x.size)
    for i in range(x.size):
        found[i] = slack(table, i, x[i], pulls[i])
    return found
