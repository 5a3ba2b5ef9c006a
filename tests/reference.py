"""Optima from cvxpy. It reads the parameters of unipd's functions, and calls none of their code."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
from scipy.special import xlogy


def _multinomial(f, z):
    return cp.log_sum_exp(z, axis=1) - cp.sum(cp.multiply(f.y, z), axis=1)


def _shortfall(f, z):
    return cp.pos(1 - cp.multiply(f.y, z))


#: The loss of each sample, by the name of its class.
LOSSES = {
    "Squared": lambda f, z: cp.square(z - f.y) / 2,
    "Absolute": lambda f, z: cp.abs(z - f.y),
    "Quantile": lambda f, z: cp.maximum(f.q * (f.y - z), (f.q - 1) * (f.y - z)),
    "Huber": lambda f, z: cp.huber(z - f.y, float(f.delta)) / 2,
    "EpsilonInsensitive": lambda f, z: cp.pos(cp.abs(z - f.y) - f.epsilon),
    "Hinge": _shortfall,
    "SquaredHinge": lambda f, z: cp.square(_shortfall(f, z)),
    "SmoothedHinge": lambda f, z: cp.huber(_shortfall(f, z), float(f.gamma)) / (2 * f.gamma),
    "Logistic": lambda f, z: cp.logistic(-cp.multiply(f.y, z)),
    "Poisson": lambda f, z: cp.exp(z) - cp.multiply(f.y, z) + xlogy(f.y, f.y) - f.y,
    "Multinomial": _multinomial,
}


def entries(parameter, w):
    """A scalar, or one number a feature, as one number for each entry of w."""
    return np.broadcast_to(np.transpose(parameter), w.shape[::-1]).T


def _shrinkage(lam, ratio, w):
    lam = entries(lam, w)
    pinned, lam = np.isinf(lam), np.where(np.isinf(lam), 0.0, lam)
    parts = (lam * entries(ratio, w), cp.abs(w)), (lam * entries(1 - ratio, w) / 2, cp.square(w))
    value = sum(cp.sum(cp.multiply(weight, part)) for weight, part in parts if weight.any())
    return value, [w[pinned] == 0] if pinned.any() else []


def _box(g, w):
    lower, upper = entries(g.lower, w), entries(g.upper, w)
    below, above = np.isfinite(lower), np.isfinite(upper)
    sides = (below, lambda: w[below] >= lower[below]), (above, lambda: w[above] <= upper[above])
    return 0, [constraint() for bounded, constraint in sides if bounded.any()]


def _groups(g, w):
    rows = g.groups if g.groups is not None else np.arange(w.shape[0])
    lams = np.broadcast_to(g.lam, rows.max() + 1)
    return sum(lam * cp.norm(_flat(w[rows == k])) for k, lam in enumerate(lams)), []


def _sorted(g, w):
    drops = -np.diff(g.lam, append=0)
    return sum(drop * cp.sum_largest(cp.abs(w), k + 1) for k, drop in enumerate(drops)), []


def _flat(w):
    return cp.vec(w, order="C")


def _added(*parts):
    return sum(value for value, _ in parts), [c for _, constraints in parts for c in constraints]


def _sum(g, w):
    return _added(twin(g.f, w), twin(g.g, w))


def _stacked(g, w):
    ends = itertools.pairwise(np.cumsum([0, *g.sizes]))
    return _added(*(twin(part, w[a:b]) for part, (a, b) in zip(g.parts, ends, strict=True)))


def _scaled(g, w):
    value, constraints = twin(g.f, w)
    return g.factor * value, constraints


#: The value of each penalty, and its constraints.
PENALTIES = {
    "Zero": lambda g, w: (0, []),
    "Ridge": lambda g, w: _shrinkage(g.lam, 0.0, w),
    "L1": lambda g, w: _shrinkage(g.lam, 1.0, w),
    "ElasticNet": lambda g, w: _shrinkage(g.lam, g.l1_ratio, w),
    "Box": _box,
    "NonNegative": _box,
    "L2Norm": lambda g, w: (g.lam * cp.norm(_flat(w)), []),
    "LInfNorm": lambda g, w: (g.lam * cp.max(cp.abs(w)), []),
    "TotalVariation": lambda g, w: (g.lam * cp.sum(cp.abs(cp.diff(w))), []),
    "Nuclear": lambda g, w: (g.lam * cp.normNuc(w), []),
    "L1Ball": lambda g, w: (0, [cp.sum(cp.abs(w)) <= g.radius]),
    "L2Ball": lambda g, w: (0, [cp.norm(_flat(w)) <= g.radius]),
    "Simplex": lambda g, w: (0, [w >= 0, cp.sum(w) == g.radius]),
    "GroupL1": _groups,
    "SortedL1": _sorted,
    "Linear": lambda g, w: (cp.sum(cp.multiply(entries(g.slope, w), w)), []),
    "Max": lambda g, w: (cp.max(w), []),
    "SumLargest": lambda g, w: (cp.sum_largest(w, int(g.k)), []),
    "NegativeEntropy": lambda g, w: (-cp.sum(cp.entr(w)), [w >= 0]),
    "LogBarrier": lambda g, w: (-cp.sum(cp.log(w)), [w >= 0]),
    "Halfspace": lambda g, w: (0, [g.a @ w <= g.b]),
    "Hyperplane": lambda g, w: (0, [g.a @ w == g.b]),
    "AffineSet": lambda g, w: (0, [g.a @ w == g.b]),
    "SecondOrderCone": lambda g, w: (0, [cp.norm(_flat(w)[1:]) <= _flat(w)[0]]),
    "SemidefiniteCone": lambda g, w: (0, [w == w.T, w >> 0]),
    "Quadratic": lambda g, w: twin(g.f, w),
    "Rotated": lambda g, w: twin(g.f, g.matrix @ w),
    "Shifted": lambda g, w: twin(g.f, w - entries(g.offset, w)),
    "Dilated": lambda g, w: twin(g.f, g.factor * w),
    "Scaled": _scaled,
    "Stacked": _stacked,
} | dict.fromkeys(("Tilted", "Ridged", "Boxed", "SparseGroup", "Fused"), _sum)


def twin(penalty, w):
    """The value and constraints of a penalty, or of a function from w to a cvxpy expression."""
    known = PENALTIES.get(type(penalty).__name__)
    return known(penalty, w) if known else (penalty(w), [])


def risk(loss, z, sample_weight=None):
    """The weighted mean loss of the cvxpy expression z."""
    shares = np.ones(z.shape[0]) if sample_weight is None else np.asarray(sample_weight, float)
    return cp.sum(shares / shares.sum() @ LOSSES[type(loss).__name__](loss, z))


def minimum(X, loss, penalty, sample_weight=None, intercept=False):
    """(P*, w, b) for the arguments of `Problem`. P* is good to about 1e-9.

    For a penalty that `PENALTIES` lacks, pass a function from w to its cvxpy expression.
    """
    (n, d), outputs = X.shape, np.shape(loss.y)[1:]
    w, b = cp.Variable((d, *outputs)), cp.Variable((1, *outputs))
    z = X @ w + np.ones((n, 1)) @ b if intercept else X @ w
    value, constraints = twin(penalty, w)
    problem = cp.Problem(cp.Minimize(risk(loss, z, sample_weight) + value), constraints)
    for tol in (1e-11, 1e-10, 1e-9):  # exponential cones do not always reach the tightest
        with warnings.catch_warnings(action="ignore"):
            problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
        if problem.status == cp.OPTIMAL:
            return float(problem.value), w.value, b.value[0] if intercept else np.zeros(outputs)[()]
    raise RuntimeError(f"cvxpy ended with status {problem.status}.")


def optimum(X, loss, penalty, sample_weight=None, intercept=False):
    """P*."""
    return minimum(X, loss, penalty, sample_weight, intercept)[0]


def assert_optimal(solution, best, tol=1e-6, noise=0.0):
    """The solution is certified, its bounds enclose the optimum `best`, and it is within tol."""
    noise += 2e-9 * max(1.0, abs(best))
    assert solution.status == "certified", solution
    assert solution.dual - noise <= best <= solution.primal + noise, (best, solution)
    assert solution.primal - best <= tol * abs(best) + noise, (best, solution)


def sample(n=60, d=8, density=0.6, seed=0):
    """A small dense X with zeros and uneven column means, noisy targets, and labels ±1."""
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((n, d)) + rng.uniform(-1, 1, d)) * (rng.random((n, d)) < density)
    y = X[:, :4] @ rng.uniform(0.5, 1.5, min(d, 4)) + rng.standard_normal(n) + 0.7
    return X, y, np.where(y > np.quantile(y, 0.4), 1.0, -1.0)
