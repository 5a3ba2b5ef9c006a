"""NumPy's .npz, dense and sparse."""

import gzip
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from unipd import io

X, Y = np.arange(12).reshape(4, 3) % 5, np.array([1, 2, 2, 1])
CSR = {"format": "csr", "shape": (4, 3), "data": [1.0], "indices": [0], "indptr": [0, 1, 1, 1, 1]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.npz"


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("matrix", [X, X.astype(">f4"), np.asfortranarray(X)])
def test_dense_arrays(path, file, save, matrix):
    save(path, X=matrix, kind=Y, feature_names=list("abc"))
    for saved in path, file(gzip.compress(path.read_bytes())):
        data = io.read(saved, target="kind")
        assert_array_equal(data.X, X.astype(float), strict=True)
        assert (data.classes()[0], data.feature_names) == (("1", "2"), ("a", "b", "c"))
    assert_array_equal(io.read(path, share=(1, 3)).X, X[2:3])


def test_features_are_picked_by_name_and_bytes_are_utf_8(path):
    np.savez(path, X=X, y=np.strings.encode(list("éaaé")), feature_names=list("abc"))
    data = io.read(path, features=["c", "a"])
    assert (data.X.tolist(), data.y.tolist()) == (X[:, [2, 0]].tolist(), list("éaaé"))


@pytest.mark.parametrize(
    ("field", "value"), [(8, 1), (10, 97)], ids=["encrypted", "unknown compression"]
)
def test_a_member_that_cannot_be_opened_is_refused(path, file, field, value):
    np.savez(path, X=X)
    content = bytearray(path.read_bytes())
    content[content.index(b"PK\1\2") + field] = value
    with pytest.raises(ValueError, match="damaged"):
        io.read(file(bytes(content)))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_scipy_layouts(path, layout):
    sparse.save_npz(path, sparse.coo_array(X).asformat(layout))
    data = io.read(path)
    assert_array_equal(data.X.toarray(), X)
    assert (data.X.format, data.X.dtype, data.y) == ("csr", np.float64, None)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"A": X, "y": Y}, "holds 'A', 'y', and no X"),
        ({"X": X, "y": Y[:3]}, r"y has shape \(3,\), and X needs 4"),
        ({"X": Y, "y": Y}, "must be a matrix"),
        ({"X": np.where(X == 4, np.nan, X), "y": Y}, r"X\[1, 1\] is NaN"),
        ({"X": X, "y": [1, 2, np.inf, 1]}, r"y\[2\] is NaN or infinite"),
        ({"X": X.astype(object), "y": Y}, "nothing is unpickled"),
        ({"X": X * 1j, "y": Y}, "complex"),
        ({"X": X.astype(str), "y": Y}, "holds text"),
        (CSR | {"shape": (4, 10**12)}, "past the limit of 268,435,456"),
        (CSR | {"shape": 4}, "must be a matrix"),
        ({"X": X, "y": ["a", "", "b", "a"]}, r"y\[1\]: the label is missing"),
        ({"X": X, "y": ["a", "b", "a\n=B2", "a"]}, r"y\[2\]: .*not one line"),
        (CSR | {"indices": [7]}, "damaged"),
        (CSR | {"indptr": [0, 1]}, "damaged"),
    ],
)
def test_bad_arrays_are_refused(path, arrays, cause):
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match=f"data.npz.*{cause}"):
        io.read(path)


def test_a_shape_beyond_the_file_is_refused_before_allocation(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("X.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(ValueError, match="cut short"):
        io.read(path)


def test_a_cut_off_archive_and_a_workbook_are_refused(path, file):
    np.savez(path, X=X, y=Y)
    with pytest.raises(ValueError, match="cut short"):
        io.read(file(path.read_bytes()[:-30]))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(ValueError, match="save the table as CSV"):
        io.read(path)
