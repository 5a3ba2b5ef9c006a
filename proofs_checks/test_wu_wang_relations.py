"""Wu and Wang, "On the Relationship Between CoCoA and ADMM", Sections 2 to 4."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from proofs_checks.instances import Penalty, Point, copies, huber, instances, regression
from proofs_checks.wu_wang import EXACT, consensus_admm, method, proximal_admm, rhos
from unipd import algorithms as alg

ridges, ROUNDS = instances(l1_ratios=[0.0]), 6
COCOA = alg.CoCoA(local=EXACT)
#: Where a witness comes from cvxpy, it is only this accurate.
CVXPY = 5e-4


def apart(case, first, second):
    """How far two runs' dual iterates are from each other, where those are unique."""
    differences = [a.v - b.v for a, b in zip(first, second, strict=True)]
    return np.abs(differences if case.loss.mu else list(map(case.by_worker, differences))).max()


def certificate(case, point):
    return case.solve(method(case, 4, 1.0), point, max_rounds=0)


@given(instances())
def test_weak_duality(case):
    point = case.random_point()
    bounds = certificate(case, point)
    assert bounds.primal == pytest.approx(case.primal(point.w))
    assert bounds.dual == pytest.approx(case.dual(bounds.v))
    assert bounds.dual - 1e-9 <= case.lagrangian(point.w, bounds.v) <= bounds.primal + 1e-9
    assert bounds.dual <= case.primal(case.saddle.w) + 1e-9


def test_with_l1_the_gap_of_a_raw_iterate_is_infinite_until_v_is_scaled():
    case = regression(Penalty(l1=0.1))
    point = case.states(method(case, 3, 1.0), 2)[-1]
    assert case.dual(point.v) == -np.inf
    assert -np.inf < certificate(case, point).dual <= case.primal(case.saddle.w)


@given(instances())
def test_strong_duality(case):
    assert certificate(case, case.saddle).gap <= 1e-6


@given(instances(), rhos)
def test_the_kkt_conditions_make_the_saddle_point_a_fixed_point(case, rho):
    """A round of equation 4 evaluates the two prox equations of Appendix A."""
    star, after = case.states(method(case, 4, rho), 1, case.saddle)
    assert_allclose(after.z, star.z, atol=CVXPY)


def test_strong_duality_and_the_kkt_conditions_fail_off_the_saddle_point():
    case = regression(Penalty(0.1, 0.1))
    point = Point(case.saddle.w + 0.1, case.saddle.v)
    assert certificate(case, point).gap > 1e-3
    assert np.abs(case.states(method(case, 4, 1.0), 1, point)[1].z - point.z).max() > 10 * CVXPY


def consensus_mismatch(case, rho, first_multiplier=0.0):
    original = consensus_admm(case, 1 / (rho * case.K), first_multiplier)
    return max(
        np.abs(np.vstack([w - ours.w, u - case.by_worker(ours.v) / case.n])).max()
        for ours, (w, u) in zip(case.states(method(case, 1, rho), 3)[1:], original, strict=False)
    )


@given(instances(), rhos)
def test_proposition_1_consensus_admm_is_equation_1(case, rho):
    assert consensus_mismatch(case, rho) <= CVXPY


def test_proposition_1_fails_unless_the_multipliers_start_from_v():
    assert consensus_mismatch(regression(Penalty(l1=0.1)), 1.0, first_multiplier=1.0) > 0.05


def proximal_mismatch(case, equation, rho, Q):
    """A round of the library begins with the w-step that ends a round of the original."""
    ours = case.states(method(case, equation, rho), 4)
    theirs = [Point(*z) for z in islice(proximal_admm(case, rho, Q), 3)]
    in_w = np.abs([a.w - b.w for a, b in zip(ours[2:], theirs, strict=True)]).max()
    return max(in_w, apart(case, ours[1:-1], theirs) / case.n)


@pytest.mark.parametrize("equation", [3, 4])
@given(instances(), rhos)
def test_proposition_2_proximal_admm_is_equations_3_and_4(equation, case, rho):
    bound = case.K * (case.B if equation == 3 else case.tau * np.eye(case.n))
    Q = rho / case.n**2 * (bound - case.X @ case.X.T)
    assert proximal_mismatch(case, equation, rho, Q) <= CVXPY


def test_proposition_2_fails_without_the_proximal_term():
    assert proximal_mismatch(regression(Penalty(l1=0.1)), 3, 1.0, np.zeros((9, 9))) > 0.05


@given(instances(), rhos)
def test_lemma_1_the_default_eta_makes_q_semidefinite(case, rho):
    """Q is the Schur complement of P."""
    for algorithm in alg.ProximalADMM(rho), alg.LinearizedProximalADMM(rho):
        M = algorithm.geometry(case.problem, case.owner).dense()[case.d :, case.d :]
        assert np.linalg.eigvalsh(M - rho / case.n**2 * case.X @ case.X.T)[0] >= -1e-10


def test_lemma_1_fails_for_any_smaller_eta():
    case = copies(huber, Penalty(l2=1.0))
    for kind, eta in (alg.ProximalADMM, case.K), (alg.LinearizedProximalADMM, case.K * case.tau):
        geometry = kind(1.0, 0.99 * eta).geometry(case.problem, case.owner)
        assert np.linalg.eigvalsh(geometry.dense())[0] < -1e-4
        assert not geometry.is_semidefinite()


@given(ridges)
def test_corollary_1_cocoa_is_proximal_admm_at_rho_one_over_lambda(case):
    start = case.random_point()
    admm = case.states(method(case, 3, 1 / case.g.l2), ROUNDS, start)
    assert apart(case, case.states(COCOA, ROUNDS, start), admm) <= 1e-7


@pytest.mark.parametrize(
    ("g", "rho"),
    [(Penalty(l2=2 * 0.3), 1 / 0.3), (Penalty(1.0, 0.3), 1 / 0.3)],
    ids=["as printed, without the half", "with an elastic net"],
)
def test_corollary_1_fails(g, rho):
    case = regression(g)
    start = case.random_point()
    admm = case.states(method(case, 3, rho), ROUNDS, start)
    assert apart(case, case.states(COCOA, ROUNDS, start), admm) > 0.01


@given(ridges)
def test_the_w_of_proximal_admm_is_a_running_average_of_cocoas(case):
    cocoa = np.array([z.w for z in case.states(COCOA, ROUNDS)])
    admm = np.array([z.w for z in case.states(method(case, 3, 1 / case.g.l2), ROUNDS + 1)])
    assert_allclose(admm[1:], (admm[:-1] + cocoa) / 2, atol=1e-7)


@given(ridges)
def test_cocoa_is_consensus_admm_at_beta_lambda_over_k_in_w_too(case):
    cocoa, admm = (case.states(a, ROUNDS) for a in (COCOA, method(case, 1, 1 / case.g.l2)))
    assert apart(case, cocoa, admm) <= 1e-7
    assert_allclose([z.w for z in cocoa], [z.w for z in admm], atol=1e-7)


def test_the_relations_between_the_w_fail_at_another_rho():
    case = regression(Penalty(l2=0.3))
    cocoa, consensus, proximal = (
        np.array([z.w for z in case.states(algorithm, ROUNDS)])
        for algorithm in (COCOA, method(case, 1, 1.0), method(case, 3, 1.0))
    )
    assert np.abs(cocoa - consensus).max() > 0.01
    assert np.abs(proximal[1:] - (proximal + cocoa)[:-1] / 2).max() > 0.01


PAIRS = pytest.mark.parametrize("pair", [(1, 3), (2, 4)], ids=["block", "linearized"])


@PAIRS
@given(ridges, rhos, st.booleans())
def test_corollary_2_consensus_is_proximal_admm_for_ridge(pair, case, rho, from_zero):
    v = case.zero.v if from_zero else case.random_point().v
    runs = (case.states(method(case, e, rho), ROUNDS, Point(case.w_of(v), v)) for e in pair)
    assert apart(case, *runs) <= 1e-7


@PAIRS
def test_corollary_2_fails_unless_the_first_w_belongs_to_the_first_v(pair):
    case = regression(Penalty(l2=0.3))
    start = case.random_point()
    assert apart(case, *(case.states(method(case, e, 1.0), ROUNDS, start) for e in pair)) > 0.01


@PAIRS
def test_corollary_2_fails_for_l1_where_only_the_limits_agree(pair):
    case = regression(Penalty(l1=0.2))
    assert apart(case, *(case.states(method(case, e, 1.0), ROUNDS) for e in pair)) > 0.01
    for equation in pair:
        algorithm = replace(method(case, equation, 1.0), local=None)  # `Exact` is slow at the limit
        limit = case.solve(algorithm, tol=1e-9, max_rounds=200)
        assert_allclose(Point(limit.w, limit.v).z, case.saddle.z, atol=CVXPY)
