"""The values of a table and of its conjugate, summed down each column.

Every h has its kink at 0, and the constant that makes its formula 0 there. If it has an entropy,
then a = 0, and either one end is 0 or the upper one is infinite. No formula here cancels.
"""

import math

import numpy as np

from unipd.kernels.compiler import inlined, kernel
from unipd.kernels.sweeps.coordinate import ENTROPY, LOWER, UPPER, A, B, C

_EPS = float(np.finfo(np.float64).eps)
#: The relative error that a computed number is taken to have.
BLUR = 32 * _EPS
#: A slope counts as one that h has if it misses by this share.
_SLACK = 64 * _EPS
#: The slope tells how far an error moves a value if the error changes it by less than this share.
_GENTLE = 1e-3


@kernel
def values(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out[0, k] += Σ_i h_ik(x_ik)."""
    for i in range(len(x)):
        for k in range(x.shape[1]):
            at, lower, upper = x[i, k], table[i, k, LOWER], table[i, k, UPPER]
            if at < lower or at > upper:
                out[0, k] += np.inf
            elif at != 0:
                value = (table[i, k, A] / 2 * at + table[i, k, B]) * at + table[i, k, C] * abs(at)
                if table[i, k, ENTROPY] > 0:
                    value += table[i, k, ENTROPY] * _entropy(at, lower, upper)
                out[0, k] += value


@inlined
def _entropy(x: float, lower: float, upper: float) -> float:
    if upper < np.inf:
        p = abs(x) / (upper - lower)
        return (upper - lower) * (p * math.log(p) + (1 - p) * math.log1p(-p)) if 0 < p < 1 else 0.0
    if lower == 0:
        return x * math.log(x)
    return x * math.log(-lower) + ((x - lower) * math.log1p(-x / lower) if x > lower else 0.0)


@inlined
def _piecewise(a: float, c: float, lower: float, upper: float, pull: float) -> tuple[float, float]:
    """sup_x pull·x − a/2·x² − c|x| between the ends, and its x."""
    excess = pull - c if pull > c else pull + c if pull < -c else 0.0
    x = min(max(excess / a if excess != 0 else 0.0, lower), upper)
    return (x * (pull - a / 2 * x) - c * abs(x) if abs(x) < np.inf else np.inf), x


@kernel
def conjugates(table: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` the sums of h*(z), of how far the error of z can move that, and of its slope.

    One row of z serves for all.
    """
    last, odds, softplus = np.nan, 0.0, 0.0
    for i in range(len(table)):
        for k in range(z.shape[1]):
            lower, upper, entropy = table[i, k, LOWER], table[i, k, UPPER], table[i, k, ENTROPY]
            at, a, c = z[min(i, len(z) - 1), k], table[i, k, A], table[i, k, C]
            pull, blur = at - table[i, k, B], BLUR * abs(at)
            if (lower == 0 and upper == 0) or (abs(pull) + blur < c and lower <= 0 <= upper):
                continue
            if entropy > 0 and upper < np.inf:
                t = pull / entropy if lower == 0 else -pull / entropy
                if abs(t) != last:
                    last, odds = abs(t), math.exp(-abs(t))
                    softplus = math.log1p(odds)
                value = entropy * (upper - lower) * (max(t, 0.0) + softplus)
                x = (upper + lower) * (1.0 if t > 0 else odds) / (1 + odds)
                shift = blur * abs(x)
            elif entropy > 0:
                t = pull / entropy - 1 - (math.log(-lower) if lower < 0 else 0.0)
                x = -lower * math.expm1(t) if lower < 0 else math.exp(t)
                value = entropy * (x + lower * t)
                shift = blur * (abs(x) - lower * blur)
            else:
                value, x = _piecewise(a, c, lower, upper, pull)
                if blur < _GENTLE * a * abs(x):
                    shift = blur * abs(x)
                else:
                    if value == np.inf and abs(pull) - c <= _SLACK * (abs(table[i, k, B]) + c):
                        value, x = _piecewise(a, c, lower, upper, math.copysign(c, pull))
                    shift = abs(_piecewise(a, c, lower, upper, pull - blur)[0] - value)
                    shift += abs(_piecewise(a, c, lower, upper, pull + blur)[0] - value)
            out[0, k] += value
            out[1, k] += shift if shift < np.inf else 0.0
            out[2, k] += x


@kernel
def reaches(table: np.ndarray, u: np.ndarray, found: np.ndarray) -> None:
    """Lower each column's t until h has the slopes t·u, if it has the slope 0."""
    for i in range(len(u)):
        for k in range(u.shape[1]):
            at, b, c = u[i, k], table[i, k, B], table[i, k, C]
            straight = table[i, k, A] == 0 and table[i, k, ENTROPY] == 0
            end = table[i, k, UPPER] if at > b else -table[i, k, LOWER]
            if abs(at - b) > c and straight and end == np.inf:
                found[k] = min(found[k], (b + c if at > b else b - c) / at)
