"""Which side Newton's method minimises over, going by the shape and the functions of a problem."""

import enum
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from unipd.newton import direct
from unipd.newton.responses import traceable
from unipd.problems.problem import Problem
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
    if not problem.penalty.separable:
        return "a separable penalty"
    one, outputs, loss = np.arange(1), problem.outputs, problem.loss
    known: object = loss.conj_form or loss.tied_conj_form
    known = known or traceable(problem.loss_on(one[:0], 1), outputs, loss.differentiable)
    if known and (problem.penalty.form or traceable(problem.penalty_on(one, 1), outputs, False)):
        return None
    return "functions whose prox JAX can differentiate"


def survey(problem: Problem, processes: Processes) -> Survey:
    """It takes one collective."""
    matrix, form = problem.matrix, problem.loss.conj_form
    targets = np.ravel(0.0 if form is None else form.b)
    sums = matrix.row_square() * matrix.shape[0], len(targets), targets.sum(), np.sum(targets**2)
    sparse = sp.issparse(matrix.stored) and min(matrix.shape) > 0
    nonzeros, sparse, square, count, *moments = np.sum(
        processes.gather([matrix.nonzeros, sparse, *sums]), axis=0
    ).tolist()
    mean, power = (moment / count for moment in moments)
    spread = math.sqrt(max(power - mean * mean, 0.0))
    return Survey(int(nonzeros), not sparse, square / problem.shape[0], spread)


def ridge(problem: Problem) -> float:
    """λ, if the penalty is λ/2·‖w‖² up to a linear term; else 0."""
    lam = float(problem.penalty.strong_convexity)
    quadratic = 0 < lam == problem.penalty.smoothness < np.inf
    return lam if quadratic and problem.penalty.form is not None else 0.0


def route(problem: Problem, data: Survey, widest: float) -> Route:
    """`widest` limits the rows of a Hessian."""
    (n, d), loss, columns = problem.shape, problem.loss, math.prod(problem.outputs)
    form, penalty = loss.conj_form or loss.tied_conj_form, problem.penalty.form
    size = direct.Size(
        n, d + problem.intercept, data.nonzeros, columns, data.dense, not loss.separable, rests=True
    )
    if (primal := size.cost(widest)) <= size.quick:
        return Route.SMALL
    if form is None or penalty is None or penalty.entropy is not None:
        return Route.PRIMAL
    dual = size._replace(height=d, width=n).cost(widest) if form.entropy is None else math.inf
    bearable = min(primal, dual) <= _BEARABLE_PASSES * data.nonzeros + _BEARABLE_VISITS
    lam, kinked = ridge(problem), not loss.differentiable
    condition = (1.0 if kinked else loss.smoothness) * data.row_square / n
    if lam and (condition <= _CONDITIONED * lam or (kinked and not bearable)):
        return Route.RIDGE
    # If the kink keeps no fewer features than rows in play, descent crawls along a null space.
    slight = np.median(penalty.c) < _NEGLIGIBLE * math.sqrt(data.row_square / d) * data.spread
    return Route.WIDE if dual < primal and bearable and (kinked or slight) else Route.PRIMAL
