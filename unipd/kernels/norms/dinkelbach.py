"""The dual norm as the least t at which p = prox(u, t) is 0, by t ← u·p / g(p).

Each ratio is a lower bound, and the iteration is Newton's on a convex function. It ends only once
the prox is 0, so that its answer is an upper bound too.
"""

import numpy as np

from unipd.kernels.compiler import inlined

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
#: After this many steps the answer is inf, which is still a bound.
PATIENCE = 200


@inlined
def advanced(t: float, ratio: float, nudge: float) -> tuple[float, float]:
    """The next t and nudge. Where rounding stalls the ratio, t rises by a share that doubles."""
    least = t + max(nudge * t, TINY)
    return (ratio, EPS) if ratio > least else (least, 2 * nudge)
