"""The default method: each of its routes and forms reaches the optimum, on any workers."""

import functools
from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Lasso
from sklearn.svm import SVC, LinearSVC

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op
from unipd.algorithms.choice import choose
from unipd.driver.solution import State
from unipd.local import coordinate, screening
from unipd.newton import descent, direct, products
from unipd.runtime import ledger

RNG = np.random.default_rng(0)
WIDE = sp.random_array((150, 250), density=0.05, rng=0, format="csr")
Y = WIDE @ RNG.standard_normal(250) + 0.3 * RNG.standard_normal(150) + 1
LABELS = np.where(np.median(Y) < Y, 1.0, -1.0)
WEIGHTS = RNG.integers(0, 3, 150)
CLASSES = np.searchsorted(np.quantile(Y, [0.3, 0.7]), Y)

MODELS = {
    "svm": (op.Hinge(LABELS), op.Ridge(0.01), False),
    "svm with an intercept": (op.Hinge(LABELS), op.Ridge(0.01), True),
    "weak svm": (op.Hinge(LABELS), op.Ridge(1e-4), True),
    "logistic": (op.Logistic(LABELS), op.Ridge(0.01), True),
    "strong logistic": (op.Logistic(LABELS), op.Ridge(1e4), True),
    "weak logistic": (op.Logistic(LABELS), op.Ridge(1e-6), True),
    "sparse logistic": (op.Logistic(LABELS), op.L1(2e-3), False),
    "lasso": (op.Squared(Y), op.L1(2e-3), True),
    "huber": (op.Huber(Y, 0.01), op.ElasticNet(1e-4), True),
    "poisson": (op.Poisson(np.round(np.abs(3 * Y))), op.L1(0.02), True),
    "sparse svm": (op.Hinge(LABELS), op.L1(2e-3), True),
    "svr in a box": (op.EpsilonInsensitive(Y, 0.2), op.Ridge(0.01) + op.Box(-0.2, 0.3), False),
    "multinomial": (op.Multinomial(CLASSES), op.Ridge(0.01), True),
    "sparse multinomial": (op.Multinomial(CLASSES), op.L1(5e-3), True),
    "tasks": (op.Squared(np.column_stack([Y, LABELS])), op.L1(5e-3), True),
}
LAYOUTS = {
    "one worker": {},
    "rows": {"workers": 5},
    "features": {"workers": 3, "split": "features"},
    "only sums": {"workers": 4, "algorithm": alg.MethodOfMultipliers(share_data=False)},
    "only vectors": {"workers": 4, "algorithm": alg.MethodOfMultipliers(budget=0)},
    "a tight budget": {"workers": 4, "algorithm": alg.MethodOfMultipliers(budget=15e3)},
}


def problem_of(name):
    loss, penalty, intercept = MODELS[name]
    return unipd.Problem(WIDE, loss, penalty, sample_weight=WEIGHTS, intercept=intercept)


@functools.cache
def best(name):
    loss, penalty, intercept = MODELS[name]
    return optimum(WIDE, loss, penalty, WEIGHTS, intercept)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", MODELS)
def test_each_model_is_optimal(name, layout):
    problem = problem_of(name)
    solution = unipd.solve(problem, max_rounds=60, **LAYOUTS[layout])
    assert solution.algorithm.name == "MethodOfMultipliers"
    assert_optimal(solution, best(name))
    assert solution.primal == pytest.approx(problem.objective(solution.w, solution.intercept))


def test_a_prox_in_a_callback_is_left_to_admm():
    def shrunk(x, step):
        return np.asarray(x - np.clip(x, -0.1 * step, 0.1 * step))

    class Foreign(op.Separable):
        conj_domain = property(lambda self: (-0.1, 0.1))

        def terms(self, x):
            return 0.1 * jnp.abs(x)

        def conj_terms(self, u):
            return op.L1(0.1).conj_terms(u)

        def prox(self, x, step):
            return jax.pure_callback(shrunk, x, x, step, vmap_method="broadcast_all")

    X, y, _ = sample()
    problem = unipd.Problem(X, op.Squared(y), Foreign())
    with pytest.raises(ValueError, match=r"differentiate\. Use ProximalADMM"):
        unipd.solve(problem, alg.MethodOfMultipliers())
    assert choose(problem).name == "ProximalADMM"


def test_so_is_one_whose_prox_has_no_derivative():
    opaque = jax.custom_vjp(lambda x: x)  # it has no forward derivative
    opaque.defvjp(lambda x: (x, None), lambda _, g: (g,))

    class Opaque(op.Separable):
        conj_domain = property(lambda self: (-0.1, 0.1))

        def terms(self, x):
            return 0.1 * jnp.abs(x)

        def conj_terms(self, u):
            return op.L1(0.1).conj_terms(u)

        def prox(self, x, step):
            return x - jnp.clip(opaque(x), -0.1 * step, 0.1 * step)

    X, y, _ = sample()
    solution = unipd.solve(unipd.Problem(X, op.Squared(y), Opaque()), workers=2)
    assert solution.algorithm.name == "ProximalADMM"
    assert_optimal(solution, optimum(X, op.Squared(y), op.L1(0.1)))


class Softplus(op.SmoothLoss):
    def terms(self, x):
        return jnp.logaddexp(0, -self.y * x)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (op.Hinge, 0.01 * op.LogBarrier()),
        (op.Logistic, 0.1 * op.NegativeEntropy()),
        (Softplus, op.L1(0.01)),
    ],
)
def test_functions_that_no_kernel_knows(loss, penalty):
    X, _, labels = sample()
    solution = unipd.solve(unipd.Problem(X, loss(labels), penalty, intercept=True), workers=3)
    known = op.Logistic if loss is Softplus else loss
    assert solution.algorithm.name == "MethodOfMultipliers" and solution.rounds < 20
    assert_optimal(solution, optimum(X, known(labels), penalty, intercept=True))


@pytest.mark.parametrize("name", ["svm with an intercept", "sparse logistic", "sparse svm"])
def test_the_workers_change_neither_the_iterates_nor_the_collectives(name):
    layouts = 2, 256, np.minimum(RNG.geometric(0.5, len(Y)), 16), (LABELS > 0).astype(int)
    first, *others = (unipd.solve(problem_of(name), workers=workers) for workers in layouts)
    for other in others:
        assert np.array_equal(other.w, first.w)
        assert np.array_equal(other.history.collectives, first.history.collectives)


@pytest.mark.parametrize(
    ("name", "options", "solvers", "entries"),
    [
        ("svm", {}, {"direct"}, True),
        ("svm", {"budget": 21e3}, {"products", "descent"}, True),
        ("svm", {"budget": 0}, {"products"}, False),
        ("sparse svm", {"share_data": False}, {"direct"}, False),
        ("lasso", {"budget": 15e3}, None, True),
    ],
)
def test_what_travels_keeps_to_the_budget(monkeypatch, name, options, solvers, entries):
    used, sums, copies = set(), [0], []
    total, fill = ledger.Counted.total, ledger.Counted.fill

    def spy(module):
        solve = module.solve
        monkeypatch.setattr(module, "solve", lambda *args: used.add(module) or solve(*args))

    def filled(self, pieces, workers):
        copies.append(sum(x.nbytes for x in pieces[0]))
        fill(self, pieces, workers)

    for module in (descent, direct, products):
        spy(module)
    monkeypatch.setattr(ledger.Counted, "total", lambda *x: sums.append(x[1].nbytes) or total(*x))
    monkeypatch.setattr(ledger.Counted, "fill", filled)
    solution = unipd.solve(problem_of(name), alg.MethodOfMultipliers(**options), workers=4)
    assert_optimal(solution, best(name))
    assert solvers is None or solvers <= {module.__name__.split(".")[-1] for module in used}
    assert bool(copies) == entries
    vectors = 2 * 8 * 260  # the longest other messages: two numbers for each feature
    assert max(sums + copies) <= max(options.get("budget", 32e6), vectors)


def test_a_start_that_a_strong_penalty_empties_without_a_budget():
    X, _, _ = sample()
    problem = unipd.Problem(X, op.Multinomial(X[:, :3].argmax(axis=1)), op.L1(100.0))
    start = State(0, np.random.default_rng(0).normal(size=(8, 3)), np.zeros(3), np.zeros((60, 3)))
    solution = unipd.solve(problem, alg.MethodOfMultipliers(budget=0), workers=3, start=start)
    assert_optimal(solution, np.log(3))


def test_a_loss_with_both_entropies_and_kinks():
    X, _, labels = sample()
    halves = op.Logistic(labels[:30]), op.Hinge(labels[30:])
    problem = unipd.Problem(X, op.Stacked(halves, (30, 30)), op.L1(0.01))
    solution, peer = unipd.solve(problem, max_rounds=30), unipd.solve(problem, alg.ProximalADMM())
    assert_optimal(solution, peer.primal, tol=2e-6, noise=peer.gap)


def test_kinks_with_l1_on_wide_data_and_many_workers():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((40, 1500))
    loss, penalty = op.Hinge(np.sign(X[:, :3].sum(axis=1))), op.L1(0.01)
    solution = unipd.solve(unipd.Problem(X, loss, penalty, intercept=True), workers=16)
    assert_optimal(solution, optimum(X, loss, penalty, intercept=True))
    assert solution.history.collectives[-1] < 500


@pytest.mark.parametrize("penalty", [op.Ridge(1e-3), op.L1(1e-3)])
@pytest.mark.parametrize("loss", [op.Hinge, op.SquaredHinge, op.Absolute])
def test_a_few_very_long_rows_on_many_workers(loss, penalty):
    X, _, labels = sample(n=300, d=20)
    X[::60] *= 1e3
    solution = unipd.solve(unipd.Problem(X, loss(labels), penalty, intercept=True), workers=16)
    assert_optimal(solution, optimum(X, loss(labels), penalty, intercept=True))
    assert solution.history.collectives[-1] < 500


def test_the_raw_iterates_reach_the_optimum_without_a_check():
    problem = problem_of("sparse svm")
    *_, last = islice(unipd.iterate(problem, workers=4), 15)
    assert problem.objective(last.w, last.intercept) == pytest.approx(best("sparse svm"), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("svm", alg.CoCoA(local=local.WorkingSet())),
        ("svm with an intercept", alg.CentredADMM(0.01, local=local.WorkingSet())),
        ("poisson", alg.ProximalNewton(local=local.WorkingSet(0.1))),
        ("tasks", alg.PrimalCoCoA(local=local.WorkingSet())),
    ],
)
def test_the_named_methods_with_working_sets(name, algorithm):
    assert_optimal(unipd.solve(problem_of(name), algorithm), best(name))


def test_proximal_newton_serves_several_workers():
    loss, penalty = op.Logistic(LABELS), op.L1(2e-3)
    solution = unipd.solve(unipd.Problem(WIDE, loss, penalty), alg.ProximalNewton(), workers=3)
    assert_optimal(solution, optimum(WIDE, loss, penalty))


def test_newton_solves_the_joint_step_of_a_diagonal_metric():
    X, y, _ = sample()
    n, d = X.shape
    method = alg.ProximalPoint(
        lambda blocks, rho: alg.Metric(1 / rho, alg.Identity(0.5 / blocks.n), (0, 0)),
        rho=2.0,
        local=local.Newton(),
    )
    state = next(unipd.iterate(unipd.Problem(X, op.Squared(y), op.Ridge(0.1)), method))
    # From z = 0, (P + F)z⁺ = 0 is linear for this problem.
    system = np.block([[0.6 * np.eye(d), X.T / n], [-X / n, 1.5 / n * np.eye(n)]])
    expected = np.linalg.solve(system, np.append(np.zeros(d), -y / n))
    np.testing.assert_allclose(np.append(state.w, state.v), expected, atol=1e-10)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_large_sparse_model_is_screened_without_loss(intercept):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((60, 20_000)) + 0.3
    y = X[:, :5].sum(axis=1) + rng.standard_normal(60)
    problem = unipd.Problem(X, op.Squared(y), op.L1(0.2), intercept=intercept)
    solution = unipd.solve(problem)
    peer = Lasso(0.2, fit_intercept=intercept, tol=1e-10, max_iter=10**5).fit(X, y)
    assert_optimal(solution, problem.objective(peer.coef_, peer.intercept_))


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_rows_that_rest_at_a_bound_are_screened_without_loss(intercept, named, monkeypatch):
    rng = np.random.default_rng(2)
    X = rng.standard_normal((1500, 700)) / 26
    y = np.sign(X[:, :5].sum(axis=1) + 0.02)
    problem = unipd.Problem(X, op.Hinge(y), op.Ridge(1e-4), intercept=intercept)
    shares = []

    def counted(*arguments):
        kept = screening.restless(*arguments)
        shares.append(kept.mean())
        return kept

    def descend(model, aim, solve=descent.solve):
        shares.append(len(model.chosen) / len(y))
        return solve(model, aim)

    monkeypatch.setattr(coordinate, "restless", counted)
    monkeypatch.setattr(descent, "solve", descend)
    method = (
        alg.CentredADMM(1e-4, local=local.WorkingSet())
        if intercept
        else alg.CoCoA(local=local.WorkingSet())
    )
    solution = unipd.solve(problem, method if named else None)
    assert min(shares) < 0.8
    C = 1 / (1e-4 * len(y))
    if intercept:  # LinearSVC would penalise it
        peer = SVC(C=C, kernel="precomputed", tol=1e-10).fit(X @ X.T, y)
        w, b = peer.dual_coef_[0] @ X[peer.support_], peer.intercept_[0]
    else:
        peer = LinearSVC(C=C, loss="hinge", fit_intercept=False, tol=1e-10, max_iter=10**6)
        w, b = peer.fit(X, y).coef_[0], 0.0
    assert solution.converged
    assert solution.dual <= problem.objective(w, b) + 1e-12
    assert solution.primal == pytest.approx(problem.objective(w, b), rel=1e-5)
