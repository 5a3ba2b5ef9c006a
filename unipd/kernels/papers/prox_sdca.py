"""Dual coordinate ascent that renews w = ∇g*(−Xᵀv/n) after every step."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.matrix.rows import column, dot
from unipd.kernels.sweeps.coordinate import minimise
from unipd.kernels.sweeps.descent import NORM, Quadratic, look_ahead


@kernel
def ascend(
    q: Quadratic,
    losses: np.ndarray,
    penalties: np.ndarray,
    order: np.ndarray,
    n: float,
    v: np.ndarray,
    w: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Visit the rows in `order`, keeping gradient = Xᵀv/n. The tables are those of ℓ* and g."""
    rows = q.rows
    for at in range(order.size):
        look_ahead(q, losses, v, order, at)
        i = order[at]
        best = minimise(losses, i, v[i], q.factor * dot(rows, i, w), q.m * q.geometry[i, NORM])
        if best != v[i]:
            change, v[i] = q.factor * (best - v[i]) / n, best
            for k in range(rows.spans[i, 0], rows.spans[i, 1]):
                j = column(rows, i, k)
                gradient[j] += change * rows.values[k]
                w[j] = minimise(penalties, j, 0.0, -gradient[j], 0.0)
