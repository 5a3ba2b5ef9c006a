"""Inputs that trip other solvers, by the default method and by self-tuned ADMM on four workers."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import operators as op

X, Y, LABELS = sample()
N, D = X.shape
RNG = np.random.default_rng(1)


def net(lam, ratio=1.0):
    """One type of penalty for every test, so that they share compiled programs."""
    return op.ElasticNet(lam, ratio)


@pytest.fixture(params=["default", "four workers"])
def solve(request):
    def run(X, loss, penalty, sample_weight=None, intercept=True, **options):
        problem = unipd.Problem(X, loss, penalty, sample_weight=sample_weight, intercept=intercept)
        if request.param == "four workers":
            options = {"algorithm": alg.ProximalADMM(), "workers": 4, "devices": 1} | options
        return unipd.solve(problem, **options)

    return run


def with_column(*columns):
    return np.column_stack([X, *columns])


RARE = np.where(np.arange(1001) == 0, 1.0, -1.0)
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
    "Poisson with zeros": (X / 2, op.Poisson(RNG.poisson(np.exp(X[:, 0]))), net(0.01, 0)),
    "one sample in a thousand": (RNG.standard_normal((1001, 3)), op.Logistic(RARE), net(0.1, 0)),
    "rows sorted by label": (X[ORDER], op.Hinge(LABELS[ORDER]), net(0.01, 0)),
}


@pytest.mark.parametrize("name", OPTIMAL)
def test_optimal(solve, name):
    data, loss, penalty = OPTIMAL[name]
    solution = solve(data, loss, penalty)
    assert_optimal(solution, optimum(data, loss, penalty, intercept=True))
    assert not solution.w[np.abs(data).sum(axis=0) == 0].any()


def test_one_row_and_so_more_workers_than_rows(solve):
    arguments = X[:1], op.Squared(Y[:1]), net(0.1, 0)
    assert_optimal(solve(*arguments, intercept=False), optimum(*arguments))


@pytest.mark.parametrize(("ratio", "same"), [(0.0, op.Ridge), (1.0, op.L1)])
def test_elastic_net_at_its_ends(solve, ratio, same):
    ours, theirs = solve(X, op.Squared(Y), net(0.1, ratio)), solve(X, op.Squared(Y), same(0.1))
    assert_allclose(ours.w, theirs.w, atol=1e-9)
    assert ours.gap == pytest.approx(theirs.gap, abs=1e-10)


def test_constant_target(solve):
    solution = solve(X, op.Squared(np.full(N, 4.2)), net(0.1))
    assert solution.converged and not solution.w.any()
    assert solution.intercept == pytest.approx(4.2, abs=1e-12)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_lasso_scales_with_its_target(solve, scale):
    plain = solve(X, op.Squared(Y), net(0.05))
    scaled = solve(X, op.Squared(scale * Y), net(0.05 * scale))
    assert scaled.converged
    assert_allclose(scaled.w / scale, plain.w, atol=1e-4)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("mean", [1e4, 1e9])
def test_a_column_far_from_zero(solve, layout, mean):
    column = mean + 1e-2 * (Y + RNG.standard_normal(N))
    best = optimum(with_column(column - mean), op.Squared(Y), net(1e-4), intercept=True)
    assert_optimal(solve(layout(with_column(column)), op.Squared(Y), net(1e-4)), best)


@pytest.mark.parametrize("loss", [op.Squared, op.Quantile])
def test_a_target_far_from_zero(solve, loss):
    solution = solve(X, loss(Y + 1e8), net(0.05))
    assert solution.converged
    assert solution.primal == pytest.approx(
        optimum(X, loss(Y), net(0.05), intercept=True), rel=5e-6
    )


def test_past_the_largest_useful_lambda_w_is_zero_at_once(solve):
    solution = solve(X, op.Squared(Y), net(np.abs(X.T @ Y).max() / N), intercept=False)
    assert (solution.status, solution.rounds, solution.w.any()) == ("certified", 0, False)


@pytest.mark.parametrize("loss", [op.Squared(Y), op.Hinge(LABELS)], ids=["squared", "hinge"])
def test_free_and_pinned_features(solve, loss):
    penalty = net(np.array([0, 0, np.inf, 0.05, 0.05, np.inf, 0.05, 0.05]))
    solution = solve(X, loss, penalty)
    assert_optimal(solution, optimum(X, loss, penalty, intercept=True))
    assert solution.w[2] == solution.w[5] == 0


@pytest.mark.parametrize("scale", [1.0, 1e4])
def test_separable_classes_with_a_tiny_lambda(solve, scale):
    labels = np.sign(X[:, 0] + X[:, 1] + 0.01)
    solution = solve(scale * X, op.Logistic(labels), net(1e-8, 0))
    assert solution.status == "certified"
    assert_array_equal(np.sign(scale * X @ solution.w + solution.intercept), labels)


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
    before = data.indices.copy() if hasattr(data, "indices") else None
    expected = solve(plain, op.Squared(Y), net(0.02, 0.5), tol=1e-10).w
    assert_allclose(solve(data, op.Squared(Y), net(0.02, 0.5), tol=1e-10).w, expected, atol=1e-4)
    assert before is None or np.array_equal(before, data.indices)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_whole_weights_repeat_or_drop_rows(solve, layout):
    counts = np.arange(N) % 4
    rows = np.repeat(np.arange(N), counts)
    best = optimum(X[rows], op.Hinge(LABELS[rows]), net(0.01, 0), intercept=True)
    assert_optimal(solve(layout(X), op.Hinge(LABELS), net(0.01, 0), counts), best)


@pytest.mark.parametrize("shape", [(10**6, 50), (50, 10**6)])
def test_memory_follows_the_nonzeros(solve, shape):
    data = sp.random_array(shape, density=2e-3, rng=0, format="csr")
    y = np.random.default_rng(0).standard_normal(shape[0])
    tracemalloc.start()
    try:
        solution = solve(data, op.Squared(y), net(1.0, 0), tol=1e-2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert solution.converged and peak < 350 * 10**6  # dense, X alone would take 400 MB


@pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
@pytest.mark.parametrize(("scale", "tol"), [(1e100, 1e-6), (1.0, 1e-30)])
def test_hopeless_requests_end_promptly_and_honestly(solve, scale, tol):
    solution = solve(scale * X, op.Squared(Y), net(0.05), tol=tol)
    best = optimum(X, op.Squared(Y), net(0.05 / scale), intercept=True)
    assert solution.status != "max_rounds"
    assert solution.dual - 1e-9 <= best <= solution.primal + 1e-9
    assert not solution.converged or solution.primal == pytest.approx(best, rel=2e-6)


@pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
def test_wide_margins_do_not_pass_for_rounding_error():
    labels = np.sign(X[:, 0] + X[:, 1] + 0.01)
    problem = unipd.Problem(X, op.Hinge(labels), net(1e-24, 0), intercept=True)
    start = unipd.solve(problem, max_rounds=0)
    far = dataclasses.replace(start, w=1e6 * (np.arange(D) < 2), intercept=1e4)
    assert problem.objective(far.w, far.intercept) == pytest.approx(1e-12, abs=1e-20)
    assert not unipd.solve(problem, start=far, max_rounds=0).converged
