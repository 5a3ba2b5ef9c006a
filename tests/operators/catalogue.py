"""Every function and every rule, each beside its definition in cvxpy."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import jax.numpy as jnp
import numpy as np

from unipd import operators as op

INF = np.inf
RANDOM = np.random.default_rng(0)
Y = np.array([0.5, -1.0, 0.0, 2.0, 0.5])
SIGNS = np.array([1.0, -1.0, 1.0, 1.0, -1.0])
COUNTS = np.array([0.0, 1.0, 3.0, 0.0, 10.0])
CLASSES = np.array([0, 2, 1, 1, 0])
WEIGHTS = np.array([0.5, 0.0, 2.0, 1.0, 0.3])
WITH_INF = np.array([0.5, 0.0, 2.0, 1.0, INF])
FALLING = np.array([2.0, 1.0, 1.0, 0.3, 0.0])
GROUPS = np.array([7, 3, 7, 9, 3])
ROTATION = np.linalg.qr(RANDOM.normal(size=(5, 5)))[0]
WIDE = RANDOM.normal(size=(3, 5))
REDUNDANT = np.vstack([WIDE, WIDE[0] + WIDE[1]])


class Case(NamedTuple):
    f: op.Function
    #: Maps a cvxpy variable to the value, or to a list of the value and its constraints.
    twin: Callable
    shape: tuple[int, ...] = (5,)


class LogCosh(op.SmoothLoss):
    """A loss whose slopes only approach ±1."""

    def terms(self, z):
        return jnp.logaddexp(z - self.y, self.y - z)


class OwnL1(op.Function):
    """The least that a user can write."""

    lam: float = op.parameter()

    def __call__(self, x):
        return self.lam * jnp.abs(x).sum()

    def prox(self, x, step):
        return x - jnp.clip(x, -step * self.lam, step * self.lam)

    @property
    def conj(self):
        return op.Box(-self.lam, self.lam)


def margin(x):
    return 1 - cp.multiply(SIGNS, x)


def group_norms(x, weights=(1, 1, 1)):
    return sum(w * cp.norm(x[g == GROUPS], "fro") for w, g in zip(weights, (3, 7, 9), strict=True))


def slope_norm(x):
    drops = -np.diff(FALLING, append=0)
    return sum(drop * cp.sum_largest(cp.abs(x), k + 1) for k, drop in enumerate(drops))


def smoothed(x, cost, link):
    """min_p cost(p) + link(x − p)."""
    p = cp.Variable(x.shape)
    value, *constraints = cost(p)
    return [value + link(x - p), *constraints]


def log_cosh(x):
    return cp.sum(cp.log_sum_exp(cp.vstack([x - Y, Y - x]), axis=0))


def multinomial(x):
    return cp.sum(cp.log_sum_exp(x, axis=1)) - cp.sum(x[np.arange(5), CLASSES])


def poisson(x):
    constant = COUNTS @ np.log(np.maximum(COUNTS, 1)) - COUNTS.sum()
    return cp.sum(cp.exp(x)) - COUNTS @ x + constant


FUNCTIONS = {
    "Squared": Case(op.Squared(Y), lambda x: cp.sum_squares(x - Y) / 2),
    "Absolute": Case(op.Absolute(Y), lambda x: cp.norm1(x - Y)),
    "Quantile": Case(
        op.Quantile(Y, 0.8), lambda x: cp.sum(cp.maximum(0.8 * (Y - x), -0.2 * (Y - x)))
    ),
    "Huber": Case(op.Huber(Y, 0.7), lambda x: cp.sum(cp.huber(x - Y, 0.7)) / 2),
    "EpsilonInsensitive": Case(
        op.EpsilonInsensitive(Y, WEIGHTS), lambda x: cp.sum(cp.pos(cp.abs(x - Y) - WEIGHTS))
    ),
    "Hinge": Case(op.Hinge(SIGNS), lambda x: cp.sum(cp.pos(margin(x)))),
    "SquaredHinge": Case(op.SquaredHinge(SIGNS), lambda x: cp.sum_squares(cp.pos(margin(x)))),
    "SmoothedHinge": Case(
        op.SmoothedHinge(SIGNS, 0.5),
        lambda x: smoothed(x, lambda p: [cp.sum(cp.pos(margin(p)))], cp.sum_squares),
    ),
    "Logistic": Case(op.Logistic(SIGNS), lambda x: cp.sum(cp.logistic(margin(x) - 1))),
    "Poisson": Case(op.Poisson(COUNTS), poisson),
    "Multinomial": Case(op.Multinomial(CLASSES), multinomial, (5, 3)),
    "SmoothLoss": Case(LogCosh(Y), log_cosh),
    "Function": Case(OwnL1(0.7), lambda x: 0.7 * cp.norm1(x)),
    "Zero": Case(op.Zero(), lambda x: 0),
    "Linear": Case(op.Linear(Y), lambda x: Y @ x),
    "Ridge": Case(op.Ridge(WITH_INF), lambda x: [WEIGHTS @ x**2 / 2, x[4] == 0]),
    "L1": Case(op.L1(WITH_INF), lambda x: [WEIGHTS @ cp.abs(x), x[4] == 0]),
    "ElasticNet": Case(op.ElasticNet(2, 0.3), lambda x: 0.6 * cp.norm1(x) + 0.7 * cp.sum(x**2)),
    "Box": Case(
        op.Box([-1, -INF, 2, 0, -INF], [1, 0.5, 2, INF, INF]),
        lambda x: [0, cp.abs(x[0]) <= 1, x[1] <= 0.5, x[2] == 2, x[3] >= 0],
    ),
    "NonNegative": Case(op.NonNegative(), lambda x: [0, x >= 0]),
    "NegativeEntropy": Case(op.NegativeEntropy(), lambda x: -cp.sum(cp.entr(x))),
    "LogBarrier": Case(op.LogBarrier(), lambda x: -cp.sum(cp.log(x))),
    "L2Norm": Case(op.L2Norm(1.5), lambda x: 1.5 * cp.norm2(x)),
    "LInfNorm": Case(op.LInfNorm(1.5), lambda x: 1.5 * cp.norm_inf(x)),
    "GroupL1": Case(
        op.GroupL1([0.7, 0, INF], GROUPS), lambda x: [group_norms(x, (0.7, 0, 0)), x[3] == 0]
    ),
    "GroupL1 of rows": Case(op.GroupL1(0.7), lambda x: 0.7 * cp.mixed_norm(x, 2, 1), (5, 3)),
    "SortedL1": Case(op.SortedL1(FALLING), slope_norm),
    "TotalVariation": Case(
        op.TotalVariation(WITH_INF[1:]), lambda x: [WEIGHTS[1:] @ cp.abs(cp.diff(x)), x[3] == x[4]]
    ),
    "Nuclear": Case(op.Nuclear(1.5), lambda x: 1.5 * cp.normNuc(x), (5, 3)),
    "Max": Case(op.Max(), cp.max),
    "SumLargest": Case(
        op.SumLargest(2.5), lambda x: (cp.sum_largest(x, 2) + cp.sum_largest(x, 3)) / 2
    ),
    "Quadratic": Case(
        op.Quadratic(WIDE.T @ WIDE, Y), lambda x: cp.sum_squares(WIDE @ x) / 2 + Y @ x
    ),
    "Simplex": Case(op.Simplex(2), lambda x: [0, x >= 0, cp.sum(x) == 2]),
    "L1Ball": Case(op.L1Ball(2), lambda x: [0, cp.norm1(x) <= 2]),
    "L2Ball": Case(op.L2Ball(2), lambda x: [0, cp.norm2(x) <= 2]),
    "Halfspace": Case(op.Halfspace(Y, 1), lambda x: [0, Y @ x <= 1]),
    "Hyperplane": Case(op.Hyperplane(np.ones(5), 0), lambda x: [0, cp.sum(x) == 0]),
    "AffineSet": Case(op.AffineSet(REDUNDANT, REDUNDANT @ Y), lambda x: [0, WIDE @ (x - Y) == 0]),
    "SecondOrderCone": Case(op.SecondOrderCone(), lambda x: [0, cp.norm2(x[1:]) <= x[0]]),
    "SemidefiniteCone": Case(op.SemidefiniteCone(), lambda x: [0, x == x.T, x >> 0], (3, 3)),
}

RULES = {
    "weighted entropy": Case(
        WEIGHTS * op.NegativeEntropy(), lambda x: -WEIGHTS[WEIGHTS > 0] @ cp.entr(x[WEIGHTS > 0])
    ),
    "Shifted": Case(op.Shifted(op.L2Ball(0.1), 9 * Y), lambda x: [0, cp.norm2(x - 9 * Y) <= 0.1]),
    "Dilated": Case(
        op.Dilated(op.Huber(Y), Y - 1), lambda x: cp.sum(cp.huber(cp.multiply(Y - 1, x) - Y)) / 2
    ),
    "Rotated": Case(op.Rotated(op.NonNegative(), ROTATION), lambda x: [0, ROTATION @ x >= 0]),
    "Envelope": Case(
        op.Envelope(op.L2Norm(1), 0.5),
        lambda x: smoothed(x, lambda p: [cp.norm2(p)], cp.sum_squares),
    ),
    "Distance": Case(
        op.Distance(op.Box(0, 1)), lambda x: smoothed(x, lambda p: [0, p >= 0, p <= 1], cp.norm2)
    ),
    "Stacked": Case(
        op.Stacked([op.L2Norm(1), op.Squared(Y[3:])], [3, 2]),
        lambda x: cp.norm2(x[:3]) + cp.sum_squares(x[3:] - Y[3:]) / 2,
    ),
    "separable Stacked": Case(
        op.Stacked([op.L1(WEIGHTS[:3]), op.Squared(Y[3:])], [3, 2]),
        lambda x: WEIGHTS[:3] @ cp.abs(x[:3]) + cp.sum_squares(x[3:] - Y[3:]) / 2,
    ),
    "norm + Ridge + Linear": Case(
        op.Linear(Y) + op.Ridge(0.5) + op.L2Norm(1),
        lambda x: Y @ x + cp.sum_squares(x) / 4 + cp.norm2(x),
    ),
    "loss + Ridge": Case(
        op.Absolute(Y) + op.Ridge(WITH_INF),
        lambda x: [cp.norm1(x - Y) + WEIGHTS @ x**2 / 2, x[4] == 0],
    ),
    "L1 + Box": Case(
        op.L1(WEIGHTS) + op.Box([-1, 0, 1, -INF, 2], 2),
        lambda x: [WEIGHTS @ cp.abs(x), x <= 2, x[[0, 1, 2, 4]] >= [-1, 0, 1, 2]],
    ),
    "loss + Box": Case(op.Poisson(COUNTS) + op.Box(-1, 1), lambda x: [poisson(x), cp.abs(x) <= 1]),
    "sparse group": Case(
        op.L1(WEIGHTS) + 0.5 * op.GroupL1(2, GROUPS), lambda x: WEIGHTS @ cp.abs(x) + group_norms(x)
    ),
    "fused": Case(
        op.TotalVariation(0.7) + op.L1(0.2), lambda x: 0.7 * cp.tv(x) + 0.2 * cp.norm1(x)
    ),
}

CASES = FUNCTIONS | RULES
