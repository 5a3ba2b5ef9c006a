"""Inputs that trip other solvers, each solved three ways.

The default method and self-tuned ADMM on four workers are judged against cvxpy. An estimator must
give the default method's very model.
"""

import dataclasses
import pickle
import tracemalloc
import warnings

import equinox as eqx
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import estimators as est
from unipd import operators as op

X, Y, LABELS = sample()
N, D = X.shape
RNG = np.random.default_rng(1)


def net(lam, ratio=1.0):
    """One type of penalty for every test, so that they share compiled programs."""
    return op.ElasticNet(lam, ratio)


def by_default_and_by_estimator(X, loss, penalty, sample_weight=None, intercept=True, tol=1e-6):
    problem = unipd.Problem(X, loss, penalty, sample_weight=sample_weight, intercept=intercept)
    solution = unipd.solve(problem, tol=tol)

    def loss_of(y):
        return eqx.tree_at(lambda f: f.y, loss, y)

    classifies = isinstance(loss, op.Hinge | op.Logistic)
    kind = est.LinearClassifier if classifies else est.LinearRegressor
    model = kind(loss_of, penalty, fit_intercept=intercept, tol=tol)
    model.fit(X, loss.y > 0 if classifies else loss.y, sample_weight)
    assert_array_equal(np.append(model.coef_, model.intercept_), [*solution.w, solution.intercept])
    assert (model.dual_gap_, model.n_iter_) == (solution.gap, max(1, solution.rounds))
    return solution


def by_admm(X, loss, penalty, sample_weight=None, intercept=True, **options):
    problem = unipd.Problem(X, loss, penalty, sample_weight=sample_weight, intercept=intercept)
    return unipd.solve(problem, alg.ProximalADMM(), **{"workers": 4, "devices": 1} | options)


@pytest.fixture(params=[by_default_and_by_estimator, by_admm], ids=["default", "four workers"])
def solve(request):
    return request.param


def with_column(*columns):
    return np.column_stack([X, *columns])


SEPARABLE = np.sign(X[:, 0] + X[:, 1] + 0.01)
COUNTS = RNG.poisson(np.exp(X[:, 0]))
LOSSES = [op.Squared(Y), op.Quantile(Y, 0.31), op.Logistic(LABELS), op.Poisson(COUNTS)]
ORDER = np.argsort(LABELS)
OPTIMAL = {
    "scales 1e6 apart": (X * np.logspace(-3, 3, D), op.Squared(Y), net(0.01, 0.5)),
    "constant, zero and duplicate columns": (
        with_column(np.full(N, 3.0), np.zeros(N), X[:, 0]),
        op.Squared(Y),
        net(0.05),
    ),
    "empty rows": (
        sp.csr_array(X * (np.arange(N) % 3 > 0)[:, None]),
        op.Hinge(LABELS),
        net(0.01, 0),
    ),
    "one column": (X[:, :1], op.Squared(Y), net(0.01)),
    "all zeros": (sp.csr_array((N, D)), op.Logistic(LABELS), net(0.1)),
    "median with L1": (X, op.Quantile(Y, 0.5), net(0.02)),
    "quantile with L1": (X, op.Quantile(Y, 0.9), net(0.002)),
    "duplicate rows of opposite labels": (
        np.vstack([X, X[:20]]),
        op.Hinge(np.append(LABELS, -LABELS[:20])),
        net(0.01),
    ),
    "Poisson with zeros": (X / 2, op.Poisson(COUNTS), net(0.01, 0)),
    "rows sorted by label": (X[ORDER], op.Hinge(LABELS[ORDER]), net(0.01, 0)),
}


@pytest.mark.parametrize("name", OPTIMAL)
def test_optimal(solve, name):
    data, loss, penalty = OPTIMAL[name]
    solution = solve(data, loss, penalty)
    assert_optimal(solution, optimum(data, loss, penalty, intercept=True))
    assert solution.rounds < 3000  # no stall, and no oscillation
    assert not solution.w[np.abs(data).sum(axis=0) == 0].any()


@pytest.mark.parametrize("loss", [op.Squared, op.Quantile])
def test_real_columns_of_wild_scales_cost_what_scaled_ones_do(solve, data_file, loss):
    data, y = unipd.io.load(data_file("cpusmall"))
    data, loss = data[:250].toarray(), loss(y[:250])
    # The same problem in the units of standardised columns. With λ unchanged it would be another.
    raw, scaled = (solve(data / s, loss, net(0.01 / s**2, 0)) for s in (1.0, data.std(axis=0)))
    assert_optimal(raw, optimum(data, loss, net(0.01, 0), intercept=True))
    assert raw.history.passes[-1] < 2 * scaled.history.passes[-1]


WIDE, WIDE_Y, WIDE_LABELS = sample(n=30, d=250, density=1.0)


@pytest.mark.parametrize(
    ("data", "loss", "penalty"),
    [
        (WIDE, op.Hinge(WIDE_LABELS), net(0.01)),
        (WIDE + 3, op.Squared(WIDE_Y), net(1e-3, 0)),
        (WIDE * np.logspace(0, 4, 250), op.Squared(WIDE_Y), net(0.01)),
        (sp.csr_array(WIDE.shape), op.Hinge(WIDE_LABELS), net(0.01)),
    ],
    ids=["hinge with L1", "ridge", "lasso that interpolates", "all zeros"],
)
def test_far_more_features_than_rows(data, loss, penalty):
    solution = by_default_and_by_estimator(data, loss, penalty)
    assert_optimal(solution, optimum(data, loss, penalty, intercept=True))
    assert solution.rounds < 20


@pytest.mark.parametrize(
    "layout",
    [{"workers": 100}, {"workers": np.arange(N) % 2 * 3}, {"workers": 3, "devices": 2}],
    ids=["more workers than rows", "workers with no rows", "three workers on two devices"],
)
def test_uneven_workers(layout):
    arguments = X, op.Squared(Y), net(0.05)
    assert_optimal(by_admm(*arguments, **layout), optimum(*arguments, intercept=True))


def test_one_row_and_so_more_workers_than_rows(solve):
    arguments = X[:1], op.Squared(Y[:1]), net(0.1, 0)
    assert_optimal(solve(*arguments, intercept=False), optimum(*arguments))


@pytest.mark.parametrize(("ratio", "same"), [(0.0, op.Ridge), (1.0, op.L1)])
def test_elastic_net_at_its_ends(solve, ratio, same):
    ours, theirs = solve(X, op.Squared(Y), net(0.1, ratio)), solve(X, op.Squared(Y), same(0.1))
    assert_allclose(ours.w, theirs.w, atol=1e-9)
    assert ours.gap == pytest.approx(theirs.gap, abs=1e-10)


@pytest.mark.parametrize("ratio", [0.0, 1.0])
@pytest.mark.parametrize("loss", [op.Squared, op.Quantile])
def test_constant_target(solve, loss, ratio):
    solution = solve(X, loss(np.full(N, 4.2)), net(0.1, ratio))
    assert solution.converged and not solution.w.any()
    assert solution.intercept == pytest.approx(4.2, abs=1e-14)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_lasso_scales_with_its_target(solve, scale):
    plain = solve(X, op.Squared(Y), net(0.05))
    scaled = solve(X, op.Squared(scale * Y), net(0.05 * scale))
    assert scaled.converged and plain.w.any()
    assert_allclose(scaled.w / scale, plain.w, atol=1e-4)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("mean", [1e4, 1e9])
def test_a_column_far_from_zero(solve, layout, mean):
    column = mean + 1e-2 * (Y + RNG.standard_normal(N))
    best = optimum(with_column(column - mean), op.Squared(Y), net(1e-4), intercept=True)
    assert_optimal(solve(layout(with_column(column)), op.Squared(Y), net(1e-4)), best)


@pytest.mark.parametrize("loss", [op.Squared, op.Quantile])
def test_a_target_far_from_zero(solve, loss):
    near, far = (solve(X, loss(y), net(0.05)) for y in (Y, Y + 1e8))
    assert far.converged and far.rounds <= 2 * near.rounds
    assert far.primal == pytest.approx(optimum(X, loss(Y), net(0.05), intercept=True), rel=5e-6)


def null_slopes(loss):
    """ℓ′ at the best constant prediction."""
    if isinstance(loss, op.Quantile):
        return np.clip(N * loss.q - loss.y.argsort().argsort(), 0, 1) - loss.q
    y = loss.y > 0 if isinstance(loss, op.Logistic) else loss.y
    return y.mean() - y


@pytest.mark.parametrize("factor", [1.0, 1e3])
@pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: type(loss).__name__)
def test_from_the_largest_useful_lambda_on_w_is_zero_at_once(solve, loss, factor):
    largest = np.abs(X.T @ null_slopes(loss)).max() / N
    solution = solve(X, loss, net(factor * largest))
    assert (solution.status, solution.rounds, solution.w.any()) == ("certified", 0, False)
    assert solve(X, loss, net(0.99 * largest)).w.any()


def test_so_it_is_for_several_classes():
    loss = op.Multinomial(np.digitize(Y, [0, 3]))
    largest = np.abs(X.T @ (loss.y - loss.y.mean(axis=0))).max() / N
    solution = unipd.solve(unipd.Problem(X, loss, op.L1(largest), intercept=True))
    assert (solution.status, solution.rounds, solution.w.any()) == ("certified", 0, False)


def test_so_it_is_without_an_intercept(solve):
    solution = solve(X, op.Squared(Y), net(np.abs(X.T @ Y).max() / N), intercept=False)
    assert (solution.status, solution.rounds, solution.w.any()) == ("certified", 0, False)


def test_one_sample_in_a_thousand_does_not_shrink_the_intercept(solve):
    data, loss = sample(n=1001, d=3)[0], op.Logistic(np.where(np.arange(1001) == 0, 1, -1))
    solution = solve(data, loss, net(0.1, 0))
    assert_optimal(solution, optimum(data, loss, net(0.1, 0), intercept=True))
    assert expit(data @ solution.w + solution.intercept).sum() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("loss", [op.Squared(Y), op.Hinge(LABELS)], ids=["squared", "hinge"])
def test_free_and_pinned_features(solve, loss):
    penalty = net(np.array([0, 0, np.inf, 0.05, 0.05, np.inf, 0.05, 0.05]))
    solution = solve(X, loss, penalty)
    assert_optimal(solution, optimum(X, loss, penalty, intercept=True))
    assert solution.w[2] == solution.w[5] == 0


@pytest.mark.parametrize("scale", [1.0, 1e4])
def test_separable_classes_with_a_tiny_lambda(solve, scale):
    solution = solve(scale * X, op.Logistic(SEPARABLE), net(1e-8, 0))
    assert solution.status == "certified"
    assert_array_equal(np.sign(scale * X @ solution.w + solution.intercept), SEPARABLE)


def test_margins_of_ten_thousand_at_the_solution():
    far = np.where(np.arange(N) < 4, 1e4, 1.0)[:, None] * X
    solution = by_default_and_by_estimator(far, op.Logistic(SEPARABLE), net(1e-3, 0))
    assert np.abs(far @ solution.w).max() > 1e4
    near = optimum(X[4:], op.Logistic(SEPARABLE[4:]), net(1e-3 * N / (N - 4), 0), intercept=True)
    assert_optimal(solution, near * (N - 4) / N)  # the far rows cost nothing


@pytest.mark.parametrize("workers", [1, 4])
def test_margins_of_ten_thousand_at_the_start(workers):
    arguments = X, op.Logistic(SEPARABLE), net(1e-3, 0)
    start = unipd.State(0, 1e4 * np.cos(np.arange(D)), 0.0, np.zeros(N))
    problem = unipd.Problem(*arguments, intercept=True)
    solution = unipd.solve(problem, workers=workers, devices=1, start=start)
    assert np.isfinite(solution.history.primal).all()
    assert_optimal(solution, optimum(*arguments, intercept=True))


def test_the_hinge_with_a_vanishing_lambda_finds_the_widest_margin():
    loss = op.Hinge(SEPARABLE)
    tiny, small = (by_default_and_by_estimator(X, loss, net(lam, 0)) for lam in (1e-13, 1e-6))
    assert tiny.converged and tiny.rounds < 30
    assert_allclose(tiny.w, small.w, atol=0.01 * np.abs(small.w).max())


def test_poisson_counts_from_zero_to_a_million(solve):
    counts = np.random.default_rng(2).poisson(np.exp(np.clip(3 + 6 * X[:, 0], -5, 13.8)))
    assert counts.min() == 0 and counts.max() > 5e5
    solution = solve(X, op.Poisson(counts), net(0.1, 0))
    assert solution.status == "certified"
    w = np.append(solution.w, solution.intercept)
    design, ridge = with_column(np.ones(N)), np.append(np.full(D, 0.1), 0)
    mean = np.exp(design @ w)
    gradient = design.T @ (mean - counts) / N + ridge * w
    decrement = gradient @ np.linalg.solve(design.T * mean @ design / N + np.diag(ridge), gradient)
    assert decrement / 2 <= 1.1e-6 * solution.primal


@pytest.mark.parametrize("penalty", [net(0.0), op.Box(-5, 5)], ids=["free", "box"])
def test_an_exact_fit(solve, penalty):
    truth = np.linspace(-1, 1, D)
    solution = solve(X, op.Squared(X @ truth + 2), penalty)
    assert solution.converged
    assert_allclose(solution.w, truth, atol=1e-6)


def scrambled(data):
    """CSR with unsorted, duplicate and 64-bit indices, and stored zeros."""
    columns = np.tile(np.r_[np.arange(D)[::-1], np.arange(D)], N)
    values = np.hstack([data[:, ::-1] / 4, 3 * data / 4]).ravel()
    matrix = sp.csr_array((values, columns, np.arange(N + 1) * 2 * D), shape=(N, D))
    matrix.indices, matrix.indptr = (x.astype(np.int64) for x in (matrix.indices, matrix.indptr))
    return matrix


def entries(data):
    """What a matrix stores, byte for byte."""
    fields = [getattr(data, name, None) for name in ("data", "indices", "indptr", "coords")]
    return pickle.dumps(fields if sp.issparse(data) else data)


def read_only(data):
    data = data.copy()
    data.flags.writeable = False
    return data


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.int8),
        lambda x: x.astype(bool),
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: sp.coo_matrix(x.astype(np.float32)),
        np.asfortranarray,
        read_only,
        scrambled,
        sp.csc_matrix,
        sp.lil_array,
    ],
)
def test_every_layout_gives_the_result_of_float64(solve, convert):
    plain = 1.0 * (X > 0.3)
    data = convert(plain)
    before = entries(data)
    expected = solve(plain, op.Squared(Y), net(0.02, 0.5), tol=1e-10).w
    assert_allclose(solve(data, op.Squared(Y), net(0.02, 0.5), tol=1e-10).w, expected, atol=1e-4)
    assert entries(data) == before


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_whole_weights_repeat_or_drop_rows(solve, layout):
    counts = np.arange(N) % 4
    rows = np.repeat(np.arange(N), counts)
    best = optimum(X[rows], op.Hinge(LABELS[rows]), net(0.01, 0), intercept=True)
    assert_optimal(solve(layout(X), op.Hinge(LABELS), net(0.01, 0), counts), best)


@pytest.mark.parametrize(
    ("shape", "workers"), [((10**6, 50), 1), ((10**6, 50), 50), ((50, 10**6), 1), ((50, 10**6), 4)]
)
def test_memory_follows_the_nonzeros(workers, shape):
    data = sp.random_array(shape, density=2e-3, rng=0, format="csr")
    y = data @ np.random.default_rng(0).standard_normal(shape[1])
    tracemalloc.start()
    try:
        problem = unipd.Problem(data, op.Squared(y), net(1e3 / shape[0], 0), intercept=True)
        solution = unipd.solve(problem, workers=workers, devices=1, tol=0.3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert solution.converged and solution.rounds > 0
    assert peak < 350 * 10**6  # a dense X, or K × n numbers, would take 400 MB


@pytest.mark.parametrize("loss", [op.Squared(Y), op.Hinge(LABELS)], ids=["squared", "hinge"])
@pytest.mark.parametrize(("scale", "tol"), [(1e100, 1e-6), (1.0, 1e-30)])
def test_hopeless_requests_end_promptly_and_honestly(solve, loss, scale, tol):
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = solve(scale * X, loss, net(0.05), tol=tol)
    best = optimum(X, loss, net(0.05 / scale), intercept=True)
    assert solution.rounds < 3000
    assert solution.dual - 1e-9 <= best <= solution.primal + 1e-9
    assert solution.primal == pytest.approx(best, rel=2e-6)
    assert solution.converged or "status stalled" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
def test_wide_margins_do_not_pass_for_rounding_error():
    problem = unipd.Problem(X, op.Hinge(SEPARABLE), net(1e-24, 0), intercept=True)
    start = unipd.solve(problem, max_rounds=0)
    far = dataclasses.replace(start, w=1e6 * (np.arange(D) < 2), intercept=1e4)
    assert problem.objective(far.w, far.intercept) == pytest.approx(1e-12, abs=1e-20)
    assert not unipd.solve(problem, start=far, max_rounds=0).converged
