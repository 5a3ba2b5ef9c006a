"""A model's minimiser by coordinate descent, on data that every process has."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from unipd.data.store import BlockStore
from unipd.kernels.sweeps.descent import Quadratic
from unipd.kernels.sweeps.tied import tied_passes
from unipd.kernels.sweeps.working_set import BURST, settle
from unipd.newton.model import Model
from unipd.operators.twins.responses import Curvature, Softmax, Traits
from unipd.runtime import ledger, threads

#: The non-zeros that a kernel visits in the time that the rest of a round takes.
OVERHEAD = 1e7
#: The most passes in one call of a kernel. A nearly singular subproblem would take millions.
PASSES = 1e4
#: A working set is renewed when its steps have shrunk by this factor.
#: No coordinate of an entropy ever rests, so there is no set to renew, and it goes further.
_STRIDE, _LONG_STRIDE = 0.05, 1e-4
#: Conjugate gradients lose much by a restart, so while they do well they shrink the steps this far.
_DEPTH = 0.01
#: The gap shrinks like the steps, or like their square if the function is strongly convex. The
#: steps' goal is this many times what that would ask.
_FLAT, _CURVED = 0.5, 1.5
#: Tied coordinates have no working set, so a call makes at most this many passes.
_TIED_PASSES = 100.0
#: Memory delivers this many neighbours sooner than strangers. That pays where every pass visits
#: all coordinates, as under an entropy. On a working set it costs as many passes as it saves time.
_RUN = 8
#: Classes that the terms tie together take turns this often.
_TURNS = 3


class Aim(NamedTuple):
    """How far an iterative solver should go."""

    remaining: float  #: the gap that the run aims for, over the last one; 0 if unknown
    accuracy: float  #: steps need never shrink by more than this factor
    budget: float  #: the visits after which to give up
    seed: np.uint64
    run: int = 1  #: how many neighbours are visited in a row


class Attempt(NamedTuple):
    """What an iterative solver found."""

    y: np.ndarray  #: an approximate minimiser
    work: float  #: the visits that it took
    reached: bool  #: False if it is known to be far short of the aim


def visits(entries: float, sides: int, columns: int) -> float:
    """Of a product there and back, with the work on vectors of both sides that goes with it."""
    return (2.0 * entries + 10 * sides) * columns


def pursue(run: Callable[..., Any], traits: Traits, aim: Aim) -> float:
    """Call `settle`, given as `run(*its options)`, as far as the run needs. Give the work."""
    remaining = aim.remaining
    goal = _CURVED * math.sqrt(remaining) if traits.curved or traits.entropy else _FLAT * remaining
    goal = max(aim.accuracy, min(goal, 1.0 if remaining >= 1 else _FLAT))
    stride = _LONG_STRIDE if traits.entropy else _STRIDE
    work, first, reached = 0.0, 0.0, 1.0
    while True:
        accuracy, depth = (max(least, goal / reached) for least in (stride, min(stride, _DEPTH)))
        done, opening = run(accuracy, depth, aim.budget, 0.0, aim.run)
        work, first = work + done, first or opening
        reached = math.sqrt(opening / first) if 0 < opening <= first < math.inf else 0.0
        if work >= min(OVERHEAD, aim.budget) or reached * accuracy <= max(goal, 1e-12):
            return work
        reached *= accuracy


def solve(model: Model, aim: Aim) -> Attempt:
    coupling = model.coupling
    if coupling.workers == 1 and model.coordinates.held and model.selection.columns is None:
        store, x, table, curvature = coupling.store, model.x, model.table, model.curvature
        rows = model.chosen
    else:
        matrix, x, table, curvature = model.gathered()
        store, rows = BlockStore.whole(matrix, coupling.cores), np.arange(len(x))
    y, tables = x.T.copy(), np.ascontiguousarray(table.swapaxes(0, 1))
    one_pass, members = float(store.lengths[rows].sum()), np.arange(len(x))
    run = _RUN if model.coordinates.traits.entropy else 1
    aim = aim._replace(budget=min(aim.budget / len(y), PASSES * one_pass), run=run)
    if not len(x):
        work = 0.0
    elif isinstance(model.coordinates.function, Softmax):
        q, t = (
            _quadratic(store, rows, curvature.rates[:, 0]),
            np.zeros((len(y), store.shape[1] + 2)),
        )
        passes = min(_TIED_PASSES, BURST / one_pass / len(y))
        work = tied_passes(q, tables, members, y, t, aim.seed, passes, _STRIDE)
    else:
        work = _by_columns(store, rows, curvature, tables, y, model.coordinates.traits, aim)
    ledger.charge(passes=model.passes(work / len(y)))
    return Attempt(model.own(y.T), work, True)


def _by_columns(
    store: BlockStore,
    rows: np.ndarray,
    curvature: Curvature,
    tables: Any,
    y: np.ndarray,
    traits: Traits,
    aim: Aim,
) -> float:
    """Improve each column of the coordinates in turn, under the pull that the others' moves add."""
    start, members, diagonal = y.copy(), np.arange(len(rows)), curvature.diagonal

    def improve(k: int, q: Quadratic, pull: np.ndarray) -> float:
        t = store.running_vector(pull)
        return pursue(
            functools.partial(settle, q, tables[k], members, y[k], t, aim.seed), traits, aim
        )

    if curvature.ties is None:  # then they do not wait for each other
        qs, zero = (
            [_quadratic(store, rows, rates) for rates in diagonal.T],
            np.zeros(store.shape[1]),
        )
        return sum(threads.shared_out(lambda k: improve(k, qs[k], zero), len(y), store.cores))
    images, work = np.zeros((store.shape[1], len(y))), 0.0
    for k in list(range(len(y))) * _TURNS:
        work += improve(k, _quadratic(store, rows, diagonal[:, k]), -curvature.times(images)[:, k])
        change = np.zeros(store.shape[0])
        change[rows] = y[k] - start[k]
        images[:, k] = store.block_rmatvec(rows, change)
    return work


def _quadratic(store: BlockStore, rows: np.ndarray, weights: np.ndarray) -> Quadratic:
    """Of these rows alone, numbered from 0."""
    count = len(store.lengths)
    q = store.quadratic(1.0, weights, rows if 2 * len(rows) < count else None)
    if len(rows) == count:
        return q
    return q._replace(rows=q.rows._replace(spans=q.rows.spans[rows]), geometry=q.geometry[rows])
