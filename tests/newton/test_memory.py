"""The default method's memory is linear in the non-zeros, the rows and the columns."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import unipd
from unipd import estimators
from unipd import operators as op


def peak_of(job):
    """In numbers of 8 bytes."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 8
    finally:
        tracemalloc.stop()


def fit(name, X):
    (n, d), rng = X.shape, np.random.default_rng(0)
    y = X @ (rng.standard_normal((d, 3)) * (rng.random((d, 1)) < 0.05))
    y += 0.1 * rng.standard_normal(y.shape)
    lam = 0.1 * np.abs(X.T @ y[:, 0]).max() / n
    if name == "targets":
        return estimators.Lasso(lam, tol=1e-4).fit(X, y).coef_
    groups, ranks = op.GroupL1(lam, np.arange(d) // 5), op.SortedL1(lam * np.linspace(1, 0.5, d))
    g = groups if name == "groups" else ranks
    return unipd.solve(unipd.Problem(X, op.Squared(y[:, 0]), g, intercept=True), tol=1e-4).w


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "multiple"), [("groups", 40), ("slope", 40), ("targets", 50)])
def test_very_sparse_data_stays_sparse(name, multiple):
    X = sp.random_array((20_000, 50_000), density=1e-4, rng=0, format="csr")
    assert fit(name, X[:1000, :2500]).any()  # it loads the kernels, which are not to be counted
    assert peak_of(lambda: fit(name, X)) <= multiple * (X.nnz + sum(X.shape))


def test_free_features_and_targets_do_not_multiply():
    rng, (n, free, targets) = np.random.default_rng(0), (2000, 100, 30)
    X, y = rng.standard_normal((n, free + 10)), rng.standard_normal((n, targets))
    model = estimators.LinearRegressor(penalty=op.L1(0.01 * (np.arange(free + 10) >= free)))
    model.fit(X[:200], y[:200])
    assert peak_of(lambda: model.fit(X, y)) <= 15 * (X.size + y.size)
