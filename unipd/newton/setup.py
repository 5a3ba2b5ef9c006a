"""A placed problem as two sides and their coupling."""

import math
from typing import Any, NamedTuple

import numpy as np

from unipd.data.partition import pad
from unipd.newton.coupling import Coupling, entry_bytes
from unipd.newton.sides import Side
from unipd.operators.twins.responses import Response, Traits
from unipd.problems.placement import Placement, Split
from unipd.runtime.processes import ALONE

#: By default a message may have this many bytes, or this share of a worker's data if that is more.
BUDGET, BUDGET_SHARE = 32e6, 0.25


class SaddleProblem(NamedTuple):
    samples: Side
    features: Side
    coupling: Coupling


def saddle_problem(
    placement: Placement, dense: bool, budget: float | None, shares_data: bool
) -> SaddleProblem:
    """It takes one collective."""
    (store,), processes, outputs = placement.stores, placement.processes, placement.problem.outputs
    loss, tabled = placement.loss.response, placement.penalty.response
    held = loss if placement.plan.split == "rows" else tabled
    own = held.traits, store.cores, len(store.lengths)
    traits, cores, counts = zip(*processes.gather(own), strict=True)
    *flags, convexities = zip(*traits, strict=True)
    agreed = Traits._make([*map(any, flags), min(convexities)])

    def side(function: Response, which: Split) -> Side:
        size = placement.sizes[which]
        if which != placement.plan.split:
            return Side(function, function.traits, False, ALONE, 0, size, size)
        first, count = sum(counts[: processes.index]), counts[processes.index]
        return Side(
            function,
            agreed if function is held else function.traits,
            True,
            processes,
            first,
            count,
            size,
        )

    workers, nonzeros = placement.workers, placement.nonzeros
    if budget is None:
        budget = max(BUDGET, BUDGET_SHARE * entry_bytes(dense) * nonzeros / workers)
    coupling = Coupling(
        store,
        processes,
        workers,
        sum(counts),
        math.prod(outputs),
        nonzeros,
        dense,
        min(cores),
        budget,
        shares_data,
    )
    features = side(tabled, "features")
    features.structure = structure = placement.penalty.structure
    if structure is not None:
        features.traits = features.traits._replace(kinks=structure.rests)
    features.sparse = features.traits.kinks
    return SaddleProblem(side(loss, "rows"), features, coupling)


def measure(side: Side, coupling: Coupling, placement: Placement, *, lengths: bool) -> None:
    """Give a side its squares, and its lengths if they are wanted, in at most one collective."""
    found = placement.once((side.held, lengths), lambda: _measured(side, coupling, lengths))
    side.squares, side.lengths = found
    if side.structure is not None:
        side.squares = side.structure.evened(side.squares)


def _measured(side: Side, coupling: Coupling, wanted: bool) -> tuple[Any, Any]:
    store = coupling.store
    if side.held:
        squares, lengths = store.row_squares(), store.lengths - 1
    else:
        found = np.array([store.column_squares(), *([store.column_counts()] if wanted else [])])
        found[:, : side.count] = coupling.processes.total(found[:, : side.count])
        squares, lengths = found[0], found[-1]
    if coupling.dense:
        across = store.stored_width if side.held else coupling.nonzeros / store.stored_width
        lengths = pad(np.full(side.count, across), len(squares))
    lengths = lengths + (coupling.burden(coordinate=True) if side.held else 1.0)
    return np.where(squares > 0, squares, 1.0), lengths  # any scale suits an empty one
