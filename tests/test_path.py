"""Paths against scikit-learn's, and λmax against its definition."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model

import unipd
from unipd import operators as op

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
    assert path.solutions[-1].rounds == 0 < path.solutions[-2].rounds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"penalty": op.Ridge}, "no natural start. Give its values"),
        ({"penalty": op.L1(0.1)}, "function from λ"),
        ({"lams": [1, -1]}, "numbers ≥ 0"),
        ({"lams": 0.1}, "a count, or a list"),
        ({"lams": 0}, "count ≥ 1"),
        ({"eps": 0}, "0 < eps"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lasso_path(**arguments)
