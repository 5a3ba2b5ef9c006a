"""The default method under penalties that are known by their prox alone."""

import functools

import cvxpy as cp
import numpy as np
import pytest

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import operators as op
from unipd.newton import direct, hessians, structured
from unipd.operators.twins.groups import Groups

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = {"tall": (40, 9), "wide": (15, 24)}
LOSSES = {
    "logistic": lambda y, labels: op.Logistic(labels),
    "hinge": lambda y, labels: op.Hinge(labels),
    "tasks": lambda y, labels: op.Squared(np.column_stack([y, labels])),
    "classes": lambda y, labels: op.Multinomial(np.searchsorted(np.quantile(y, [0.3, 0.7]), y)),
}
#: Of d features and so many entries of w.
PENALTIES = {
    "rows": lambda d, size: op.GroupL1(0.04),
    "groups": lambda d, size: op.GroupL1(0.05, np.arange(d) % 4),
    "sparse groups": lambda d, size: op.GroupL1(0.03, np.arange(d) // 3) + op.L1(0.02),
    "slope": lambda d, size: op.SortedL1(np.linspace(0.06, 0.01, size)),
    "variation": lambda d, size: op.TotalVariation(0.03),
    "fused": lambda d, size: op.TotalVariation(0.03) + op.L1(0.01),
    "nuclear": lambda d, size: op.Nuclear(0.08),
    "largest": lambda d, size: op.LInfNorm(0.2),
    "length": lambda d, size: 2 * op.L2Norm(0.04),
    "diamond": lambda d, size: op.L1Ball(1.5),
    "ball": lambda d, size: op.L2Ball(0.7),
    "simplex": lambda d, size: op.Simplex(2.0),
}
LAYOUTS = {
    "one worker": {},
    "rows": {"workers": 3},
    "features": {"workers": 3, "split": "features"},
    "only sums": {"workers": 3, "algorithm": alg.MethodOfMultipliers(share_data=False)},
    "only vectors": {"workers": 3, "algorithm": alg.MethodOfMultipliers(budget=0)},
}


@functools.cache
def case(penalty, loss, shape):
    """The problem, and its optimum."""
    n, d = SHAPES[shape]
    X, y, labels = sample(n, d)
    f = LOSSES[loss](y, labels)
    g = PENALTIES[penalty](d, d * f.y[0].size)
    weights, intercept = 1 + np.arange(n) % 3, shape == "tall"
    best = optimum(X, f, on_all_entries(g), weights, intercept)
    return unipd.Problem(X, f, g, sample_weight=weights, intercept=intercept), best


def on_all_entries(g):
    """cvxpy is slow to state SLOPE as sums of the largest; this is the dual of an assignment."""
    if not isinstance(g, op.SortedL1):
        return g

    def slope(w):
        sizes, level = cp.abs(cp.vec(w, order="C")), cp.Variable((1, w.size))
        return cp.sum(level) + cp.sum(cp.max(sizes[:, None] @ g.lam[None] - level, axis=1))

    return slope


def cases():
    """Each penalty meets each loss, and the shapes and layouts take turns."""
    for i, penalty in enumerate(PENALTIES):
        for j, loss in enumerate(LOSSES):
            if penalty == "nuclear" and loss in ("logistic", "hinge"):
                continue
            shape = list(SHAPES)[(i + j) % 2]
            for layout in ("one worker", list(LAYOUTS)[1 + (i + j + i // 4) % 4]):
                yield penalty, loss, shape, layout


@pytest.mark.parametrize(("penalty", "loss", "shape", "layout"), list(cases()))
def test_each_structure_is_optimal(penalty, loss, shape, layout):
    problem, best = case(penalty, loss, shape)
    solution = unipd.solve(problem, max_rounds=60, **LAYOUTS[layout])
    assert solution.algorithm.name == "MethodOfMultipliers"
    assert_optimal(solution, best)


@pytest.fixture
def calls(monkeypatch):
    """Each way in which a model was solved, with the form of its Hessian."""
    seen = set()

    def spy(owner, name, label):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *x: seen.add(label(x[0])) or method(*x))

    spy(structured._Solver, "_iterate", lambda x: (type(x.hessian).__name__, "iterative"))
    spy(Groups, "descend", lambda _: ("_Gram", "descent"))
    for form in (hessians._Gram, hessians._Rooted, hessians._Gathered):
        spy(form, "solve", lambda x: (type(x).__name__, "direct"))
    return seen


@pytest.mark.parametrize(
    ("form", "way", "penalty", "loss", "shape", "layout"),
    [
        ("_Gram", "descent", "groups", "logistic", "tall", "one worker"),
        ("_Gram", "direct", "slope", "tasks", "tall", "rows"),
        ("_Gram", "direct", "diamond", "classes", "tall", "only sums"),
        ("_Gram", "iterative", "nuclear", "tasks", "tall", "rows"),
        ("_Rooted", "direct", "fused", "hinge", "wide", "rows"),
        ("_Rooted", "direct", "ball", "classes", "wide", "one worker"),
        ("_Rooted", "iterative", "nuclear", "classes", "wide", "one worker"),
        ("_Gathered", "direct", "fused", "logistic", "wide", "rows"),
        ("_Gathered", "direct", "diamond", "hinge", "wide", "one worker"),
        ("_Gathered", "direct", "ball", "classes", "wide", "one worker"),
        ("_Gathered", "iterative", "nuclear", "classes", "wide", "one worker"),
        ("Hessian", "iterative", "slope", "logistic", "wide", "only vectors"),
        ("Hessian", "iterative", "simplex", "tasks", "wide", "only vectors"),
    ],
)
def test_each_form_of_the_hessian(calls, monkeypatch, form, way, penalty, loss, shape, layout):
    if form == "_Gathered":  # as if the data were too large and too sparse for a dense copy
        monkeypatch.setattr(hessians, "_SMALL", 0)
        monkeypatch.setattr(hessians, "_FILL", 0)
    if form in ("_Rooted", "_Gathered"):  # or for a Gram matrix to be quick
        monkeypatch.setattr(direct, "_QUICK_VISITS", 0)
        monkeypatch.setattr(direct, "_QUICK_PASSES", 0)
    problem, best = case(penalty, loss, shape)
    assert_optimal(unipd.solve(problem, max_rounds=60, **LAYOUTS[layout]), best)
    assert (form, way) in calls


@pytest.mark.parametrize("penalty", [op.GroupL1(0.5, np.arange(1200) // 8), op.SortedL1])
def test_wide_data_is_solved_on_working_sets(monkeypatch, penalty):
    rng, sizes, solve = np.random.default_rng(0), [], structured.solve
    X = rng.standard_normal((30, 1200))
    y = X[:, :8].sum(axis=1) + rng.standard_normal(30)
    g = penalty(np.linspace(0.9, 0.5, 1200)) if penalty is op.SortedL1 else penalty
    monkeypatch.setattr(structured, "solve", lambda *x: sizes.append(len(x[0].x)) or solve(*x))
    solution = unipd.solve(unipd.Problem(X, op.Squared(y), g), tol=1e-10)
    assert solution.status == "certified" and solution.w.any()
    assert max(sizes) < 600
    # The conditions of optimality, on all features: the pull is a subgradient of the norm.
    w, pull = solution.w, X.T @ (y - X @ solution.w) / 30
    if penalty is op.SortedL1:
        value = g.lam @ -np.sort(-np.abs(w))
        gauge = np.max(np.cumsum(-np.sort(-np.abs(pull))) / np.cumsum(g.lam))
    else:
        value = 0.5 * np.linalg.norm(w.reshape(-1, 8), axis=1).sum()
        gauge = np.linalg.norm(pull.reshape(-1, 8), axis=1).max() / 0.5
    assert (gauge, pull @ w) == pytest.approx((1, value), rel=1e-4)
    assert solution.primal == pytest.approx(np.mean((y - X @ w) ** 2) / 2 + value)


@pytest.mark.parametrize("ridge", [0.05, 1e-9])
def test_a_norm_beside_a_ridge(ridge):
    X, _, labels = sample(40, 9)
    loss, penalty = op.Hinge(labels), op.GroupL1(0.05, np.arange(9) % 4) + op.Ridge(ridge)
    solution = unipd.solve(unipd.Problem(X, loss, penalty, intercept=True), max_rounds=60)
    assert_optimal(solution, optimum(X, loss, penalty, intercept=True))


@pytest.mark.parametrize("ball", [op.L1Ball, op.L2Ball])
@pytest.mark.parametrize("loss", [op.Squared, op.Absolute])
def test_an_exact_fit_inside_a_large_ball(loss, ball):
    X, y, _ = sample(*SHAPES["wide"])
    solution = unipd.solve(unipd.Problem(X, loss(y), ball(1e3)), max_rounds=60)
    assert_optimal(solution, 0.0)
    np.testing.assert_allclose(X @ solution.w, y, atol=1e-8)
