"""Huo and Huang's claims about Dis-dfSDCA, on the library's worker rule, server rule and rounds.

The library's v is the paper's −α. Expectations over one message are exact sums over all batches.
"""

import itertools
from functools import cache, partial
from typing import NamedTuple

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import unipd
from unipd import operators as op
from unipd.algorithms import DualFreeSDCA
from unipd.algorithms.asynchronous.dual_free import server_rule, worker_rule
from unipd.algorithms.asynchronous.terms import SumPlacement
from unipd.problems.placement import Placement, Plan
from unipd.runtime import exchange

seeds = st.integers(0, 2**32)
lambdas = st.sampled_from([0.01, 0.1, 1.0])


class Linear(NamedTuple):
    """φ_i(w) = ℓ(x_i·w), with the paper's quantities in plain NumPy."""

    X: np.ndarray
    y: np.ndarray
    lam: float
    logistic: bool = False

    @property
    def problem(self):
        loss = op.Logistic if self.logistic else op.Squared
        return unipd.Problem(self.X, loss(self.y), op.Ridge(self.lam))

    @property
    def L(self):
        return np.sum(self.X**2, axis=1).max() / (4 if self.logistic else 1)

    def placed(self, workers):
        return Placement(self.problem, Plan(), workers, devices=1)

    def gradients(self, w):
        z, y = self.X @ w, self.y
        return (-y * special.expit(-y * z) if self.logistic else z - y)[:, None] * self.X

    def alpha(self, v):
        return -v[:, None] * self.X

    def random_v(self, seed):
        return np.random.default_rng(seed).normal(size=len(self.y))


@cache
def _any_quadratics():
    """One compiled finite sum, whose data each example replaces."""

    def term(w, sample):
        return w @ sample[0] @ w / 2 - sample[1] @ w

    return unipd.FiniteSum(term, (np.ones((1, 2, 2)), np.ones((1, 2))), 1, shape=2, smoothness=1)


class Quadratic(NamedTuple):
    """φ_i(w) = ½wᵀA_i w − y_i·w, where A_i may be indefinite."""

    A: np.ndarray
    y: np.ndarray
    lam: float

    @property
    def problem(self):
        parts = (self.A, self.y), np.float64(self.lam), np.float64(self.L)
        return eqx.tree_at(lambda p: (p.data, p.lam, p.smoothness), _any_quadratics(), parts)

    @property
    def L(self):
        return np.abs(np.linalg.eigvalsh(self.A)).max()

    def placed(self, workers):
        return SumPlacement(self.problem, np.arange(len(self.y)) % workers, workers)

    def gradients(self, w):
        return self.A @ w - self.y

    def alpha(self, v):
        return -v

    def random_v(self, seed):
        return np.random.default_rng(seed).normal(size=self.y.shape)


@st.composite
def convex_cases(draw, n=6, logistic=(False, True)):
    """Rows of any rank, from unrelated to nearly equal."""
    rng, rank = np.random.default_rng(draw(seeds)), draw(st.integers(1, 3))
    X = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, 3)) + draw(st.sampled_from([0, 3]))
    y = rng.permutation(np.resize([1.0, -1.0], n))
    return Linear(X, y, draw(lambdas), draw(st.sampled_from(logistic)))


@st.composite
def non_convex_cases(draw, n=6):
    """Indefinite terms whose mean is semidefinite, and may be zero."""
    rng = np.random.default_rng(draw(seeds))
    noise, mean = rng.normal(size=(n, 2, 2)), draw(st.sampled_from([0, 0.3])) * np.ones((2, 2))
    noise += noise.transpose(0, 2, 1)
    return Quadratic(
        (noise - noise.mean(axis=0) + mean) / 4, rng.normal(size=(n, 2)), draw(lambdas)
    )


def equal_rows(n, lam):
    return Linear(np.ones((n, 1)), np.linspace(1, 2, n), lam)


def w_of(case, v):
    """Equation 3."""
    return case.alpha(v).mean(axis=0) / case.lam


def full_gradient(case, w):
    return case.gradients(w).mean(axis=0) + case.lam * w


def potential(case, weight):
    """C = weight·A + B, of equations 14 and 15, as a function of w and v."""
    origin = 0 * w_of(case, case.random_v(0))
    best = optimize.root(lambda w: full_gradient(case, w), origin, tol=1e-14).x

    def C(w, v):
        A = np.sum((case.alpha(v) + case.gradients(best)) ** 2) / len(v)
        return weight * A + np.sum((w - best) ** 2)

    return C


def cluster_of(case, workers=1, **settings):
    return DualFreeSDCA(**settings).prepare(case.placed(workers))


def server(eta):
    return lambda w, _, message: server_rule(w, message, eta)


def outcomes(terms, rows, H, w, v, eta):
    """The message and the new v, for every batch of H of these rows."""
    for batch in itertools.combinations(rows, H):
        yield worker_rule(terms, np.array(batch), w, new := v.copy(), eta), new


# The invariant that ties w to α.


@given(convex_cases(n=12), st.lists(st.integers(0, 4), min_size=12, max_size=12), st.booleans())
def test_w_is_the_mean_of_alpha_over_lambda_after_every_round(case, owners, threads):
    method, delays = DualFreeSDCA(2, threads=threads), unipd.Stragglers(0.5)
    run = unipd.iterate(case.problem, method, workers=owners, stragglers=delays, devices=1)
    for state in itertools.islice(run, 3):
        assert state.v.any()
        assert_allclose(state.w, w_of(case, state.v), atol=1e-11)


@given(convex_cases(), seeds)
def test_the_invariant_is_off_by_the_messages_under_way(case, seed):
    terms, v, eta = cluster_of(case, eta=1.0).terms, case.random_v(seed), 0.1
    w = w_of(case, v)
    first, second = (worker_rule(terms, rows, w, v, eta) for rows in np.arange(6).reshape(2, 3))
    w = server_rule(w, first, eta)
    assert not np.allclose(w, w_of(case, v))
    assert_allclose(w - w_of(case, v), eta * second, rtol=1e-8, atol=1e-9)


# The unbiased update, after equation 13.


def mean_message(case, workers, H, w, v):
    """Over a uniform choice of the worker, and then of its batch."""
    cluster = cluster_of(case, workers, eta=1.0)
    each = (outcomes(cluster.terms, rows, H, w, v, 0.1) for rows in cluster.members.values())
    return np.mean([np.mean([sent for sent, _ in own], axis=0) for own in each], axis=0)


@given(convex_cases() | non_convex_cases(), st.integers(1, 3), st.integers(1, 2), seeds)
def test_a_fresh_message_is_unbiased(case, workers, H, seed):
    w = w_of(case, v := case.random_v(seed))
    assert_allclose(mean_message(case, workers, H, w, v), H * full_gradient(case, w), atol=1e-9)


@given(convex_cases(), seeds)
def test_a_message_is_biased_if_blocks_are_uneven(case, seed):
    w = w_of(case, v := case.random_v(seed))
    assert not np.allclose(mean_message(case, [0, 1, 1, 1, 1, 1], 1, w, v), full_gradient(case, w))


@given(convex_cases(), seeds)
def test_a_stale_message_is_biased_by_lambda_times_the_lag(case, seed):
    """The paper has E v_i = ∇P(stale w), but α has moved on since that w."""
    v, stale = case.random_v(seed), w_of(case, case.random_v(seed + 1))
    bias = mean_message(case, 2, 1, stale, v) - full_gradient(case, stale)
    assert np.linalg.norm(bias) > 1e-6
    assert_allclose(bias, case.lam * (w_of(case, v) - stale), atol=1e-9)


# The linear rates. The corrected steps have H where the paper's have 1.


def convex_step(case, H, tau, printed=False):
    """Equation 18."""
    L, n = case.L, len(case.y)
    return 1 / (4 * H * L * tau**2 + case.lam * n + 2 * L * (1 if printed else H))


def non_convex_step(case, H, tau, printed=False):
    """Equation 29."""
    L, lam, n = case.L, case.lam, len(case.y)
    delay = 2 * H * L * tau**2 * (lam**2 + 4 * (L + lam) ** 2)
    return lam**2 / (delay + 4 * lam * L**2 * (1 if printed else H) + n * lam**3)


def convex_potential(case):
    return potential(case, 1 / (2 * case.lam * case.L))


def non_convex_potential(case):
    return potential(case, 1 / (4 * case.L**2))


def excess_of_one_message(case, C, H, eta, v):
    """E C⁺ over (1 − ηλH)·C, without delay. The theorems say that it is at most 1."""
    terms, w = cluster_of(case, eta=eta).terms, w_of(case, v)
    results = outcomes(terms, range(len(v)), H, w, v, eta)
    after = np.mean([C(server_rule(w, sent, eta), new) for sent, new in results])
    return after / ((1 - eta * case.lam * H) * C(w, v))


def excess_of_one_round(case, C, H, eta, v, workers, lengths=None):
    """The same for a round of 2K messages, where a job of worker k takes lengths[k]."""
    cluster, w, after = cluster_of(case, workers, eta=eta), w_of(case, v), []
    lengths, size = lengths or [1] * workers, len(v) // workers
    batches = [list(batch) for batch in itertools.combinations(range(size), H)]

    def work(path, v, worker, job, w):
        return worker_rule(cluster.terms, cluster.members[worker][path[job]], w, v, eta)

    for path in itertools.product(batches, repeat=2 * workers):
        link = exchange.Simulated(partial(work, path, new := v.copy()), lambda k, _: lengths[k])
        update = server(eta)
        end, staleness = exchange.serve(link, cluster.members, update, w, len(path), len(path))
        after.append(C(end, new))
    assert staleness.max() >= workers - 1
    return np.mean(after) / ((1 - eta * case.lam * H) * C(w, v))


def growth(case, C, H, eta, workers, rounds=3):
    """C after some rounds of a seeded run, over C at its start."""
    v = 0 * case.random_v(0)
    run = unipd.iterate(case.problem, DualFreeSDCA(H, eta), workers=workers, devices=1)
    end = next(itertools.islice(run, rounds - 1, None))
    return C(end.w, end.v) / C(w_of(case, v), v)


@given(convex_cases(), st.integers(1, 6), seeds)
def test_theorem_1_each_message_contracts_for_convex_terms(case, H, seed):
    eta, v = convex_step(case, H, 0), case.random_v(seed)
    assert excess_of_one_message(case, convex_potential(case), H, eta, v) <= 1 + 1e-9


def test_theorem_1_fails_without_convexity():
    case = Quadratic(np.array([np.eye(2), -np.eye(2)]), np.zeros((2, 2)), 0.01)
    eta, v = convex_step(case, 1, 0), np.ones((2, 2))
    assert excess_of_one_message(case, convex_potential(case), 1, eta, v) > 1.1


@given(convex_cases(), st.integers(1, 2), st.integers(2, 3), seeds)
def test_theorem_2_each_round_contracts_under_delay(case, H, workers, seed):
    eta, v = convex_step(case, H, workers - 1), case.random_v(seed)
    assert excess_of_one_round(case, convex_potential(case), H, eta, v, workers) <= 1


def test_theorem_2_fails_if_delays_pass_tau():
    case = equal_rows(24, 1e-3)
    assert growth(case, convex_potential(case), 1, convex_step(case, 1, 0), workers=12) > 10


@given(non_convex_cases(), st.integers(1, 2), seeds)
def test_theorem_3_each_message_contracts_if_only_the_mean_is_convex(case, H, seed):
    eta, v = non_convex_step(case, H, 0), case.random_v(seed)
    assert excess_of_one_message(case, non_convex_potential(case), H, eta, v) <= 1 + 1e-9


def test_theorem_3_fails_if_the_mean_is_not_convex():
    case = Quadratic(np.array([np.eye(2) / 2, -np.eye(2)]), np.zeros((2, 2)), 0.1)
    eta, v = non_convex_step(case, 1, 0), np.ones((2, 2))
    assert excess_of_one_message(case, non_convex_potential(case), 1, eta, v) > 1.01


@given(non_convex_cases(n=4), st.integers(1, 2), seeds)
def test_theorem_4_each_round_contracts_under_delay_if_workers_keep_pace(case, H, seed):
    eta, v = non_convex_step(case, H, 1), case.random_v(seed)
    assert excess_of_one_round(case, non_convex_potential(case), H, eta, v, 2) <= 1


def test_theorem_4_fails_if_the_convex_terms_are_a_stragglers():
    """The proof draws each row from all n, but a slow worker's rows come up less often."""
    case = Quadratic(np.array([np.eye(2), -np.eye(2)]), np.zeros((2, 2)), 0.1)
    C, eta, v = non_convex_potential(case), non_convex_step(case, 1, 3), np.ones((2, 2))
    even, uneven = (excess_of_one_round(case, C, 1, eta, v, 2, [slow, 1]) for slow in (1, 10))
    assert even <= 1 < uneven


# Beyond the paper: the default step.


class AnyOrder(exchange.Link):
    """Delivers messages in an arbitrary order, mostly the newest, which starves others."""

    def __init__(self, work, seed):
        self.work, self.rng, self.under_way = work, np.random.default_rng(seed), []

    def send(self, worker, job, w):
        self.under_way.append((worker, self.work(worker, job, w)))

    def receive(self):
        newest = self.rng.random() < 0.7
        return self.under_way.pop(-1 if newest else self.rng.integers(len(self.under_way)))


def dual_gain(case, cluster, eta, v, seed):
    """How much one round raises the dual objective of the squared loss."""

    def dual(v):
        return -np.mean(v**2 / 2 + case.y * v) - case.lam / 2 * np.sum(w_of(case, v) ** 2)

    def work(worker, job, w):
        return worker_rule(cluster.terms, draw(worker, job), w, v, eta)

    before, draw = dual(v), cluster.sampler(np.uint64(seed))
    update = server(eta)
    limits = cluster.messages, cluster.max_delay
    exchange.serve(AnyOrder(work, seed), cluster.members, update, w_of(case, v), *limits)
    return dual(v) - before


@given(
    convex_cases(n=24, logistic=(False,)),
    st.sampled_from([1, 24]),
    st.integers(1, 12),
    st.integers(0, 40),
    seeds,
)
def test_the_default_step_raises_the_dual_whatever_the_delays(case, H, workers, tau, seed):
    """For these H it holds on every path. For the others, the next test gives it in the mean."""
    cluster = cluster_of(case, workers, steps=H, max_delay=tau)
    assert dual_gain(case, cluster, cluster.eta, case.random_v(seed), seed) > 0


@given(convex_cases(logistic=(False,)), st.integers(1, 6), seeds)
def test_batch_smoothness_bounds_the_mean_square_of_a_message(case, H, seed):
    cluster, v = cluster_of(case, steps=H), case.random_v(seed)
    sent = [sent for sent, _ in outcomes(cluster.terms, range(6), H, np.zeros(3), v, 0.1)]
    bound = cluster.batch_smoothness * H * np.mean((case.y + v) ** 2)
    assert np.mean(np.sum(np.square(sent), axis=1)) <= bound * (1 + 1e-9)


def test_a_step_that_ignores_delays_lowers_the_dual():
    case = equal_rows(24, 1e-3)
    eta = cluster_of(case, 12, steps=1, max_delay=0).eta
    assert dual_gain(case, cluster_of(case, 12, steps=1), eta, np.zeros(24), seed=0) < 0


# Misprints.


def test_the_square_of_a_message_can_exceed_the_sum_of_its_squares():
    """Equation 43 uses Σ‖v_i‖² ≥ ‖Σ v_i‖². It is out by a factor of up to H."""
    terms = cluster_of(Linear(np.ones((5, 1)), np.ones(5), 0.1), eta=1.0).terms
    parts, whole = (
        list(outcomes(terms, range(5), H, np.zeros(1), np.zeros(5), 0.1)) for H in (1, 5)
    )
    assert_allclose(whole[0][0] ** 2, 5 * sum(sent**2 for sent, _ in parts))


@pytest.mark.parametrize(
    ("step", "potential", "H"),
    [(convex_step, convex_potential, 50), (non_convex_step, non_convex_potential, 100)],
    ids=["equation 18", "equation 29"],
)
def test_the_printed_step_diverges_for_a_large_batch_without_delay(step, potential, H):
    case = equal_rows(100, 0.15)
    printed, corrected = (
        growth(case, potential(case), H, step(case, H, 0, printed), workers=1)
        for printed in (True, False)
    )
    assert corrected <= 1 and printed > 1e3


def pca_terms(diagonal, lam):
    """½wᵀ(diagonal·I − x xᵀ)w − b·w, for rows of length 1 with C = I/2."""
    A = diagonal * np.eye(2) - np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
    return Quadratic(A, np.ones((2, 2)), lam)


def test_the_introductions_pca_terms_solve_another_problem():
    mu, lam = 2.0, 0.5
    right, printed = (
        unipd.solve(pca_terms(mu - taken, lam).problem, tol=1e-12).w for taken in (lam, lam / 2)
    )
    assert_allclose(right, 1 / (mu - 0.5), rtol=1e-5)
    assert_allclose(printed, 1 / (mu - 0.5 + lam / 2), rtol=1e-5)


@pytest.mark.parametrize(("mu", "convex"), [(100.0, True), (0.75, False)])
def test_the_pca_terms_are_convex_at_the_papers_mu(mu, convex):
    problem, rows, x = pca_terms(mu - 1e-4, 1e-4).problem, np.arange(1), np.array([1.0, 0.0])
    least_curvature = (problem.gradients(rows, x) - problem.gradients(rows, 0 * x))[0] @ x
    assert (least_curvature > 0) == convex
