"""The races of the twelve first cases. Peers come from the `bench` extra."""

import ctypes
from functools import partial

import numpy as np
from scipy import optimize, sparse
from sklearn import linear_model, svm

import unipd
from benchmarks.datasets import CASES, objective, problem_of
from benchmarks.race import MANY, Race, certified, peer


def by_rows(X, dtype=float):
    return sparse.csr_matrix(X, dtype=dtype) if sparse.issparse(X) else np.asarray(X, dtype, "C")


def by_columns(X):
    return sparse.csc_matrix(X) if sparse.issparse(X) else np.asfortranarray(X)


def race(name, intercept=False):
    """A peer that would penalise an intercept gets a column of ones, as it would add itself."""
    case = CASES[name]
    X, y = case.data
    if not intercept:
        return _race(case, X, False, _plain_peers(case, X) | _peers(case, X, False))
    ones = np.ones((len(y), 1))
    wider = sparse.hstack([X, ones], format="csr") if sparse.issparse(X) else np.hstack([X, ones])
    others = _race(case, wider, False, _plain_peers(case, wider))
    return _race(case, X, True, _peers(case, X, True))._replace(others=others)


def _race(case, X, intercept, peers):
    def ours():
        return certified(unipd.solve(problem_of(case, (X, case.data[1]), intercept=intercept)))

    return Race(ours, lambda model: objective(case, *model, X), peers)


def _cost(case):
    """The C of liblinear's C·Σ ℓ + g(w)."""
    return 1 / (case.lam * len(case.data[1]))


def _peers(case, X, intercept):
    """Those that can leave an intercept unpenalised."""
    import celer
    import skglm

    y, kind = case.data[1], (case.loss, case.penalty)
    fit = partial(peer, X=X, y=y, fit_intercept=intercept)
    descend = partial(fit, layout=by_columns, alpha=case.lam, max_iter=1000)
    if kind == ("logistic", "ridge"):
        logistic = partial(fit, linear_model.LogisticRegression, layout=by_rows, max_iter=MANY)
        solvers = "lbfgs", "newton-cg"
        return {f"scikit-learn, {s}": logistic(C=_cost(case), solver=s) for s in solvers}
    if case.loss == "logistic":
        return {"skglm": descend(skglm.SparseLogisticRegression, l1_ratio=case.l1_ratio)}
    if case.loss == "squared":
        ours = descend(linear_model.Lasso, max_iter=MANY, copy_X=intercept)
        return {"skglm": descend(skglm.Lasso), "celer": descend(celer.Lasso), "scikit-learn": ours}
    if case.loss == "quantile":
        settings = {"layout": sparse.csc_matrix, "quantile": case.q, "alpha": case.lam}
        return {"QuantileRegressor": fit(_quantile_regressor, **settings)}
    if kind == ("hinge", "l1"):
        forms = {"HiGHS, primal": _highs_primal, "HiGHS, dual": _highs_dual}
        return {name: partial(form, X, y, case.lam, intercept) for name, form in forms.items()}
    return {}


def _plain_peers(case, X):
    """Those that cannot."""
    import celer
    import snapml

    y, kind, cost = case.data[1], (case.loss, case.penalty), _cost(case)
    fit = partial(peer, X=X, y=y, fit_intercept=False, max_iter=MANY)
    liblinear = partial(partial, _liblinear, X, y, cost)

    def threaded(make):
        settings = {"layout": partial(by_rows, dtype=np.float32), "regularizer": 1 / cost}
        counts = {"snapml, 2 threads": 2, "snapml, 1 thread": 1}
        return {name: fit(make, n_jobs=count, **settings) for name, count in counts.items()}

    if kind == ("hinge", "ridge"):
        own = fit(svm.LinearSVC, layout=by_rows, C=cost, loss="hinge", random_state=0)
        return {"liblinear": liblinear(3), "LinearSVC": own} | threaded(snapml.SupportVectorMachine)
    if kind == ("logistic", "ridge"):
        both = {"liblinear, dual": liblinear(7), "liblinear, primal": liblinear(0)}
        return threaded(snapml.LogisticRegression) | both
    if kind == ("logistic", "l1"):
        own = fit(celer.LogisticRegression, layout=by_columns, C=cost, max_iter=1000)
        return {"liblinear": liblinear(6), "celer": own}
    return {}


def _liblinear(X, y, cost, solver):
    from liblinear import liblinearutil

    problem = liblinearutil.problem(y, sparse.csr_matrix(X))

    def fit(tol):
        # It stops after 300 passes whatever the tolerance, and then the shuffle decides whether
        # it is accurate enough. So each rung gets a shuffle of its own, the same in every run.
        ctypes.CDLL(None).srand(round(100 - 2 * np.log10(tol)))
        model = liblinearutil.train(problem, f"-q -s {solver} -c {cost!r} -e {tol!r}")
        return model.get_labels()[0] * np.ctypeslib.as_array(model.w, X.shape[1:]), 0.0

    return fit


def _highs_options(tol):
    tol = max(tol, 1e-10)  # the least that HiGHS takes
    return {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}


def _quantile_regressor(tol, **settings):
    return linear_model.QuantileRegressor(solver_options=_highs_options(tol), **settings)


def _highs_primal(X, y, lam, intercept):
    """min Σ ξ + nλ Σ (p + m)  subject to  y_i (x_i·(p − m) + b) + ξ_i ≥ 1  and  p, m, ξ ≥ 0."""
    (n, d), Z = X.shape, sparse.diags_array(y) @ X
    A = sparse.hstack([-Z, Z, -sparse.eye_array(n), -y[:, None]], format="csc")
    cost = np.r_[np.full(2 * d, n * lam), np.ones(n), 0.0]
    bounds = [(0, None)] * (2 * d + n) + [(None, None) if intercept else (0, 0)]

    def fit(tol):
        x = optimize.linprog(cost, A, -np.ones(n), bounds=bounds, options=_highs_options(tol)).x
        return x[:d] - x[d : 2 * d], x[-1]

    return fit


def _highs_dual(X, y, lam, intercept):
    """max Σ α  subject to  ‖Σ α_i y_i x_i‖∞ ≤ nλ  and  0 ≤ α ≤ 1, whose multipliers are w."""
    (n, d), Z = X.shape, sparse.diags_array(y) @ X
    A, b = sparse.vstack([Z.T, -Z.T], format="csc"), np.full(2 * d, n * lam)
    balance = (y[None], [0.0]) if intercept else (None, None)

    def fit(tol):
        result = optimize.linprog(-np.ones(n), A, b, *balance, (0, 1), options=_highs_options(tol))
        marginals = result.ineqlin.marginals
        return marginals[d:] - marginals[:d], -np.sum(result.eqlin.marginals)

    return fit
