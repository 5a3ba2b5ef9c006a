"""The thesis on ProxCoCoA+ and PrimalCoCoA+.

Its α is −v, and it sums losses where the library takes their mean: so its L is L/n here, its μ is
nμ, and its τ is the penalty's l2. A claim in expectation is checked on each run, with the Θ that
the local solver really reached.
"""

import itertools
import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from proofs_checks.instances import (
    LIPSCHITZ,
    SMOOTH,
    Instance,
    Penalty,
    copies,
    hinge,
    huber,
    instances,
    regression,
)
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

EXACT, ONE_STEP = local.Exact(), local.CoordinateDescent(steps=1)
STRONG = 0.0, 0.5  # the l1_ratios of strongly convex penalties
gammas = st.sampled_from([1.0, 0.5, 0.25])


def duals(case, gamma, sigma, rounds, solver=EXACT, start=None):
    return [z.v for z in case.states(alg.ProxCoCoA(gamma, sigma, local=solver), rounds, start)]


def gap(case, v):
    return case.primal(case.w_of(v)) - case.dual(v)


def block_norms(case, X=None):
    """The σ_k of Definition 3, and the sizes n_k."""
    X, blocks = case.X if X is None else X, [rows for rows in case.blocks if len(rows)]
    return np.array([(np.linalg.norm(X[rows], 2) ** 2, len(rows)) for rows in blocks]).T


def subproblems(case, sigma, v, change):
    """Σ_k G_k of equation 2.5."""
    shared, moves = -case.X.T @ v / case.n, -case.by_worker(change) / case.n
    model = case.w_of(v) @ moves.sum(axis=0) + sigma / (2 * case.g.l2) * np.sum(moves**2)
    return -case.loss.conj(v + change) / case.n - case.g.conj(shared) - model


def lemma_2_slack(case, gamma, sigma, v, change):
    promised = (1 - gamma) * case.dual(v) + gamma * subproblems(case, sigma, v, change)
    return case.dual(v + gamma * change) - promised


@given(instances(l1_ratios=STRONG), gammas)
def test_lemma_2_the_subproblems_bound_the_dual_from_below(case, gamma):
    sigma = alg.sigma_min(case.problem, case.owner, gamma)
    v, after = duals(case, gamma, sigma, 1, start=case.random_point())
    for change in (after - v) / gamma, case.random_point().v - v:
        assert lemma_2_slack(case, gamma, sigma, v, change) >= -1e-7


def test_lemma_2_fails_below_sigma_min():
    case = copies(huber, Penalty(l2=0.1))
    sigma = 0.9 * alg.sigma_min(case.problem, case.owner)
    v, after = duals(case, 1.0, sigma, 1)
    assert lemma_2_slack(case, 1.0, sigma, v, after - v) < -1e-3


@given(instances(), gammas)
def test_sigma_min_is_at_most_gamma_k(case, gamma):
    ratios = np.linalg.pinv(case.B, rcond=1e-10, hermitian=True) @ case.X @ case.X.T
    least = gamma * np.linalg.eigvals(ratios).real.max()
    assert least <= gamma * case.K + 1e-6
    assert alg.sigma_min(case.problem, case.owner, gamma) == pytest.approx(least, rel=1e-4)


def test_sigma_min_reaches_gamma_k_when_workers_hold_the_same_rows():
    case = copies(huber, Penalty(l2=0.1))
    assert alg.sigma_min(case.problem, case.owner, 0.5) == pytest.approx(0.5 * case.K)


GRID, SLOPES = np.linspace(-40, 40, 80_001), np.linspace(-3, 3, 25)


@jax.jit
def conjugate(f):
    return f.conj.terms(SLOPES)


def by_search(values):
    return np.max(SLOPES[:, None] * GRID - values, axis=1)


@given(st.floats(0.1, 1))
def test_lemma_8_the_conjugate_of_the_elastic_net(eta):
    claimed = np.maximum(np.abs(SLOPES) - (1 - eta), 0) ** 2 / (2 * eta)
    assert_allclose(by_search(eta / 2 * GRID**2 + (1 - eta) * np.abs(GRID)), claimed, atol=1e-6)
    with jax.enable_x64(True):
        assert_allclose(conjugate(op.ElasticNet(1.0, 1 - eta)), claimed, atol=1e-12)


def test_lemma_8_fails_for_the_elastic_net_of_chapter_4(x64):
    eta = 0.3
    other = by_search(eta * GRID**2 + (1 - eta) * np.abs(GRID))
    assert np.abs(other - conjugate(op.ElasticNet(1.0, 1 - eta))).max() > 1


def test_the_logistic_loss_of_chapter_4_lacks_its_exponential(x64):
    """As printed it is concave, and rewards a wrong sign."""
    margins = np.array([-0.5, 0.0, 0.5])
    printed, meant = np.log(1 + margins), op.Logistic(np.ones(3)).terms(margins)
    assert np.diff(printed, 2) < 0 < np.diff(meant, 2)
    assert_allclose(meant, np.log(1 + np.exp(-margins)))


@given(st.integers(1, 30))
def test_lemma_14_the_conjugate_of_the_bounded_absolute_value(B):
    claimed = B * np.maximum(np.abs(SLOPES) - 1, 0)
    bounded = np.where(np.abs(GRID) <= B + 1e-9, np.abs(GRID), np.inf)
    assert_allclose(by_search(bounded), claimed, atol=1e-8)
    with jax.enable_x64(True):
        assert_allclose(conjugate(op.L1(1.0) + op.Box(-B, B)), claimed, atol=1e-12)


def test_lemma_14_fails_without_the_bound(x64):
    assert np.array_equal(np.isinf(conjugate(op.L1(1.0))), np.abs(SLOPES) > 1)


def remainder(case, sigma, v, s):
    """R of equation A.8."""
    toward = (case.loss.slope(case.X @ case.w_of(v)) - v) / case.n
    curvature = case.g.l2 * case.n * case.loss.mu * (1 - s) / (sigma * s)
    return np.sum(case.by_worker(toward) ** 2) - curvature * toward @ toward


def lemma_19_slack(case, gamma, sigma, s, solver, start):
    (v, after), best = (duals(case, gamma, sigma, 1, how, start) for how in (solver, EXACT))
    none, ours, most = (subproblems(case, sigma, v, (u - v) / gamma) for u in (v, after, best[1]))
    theta = (most - ours) / max(most - none, 1e-12)
    promised = s * gap(case, v) - sigma / (2 * case.g.l2) * s**2 * remainder(case, sigma, v, s)
    return case.dual(after) - case.dual(v) - gamma * (1 - theta) * promised


@pytest.mark.parametrize("solver", [EXACT, ONE_STEP], ids=["exact", "one step"])
@given(instances(l1_ratios=STRONG), gammas)
def test_lemma_19_a_round_gains_a_share_of_the_gap(solver, case, gamma):
    start, shares = case.random_point(), np.geomspace(1e-3, 1, 4)
    for s in shares:
        assert lemma_19_slack(case, gamma, gamma * case.K, s, solver, start) >= -1e-7


def test_lemma_19_fails_below_sigma_min():
    assert lemma_19_slack(copies(huber, Penalty(l2=0.1)), 1.0, 1.0, 0.3, EXACT, None) < -0.1


def lemma_20_ratio(case, lipschitz):
    norms, sizes = block_norms(case)
    worst = max(remainder(case, case.K, v, 1.0) for v in duals(case, 1.0, case.K, 5))
    return worst / (4 * (lipschitz / case.n) ** 2 * norms @ sizes)


@given(instances(LIPSCHITZ, STRONG))
def test_lemma_20_bounds_the_remainder(case):
    assert lemma_20_ratio(case, case.loss.lipschitz) <= 1


def test_lemma_20_fails_for_a_loss_that_is_not_lipschitz():
    """The squared loss, with the L that it has near its minimum."""
    assert lemma_20_ratio(regression(Penalty(l2=0.1), scale=100), 1.0) > 1


def sublinear_schedule(C, first_error, gamma):
    """ε, T₀ and T of Theorem 4, for C = 4L²σσ′/τ and an ε that takes about 40/γ rounds."""
    eps, t0 = C / 8, max(0, math.ceil(math.log(max(2 * first_error / C, 1)) / gamma))
    T0 = math.ceil(t0 + 2 / gamma * (2 * C / eps - 1))
    return eps, T0, math.ceil(T0 + C / (eps * gamma))


def theorem_4_ratio(case, gamma, sigma):
    norms, sizes = block_norms(case)
    C = 4 * (case.loss.lipschitz / case.n) ** 2 * (norms @ sizes) * sigma / case.g.l2
    eps, T0, T = sublinear_schedule(C, case.primal(case.saddle.w) - case.dual(case.zero.v), gamma)
    return gap(case, np.mean(duals(case, gamma, sigma, T)[T0:T], axis=0)) / eps


@given(instances(LIPSCHITZ, STRONG), st.sampled_from([1.0, 0.5]))
def test_theorem_4_and_corollary_5_for_lipschitz_losses(case, gamma):
    assert theorem_4_ratio(case, gamma, gamma * case.K) <= 1


def test_theorem_4_fails_below_sigma_min():
    assert theorem_4_ratio(copies(hinge, Penalty(l2=0.1)), 1.0, 0.01) > 1


def test_the_average_of_equation_2_14_lacks_a_term():
    """As printed its weights sum to less than 1, so it misses an optimum that the run is at."""
    case, T0, T = copies(hinge, Penalty(l2=0.1)), 3, 6
    v = np.array(duals(case, 1.0, case.K, T))
    assert gap(case, v[T0:T].sum(axis=0) / (T - T0)) < 1e-9
    assert gap(case, v[T0 + 1 : T].sum(axis=0) / (T - T0)) > 0.1


def linear_rate(strength, norms, gamma, sigma):
    """γμτ/(μτ + σmax·σ′), for strength = μτ."""
    return gamma * strength / (strength + norms.max() * sigma)


def follows_linear_rate(rate, errors, gaps):
    """Each round takes `rate` of the error, and the error bounds the gap."""
    errors = np.array(errors)
    contracts = np.all(errors[1:] <= (1 - rate) * errors[:-1] + 1e-8)
    return contracts and np.all(rate * np.array(gaps) <= errors + 1e-8)


def theorem_6_run(case, gamma, sigma, rounds=10):
    rate = linear_rate(case.n * case.loss.mu * case.g.l2, block_norms(case)[0], gamma, sigma)
    run, best = duals(case, gamma, sigma, rounds), case.primal(case.saddle.w)
    return rate, [best - case.dual(v) for v in run], [gap(case, v) for v in run]


@given(instances(SMOOTH, STRONG), gammas)
def test_theorem_6_and_corollary_7_for_smooth_losses(case, gamma):
    assert follows_linear_rate(*theorem_6_run(case, gamma, gamma * case.K))


def test_theorem_6_fails_below_sigma_min():
    assert not follows_linear_rate(*theorem_6_run(copies(huber, Penalty(l2=0.1)), 1.0, 1.0))


def test_theorem_6_fails_as_printed_when_the_first_error_exceeds_1():
    case, eps = regression(Penalty(l2=10.0), scale=100), 0.01
    rate, errors, _ = theorem_6_run(case, 1 / 3, 1.0, rounds=60)
    assert errors[math.ceil(math.log(1 / eps) / rate)] > eps
    assert errors[math.ceil(math.log(errors[0] / eps) / rate)] <= eps


def primals(case, gamma, sigma, rounds):
    """Θ is all but 0. These runs go on past their limit, where `Exact` would chase rounding."""
    method = alg.PrimalCoCoA(gamma, sigma, local=local.CoordinateDescent(passes=300))
    return [z.w for z in case.states(method, rounds)]


def same_columns(g, K=4):
    return Instance(np.ones((2, K)), huber([1.0, 2.0], 1.0), g, np.arange(K))


def corollary_10_ratio(case, gamma, sigma):
    """For the lasso within the box |w_j| ≤ B = P(0)/λ, whose dual is finite by Lemma 14."""
    (norms, sizes), first = block_norms(case, case.X.T), case.primal(case.zero.w)
    B = first / case.g.l1
    C = 4 * B**2 * (norms @ sizes) * sigma / (case.n * case.loss.mu)
    eps, T0, T = sublinear_schedule(C, first - case.primal(case.saddle.w), gamma)
    w = np.mean(primals(case, gamma, sigma, T)[T0:T], axis=0)
    v = case.loss.slope(case.X @ w)
    dual = -case.loss.conj(v) / case.n - B * np.abs(case.g.excess(case.X.T @ v / case.n)).sum()
    return (case.primal(w) - dual) / eps


@given(instances(SMOOTH, [1.0], "features"), st.sampled_from([1.0, 0.5]))
def test_corollaries_10_and_11_for_the_primal_form_with_l1(case, gamma):
    assert corollary_10_ratio(case, gamma, gamma * case.K) <= 1


def test_corollaries_10_and_11_fail_below_sigma_min():
    assert corollary_10_ratio(same_columns(Penalty(l1=0.3)), 1.0, 0.01) > 1


def corollary_12_run(case, gamma, sigma):
    norms = block_norms(case, case.X.T)[0]
    rate = linear_rate(case.n * case.loss.mu * case.g.l2, norms, gamma, sigma)
    values = np.array(
        [
            (case.primal(w), case.dual(case.loss.slope(case.X @ w)))
            for w in primals(case, gamma, sigma, 10)
        ]
    )
    return rate, values[:, 0] - case.primal(case.saddle.w), values[:, 0] - values[:, 1]


@given(instances(SMOOTH, STRONG, "features"), gammas)
def test_corollaries_12_and_13_for_the_primal_form_with_an_elastic_net(case, gamma):
    assert follows_linear_rate(*corollary_12_run(case, gamma, gamma * case.K))


def test_corollaries_12_and_13_fail_below_sigma_min():
    assert not follows_linear_rate(*corollary_12_run(same_columns(Penalty(0.1, 0.1)), 1.0, 1.0))


@given(instances(SMOOTH, [1.0], "features"))
def test_l1_iterates_stay_within_the_first_objective_over_lambda(case):
    run = primals(case, 1.0, case.K, 10)
    assert all(case.primal(b) <= case.primal(a) + 1e-12 for a, b in itertools.pairwise(run))
    assert np.abs([*run, case.saddle.w]).max() <= case.primal(case.zero.w) / case.g.l1


def test_the_printed_bound_b_can_cut_off_the_l1_solution():
    case = Instance([[1.0]], huber([2.0]), Penalty(l1=0.03), [0])
    printed = case.n * case.g.l1 * case.loss(np.zeros(1))
    assert printed == pytest.approx(0.06)
    assert primals(case, 1.0, 1.0, 1)[-1] == pytest.approx(1.97)
