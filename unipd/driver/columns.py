"""Problems that differ in their targets or their λ, solved as the columns of one.

They then share each pass over X, and under a quadratic loss one Gram matrix and its factor.
"""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from unipd.algorithms.multipliers import MethodOfMultipliers
from unipd.driver.loop import conclude, drive, solve
from unipd.driver.monitor import Monitor
from unipd.driver.solution import History, Solution, State, Status
from unipd.operators.losses.scalar import MarginLoss
from unipd.problems.certificate import Certificate
from unipd.problems.memory import loss_traits
from unipd.problems.problem import Problem
from unipd.problems.twins import is_built_in

#: The most columns of one problem, and the most entries of its w and v together.
_COLUMNS, _ENTRIES = 32, 2**21


class _ColumnMonitor(Monitor):
    """It goes by the worst column of the last check."""

    bounds: Sequence[Any] = ()  #: the primal and dual values of each check

    def observe(self, new: Certificate, *arguments: Any) -> None:
        super().observe(new, *arguments)
        primal, dual, rounding = new.columns
        self.bounds = [*self.bounds, (primal, np.minimum(dual, primal))]
        with np.errstate(all="ignore"):
            wanted, gap = np.maximum(self.limits.tol * np.abs(primal), rounding), primal - dual
            #: `remaining`, for each column.
            self.shares = np.where(gap <= 0, 1.0, np.where(gap < np.inf, wanted / gap, 0.0))

    @property
    def remaining(self) -> float:
        return min(float(self.shares.min()), 1.0)


def joinable(problems: Sequence[Problem]) -> bool:
    """Whether they can be the columns of one problem."""
    kinds = {jax.tree.structure((x.loss, x.penalty)) for x in problems}
    if len(kinds) > 1 or problems[0].outputs or jax.default_backend() != "cpu":
        return False
    # Kinks are smoothed by one amount in all columns, which suits only targets of one size.
    first, last = problems[0], problems[-1]
    alike = first.loss is last.loss or isinstance(first.loss, MarginLoss)
    return is_built_in(first) and (alike or loss_traits(first).differentiable)


def solve_each(
    problems: Sequence[Problem], starts: Sequence[State | None], **options: Any
) -> list[Solution]:
    """`solve` for each of these problems, which have one X, one set of weights and one part."""
    most = max(1, min(_COLUMNS, _ENTRIES // sum(problems[0].shape)))
    default = isinstance(options.get("algorithm"), MethodOfMultipliers | None)
    if len(problems) == 1 or not (default and joinable(problems)):
        return [solve(x, start=at, **options) for x, at in zip(problems, starts, strict=True)]
    solutions: list[Solution] = []
    for batch in np.array_split(np.arange(len(problems)), -(-len(problems) // most)):
        some = slice(batch[0], batch[-1] + 1)
        if len(batch) == 1:
            solutions.append(solve(problems[some][0], start=starts[some][0], **options))
        else:
            solutions += _together(problems[some], starts[some], options)
    return solutions


def _together(problems: Sequence[Problem], starts: Sequence[Any], options: Any) -> list[Solution]:
    start = None
    if starts[0] is not None:
        fields = ([getattr(x, name) for x in starts] for name in ("w", "intercept", "v"))
        start = State(0, *(np.stack(field, axis=-1) for field in fields))
    settings = (solve.__kwdefaults__ or {}) | {"algorithm": None} | options | {"start": start}
    run, monitor, _ = drive(_joined(problems), _ColumnMonitor, **settings)
    monitor.best = monitor.latest
    whole, solutions = conclude(run, monitor, Status.certified), []
    for k, (primals, duals) in enumerate(np.transpose(monitor.bounds)):
        point = {"w": whole.w[:, k], "intercept": whole.intercept[k], "v": whole.v[:, k]}
        history = History(whole.history, primal=primals, dual=duals, gap=primals - duals)
        primal, dual = float(primals[-1]), float(duals[-1])
        solution = dataclasses.replace(whole, primal=primal, dual=dual, history=history, **point)
        if not monitor.shares[k] >= 1:  # it gets what is left of the limits, and its own verdict
            spent = {"max_rounds": whole.rounds, "max_seconds": monitor.seconds}
            left = {x: settings[x] and max(0, settings[x] - spent[x]) for x in spent}
            start = State(0, **point) if np.isfinite(primal) else None
            solution = solve(problems[k], **settings | left | {"start": start})
            solution = dataclasses.replace(solution, rounds=whole.rounds + solution.rounds)
        solutions.append(solution)
    return solutions


def _joined(problems: Sequence[Problem]) -> Problem:
    joined = copy.copy(problems[0])

    def beside(functions: list[Any], rows: int) -> Any:
        def leaf(*values: Any) -> Any:
            if all(x is values[0] or (np.ndim(x) == 0 and x == values[0]) for x in values):
                return values[0]
            length = rows if any(map(np.ndim, jax.tree.leaves(functions[0]))) else 1
            return np.array([np.broadcast_to(x, length) for x in values]).T

        same = all(f is functions[0] for f in functions)
        return functions[0] if same else jax.tree.map(leaf, *functions)

    vars(joined).update(
        loss=beside([x.loss for x in problems], max(joined.matrix.shape[0], 1)),
        penalty=beside([x.penalty for x in problems], joined.shape[1]),
        outputs=(len(problems),),
    )
    return joined
