"""The races of paths, down to λmax/100 without an intercept, and of cross-validation.

Every solver gets the same grid, and must be accurate at every λ. To race adelie, which needs an
older NumPy, install it in an environment of its own and name that Python in ADELIE_PYTHON.
"""

import os
import pickle
import subprocess
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn import linear_model
from sklearn.model_selection import KFold, StratifiedKFold

import unipd
from benchmarks.datasets import prepared
from benchmarks.first import by_columns
from benchmarks.race import MANY, Race, certified
from unipd import estimators
from unipd import operators as op


def groups_of(size, d):
    """The labels of groups of neighbours, and the function that gives their lengths."""
    groups = np.arange(d) // size
    return groups, lambda w: np.sqrt(np.add.reduceat(w * w, np.arange(0, d, size), axis=-1))


def _race(X, y, lams, loss, penalty, norm, fits, starts=None):
    """Each of the `fits` takes tol and gives w, with a row for each λ."""

    def objective(model):
        z = (X @ model[0].T).T
        losses = (z - y) ** 2 / 2 if loss is op.Squared else np.logaddexp(0, -y * z)
        return losses.mean(axis=1) + lams * norm(model[0]).sum(axis=1)

    peers = {name: partial(partial, _without_intercept, fit) for name, fit in fits.items()}
    if "ADELIE_PYTHON" in os.environ:
        peers["adelie"] = partial(_adelie, X, y, lams, loss is op.Logistic, starts)
    return Race(lambda: certified(unipd.path(X, loss(y), penalty, lams)), objective, peers)


def _without_intercept(fit, tol):
    return fit(tol), 0.0


def _data(name):
    X, y = prepared(name)
    return by_columns(X), y


def _warm_started(estimator, X, y, name, values, tol):
    model = estimator(tol=tol, fit_intercept=False, warm_start=True)
    return np.array([model.set_params(**{name: x}).fit(X, y).coef_.ravel().copy() for x in values])


def lasso(name, count=100):
    import celer
    import skglm

    X, y = _data(name)
    lams = np.abs(X.T @ y).max() / len(y) * np.geomspace(1, 1e-2, count)
    own = partial(skglm.Lasso, fit_intercept=False, max_iter=1000)
    pruned = partial(celer.celer_path, X, y, "lasso", alphas=lams, max_iter=1000, prune=True)
    plain = partial(linear_model.lasso_path, X, y, alphas=lams, max_iter=MANY)
    fits = {
        "celer": lambda tol: pruned(tol=tol)[1].T,
        "skglm": lambda tol: own(tol=tol).path(X, y, lams)[1].T,
        "scikit-learn": lambda tol: plain(tol=tol)[1].T,
    }
    return _race(X, y, lams, op.Squared, op.L1, np.abs, fits)


def logistic(name, count=100):
    import celer
    import skglm

    X, y = _data(name)
    lams = np.abs(X.T @ y).max() / len(y) / 2 * np.geomspace(1, 1e-2, count)
    pruned = partial(celer.celer_path, X, y, "logreg", alphas=len(y) * lams, max_iter=1000)
    own = partial(skglm.SparseLogisticRegression, max_iter=1000)
    plain = partial(linear_model.LogisticRegression, l1_ratio=1, solver="liblinear", max_iter=MANY)
    fits = {
        "celer": lambda tol: pruned(tol=tol, prune=True, use_PN=True)[1].T,
        "skglm": partial(_warm_started, own, X, y, "alpha", lams),
        "scikit-learn": partial(_warm_started, plain, X, y, "C", 1 / (len(y) * lams)),
    }
    return _race(X, y, lams, op.Logistic, op.L1, np.abs, fits)


def group_lasso(name, count=100):
    import celer
    import skglm

    X, y = _data(name)
    groups, lengths = groups_of(5, X.shape[1])
    lams = lengths(X.T @ y).max() / len(y) * np.geomspace(1, 1e-2, count)
    sizes = np.bincount(groups).tolist()
    pruned = partial(celer.celer_path, X, y, "grouplasso", alphas=lams, groups=sizes, max_iter=1000)
    own = partial(skglm.GroupLasso, sizes, max_iter=1000)
    fits = {
        "celer": lambda tol: pruned(tol=tol, prune=True)[1].T,
        "skglm": partial(_warm_started, own, X, y, "alpha", lams),
    }
    starts = np.arange(0, X.shape[1], 5)
    return _race(X, y, lams, op.Squared, partial(op.GroupL1, groups=groups), lengths, fits, starts)


def _adelie(X, y, lams, binomial, starts):
    """Its process keeps the data. Only tol and a sparse path pass between the two."""
    command = [os.environ["ADELIE_PYTHON"], Path(__file__).with_name("adelie_server.py")]
    server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def ask(message):
        pickle.dump(message, server.stdin)
        server.stdin.flush()
        return pickle.load(server.stdout)

    arrays = (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X.ravel("F"),)
    lists = [None if x is None else x.tolist() for x in (y, lams, starts, *arrays)]
    ask((X.shape, binomial, *lists))

    def fit(tol):
        kinds = float, np.int32, np.int32
        entries = tuple(map(np.frombuffer, ask(tol), kinds))
        return sparse.csr_array(entries, (len(lams), X.shape[1])).toarray(), 0.0

    return fit


def _cross_validation(ours, peers, X, y, objective):
    """It is the refitted model that must be accurate, at the strength that unipd chose."""

    def fit(make, **settings):
        model = make(**settings).fit(X, y)
        return model.coef_.ravel(), model.intercept_

    def own():
        with warnings.catch_warnings(action="error", category=unipd.ConvergenceWarning):
            return fit(ours)

    chosen = ours().fit(X, y).alpha_
    fits = {name: partial(partial, lambda f, tol: fit(f, tol=tol), f) for name, f in peers.items()}
    return Race(own, lambda model: objective(X @ model[0] + model[1], model[0], chosen), fits)


class _Looped:
    """`LassoCV` from a warm-started lasso. celer's own does not run beside today's scikit-learn."""

    def __init__(self, lasso, alphas, cv, tol):
        self.lasso, self.alphas, self.cv = partial(lasso, tol=tol, warm_start=True), alphas, cv

    def fit(self, X, y):
        errors = np.zeros(len(self.alphas))
        for rows, others in self.cv.split(X):
            model, training, held_out = self.lasso(), by_columns(X[rows]), X[others]
            for k, alpha in enumerate(self.alphas):
                model.set_params(alpha=alpha).fit(training, y[rows])
                errors[k] += np.mean((held_out @ model.coef_ + model.intercept_ - y[others]) ** 2)
        return self.lasso(alpha=self.alphas[errors.argmin()]).fit(X, y)


def lasso_cv(name):
    import celer
    import skglm

    X, y = _data(name)
    lams = np.abs(X.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, 1e-2, 100)
    settings = {"alphas": lams, "cv": KFold(5, shuffle=True, random_state=0)}
    peers = {
        "celer": partial(_Looped, partial(celer.Lasso, max_iter=1000), **settings),
        "skglm": partial(_Looped, partial(skglm.Lasso, max_iter=1000), **settings),
        "scikit-learn": partial(linear_model.LassoCV, max_iter=MANY, **settings),
    }

    def objective(z, w, lam):
        return np.mean((z - y) ** 2) / 2 + lam * np.abs(w).sum()

    return _cross_validation(partial(estimators.LassoCV, **settings), peers, X, y, objective)


def logistic_cv(name):
    X, y = prepared(name)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    settings = {"cv": folds, "scoring": "neg_log_loss"}
    theirs = partial(linear_model.LogisticRegressionCV, max_iter=MANY, **settings)
    solvers = ["newton-cg", "lbfgs"] + ["newton-cholesky"] * (X.shape[1] < 1000)
    peers = {f"scikit-learn, {solver}": partial(theirs, solver=solver) for solver in solvers}

    def objective(z, w, alpha):
        return np.logaddexp(0, -y * z).sum() + alpha / 2 * (w @ w)

    ours = partial(estimators.LogisticRegressionCV, **settings)
    return _cross_validation(ours, peers, X, y, objective)


RACES = {
    f"{race.__name__.replace('_', '-')}{'-path' * path}-{name}": partial(race, name)
    for race, path, names in [
        (lasso, True, ["leu", "news20"]),
        (logistic, True, ["leu", "news20"]),
        (group_lasso, True, ["leu", "news20"]),
        (lasso_cv, False, ["leu", "news20"]),
        (logistic_cv, False, ["a1a.t", "news20"]),
    ]
    for name in names
}
