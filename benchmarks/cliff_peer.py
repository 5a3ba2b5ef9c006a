"""The cases of `benchmarks.cliffs` in cvxpy, solved by Clarabel."""

import time
import warnings

import cvxpy as cp
import jax
import numpy as np
from scipy.special import xlogy

from benchmarks.cliff_cases import COLUMNS, GROUP, QUANTILE, falling

MOST_SORTED = 200  # entries; cvxpy states SortedL1 with the square of their number in constraints


def _shortfall(z, y):
    return cp.pos(1 - cp.multiply(y, z))


def _multinomial(z, y):
    return cp.log_sum_exp(z, axis=1) - cp.sum(cp.multiply(np.eye(COLUMNS)[y], z), axis=1)


LOSSES = {
    "Squared": lambda z, y: cp.sum_squares(z - y) / 2,
    "Absolute": lambda z, y: cp.abs(z - y),
    "Quantile": lambda z, y: cp.maximum(QUANTILE * (y - z), (QUANTILE - 1) * (y - z)),
    "Huber": lambda z, y: cp.huber(z - y) / 2,
    "EpsilonInsensitive": lambda z, y: cp.pos(cp.abs(z - y) - 0.1),
    "Poisson": lambda z, y: cp.exp(z) - cp.multiply(y, z) + xlogy(y, y) - y,
    "Hinge": _shortfall,
    "SquaredHinge": lambda z, y: cp.sum_squares(_shortfall(z, y)),
    "SmoothedHinge": lambda z, y: cp.huber(_shortfall(z, y)) / 2,
    "Logistic": lambda z, y: cp.logistic(-cp.multiply(y, z)),
    "Multinomial": _multinomial,
    "Multitask": lambda z, y: cp.sum_squares(z - y) / 2,
}


def _l1(w):
    return cp.sum(cp.abs(w))


def _lengths(w, rows):
    count = w.shape[0] // rows
    return cp.sum(cp.norm(cp.reshape(w, (count, w.size // count), order="C"), axis=1))


def _nuclear(w):
    """min ½(tr V + Σ w_jᵀV⁻¹w_j): a small cone for each row, as `normNuc`'s one is too large."""
    V = cp.Variable((COLUMNS, COLUMNS), symmetric=True)
    return (cp.trace(V) + cp.sum(cp.hstack([cp.matrix_frac(row, V) for row in w]))) / 2


NORMS = {
    "Ridge": lambda w: cp.sum_squares(w) / 2,
    "L1": _l1,
    "ElasticNet": lambda w: _l1(w) / 2 + cp.sum_squares(w) / 4,
    "GroupL1": lambda w: _lengths(w, GROUP),
    "RowL1": lambda w: _lengths(w, 1),
    "L2Norm": lambda w: cp.norm(cp.vec(w, order="C")),
    "SortedL1": lambda w: cp.dotsort(cp.abs(w), falling(w.size)),
    "TotalVariation": lambda w: _l1(w[1:] - w[:-1]),
    "LInfNorm": lambda w: cp.max(cp.abs(w)),
    "Nuclear": _nuclear,
}

SETS = {
    "NonNegative": lambda w, _: [w >= 0],
    "Box": lambda w, radius: [w >= -radius, w <= radius],
    "L1Ball": lambda w, radius: [_l1(w) <= radius],
    "L2Ball": lambda w, radius: [NORMS["L2Norm"](w) <= radius],
    "Simplex": lambda w, radius: [w >= 0, cp.sum(w) == radius],
}


def _objective(problem, w, intercept):
    """unipd's objective at the peer's model, first moved into a set that it just missed."""
    value = float(problem.objective(w, intercept))
    if not np.isfinite(value):
        with jax.enable_x64(True):
            inside = np.asarray(problem.penalty.prox(w, 1e-30))
        value = float(problem.objective(inside, intercept))
    return value if np.isfinite(value) else None


def solve(case, limit):
    """The status, Clarabel's seconds, the whole seconds, and the objective by each library."""
    (X, y), (shape, terms) = case.data, case.terms()
    if "SortedL1" in terms and np.prod(shape) > MOST_SORTED:
        return {"status": "too large"}
    judge, began = case.problem(), time.perf_counter()
    w, b = cp.Variable(shape), cp.Variable((1, *shape[1:]))
    risk = cp.sum(LOSSES[case.loss](X @ w + np.ones((len(y), 1)) @ b, y)) / len(y)
    penalty = sum(lam * NORMS[name](w) for name, lam in terms.items() if name in NORMS)
    constraints = [c for name in terms if name in SETS for c in SETS[name](w, terms[name])]
    try:
        with warnings.catch_warnings(action="ignore"):
            program = cp.Problem(cp.Minimize(risk + penalty), constraints)
            program.solve(cp.CLARABEL, time_limit=limit)
    except cp.SolverError:
        return {"status": "failed", "seconds": time.perf_counter() - began}
    result = {"status": program.status, "seconds": time.perf_counter() - began}
    result["clarabel"] = program.solver_stats.solve_time
    if w.value is not None:
        result["value"] = float(program.solution.opt_val)
        result["objective"] = _objective(judge, w.value, b.value[0])
    return result
