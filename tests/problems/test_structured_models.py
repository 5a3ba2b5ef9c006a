"""Models with structure, solved by four workers to a certified gap and compared with cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import unipd
from unipd import operators as op

RANDOM = np.random.default_rng(0)
N, D = 60, 12
X = RANDOM.normal(size=(N, D))
TRUTH = np.repeat([0.0, 0.5, 0.0, -0.3], 3)
Y = X @ TRUTH + 0.3 * RANDOM.normal(size=N)
TASKS = np.outer(X @ TRUTH, [1, -1, 2]) + 0.3 * RANDOM.normal(size=(N, 3))
COUNTS = RANDOM.poisson(np.exp(X @ TRUTH))
FALLING = np.linspace(0.1, 0.01, D)


def squares(w, y=Y):
    return cp.sum_squares(X @ w - y) / (2 * N)


def poisson(w):
    constant = COUNTS @ np.log(np.maximum(COUNTS, 1)) - COUNTS.sum()
    return (cp.sum(cp.exp(X @ w)) - COUNTS @ X @ w + constant) / N


#: The loss, the penalty, and the objective and its constraints in cvxpy.
MODELS = {
    "group lasso": (
        op.Squared(Y),
        op.GroupL1(0.1, np.arange(D) // 3),
        lambda w: [squares(w) + 0.1 * sum(cp.norm2(w[j : j + 3]) for j in range(0, D, 3))],
    ),
    "fused lasso": (
        op.Squared(Y),
        op.L1(0.02) + op.TotalVariation(0.1),
        lambda w: [squares(w) + 0.02 * cp.norm1(w) + 0.1 * cp.tv(w)],
    ),
    "SLOPE": (
        op.Squared(Y),
        op.SortedL1(FALLING),
        lambda w: [squares(w) + cp.dotsort(cp.abs(w), FALLING)],
    ),
    "non-negative lasso": (
        op.Squared(Y),
        op.L1(0.05) + op.NonNegative(),
        lambda w: [squares(w) + 0.05 * cp.norm1(w), w >= 0],
    ),
    "simplex": (op.Squared(Y), op.Simplex(), lambda w: [squares(w), w >= 0, cp.sum(w) == 1]),
    "Poisson": (op.Poisson(COUNTS), op.L1(0.05), lambda w: [poisson(w) + 0.05 * cp.norm1(w)]),
    "multi-task nuclear": (
        op.Squared(TASKS),
        op.Nuclear(0.2),
        lambda w: [squares(w, TASKS) + 0.2 * cp.normNuc(w)],
    ),
    "multi-task group": (
        op.Squared(TASKS),
        op.GroupL1(0.2),
        lambda w: [squares(w, TASKS) + 0.2 * cp.mixed_norm(w, 2, 1)],
    ),
}


def assert_solved(problem, twin):
    solution = unipd.solve(problem, workers=4)
    assert solution.status == "certified"
    assert solution.gap <= 1e-6 * solution.primal

    w = cp.Variable(solution.w.shape)
    objective, *constraints = twin(w)
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    assert solution.dual <= optimum + 1e-8
    w.value = solution.w
    assert objective.value == pytest.approx(solution.primal, rel=1e-10)
    assert objective.value == pytest.approx(optimum, rel=1.1e-6)
    assert all(constraint.value(1e-12) for constraint in constraints)


@pytest.mark.parametrize(("loss", "penalty", "twin"), MODELS.values(), ids=MODELS)
def test_structured_model(loss, penalty, twin):
    assert_solved(unipd.Problem(X, loss, penalty), twin)


def test_multinomial_regression(data_file):
    X, labels = unipd.io.load(data_file("dna.scale"))
    classes = np.unique(labels, return_inverse=True)[1]

    def twin(w):
        scores, correct = X @ w, np.eye(3)[classes]
        loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(X.T @ correct, w))
        return [loss / len(classes) + 0.01 / 2 * cp.sum_squares(w)]

    assert_solved(unipd.Problem(X, op.Multinomial(classes), op.Ridge(0.01)), twin)
