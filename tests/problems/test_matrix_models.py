"""Models whose w has columns, on the compiled path."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import unipd
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

RNG = np.random.default_rng(0)
X = RNG.standard_normal((90, 6)) + 1
X[7] = 0
CLASSES = np.argmax(X @ RNG.standard_normal((6, 4)) + 2 * RNG.standard_normal((90, 4)), axis=1)
WEIGHTS = RNG.integers(0, 3, 90)


class Twin(local.CoordinateDescent):
    def runs_compiled(self, f):
        return False


def test_multinomial_kernel_matches_its_twin():
    problem = unipd.Problem(
        X, op.Multinomial(CLASSES), op.Ridge(0.01), sample_weight=WEIGHTS, intercept=True
    )
    methods = [
        alg.ProximalADMM(rho=5.0, local=kind(passes=2)) for kind in (local.CoordinateDescent, Twin)
    ]
    assert [method.plan(problem, None).compiled for method in methods] == [True, False]
    runs = [unipd.iterate(problem, method, workers=3, devices=1) for method in methods]
    for kernel, twin in itertools.islice(zip(*runs, strict=True), 5):
        assert_allclose(kernel.v, twin.v, atol=1e-9)


@pytest.mark.parametrize("lam", [1.0, 1e-3])
def test_multinomial_by_default_matches_scikit_learn(lam):
    problem = unipd.Problem(
        X, op.Multinomial(CLASSES), op.Ridge(lam), sample_weight=WEIGHTS, intercept=True
    )
    peer = LogisticRegression(C=1 / (lam * WEIGHTS.sum()), tol=1e-12, max_iter=10_000)
    peer.fit(X, CLASSES, WEIGHTS)
    optimum = problem.objective(peer.coef_.T, peer.intercept_)
    solution = unipd.solve(problem)
    assert solution.converged
    assert solution.dual <= optimum + 1e-12
    assert solution.primal == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("count", [6, 12, 19])
def test_sorted_weights_are_refused_unless_there_is_one_for_each_entry(count):
    loss, penalty = op.Multinomial(np.arange(6) % 3), op.SortedL1(np.arange(count)[::-1])
    for g in (penalty, 2 * penalty + op.Ridge(1.0)):
        with pytest.raises(ValueError, match=f"SortedL1 has {count} weights.*Give it 18"):
            unipd.Problem(np.eye(6), loss, g)


@pytest.mark.parametrize(
    ("loss", "intercept"),
    [(op.Multinomial(CLASSES), True), (op.Squared(np.eye(4)[CLASSES]), False)],
)
def test_sorted_weights_rank_all_entries_of_a_matrix(loss, intercept):
    lam = np.linspace(0.05, 0.01, 24)
    problem = unipd.Problem(X, loss, op.SortedL1(lam), intercept=intercept)
    solution = unipd.solve(problem)
    assert solution.converged
    fit = unipd.Problem(X, loss, op.Zero()).objective(solution.w, solution.intercept)
    assert solution.primal == pytest.approx(fit + lam @ np.sort(np.abs(solution.w), None)[::-1])
