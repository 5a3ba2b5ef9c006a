"""Paths against scikit-learn's, and λmax against its definition."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model

import unipd
from unipd import operators as op
from unipd.problems.placement import Placement

RNG = np.random.default_rng(0)
X = RNG.standard_normal((60, 8)) + 1
Y = X[:, :3] @ [2.0, -3.0, 1.0] + 5 + RNG.standard_normal(60)
WEIGHTS = RNG.integers(0, 4, 60)


def lasso_path(data=X, y=Y, penalty=op.L1, lams=8, **options):
    return unipd.path(data, op.Squared(y), penalty, lams, intercept=True, **options)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_a_weighted_path_is_scikit_learns_on_repeated_and_centred_rows(layout):
    A, b = X.repeat(WEIGHTS, axis=0), Y.repeat(WEIGHTS)
    lams, w, _ = linear_model.lasso_path(A - A.mean(0), b - b.mean(), alphas=8, tol=1e-14)
    path = lasso_path(layout(X), sample_weight=WEIGHTS, tol=1e-12)
    assert path.converged.all()
    assert_allclose(path.lams, lams, rtol=1e-6)
    assert_allclose(path.w, w.T, atol=1e-5)
    assert_allclose(path.intercept, b.mean() - A.mean(0) @ w, atol=1e-4)
    assert not path.w[0].any()


FREE = np.array([0, 0, 1, 2, 1, 1, np.inf, 1])


@pytest.mark.parametrize(
    ("penalty", "penalised"),
    [
        (lambda lam: op.L1(lam * FREE), FREE > 0),
        (lambda lam: op.ElasticNet(lam, 0.3) + op.NonNegative(), ...),
        (lambda lam: op.GroupL1(lam, np.arange(8) // 2), ...),
    ],
    ids=["free features", "positive elastic net", "groups"],
)
def test_lam_max_is_where_the_first_penalised_weight_leaves_zero(penalty, penalised):
    at, below = lasso_path(penalty=penalty, lams=2, eps=0.99, tol=1e-10).w
    assert not at[penalised].any()
    assert below[penalised].any()


def test_a_constant_target_gives_the_null_model_everywhere():
    path = lasso_path(y=np.full(60, 3.0))
    assert path.converged.all()
    assert_allclose(path.w, 0, atol=1e-12)
    assert_allclose(path.intercept, 3)


def test_warm_starts_save_work_and_further_values_compile_nothing(caplog):
    lasso_path(lams=2)
    with jax.log_compiles():
        path = lasso_path(lams=[0.01, 0.5, 0.01, 0.1])
    assert "Compiling" not in caplog.text
    assert path.lams.tolist() == [0.5, 0.1, 0.01, 0.01]
    assert path.solutions[-1].history.passes[-1] < path.solutions[-2].history.passes[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"penalty": op.Ridge}, "no natural start. Give its values"),
        ({"penalty": op.L1(0.1)}, "function from λ"),
        ({"lams": [1, -1]}, "numbers ≥ 0"),
        ({"lams": 0.1}, "a count, or a list"),
        ({"lams": 0}, "count ≥ 1"),
        ({"eps": 0}, "0 < eps"),
        ({"checkpoint": "folder"}, "Call solve for each λ"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lasso_path(**arguments)


WIDE = RNG.standard_normal((30, 200)) + RNG.standard_normal((30, 1))  # correlated features
TARGET = WIDE[:, :4].sum(axis=1) + 0.1 * RNG.standard_normal(30)


def assert_is_the_lasso_path(path, tol):
    A, b = WIDE - WIDE.mean(0), TARGET - TARGET.mean()
    best = linear_model.lasso_path(A, b, alphas=path.lams, tol=1e-12, max_iter=10**6)[1].T

    def objectives(w, intercept):
        squares = (TARGET - w @ WIDE.T - intercept[:, None]) ** 2
        return squares.mean(axis=1) / 2 + path.lams * np.abs(w).sum(axis=1)

    optima = objectives(best, TARGET.mean() - best @ WIDE.mean(0))
    assert_allclose(path.primal, objectives(path.w, path.intercept), rtol=1e-12)
    assert np.all(path.primal - path.gap <= optima * (1 + 1e-12))
    assert np.all(path.gap <= tol * path.primal)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
def test_a_wide_path_is_placed_once(monkeypatch, layout):
    placed, place = [], Placement.__init__
    monkeypatch.setattr(Placement, "__init__", lambda *a: placed.append(a[2]) or place(*a))
    assert_is_the_lasso_path(lasso_path(layout(WIDE), TARGET, lams=40, eps=0.01), 1e-6)
    assert len(placed) == 1


@pytest.mark.parametrize("workers", [1, 3])
def test_any_path_reaches_the_optima_of_single_solves(workers):
    loss, penalty = op.Logistic(np.sign(TARGET)), partial(op.GroupL1, groups=np.arange(200) // 4)
    path = unipd.path(WIDE, loss, penalty, 6, eps=0.05, intercept=True, workers=workers)
    problems = (unipd.Problem(WIDE, loss, penalty(lam), intercept=True) for lam in path.lams)
    alone = [unipd.solve(x, unipd.algorithms.ProximalADMM(), tol=1e-5).primal for x in problems]
    assert path.converged.all()
    assert_allclose(path.primal, alone, rtol=1e-5)


def test_a_path_may_end_with_no_penalty_or_change_its_kind():
    path = lasso_path(penalty=lambda lam: op.L1(lam) if lam > 0.2 else op.Zero(), lams=[1, 0.5, 0])
    assert path.converged.all()
    assert_allclose(path.w[-1], linear_model.LinearRegression().fit(X, Y).coef_, atol=1e-4)


def test_the_options_of_solve_hold_for_each_lam():
    with pytest.warns(unipd.ConvergenceWarning, match="max_rounds"):
        assert not lasso_path(lams=[0.1], max_rounds=0).converged.any()
    with pytest.raises(TypeError, match="tolerance"):
        lasso_path(lams=[0.1], tolerance=1e-3)
