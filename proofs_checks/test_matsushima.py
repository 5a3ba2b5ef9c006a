"""Matsushima, Yun, Zhang and Vishwanathan's paper on distributed stochastic optimisation."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from proofs_checks.matsushima import Case, replay
from unipd.algorithms import DSO
from unipd.driver.run import Run
from unipd.kernels.papers.saddle import UNIT

seeds = st.integers(0, 2**32)


def random_case(seed, workers, ratio=0.0):
    """A sparse X, whose rows are dealt out unevenly; the last worker has at least one."""
    rng = np.random.default_rng(seed)
    m, d = rng.integers(6, 12), rng.integers(3, 8)
    X = rng.standard_normal((m, d)) * (rng.random((m, d)) < 0.7)
    y, owner = np.resize([1.0, -1.0], m), np.append(rng.integers(workers, size=m - 1), workers - 1)
    return Case(X, y, rng.uniform(0.01, 1), rng.uniform(0.05, 0.5), ratio, owner)


cases = st.builds(random_case, seeds, st.integers(2, 7), st.sampled_from([0.0, 0.3]))
CASE = random_case(0, workers=3)


def algorithm_1(case, eta, devices=1):
    method = DSO(eta, adagrad=False, variance_reduction=False, warm_start=0, average=True)
    return Run(case.problem, method, case.owner, None, None, 0, devices)


def point_after(run, epochs):
    """The paper's (w, α), which are averages if the method's are."""
    run.advance(epochs)
    state = run.current()
    return state.w, -state.v


def orders(case, epochs, seed=0):
    rng = np.random.default_rng(seed)
    return [case.serial_order(rng) for _ in range(epochs)]


def averaged(points):
    return [np.mean(side, axis=0) for side in zip(*points, strict=True)]


@pytest.mark.parametrize("devices", [1, 2])
@given(cases, st.floats(0.1, 10), seeds)
def test_lemma_1_a_parallel_epoch_is_a_serial_replay(devices, case, eta, seed):
    run = algorithm_1(case, eta, devices)
    serial = list(replay(case, orders(case, 3, seed), eta, *point_after(run, 0)))
    for t in 1, 2, 3:
        for ours, theirs in zip(point_after(run, 1), averaged(serial[:t]), strict=True):
            assert_allclose(ours, theirs, atol=1e-12)


@given(cases, seeds)
def test_lemma_1_holds_with_adagrad_variance_reduction_and_a_warm_start(case, seed):
    run = Run(case.problem, DSO(), case.owner, None, None, 0, 2)
    tables = ("features", run.state.penalty.table), ("rows", run.state.loss.table)
    units = [run.placement.collect(side, table)[:, UNIT] for side, table in tables]
    start = point_after(run, 0)
    *_, serial = replay(case, orders(case, 3, seed), 0.2, *start, reduce_variance=True, units=units)
    for ours, theirs in zip(point_after(run, 3), serial, strict=True):
        assert_allclose(ours, theirs, atol=1e-10)


def test_lemma_1_fails_if_updates_that_share_a_coordinate_change_places():
    run = algorithm_1(CASE, 3.0)
    ((w, _),) = replay(CASE, [np.argwhere(CASE.X)], 3.0, *point_after(run, 0))
    assert np.abs(point_after(run, 1)[0] - w).max() > 1e-2


def lemma_3_constant(case):
    """C = 2(Σ G_ij)², where G_ij bounds the gradient of f_ij within the boxes."""
    (m, d), R = case.X.shape, case.radius
    return 2 * (case.lam * max(R, 1) * d + 1 + case.gamma + (1 + R) * np.abs(case.X).sum() / m) ** 2


@given(cases)
def test_lemma_3_an_epoch_comes_closer_by_twice_the_step_times_the_gap(case):
    """Inequality 15, behind Theorem 1, with a step so short that Cη² cannot hide a fault."""
    eta, run = 1e-5, algorithm_1(case, 1e-5)
    (w, alpha), after = point_after(run, 0), point_after(run, 1)
    target = np.concatenate([case.best_w(alpha), case.best_alpha(w)])
    old, new = (np.sum((np.concatenate(z) - target) ** 2) for z in ((w, alpha), after))
    assert new <= old - 2 * eta * case.gap(w, alpha) + lemma_3_constant(case) * eta**2 < old


EPOCHS = [64, 256, 1024]


def theorem_1(case, T):
    """C/√T. The proof's C exceeds every gap for any T within reach, so this one is empirical."""
    m, d = case.X.shape
    return 5 * case.gap(np.zeros(d), np.zeros(m)) / np.sqrt(T)


@given(cases)
def test_theorem_1_the_gap_of_the_average_falls_as_one_over_root_t(case):
    run = algorithm_1(case, len(case.y) / 2)
    for T in EPOCHS:
        assert case.gap(*point_after(run, T - run.round)) <= theorem_1(case, T)


def test_theorem_1_fails_if_the_step_does_not_shrink():
    eta, T = len(CASE.y), EPOCHS[-1]
    run, points = algorithm_1(CASE, eta), []
    for _ in range(T):
        run.round = 0  # so each epoch has the first one's step, and is its own average
        points.append(point_after(run, 1))
    shrinking = point_after(algorithm_1(CASE, eta), T)
    assert CASE.gap(*shrinking) < theorem_1(CASE, T) < CASE.gap(*averaged(points))


def gap_of_replay(case, **options):
    m, d = case.X.shape
    points = replay(case, orders(case, 1) * 100, m / 2, np.zeros(d), np.zeros(m), **options)
    return case.gap(*averaged(points))


def test_misprint_alpha_must_ascend_in_equations_12_and_14():
    assert gap_of_replay(CASE) < 0.05 < 0.5 < gap_of_replay(CASE, ascent=-1)


def test_misprint_the_sum_over_non_zeros_leaves_out_empty_rows():
    m = len(CASE.y)
    case = dataclasses.replace(CASE, X=CASE.X * (np.arange(m) % 2)[:, None])
    assert case.gap(*point_after(algorithm_1(case, m / 2), 100)) < 0.05 < 0.25 < gap_of_replay(case)
