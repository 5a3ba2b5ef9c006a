"""g(x) = Σ λ_G‖x_G‖₂ + Σ α_j |x_j|.

Group k is the rows `members[starts[k]:starts[k + 1]]`. `lam` has an entry for each row, and `alpha`
broadcasts against x.
"""

import numpy as np

from unipd.kernels.compiler import inlined, kernel
from unipd.kernels.norms.clusters import Linearised
from unipd.kernels.norms.dinkelbach import EPS, PATIENCE, TINY, advanced

#: A sum of squares between this and its inverse has lost nothing to the range of floats.
_SAFE = 1e-280
#: Descent gives up if so many passes leave more than this share of its squared steps.
_WATCH, _SLOW = 8, 0.2
#: So many rows share one product with the Hessian.
_STRETCH = 32
#: After two passes, steps are this many times longer than the safe ones. Below 2, they descend.
_RELAXED = 1.3


@kernel
def listed(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The members and starts of the groups that have rows, by a counting sort."""
    size = 0
    for i in range(len(labels)):
        size = max(size, labels[i] + 1)
    places, starts, count = np.zeros(size, np.int64), np.zeros(size + 1, np.int64), 0
    for i in range(len(labels)):
        places[labels[i]] += 1
    for label in range(size):
        if places[label]:
            starts[count + 1] = starts[count] + places[label]
            places[label] = starts[count]
            count += 1
    members = np.zeros(len(labels), np.int64)
    for i in range(len(labels)):
        members[places[labels[i]]] = i
        places[labels[i]] += 1
    return members, starts[: count + 1]


@inlined
def _at(alpha: np.ndarray, i: int, j: int) -> float:
    return alpha[min(i, alpha.shape[0] - 1), min(j, alpha.shape[1] - 1)]


@inlined
def _measured(
    members: np.ndarray, start: int, stop: int, alpha: np.ndarray, x: np.ndarray, t: float
) -> tuple[float, float, float, float]:
    """For s = max(|x| − tα, 0) on one group: a unit, and in that unit ‖s‖₂, α·s and |x|·s."""
    square = cost = gain = 0.0
    if alpha.size == 1 and alpha[0, 0] == 0:
        for m in range(start, stop):
            for j in range(x.shape[1]):
                square += x[members[m], j] * x[members[m], j]
                gain += abs(x[members[m], j])
        if gain == 0 or _SAFE < square < 1 / _SAFE:
            return 1.0, np.sqrt(square), 0.0, square
    unit, square, gain = TINY, 0.0, 0.0
    for m in range(start, stop):
        for j in range(x.shape[1]):
            unit = max(unit, abs(x[members[m], j]) - t * _at(alpha, members[m], j))
    for m in range(start, stop):
        for j in range(x.shape[1]):
            size, weight = abs(x[members[m], j]), _at(alpha, members[m], j)
            if not size <= t * weight:
                share = (size - t * weight) / unit
                square += share * share
                cost += share * weight
                gain += share * size
    return unit, np.sqrt(square), cost, gain


@kernel
def value(
    members: np.ndarray, starts: np.ndarray, lam: np.ndarray, alpha: np.ndarray, x: np.ndarray
) -> float:
    total = 0.0
    for k in range(len(starts) - 1):
        unit, length, cost, _ = _measured(members, starts[k], starts[k + 1], alpha, x, 0.0)
        total += unit * (lam[members[starts[k]]] * length + cost)
    return total


@kernel
def prox(
    members: np.ndarray,
    starts: np.ndarray,
    lam: np.ndarray,
    alpha: np.ndarray,
    x: np.ndarray,
    steps: np.ndarray,
) -> Linearised:
    """Threshold the entries to s, then take the share τ/‖s‖ from each group, for τ = step·λ."""
    p, rates, ties = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape)
    labels, count = np.full(x.shape, -1), 0
    for k in range(len(starts) - 1):
        start, stop, first = starts[k], starts[k + 1], members[starts[k]]
        step, taken, length = steps[first], 0.0, 1.0
        if lam[first] > 0:
            unit, length, _, _ = _measured(members, start, stop, alpha, x, step)
            length *= unit
            if length <= step * lam[first]:
                continue
            taken = step * lam[first] / length
        root, moving, last = np.sqrt(taken), 0, (0, 0)
        for m in range(start, stop):
            i = members[m]
            for j in range(x.shape[1]):
                level = step * _at(alpha, i, j)
                if level == 0 or not abs(x[i, j]) <= level:
                    s = np.copysign(abs(x[i, j]) - level, x[i, j])
                    p[i, j], rates[i, j] = s * (1 - taken), 1 - taken
                    if taken > 0:
                        labels[i, j], ties[i, j] = count, root * (s / length)
                        moving, last = moving + 1, (i, j)
        if moving == 1:  # its rate and tie add up to 1, which saves a row of the root
            rates[last], labels[last], ties[last] = 1.0, -1, 0.0
        count += moving > 1
    return p, rates, labels, ties, count


@kernel
def gauges(
    members: np.ndarray, starts: np.ndarray, lam: np.ndarray, alpha: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """The dual norm of each group."""
    out = np.zeros(len(starts) - 1)
    for k in range(len(out)):
        weight, t, nudge, out[k] = lam[members[starts[k]]], 0.0, EPS, np.inf
        for _ in range(PATIENCE):
            unit, length, cost, gain = _measured(members, starts[k], starts[k + 1], alpha, u, t)
            if unit * length <= t * weight:
                out[k] = t
                break
            if cost == 0:  # no α takes part, so this is the root
                out[k] = unit * length / weight
                break
            t, nudge = advanced(t, gain / (weight * length + cost), nudge)
            if not t < np.inf or np.isnan(length):
                break
    return out


@kernel
def margins(
    members: np.ndarray,
    starts: np.ndarray,
    lam: np.ndarray,
    alpha: np.ndarray,
    x: np.ndarray,
    gauges: np.ndarray,
) -> np.ndarray:
    out = np.zeros(len(x))
    for k in range(len(gauges)):
        margin = 1 - gauges[k]
        for m in range(starts[k], starts[k + 1]):
            i = members[m]
            for j in range(x.shape[1]):
                if x[i, j] != 0 or (lam[i] == 0 and _at(alpha, i, j) == 0):
                    margin = -np.inf
        for m in range(starts[k], starts[k + 1]):
            out[members[m]] = margin
    return out


@kernel
def evened(members: np.ndarray, starts: np.ndarray, squares: np.ndarray) -> np.ndarray:
    out = np.zeros(len(squares))
    for k in range(len(starts) - 1):
        total = 0.0
        for m in range(starts[k], starts[k + 1]):
            total += squares[members[m]]
        for m in range(starts[k], starts[k + 1]):
            out[members[m]] = total / (starts[k + 1] - starts[k])
    return out


@kernel
def descend(
    starts: np.ndarray,
    lam: np.ndarray,
    alpha: np.ndarray,
    hessian: np.ndarray,
    y: np.ndarray,
    force: np.ndarray,
    slope: np.ndarray,
    enough: float,
) -> int:
    """Improve y by proximal steps on one group of neighbours after another. Count the passes.

    `force` is minus the gradient of a quadratic with this Hessian in each column, at the first y.
    `slope` gets a subgradient of g at the last.
    """
    rows, moved, bounds = np.arange(len(y)), np.zeros(y.shape), np.zeros(len(starts) - 1)
    for k in range(len(bounds)):  # Gershgorin's, on each group's curvature
        for i in range(starts[k], starts[k + 1]):
            total = 0.0
            for other in range(starts[k], starts[k + 1]):
                total += abs(hessian[i, other])
            bounds[k] = max(bounds[k], total)
    watched, passes, pulled = np.inf, 0, moved
    while True:
        progress, passes, first, end = 0.0, passes + 1, 0, 0
        for k, bound in enumerate(bounds):
            start, stop, taken = starts[k], starts[k + 1], 0.0
            bound /= _RELAXED if passes > 2 else 1.0
            if stop > end:  # BLAS brings a stretch of rows up to date
                first, end = start, min(max(stop, start + _STRETCH), len(y))
                pulled = np.dot(hessian[first:end], moved)
            for i in range(start, stop):
                for j in range(y.shape[1]):
                    slope[i, j] = bound * y[i, j] + force[i, j] - pulled[i - first, j]
            if lam[start] > 0:
                unit, length, _, _ = _measured(rows, start, stop, alpha, slope, 1.0)
                taken = min(lam[start] / (unit * length), 1.0)
            for i in range(start, stop):
                for j in range(y.shape[1]):
                    kept = max(abs(slope[i, j]) - _at(alpha, i, j), 0.0) * (1 - taken)
                    kept = np.copysign(kept, slope[i, j])
                    new = kept / bound if kept != 0 else 0.0
                    change, y[i, j], slope[i, j] = new - y[i, j], new, slope[i, j] - kept
                    if change != 0:
                        progress += bound * change * change
                        moved[i, j] += change
                        for other in range(stop, end):
                            pulled[other - first, j] += change * hessian[i, other]
        if not progress > enough or (passes % _WATCH == 0 and progress > _SLOW * watched):
            return passes
        watched = progress if passes % _WATCH == 0 or passes == 1 else watched
