"""The races of the twelve wider cases: other models, many targets, tall data and small data."""

import warnings
from functools import partial

import numpy as np
from scipy import special, stats
from sklearn import linear_model, svm
from sklearn.preprocessing import normalize

import unipd
from benchmarks import datasets, paths
from benchmarks.first import by_columns, by_rows
from benchmarks.race import MANY, Race, certified, fitted, peer
from unipd import estimators
from unipd import operators as op


def _solving(X, loss, penalty):
    """The loss and the penalty are built in the timed call, as an estimator builds its own."""
    return lambda: certified(unipd.solve(unipd.Problem(X, loss(), penalty(), intercept=True)))


def _fitting(estimator, X, y):
    def ours():
        with warnings.catch_warnings(action="error", category=unipd.ConvergenceWarning):
            return fitted(estimator, X, y)

    return ours


def _squares(X, y, penalty):
    return lambda m: np.sum((X @ m[0] + m[1] - y) ** 2) / (2 * len(y)) + penalty(m[0])


def _logistic(X, y, solvers, estimator=None):
    """Ridge 1/n, for two classes or more."""
    codes = np.unique(y, return_inverse=True)[1]

    def objective(model):
        z = X @ model[0] + model[1]
        z = z if z.ndim == 2 else np.column_stack([0 * z, z])
        losses = special.logsumexp(z, axis=1) - z[np.arange(len(y)), codes]
        return losses.mean() + np.sum(model[0] ** 2) / (2 * len(y))

    loss = partial(op.Multinomial, codes) if codes.max() > 1 else partial(op.Logistic, y)
    ours = _solving(X, loss, partial(op.Ridge, 1 / len(y)))
    fit = partial(peer, linear_model.LogisticRegression, X, y, by_rows, max_iter=MANY)
    peers = {f"scikit-learn, {solver}": fit(solver=solver) for solver in solvers}
    return Race(_fitting(estimator, X, y) if estimator else ours, objective, peers)


def _news20():
    X, y = datasets.load("news20")
    return normalize(X), y


def multinomial_dense():
    X, y = datasets.fashion()
    return _logistic(X[:15_000].copy(), y[:15_000], ["newton-cg", "lbfgs"])


def multinomial_text():
    return _logistic(*_news20(), ["newton-cg", "lbfgs"])


def one_against_rest():
    X, y = _news20()
    signs = np.where(y[:, None] == np.unique(y), 1.0, -1.0)

    def objective(model):
        shortfalls = np.maximum(0, 1 - signs * (X @ model[0]))
        return np.sum(shortfalls**2, axis=0) + np.sum(model[0] ** 2, axis=0) / 2

    theirs = peer(svm.LinearSVC, X, y, by_rows, fit_intercept=False, max_iter=MANY, random_state=0)
    ours = _fitting(estimators.LinearSVC(fit_intercept=False), X, y)
    return Race(ours, objective, {"scikit-learn": theirs})


def tall_logistic():
    X, signal, rng = datasets.table(1_000_000, 40)
    y = np.where(rng.random(len(X)) < special.expit(2 * signal), 1.0, -1.0)
    return _logistic(X, y, ["newton-cholesky"])


def tall_poisson():
    import glum

    X, signal, rng = datasets.table(500_000, 60)
    y, lam = rng.poisson(np.exp(signal / 2)).astype(float), 1e-3

    def objective(model):
        z = X @ model[0] + model[1]
        return np.mean(np.exp(z) - y * z + special.xlogy(y, y) - y) + lam * np.abs(model[0]).sum()

    def make(tol):
        settings = {"family": "poisson", "alpha": lam, "l1_ratio": 1.0}
        return glum.GeneralizedLinearRegressor(gradient_tol=tol, **settings)

    peers = {"glum, by rows": peer(make, X, y), "glum, by columns": peer(make, X, y, by_columns)}
    return Race(_solving(X, partial(op.Poisson, y), partial(op.L1, lam)), objective, peers)


def ridge_many_targets():
    X, signal, rng = datasets.table(20_000, 400, (30,))
    y = signal + rng.standard_normal(signal.shape)

    def objective(model):
        return np.sum((X @ model[0] + model[1] - y) ** 2, axis=0) + np.sum(model[0] ** 2, axis=0)

    peers = {"scikit-learn": peer(linear_model.Ridge, X, y)}
    return Race(_fitting(estimators.Ridge(), X, y), objective, peers)


def group_lasso():
    import celer
    import skglm

    X, y = datasets.prepared("leu")
    groups, lengths = paths.groups_of(5, X.shape[1])
    lam = lengths(X.T @ (y - y.mean())).max() / len(y) / 50
    fit = partial(peer, X=X, y=y, layout=by_columns, alpha=lam, max_iter=1000)
    settings = {"groups": np.bincount(groups).tolist()}
    peers = {"skglm": fit(skglm.GroupLasso, **settings), "celer": fit(celer.GroupLasso, **settings)}
    ours = _solving(X, partial(op.Squared, y), partial(op.GroupL1, lam, groups))
    return Race(ours, _squares(X, y, lambda w: lam * lengths(w).sum()), peers)


def multitask_lasso():
    """celer's estimator does not run beside today's scikit-learn."""
    import skglm

    X, signal, rng = datasets.table(400, 3000, (12,), support=30)
    y = signal + rng.standard_normal(signal.shape) / 2
    lam = np.linalg.norm(X.T @ (y - y.mean(axis=0)), axis=1).max() / len(y) / 20
    fit = partial(peer, X=X, y=y, layout=by_columns, alpha=lam)
    peers = {
        "scikit-learn": fit(linear_model.MultiTaskLasso, max_iter=MANY),
        "skglm": fit(skglm.MultiTaskLasso, max_iter=1000),
    }
    ours = _solving(X, partial(op.Squared, y), partial(op.GroupL1, lam))
    return Race(ours, _squares(X, y, lambda w: lam * np.linalg.norm(w, axis=1).sum()), peers)


def slope():
    import sortedl1

    X, y = datasets.prepared("leu")
    weights = stats.norm.ppf(1 - 0.1 * np.arange(1, X.shape[1] + 1) / (2 * X.shape[1]))
    pulls = np.sort(np.abs(X.T @ (y - y.mean())))[::-1] / len(y)
    lam = np.max(np.cumsum(pulls) / np.cumsum(weights)) / 20
    peers = {"sortedl1": peer(sortedl1.Slope, X, y, by_columns, lam=weights, alpha=lam)}
    ours = _solving(X, partial(op.Squared, y), partial(op.SortedL1, lam * weights))
    return Race(ours, _squares(X, y, lambda w: lam * weights @ np.sort(np.abs(w))[::-1]), peers)


def small_lasso():
    X, y = datasets.load("housing_scale")
    X, y = X[:500].toarray(), y[:500]
    peers = {"scikit-learn": peer(linear_model.Lasso, X, y, by_columns, alpha=0.01, max_iter=MANY)}
    objective = _squares(X, y, lambda w: 0.01 * np.abs(w).sum())
    return Race(_fitting(estimators.Lasso(0.01), X, y), objective, peers)


def small_logistic():
    X, y = datasets.load("a1a")
    solvers = ["newton-cholesky", "newton-cg", "lbfgs"]
    return _logistic(X[:1600].toarray(), y[:1600], solvers, estimators.LogisticRegression())


RACES = {
    "multinomial-dense": multinomial_dense,
    "multinomial-text": multinomial_text,
    "one-against-rest": one_against_rest,
    "tall-logistic": tall_logistic,
    "tall-poisson": tall_poisson,
    "ridge-many-targets": ridge_many_targets,
    "group-lasso": group_lasso,
    "multitask-lasso": multitask_lasso,
    "slope": slope,
    "logistic-path": partial(paths.logistic, "news20", 50),
    "small-lasso": small_lasso,
    "small-logistic": small_logistic,
}
