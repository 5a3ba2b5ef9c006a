"""DisAPCG, DisDCA and the local solver APCG. The paper's own claims are in proofs_checks/."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import unipd
from tests.processes import exhaustive
from tests.reference import assert_optimal, optimum, sample
from unipd import local
from unipd import operators as op
from unipd.algorithms import CoCoA, DisAPCG, DisDCA
from unipd.driver.run import Run
from unipd.kernels.papers import batch
from unipd.problems.placement import Placement

X, Y, LABELS = sample()
X[7], X[:, 5] = 0, 0
WEIGHTS = np.arange(60) % 4
UNEVEN = np.repeat([0, 2, 3, 0], [5, 20, 30, 5])  # worker 1 has nothing
# Most tests share this loss and this penalty, and so a compiled program.
HUBER = op.Huber(Y, 2.0)


def net(ratio=0.0):
    return op.ElasticNet(0.05, ratio)


def check(method, X, loss, penalty, sample_weight=None, tol=1e-6, **options):
    problem = unipd.Problem(X, loss, penalty, sample_weight=sample_weight)
    solution = unipd.solve(problem, method, tol=tol, **{"workers": 3, "devices": 1} | options)
    assert_optimal(solution, optimum(X, loss, penalty, sample_weight), tol)
    return solution


def after(rounds, problem, method, devices=1):
    states = unipd.iterate(problem, method, workers=UNEVEN, devices=devices)
    return next(islice(states, rounds - 1, None))


@pytest.mark.parametrize(
    ("data", "ratio", "options"),
    [
        (X, 0.0, {}),
        (sparse.csr_array(X), 0.5, {"workers": UNEVEN}),
        (X, 0.0, {"sample_weight": WEIGHTS}),
        (X, 0.0, {"workers": 70}),
        (0 * X, 0.0, {}),
    ],
    ids=["ridge", "sparse and uneven", "weights", "more workers than rows", "zeros"],
)
def test_the_dual_reaches_the_optimum(data, ratio, options):
    assert check(DisAPCG(tau=5), data, HUBER, net(ratio), **options).split == "rows"


def test_the_lasso_runs_on_the_primal_whatever_the_scales_of_its_columns():
    solution = check(DisAPCG(), X * 10.0 ** np.arange(-3, 5), HUBER, net(1.0), tol=1e-4, devices=2)
    assert solution.split == "features"
    assert solution.w[5] == 0


def test_a_loss_that_ties_its_columns_together():
    check(DisAPCG(tau=5), X, op.Multinomial(np.arange(60) % 3), op.Ridge(0.05))


def test_disdca_reaches_the_optimum_in_more_rounds():
    slow, fast = (check(method(tau=5), X, HUBER, net()) for method in (DisDCA, DisAPCG))
    assert fast.rounds < slow.rounds


@pytest.mark.parametrize(("tau", "rounds"), [(20, 2000), pytest.param(5, 10**5, marks=exhaustive)])
def test_the_iterates_are_still_optimal_long_after_their_scale_would_underflow(tau, rounds):
    problem = unipd.Problem(X, HUBER, net())
    run = Run(problem, DisAPCG(tau=tau), 3, None, None, 0, 1)
    run.advance(rounds)
    state = run.current()
    assert np.isfinite(state.w).all()  # assert_allclose would take NaN for equal to NaN
    assert_allclose(state.v, np.clip(X @ state.w - Y, -2, 2), atol=1e-9)
    assert_allclose(0.05 * state.w, -X.T @ state.v / 60, atol=1e-9)


class PureDisAPCG(DisAPCG):
    def plan(self, problem, split):
        return super().plan(problem, split)._replace(compiled=False)


def test_pure_jax_on_two_devices_gives_the_iterates_of_the_kernels_on_one():
    problem = unipd.Problem(X, HUBER, net(0.5))
    kernels, twin = after(30, problem, DisAPCG(tau=4)), after(30, problem, PureDisAPCG(tau=4), 2)
    assert_allclose(twin.v, kernels.v, atol=1e-12)
    assert_allclose(twin.w, kernels.w, atol=1e-12)


@pytest.mark.parametrize("method", [DisAPCG, PureDisAPCG])
def test_rows_that_are_not_stored_such_as_an_intercept_in_the_dual_problem(method):
    dual = unipd.Problem(X, HUBER, net(), intercept=True).dual
    solution = unipd.solve(dual, method(tau=2), workers=2, devices=1)
    assert_optimal(solution, -optimum(X, HUBER, net(), intercept=True))


def test_a_round_visits_its_batch_and_sends_one_vector():
    run = Run(unipd.Problem(X + 9, HUBER, net()), DisAPCG(tau=5), 3, None, None, 0, 1)
    run.advance(10)
    assert_allclose(run.last_cost, (10 * 15 / 60, 10 * 8 * 8, 10))
    assert np.count_nonzero(after(1, unipd.Problem(X, HUBER, net()), DisAPCG(tau=3)).v) == 1 + 2 + 3


@pytest.mark.parametrize(
    ("tau", "p"), [(6, 0.2), ([1, 0, 2, 3], 0.1), ([5, 0, 2, 9], 0.1), (99, 1)]
)
def test_all_coordinates_share_the_largest_probability_that_tau_allows(tau, p):
    problem, method = unipd.Problem(X, HUBER, net()), DisAPCG(tau=tau)
    placement = Placement(problem, method.plan(problem, None), UNEVEN, 1)
    assert method.prepare(placement).sampling.probability == pytest.approx(p)


def test_batches_are_uniform_and_uneven_blocks_round_their_share_at_random():
    workers, bounds = np.arange(2, dtype=np.uint64), np.array([0, 4, 7])
    roster, chosen = (
        batch.Roster(workers, np.arange(7), bounds, np.zeros(7, bool)),
        np.empty(7, int),
    )
    counts = Counter(
        frozenset(chosen[: batch.draw(roster, 2, 4, seed, chosen)])
        for seed in np.arange(3600, dtype=np.uint64)
    )
    assert len(counts) == 6 * (3 + 3)  # 2 of 4, with 1 or 2 of 3: all equally likely
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


class PureAPCG(local.APCG):
    def runs_compiled(self, f):
        return False


def test_local_apcg_beats_coordinate_descent_on_an_ill_conditioned_block():
    problem = unipd.Problem(X, HUBER, op.ElasticNet(1e-3, 0.0))
    best, gaps = optimum(X, HUBER, problem.penalty), []
    for solver in local.APCG(steps=20_000), local.CoordinateDescent(steps=20_000):
        state = next(unipd.iterate(problem, CoCoA(local=solver), devices=1))
        gaps.append(problem.objective(state.w) - best)
    assert gaps[0] < 1e-8 < 1e-4 < gaps[1]


def test_local_apcg_matches_its_twin_which_keeps_whole_vectors():
    problem = unipd.Problem(X, op.Logistic(LABELS), op.Ridge(0.05), sample_weight=WEIGHTS)
    kernel, twin = (after(2, problem, CoCoA(local=kind())) for kind in (local.APCG, PureAPCG))
    assert_allclose(kernel.v, twin.v, atol=1e-8)


@pytest.mark.parametrize(
    ("method", "loss", "penalty", "options", "message"),
    [
        (DisAPCG(), op.Hinge(LABELS), op.L1(0.1), {}, "strongly convex.*ProximalADMM"),
        (DisAPCG(), HUBER, op.L1(0.1), {"split": "rows"}, "strongly convex.*ProximalADMM"),
        (DisDCA(), op.Hinge(LABELS), net(), {"split": "features"}, "Lipschitz.*ProximalADMM"),
        (DisAPCG(), HUBER, op.L2Norm(0.1), {"split": "features"}, "separable.*ProximalADMM"),
        (DisAPCG(tau=[1, 2]), HUBER, net(), {"workers": 3}, "3 workers"),
        (DisAPCG(tau=[1, 0]), HUBER, net(), {"workers": 2}, "worker 1 has coordinates"),
    ],
)
def test_what_does_not_fit_is_refused(method, loss, penalty, options, message):
    with pytest.raises(ValueError, match=message):
        unipd.solve(unipd.Problem(X, loss, penalty), method, **options)


@pytest.mark.parametrize("penalty", [op.Ridge(0.1), op.L1(0.1)])
def test_an_intercept_is_refused(penalty):
    with pytest.raises(ValueError, match=r"intercept.*ProximalADMM"):
        unipd.solve(unipd.Problem(X, HUBER, penalty, intercept=True), DisAPCG())


@pytest.mark.parametrize(
    "options", [{"tau": 0}, {"tau": 1.5}, {"tau": [2, -1]}, {"bound": "tight"}, {"gamma0": 2}]
)
def test_bad_settings_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DisAPCG(**options)
