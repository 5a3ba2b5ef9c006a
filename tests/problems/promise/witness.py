"""Upper bounds on an optimum that do not rest on cvxpy's accuracy, and use no code of unipd.

cvxpy's point is moved into the domain and its objective is evaluated. However poor the point, that
value is at least the optimum, so only rounding error has to be forgiven.
"""

import contextlib
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from tests.reference import LOSSES, entries, risk, twin

#: The relative error forgiven in each prediction, each value and each constraint.
ROUNDING = 256 * np.finfo(float).eps


class Value(NamedTuple):
    objective: float
    error: float


def evaluate(terms, w, b):
    """P(w, b), which is inf if w breaks a constraint."""
    X, loss, penalty, weights, _ = terms
    value, constraints = twin(penalty, cp.Constant(w))
    if any(_broken(constraint, np.abs(w).max()) for constraint in constraints):
        return Value(np.inf, 0.0)
    z, blur = X @ w + b, ROUNDING * (np.abs(X) @ np.abs(w) + np.abs(b))
    if weights is not None:  # a row without weight counts for nothing, even if its loss overflows
        z[weights == 0] = blur[weights == 0] = 0
    mean, cost = risk(loss, cp.Constant(z), weights).value, (cp.Constant(0) + value).value
    # To first order, or across a kink, the blur moves each term most toward one of its two sides.
    shaken = _worst_risk(loss, z, blur, weights)
    wobbled = (cp.Constant(0) + twin(penalty, cp.Constant(w * (1 + ROUNDING)))[0]).value
    error = abs(shaken - mean) + abs(wobbled - cost) + ROUNDING * (abs(mean) + abs(cost))
    return Value(float(mean + cost), float(error) + np.finfo(float).tiny)  # XLA has no subnormals


def _worst_risk(loss, z, blur, weights):
    name = type(loss).__name__
    shares = np.ones(len(z)) / len(z) if weights is None else weights / weights.sum()
    if name == "Multinomial":
        terms = LOSSES[name](loss, cp.Constant(z + blur * (1 - 2 * loss.y))).value
        return shares @ (terms + ROUNDING * (1 + np.abs(z).max(axis=1)))
    terms = np.maximum(*(LOSSES[name](loss, cp.Constant(z + side)).value for side in (blur, -blur)))
    if name == "Poisson":  # the reference's own terms cancel
        terms += ROUNDING * loss.y * (1 + np.abs(z))
    return np.sum(shares @ terms)


def _broken(constraint, size):
    sides = sum(np.abs(side.value) for side in constraint.args)
    return np.any(constraint.violation() > 16 * ROUNDING * (sides + size))


def nearly_optimal(terms):
    """cvxpy's (w, b), or None if it has none."""
    X, loss, penalty, weights, intercept = terms
    (n, d), outputs = X.shape, np.shape(loss.y)[1:]
    means = X.mean(axis=0) * intercept
    spreads = np.linalg.norm(X - means, axis=0) / np.sqrt(n)
    scaling = np.diag(1 / np.where(spreads > 1e-6, spreads, 1.0))
    u, c = cp.Variable((d, *outputs)), cp.Variable((1, *outputs))
    z = ((X - means) @ scaling) @ u + intercept * np.ones((n, 1)) @ c
    value, constraints = twin(penalty, scaling @ u)
    problem = cp.Problem(cp.Minimize(risk(loss, z, weights) + value), constraints)
    for tol in (1e-12, 1e-8):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(cp.SolverError):
            problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
        if u.value is not None:
            w = scaling @ u.value
            return w, intercept * c.value[0] - means @ w
    return None


def _within(w, size, radius):
    return w * (radius / size) if size > radius else w


def _onto_plane(g, w):
    a = np.atleast_2d(g.a)
    return w - np.linalg.lstsq(a, a @ w - g.b)[0]


def _onto_cone(g, w):
    rest = w.ravel()[1:]
    return np.append(max(w.flat[0], np.linalg.norm(rest)), rest).reshape(w.shape)


def _semidefinite(g, w):
    values, vectors = np.linalg.eigh((w + w.T) / 2)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _blockwise(g, w):
    return np.concatenate(list(map(feasible, g.parts, np.split(w, np.cumsum(g.sizes)[:-1]))))


_MOVES = {
    "Simplex": lambda g, w: w.clip(0) * g.radius / w.clip(0).sum(),
    "L1Ball": lambda g, w: _within(w, np.abs(w).sum(), g.radius),
    "L2Ball": lambda g, w: _within(w, np.linalg.norm(w), g.radius),
    "Halfspace": lambda g, w: w if g.a @ w <= g.b else _onto_plane(g, w),
    "Hyperplane": _onto_plane,
    "AffineSet": _onto_plane,
    "SecondOrderCone": _onto_cone,
    "SemidefiniteCone": _semidefinite,
    "Stacked": _blockwise,
    "NegativeEntropy": lambda g, w: np.abs(w),
    "LogBarrier": lambda g, w: np.abs(w),
}


def feasible(g, w):
    """A point of the domain of g, which is close to w if w nearly is one."""
    if move := _MOVES.get(type(g).__name__):
        return move(g, w)
    if hasattr(g, "lower"):
        return np.clip(w, entries(g.lower, w), entries(g.upper, w))
    if type(g).__name__ in ("Ridge", "L1", "ElasticNet"):
        return np.where(np.isinf(entries(g.lam, w)), 0.0, w)
    for part in ("f", "g"):  # of a rule or a sum
        w = feasible(getattr(g, part), w) if hasattr(g, part) else w
    return w
