"""Classes that a plane parts end soon: with a certificate, or with a warning that says so."""

import warnings

import numpy as np
import pytest
from sklearn.datasets import load_iris

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import estimators
from unipd import operators as op

X, _, OVERLAPPING = sample(60, 5, density=1)
APART = np.sign(X @ np.arange(1.0, 6.0))
IRIS, SPECIES = load_iris(return_X_y=True)
DATA = {
    "rows": (X, APART),
    "iris": (IRIS, SPECIES),
    "setosa": (IRIS, SPECIES == 0),
    "three classes": (X, X[:, :3].argmax(axis=1)),
}


@pytest.mark.parametrize("C", [1, 1e4, 1e8, 1e12, 1e20, np.inf])
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("name", DATA)
def test_separable_classes_end_soon(name, l1_ratio, C):
    model = estimators.LogisticRegression(C=C, l1_ratio=l1_ratio, max_iter=60)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(*DATA[name])
    assert all("separation" in str(warning.message) for warning in caught), caught[0].message
    assert model.n_iter_ <= 40
    if C <= 1e4 or np.isinf(C):
        assert len(caught) == np.isinf(C)
    if C >= 1e8:
        assert model.score(*DATA[name]) >= (0.98 if name == "iris" else 1)


@pytest.mark.parametrize("layout", [{}, {"workers": 4}, {"workers": 2, "split": "features"}])
def test_solve_names_separation_despite_a_stray_row_without_weight(layout):
    labels, weights = np.append(-APART[0], APART[1:]), np.arange(60) > 0
    problem = unipd.Problem(X, op.Logistic(labels), op.Zero(), sample_weight=weights)
    with pytest.warns(unipd.ConvergenceWarning, match="separation"):
        solution = unipd.solve(problem, max_rounds=40, **layout)
    assert solution.status == "separated" and not solution.converged
    assert solution.dual <= 0 and np.all((labels * (X @ solution.w))[1:] > 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("labels", "penalty"),
    [(OVERLAPPING, op.Zero()), (OVERLAPPING, op.Ridge(1e-14)), (APART, op.Box(-5.0, 5.0))],
)
def test_no_separation_is_claimed_where_there_is_an_optimum(labels, penalty):
    solution = unipd.solve(unipd.Problem(X, op.Logistic(labels), penalty, intercept=True))
    best = optimum(X, op.Logistic(labels), penalty, intercept=True)
    assert solution.converged and solution.primal == pytest.approx(best, rel=2e-6)
    if isinstance(penalty, op.Box):
        assert_optimal(solution, best)
