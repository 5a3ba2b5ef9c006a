"""A placed problem as two sides and their coupling."""

import math
from typing import NamedTuple

import numpy as np

from unipd.data.partition import pad
from unipd.newton.coupling import Coupling, entry_bytes
from unipd.newton.responses import Response, Softmax, Tabled, Traced, Traits, table_of
from unipd.newton.sides import Side
from unipd.operators import Function
from unipd.operators.protocol.form import Form
from unipd.operators.rules.scaled import Scaled
from unipd.problems.placement import Placement, Split
from unipd.runtime.processes import ALONE

#: By default a message may have this many bytes, or this share of a worker's data if that is more.
BUDGET, BUDGET_SHARE = 32e6, 0.25


class SaddleProblem(NamedTuple):
    """The saddle function, divided by n under a feature split, as the workers' matrix then is."""

    samples: Side
    features: Side
    coupling: Coupling
    #: The conjugate of a penalty that has no table. The features' own function is then zero.
    envelope: Side | None
    scale: float  #: of the saddle function


def saddle_problem(
    placement: Placement, dense: bool, budget: float | None, shares_data: bool
) -> SaddleProblem:
    """It takes one collective."""
    problem, (store,), processes = placement.problem, placement.stores, placement.processes
    n, outputs, lengths = placement.sizes["rows"], problem.outputs, placement.lengths
    scale = 1.0 if placement.plan.split == "rows" else 1 / n
    rows, columns = placement.held("rows", 0), placement.held("features", 0)
    loss = _dual_response(problem.loss_on(rows, lengths["rows"]), scale, lengths["rows"], outputs)
    penalty, envelope = problem.penalty_on(columns, lengths["features"]), None
    if (form := penalty.form) is None or form.entropy is not None:
        form, envelope = Form(), Traced(Scaled(penalty, n * scale).conj, outputs, smooth=False)
    tabled = Tabled(table_of(form.times(n * scale), lengths["features"], outputs))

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
    features.sparse = features.traits.kinks
    outer = None if envelope is None else side(envelope, "features")
    return SaddleProblem(side(loss, "rows"), features, coupling, outer, scale)


def _dual_response(loss: Function, scale: float, length: int, outputs: tuple[int, ...]) -> Response:
    if (form := loss.conj_form or loss.tied_conj_form) is None:
        return Traced(Scaled(loss.conj, scale), outputs, smooth=loss.differentiable)
    table = table_of(form.times(scale), length, outputs)
    return Tabled(table) if loss.separable else Softmax(table)


def measure(side: Side, coupling: Coupling, *, lengths: bool) -> None:
    """Give a side its squares, and its lengths if they are wanted, in at most one collective."""
    store = coupling.store
    if side.held:
        side.squares, side.lengths = store.row_squares(), store.lengths - 1
    else:
        found = np.array([store.column_squares(), *([store.column_counts()] if lengths else [])])
        found[:, : side.count] = coupling.processes.total(found[:, : side.count])
        side.squares, side.lengths = found[0], found[-1]
    side.squares = np.where(side.squares > 0, side.squares, 1.0)  # any scale suits an empty one
    if coupling.dense:
        across = store.stored_width if side.held else coupling.nonzeros / store.stored_width
        side.lengths = pad(np.full(side.count, across), len(side.squares))
    side.lengths = side.lengths + (coupling.burden(coordinate=True) if side.held else 1.0)
