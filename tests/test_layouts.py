"""The layouts of X that kernels read."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from unipd.data.checks import as_matrix
from unipd.data.matrix import rows_of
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
