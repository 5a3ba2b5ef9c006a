"""Fits paths for `benchmarks.paths` in adelie's own environment, whose NumPy shares no pickles."""

import contextlib
import pickle
import sys

import adelie
import numpy as np
from scipy import sparse


def answer(message):
    pickle.dump(message, sys.stdout.buffer)
    sys.stdout.flush()


shape, binomial, y, lams, starts, *arrays = pickle.load(sys.stdin.buffer)
if len(arrays) == 1:
    X = adelie.matrix.dense(np.reshape(arrays[0], shape, order="F"))
else:
    X = adelie.matrix.sparse(sparse.csc_matrix(tuple(arrays), shape))
y, starts = np.array(y), np.arange(shape[1]) if starts is None else np.array(starts)
family = adelie.glm.binomial((y + 1) / 2) if binomial else adelie.glm.gaussian(y)
settings = {"groups": starts, "penalty": np.ones(len(starts)), "lmda_path": np.array(lams)}
settings |= {"intercept": False, "early_exit": False, "progress_bar": False}
answer(None)
with contextlib.suppress(EOFError, BrokenPipeError):
    while tol := pickle.load(sys.stdin.buffer):
        w = adelie.grpnet(X, family, tol=tol, irls_tol=tol, **settings).betas
        w.resize(len(lams), shape[1])  # a path that it gave up on ends in zeros
        answer([x.tobytes() for x in (w.data, w.indices.astype("i4"), w.indptr.astype("i4"))])
