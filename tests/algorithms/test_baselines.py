"""Each baseline approaches cvxpy's optimum, and makes the steps that it claims to make."""

from itertools import compress, islice

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import unipd
from tests.algorithms import transcriptions as printed
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import operators as op

X, TARGETS, LABELS = sample()
N, D = X.shape
WEIGHTS = np.random.default_rng(1).uniform(0, 3, N) * (np.arange(N) % 7 > 0)
SQUARED, LOGISTIC, HINGE = op.Squared(TARGETS), op.Logistic(LABELS), op.Hinge(LABELS)


class PureSGD(alg.SGD):
    def plan(self, problem, split):
        return super().plan(problem, split)._replace(compiled=False)


def states(problem, algorithm, rounds, workers=3, devices=1):
    return list(islice(unipd.iterate(problem, algorithm, workers=workers, devices=devices), rounds))


@pytest.mark.parametrize(
    ("algorithm", "loss", "penalty", "intercept", "workers", "rounds"),
    [
        (alg.GradientDescent(), SQUARED, op.L1(0.1), True, 3, 100),
        (alg.OWLQN(), LOGISTIC, op.ElasticNet(0.02, 0.9), True, 3, 50),
        (alg.BMRM(planes=16), HINGE, op.Ridge(0.01), False, 3, 100),
        (alg.SDCA(), HINGE, op.ElasticNet(0.05, 0.5), False, 1, 1000),
    ],
    ids=["gradient descent", "OWL-QN", "BMRM", "SDCA"],
)
def test_certifies_cvxpys_optimum(algorithm, loss, penalty, intercept, workers, rounds):
    for data, weights in ((X, None), (sparse.csr_array(X), WEIGHTS)):
        problem = unipd.Problem(data, loss, penalty, sample_weight=weights, intercept=intercept)
        solution = unipd.solve(problem, algorithm, workers=workers, max_rounds=rounds)
        assert_optimal(solution, optimum(X, loss, penalty, weights, intercept))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_line_search_is_free_of_units(scale):
    problem = unipd.Problem(X / scale, op.Squared(scale * TARGETS), op.L1(0.1))
    unscaled = unipd.Problem(X, SQUARED, op.L1(0.1))
    ours, plain = (states(p, alg.OWLQN(), 6)[-1].w for p in (problem, unscaled))
    assert 0 < np.count_nonzero(plain) < D
    assert_allclose(ours / scale**2, plain, rtol=1e-8)


def test_a_fixed_step_gives_the_printed_gradient_descent():
    problem, w = unipd.Problem(X, SQUARED, op.L1(0.1)), np.zeros(D)
    for state in states(problem, alg.GradientDescent(0.2), 10):
        w = printed.ElasticNet(l1=0.1).prox(w - 0.2 * X.T @ (X @ w - TARGETS) / N, 0.2)
        assert_allclose(state.w, w, atol=1e-12)


@pytest.mark.parametrize(
    ("penalty", "g"),
    [(op.Ridge(0.3), (0, 0.3)), (op.ElasticNet(0.4, 0.25), (0.1, 0.3))],
    ids=["ridge", "elastic net"],
)
def test_sdca_renews_w_after_every_step(penalty, g):
    """A round of two steps is Algorithm 4 on the two rows that moved, in one order or the other."""
    problem, draws, v = unipd.Problem(X, SQUARED, penalty), [], np.zeros(N)

    def replay(order):
        return list(printed.sdca(X, printed.Squared(TARGETS), printed.ElasticNet(*g), order))[-1]

    for state in states(problem, alg.SDCA(steps=2), 15, workers=1):
        moved, v = np.flatnonzero(state.v != v), state.v
        orders = [[*draws, i, j] for i in moved for j in moved]
        (draws, *_) = compress(orders, (np.allclose(replay(o)[1], v, 0, 1e-10) for o in orders))
        assert_allclose(state.w, replay(draws)[0], atol=1e-10)
    assert state.w.any()


@pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
def test_sgd_approaches_the_optimum_from_both_sides_under_a_loss_with_kinks():
    problem = unipd.Problem(X, HINGE, op.Ridge(0.05), sample_weight=WEIGHTS, intercept=True)
    uneven = (np.arange(N) >= 10) * 1
    solution = unipd.solve(problem, alg.SGD(), workers=uneven, devices=1, max_rounds=1500)
    best = optimum(X, HINGE, problem.penalty, WEIGHTS, True)
    assert 0.98 * best < solution.dual <= best <= solution.primal < 1.01 * best


@pytest.mark.parametrize("local_steps", [None, 4])
def test_sgd_with_one_row_a_worker_is_the_printed_method(local_steps):
    """Then nothing is random. The optimiser has momentum, so that its state matters."""
    data, y = X[:5], TARGETS[:5]
    optimizer = optax.sgd(0.05, momentum=0.5)
    algorithm = alg.SGD(optimizer, batch_size=2, local_steps=local_steps, average=False)
    w, trace = np.zeros((2, D))
    for state in states(unipd.Problem(data, op.Squared(y), op.Ridge(0.1)), algorithm, 5, 5):
        for _ in range(local_steps or 1):
            trace = 0.5 * trace + (np.sum(data * w, axis=1) - y)[:, None] * data + 0.1 * w
            w = w - 0.05 * trace
        w, trace = w.mean(axis=0), trace.mean(axis=0)
        assert_allclose(state.w, w, atol=1e-12)


def test_sgd_is_the_same_in_pure_jax_on_two_devices_of_which_one_is_idle():
    problem = unipd.Problem(X, HINGE, op.Ridge(0.05), sample_weight=WEIGHTS, intercept=True)
    workers = 2 + np.arange(N) % 2
    kernel = states(problem, alg.SGD(), 5, workers)[-1]
    twin = states(problem, PureSGD(), 5, workers, devices=2)[-1]
    assert kernel.w.all()
    assert_allclose(np.r_[twin.w, twin.v], np.r_[kernel.w, kernel.v], atol=1e-10)


@pytest.mark.parametrize(
    ("algorithm", "loss", "penalty", "options", "way_out"),
    [
        (alg.GradientDescent(), HINGE, op.Ridge(1.0), {}, "Hinge.*ProximalADMM"),
        (alg.OWLQN(), SQUARED, op.L2Norm(1.0), {}, "L2Norm.*GradientDescent"),
        (alg.OWLQN(), SQUARED, op.L1(1.0), {"split": "features"}, "PrimalCoCoA"),
        (alg.SDCA(), SQUARED, op.L1(1.0), {}, "SDCA needs.*PrimalCoCoA"),
        (alg.SDCA(), SQUARED, op.Ridge(1.0), {"workers": 2}, "serial.*ProxCoCoA"),
        (alg.SGD(), SQUARED, op.L2Norm(1.0), {}, "L2Norm.*ProximalADMM"),
        (alg.BMRM(), HINGE, op.L1(1.0), {}, "Ridge.*ProximalADMM"),
        (alg.BMRM(), op.Poisson(np.ones(N)), op.Ridge(1.0), {}, "Poisson.*OWLQN"),
    ],
)
def test_what_does_not_fit_is_refused(algorithm, loss, penalty, options, way_out):
    with pytest.raises(ValueError, match=way_out):
        unipd.solve(unipd.Problem(X, loss, penalty), algorithm, **options)


def test_sgd_refuses_an_optimiser_that_needs_a_line_search():
    with pytest.raises(TypeError, match="OWLQN"):
        unipd.solve(unipd.Problem(X, SQUARED, op.Ridge(1.0)), alg.SGD(optax.lbfgs()))


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (alg.GradientDescent, {"step_size": 0}),
        (alg.OWLQN, {"memory": 0}),
        (alg.BMRM, {"planes": 1}),
        (alg.SDCA, {"steps": 0.5}),
        (alg.SGD, {"batch_size": 0}),
        (alg.SGD, {"optimizer": optax.adam}),
    ],
)
def test_bad_settings_are_refused_by_name(method, settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        method(**settings)
