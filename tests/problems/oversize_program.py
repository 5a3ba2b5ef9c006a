"""Asks for sizes past each limit, with so little memory that granting one would fail."""

import resource
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.sparse as sp

import unipd
from unipd import estimators as est
from unipd import operators as op


def empty(rows, features):
    return sp.coo_array((rows, features))


def posed(rows, features, loss=None):
    return unipd.Problem(empty(rows, features), loss or op.Squared(1.0), op.L1(1.0))


def classes(count):
    return np.arange(2 * count) % count


OVERSIZE = [
    ("of rows is", lambda: posed(2**31, 2)),
    ("of features is", lambda: posed(2, 10**12)),
    ("of features is", lambda: unipd.path(empty(2, 2**28 + 1), op.Squared(1.0), op.L1)),
    ("of features is", lambda: est.Lasso().fit(empty(2, 2**30), [0, 1])),
    ("of rows is", lambda: unipd.io.Model(np.ones(2)).predict(empty(10**12, 2))),
    ("of classes", lambda: op.Multinomial([0, 10**12])),
    ("of classes", lambda: est.LinearSVC().fit(empty(80_000, 2), classes(40_000))),
    ("rows × classes", lambda: op.Multinomial(np.arange(10**6) % 10**4)),
    ("features × classes", lambda: posed(2, 10**6, op.Multinomial([0, 10**4]))),
    ("features × classes", lambda: est.LinearSVC().fit(empty(20_000, 10**6), classes(10**4))),
    ("of workers is", lambda: unipd.solve(posed(2, 2), workers=10**12)),
    ("of workers is", lambda: unipd.solve(posed(2, 2), workers=[0, 10**9])),
    ("features × workers", lambda: unipd.solve(posed(2, 10**6), workers=10**6)),
    ("rows × workers", lambda: unipd.solve(posed(10**6, 2), workers=10**6, split="features")),
    # Within the limits, but not within this process's memory.
    ("this process can have", lambda: posed(2**31 - 2, 2)),
    ("this process can have", lambda: posed(2, 2**28)),
    ("this process can have", lambda: posed(2, 10**6, op.Multinomial([0, 999]))),
    ("this process can have", lambda: op.Multinomial(np.arange(10**6) % 4000)),
]

if __name__ == "__main__":
    jax.devices()  # its threads reserve address space in proportion to the cores
    statm = Path("/proc/self/statm")
    used = int(statm.read_text().split()[0]) * resource.getpagesize() if statm.exists() else 2**33
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
    for words, request in OVERSIZE:
        with pytest.raises(ValueError, match=words):
            request()
    print("all refused")
