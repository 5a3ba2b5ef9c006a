"""DSO's update: for one non-zero x_ij, a step down in w_j and a step up in v_i.

Both sides are arrays with one row for each coordinate: its VALUE; its ANCHOR and MEAN, if variance
is reduced; and last, under AdaGrad, the sum of its squared gradients. Their tables are those of
`sweeps.coordinate`, for one non-zero's share of the function, followed by a UNIT of length.
"""

import math
from typing import NamedTuple

import numpy as np

from unipd.kernels.compiler import inlined, kernel, prefetch
from unipd.kernels.sweeps.coordinate import ENTROPY, KINK, LOWER, UPPER, A, B, C

VALUE, ANCHOR, MEAN = range(3)
UNIT = ENTROPY + 1
#: An entropy's slope is taken no nearer to a bound than this many units, where it is finite.
MARGIN = 1e-14
#: Columns come in no order that the hardware foresees, so each is fetched this many steps ahead.
_AHEAD = 12


class Tiles(NamedTuple):
    """A device's non-zeros, by worker, then block, then row. Column j is in block j mod K."""

    rows: np.ndarray
    places: np.ndarray  #: j // K
    values: np.ndarray
    keys: np.ndarray  #: K·worker + block, of each tile that has entries
    bounds: np.ndarray  #: where each tile begins, and where the last one ends


@inlined
def _span(tiles: Tiles, key: int, tile: int) -> tuple[np.uint64, np.uint64]:
    present = tile < tiles.keys.size and tiles.keys[tile] == key
    return np.uint64(tiles.bounds[tile]), np.uint64(tiles.bounds[tile + present])


@inlined
def _slope(table: np.ndarray, i: int, x: float) -> float:
    """A subgradient of the form."""
    slope = table[i, A] * x + table[i, B] + table[i, C] * np.sign(x - table[i, KINK])
    if table[i, ENTROPY] > 0:
        least = MARGIN * table[i, UNIT]
        below, above = max(x - table[i, LOWER], least), max(table[i, UPPER] - x, least)
        # δ log δ has the slope log(e·δ), and an infinite end adds nothing.
        below, above = below if below < np.inf else 1 / np.e, above if above < np.inf else 1 / np.e
        slope += table[i, ENTROPY] * math.log(below / above)
    return slope


@inlined
def _is_anchored(side: np.ndarray) -> bool:
    return side.shape[1] > MEAN


@inlined
def _is_adaptive(side: np.ndarray) -> bool:
    """Without AdaGrad's sums, a side has one column or three."""
    return side.shape[1] % 2 == 0


@inlined
def _descend(
    side: np.ndarray, at: int, table: np.ndarray, i: int, coupling: float, step: float
) -> None:
    gradient = _slope(table, i, side[at, VALUE]) + coupling
    if _is_anchored(side):
        gradient += side[at, MEAN]
    if _is_adaptive(side):
        side[at, -1] += gradient * gradient
        step *= table[i, UNIT] / math.sqrt(side[at, -1]) if side[at, -1] > 0 else 0.0
    side[at, VALUE] = min(max(side[at, VALUE] - step * gradient, table[i, LOWER]), table[i, UPPER])


@kernel
def update(
    tiles: Tiles,
    worker: int,
    block: int,
    workers: int,
    w: np.ndarray,
    v: np.ndarray,
    penalty: np.ndarray,
    loss: np.ndarray,
    step: float,
) -> None:
    """Equation 8 and a projection, for each non-zero of a tile. The values hold x_ij / n."""
    key, stride, offset = workers * worker + block, np.uint64(workers), np.uint64(block)
    start, stop = _span(tiles, key, np.searchsorted(tiles.keys, key))
    for k in range(start, stop):
        ahead = np.uint64(tiles.places[min(k + np.uint64(_AHEAD), stop - np.uint64(1))])
        prefetch(w, np.int64(ahead) * w.shape[1])
        entry = np.int64(ahead * stride + offset) * (UNIT + 1)
        prefetch(penalty, entry)
        prefetch(penalty, entry + UNIT)
        i, at = tiles.rows[k], tiles.places[k]
        w_j, v_i = w[at, VALUE], v[i, VALUE]
        if _is_anchored(w):
            w_j, v_i = w_j - w[at, ANCHOR], v_i - v[i, ANCHOR]
        _descend(w, at, penalty, at * stride + offset, tiles.values[k] * v_i, step)
        _descend(v, i, loss, i, -tiles.values[k] * w_j, step)


@kernel
def survey(
    tiles: Tiles, worker: int, block: int, workers: int, w: np.ndarray, v: np.ndarray
) -> None:
    """Add a tile's share of Xᵀv/n to the second column of w, and of −Xw/n to that of v."""
    key = workers * worker + block
    start, stop = _span(tiles, key, np.searchsorted(tiles.keys, key))
    for k in range(start, stop):
        i, at = tiles.rows[k], tiles.places[k]
        w[at, 1] += tiles.values[k] * v[i, VALUE]
        v[i, 1] -= tiles.values[k] * w[at, VALUE]
