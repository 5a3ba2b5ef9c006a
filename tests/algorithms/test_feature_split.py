"""Workers that hold features: `PrimalCoCoA`, ADMM by features, and the dual problem behind them."""

from itertools import islice

import cvxpy as cp
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import unipd
from tests.reference import assert_optimal, minimum, optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

X, TARGETS, LABELS = sample(n=30, d=40)
N, D = X.shape
WEIGHTS = np.random.default_rng(1).uniform(0, 3, N) * (np.arange(N) % 7 > 0)
SQUARED, LOGISTIC, HINGE = op.Squared(TARGETS), op.Logistic(LABELS), op.Hinge(LABELS)
GROUPS = np.arange(D) % 8


@pytest.mark.parametrize(
    ("algorithm", "loss", "penalty", "intercept"),
    [
        (alg.PrimalCoCoA(), SQUARED, op.L1(0.1), False),
        (alg.PrimalCoCoA(gamma=1 / 3), LOGISTIC, op.ElasticNet(0.05, 0.5), True),
        (alg.ProximalADMM(), HINGE, op.L1(0.05), True),
        (alg.LinearizedConsensusADMM(), SQUARED, op.L1(0.1), False),
    ],
    ids=["lasso", "averaging", "proximal", "consensus"],
)
def test_matches_cvxpy(algorithm, loss, penalty, intercept):
    for data, weights in ((X, None), (sparse.csr_array(X), WEIGHTS)):
        problem = unipd.Problem(data, loss, penalty, sample_weight=weights, intercept=intercept)
        solution = unipd.solve(problem, algorithm, workers=3, split="features", devices=1)
        assert_optimal(solution, optimum(X, loss, penalty, weights, intercept))
        assert 0 < np.count_nonzero(solution.w) < D


@pytest.mark.parametrize("gamma", [1, 1 / 8])
def test_primal_cocoa_is_algorithm_7(gamma):
    """On ridge regression each worker's step is one linear solve in its own weights."""
    problem, w = unipd.Problem(X, SQUARED, op.Ridge(0.2)), np.zeros(D)
    algorithm = alg.PrimalCoCoA(gamma, local=local.Exact())
    for state in islice(unipd.iterate(problem, algorithm, workers=GROUPS, devices=1), 10):
        gradient = X.T @ (X @ w - TARGETS) / N + 0.2 * w
        for own in np.arange(8)[:, None] == GROUPS:
            curvature = 8 * gamma * X[:, own].T @ X[:, own] / N + 0.2 * np.eye(own.sum())
            w[own] -= gamma * np.linalg.solve(curvature, gradient[own])
        assert_allclose(state.w, w, rtol=0, atol=1e-8)
        assert_allclose(state.v, X @ w - TARGETS, rtol=0, atol=1e-8)


def test_a_feature_split_sends_vectors_of_length_n():
    data, y, _ = sample(n=20, d=250)
    problem = unipd.Problem(data, op.Squared(y), op.L1(0.1))
    history = unipd.solve(problem, alg.PrimalCoCoA(), workers=3, devices=1, tol=1e-2).history
    assert np.diff(history.bytes).max() < 8 * 4 * 20


def test_groups_that_the_split_keeps_whole_are_solved():
    problem = unipd.Problem(X, SQUARED, op.GroupL1(0.3, GROUPS))
    best = optimum(X, SQUARED, lambda w: 0.3 * sum(cp.norm(w[g::8]) for g in range(8)))
    assert_optimal(unipd.solve(problem, alg.PrimalCoCoA(), workers=GROUPS % 3), best)


def test_lemma_14_the_bounded_l1_has_a_lipschitz_conjugate(x64):
    bounded, u = op.L1(1.0) + op.Box(-2.5, 2.5), np.linspace(-4, 4, 17)
    assert_allclose(
        jax.jit(lambda u: bounded.conj.terms(u))(u), 2.5 * np.maximum(np.abs(u) - 1, 0), atol=1e-12
    )
    assert bounded.conj.lipschitz == 2.5


@pytest.mark.parametrize("intercept", [False, True])
def test_the_dual_problem_has_minus_the_dual_objective(intercept):
    problem = unipd.Problem(X, SQUARED, op.Ridge(0.2), sample_weight=WEIGHTS, intercept=intercept)
    s, v = WEIGHTS / WEIGHTS.mean(), np.zeros(N)
    v[1:5] = 1, -2, 0.5, 0.5
    loss = np.mean(v**2 / (2 * np.where(s > 0, s, 1)) + TARGETS * v)
    assert problem.dual.shape == (D + intercept, N)
    assert problem.dual.objective(v) == pytest.approx(loss + np.sum((X.T @ v / N) ** 2) / 0.4)
    assert problem.dual.objective(v + (np.arange(N) == 0)) == np.inf  # a row of weight 0
    assert np.isinf(problem.dual.objective(np.abs(v))) == intercept


def test_solving_the_dual_problem_solves_the_primal():
    penalty = op.ElasticNet(0.2, 0.5)
    best, w, _ = minimum(X, SQUARED, penalty)
    dual = unipd.Problem(X, SQUARED, penalty).dual
    solution = unipd.solve(dual, alg.ProxCoCoA(), workers=3, devices=1, tol=1e-12)
    assert_optimal(solution, -best)
    assert_allclose(solution.v / D, w, atol=1e-5)
    assert_allclose(solution.w, X @ w - TARGETS, atol=1e-4)
    assert dual.dual.objective(D * w) == pytest.approx(best)


@pytest.mark.parametrize(
    ("algorithm", "loss", "penalty", "options", "way_out"),
    [
        (alg.ProxCoCoA(), SQUARED, op.L1(0.1), {}, "ProximalADMM or PrimalCoCoA"),
        (alg.ProxCoCoA(), HINGE, op.L1(0.1), {}, r"Use ProximalADMM\."),
        (alg.CoCoA(), SQUARED, op.ElasticNet(0.1, 1.0), {}, "strongly convex"),
        (alg.ProxCoCoA(), SQUARED, op.Ridge(0.1), {"split": "features"}, "PrimalCoCoA"),
        (alg.PrimalCoCoA(), HINGE, op.L1(0.1), {}, "Hinge.*ProximalADMM"),
        (alg.PrimalCoCoA(), SQUARED, op.Ridge(0.1), {"split": "rows"}, "ProxCoCoA"),
        (alg.PrimalCoCoA(), SQUARED, op.GroupL1(0.1, GROUPS), {"workers": 2}, "ProximalADMM"),
        (alg.PrimalCoCoA(), SQUARED, op.L1(0.1), {"workers": np.zeros(N, int)}, "40 features"),
    ],
)
def test_what_does_not_fit_is_refused(algorithm, loss, penalty, options, way_out):
    with pytest.raises(ValueError, match=way_out):
        unipd.solve(unipd.Problem(X, loss, penalty), algorithm, **options)


def test_cocoa_refuses_an_intercept():
    with pytest.raises(ValueError, match=r"intercept.*ProximalADMM"):
        unipd.solve(unipd.Problem(X, SQUARED, op.Ridge(0.1), intercept=True), alg.CoCoA())
