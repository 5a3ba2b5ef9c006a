"""Regularisation paths: one problem for each λ, each solved from the one before."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from unipd.algorithms.algorithm import Algorithm
from unipd.data.checks import as_matrix
from unipd.driver import ConvergenceWarning, Solution, solve
from unipd.driver.columns import joinable, solve_each
from unipd.driver.solution import State
from unipd.operators import Function
from unipd.operators.twins.twin import Norm
from unipd.problems.memory import remembering, with_penalty
from unipd.problems.problem import Problem
from unipd.problems.twins import LossTwin, host_twin

#: The search for a λ above λmax starts at this multiple of an estimate from the slopes at 0.
#: While that is too small, it grows by this factor, for so many tries.
_HEADROOM, _GROWTH, _TRIES = 4, 100, 40
#: The null model is solved this far, since v is only as accurate as the square root of the gap.
_PRECISE = {"tol": 1e-13, "max_rounds": 1000}
#: A gauge with no formula is sought within this many powers of 2 of its argument's size, by so many
#: halvings. A prox counts as 0 up to this share of its argument, which allows for rounding.
_OCTAVES, _HALVINGS, _VANISHED = 100.0, 50, 1e-12
#: On data of up to so many entries, so many values of λ are solved as the columns of one problem,
#: if all are at least this share of the last that is known.
_SMALL, _COLUMNS, _NEARBY = 1e6, 6, 0.6


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Path:
    """Solutions along a falling grid of λ.

    Attributes:
        lams: The values of λ.
        solutions: A `Solution` for each.
        w, intercept, primal, gap, converged: Those of the solutions, stacked along a first axis.
    """

    lams: np.ndarray
    solutions: tuple[Solution, ...]

    def _stacked(self, name: str) -> np.ndarray:
        return np.array([getattr(solution, name) for solution in self.solutions])

    w = property(lambda self: self._stacked("w"))
    intercept = property(lambda self: self._stacked("intercept"))
    primal = property(lambda self: self._stacked("primal"))
    gap = property(lambda self: self._stacked("gap"))
    converged = property(lambda self: self._stacked("converged"))

    def __repr__(self) -> str:
        first, last = (np.count_nonzero(self.solutions[k].w) for k in (0, -1))
        return (
            f"Path: {len(self.lams)} values of λ from {self.lams[0]:.4g} to {self.lams[-1]:.4g}, "
            f"{self.converged.sum()} converged, {first:,} to {last:,} non-zeros"
        )


def path(
    X: Any,
    loss: Function,
    penalty: Callable[[float], Function],
    lams: Any = 100,
    *,
    eps: float = 1e-3,
    sample_weight: Any = None,
    intercept: bool = False,
    algorithm: Algorithm | None = None,
    **options: Any,
) -> Path:
    """Solve `Problem(X, loss, penalty(λ))` for each λ of a grid, from the largest down.

    Args:
        X, loss, sample_weight, intercept: As in `Problem`.
        penalty: Makes the penalty of a λ: `operators.L1`, or `lambda lam: ElasticNet(lam, 0.9)`.
        lams: The values of λ, or how many there are. They then fall geometrically from λmax, the
            least λ at which every penalised weight is 0, to eps·λmax.
        eps: The ratio of the last λ to the first.
        algorithm, options: As in `solve`. Limits hold for each λ, and there is no `checkpoint`.
    """
    family = Family(as_matrix(X), loss, penalty, sample_weight, intercept)
    if options.get("checkpoint") is not None:
        raise ValueError("A checkpoint holds one problem, not a path. Call solve for each λ.")
    options["algorithm"] = algorithm
    lams, null = grid(family, lams, eps, options)
    return Path(lams, tuple(follow(family, lams, {"start": null} | options)))


class Family:
    """Problems that differ only in λ. They share a memory, and so are placed only once."""

    def __init__(
        self, matrix: Any, loss: Function, penalty: Any, sample_weight: Any, intercept: bool
    ) -> None:
        if isinstance(penalty, Function) or not callable(penalty):
            raise TypeError(
                "A path needs a function from λ to the penalty, such as operators.L1 in place of "
                "L1(0.1), or lambda lam: ElasticNet(lam, 0.9)."
            )
        self.penalty = penalty
        self._first: Problem | None = None
        self._problem = functools.partial(
            Problem, matrix, loss, sample_weight=sample_weight, intercept=intercept
        )

    @property
    def small(self) -> bool:
        """Whether a solve's fixed cost outweighs its passes, and several λ can share it."""
        first = self._first
        return first is not None and first.matrix.nonzeros <= _SMALL and joinable([first])

    def __call__(self, lam: float) -> Problem:
        if self._first is not None:
            return with_penalty(self._first, self.penalty(lam))
        self._first = remembering(self._problem(self.penalty(lam)))
        return self._first


def follow(family: Family, lams: np.ndarray, options: dict[str, Any]) -> Iterator[Solution]:
    """The solution at each λ in turn."""
    known, done = [(math.nan, options.get("start"))] * 2, 0
    options = {name: value for name, value in options.items() if name != "start"}
    while done < len(lams):
        (earlier, before), (latest, last) = known[-2:]
        count = int(np.count_nonzero(lams[done:][:_COLUMNS] >= _NEARBY * latest))
        batch = lams[done:][: count if count == _COLUMNS and family.small else 1]
        # The model is carried on in a straight line, no further for each λ than in the last step.
        strides = (latest - batch) / (earlier - latest) if earlier > latest else 0 * batch
        strides = np.minimum(strides, 1 + np.arange(len(batch)))
        starts = [_ahead(before, last, stride) if stride else last for stride in strides]
        solutions = solve_each([family(lam) for lam in batch], starts, **options)
        known, done = [known[-1], *zip(batch, solutions, strict=True)], done + len(batch)
        yield from solutions


def _ahead(before: Any, last: Any, stride: float) -> State:
    """The start for the next λ. No weight crosses zero."""
    w = last.w + stride * (last.w - before.w)
    intercept = last.intercept + stride * (last.intercept - before.intercept)
    return State(0, w * (w * last.w > 0), intercept, last.v)


def grid(
    family: Family, lams: Any, eps: float, options: dict[str, Any]
) -> tuple[np.ndarray, Solution | None]:
    """The falling values of λ, and if they start at λmax, the solution there."""
    if not isinstance(lams, int | np.integer):
        values = np.asarray(lams, float)
        if values.ndim != 1 or not values.size or not np.all(np.isfinite(values) & (values >= 0)):
            raise ValueError(f"The grid must be a count, or a list of numbers ≥ 0, not {lams!r}.")
        return -np.sort(-values), None
    if lams < 1 or not 0 < eps <= 1:
        raise ValueError(f"A grid needs a count ≥ 1 and 0 < eps ≤ 1, not {lams} and {eps}.")
    top, null = _lam_max(family, options)
    return top * np.geomspace(1, eps, lams), null


def _lam_max(family: Family, options: dict[str, Any]) -> tuple[float, Solution]:
    """λmax, from the dual point of the null model, which fits only what is not penalised.

    Any λ above λmax gives that model, by the program that the rest of the path needs anyway. A
    loss with kinks has many such dual points, so its λmax may come out too large.
    """
    unit = family(1.0)
    n = unit.shape[0]
    slopes = LossTwin(unit, n).meter.slopes(np.zeros((n, math.prod(unit.outputs))))
    lam = _HEADROOM * _gauge(unit, slopes.reshape(n, *unit.outputs)) or 1.0
    precise: dict[str, Any] = {**options, **_PRECISE, "start": None}
    for _ in range(_TRIES):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            null = solve(family(lam), **precise)
        if (top := _gauge(unit, null.v)) < lam / 2:
            return top or lam, null  # if it is 0, every λ gives the null model
        lam *= _GROWTH
    raise _no_lam_max(unit.penalty)


_prox = jax.jit(lambda f, x: f.prox(x, 1.0))


def _gauge(problem: Problem, v: np.ndarray) -> float:
    """The least t for which −Xᵀv/n lies in t·∂g(0), apart from what g leaves free."""
    g, (n, d) = problem.penalty, problem.shape
    u, labels = problem.matrix.T @ v / -n, g.flat_directions(d)
    if (free := labels >= 0).any():
        sums = np.zeros((labels.max() + 1, *u.shape[1:]))
        np.add.at(sums, labels[free], u[free])
        u[free] -= (sums.T / np.bincount(labels[free])).T[labels[free]]
    if not u.any():
        return 0.0
    norm = host_twin(g, d, problem.outputs)
    if (
        isinstance(norm, Norm)
        and (top := norm.gauge(np.ascontiguousarray(u.reshape(d, -1)))) < np.inf
    ):
        return top
    if (form := problem.penalty_on(np.arange(d), d).form) is None:
        return _bisected(g, u)
    blocked = np.where(u > 0, form.upper, form.lower) == 0
    bound = np.where(blocked | (u == 0), np.inf, form.c + np.sign(u) * form.b)
    if np.any(bound <= 0) or np.any(form.kink) or np.any((form.lower > 0) | (form.upper < 0)):
        raise _no_lam_max(g)
    return float(np.max(np.abs(u) / bound))


def _bisected(g: Function, u: np.ndarray) -> float:
    """The same for any penalty: u/t lies in ∂g(0) exactly when its prox is 0."""
    size, low, high = np.abs(u).max(), -_OCTAVES, _OCTAVES

    def vanishes(exponent: float) -> bool:
        with jax.enable_x64(True):
            moved = np.abs(_prox(g, u / (size * 2**exponent))).max()
        return bool(moved * 2**exponent <= _VANISHED)

    if not vanishes(high):
        raise _no_lam_max(g)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if vanishes(middle) else (middle, high)
    return size * 2**high


def _no_lam_max(g: Function) -> ValueError:
    return ValueError(
        f"No multiple of the penalty {g!r} makes the weights 0, so the grid has no natural start. "
        "Give its values, such as np.geomspace(1, 1e-6, 50)."
    )
