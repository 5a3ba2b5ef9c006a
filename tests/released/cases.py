"""The problems behind the files that releases stored. Neither they nor the files may change."""

import numpy as np
import scipy.sparse as sp

import unipd
from unipd import operators as op


def data(n, d):
    """Numbers that are exact in binary, so that no platform changes their checksum."""
    i, j = np.arange(n)[:, None], np.arange(d)
    X = ((7 * i * i + 3 * i * j + 5 * j * j + j) % 17 - 8) / 16 * ((i * i + 3 * j + i * j) % 11 < 2)
    y = X @ ((j % 5 - 2) / 4) + (np.arange(n) % 7 - 3) / 8
    return X, y, np.where(y > 0, 1.0, -1.0)


def classifier(loss, penalty, d=240, **options):
    X, _, labels = data(60, d)
    return unipd.Problem(sp.csr_array(X), loss(labels), penalty, **options)


#: By the method that release c314d8c chose: the problem, and the options of `solve`.
CHECKPOINTS = {
    "admm": (lambda: classifier(op.Hinge, op.L1(1 / 64), 8, intercept=True), {"workers": 3}),
    "cocoa": (lambda: classifier(op.Hinge, op.Ridge(1 / 8)), {}),
    "centred": (lambda: classifier(op.Hinge, op.Ridge(1 / 8), intercept=True), {}),
    "newton": (lambda: classifier(op.Logistic, op.L1(1 / 256)), {}),
    "multipliers": (lambda: classifier(op.Hinge, op.L1(1 / 256), 8), {}),
}
