"""Several files as one, and one share of their rows."""

import gzip
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from unipd import io
from unipd.io import source

FORMATS = ["libsvm", "gzip", "csv", "dense", "sparse"]


def write(path, form, X, y):
    with gzip.open(path, "wb", 1) if form == "gzip" else open(path, "wb") as file:
        if form == "csv":
            header = ",".join(f"c{j}" for j in range(X.shape[1] + 1))
            np.savetxt(file, np.c_[X, y], "%g", ",", header=header)
        elif form == "dense":
            np.savez(file, X=X, y=y)
        elif form == "sparse":
            parts = ("format", "shape", "data", "indices", "indptr")
            np.savez(file, y=y, **{key: getattr(sparse.csr_array(X), key) for key in parts})
        else:
            dump_svmlight_file(X, y, file, comment="not a row")
    return path


@pytest.mark.parametrize("shares", [1, 3, 13])
@pytest.mark.parametrize("form", FORMATS)
def test_shares_are_the_pieces_of_array_split(tmp_path, form, shares):
    rng = np.random.default_rng(0)
    X, y = rng.integers(1, 9, (11, 4)) * (rng.random((11, 4)) < 0.4), np.arange(11)
    files = write(tmp_path / "a", form, X[:5], y[:5]), write(tmp_path / "b", form, X[5:], y[5:])
    for i, rows in enumerate(np.array_split(y, shares)):
        part = io.read(*files, share=(i, shares))
        assert_array_equal(part.reindexed(0, 4).X.toarray(), X[rows])
        assert_array_equal(part.y, rows)


@pytest.mark.parametrize("form", ["gzip", "csv", "dense", "sparse"])
def test_a_share_never_holds_the_rest(tmp_path, monkeypatch, form):
    monkeypatch.setattr(source, "BLOCK", 2000)
    X = np.ones((3000, 40))
    path = write(tmp_path / "data", form, X, X[:, 0])
    tracemalloc.start()
    part = io.read(path, share=(50, 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert part.X.shape == (30, 40)
    assert peak < X.nbytes / 3


def test_files_of_different_widths_and_first_indices_line_up(file):
    data = io.read(
        file("1 2:5\n", "a"), file("", "empty"), file("2 0:6\n", "b"), file("3 3:7", "c")
    )
    assert_array_equal(data.X.toarray(), [[0, 0, 5, 0], [6, 0, 0, 0], [0, 0, 0, 7]])
    assert (data.y.tolist(), data.index_base, data.X.indices.dtype) == ([1, 2, 3], 0, np.int32)


def test_tables_line_up_by_name(file):
    X, y = io.load(file("a,b,kind\n1,2,ham\n", "a"), file("Kind;B;A\nspam;4,5;3\n", "b"))
    assert (X.tolist(), y.tolist()) == ([[1, 2], [3, 4.5]], ["ham", "spam"])


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("1 1:1", "ham 1:1", "words as labels"),
        ("1 1:1", "1,1", "1 unnamed features"),
        ("5,6,7", "5,6", "1 unnamed features"),
        ("a,b,y\n1,2,3", "a,y\n1,3", "no column 'b'"),
        ("a,b,y\n1,2,3", "a,b\n1,3", "no labels"),
    ],
)
def test_files_that_differ_are_refused(file, first, second, cause):
    with pytest.raises(ValueError, match=f"second has .*{cause}"):
        io.read(file(first, "first"), file(second, "second"))
