"""Guesses at the solutions along a path, for a quadratic loss and a separable penalty with kinks.

On one worker, the subproblem of `ProximalNewton` is then the whole problem. Here its kernel solves
that for one penalty after another, on the few features that are in the model or about to enter.
"""

from typing import NamedTuple

import numpy as np

from unipd.kernels.sweeps.coordinate import A, C
from unipd.kernels.sweeps.descent import NORM, Quadratic
from unipd.kernels.sweeps.working_set import settle
from unipd.local.screening import near_kinks
from unipd.operators.protocol.form import Form
from unipd.problems.placement import Placement
from unipd.problems.problem import Problem

#: A guess ends after this many renewals of its working set, of this many passes at most.
_RENEWALS, _PASSES = 8, 500
#: Features are screened as if their kinks were this share as strong. The margin is wide, since the
#: pulls will change on the way.
_WEAKENED = 0.8
#: The gap is only estimated, so descent aims at this share of the progress that tol would allow.
#: A tol below the second number is lost in rounding.
_CAUTION, _LEAST_TOL = 0.003, 1e-14
#: A renewal is the last if its first pass makes no more than this many times the progress aimed at.
_CLOSE = 4


class Guess(NamedTuple):
    w: np.ndarray
    v: np.ndarray  #: ℓ′(Xw)
    passes: float  #: that it took


class Homotopy:
    """Follows a path from a placed w. The features are split, and all on one worker.

    Its `forms` are those of several penalties, stacked along a first axis.
    """

    @staticmethod
    def suits(problem: Problem) -> bool:
        loss, penalty = problem.loss.form, problem.penalty.form
        if loss is None or penalty is None or loss.entropy is not None or problem.outputs:
            return False
        bounded = np.isfinite(loss.lower).any() or np.isfinite(loss.upper).any()
        return bool(np.any(penalty.c)) and not (bounded or np.any(loss.c))

    def __init__(self, placement: Placement, w: np.ndarray) -> None:
        (self._store,), (n, self._d) = placement.stores, placement.problem.shape
        loss = placement.problem.loss_on(np.arange(n), self._store.shape[1]).form
        assert loss is not None
        self._weights, self._offsets = n * loss.a, loss.b
        self._all = np.arange(placement.sizes["features"])
        self._missed = np.zeros(len(self._all), bool)
        self._recent = [self._guess(w, self._all, 0.0)] * 2

    def guesses(self, forms: Form, strides: np.ndarray, tol: float) -> list[Guess]:
        """One guess for each stride, which should be within this relative gap.

        Each starts `stride` times the last step ahead, since a lasso's path is piecewise linear.
        """
        found = list(self._recent)
        wanted = self._restless(forms, len(strides) - 1, found[-1]) | self._missed
        chosen = np.flatnonzero(wanted | np.any([x.w[: len(wanted)] for x in found], axis=0))
        q = self._store.quadratic(1.0, self._weights)
        rows = q.rows._replace(spans=q.rows.spans[chosen])
        q, one_pass = q._replace(rows=rows, geometry=q.geometry[chosen]), self._work(chosen)
        for table, stride in zip(self._tables(forms, chosen), strides, strict=False):
            before, last = found[-2:]
            u, w = last.w[chosen], last.w.copy()
            u += stride * (u - before.w[chosen])
            t = self._store.running_vector(last.v + stride * (last.v - before.v))
            work, needed = _descend(q, table, u, t, tol, _PASSES * one_pass)
            if needed or stride:  # otherwise, a weight that is just about to leave 0 stays there
                w[chosen] = u
            found.append(self._guess(w, chosen[w[chosen] != 0], work))
        return found[2:]

    def accept(self, guess: Guess) -> None:
        """Go on from this guess."""
        self._recent = [self._recent[1], guess]

    def reject(self, forms: Form, k: int, guess: Guess) -> None:
        """From now on, heed the features that the k-th form would move at this guess."""
        self._missed |= self._restless(forms, k, guess)

    def _guess(self, w: np.ndarray, support: np.ndarray, work: float) -> Guess:
        v = self._offsets - self._weights * self._store.block_rmatvec(support, w)
        return Guess(w, v, (work + self._work(support)) / self._store.work)

    def _work(self, features: np.ndarray) -> float:
        return float(self._store.lengths[features].sum())

    def _restless(self, forms: Form, k: int, guess: Guess) -> np.ndarray:
        count, table = len(self._all), self._tables(forms, self._all, slice(k, k + 1))[0]
        table[:, C] *= _WEAKENED
        return near_kinks(table, guess.w[:count], self._store.matvec(guess.v)[:count])

    def _tables(self, forms: Form, features: np.ndarray, which: slice = slice(None)) -> np.ndarray:
        """The rows of each form's table for these features. An intercept is free."""
        penalised, free = features[features < self._d], Form().columns
        tables = np.empty((len(forms.c[which]), len(features), len(free)))
        for k, column in enumerate(forms.columns):
            column = np.atleast_1d(column)[which if np.ndim(column) else ...]
            values = column[:, penalised] if column.ndim > 1 else column[:, None]
            tables[:, : len(penalised), k] = values
        tables[:, len(penalised) :] = free
        return tables


def _descend(
    q: Quadratic, table: np.ndarray, u: np.ndarray, t: np.ndarray, tol: float, budget: float
) -> tuple[float, bool]:
    """Improve u until its gap should be within tol. Give the work, and whether any was needed."""
    # The relative gap is about the error in the pulls on the features, over their penalty's pull.
    pulls = (table[:, C] + table[:, A] * np.abs(u)) ** 2 / q.geometry[:, NORM]
    pulls[~(pulls < np.inf)] = 0.0
    scale = pulls[u != 0].sum() or pulls[pulls > 0].min(initial=pulls.max(initial=0.0))
    members, work = np.arange(len(u)), 0.0
    enough = _CAUTION * max(tol, _LEAST_TOL) ** 2 * scale
    for seed in np.arange(_RENEWALS, dtype=np.uint64):
        done, opening = settle(q, table, members, u, t, seed, 0.0, 0.0, budget, enough, 1)
        work += done
        if not opening > _CLOSE * enough:
            break
    return work, bool(seed)
