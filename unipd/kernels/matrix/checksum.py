"""A checksum of a matrix that does not depend on how it is stored or cut."""

import numpy as np
from numba import uint64

from unipd.kernels.compiler import inlined, kernel
from unipd.kernels.matrix.rows import Rows, column
from unipd.kernels.sampling import mix

_mix = inlined(mix)


@kernel
def of_rows(rows: Rows, bits: np.ndarray, top: int, left: int, transposed: bool) -> np.uint64:
    """Σ hash(top + i, left + j, bits of X_ij) over the non-zeros. `rows` are X's, or else Xᵀ's."""
    total = uint64(0)
    for line in range(len(rows.spans)):
        for k in range(rows.spans[line, 0], rows.spans[line, 1]):
            if rows.values[k] != 0:
                across = uint64(column(rows, line, k))
                i, j = (across, uint64(line)) if transposed else (uint64(line), across)
                place = (uint64(top) + i) << uint64(32) | (uint64(left) + j)
                total += _mix(_mix(place, uint64(0)), bits[k])
    return total
