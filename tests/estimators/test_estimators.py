"""The estimators against scikit-learn's conventions, and against their namesakes.

UNIPD_EXHAUSTIVE=1 adds the cases that take too long for every run.
"""

import os
import pickle
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, xlogy
from sklearn import exceptions, linear_model, svm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import check_estimator

import unipd
from unipd import estimators as est
from unipd import operators as op

exhaustive = pytest.mark.skipif(
    not os.environ.get("UNIPD_EXHAUSTIVE"), reason="set UNIPD_EXHAUSTIVE=1 to run it"
)
slow = partial(pytest.param, marks=exhaustive)

RNG = np.random.default_rng(0)
X = RNG.standard_normal((90, 5))
Y = X @ [2.0, -1.0, 0.5, 0, 0] + 3 + RNG.standard_normal(90)
TWO = np.where(Y > 3.5, "yes", "no")
THREE = np.array(["low", "mid", "top"])[np.digitize(Y, [2, 5])]
WEIGHTS = RNG.integers(0, 4, 90)


def small(name):
    """The estimator of this name, with a tight tolerance and a short grid."""
    grid = {"Cs": 2, "cv": 3} if name.startswith("Logistic") else {"alphas": 3, "cv": 3}
    return getattr(est, name)(tol=1e-12, **(grid if name.endswith("CV") else {}))


def everyone(*quick):
    return [name if name in quick else slow(name) for name in est.__all__]


#: A gap pins the weights to only half as many digits as the objective.
#: These two checks ask for more, so they are repeated with a tolerance of 1e-5.
TOO_EXACT = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]


@pytest.mark.parametrize("name", everyone("Lasso", "LogisticRegression"))
def test_scikit_learns_checks(name, monkeypatch):
    excused = dict.fromkeys(TOO_EXACT, "asks for more digits than a gap certifies")
    results = check_estimator(small(name), expected_failed_checks=excused, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45

    close = partial(estimator_checks.assert_allclose_dense_sparse, rtol=1e-5, atol=1e-5)
    monkeypatch.setattr(estimator_checks, "assert_allclose_dense_sparse", close)
    for check in TOO_EXACT:
        getattr(estimator_checks, check)(name, small(name))


@pytest.mark.parametrize("name", everyone("Lasso"))
def test_in_a_pipeline_in_a_parallel_search_and_after_pickling(name):
    y = {"classifier": TWO, "regressor": np.abs(Y)}[small(name).__sklearn_tags__().estimator_type]
    pipeline = make_pipeline(StandardScaler(), small(name))
    grid = {f"{name.lower()}__tol": [1e-4, 1e-8]}
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise").fit(X, y)
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))
    assert search.score(X, y) == pytest.approx(clone(pipeline).fit(X, y).score(X, y), abs=0.02)


def objective(model, X, y):
    """Mean loss plus penalty, from scikit-learn's documentation of the estimator of that name."""
    name, w, n = type(model).__name__, model.coef_, len(y)
    z, l1, l2 = X @ w.T + model.intercept_, np.abs(w).sum(), np.sum(w**2) / 2
    if name in ("Lasso", "ElasticNet"):
        r = getattr(model, "l1_ratio", 1)
        return np.mean((z - y) ** 2) / 2 + model.alpha * (r * l1 + (1 - r) * l2)
    if name == "Ridge":
        return np.mean((z - y) ** 2) / 2 + model.alpha * l2 / n
    if name == "QuantileRegressor":
        q = model.quantile
        return np.mean(np.maximum(q * (y - z), (q - 1) * (y - z))) + model.alpha * l1
    if name == "PoissonRegressor":
        return np.mean(np.exp(z) - y * z + xlogy(y, y) - y) + model.alpha * l2
    member = y[:, None] == model.classes_
    if name == "LinearSVC":
        shortfall = np.maximum(0, 1 - np.where(member[:, -len(w) :], z, -z))
        return (np.sum(shortfall ** (1 if model.loss == "hinge" else 2)) + l2 / model.C) / n
    z = np.column_stack([np.zeros(n), z])[:, -len(model.classes_) :]
    return np.mean(logsumexp(z, axis=1) - z[member]) + l2 / model.C / n


@pytest.mark.filterwarnings("ignore:.*deprecated:FutureWarning")
@pytest.mark.parametrize(
    ("name", "data", "settings", "same_solution"),
    [
        ("Lasso", "housing_scale", {"alpha": 0.1}, True),
        ("ElasticNet", "housing_scale", {"alpha": 0.1, "l1_ratio": 0.7, "positive": True}, True),
        ("Ridge", "housing_scale", {"alpha": 3.0}, True),
        ("PoissonRegressor", "housing_scale", {"alpha": 0.01}, True),
        ("QuantileRegressor", "housing_scale", {"alpha": 0.01, "quantile": 0.8}, False),
        ("LogisticRegression", "heart_scale", {"C": 0.5}, True),
        ("LinearSVC", "heart_scale", {"C": 0.5}, False),  # liblinear penalises the intercept
        # Here liblinear has not converged after a million passes.
        slow("LinearSVC", "a1a", {"loss": "hinge", "fit_intercept": False}, False),
        slow("LinearSVC", "dna.scale", {"C": 0.01, "fit_intercept": False}, True),
        slow("LogisticRegression", "dna.scale", {"C": 0.1}, True),
        slow("LogisticRegression", "mushrooms", {}, True),
        slow("Lasso", "leu", {"alpha": 0.05}, True),
        slow("Lasso", "cpusmall", {}, True),
        slow("Ridge", "cpusmall", {}, True),
    ],
)
def test_a_preset_solves_its_namesakes_problem(data_file, name, data, settings, same_solution):
    X, y = unipd.io.load(data_file(data))
    peer = getattr(svm if name == "LinearSVC" else linear_model, name)(**settings)
    if name != "QuantileRegressor":
        peer.set_params(tol=1e-12, max_iter=10**6)
    peer.fit(X.toarray(), y)
    ours = getattr(est, name)(**settings).fit(X, y)
    value, gap = objective(ours, X, y), np.sum(ours.dual_gap_)
    assert value - objective(peer, X, y) <= gap + 1e-13 * value
    assert gap <= 1.001e-6 * value
    if same_solution:
        ours.set_params(tol=1e-12).fit(X, y)
        assert_allclose(ours.coef_, peer.coef_, atol=1e-4 * np.abs(peer.coef_).max())
        assert_allclose(ours.intercept_, peer.intercept_, rtol=1e-4, atol=1e-4)
        assert ours.score(X, y) == pytest.approx(peer.score(X.toarray(), y), abs=1e-3)


@pytest.mark.parametrize("y", [TWO, THREE], ids=["two", "three"])
@pytest.mark.parametrize(
    "class_weight", ["balanced", {"yes": 3, "no": 1, "top": 5, "mid": 1, "low": 2}]
)
def test_class_and_sample_weights_give_scikit_learns_probabilities(y, class_weight):
    ours, peer = (
        home.LogisticRegression(class_weight=class_weight, tol=1e-12).fit(X, y, WEIGHTS)
        for home in (est, linear_model)
    )
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-5)
    assert_array_equal(ours.predict(X), peer.predict(X))


def test_a_class_of_zero_weight_is_dropped():
    kept = THREE != "low"
    weighted = est.LogisticRegression(tol=1e-13).fit(X, THREE, kept)
    assert weighted.classes_.tolist() == ["mid", "top"]
    dropped = est.LogisticRegression(tol=1e-13).fit(X[kept], THREE[kept])
    assert_allclose(weighted.coef_, dropped.coef_, atol=1e-6)


def test_only_the_logistic_loss_has_probabilities():
    assert hasattr(est.LinearClassifier(op.Logistic), "predict_proba")
    assert not hasattr(est.LinearClassifier("hinge"), "predict_proba")
    assert not hasattr(est.LinearSVC(), "predict_proba")


def test_any_loss_and_penalty_with_several_targets():
    targets, W = np.column_stack([Y, X[:, 0] - X[:, 1]]), cp.Variable((5, 2))
    loss = cp.sum(cp.huber(X @ W - targets, 2)) / 180
    cp.Problem(cp.Minimize(loss + 0.3 * cp.normNuc(W))).solve(cp.CLARABEL)
    model = est.LinearRegressor(partial(op.Huber, delta=2), op.Nuclear, lam=0.3, tol=1e-10)
    assert_allclose(
        model.set_params(fit_intercept=False).fit(X, targets).coef_.T, W.value, atol=1e-3
    )


def test_ridge_takes_an_alpha_for_each_target():
    targets, alpha = np.column_stack([Y, -Y]), np.array([1.0, 100.0])
    ours, peer = est.Ridge(alpha, tol=1e-13), linear_model.Ridge(alpha)
    assert_allclose(ours.fit(X, targets).predict(X), peer.fit(X, targets).predict(X), atol=1e-6)


def test_feature_names_are_kept_and_checked():
    frame = pd.DataFrame(X, columns=list("abcde"))
    model = est.Lasso(0.1).fit(frame, Y)
    assert model.feature_names_in_.tolist() == list("abcde")
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("edcba")])


@pytest.mark.parametrize(("model", "y"), [(est.Lasso(0.1), Y), (est.LogisticRegression(), THREE)])
def test_a_warm_start_resumes_at_the_solution(model, y):
    model = clone(model).set_params(warm_start=True)
    first = model.fit(X, y).coef_
    with warnings.catch_warnings(action="error"):  # so it is certified without a round
        assert_allclose(model.set_params(max_iter=0).fit(X, y).coef_, first, rtol=1e-12)
    assert first.any() and model.n_iter_ == 1
    model.set_params(max_iter=None)
    assert_allclose(
        model.fit(X[:60], y[:60]).coef_, clone(model).fit(X[:60], y[:60]).coef_, atol=0.01
    )
    with pytest.raises(ValueError, match="warm_start=False"):
        model.fit(X[:, :3], y)


def test_workers_and_algorithm_reach_the_solver():
    algorithm = unipd.algorithms.ProximalADMM(rho=1.0)
    model = est.Lasso(0.1, workers=3, algorithm=algorithm, fit_intercept=False).fit(X, Y)
    solution = unipd.solve(unipd.Problem(X, op.Squared(Y), op.L1(0.1)), algorithm, workers=3)
    assert_array_equal(model.coef_, solution.w)
    assert (model.n_iter_, model.dual_gap_) == (solution.rounds, solution.gap)


def test_a_limit_draws_one_warning_that_both_libraries_filters_catch():
    with pytest.warns(exceptions.ConvergenceWarning, match="Raise max_iter") as caught:
        est.Lasso(0.1, max_iter=0).fit(X, Y)
    assert [issubclass(w.category, unipd.ConvergenceWarning) for w in caught] == [True]


@pytest.mark.parametrize(
    ("name", "settings"), [("LassoCV", {}), ("ElasticNetCV", {"l1_ratio": [0.4, 1.0]})]
)
def test_cross_validated_regression_chooses_as_scikit_learn_does(name, settings):
    ours, peer = (
        getattr(home, name)(alphas=6, cv=3, tol=1e-12, **settings).fit(X, Y, WEIGHTS)
        for home in (est, linear_model)
    )
    for attribute in ("alphas_", "mse_path_", "alpha_", "coef_", "intercept_"):
        assert_allclose(getattr(ours, attribute), getattr(peer, attribute), rtol=1e-4, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*deprecated:FutureWarning")
@pytest.mark.parametrize("y", [TWO, THREE], ids=["two", "three"])
def test_cross_validated_logistic_regression_is_a_grid_search(y):
    Cs, settings = [0.01, 1.0, 30.0], {"cv": 3, "scoring": "neg_log_loss"}
    ours = est.LogisticRegressionCV(Cs=Cs, tol=1e-12, **settings).fit(X, y)
    peer = GridSearchCV(linear_model.LogisticRegression(tol=1e-12), {"C": Cs}, **settings).fit(X, y)
    assert_allclose(ours.scores_.mean(axis=0)[0], peer.cv_results_["mean_test_score"], atol=1e-4)
    assert pytest.approx(peer.best_params_["C"]) == ours.C_
    assert_allclose(ours.coef_, peer.best_estimator_.coef_, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (est.Lasso(-1), "alpha ≥ 0"),
        (est.Lasso(tol="tight"), "tol ≥ 0"),
        (est.Lasso(fit_intercept="no"), "True or False"),
        (est.Ridge([1, 2]), "2 values, but y has 1"),
        (est.ElasticNet(l1_ratio=2), "from 0 to 1"),
        (est.LinearRegressor("hinge"), "none of squared"),
        (est.LinearRegressor(op.Squared(Y)), "pass its class"),
        (est.LogisticRegression(C=0), "C > 0"),
        (est.LogisticRegression(C=2, alpha=2), "only one"),
        (est.LogisticRegression("l3"), "penalty must be"),
        (est.LinearSVC(multi_class="crammer_singer"), "Use 'ovr'"),
        (est.LinearSVC(class_weight={0: -1}), "class_weight"),
        (est.ElasticNetCV(l1_ratio=0), "Give its values"),
        (est.LogisticRegressionCV(refit=False), "refit=True"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_bad_parameter_is_refused_by_name(model, words):
    with pytest.raises(ValueError, match=words):
        model.fit(X, 1 * (Y > 3))
