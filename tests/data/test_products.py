"""A store's products and Gram matrices, on every route, against plain NumPy."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal

from unipd.data import dense, gram
from unipd.data.checks import as_matrix
from unipd.data.store import BlockStore
from unipd.kernels.newton.dense import square, triangle
from unipd.runtime import threads

N, D = 70, 37


def unsorted(X):
    flipped = sp.csr_array(X[:, ::-1])
    return sp.csr_array((flipped.data, X.shape[1] - 1 - flipped.indices, flipped.indptr), X.shape)


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "_HANDOVER", 10)
    monkeypatch.setattr(gram, "_BLOCK", 1)
    monkeypatch.setattr(gram, "_ENOUGH_ROWS", 8)
    monkeypatch.setattr(dense, "_TILE", (5, 4))


@pytest.fixture(params=[np.array, np.asfortranarray, sp.csr_array, sp.csc_array, unsorted])
def layout(request):
    return request.param


@pytest.fixture(params=["plain", "centred", "turned", "part"])
def pair(request, layout):
    """A padded store, and the array that it stands for."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((N, D)) * (rng.random((N, D)) < 0.6)
    A[3] = 0
    matrix = as_matrix(layout(A))
    if request.param != "plain":
        matrix = matrix.with_intercept().centred(np.full(N, 1 / N))[0]
        A = np.c_[A - A.mean(axis=0), np.ones(N)]
    if request.param == "turned":
        matrix, A = matrix.T.times(-0.5), -0.5 * A.T
    chosen = np.r_[2:30, 33:60:2] if request.param == "part" else np.arange(len(A))
    store = BlockStore(matrix, chosen, {}, (80, 90), 3)
    return store, np.pad(A[chosen], [(0, 80 - len(chosen)), (0, 90 - A.shape[1])])


@pytest.mark.parametrize("columns", [(), (5,)])
def test_products_however_many_zeros_they_skip(pair, columns):
    (store, A), rng = pair, np.random.default_rng(1)
    for product, array in ((store.matvec, A), (store.rmatvec, A.T)):
        for used in (0, 1, 12, 80):
            x = rng.standard_normal((array.shape[1], *columns))
            x[used:] = 0
            for _ in range(2):  # what is remembered is not the caller's to spoil
                found = product(x)
                assert_allclose(found, array @ x, atol=1e-12)
                found += 1
            x[1] += 1
            assert_allclose(product(x), array @ x, atol=1e-12)
    assert_allclose(store.column_squares(), np.sum(A**2, axis=0))


def test_the_gram_matrix_under_equal_unequal_and_zero_weights(pair):
    (store, A), rng = pair, np.random.default_rng(1)
    A, some = A[:, : store.width], rng.random(80) < 0.8
    for weights in (np.full(80, 0.3), 2.0 * some, rng.random(80), rng.random(80) * some, 0 * some):
        found = store.weighted_gram(1.0 * weights)[0]
        assert_allclose(found, A.T * weights @ A, atol=1e-11)
        assert_array_equal(found, found.T)
        assert_array_equal(square(triangle(found)), found)


def test_a_gram_matrix_is_remembered_for_any_multiple_of_equal_weights(layout, monkeypatch):
    X = np.random.default_rng(0).standard_normal((N, 5))
    store, weights = BlockStore.whole(as_matrix(layout(X)), 2), np.ones(N)
    calls, sums = [], gram.sums
    monkeypatch.setattr(gram, "sums", lambda *a: calls.append(1) or sums(*a))
    for _ in range(3):
        found, passes = store.weighted_gram(weights)
        assert_allclose(found, X.T * weights @ X)
        assert passes == len(calls) == 1
        found[:], weights[:] = 0, weights / 3
    weights[1] = 0
    assert_allclose(store.weighted_gram(weights)[0], X.T * weights @ X)


def test_entries_whose_sum_overflows_are_finite_and_a_nan_is_not(layout):
    X = np.full((N, D), 1e308)
    as_matrix(layout(X))
    X[-1, 2] = np.nan
    with pytest.raises(ValueError, match=r"X\[69, 2\] is nan"):
        as_matrix(layout(X))


def test_blas_is_serial_until_the_last_thread_leaves():
    def counts():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    entered, done = threading.Event(), threading.Event()

    def stay():
        with threads.serial_blas():
            entered.set()
            done.wait(10)

    with threadpoolctl.threadpool_limits(2, "blas"):
        before, other = counts(), threading.Thread(target=stay)
        with threads.serial_blas():
            other.start()
            entered.wait(10)
        during = counts()
        done.set()
        other.join()
        assert during <= {1}
        assert counts() == before
