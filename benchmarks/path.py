"""A lasso path of 100 values beside celer and skglm, at equal accuracy.

    python -m benchmarks.path [leu] [news20]

Every solver gets the same grid, from λmax down to λmax/100, and X stored by columns. Each runs at
the loosest tolerance that brings its objective within 1e-6 of the optimum at every λ. A further row
has unipd prove that accuracy too. Compilation is not timed.
"""

import argparse
import time
import warnings

import numpy as np

import unipd
from benchmarks.datasets import prepared
from benchmarks.peers import ACCURACY, LADDER, by_columns
from unipd import operators as op


def with_unipd(X, y, lams, tol):
    path = unipd.path(X, op.Squared(y), op.L1, lams, tol=tol)
    assert path.converged.all()
    return path.w


def with_celer(X, y, lams, tol):
    from celer import celer_path

    return celer_path(X, y, "lasso", alphas=lams, tol=tol, max_iter=1000, prune=True)[1].T


def with_skglm(X, y, lams, tol):
    from skglm import Lasso

    return Lasso(fit_intercept=False, tol=tol, max_iter=1000).path(X, y, lams)[1].T


SOLVERS = {"unipd": with_unipd, "celer": with_celer, "skglm": with_skglm}


def objectives(X, y, lams, w):
    residuals = X @ w.T - y[:, None]
    return np.mean(residuals**2, axis=0) / 2 + lams * np.abs(w).sum(axis=1)


def timed(solver, *arguments):
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        w = solver(*arguments)
    return time.perf_counter() - start, w


def race(name, runs, loosest):
    X, y = prepared(name)
    X = by_columns(X)
    lams = np.abs(X.T @ y).max() / len(y) * np.geomspace(1, 1e-2, 100)
    for solver in SOLVERS.values():
        timed(solver, X, y, lams[:10], ACCURACY)  # compiles
    best = objectives(X, y, lams, with_unipd(X, y, lams, ACCURACY / 100))
    entrants = {key: (f, [t for t in LADDER if t <= loosest]) for key, f in SOLVERS.items()}
    entrants["unipd, certified"] = with_unipd, [ACCURACY]
    chosen = {}
    for entrant, (solver, ladder) in entrants.items():
        for tol in ladder:
            w = timed(solver, X, y, lams, tol)[1]
            if (excess := np.max(objectives(X, y, lams, w) / best - 1)) <= ACCURACY:
                break
        chosen[entrant] = solver, tol, excess
    # They take turns, so that a change in the machine's speed meets them all.
    turns = [[timed(f, X, y, lams, tol)[0] for f, tol, _ in chosen.values()] for _ in range(runs)]
    for (entrant, (_, tol, excess)), seconds in zip(
        chosen.items(), np.median(turns, 0), strict=True
    ):
        print(
            f"{name:8}{entrant:17}{seconds:8.3f} s  tol {tol:.0e}  excess {excess:.1e}", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=["leu", "news20"])
    parser.add_argument("--runs", type=int, default=5, help="the median of this many is shown")
    parser.add_argument("--loosest", type=float, default=1e-2, help="the first tolerance to try")
    options = parser.parse_args()
    for name in options.names:
        race(name, options.runs, options.loosest)
