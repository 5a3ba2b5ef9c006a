"""Targets, classes and values of λ that are solved together each have a certificate."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model, svm

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import estimators
from unipd import operators as op
from unipd.data.store import BlockStore
from unipd.driver import columns
from unipd.driver.solution import State

pytestmark = pytest.mark.filterwarnings("error")

X, Y, LABELS = sample(50, 7)
RNG = np.random.default_rng(1)
WEIGHTS = RNG.integers(0, 4, len(X))
NOISY = X @ RNG.standard_normal((7, 40)) + RNG.standard_normal((len(X), 40))
SCALES = np.array([1e-8, 1, 1e8])


@pytest.fixture(autouse=True)
def batches(monkeypatch):
    """How many columns each joined problem had."""
    sizes, joined = [], columns._joined
    monkeypatch.setattr(columns, "_joined", lambda x: sizes.append(len(x)) or joined(x))
    return sizes


def together(losses, penalties, weights=None, starts=None, **options):
    problems = [
        unipd.Problem(X, f, g, sample_weight=weights, intercept=True)
        for f, g in zip(losses, penalties, strict=True)
    ]
    return columns.solve_each(problems, starts or [None] * len(problems), **options)


def lasso_objective(y, lam, w, b, weights=None):
    return np.average((X @ w + b - y) ** 2, weights=weights) / 2 + lam * np.abs(w).sum()


@pytest.mark.parametrize("layout", [{}, {"workers": 4}, {"workers": 3, "split": "features"}])
@pytest.mark.parametrize(("loss", "power"), [(op.Squared, 2), (op.Absolute, 1)])
def test_a_small_target_is_not_lost_beside_a_large_one(batches, loss, power, layout):
    losses = [loss(size * y) for size, y in zip(SCALES, NOISY.T, strict=False)]
    penalties = [op.L1(0.1 * size ** (power - 1)) for size in SCALES]
    solutions = together(losses, penalties, WEIGHTS, max_rounds=60, **layout)
    assert batches == ([3] if loss is op.Squared else [])  # kinks need a smoothing of each size
    for size, y, found in zip(SCALES, NOISY.T, solutions, strict=False):
        best, unit = optimum(X, loss(y), op.L1(0.1), WEIGHTS, True), size**power
        assert found.status == "certified" and found.gap <= 1e-6 * found.primal
        assert found.dual / unit - 1e-8 <= best <= found.primal / unit + 1e-8
        errors = np.abs(X @ found.w + found.intercept - size * y) ** power / power
        cost = 0.1 * size ** (power - 1) * np.abs(found.w).sum()
        assert found.primal / (np.average(errors, weights=WEIGHTS) + cost) == pytest.approx(1)


@pytest.mark.parametrize("rounds", [0, 1, 2])
def test_an_early_stop_from_a_wild_start_has_true_bounds(rounds):
    lams, rng = [1e-3, 0.1, 100.0], np.random.default_rng(rounds)
    starts = [State(0, rng.standard_normal(7), 3.0, rng.standard_normal(50)) for _ in lams]
    with warnings.catch_warnings(action="ignore", category=unipd.ConvergenceWarning):
        solutions = together([op.Squared(Y)] * 3, map(op.L1, lams), None, starts, max_rounds=rounds)
    for lam, found in zip(lams, solutions, strict=True):
        assert found.rounds <= rounds
        assert found.primal == pytest.approx(lasso_objective(Y, lam, found.w, found.intercept))
        assert found.dual <= optimum(X, op.Squared(Y), op.L1(lam), intercept=True) + 1e-8
        assert found.converged == (found.gap <= 1e-6 * found.primal)
        # v is feasible, and `dual` is its value.
        assert abs(found.v.sum()) < 1e-10 and np.abs(X.T @ found.v).max() <= 50 * lam * (1 + 1e-9)
        assert found.dual == pytest.approx(-np.mean(found.v**2 / 2 + found.v * Y))


def test_losses_may_differ_in_more_than_their_targets(batches):
    losses = [op.Huber(Y, delta) for delta in (0.1, 0.5, 2.0)]
    penalties = [op.ElasticNet(np.arange(7) / 50, ratio) for ratio in (0.0, 0.5, 1.0)]
    for f, g, found in zip(losses, penalties, together(losses, penalties), strict=True):
        assert_optimal(found, optimum(X, f, g, intercept=True))
    assert batches == [3]


@pytest.mark.parametrize("workers", [1, 3])
def test_a_constant_target_and_many_others(batches, workers):
    y = np.column_stack([np.full(50, 3.0), np.zeros(50), NOISY])
    model = estimators.Lasso(0.1, workers=workers, tol=1e-10).fit(X, y, WEIGHTS)
    peer = linear_model.Lasso(0.1, tol=1e-13, max_iter=10**5).fit(X, y[:, 2:], WEIGHTS)
    assert batches == [21, 21] and model.dual_gap_.shape == (42,)
    assert not model.coef_[:2].any()
    assert_allclose(model.intercept_, [3, 0, *peer.intercept_], atol=1e-4)
    assert_allclose(model.coef_[2:], peer.coef_, atol=1e-4)


def test_each_target_has_its_own_alpha():
    alphas, y = np.array([1e-6, 1.0, 1e6]), NOISY[:, :3] * SCALES
    model = estimators.Ridge(alphas, tol=1e-12).fit(X, y, WEIGHTS)
    peer = linear_model.Ridge(alphas).fit(X, y, WEIGHTS)
    assert_allclose(model.coef_, peer.coef_, rtol=1e-4)
    assert_allclose(model.intercept_, peer.intercept_, rtol=1e-4)


def test_targets_without_a_penalty():
    y = NOISY[:, :3] * SCALES
    model = estimators.Ridge(0.0).fit(X, y)
    assert_allclose(model.coef_, linear_model.LinearRegression().fit(X, y).coef_, rtol=1e-4)


def test_a_warm_start_needs_no_more_rounds():
    model = estimators.LinearRegressor("absolute", "l1", lam=0.05, warm_start=True)
    first = model.fit(X, NOISY[:, :3]).coef_
    assert model.n_iter_ > 2
    assert model.fit(X, NOISY[:, :3]).n_iter_ == 1
    assert_allclose(model.coef_, first, atol=1e-9)
    model.fit(X[:30], NOISY[:30, 3:6])
    for y, w, b in zip(NOISY[:30, 3:6].T, model.coef_, model.intercept_, strict=True):
        reached = np.abs(X[:30] @ w + b - y).mean() + 0.05 * np.abs(w).sum()
        best = optimum(X[:30], op.Absolute(y), op.L1(0.05), intercept=True)
        assert reached == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("limit", [0, 1])
def test_a_limit_on_rounds_warns_once(limit):
    model = estimators.LinearRegressor("absolute", "l1", lam=0.05, max_iter=limit)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, NOISY[:, :3])
    assert len(caught) == 1 and "Raise max_iter" in str(caught[0].message)
    assert model.n_iter_ == 1 and np.all(model.dual_gap_ > 0)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_classes_against_the_rest(batches, loss):
    classes = NOISY[:, :4].argmax(axis=1)
    options = {"loss": loss, "fit_intercept": False, "tol": 1e-10, "max_iter": 10**6}
    model = estimators.LinearSVC(**options, workers=2).fit(X, classes)
    assert batches == [4]
    peer = svm.LinearSVC(**options, random_state=0).fit(X, classes)
    assert_allclose(model.coef_, peer.coef_, atol=1e-4)


def test_all_targets_share_one_gram_matrix(monkeypatch):
    made, gram = [], BlockStore.weighted_gram
    monkeypatch.setattr(BlockStore, "weighted_gram", lambda *x: made.append(1) or gram(*x))
    estimators.Ridge().fit(X, NOISY[:, :20], WEIGHTS)
    assert len(made) == 1


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (op.Logistic(LABELS), op.L1),
        (op.Squared(Y), lambda lam: lam * op.L1(np.arange(7.0))),
        (op.Squared(Y), lambda lam: op.L1(lam) + op.Box(-np.ones(7), np.arange(7.0))),
        (op.Squared(Y), lambda lam: op.Stacked([op.L1(lam), op.Ridge(lam)], [5, 2])),
        (op.Squared(Y), lambda lam: op.Ridge(0.1)),
        (op.Squared(Y), lambda lam: op.ElasticNet(lam, np.linspace(0, 1, 7))),
        (op.Squared(Y), lambda lam: op.L1(lam) + op.Linear(np.linspace(-0.03, 0.03, 7))),
    ],
)
def test_neighbours_on_a_path(batches, loss, penalty):
    path = unipd.path(X, loss, penalty, np.geomspace(0.1, 0.07, 7), intercept=True)
    assert batches == [6]
    for k in (1, 6):
        assert_optimal(path.solutions[k], optimum(X, loss, penalty(path.lams[k]), intercept=True))
