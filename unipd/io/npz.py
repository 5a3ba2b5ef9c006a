"""NumPy's .npz: a dense `X`, or the arrays of `scipy.sparse.save_npz`, beside `y`."""

import math
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from unipd.data import limits
from unipd.data.structure import compressed
from unipd.io.cells import flaw, tidy
from unipd.io.dataset import Dataset, compact_csr, listed
from unipd.io.source import Source
from unipd.runtime.storage import array_header

MAGIC = b"PK\x03\x04"
_PIECE = 1 << 16  # bytes
_SPARSE_ARRAYS = {"data", "indices", "indptr", "row", "col", "coords", "offsets"}


class Archive:
    """Reads a range of rows of an array without the rest, which `np.load` cannot."""

    def __init__(self, source: Source) -> None:
        if not source.starts_with(MAGIC):
            raise ValueError(f"{source.path} is not an .npz file. Leave the format option out.")
        if not source.stream.seekable():
            raise ValueError(f"{source.path} is a pipe, and .npz needs a file. Save it first.")
        self.source, self.path, self.zip = source, source.path, zipfile.ZipFile(source.stream)
        self.keys = [name[:-4] for name in self.zip.namelist() if name.endswith(".npy")]
        if not self.keys:
            raise ValueError(
                f"{self.path} is a zip archive or a workbook, not NumPy's .npz. "
                "Unpack it, or save the table as CSV."
            )
        self.dense = next((key for key in ("X", "x") if key in self.keys), None)
        if not self.dense and not {"format", "shape", "data"} <= set(self.keys):
            raise ValueError(
                f"{self.path} holds {listed(self.keys)}, and no X. "
                "Save it with np.savez(path, X=X, y=y)."
            )
        self.n, self.d = self._shape()

    def _shape(self) -> tuple[int, int]:
        shape = np.ravel(self._open(self.dense)[1] if self.dense else self.array("shape"))
        if len(shape) != 2 or shape.dtype.kind not in "iu" or shape.min() < 0:
            raise ValueError(
                f"{self.path}: X has shape {tuple(shape.tolist())}, and must be a matrix. "
                "Save it with one row a sample and one column a feature."
            )
        n, d = shape.tolist()
        try:
            limits.require_shape(n, d)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None
        return n, d

    def _open(self, key: str) -> tuple[Any, tuple[int, ...], bool, np.dtype]:
        try:
            member = self.zip.open(f"{key}.npy")
            shape, fortran, dtype = array_header(member, self.zip.getinfo(member.name).file_size)
        except (KeyError, ValueError, RuntimeError) as error:  # the last, if it is encrypted
            raise EOFError(f"{key}: {error}") from None
        if dtype.kind not in "biufSU":
            raise ValueError(
                f"{self.path}: {key} holds {dtype} values, and only real numbers and strings are "
                "read; nothing is unpickled. Convert it with astype(float) or astype(str), or "
                "save a sparse X with scipy.sparse.save_npz."
            )
        return member, shape, fortran, dtype

    def array(self, key: str, rows: slice = slice(None)) -> np.ndarray:
        """These rows of an array."""
        member, shape, fortran, dtype = self._open(key)
        n, width, origin = shape[0] if shape else 1, math.prod(shape[1:]), member.tell()
        start, stop, _ = rows.indices(n)
        # In Fortran order the rows are one run of bytes in each column; in C order, a single run.
        runs, size = (width, dtype.itemsize) if fortran else (1, width * dtype.itemsize)
        content = bytearray()
        for run in range(runs):
            for _ in self._pieces(member, origin + (run * n + start) * size - member.tell()):
                pass
            for piece in self._pieces(member, (stop - start) * size):
                content += piece
        shape = (max(stop - start, 0), *shape[1:]) if shape else ()
        if len(content) != math.prod(shape) * dtype.itemsize:
            raise EOFError(f"{key} ends early")
        return np.ndarray(shape, dtype, content, order="F" if fortran else "C")

    def _pieces(self, member: Any, length: int) -> Iterator[bytes]:
        for left in range(length, 0, -_PIECE):
            yield member.read(min(left, _PIECE))
            self.source.report_progress()

    def parse(self, rows: slice, target: object, labels_optional: bool) -> Dataset:
        """These rows of X, with the labels in the array `target`, or else in y."""
        start, stop, _ = rows.indices(self.n)
        X = self._numbers(self.dense, rows) if self.dense else self._sparse(start, stop)
        if not np.isfinite(X if self.dense else X.data).all():
            entries = sparse.coo_array(X)
            k = np.isfinite(entries.data).argmin()
            raise self._not_finite(f"X[{start + entries.row[k]}, {entries.col[k]}]")
        names = None
        if "feature_names" in self.keys:
            names = tuple(map(tidy, _texts(self.array("feature_names")).ravel().tolist()))
            if not len(set(names)) == len(names) == self.d:
                raise ValueError(f"{self.path}: feature_names must hold {self.d} different names.")
        key = next((key for key in (target, "y", "Y") if key in self.keys), None)
        if target not in (None, key) and not labels_optional:
            raise ValueError(f"{self.path} has no array {target!r}. It holds {listed(self.keys)}.")
        if key is None:
            return Dataset(X, feature_names=names)
        y, labels = self._labels(str(key), start, stop)
        return Dataset(X, y, labels, feature_names=names, target=str(key))

    def _numbers(self, key: str, rows: slice) -> np.ndarray:
        values = self.array(key, rows)
        if values.dtype.kind in "SU":
            raise ValueError(f"{self.path}: {key} holds text. Convert it with astype(float).")
        return np.asarray(values, float)

    def _sparse(self, start: int, stop: int) -> Any:
        layout = "".join(self.array("format").astype(str).flat)
        if layout != "csr" and stop - start < self.n:
            raise ValueError(
                f"{self.path} is in {layout} layout. Save it as CSR to read a share of it."
            )
        try:
            if layout == "csr":
                indptr = self.array("indptr", slice(start, stop + 1))
                entries = slice(indptr[0], indptr[-1])
                values, indices = self._numbers("data", entries), self.array("indices", entries)
                X = sparse.csr_array((values, indices, indptr - indptr[0]), (stop - start, self.d))
            else:
                for key in _SPARSE_ARRAYS.intersection(self.keys):
                    self._open(key)  # NumPy would believe a header, and allocate what it claims
                self.source.stream.seek(0)
                X = sparse.load_npz(self.source.stream)
            X = compressed(X).tocsr()
        except (ValueError, TypeError, IndexError, KeyError, NotImplementedError) as error:
            raise EOFError(str(error)) from None
        return compact_csr(X.data, X.indices, X.indptr, self.d)

    def _labels(self, key: str, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        if (shape := self._open(key)[1]) not in ((self.n,), (self.n, 1)):
            raise ValueError(f"{self.path}: {key} has shape {shape}, and X needs {self.n} labels.")
        y = self.array(key, slice(start, stop)).ravel()
        labels = _texts(y.astype(int) if y.dtype == bool else y)
        labels = labels.astype(f"U{np.strings.str_len(labels).max(initial=1)}")
        if y.dtype.kind in "SU":
            for label in np.unique(labels).tolist():
                if problem := flaw(label) if label.strip() else "the label is missing. Fill it in.":
                    row = start + np.argmax(labels == label)
                    raise ValueError(f"{self.path}, {key}[{row}]: {problem}")
            return labels, labels
        if not np.isfinite(y).all():
            raise self._not_finite(f"{key}[{start + np.isfinite(y).argmin()}]")
        return y.astype(float), labels

    def _not_finite(self, place: str) -> ValueError:
        return ValueError(f"{self.path}: {place} is NaN or infinite. Replace it, or drop the row.")


def _texts(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "S":
        return np.strings.decode(array, "utf-8", "surrogateescape")
    return array.astype(str)
