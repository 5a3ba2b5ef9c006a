"""What `solve` chooses on one worker, and that each choice reaches the optimum."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Lasso
from sklearn.svm import SVC, LinearSVC

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op
from unipd.local import coordinate, screening

RNG = np.random.default_rng(0)
WIDE = sp.random_array((150, 250), density=0.05, rng=0, format="csr")
Y = WIDE @ RNG.standard_normal(250) + 0.3 * RNG.standard_normal(150) + 1
LABELS = np.where(np.median(Y) < Y, 1.0, -1.0)
WEIGHTS = RNG.integers(0, 3, 150)

CHOICES = [
    (op.Hinge(LABELS), op.Ridge(0.01), False, "CoCoA"),
    (op.Hinge(LABELS), op.Ridge(0.01), True, "CentredADMM"),
    (op.Logistic(LABELS), op.Ridge(0.01), True, "CentredADMM"),
    (op.Logistic(LABELS), op.Ridge(1e4), True, "CentredADMM"),
    (op.Logistic(LABELS), op.Ridge(1e-6), True, "ProximalNewton"),
    (op.Logistic(LABELS), op.L1(2e-3), False, "ProximalNewton"),
    (op.Squared(Y), op.L1(2e-3), True, "ProximalNewton"),
    (op.Huber(Y, 0.01), op.ElasticNet(1e-4), True, "ProximalNewton"),
    (op.Poisson(np.round(np.abs(3 * Y))), op.L1(0.02), True, "ProximalNewton"),
    (op.Hinge(LABELS), op.L1(2e-3), True, "MethodOfMultipliers"),
]


@pytest.mark.parametrize(("loss", "penalty", "intercept", "name"), CHOICES)
def test_each_choice_is_optimal(loss, penalty, intercept, name):
    problem = unipd.Problem(WIDE, loss, penalty, sample_weight=WEIGHTS, intercept=intercept)
    solution = unipd.solve(problem)
    assert solution.algorithm.name == name and name in str(solution)
    assert_optimal(solution, optimum(WIDE, loss, penalty, WEIGHTS, intercept))
    assert solution.primal == pytest.approx(problem.objective(solution.w, solution.intercept))


def test_proximal_newton_serves_several_workers():
    loss, penalty = op.Logistic(LABELS), op.L1(2e-3)
    solution = unipd.solve(unipd.Problem(WIDE, loss, penalty), alg.ProximalNewton(), workers=3)
    assert_optimal(solution, optimum(WIDE, loss, penalty))


def test_newton_solves_the_joint_step_of_a_diagonal_metric():
    X, y, _ = sample()
    n, d = X.shape
    method = alg.ProximalPoint(
        lambda blocks, rho: alg.Metric(1 / rho, alg.Identity(0.5 / blocks.n), (0, 0)),
        rho=2.0,
        local=local.Newton(),
    )
    state = next(unipd.iterate(unipd.Problem(X, op.Squared(y), op.Ridge(0.1)), method))
    # From z = 0, (P + F)z⁺ = 0 is linear for this problem.
    system = np.block([[0.6 * np.eye(d), X.T / n], [-X / n, 1.5 / n * np.eye(n)]])
    expected = np.linalg.solve(system, np.append(np.zeros(d), -y / n))
    np.testing.assert_allclose(np.append(state.w, state.v), expected, atol=1e-10)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_large_sparse_model_is_screened_without_loss(intercept):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((60, 20_000)) + 0.3
    y = X[:, :5].sum(axis=1) + rng.standard_normal(60)
    problem = unipd.Problem(X, op.Squared(y), op.L1(0.2), intercept=intercept)
    solution = unipd.solve(problem)
    peer = Lasso(0.2, fit_intercept=intercept, tol=1e-10, max_iter=10**5).fit(X, y)
    assert_optimal(solution, problem.objective(peer.coef_, peer.intercept_))


@pytest.mark.parametrize("intercept", [False, True])
def test_rows_that_rest_at_a_bound_are_screened_without_loss(intercept, monkeypatch):
    rng = np.random.default_rng(2)
    X = rng.standard_normal((1500, 700)) / 26
    y = np.sign(X[:, :5].sum(axis=1) + 0.02)
    problem = unipd.Problem(X, op.Hinge(y), op.Ridge(1e-4), intercept=intercept)
    shares = []

    def counted(*arguments):
        kept = screening.restless(*arguments)
        shares.append(kept.mean())
        return kept

    monkeypatch.setattr(coordinate, "restless", counted)
    solution = unipd.solve(problem)
    assert min(shares) < 0.8
    C = 1 / (1e-4 * len(y))
    if intercept:  # LinearSVC would penalise it
        peer = SVC(C=C, kernel="precomputed", tol=1e-10).fit(X @ X.T, y)
        w, b = peer.dual_coef_[0] @ X[peer.support_], peer.intercept_[0]
    else:
        peer = LinearSVC(C=C, loss="hinge", fit_intercept=False, tol=1e-10, max_iter=10**6)
        w, b = peer.fit(X, y).coef_[0], 0.0
    assert solution.converged
    assert solution.dual <= problem.objective(w, b) + 1e-12
    assert solution.primal == pytest.approx(problem.objective(w, b), rel=1e-5)
