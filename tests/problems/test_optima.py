"""`ProximalADMM()` reaches cvxpy's optimum, and its bounds enclose it.

By default each loss is met once, and each penalty with and without an intercept.
UNIPD_EXHAUSTIVE=1 runs the whole product.
"""

import itertools
import os

import numpy as np
import pytest
from scipy import sparse

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import operators as op

X, TARGETS, LABELS = sample()
WEIGHTS = np.random.default_rng(1).uniform(0, 3, len(X)) * (np.arange(len(X)) % 7 > 0)
LOSSES = {
    "squared": op.Squared(TARGETS),
    "absolute": op.Absolute(TARGETS),
    "quantile": op.Quantile(TARGETS, 0.8),
    "huber": op.Huber(TARGETS, 0.7),
    "hinge": op.Hinge(LABELS),
    "logistic": op.Logistic(LABELS),
}
PENALTIES = {"ridge": op.Ridge(0.05), "l1": op.L1(0.03), "elastic net": op.ElasticNet(0.05, 0.6)}

#: Each of these compiles a program. Weights and storage do not, so each case has all four.
CASES = [
    ("squared", "l1", True),
    ("absolute", "elastic net", False),
    ("quantile", "l1", False),
    ("huber", "ridge", False),
    ("hinge", "ridge", True),
    ("logistic", "elastic net", True),
]
if os.environ.get("UNIPD_EXHAUSTIVE") == "1":
    CASES = list(itertools.product(LOSSES, PENALTIES, (False, True)))


def solve(problem, **options):
    return unipd.solve(problem, alg.ProximalADMM(), workers=4, devices=1, **options)


@pytest.mark.parametrize(("loss", "penalty", "intercept"), CASES)
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_matches_cvxpy(loss, penalty, intercept, weights):
    functions = LOSSES[loss], PENALTIES[penalty]
    best = optimum(X, *functions, weights, intercept)
    for data in (X, sparse.csr_array(X)):
        problem = unipd.Problem(data, *functions, sample_weight=weights, intercept=intercept)
        solution = solve(problem)
        assert_optimal(solution, best)
        assert solution.history.dual.max() <= best + 1e-8
        assert solution.history.primal.min() >= best - 1e-8


def test_the_bounds_are_the_objectives_of_the_returned_points():
    problem = unipd.Problem(
        X, LOSSES["squared"], PENALTIES["l1"], sample_weight=WEIGHTS, intercept=True
    )
    with pytest.warns(unipd.ConvergenceWarning, match="max_rounds"):
        solution = solve(problem, max_rounds=8)
    w, s = solution.w, WEIGHTS / WEIGHTS.mean()
    residual = X @ w + solution.intercept - TARGETS
    assert solution.primal == pytest.approx(np.mean(s * residual**2) / 2 + 0.03 * np.abs(w).sum())

    v = solution.v
    assert np.abs(X.T @ v / len(X)).max() <= 0.03 * (1 + 1e-12)
    assert abs(v.sum()) < 1e-12
    assert not v[s == 0].any()
    conjugates = v**2 / (2 * np.where(s > 0, s, 1)) + TARGETS * v
    assert 0 < solution.dual == pytest.approx(-conjugates.mean())
