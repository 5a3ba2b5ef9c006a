"""Which side Newton's method minimises over, going by the shape and the functions of a problem."""

import enum
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from unipd.newton import direct
from unipd.operators import Squared
from unipd.operators.twins.responses import traceable
from unipd.operators.twins.structures import differentiates
from unipd.problems.memory import loss_traits, recall
from unipd.problems.problem import Problem
from unipd.problems.twins import host_twin
from unipd.runtime.processes import Processes

#: Dual coordinate descent needs about this many passes for each digit before others are quicker.
_CONDITIONED = 30
#: A dense Hessian is a way out of bad conditioning if it costs so many passes, and visits more.
_BEARABLE_PASSES, _BEARABLE_VISITS = 500, 3e8
#: An L1 weight below this share of a typical x_ij·y_i hardly counts.
_NEGLIGIBLE = 3e-5


class Route(enum.Enum):
    """A route over v gives way to one over w in any round whose rows cannot travel."""

    SMALL = "w, whose whole Hessian is quick"
    PRIMAL = "w"
    RIDGE = "v, with no smoothing, since the penalty is a quadratic"
    WIDE = "v, which is far shorter than w"


class Survey(NamedTuple):
    """What all processes know of the whole X."""

    nonzeros: int
    dense: bool
    row_square: float  #: the mean
    spread: float  #: of the targets


def obstacle(problem: Problem) -> str | None:
    """What Newton's method needs and the problem lacks, if anything."""
    if not (problem.loss.separable or problem.loss.tied_conj_form is not None):
        return "a loss that is separable, or the multinomial"
    loss, g, outputs, d = loss_traits(problem), problem.penalty, problem.outputs, problem.shape[1]
    known = loss.form or traceable(problem.loss_on(np.arange(0), 1), outputs, loss.differentiable)
    if known and (g.form or host_twin(g, d, outputs) or differentiates(g, d, outputs)):
        return None
    return "functions whose prox JAX can differentiate"


def survey(problem: Problem, processes: Processes) -> Survey:
    """It takes one collective."""
    own = recall(problem, "survey", lambda: _own_sums(problem))
    nonzeros, sparse, square, count, *moments = map(sum, zip(*processes.gather(own), strict=True))
    mean, power = (moment / count for moment in moments)
    spread = math.sqrt(max(power - mean * mean, 0.0))
    return Survey(int(nonzeros), not sparse, square / problem.shape[0], spread)


def _own_sums(problem: Problem) -> list[float]:
    matrix, form = problem.matrix, loss_traits(problem).form
    targets = np.ravel(0.0 if form is None else form.b)
    sums = matrix.row_square() * matrix.shape[0], len(targets), targets.sum(), np.sum(targets**2)
    sparse = sp.issparse(matrix.stored) and min(matrix.shape) > 0
    return [float(x) for x in (matrix.nonzeros, sparse, *sums)]


def ridge(problem: Problem) -> float:
    """λ, if the penalty is λ/2·‖w‖² up to a linear term; else 0."""
    form = problem.penalty.form
    if form is None or form.entropy is not None:
        return 0.0
    if not (a := np.asarray(form.a)).flat[0]:
        return 0.0
    plain = (a == a.flat[0]) & (form.c == 0) & (form.lower == -np.inf) & (form.upper == np.inf)
    return float(a.flat[0]) if plain.all() else 0.0


def route(problem: Problem, data: Survey, widest: float) -> Route:
    """`widest` limits the rows of a Hessian."""
    (n, d), loss, columns = problem.shape, problem.loss, math.prod(problem.outputs)
    (form, smoothness, differentiable), penalty = loss_traits(problem), problem.penalty.form
    kind = data.dense, not loss.separable, True, type(loss) is Squared
    size = direct.Size(n, d + problem.intercept, data.nonzeros, columns, *kind)
    if (primal := size.cost(widest)) <= size.quick:
        return Route.SMALL
    if form is None or penalty is None or penalty.entropy is not None:
        return Route.PRIMAL
    dual = (
        size._replace(height=d, width=n, shared=False).cost(widest)
        if form.entropy is None
        else math.inf
    )
    bearable = min(primal, dual) <= _BEARABLE_PASSES * data.nonzeros + _BEARABLE_VISITS
    lam, kinked = ridge(problem), not differentiable
    condition = (1.0 if kinked else smoothness) * data.row_square / n
    if lam and (condition <= _CONDITIONED * lam or (kinked and not bearable)):
        return Route.RIDGE
    # If the kink keeps no fewer features than rows in play, descent crawls along a null space.
    kink = np.median(penalty.c) if np.ndim(penalty.c) else penalty.c
    slight = kink < _NEGLIGIBLE * math.sqrt(data.row_square / d) * data.spread
    return Route.WIDE if dual < primal and bearable and (kinked or slight) else Route.PRIMAL
