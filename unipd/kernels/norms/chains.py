"""g(x) = Σ λ_j |x_{j+1} − x_j| + α Σ |x_j|, down each column."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.norms.clusters import Linearised
from unipd.kernels.norms.dinkelbach import EPS, PATIENCE, TINY, advanced
from unipd.kernels.taut_string import contacts


@kernel
def value(lam: np.ndarray, alpha: float, x: np.ndarray) -> float:
    total = 0.0
    for j in range(x.shape[1]):
        total += alpha * abs(x[0, j])
        for i in range(1, len(x)):
            total += lam[i - 1] * abs(x[i, j] - x[i - 1, j]) + alpha * abs(x[i, j])
    return total


@kernel
def prox(lam: np.ndarray, alpha: float, x: np.ndarray, step: float) -> Linearised:
    """The slopes of the taut string around the running sums of x, thresholded."""
    rows, columns = x.shape
    p, rates, ties = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape)
    labels, count = np.full(x.shape, -1), 0
    walls, level = np.zeros((2, rows + 1)), step * alpha
    for j in range(columns):
        mean = height = 0.0
        for i in range(rows):
            mean += x[i, j]
        mean /= rows
        for i in range(rows):
            height += x[i, j] - mean
            width = step * lam[i] if i < rows - 1 else 0.0
            walls[0, i + 1], walls[1, i + 1] = height - width, height + width
        side = contacts(walls)
        start, before, total = 0, 0.0, 0.0
        for stop in range(1, rows + 1):
            # Measured from the first entry, a piece that is already flat keeps its value exactly.
            total += x[stop - 1, j] - x[start, j]
            if stop < rows and side[stop] == 0 and walls[0, stop] < walls[1, stop]:
                continue
            after = side[stop] * step * lam[stop - 1] if stop < rows and side[stop] else 0.0
            slope = x[start, j] + (total + (after - before)) / (stop - start)
            if level == 0 or not abs(slope) <= level:
                slope, tie = np.copysign(abs(slope) - level, slope), 1 / np.sqrt(stop - start)
                if stop == start + 1:
                    p[start, j], rates[start, j] = slope, 1.0
                else:
                    for i in range(start, stop):
                        p[i, j], labels[i, j], ties[i, j] = slope, count, tie
                    count += 1
            start, before, total = stop, after, 0.0
    return p, rates, labels, ties, count


@kernel
def gauge(lam: np.ndarray, u: np.ndarray, slack: int) -> float:
    """For α = 0. A running sum that must be 0 is forgiven as in `TotalVariation.conj_terms`."""
    rows, columns = u.shape
    largest = 0.0
    for j in range(columns):
        unit, square, size, height = TINY, 0.0, 0.0, 0.0
        for i in range(rows):
            unit = max(unit, abs(u[i, j]))
        for i in range(rows):
            share = abs(u[i, j]) / unit
            square, size = square + share * share, size + share
        forgiven = unit * (EPS * (slack * np.sqrt(square) + 2 * size))
        for i in range(rows):
            height += u[i, j]
            if i < rows - 1 and lam[i] > 0:
                largest = max(largest, abs(height) / lam[i])
            elif not abs(height) <= forgiven:
                return np.inf
    return largest


@kernel
def fused_gauge(lam: np.ndarray, alpha: float, u: np.ndarray) -> float:
    """For α > 0, by Dinkelbach's iteration."""
    rows, columns = u.shape
    t, nudge = 0.0, EPS
    for _ in range(PATIENCE):
        p, unit, gain = prox(lam, alpha, u, t)[0], 0.0, 0.0
        for i in range(rows):
            for j in range(columns):
                if not np.isfinite(p[i, j]):
                    return np.inf
                unit = max(unit, abs(p[i, j]))
        if unit == 0:
            return t
        for i in range(rows):
            for j in range(columns):
                p[i, j] /= unit
                gain += u[i, j] * p[i, j]
        t, nudge = advanced(t, gain / value(lam, alpha, p), nudge)
    return np.inf
