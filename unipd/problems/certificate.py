"""The duality gap: a bound on the suboptimality of w, from a repaired copy of v."""

import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from unipd.kernels.newton.values import BLUR
from unipd.problems.memory import loss_traits, recall
from unipd.problems.placement import Placement, Shard
from unipd.problems.repair import Flats, Frame, feasible
from unipd.problems.separation import separates
from unipd.problems.stationarity import Stationarity
from unipd.problems.views import HostView, View
from unipd.runtime import ledger, mesh

EPS = float(np.finfo(np.float64).eps)
#: Each equality costs a dense column of length n, and together they cost a dense solve.
MAX_EQUALITIES = 256
#: Newton's method proves within so many rounds what rounding lets it prove on separable classes.
_SEPARABLE_ROUNDS = 15


class Certificate(NamedTuple):
    """What one check found."""

    primal: float
    dual: float
    rounding: float  #: the rounding error of evaluating primal − dual
    residual: float  #: of the optimality conditions, where v has no feasible repair; else inf
    w: Any  #: the point behind `primal`
    v: Any  #: the feasible point behind `dual`
    #: The first three figures, of each column, if each is a problem of its own.
    columns: Any = None
    separated: bool = False  #: whether w is known to separate classes, at a negligible penalty


class Certifier:
    """Certifies points of one placed problem."""

    def __init__(self, placement: Placement) -> None:
        self.placement = placement
        problem, penalty = placement.problem, placement.problem.penalty
        labels = type(penalty).flat_directions(penalty, problem.shape[1])  # binding it is slow
        tied = not problem.loss.separable
        count, each = int(labels.max()) + 1, math.prod(problem.outputs)
        # With no penalty at all, feasibility is optimality: a repair would be the whole solve.
        repairable = count < len(labels) and count * (each if tied else 1) <= MAX_EQUALITIES
        if not repairable:
            labels, count = np.full_like(labels, -1), 0
        self._labels, self._repairable, flats = labels, repairable, None
        if count or problem.intercept:
            name = "flats", placement.plan, labels.tobytes() if count else None
            flats = recall(problem, name, lambda: self._flats(count))
        smooth, columnwise = loss_traits(problem).differentiable, penalty.separable and not tied
        second = smooth and placement.plan.second_candidate
        self.frame = Frame(flats, second, smooth, tied, columnwise)

    def _flats(self, count: int) -> Flats:
        placement, problem, labels = self.placement, self.placement.problem, self._labels
        labels = np.append(labels, count) if problem.intercept else labels
        images = [problem.times(1.0 * (labels == k), placement.design) for k in range(count)]
        images += [np.ones(problem.matrix.shape[0])] * problem.intercept
        counts = 1.0 * np.bincount(labels[labels >= 0])
        placed = (
            placement.spread("features", labels, fill=-1),
            placement.put([counts] * len(placement.stores)) if counts.max() > 1 else None,
            placement.spread("rows", np.array(images).T),
        )
        return Flats(*(x[0] if placement.plan.on_host and x is not None else x for x in placed))

    @functools.cached_property
    def _stationarity(self) -> Stationarity:
        placement = self.placement
        return Stationarity(placement.on_devices if placement.plan.on_host else placement)

    @functools.cached_property
    def _has_room(self) -> bool:
        """Whether, off the flats, the domain of g* surrounds 0, so that a gap is to be had.

        A convex set that does not surround 0 lacks one of ±u for almost every small u.
        """
        problem, labels = self.placement.problem, self._labels
        lower, upper = problem.penalty.conj_domain
        flat = (lower == 0) & (upper == 0) & self._repairable
        if not np.all((lower < 0) & (upper > 0) | flat):
            return False
        if problem.penalty.form is not None:  # the box is the whole story
            return True
        penalty = problem.penalty_on(np.arange(len(labels)), len(labels))
        u = 1e-100 * np.random.default_rng(0).standard_normal((len(labels), *problem.outputs))
        for label in range(labels.max() + 1):
            u[labels == label] -= u[labels == label].mean(axis=0)
        with jax.enable_x64(True):
            return all(np.isfinite(_conjugate(penalty, side)) for side in (u, -u))

    def __call__(
        self, w: Any, v: Any, tol: float, round: int | None = None
    ) -> tuple[Certificate, ledger.Cost]:
        """Check a point. A residual within `tol` would end the run, so it is tried harder.

        On the host, `round` is 0 only at a start of the method's own, which deserves no residual.
        """
        placement, on_host = self.placement, self.placement.plan.on_host
        with ledger.account() as account, np.errstate(all="ignore"):
            if on_host:
                w, figures, kept = certify(HostView(placement), self.frame, w[0], v[0])
                w, kept = w[None], kept[None]
            else:
                (w, figures, kept), cost = placement.run(_certify_on_device, None, self.frame, w, v)
                figures = mesh.fetch(figures)[0]
                ledger.charge(*cost)
            primal, dual, rounding, unrepaired = figures.sum(axis=1).tolist()
            gapless = unrepaired and math.isfinite(primal) and not self._has_room
            suspect = on_host and (gapless or (round or 0) >= _SEPARABLE_ROUNDS)
            separated, residual = bool(suspect and separates(placement, w[0], tol)), math.inf
            if gapless and not separated and not (on_host and round == 0):
                x, u = placement.on_devices.mesh.put([(w[0], v[0])]) if on_host else (w, v)
                residual, cost = self._stationarity(x, u, primal, rounding, tol)
                ledger.charge(*cost)
        found = Certificate(primal, dual, rounding, residual, w, kept, figures[:3], separated)
        return found, account.total


_conjugate = eqx.filter_jit(lambda penalty, u: penalty.conj(u))


def _certify_on_device(_: None, shard: Shard, frame: Frame, w: Any, v: Any) -> tuple[Any, ...]:
    return certify(View(shard, w.shape[1:], frame.differentiable), frame, w, v)


def certify(view: View, frame: Frame, w: Any, v: Any) -> tuple[Any, Any, Any]:
    """A check: w within its bounds, the figures, and the feasible v.

    The figures are the primal value, the dual value, their rounding error and whether v had no
    repair, for each column that is a problem of its own. On a row split a check sends one message
    for each step toward the equalities, if there are any, one for Xᵀv, and one for the values.
    """
    xp, shapes = view.xp, (w.shape, v.shape)
    w = view.penalty.nearest(w.reshape(len(w), -1))  # a start may lie outside
    z, v = view.predictions(w), v.reshape(len(v), -1)
    points = feasible(view, frame, [v, view.loss.slopes(z)] if frame.tries_gradient else [v])

    def total(side: Any, sums: list[Any]) -> list[Any]:
        sums = sums if frame.columnwise else [x.sum(keepdims=True) for x in sums]
        return [x / view.n for x in view.total(side, sums)]

    by_rows = [*view.loss.blurred(z), *(view.loss.value(x.v) for x in points)]
    loss, shift, *losses = total("rows", by_rows)
    by_features = [view.penalty.value(w), *(view.penalty.conj(x.u) for x in points)]
    penalty, *penalties = total("features", by_features)

    duals = [-a - b for a, b in zip(losses, penalties, strict=True)]
    duals = [xp.where(xp.isfinite(dual), dual, -xp.inf) for dual in duals]
    dual, kept, repaired = duals[0], points[0].v, points[0].repaired
    if frame.tries_gradient:
        dual, better = xp.maximum(*duals), duals[1] > dual
        kept, repaired = (xp.where(better, points[1][k], points[0][k]) for k in (0, 2))
    rounding = BLUR * (xp.abs(loss) + xp.abs(penalty)) + shift
    figures = xp.array([loss + penalty, dual, rounding, 1.0 - (repaired & (dual > -xp.inf))])
    return w.reshape(shapes[0]), figures, kept.reshape(shapes[1])
