"""Tables in a Newton step: their responses to a pull, and their slopes along a direction.

A slope is wanted at hundreds of step lengths at once. Between kinks it is linear, so each kink is
filed under the first length that passes it, and running sums give all the slopes exactly.
"""

import math

import numpy as np

from unipd.kernels.compiler import inlined, kernel
from unipd.kernels.sweeps.coordinate import (
    ENTROPY,
    KINK,
    LARGEST_EXPONENT,
    LOWER,
    UPPER,
    A,
    B,
    C,
    bend,
    minimise,
    piece,
    slack,
    slope,
)


@kernel
def traits(table: np.ndarray) -> tuple[bool, bool, bool, bool, bool, bool, float]:
    """The fields of `Traits`, for a table with columns.

    An entropy is as good as any a, and a coordinate that is pinned to one point has no say.
    """
    kinks, bounds, entropy, curved, varied, least = False, False, False, False, False, np.inf
    pins = False
    for i in range(len(table)):
        for k in range(table.shape[1]):
            a, lower, upper = table[i, k, A], table[i, k, LOWER], table[i, k, UPPER]
            varied |= a != table[i, 0, A] or upper != table[i, 0, UPPER]
            if lower == upper:
                pins = True
            elif table[i, k, ENTROPY] > 0:
                entropy = True
            else:
                kinks |= table[i, k, C] > 0
                bounds |= lower > -np.inf or upper < np.inf
                curved |= a > 0
                least = min(least, a)
    return kinks, bounds, entropy, curved, varied, pins, least


@kernel
def clip(table: np.ndarray, x: np.ndarray) -> None:
    for i in range(x.size):
        lower, upper = table[i, LOWER], table[i, UPPER]
        x[i] = lower if x[i] < lower else upper if x[i] > upper else x[i]


@inlined
def _linked(table: np.ndarray, i: int, z: float) -> tuple[float, float]:
    """The response of a bare entropy, which is a sigmoid or an exponential, and its rate."""
    lower, upper, entropy = table[i, LOWER], table[i, UPPER], table[i, ENTROPY]
    t = (z - table[i, B]) / entropy
    if upper - lower < np.inf:
        odds = math.exp(-abs(t))
        distance = (upper - lower) * odds / (1 + odds)
        return (lower + distance if t < 0 else upper - distance), distance / (1 + odds) / entropy
    distance = math.exp(min((t if lower > -np.inf else -t) - 1, LARGEST_EXPONENT))
    return (lower + distance if lower > -np.inf else upper - distance), distance / entropy


@kernel
def respond(
    table: np.ndarray,
    centre: np.ndarray,
    m: np.ndarray,
    z: np.ndarray,
    u: np.ndarray,
    rates: np.ndarray,
) -> None:
    """u_i = argmax_u u·z_i − h_i(u) − m_i/2·(u − centre_i)², and du_i/dz_i."""
    for i in range(z.size):
        if table[i, ENTROPY] > 0 and m[i] + table[i, A] == 0:
            u[i], rates[i] = _linked(table, i, z[i])
        elif table[i, A] > 0 == table[i, C] and -table[i, LOWER] == table[i, UPPER] == np.inf:
            rates[i] = 1 / (m[i] + table[i, A])
            u[i] = (z[i] - table[i, B] + m[i] * centre[i]) * rates[i]
        else:
            u[i] = minimise(table, i, centre[i], z[i], m[i])
            rates[i] = 1 / (m[i] + bend(table, i, u[i]))


@kernel
def rises(
    table: np.ndarray,
    centre: np.ndarray,
    m: np.ndarray,
    z: np.ndarray,
    image: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """image·(u(z + share·image) − u(z)) for each of the rising shares. No term has an entropy."""
    rates, offsets = np.zeros(shares.size + 1), np.zeros(shares.size + 1)
    for i in range(z.size):
        total, c, p = m[i] + table[i, A], table[i, C], image[i]
        if p == 0 or table[i, LOWER] == table[i, UPPER]:
            continue
        force, kink = z[i] - table[i, B] + m[i] * centre[i], table[i, KINK]
        for side in range(2 if c > 0 else 1):
            lower = max(table[i, LOWER], kink) if side else table[i, LOWER]
            upper = min(table[i, UPPER], kink) if c > 0 and not side else table[i, UPPER]
            shift = force - (c if side else -c)
            first, second = (total * lower - shift) / p, (total * upper - shift) / p
            enters, leaves = max(min(first, second), 0.0), max(first, second)
            if lower < upper and enters < min(leaves, shares[-1]):
                _file(shares, enters, p * p / total, rates, offsets)
                _file(shares, leaves, -p * p / total, rates, offsets)
    return shares * np.cumsum(rates[:-1]) - np.cumsum(offsets[:-1])


@inlined
def _file(
    shares: np.ndarray, share: float, rate: float, rates: np.ndarray, offsets: np.ndarray
) -> None:
    """From this share on, the slope rises at this rate more."""
    if share < shares[-1]:
        at = _after(shares, share)
        rates[at] += rate
        offsets[at] += rate * share


@inlined
def _after(shares: np.ndarray, share: float) -> int:
    """The place of the first of the shares that is larger."""
    low, high = 0, shares.size if share >= shares[0] else 0
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if shares[middle] <= share else (low, middle)
    return low


@kernel
def slopes(table: np.ndarray, x: np.ndarray, step: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of Σ h_j along the step: just after x, and then just before each x + share·step."""
    jumps, opening, rate = np.zeros(shares.size + 1), 0.0, 0.0
    for j in range(x.size):
        p = step[j]
        if p != 0:
            opening += p * slope(table, j, x[j], p)
            rate += table[j, A] * p * p
            crossing = (table[j, KINK] - x[j]) / p
            if table[j, C] > 0 and 0 < crossing < shares[-1]:
                jumps[_after(shares, crossing)] += 2 * table[j, C] * abs(p)
            end = ((table[j, UPPER] if p > 0 else table[j, LOWER]) - x[j]) / p
            if end < shares[-1]:
                jumps[_after(shares, max(end, 1.0))] = np.inf
    for at in range(shares.size):  # array arithmetic would take a second longer to compile
        opening += jumps[at]
        jumps[at] = opening + rate * shares[at]
    return jumps[:-1]


@kernel
def tilted(
    table: np.ndarray, chosen: np.ndarray, x: np.ndarray, pulls: np.ndarray, a: np.ndarray
) -> np.ndarray:
    """The table of h(y) − pull·y + a/2·(y − x)², for the chosen rows of arrays with columns."""
    out = np.empty((chosen.size, *table.shape[1:]))
    for at, j in enumerate(chosen):
        for k in range(table.shape[1]):
            for field in range(table.shape[2]):
                out[at, k, field] = table[j, k, field]
            out[at, k, A] += a[j, k]
            out[at, k, B] -= pulls[j, k] + a[j, k] * x[j, k]
    return out


@kernel
def margins(table: np.ndarray, x: np.ndarray, pulls: np.ndarray, nearness: float) -> np.ndarray:
    """For each row, the least slack, less that share of its kink; −inf if any entry is loose."""
    found = np.full(len(x), np.inf)
    for k in range(x.shape[1]):
        own = table[:, k]
        for j in range(len(x)):
            margin = slack(own, j, x[j, k], pulls[j, k]) - nearness * own[j, C]
            found[j] = min(found[j], margin if bend(own, j, x[j, k]) == np.inf else -np.inf)
    return found


@kernel
def face(table: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """The force on each coordinate, and the ends of the piece in which that lets it move."""
    force, lower, upper = np.zeros(x.size), x.copy(), x.copy()
    for j in range(x.size):
        up = -slope(table, j, x[j], 1.0) if x[j] < table[j, UPPER] else 0.0
        down = -slope(table, j, x[j], -1.0) if x[j] > table[j, LOWER] else 0.0
        if up > 0 or down < 0 or bend(table, j, x[j]) < np.inf:
            force[j] = up if up > 0 else down
            lower[j], upper[j] = piece(table, j, x[j])
            if lower[j] == upper[j]:  # it leaves its kink
                lower[j], upper[j] = (x[j], table[j, UPPER]) if up > 0 else (table[j, LOWER], x[j])
    return force, lower, upper
