"""The papers' data sets, or stand-ins for those that are absent."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from benchmarks import datasets
from unipd import io

#: For each large set: its name in the UNIPD_DATA folder, its rows in the papers, and a stand-in.
LARGE = {
    "real-sim": ("real-sim", 72_309, "gloss-words"),
    "rcv1": ("rcv1.t", 677_399, "gloss-words"),
    "webspam": ("webspam-trigram", 350_000, "gloss-chars"),
    "covtype": ("covtype", 581_012, "ijcnn1"),
    "epsilon": ("epsilon", 100_000, "fashion"),
}


class Data(NamedTuple):
    X: Any
    y: np.ndarray  #: labels ±1
    name: str
    shrink: float = 1.0  #: the papers' number of rows over this one

    @property
    def title(self):
        return "{} ({:,} × {:,})".format(self.name, *self.X.shape)


def load(name, size, rows=None, columns=None):
    """A set by the papers' name. Short of the full size, a large one is cut to rows × columns."""
    if size == "tiny":
        X, y = datasets.synthetic(iid=False, n=240, d=20)
        return Data(normalize(X), np.sign(y), f"random data for {name}")
    if name not in LARGE:
        return Data(*datasets.load(name), name)
    file, length, stand_in = LARGE[name]
    if size == "full":
        rows, columns = length, None
    elif not _is_present(file):
        file, name = stand_in, f"{stand_in} for {name}"
    X, y = datasets.load(file)
    kept = np.random.default_rng(0).permutation(len(y))[:rows]
    X, y = X[kept], np.where(y[kept] == y.max(), 1.0, -1.0)
    if columns and sparse.issparse(X):
        uses = np.bincount(X.indices, minlength=X.shape[1])
        X = X[:, np.sort(np.argsort(-uses, kind="stable")[:columns])]
    return Data(normalize(X), y, name, length / len(y))


def _is_present(file):
    try:
        return bool(io.fetch(file, download=False))
    except FileNotFoundError:
        return False
