"""APCG (Lin, Lu and Xiao): Nesterov's sequences, kept so that a step touches one row.

The iterates are z = base + shift·spread and x = z + scale·spread. Mixing them changes only the two
scalars, and a step in one coordinate changes one entry of `base` and one of `spread`.
"""

from typing import Any

import numpy as np

from unipd.kernels.compiler import inlined, kernel
from unipd.kernels.matrix.rows import length
from unipd.kernels.sweeps.coordinate import minimise
from unipd.kernels.sweeps.descent import NORM, Quadratic, look_ahead, move, pull_on

#: Below this scale, the scalars are multiplied out. Left alone, the scale would underflow.
SMALLEST_SCALE = 0.25
#: More strong convexity than this, relative to the curvature of the smooth part, is left in h.
MOST_LENT = 1e6


def coefficients(gamma: Any, mu: Any, p: Any) -> tuple[Any, Any, Any, Any]:
    """Steps 2 and 3 of Ren and Zhu's Algorithm 1, for coordinates drawn with probability p.

    Gives α/p, the next γ, and the factors by which x − z is added to z and then shrinks. After
    that x stands at the paper's y, and z at the centre (1 − β)z + βy of its prox. It runs unchanged
    on NumPy, numba and JAX numbers.
    """
    excess = p * (gamma - mu)
    theta = 2 * gamma / (excess + (excess * excess + 4 * gamma) ** 0.5)
    alpha, following = p * theta, theta * theta
    beta, kept = alpha * mu / following, following / (alpha * gamma + following)
    return theta, following, beta * kept, (1 - beta) * kept


_coefficients = inlined(coefficients)


@kernel
def accelerate(
    q: Quadratic,
    table: np.ndarray,
    members: np.ndarray,
    order: np.ndarray,
    mu: float,
    u: np.ndarray,
    t: np.ndarray,
    spread: np.ndarray,
) -> int:
    """Serial APCG from u, on the coordinates in `order`, leaving x in u. Give the work.

    The objective is that of `descent`. Each h_i must be strongly convex enough to
    lend μ·L_i to the smooth part, where L_i = m·‖a_i‖²_D / (1 − μ). `spread` starts at zero.
    """
    gamma, shift, scale, work = 1.0, 0.0, 1.0, 0
    t_spread = np.zeros_like(t)
    for at in range(order.size):
        look_ahead(q, table, u, order, at)
        theta, gamma, lead, shrink = _coefficients(gamma, mu, 1 / members.size)
        shift, scale = shift + lead * scale, shrink * scale
        if scale < SMALLEST_SCALE:
            for i in members:
                u[i], spread[i] = u[i] + shift * spread[i], scale * spread[i]
            for j in range(t.size):
                t[j], t_spread[j] = t[j] + shift * t_spread[j], scale * t_spread[j]
            shift, scale = 0.0, 1.0
        i = order[at]
        L, z = q.m * q.geometry[i, NORM] / (1 - mu), u[i] + shift * spread[i]
        pull = pull_on(q, i, t) + (shift + scale) * pull_on(q, i, t_spread)
        h = minimise(table, i, z, pull - mu * L * scale * spread[i], (theta - mu) * L) - z
        work += length(q.rows, i) + 1
        if h != 0:
            widening = (theta - 1) * h / scale
            u[i], spread[i] = u[i] + h - shift * widening, spread[i] + widening
            move(q, i, h - shift * widening, t)
            move(q, i, widening, t_spread)
    for i in members:
        u[i] += (shift + scale) * spread[i]
    return work
