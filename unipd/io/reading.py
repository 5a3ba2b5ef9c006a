"""Read a data file."""

import os

import numpy as np
from scipy import sparse


def load(path: str | os.PathLike[str]) -> tuple[sparse.csr_array, np.ndarray]:
    """X and y of a LIBSVM file, plain or compressed."""
    from sklearn.datasets import load_svmlight_file

    X, y = load_svmlight_file(path)
    indices, indptr = sparse.safely_cast_index_arrays(X, np.int32)
    return sparse.csr_array((X.data, indices, indptr), X.shape), y
