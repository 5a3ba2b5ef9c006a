"""The specialised solvers that unipd is timed against, each at its best.

A peer is a function `prepare(case)`. It lays the data out as that solver prefers, which is not
timed, and returns `fit(tol) -> w`, which is. Peers come from the `bench` extra.
"""

import ctypes
import json
import multiprocessing
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, sparse
from sklearn import linear_model, svm

from benchmarks.datasets import objective
from unipd.runtime.storage import atomic

ACCURACY = 1e-6
LADDER = [10 ** (-rung / 2) for rung in range(25)]
MANY = 1_000_000  # iterations, so that only the tolerance stops a peer
START_UP = 120  # seconds for imports, data and compilation, which are not held against a peer
CACHE = Path(__file__).parent / "out" / "tolerances.json"


def _by_rows(X, dtype=float):
    return sparse.csr_matrix(X, dtype=dtype) if sparse.issparse(X) else np.asarray(X, dtype, "C")


def by_columns(X):
    return sparse.csc_matrix(X) if sparse.issparse(X) else np.asfortranarray(X)


def _cost(case):
    """The C of liblinear's C·Σ ℓ + g(w)."""
    return 1 / (case.lam * len(case.data[1]))


def _fitter(estimator, case, layout, **settings):
    X, y = layout(case.data[0]), case.data[1]

    def fit(tol):
        with warnings.catch_warnings(action="ignore"):
            model = estimator(tol=tol, fit_intercept=False, **settings).fit(X, y)
        return np.ravel(model.coef_).astype(float)

    return fit


def linear_svc(case):
    settings = {"C": _cost(case), "loss": "hinge", "max_iter": MANY, "random_state": 0}
    return _fitter(svm.LinearSVC, case, _by_rows, **settings)


def sklearn_logistic(case, solver):
    settings = {"C": _cost(case), "solver": solver, "max_iter": MANY}
    return _fitter(linear_model.LogisticRegression, case, _by_rows, **settings)


def sklearn_lasso(case):
    settings = {"alpha": case.lam, "max_iter": MANY, "copy_X": False}
    return _fitter(linear_model.Lasso, case, by_columns, **settings)


def sklearn_quantile(case):
    def estimator(tol, **settings):
        return linear_model.QuantileRegressor(solver_options=_highs_options(tol), **settings)

    return _fitter(estimator, case, sparse.csc_matrix, quantile=case.q, alpha=case.lam)


def liblinear(case, solver):
    from liblinear import liblinearutil

    X, y = case.data
    problem = liblinearutil.problem(y, sparse.csr_matrix(X))

    def fit(tol):
        # It stops after 300 passes whatever the tolerance, and then the shuffle decides whether
        # it is accurate enough. So each rung gets a shuffle of its own, the same in every run.
        ctypes.CDLL(None).srand(round(100 - 2 * np.log10(tol)))
        model = liblinearutil.train(problem, f"-q -s {solver} -c {_cost(case)!r} -e {tol!r}")
        return model.get_labels()[0] * np.ctypeslib.as_array(model.w, X.shape[1:])

    return fit


def snapml(case, threads):
    from snapml import LogisticRegression, SupportVectorMachine

    estimator = SupportVectorMachine if case.loss == "hinge" else LogisticRegression
    settings = {"regularizer": 1 / _cost(case), "n_jobs": threads, "max_iter": MANY}
    return _fitter(estimator, case, partial(_by_rows, dtype=np.float32), **settings)


def skglm(case):
    from skglm import Lasso, SparseLogisticRegression

    logistic = partial(SparseLogisticRegression, l1_ratio=case.l1_ratio)
    estimator = Lasso if case.loss == "squared" else logistic
    return _fitter(estimator, case, by_columns, alpha=case.lam, max_iter=1000)


def celer(case):
    from celer import Lasso, LogisticRegression

    if case.loss == "squared":
        return _fitter(Lasso, case, by_columns, alpha=case.lam, max_iter=1000)
    return _fitter(LogisticRegression, case, by_columns, C=_cost(case), max_iter=1000)


def _highs_options(tol):
    tol = max(tol, 1e-10)  # the least that HiGHS takes
    return {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}


def highs_primal(case):
    """min Σ ξ + nλ Σ (p + m)  subject to  y_i x_i·(p − m) + ξ_i ≥ 1  and  p, m, ξ ≥ 0."""
    X, y = case.data
    (n, d), Z = X.shape, sparse.diags_array(y) @ X
    A = sparse.hstack([-Z, Z, -sparse.eye_array(n)], format="csc")
    cost = np.r_[np.full(2 * d, n * case.lam), np.ones(n)]

    def fit(tol):
        x = optimize.linprog(cost, A, -np.ones(n), options=_highs_options(tol)).x
        return x[:d] - x[d : 2 * d]

    return fit


def highs_dual(case):
    """max Σ α  subject to  ‖Σ α_i y_i x_i‖∞ ≤ nλ  and  0 ≤ α ≤ 1, whose multipliers are w."""
    X, y = case.data
    (n, d), Z = X.shape, sparse.diags_array(y) @ X
    A, b = sparse.vstack([Z.T, -Z.T], format="csc"), np.full(2 * d, n * case.lam)

    def fit(tol):
        result = optimize.linprog(-np.ones(n), A, b, bounds=(0, 1), options=_highs_options(tol))
        return result.ineqlin.marginals[d:] - result.ineqlin.marginals[:d]

    return fit


_SNAPML = {
    "snapml, 2 threads": partial(snapml, threads=2),
    "snapml, 1 thread": partial(snapml, threads=1),
}
_PEERS = {
    ("hinge", "ridge"): {
        "liblinear": partial(liblinear, solver=3),
        "LinearSVC": linear_svc,
        **_SNAPML,
    },
    ("logistic", "ridge"): {
        **_SNAPML,
        "liblinear, dual": partial(liblinear, solver=7),
        "liblinear, primal": partial(liblinear, solver=0),
        "scikit-learn, lbfgs": partial(sklearn_logistic, solver="lbfgs"),
        "scikit-learn, newton-cg": partial(sklearn_logistic, solver="newton-cg"),
    },
    ("logistic", "elastic-net"): {"skglm": skglm},
    ("logistic", "l1"): {"liblinear": partial(liblinear, solver=6), "skglm": skglm, "celer": celer},
    ("squared", "l1"): {"skglm": skglm, "celer": celer, "scikit-learn": sklearn_lasso},
    ("hinge", "l1"): {"HiGHS, primal": highs_primal, "HiGHS, dual": highs_dual},
    ("quantile", "l1"): {"QuantileRegressor": sklearn_quantile},
}


def peers(case):
    """The `prepare` of each solver that fits this case, by name."""
    return _PEERS[case.loss, case.penalty]


def _accurate(case, w, optimum):
    return objective(case, w) - optimum <= ACCURACY * abs(optimum)


def _descend(case, peer, optimum, ladder, pipe):
    """Report the start, then (tol, seconds, accurate) for each rung."""
    fit = peers(case)[peer](case)
    if peer == "skglm":
        fit(1e-3)  # compiles, if loose enough to be quick and tight enough to take a step
    pipe.send(None)
    for tol in ladder:
        start = time.perf_counter()
        w = fit(tol)
        pipe.send((tol, time.perf_counter() - start, _accurate(case, w, optimum)))


def _search(case, peer, optimum, ladder, limit):
    """The first accurate rung. It runs in a process, since compiled code cannot be interrupted."""
    context = multiprocessing.get_context("spawn")
    reports, pipe = context.Pipe(duplex=False)
    process = context.Process(target=_descend, args=(case, peer, optimum, ladder, pipe))
    process.start()
    pipe.close()
    try:
        if not reports.poll(START_UP):
            raise TimeoutError(f"{peer} did not start on {case.name} within {START_UP} s.")
        reports.recv()
        deadline = time.monotonic() + 3 * limit
        for _ in ladder:
            if not reports.poll(min(limit, max(deadline - time.monotonic(), 0))):
                break
            tol, seconds, accurate = reports.recv()
            if accurate:
                return {"tol": tol, "seconds": seconds}
    except EOFError:
        raise RuntimeError(f"{peer} failed on {case.name}; its own error is above.") from None
    finally:
        process.kill()
        process.join()
    return {"tol": None, "seconds": limit}


def _cached():
    return json.loads(CACHE.read_text()) if CACHE.exists() else {}


def loosest_tolerance(case, peer, optimum, limit=30.0, below=np.inf):
    """The peer's loosest tolerance under `below` that reaches ACCURACY, from the cache if known.

    None means that no rung did before one fit had taken `limit` seconds, or all three times that.
    """
    key = f"{case.name}: {peer}"
    known = _cached().get(key)
    if not known or (known["tol"] >= below if known["tol"] else known["seconds"] < limit):
        known = _search(case, peer, optimum, [tol for tol in LADDER if tol < below], limit)
        CACHE.parent.mkdir(exist_ok=True)
        with atomic(CACHE) as file:
            file.write(json.dumps(_cached() | {key: known}, indent=1).encode())
    return known["tol"]


def measure(case, peer, optimum, limit=30.0, runs=3):
    """(tolerance, median seconds) of a peer, or None if it does not get there within the limit.

    The timed runs check the cached tolerance, which is tightened if most of them fall short.
    """
    fit, tol = None, np.inf
    while tol := loosest_tolerance(case, peer, optimum, limit, below=tol):
        if fit is None:
            fit = peers(case)[peer](case)
            if peer == "skglm":
                fit(tol)  # compiles
        seconds, accurate = [], 0
        for _ in range(runs):
            start = time.perf_counter()
            w = fit(tol)
            seconds.append(time.perf_counter() - start)
            accurate += _accurate(case, w, optimum)
        if 2 * accurate > runs:
            return tol, float(np.median(seconds))
    return None
