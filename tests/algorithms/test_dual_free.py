"""Dual-free SDCA, asynchronous SVRG, finite sums and stragglers."""

import itertools
import threading
import time

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import operators as op
from unipd.algorithms.asynchronous import dual_free
from unipd.driver.loop import launch
from unipd.local.subproblem import Turn
from unipd.runtime import exchange

X, TARGETS, LABELS = sample()
RIDGE = unipd.Problem(X, op.Squared(TARGETS), op.Ridge(0.1))
UNEVEN = np.repeat([3, 0, 1], [4, 36, 20])  # worker 2 has no rows
METHODS = [
    pytest.param(kind(threads=threads), id=f"{kind.__name__}-{'threads' if threads else 'seeded'}")
    for kind in (alg.DualFreeSDCA, alg.AsyncSVRG)
    for threads in (False, True)
]


def solve(problem, method, **options):
    return unipd.solve(problem, method, devices=1, **options)


def after(rounds, problem, method, devices=1, **options):
    states = unipd.iterate(problem, method, devices=devices, **options)
    return next(itertools.islice(states, rounds - 1, None))


def ridge_optimum(X, y, lam):
    X = sparse.csr_array(X)
    w = np.linalg.solve(X.T @ X / len(y) + lam * np.eye(X.shape[1]), X.T @ y / len(y))
    return np.mean((X @ w - y) ** 2) / 2 + lam / 2 * w @ w


def pca(mu, lam=1e-4):
    """Equation 39 of Huo and Huang, and its solution."""
    rng = np.random.default_rng(0)
    Z, b = rng.normal(size=(240, 6)), rng.normal(size=6)
    Z -= Z.mean(axis=0)
    Z /= np.linalg.norm(Z, axis=1, keepdims=True)

    def term(w, x):
        return ((mu - lam) * w @ w - (x @ w) ** 2) / 2 - b @ w

    problem = unipd.FiniteSum(term, Z, lam, shape=6, smoothness=max(mu, 1 - mu))
    return problem, np.linalg.solve(mu * np.eye(6) - Z.T @ Z / len(Z), b)


@pytest.fixture(scope="module", params=[100.0, 0.6], ids=["convex", "non-convex"])
def pca_case(request):
    return pca(request.param)


def test_the_serial_method_is_algorithm_2():
    run = launch(RIDGE, alg.DualFreeSDCA(1, 0.02), 1, None, None, 0, 1)
    w, alpha, seed = np.zeros(8), np.zeros((60, 8)), np.uint64(5)
    draw = run.setting.sampler(seed)
    for job in range(60):
        (i,) = draw(0, job)
        kappa = (X[i] @ w - TARGETS[i]) * X[i] + alpha[i]
        alpha[i] -= 0.02 * 0.1 * 60 * kappa
        w -= 0.02 * kappa
    state = run.algorithm.step(run.setting, run.state, Turn(0, seed, 0.0))
    assert_allclose(state.w, w, atol=1e-13)
    assert_allclose(-state.v[:, None] * X, alpha, atol=1e-13)


@pytest.mark.parametrize("max_delay", [0, 1, 5, None])
def test_the_compiled_round_equals_the_served_round_with_slopes_from_jax(max_delay):
    problem = unipd.Problem(sparse.csr_array(X), op.Logistic(LABELS), op.Ridge(0.1))
    method = alg.DualFreeSDCA(4, messages=40, max_delay=max_delay)
    runs = [launch(problem, method, UNEVEN, None, None, 3, 1, unipd.Stragglers(0.5)) for _ in "ab"]
    runs[1].setting.terms.compiled = None
    for run in runs:
        run.advance(3)
    for compiled, served in zip(*(run.state for run in runs), strict=True):
        assert_allclose(compiled, served, atol=1e-12)
    assert runs[0].last_cost == runs[1].last_cost
    if max_delay is not None:
        assert runs[0].state.max_staleness == max_delay


def test_threads_without_delay_give_the_seeded_iterates():
    seeded, threaded = (
        after(3, RIDGE, alg.DualFreeSDCA(5, max_delay=0, threads=threads), workers=4)
        for threads in (False, True)
    )
    assert_allclose(threaded.w, seeded.w, atol=1e-13)


@pytest.mark.parametrize("kind", [alg.DualFreeSDCA, alg.AsyncSVRG])
def test_the_seed_decides_the_iterates_and_the_devices_do_not(kind):
    first, again, other = (
        after(2, RIDGE, kind(), workers=4, seed=seed, devices=devices).w
        for seed, devices in [(1, 1), (1, 2), (2, 1)]
    )
    assert_allclose(again, first, atol=1e-13)
    assert not np.allclose(other, first)


@pytest.mark.parametrize("method", METHODS)
def test_weighted_sparse_rows_on_uneven_workers(method):
    weights = np.arange(60) % 3
    problem = unipd.Problem(
        sparse.csc_array(X), op.Squared(TARGETS), op.Ridge(0.1), sample_weight=weights
    )
    solution = solve(problem, method, workers=UNEVEN, stragglers=unipd.Stragglers())
    assert_optimal(solution, ridge_optimum(X.repeat(weights, 0), TARGETS.repeat(weights), 0.1))


def test_a_loss_that_no_kernel_knows():
    loss = op.Multinomial(np.digitize(TARGETS, [0, 1.5]))
    solution = solve(unipd.Problem(X, loss, op.Ridge(0.5)), alg.DualFreeSDCA(5), workers=3)
    assert_optimal(solution, optimum(X, loss, op.Ridge(0.5)))


@pytest.mark.parametrize("kind", [alg.DualFreeSDCA, alg.AsyncSVRG])
@pytest.mark.parametrize(
    ("rows", "workers"),
    [(X[:3], 7), (X[:1], 1), (0 * X, 2), (X * (np.arange(60) % 2)[:, None], 2), (X[[0] * 60], 6)],
    ids=["more workers than rows", "one row", "zeros", "empty rows", "equal rows"],
)
def test_hard_rows(kind, rows, workers):
    y = TARGETS[: len(rows)]
    solution = solve(unipd.Problem(rows, op.Squared(y), op.Ridge(3.0)), kind(), workers=workers)
    assert_optimal(solution, ridge_optimum(rows, y, 3.0))


def test_svrg_is_not_led_astray_by_quick_workers_with_few_rows():
    rows = np.vstack([np.zeros((2, 8)), X[2:]])
    problem = unipd.Problem(rows, op.Squared(TARGETS), op.Ridge(0.1))
    method = alg.AsyncSVRG(20, messages=100)
    solution = solve(problem, method, workers=np.repeat([0, 1, 2], [1, 1, 58]))
    assert_optimal(solution, ridge_optimum(rows, TARGETS, 0.1))


def test_ijcnn1_is_certified_to_1e_8(data_file):
    X, y = unipd.io.load(data_file("ijcnn1"))
    problem, best = unipd.Problem(X, op.Squared(y), op.Ridge(0.1)), ridge_optimum(X, y, 0.1)
    for steps, threads in [(1, False), (1000, False), (100, True), (1000, True)]:
        method = alg.DualFreeSDCA(steps, threads=threads)
        assert_optimal(solve(problem, method, workers=4, tol=1e-8, max_rounds=40), best, 1e-8)


def test_a_step_that_is_too_long_ends_as_diverged():
    with pytest.warns(unipd.ConvergenceWarning, match="safer step"):
        assert solve(RIDGE, alg.DualFreeSDCA(5, 10.0), workers=2).status == "diverged"


def test_a_round_is_counted():
    run = launch(RIDGE, alg.DualFreeSDCA(5, messages=24), 4, None, None, 0, 1)
    run.advance(1)
    assert run.last_cost == (24 * 5 / 60, 8 * 8 * 24 / 4, 1)
    # Each message but those of the start and the end misses about one from each other worker.
    assert run.report["messages"] == 24 and 2.5 < run.report["staleness"] <= 3


@pytest.mark.parametrize("method", METHODS)
def test_pca_matches_its_closed_form(pca_case, method):
    problem, w = pca_case
    solution = solve(problem, method, workers=2, tol=1e-8, stragglers=unipd.Stragglers())
    assert solution.status == "certified"
    assert_allclose(solution.w, w, atol=1e-5 * np.abs(w).max())
    assert np.all(solution.history.dual <= problem.objective(w) + 1e-13)


def test_a_finite_sum_chooses_its_method_and_starts_warm(pca_case):
    problem, w = pca_case
    rough = unipd.solve(problem, tol=1e-3)
    assert isinstance(rough.algorithm, alg.DualFreeSDCA)
    warm = after(1, problem, None, start=rough)
    assert np.linalg.norm(warm.w - w) < np.linalg.norm(rough.w - w)


def test_the_bound_is_exact_where_the_terms_are_linear():
    """Here w is a matrix, and a sample is a dict that holds an index."""
    data = {"row": np.array([0, 1, 1]), "pull": np.arange(6.0).reshape(3, 2)}
    problem = unipd.FiniteSum(
        lambda w, s: -w[s["row"]] @ s["pull"], data, 0.5, shape=(2, 2), smoothness=0.1
    )
    solution, w = unipd.solve(problem, tol=1e-12), np.array([[0, 1], [6, 8]]) / 1.5
    assert_allclose(solution.history.dual, -np.sum(w * w) / 4)
    assert_allclose(solution.w, w, atol=1e-4)


def test_a_mean_that_is_not_convex_is_not_certified():
    with pytest.raises(ValueError, match="must be convex"):
        unipd.solve(pca(0.1, lam=0.05)[0])


def test_a_synchronous_round_waits_for_the_straggler():
    """Worker 0 has half of the rows, and its delays average 0.2·5 times its job."""
    method = alg.CoCoA(local=unipd.local.CoordinateDescent(steps=1))
    clocks = []
    for model in (unipd.Stragglers(0), unipd.Stragglers(), unipd.Stragglers(workers=[1])):
        run = launch(RIDGE, method, np.repeat([0, 1, 2], [30, 2, 28]), None, None, 0, 1, model)
        run.advance(2000)
        clocks.append(run.report["clock"] / run.last_cost.passes)
    assert_allclose(clocks, [0.5, 1.0, 0.5], rtol=0.1)


def test_the_server_goes_on_without_the_straggler():
    """The four workers do 3.5 jobs in the time of one, where a barrier would allow 2."""
    method = alg.DualFreeSDCA(1, messages=20_000)
    run = launch(RIDGE, method, 4, None, None, 0, 1, unipd.Stragglers())
    run.advance(1)
    assert_allclose(run.last_cost.passes / run.report["clock"], 3.5, rtol=0.03)


def test_threads_work_at_the_same_time_and_a_straggler_is_overtaken():
    meeting = threading.Barrier(3, timeout=30)

    def work(worker, job, w):
        if job < 3:
            meeting.wait()
            time.sleep(1e-3)
        return 1

    with exchange.Threads(work, lambda worker, job: 1e6 * (worker == 0)) as link:
        for worker in range(3):
            link.send(worker, worker, None)
        assert {link.receive()[0], link.receive()[0]} == {1, 2}


@pytest.mark.parametrize("threads", [False, True])
def test_an_error_in_a_worker_ends_the_run(monkeypatch, pca_case, threads):
    calls, rule = itertools.count(), dual_free.worker_rule

    def failing(*args):
        if next(calls) == 5:
            raise OSError("the disk is gone")
        return rule(*args)

    monkeypatch.setattr(dual_free, "worker_rule", failing)
    with pytest.raises(OSError, match="the disk is gone"):
        solve(pca_case[0], alg.DualFreeSDCA(threads=threads), workers=2)
    assert not [t for t in threading.enumerate() if t.name.startswith("unipd-worker")]


def attempt(loss=RIDGE.loss, penalty=RIDGE.penalty, intercept=False, method=None, **options):
    problem = unipd.Problem(X, loss, penalty, intercept=intercept)
    return after(1, problem, method or alg.DualFreeSDCA(), **options)


def finite_sum(term=jnp.vdot, data=X, lam=1.0, shape=8):
    return unipd.FiniteSum(term, data, lam, shape=shape, smoothness=1.0)


def test_an_elastic_net_without_l1_is_ridge():
    assert_array_equal(attempt(penalty=op.ElasticNet(0.1, 0.0)).w, attempt().w)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: attempt(op.Hinge(LABELS)), "Lipschitz gradient.*CoCoA"),
        (lambda: attempt(penalty=op.L1(0.1)), "strongly convex.*ProximalADMM"),
        (lambda: attempt(penalty=op.ElasticNet(0.1)), "Ridge.*ProxCoCoA"),
        (lambda: attempt(penalty=op.Ridge(np.arange(1, 9))), "one λ"),
        (lambda: attempt(intercept=True), "intercept.*ProximalADMM"),
        (lambda: attempt(split="features"), "PrimalCoCoA"),
        (lambda: attempt(method=alg.DualFreeSDCA(messages=2), workers=3), "one for each"),
        (lambda: attempt(workers=2, stragglers=unipd.Stragglers(workers=[2])), "from 0 to 1"),
        (lambda: attempt(stragglers=0.2), "unipd.Stragglers"),
        (lambda: alg.DualFreeSDCA(0), "steps=0"),
        (lambda: alg.AsyncSVRG(eta=-1), "eta > 0"),
        (lambda: unipd.Stragglers(2), "probability"),
        (lambda: unipd.solve(finite_sum(), alg.CoCoA()), "Use DualFreeSDCA"),
        (lambda: unipd.solve(finite_sum(), start=attempt()), "same shape"),
        (lambda: finite_sum(jnp.multiply), "one number"),
        (lambda: finite_sum(data=(X, TARGETS[1:])), r"lengths \[59, 60\]"),
        (lambda: finite_sum(data=[1.0, np.nan]), "1] is nan"),
        (lambda: finite_sum(data=X[:0]), "no samples"),
        (lambda: finite_sum(data=sparse.csr_array(X)), "dense array"),
        (lambda: finite_sum(lam=0), "lam > 0"),
        (lambda: finite_sum(shape=0), "shape of w"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
