"""Wu and Wang, Section 5: every method is a proximal-point step, and converges like 1/T."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from proofs_checks.instances import Penalty, Point, copies, huber, instances, regression
from proofs_checks.wu_wang import EXACT, error, matrix, method, rhos
from unipd import algorithms as alg
from unipd import local

EQUATIONS = pytest.mark.parametrize("equation", [1, 2, 3, 4])
ONE_STEP = local.CoordinateDescent(steps=1)


def errors(case, P, states):
    return np.array([error(case, P, *pair) for pair in itertools.pairwise(states)])


def ergodic_gaps(case, states, z):
    """T·(L(w̄, v) − L(w, v̄)) for T = 1, 2, …, where (w̄, v̄) is the mean of T iterates."""
    sums = zip(*(np.cumsum(side, axis=0) for side in zip(*states[1:], strict=True)), strict=True)
    L = case.lagrangian
    return np.array([T * (L(w / T, z.v) - L(z.w, v / T)) for T, (w, v) in enumerate(sums, 1)])


def square(P, first, second):
    return (first.z - second.z) @ P @ (first.z - second.z)


@EQUATIONS
@given(instances(), rhos)
def test_lemma_2_each_step_solves_the_inclusion_with_its_own_p(equation, case, rho):
    algorithm, P = method(case, equation, rho), matrix(case, equation, rho)
    assert_allclose(algorithm.geometry(case.problem, case.owner).dense(), P, atol=1e-12)
    assert errors(case, P, case.states(algorithm, 4, case.random_point())).max() <= 1e-7


@given(instances(l1_ratios=[0.0, 0.5]))
def test_lemma_2_holds_for_cocoa_with_a_triangular_p(case):
    algorithm, P, v = alg.CoCoA(local=EXACT), matrix(case, 5, 1 / case.g.l2), case.random_point().v
    assert_allclose(algorithm.geometry(case.problem, case.owner).dense(), P, atol=1e-12)
    assert errors(case, P, case.states(algorithm, 4, Point(case.w_of(v), v))).max() <= 1e-7


@pytest.mark.parametrize(("equation", "other"), list(itertools.permutations([1, 2, 3, 4], 2)))
def test_lemma_2_fails_with_the_p_of_another_method(equation, other):
    case = regression(Penalty(l1=0.1))
    states = case.states(method(case, equation, 1.0), 4)
    assert errors(case, matrix(case, other, 1.0), states).max() > 0.01


@EQUATIONS
@given(instances(), rhos)
def test_theorem_1_holds_even_where_p_is_only_semidefinite(equation, case, rho):
    P = matrix(case, equation, rho)
    states = case.states(method(case, equation, rho), 12, case.random_point())
    # Points near the first iterate come closest to equality.
    for z in case.saddle, case.random_point(), *states[:3]:
        assert ergodic_gaps(case, states, z).max() <= square(P, z, states[0]) / 2 + 1e-7
    distances = [square(P, z, case.saddle) for z in states]
    assert np.diff(distances).max() <= 1e-5 * (1 + distances[0])


def test_theorem_1_holds_for_a_definite_p():
    case = regression(Penalty(l1=0.1), d=12)
    for equation in 1, 2, 3, 4:
        P, states = matrix(case, equation, 1.0), case.states(method(case, equation, 1.0), 30)
        assert np.linalg.eigvalsh(P)[0] > 1e-3
        assert (
            ergodic_gaps(case, states, case.saddle).max() <= square(P, case.saddle, case.zero) / 2
        )


def test_theorem_1_fails_for_an_indefinite_p():
    case, algorithm = copies(huber, Penalty(l1=0.01)), alg.LinearizedProximalADMM(100.0, eta=1.0)
    P = algorithm.geometry(case.problem, case.owner).dense()
    with pytest.warns(UserWarning, match="not positive semidefinite"):
        states = case.states(algorithm, 12)
    assert ergodic_gaps(case, states, case.saddle)[-1] > abs(square(P, case.saddle, case.zero))


def inexact(case, rho, rounds):
    """Equation 3 with one coordinate step a round, in place of each block's solution."""
    algorithm = dataclasses.replace(method(case, 3, rho), local=ONE_STEP)
    return matrix(case, 3, rho), case.states(algorithm, rounds, case.random_point())


@given(instances(), rhos)
def test_theorem_2_inexact_steps_add_their_errors_to_the_bound(case, rho):
    (P, states), star = inexact(case, rho, 12), case.saddle
    D = max(np.linalg.norm(z.z - star.z) for z in states)
    bound = square(P, star, states[0]) / 2 + D * np.cumsum(errors(case, P, states))
    assert np.all(ergodic_gaps(case, states, star) <= bound + 1e-7)


@given(rhos, st.integers(0, 2**32))
def test_theorem_2_bounds_the_iterates_for_a_definite_p(rho, seed):
    case = dataclasses.replace(regression(Penalty(l1=0.1), d=12), seed=seed)
    P, states = inexact(case, rho, 12)
    distances = np.sqrt([square(P, z, case.saddle) for z in states])
    C = np.linalg.eigvalsh(P)[0] ** -0.5
    assert np.all(np.diff(distances) <= 2 * C * errors(case, P, states) + 1e-5)


def test_theorem_2_fails_without_its_error_term():
    case = regression(Penalty(l2=1.0), n=60)
    P, states = inexact(case, 1.0, 20)
    assert ergodic_gaps(case, states, case.saddle)[-1] > square(P, case.saddle, states[0])


def least_eigenvalue(case, algorithm):
    return np.linalg.eigvalsh(algorithm.geometry(case.problem, case.owner).dense())[0]


@given(instances(), rhos, st.floats(0.2, 2))
def test_remark_1_p_is_definite_exactly_when_its_schur_complement_is(case, rho, scale):
    beta, K, tau, eye = 1 / (rho * case.K), case.K, scale * case.tau, np.eye(case.n)
    for algorithm, bound in [
        (alg.ConsensusADMM(beta), K * case.B),
        (alg.LinearizedConsensusADMM(beta, tau), K * tau * eye),
        (alg.ProximalADMM(rho, scale * K), scale * K * case.B),
        (alg.LinearizedProximalADMM(rho, K * tau), K * tau * eye),
    ]:
        margin = np.linalg.eigvalsh(bound - case.X @ case.X.T)[0]
        least = least_eigenvalue(case, algorithm)
        if abs(margin) > 1e-9:
            assert np.sign(least) == np.sign(margin)
        else:
            assert abs(least) <= 1e-9


def test_remark_1_fails_as_printed_with_one_over_k():
    case = regression(Penalty(l2=1.0), d=12)
    assert least_eigenvalue(case, alg.ConsensusADMM(1.0)) > 1e-3
    assert np.linalg.eigvalsh(case.B / case.K - case.X @ case.X.T)[0] < 0


def test_p1_and_p3_are_singular_once_a_block_has_more_rows_than_columns():
    case = regression(Penalty(l2=1.0), n=12)
    for algorithm in alg.ConsensusADMM(1.0), alg.ProximalADMM(1.0, eta=100.0):
        assert least_eigenvalue(case, algorithm) == pytest.approx(0, abs=1e-12)
