"""The layouts of X that kernels read."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from unipd.data.checks import as_matrix
from unipd.data.matrix import rows_of
from unipd.data.store import BlockStore
from unipd.kernels.sweeps.descent import assign, sweep
from unipd.kernels.sweeps.packing import pack
from unipd.runtime import threads


@pytest.mark.parametrize("cores", [2, 3])
@pytest.mark.parametrize("skewed", [False, True])
def test_threads_turn_columns_into_rows_as_scipy_does(cores, skewed, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: cores)
    monkeypatch.setattr(threads, "_HANDOVER", 10)
    X = np.random.default_rng(0).standard_normal((40, 30))
    X[np.abs(X) < 1] = X[7] = X[:, -1] = 0
    X[:, 0] = skewed
    for ours, theirs in zip(as_matrix(sp.csc_array(X)).rows, rows_of(sp.csr_array(X)), strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize("columns", [[0, 1, 1, 2], [2, 0, 1, 2], [1, 1, 0, 2], [0, 2, 1, 1]])
def test_a_duplicate_is_summed_whether_or_not_the_row_is_sorted(columns):
    stored = as_matrix(sp.csr_array((np.ones(4), columns, [0, 0, 4]), shape=(2, 3))).stored
    assert_array_equal(stored.data, np.bincount(columns))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_sweep_on_a_packed_working_set_is_the_sweep_on_the_whole(weighted):
    rng = np.random.default_rng(0)
    n, d = 8000, 100_000
    lengths = np.r_[0, 200, rng.integers(1, 40, n - 2)]
    where = np.repeat(np.arange(n), lengths), rng.integers(d, size=lengths.sum())
    X = sp.coo_array((rng.standard_normal(lengths.sum()), where), shape=(n, d))
    matrix = as_matrix(X).with_intercept().centred(np.full(n, 1 / n))[0].times(-0.5)
    part = BlockStore(matrix, np.arange(n), {0: np.arange(n)}, matrix.shape, 1)
    q = part.quadratic(0.7, rng.uniform(0.5, 2, d + 1) if weighted else None)
    table = np.tile([0.0, 1.0, 0.0, 0.0, -1.0, 1.0, 0.0], (n, 1))
    table[:, 1] = rng.standard_normal(n)
    u, t = rng.uniform(-1, 1, n), part.running_vector(rng.standard_normal(d + 1))
    whole, room = (u.copy(), t.copy()), np.empty(n)

    own = pack(q, table, rng.permutation(7000), u, t)
    assert_array_equal(np.sort(own.origin), np.arange(7000))
    assert len(own.t) < len(t) / 2
    for _ in range(2):
        order = rng.permutation(7000)
        sweep(own.q, own.table, order, own.u, own.t, room)
        sweep(q, table, own.origin[order], *whole, room)
    assign(q, own.origin, own.u, u, t)
    assert_allclose(u, whole[0], atol=1e-10)
    assert_allclose(t, whole[1], atol=1e-10)
