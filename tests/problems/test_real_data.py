"""Wu and Wang's support vector machines, on their own data."""

import numpy as np
import pytest

import unipd
from tests.reference import assert_optimal, optimum
from unipd import algorithms as alg
from unipd import operators as op


def svm(path):
    X, y = unipd.io.load(path)
    return X, y, unipd.Problem(X, op.Hinge(y), op.Ridge(1 / len(y)))


def test_on_a1a_proximal_admm_needs_far_fewer_rounds_than_cocoa(data_file):
    X, _, problem = svm(data_file("a1a"))
    options = {"workers": 10, "tol": 1e-4, "devices": 1}
    admm = unipd.solve(problem, alg.ProximalADMM(rho=10), max_rounds=700, **options)
    assert_optimal(admm, optimum(X, problem.loss, problem.penalty), tol=1e-4)
    with pytest.warns(unipd.ConvergenceWarning, match="max_rounds"):
        cocoa = unipd.solve(problem, alg.CoCoA(), max_rounds=3 * admm.rounds, **options)
    assert cocoa.gap < 1e-2 * cocoa.primal  # slower, but on its way


def test_w8a_with_sixty_workers(data_file):
    X, y, problem = svm(data_file("w8a"))
    solution = unipd.solve(problem, alg.ProximalADMM(rho=100), workers=60, tol=1e-2, devices=2)
    w, alpha = solution.w, -y * solution.v
    primal = np.maximum(0, 1 - y * (X @ w)).mean() + w @ w / (2 * len(y))
    dual = alpha.mean() - np.sum((X.T @ solution.v) ** 2) / (2 * len(y))
    assert np.all((alpha >= 0) & (alpha <= 1))
    assert (solution.primal, solution.dual) == pytest.approx((primal, dual), rel=1e-10)
    assert solution.converged
    assert primal - dual <= 1e-2 * primal
