"""Ren and Zhu, "Distributed Accelerated Proximal Coordinate Gradient Methods"."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from proofs_checks.ren_zhu import Case, algorithm_1, algorithm_3
from unipd.algorithms import DisAPCG
from unipd.driver.run import Run
from unipd.kernels.papers import batch
from unipd.kernels.sampling import mix

seeds = st.integers(0, 2**32)


@st.composite
def cases(draw, size=9):
    """Huber regression with an elastic net, on its dual or its primal, in uneven blocks."""
    rng, split = np.random.default_rng(draw(seeds)), draw(st.sampled_from(["rows", "features"]))
    n, d = draw(st.integers(3, size)), draw(st.integers(3, size))
    rank = draw(st.integers(1, 4))
    X = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, d))
    ratio = draw(st.sampled_from([0.0, 0.5] if split == "rows" else [0.5, 1.0]))
    owner = rng.integers(draw(st.integers(1, 3)), size=n if split == "rows" else d)
    lam, delta = 10 ** rng.uniform(-2, 0), rng.uniform(0.3, 3)
    return Case(
        X,
        rng.standard_normal(n),
        delta,
        lam,
        ratio,
        split,
        owner,
        draw(st.integers(1, max(1, size // 3))),
    )


def ridge_case(X, y, lam, owner, tau):
    return Case(
        np.array(X, float), np.array(y, float), 100.0, lam, 0.0, "rows", np.array(owner), tau
    )


def unit_rows(seed, lam=0.05):
    """Algorithm 3's setting: ridge, even blocks, and every row of the length R."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((8, 3))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return ridge_case(X, rng.standard_normal(8), lam, np.arange(8) // 4, tau=2)


def begin(case, gamma0=1.0, bound="support", seed=0):
    method = DisAPCG(tau=case.tau, bound=bound, gamma0=gamma0)
    return Run(case.problem, method, case.owner, case.split, None, seed, 1)


def x_after(run, rounds):
    run.advance(rounds)
    state = run.current()
    return state.v if run.split == "rows" else state.w


def norm_weights(run):
    """The weights of ‖·‖²_Lκ, and μ_κ, as the library has them."""
    return run.placement.collect(run.split, run.state.curvature), float(np.asarray(run.state.mu)[0])


def samples(case, seed, rounds):
    """The sets S that the library draws."""
    order, sizes = np.argsort(case.owner, kind="stable"), np.bincount(case.owner)
    workers, bounds = np.arange(len(sizes), dtype=np.uint64), np.append(0, sizes.cumsum())
    roster = batch.Roster(workers, order, bounds, np.zeros(len(order), bool))
    for key in mix(np.uint64(seed), np.arange(rounds, dtype=np.uint64)):
        chosen = np.empty(len(order), int)
        yield chosen[: batch.draw(roster, min(case.tau, sizes.max()), sizes.max(), key, chosen)]


def excess(case, x, h):
    """f(x + h) − f(x) − ∇f(x)·h."""
    return case.f(x + h) - case.f(x) - case.gradient(x) @ h


PARALLEL = ridge_case(np.ones((6, 1)), np.ones(6), 0.01, np.arange(6) // 3, tau=3)


@given(cases(), seeds)
def test_lemma_1_a_step_in_several_coordinates_costs_at_most_their_number(case, seed):
    rng, L = np.random.default_rng(seed), norm_weights(begin(case))[0] / case.kappa
    assert_allclose(L, case.L, rtol=1e-9)
    for x, h, coins in rng.standard_normal((30, 3, len(L))):
        h = h * (coins > 0)
        assert excess(case, x, h) <= np.count_nonzero(h) / 2 * L @ h**2 + 1e-10


def test_lemma_1_fails_without_the_factor_for_the_support():
    L, h = norm_weights(begin(PARALLEL))[0] / PARALLEL.kappa, np.ones(6)
    assert excess(PARALLEL, 0 * h, h) > 5 * (L @ h**2 / 2)


@given(cases(), seeds)
def test_the_spectral_bound_can_replace_lemma_1_in_expectation(case, seed):
    weights, mu = norm_weights(begin(case, bound="spectral"))
    rng, size = np.random.default_rng(seed), len(weights)
    steepest = np.linalg.svd(case.A / np.sqrt(weights)[:, None])[0][:, 0] / np.sqrt(weights)
    for h in rng.standard_normal(size), 1e-3 * steepest:
        mean = sum(
            chance * (case.coupling_excess(0 * h, h * S) + mu / 2 * weights @ (h * S) ** 2)
            for S, chance in case.all_samples()
        )
        assert mean <= case.p / 2 * weights @ h**2 * (1 + 1e-6)


@given(cases(), st.sampled_from([1e-300, 0.01, 1.0]), seeds)
def test_proposition_1_the_efficient_form_is_algorithm_1(case, gamma0, seed):
    gamma0 = gamma0 if case.mu > 0 else max(gamma0, 0.01)
    run = begin(case, gamma0, seed=seed)
    witness = list(algorithm_1(case, max(gamma0, case.mu / case.kappa), samples(case, seed, 200)))
    for rounds in 1, 1, 8, 40, 150:
        assert_allclose(x_after(run, rounds), witness[run.round - 1], atol=1e-9)


@given(seeds)
def test_proposition_1_the_efficient_form_is_algorithm_3_with_a_plus_sign(seed):
    case = unit_rows(seed)
    *_, x = algorithm_3(case, samples(case, seed, 60))
    assert_allclose(x_after(begin(case, gamma0=0, seed=seed), 60), x, atol=1e-9)


def test_proposition_1_fails_unless_gamma_starts_at_mu():
    case = unit_rows(0)
    *_, x = algorithm_3(case, samples(case, 0, 5))
    assert np.abs(x_after(begin(case, gamma0=1), 5) - x).max() > 1e-2


def suboptimality(case, run, times):
    return np.array([case.F(x_after(run, t - run.round)) for t in times]) - case.F(case.minimiser)


def expected_F(case, run, depth):
    """E F(x) after each of the next rounds, exactly: a seed is found for every possible S."""
    state, round, total = run.state, run.round, np.zeros(depth)
    chances = {frozenset(np.flatnonzero(S)): c for S, c in case.all_samples() if c > 1e-9}
    candidates = itertools.count()
    while chances:
        *_, S = samples(case, seed := next(candidates), round + 1)
        if chance := chances.pop(frozenset(S), 0):
            run.state, run.round, run.seed = state, round, np.uint64(seed)
            total[0] += chance * case.F(x_after(run, 1))
            if depth > 1:
                total[1:] += chance * expected_F(case, run, depth - 1)
    return total


def theorem_1(case, gamma0, t, power=1):
    """The right side of equation 7, with R₀ = ‖x₀ − x*‖²_L raised to `power`."""
    x, rate = case.minimiser, case.p * np.sqrt(case.mu / case.kappa)
    factor = np.minimum((1 - rate) ** t, (2 / (2 + t * case.p * np.sqrt(gamma0))) ** 2)
    return factor * (case.F(0 * x) - case.F(x) + gamma0 / 2 * case.kappa * (case.L @ x**2) ** power)


TIMES = np.array([3, 12, 50, 200])


@given(cases(size=3), st.floats(0.01, 1))
def test_theorem_1_in_expectation_over_all_samples(case, gamma0):
    gamma0 = max(gamma0, case.mu / case.kappa)
    mean = expected_F(case, begin(case, gamma0), 3) - case.F(case.minimiser)
    assert np.all(mean <= theorem_1(case, gamma0, np.arange(1, 4)) + 1e-9)


@given(cases(), st.floats(0.01, 1))
def test_theorem_1_over_many_rounds_that_draw_everything(case, gamma0):
    case = dataclasses.replace(case, tau=len(case.owner))
    gamma0 = max(gamma0, case.mu / case.kappa)
    measured = suboptimality(case, begin(case, gamma0), TIMES)
    assert np.all(measured <= theorem_1(case, gamma0, TIMES) + 1e-9)


def test_theorem_1_fails_if_steps_ignore_the_other_coordinates():
    run = begin(PARALLEL)
    alone = norm_weights(run)[0] / PARALLEL.kappa
    run.state = run.state._replace(curvature=run.placement.spread("rows", alone, fill=1.0))
    assert np.all(suboptimality(PARALLEL, run, TIMES) > theorem_1(PARALLEL, 1.0, TIMES))


def test_misprint_theorem_1_squares_a_distance_that_is_already_squared():
    X = np.ones((6, 1))
    case = ridge_case(X, 1e-3 * np.array([1, -1] * 3), 1e-3, np.arange(6) // 3, tau=3)
    measured = suboptimality(case, begin(case), TIMES)
    assert np.all(measured <= theorem_1(case, 1.0, TIMES))
    assert np.any(measured > 2 * theorem_1(case, 1.0, TIMES, power=2))


def final_error(case, iterates):
    with np.errstate(all="ignore"):
        *_, x = iterates
    return np.abs(x - case.minimiser).max()


def test_misprint_algorithm_3_needs_a_plus_sign_in_the_update_of_q():
    case = unit_rows(0)
    assert final_error(case, algorithm_3(case, samples(case, 0, 400))) < 1e-8
    assert final_error(case, algorithm_3(case, samples(case, 0, 400), sign=-1)) > 1


def test_misprint_the_powers_of_rho_in_algorithm_3_underflow():
    case = unit_rows(0, lam=1.0)
    assert np.isnan(final_error(case, algorithm_3(case, samples(case, 0, 2000))))
    assert_allclose(x_after(begin(case, gamma0=0), 2000), case.minimiser, atol=1e-9)


@pytest.mark.parametrize(("S", "converges"), [("drawn", True), ("whole block", False)])
def test_misprint_step_4_of_algorithm_1_is_over_the_drawn_set(S, converges):
    case = ridge_case(np.ones((8, 1)), np.ones(8), 0.01, np.zeros(8, int), tau=1)
    sets = samples(case, 0, 1000) if S == "drawn" else itertools.repeat(np.arange(8), 1000)
    assert (final_error(case, algorithm_1(case, 1.0, sets)) < 1e-6) == converges
