"""The method of multipliers: the step with a diagonal P that shrinks from round to round."""

import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from unipd.algorithms.algorithm import Algorithm
from unipd.data.matrix import by_columns
from unipd.kernels.newton import values
from unipd.local.subproblem import Turn
from unipd.newton import routes, setup, working_set
from unipd.newton.coupling import MAX_SIDE
from unipd.newton.iteration import Newton, SaddlePoint
from unipd.newton.routes import Route
from unipd.newton.setup import SaddleProblem
from unipd.newton.sides import Anchored, Side
from unipd.problems.memory import loss_traits
from unipd.problems.placement import Placement, Plan, Split
from unipd.problems.problem import Problem
from unipd.runtime import threads
from unipd.runtime.processes import ALONE

#: How ρ grows each round. Under a smooth loss, w's own steps grow by the second factor too.
_GROWTH, _SMOOTH = 3.0, 100.0
#: After so many rounds of that, the proximal term is lost in rounding.
_SMOOTH_ROUNDS = 12
#: A quadratic loss is its own model, so beside a penalty it starts as if after so many rounds.
_HEAD_START = 3
#: Conjugate gradients do best from a ρ at which most terms still bend.
_GENTLE = 1.5
#: Past this ρ, rounding would swamp v, so it starts small again; any such order converges.
_LARGEST = 1e9
#: The coordinates are held back only so that a step exists, by this share of a natural weight.
_SLIGHT = 1e-3
#: Under kinks, a model with a structure would then be nearly a linear program, so it gets this one.
_FIRM = 0.1
#: On the ridge route, the intercept counts as a column whose square is this share of a row's, or
#: this many times λ. More than a row would slow the coordinate steps; less than λ, the intercept.
_OF_A_ROW, _OF_LAM = 0.3, 100.0
#: The stiffness grows by this factor a round at most, since early points judge it badly.
_STIFFENING = 10.0
#: Each move of the intercept jolts v, so the first round makes a few, after single passes.
_FIRST_STEPS = 3


class Setting(NamedTuple):
    """What set-up found, for a whole run."""

    saddle: SaddleProblem
    route: Route
    outputs: tuple[int, ...]
    intercept: bool
    stiffness: float  #: of the null model
    intercept_weight: float  #: on the ridge route


class State(NamedTuple):
    w: np.ndarray
    v: np.ndarray
    rho: Any  #: how many times longer the steps are than natural ones
    stiffness: Any  #: the typical size of a residual, over that of v


class MethodOfMultipliers(Algorithm):
    """The joint step with c = c′ = 0, solved by Newton's method. It is what `solve` chooses.

    It needs only sums over the workers, so its rounds do not grow with their number. A step sends
    the curvature of the rows and features that are in play, in its smallest form: a Gram matrix,
    those entries of X themselves, or only products with them.

    Args:
        budget: The most bytes of such a matrix, or such entries, that a process is sent at once.
            By default 32 MB, or a quarter of a worker's data if that is more.
        share_data: Whether entries of X may leave their worker. If not, only sums do.
    """

    on_host: ClassVar[bool] = True
    budget: float | None = eqx.field(default=None, static=True, kw_only=True)
    share_data: bool = eqx.field(default=True, static=True, kw_only=True)

    def __check_init__(self) -> None:
        budget = 0 if self.budget is None else self.budget
        if not (isinstance(budget, int | float | np.number) and budget >= 0):
            raise ValueError(f"{self.name} got budget={budget!r}; give a number of bytes ≥ 0.")

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        if need := routes.obstacle(problem):
            raise ValueError(f"{self.name} needs {need}. Use ProximalADMM.")
        alone = split
        if split is None:  # one worker holds what it descends over, or sums its Hessian over
            route = routes.route(problem, routes.survey(problem, ALONE), MAX_SIDE)
            # A structure works on a copy of its working set, which any dense layout gives.
            stored = problem.matrix.stored
            as_given = isinstance(stored, np.ndarray) and not by_columns(stored)
            as_given = as_given and problem.penalty.form is None
            alone = "rows" if as_given or route in (Route.SMALL, Route.RIDGE) else "features"
        # Under a loss with kinks, only the null model's slopes can prove at once that w = 0.
        null = problem.intercept or not (
            loss_traits(problem).differentiable or routes.ridge(problem)
        )
        options: Any = {"second_candidate": False, "on_host": True, "alone": alone}
        return Plan(split or "rows", centred=True, from_null=null, **options)

    def prepare(self, placement: Placement) -> Setting:
        problem, data = placement.problem, routes.survey(placement.problem, placement.processes)
        found = setup.saddle_problem(placement, data.dense, self.budget, self.share_data)
        samples, features, coupling = found
        route, several = routes.route(problem, data, coupling.widest), placement.workers > 1
        stiffness = 1.0
        if route != Route.RIDGE or several:
            setup.measure(features, coupling, placement, lengths=features.sparse and several)
            stiffness = 1.0 if samples.traits.quadratic else placement.null.stiffness
        if several and (route == Route.WIDE or (route == Route.RIDGE and samples.traits.rests)):
            setup.measure(samples, coupling, placement, lengths=True)
        lam = routes.ridge(problem)
        weight = problem.shape[0] * lam / max(_OF_A_ROW * data.row_square, _OF_LAM * lam, 1e-300)
        return Setting(found, route, problem.outputs, problem.intercept, stiffness, weight)

    def init(self, setting: Setting, prepared: None, w: np.ndarray, v: np.ndarray) -> State:
        samples, features, coupling = setting.saddle
        w = features.function.nearest(w.reshape(len(w), -1))
        w = w if features.structure is None else features.structure.nearest(w)
        v = samples.function.nearest(v.reshape(len(v), -1))
        if samples.traits.convexity > 0 and setting.route != Route.RIDGE:  # then v = ℓ′(Xw)
            v = samples.function(v, np.zeros_like(v), coupling.pull(samples, w)[0])[0]
        rho = _GENTLE if setting.route in (Route.RIDGE, Route.PRIMAL) else _GROWTH
        return State(w, v, np.float64(rho), np.float64(setting.stiffness))

    def step(self, setting: Setting, state: State, turn: Turn) -> State:
        with threads.serial_blas():
            rows = _rows_in_play(setting, state)
            if rows is not None and setting.route == Route.RIDGE:
                return _ridge_step(setting, state, turn, rows)
            return _smoothed_step(setting, state, turn, rows)

    def point(self, setting: Setting, state: State) -> tuple[Any, Any]:
        w, v = (x.reshape(len(x), *setting.outputs) for x in state[:2])
        return w, v

    def report(self, state: State) -> dict[str, Any]:
        return {"rho": state.rho}


def _rows_in_play(setting: Setting, state: State) -> np.ndarray | None:
    """The rows of a step over v, if that is the route and they, or their Hessian, can travel."""
    samples, _, coupling = setting.saddle
    if setting.route == Route.WIDE and not samples.held:
        return np.arange(samples.count)
    if setting.route not in (Route.RIDGE, Route.WIDE) or coupling.room <= 0:
        return None
    if coupling.tiny or not samples.traits.rests:
        return np.arange(samples.count) if coupling.travels else None
    (pulls,) = coupling.pull(samples, state.w)
    chosen, fits, _ = working_set.choose(samples, state.v, pulls, coupling.room)
    return chosen if fits else None


def _ridge_step(setting: Setting, state: State, turn: Turn, rows: np.ndarray) -> State:
    """Ascent of the dual itself on these rows. Only an intercept needs a proximal term."""
    samples, features, coupling = setting.saddle
    w, v, zero = state.w, state.v, np.zeros_like(state.v)
    weights = np.where(features.function.convexity > 0, 0.0, setting.intercept_weight)
    jolted = turn.round == 0 and setting.intercept and coupling.workers == 1
    for left in reversed(range(_FIRST_STEPS if jolted else 1)):
        anchors = Anchored(samples, v, zero, False), Anchored(features, w, weights, False)
        remaining = math.inf if left else float(turn.remaining)
        seed = turn.seed + np.uint64(left)
        v, w, *_ = Newton(coupling, *anchors, remaining, seed).solve(rows)
    return state._replace(w=w, v=v)


def _smoothed_step(setting: Setting, state: State, turn: Turn, rows: np.ndarray | None) -> State:
    """The step with a natural P over ρ, less what the functions' own curvature makes needless."""
    samples, features, coupling = setting.saddle
    over_v, rho, natural = rows is not None, float(state.rho), state.stiffness
    on_v = natural / rho
    on_w = features.squares[:, None] / (natural * rho)
    smoothed = bool(over_v or on_v > samples.traits.convexity)
    if not smoothed:  # then nothing but the penalty need hold w back
        penalised = features.traits.curved or features.traits.kinks
        ahead = _HEAD_START if samples.traits.quadratic and penalised else 0
        on_w = on_w / _SMOOTH ** min(1 + ahead + turn.round, _SMOOTH_ROUNDS)
    v = _anchored(samples, state.v, _SLIGHT * on_v if over_v else on_v, smoothed)
    share = _FIRM if smoothed and features.structure is not None else _SLIGHT
    w = _anchored(features, state.w, on_w if over_v else share * on_w, True)
    coordinates, terms = (v, w) if over_v else (w, v)
    small = setting.route == (Route.WIDE if over_v else Route.SMALL) and not coordinates.side.held
    newton = Newton(
        coupling, coordinates, terms, float(turn.remaining), turn.seed, small, turn.round
    )
    found = newton.solve(rows)

    stiffness = state.stiffness * (
        _stiffening(setting.saddle, natural, found, over_v) if smoothed else 1
    )
    if smoothed and newton.strained:  # more rounds then cost less than harder ones
        rho = max(rho / math.sqrt(_GROWTH), _GENTLE)
    elif found.settled:
        rho *= _GROWTH
    if rho > _LARGEST:
        rho = _GROWTH if smoothed else _LARGEST
    point = (found.u, found.x) if over_v else (found.x, found.u)
    return State(*point, np.float64(rho), stiffness)


def _anchored(side: Side, centre: np.ndarray, weights: Any, counts: bool) -> Anchored:
    needed = np.zeros(centre.shape)
    if counts:
        np.maximum(weights - side.function.convexity, 0.0, out=needed)
    return Anchored(side, centre, needed, counts)


def _stiffening(found: SaddleProblem, stiffness: float, saddle: SaddlePoint, over_v: bool) -> float:
    """The factor, of at least 1, that brings the stiffness toward 2nP/‖v‖².

    Where the data can be fitted, a weak penalty leaves v far smaller than at the null model. The
    saddle function stands in for nP.
    """
    samples, features = found.samples, found.features
    if samples.traits.entropy:
        return 1.0
    x, u, z, _ = saddle
    w, v, coupled = (u, x, -np.sum(u * z)) if over_v else (x, u, np.sum(u * z))
    of_v, of_w = -_value(samples, v), _value(features, w)
    value, power = samples.total(of_v + coupled * (not over_v), np.sum(v * v))
    factor = 2 * (value + features.total(of_w + coupled * over_v)[0]) / (stiffness * power)
    return float(min(factor, _STIFFENING)) if factor > 1 else 1.0


def _value(side: Side, x: np.ndarray) -> float:
    sums = np.zeros((3, x.shape[1]))
    values.values(side.function.table, x, sums)
    return sums.sum() + (0.0 if side.structure is None else side.structure.value(x))
