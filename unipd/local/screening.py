"""Which coordinates a round can leave out, going by one product with the data.

The certificate has often just made that product. A coordinate that is wrongly left out comes back
in the next round, so these margins decide speed alone.
"""

import numpy as np

from unipd.kernels.sweeps.coordinate import ENTROPY, LOWER, UPPER, C, slacks

#: A function's terms are mostly of one kind, so a look at this many picks the heuristics for all.
GLANCE = 16


def can_rest(table: np.ndarray) -> bool:
    """Whether these coordinates have a kink, or a bound that they can reach."""
    forms = table[:GLANCE]
    bounded = np.isfinite(forms[:, [LOWER, UPPER]]).any(axis=1) & (forms[:, ENTROPY] == 0)
    return bool(np.all(bounded | (forms[:, C] > 0)))


def near_kinks(table: np.ndarray, x: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Which coordinates would move, or lack only a tenth of the pull that leaving a kink takes."""
    return ~(slacks(table, x, pulls) > 0.1 * table[:, C])


def restless(table: np.ndarray, x: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Which coordinates would move, or nearly. A bound has no scale, so there a fifth are near."""
    if table[:GLANCE, C].all():
        return near_kinks(table, x, pulls)
    margins = slacks(table, x, pulls)
    last = min(int(np.sum(~(margins > 0))) + len(x) // 5, len(x) - 1)
    return ~(margins > np.partition(margins, last)[last])
