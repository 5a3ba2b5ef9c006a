"""Points at which a certificate is tempted to claim too much."""

import dataclasses
import re

import numpy as np
import pytest

import unipd
from tests.reference import optimum, sample
from unipd import algorithms as alg
from unipd import operators as op
from unipd.problems.certificate import Certifier
from unipd.problems.placement import Placement, Plan
from unipd.runtime import mesh

pytestmark = pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
X, Y, LABELS = sample()
N, D = X.shape


def judged(problem, w, v=None, intercept=0.0):
    """What the certificate says of this point, before any round."""
    arguments = {"algorithm": alg.ProximalADMM(rho=1.0), "devices": 1, "max_rounds": 0}
    zero = unipd.solve(problem, **arguments)
    if v is None:  # the slope of the squared loss; for any other loss, just a poor candidate
        v = ((problem.times(w) + intercept - problem.loss.y).T * problem.weights).T
    start = dataclasses.replace(zero, w=w, intercept=intercept, v=v)
    return unipd.solve(problem, start=start, **arguments)


def least_squares(X, weights=None):
    roots = np.ones(N) if weights is None else np.sqrt(weights)
    return np.linalg.lstsq(X * roots[:, None], Y * roots)[0]


#: Each hides the first column of X from the gradient: the data, and its weights.
SIGNAL, REST = X[:, 0], X[:, 1:]
HIDDEN = {
    "nearly parallel columns": (np.column_stack([X[:, 1] + 1e-7 * SIGNAL, REST]), None),
    "a huge row of weight 0": (np.vstack([1e9 * np.eye(1, D), X[1:]]), 1.0 * (np.arange(N) > 0)),
}


@pytest.mark.parametrize("name", HIDDEN)
@pytest.mark.parametrize("penalty", [op.Zero(), op.Halfspace(np.ones(D), 1e9)], ids=["free", "set"])
def test_a_small_gradient_does_not_pass_for_a_minimum(name, penalty):
    data, weights = HIDDEN[name]
    problem = unipd.Problem(data, op.Squared(Y), penalty, sample_weight=weights)
    blind = judged(problem, np.append(0, least_squares(data[:, 1:], weights)))
    best = judged(problem, least_squares(data, weights))
    assert blind.primal > 1.1 * best.primal
    assert (blind.status, best.status) == ("max_rounds", "stationary")


def test_a_small_column_counts_under_a_penalty_that_is_not_separable():
    data = np.column_stack([1e-7 * SIGNAL, REST])
    problem = unipd.Problem(data, op.Squared(Y), op.Halfspace(np.ones(D), 1e9))
    assert not judged(problem, np.append(0, least_squares(REST))).converged
    assert judged(problem, least_squares(data)).status == "stationary"


def test_a_column_whose_squares_underflow_does_not_pass_for_empty():
    w = np.append(0, least_squares(REST))
    tiny, empty = (np.column_stack([size * SIGNAL, REST]) for size in (1e-170, 0))
    assert not judged(unipd.Problem(tiny, op.Squared(Y), op.Zero()), w).converged
    assert judged(unipd.Problem(empty, op.Squared(Y), op.Zero()), w).status == "stationary"


def test_a_distant_bound_does_not_loosen_the_near_one():
    box = op.Box(1.0, 1e20)
    solution = judged(unipd.Problem(X, op.Squared(Y), box), least_squares(X))
    assert solution.w.min() >= 1
    assert solution.primal >= optimum(X, op.Squared(Y), op.Box(1.0))


@pytest.mark.parametrize("kind", ["logistic", "multinomial"])
def test_bounds_keep_their_digits_when_the_loss_is_nearly_zero(kind):
    """Two mirrored samples at the margin m are optimal for λ = s/m, with s = 1/(1 + exp(m))."""
    data = np.array([[1.0], [-1.0]])
    for m in np.linspace(25, 40, 7):
        s = 1 / (1 + np.exp(m))
        problem, w = unipd.Problem(data, op.Logistic([1, -1]), op.Ridge(s / m)), np.array([m])
        if kind == "multinomial":
            problem = unipd.Problem(data, op.Multinomial([0, 1]), op.Ridge(2 * s / m))
            w = np.array([[m, -m]]) / 2
        best = np.log1p(np.exp(-m)) + s * m / 2
        solution = judged(problem, w)
        assert solution.primal == pytest.approx(best, rel=1e-12, abs=0)
        assert solution.dual == pytest.approx(best, rel=1e-12, abs=0)
        # Rows of v that miss a sum of 0 by less than the conjugate can see.
        assert judged(problem, 0 * w, np.minimum(solution.v, 0)).dual <= best * (1 + 1e-12)


def test_bounds_keep_their_digits_with_huge_counts():
    """With one rate for all, the optimum is at the mean, and is Σ y·log(y/mean)/n."""
    for deviation in 1e6 * np.arange(1, 6):
        counts, r = 1e12 + deviation * np.array([-1, 1]), deviation / 1e12
        best = 1e12 * (r**2 / 2 + r**4 / 12)
        problem = unipd.Problem(np.ones((2, 1)), op.Poisson(counts), op.Ridge(1e-30))
        solution = judged(problem, np.log([1e12]), 1e12 - counts)
        assert solution.dual == pytest.approx(best, rel=1e-7)


def test_an_exact_fit_still_has_a_rounding_error():
    problem = unipd.Problem(X, op.Squared(np.full(N, 4.0)), op.Ridge(0.1), intercept=True)
    assert judged(problem, np.full(D, 1e-90), intercept=4.0).status == "certified"
    assert not judged(problem, np.full(D, 1e-10), intercept=4.0).converged


@pytest.mark.parametrize(
    ("penalty", "has_room"),
    [
        (op.TotalVariation(1e-9), True),
        (op.L2Norm(1e9), True),
        (op.L1(np.arange(4.0)), True),
        (op.Simplex(), True),
        (op.Zero(), False),
        (op.NonNegative(), False),
        (op.SecondOrderCone(), False),
        (op.Halfspace(np.ones(4), 1.0), False),
    ],
)
def test_only_a_penalty_without_room_may_end_on_a_residual(penalty, has_room):
    problem = unipd.Problem(np.eye(4), op.Squared(np.ones(4)), penalty, intercept=True)
    assert Certifier(Placement(problem, Plan(), 1))._has_room == has_room


def test_room_is_found_with_a_weight_for_each_feature_and_several_classes():
    penalty = op.L2Norm(0.1) + op.Linear(np.arange(4) / 1000)
    problem = unipd.Problem(np.eye(4), op.Multinomial(np.arange(4) % 3), penalty)
    assert Certifier(Placement(problem, Plan(), 1))._has_room


CLASSES = np.arange(N) % 3


def checked(loss, intercept, split, devices):
    """The certificate of one fixed point that is far from feasible, its cost, and its v."""
    problem = unipd.Problem(X, loss, op.L1(0.01), intercept=intercept)
    placement, rng = Placement(problem, Plan(split), 2, devices), np.random.default_rng(0)
    w = placement.place_model(0.1 * rng.standard_normal((D, *problem.outputs)), 0.0)
    v = placement.spread("rows", rng.standard_normal((N, *problem.outputs)))
    certificate, cost = Certifier(placement)(w, v, 0.0)
    return certificate, cost, placement.collect("rows", certificate.v)


@pytest.mark.parametrize(
    ("loss", "intercept", "split", "messages", "numbers"),
    [
        (op.Hinge(LABELS), False, "rows", 2, D + 3),
        (op.Logistic(LABELS), False, "rows", 2, 2 * D + 4),
        (op.Logistic(LABELS), True, "rows", 3, 6 + 2 * (D + 1 + 4) + 4),
        (op.Logistic(LABELS), True, "features", 3, N + 2 + 3),
    ],
)
def test_the_ledger_counts_what_a_check_sends(
    monkeypatch, loss, intercept, split, messages, numbers
):
    compiled, texts = mesh._compiled, []

    def spy(*key):
        def call(*arguments):
            texts.append(compiled(*key).lower(*arguments).as_text())
            return compiled(*key)(*arguments)

        return call

    monkeypatch.setattr(mesh, "_compiled", spy)
    cost = checked(loss, intercept, split, devices=2)[1]
    assert len(re.findall(r"stablehlo\.all_", texts[0])) == cost.collectives == messages
    assert cost.bytes == 8 * numbers


@pytest.mark.parametrize("split", ["rows", "features"])
@pytest.mark.parametrize("loss", [op.Hinge(LABELS), op.Logistic(LABELS), op.Multinomial(CLASSES)])
def test_two_devices_repair_v_as_one_does(loss, split):
    (one, _, v), (two, _, same) = (checked(loss, True, split, devices) for devices in (1, 2))
    assert two[:2] == pytest.approx(one[:2], rel=1e-12)
    np.testing.assert_allclose(same, v, rtol=0, atol=1e-12)
    assert np.abs(same.sum(axis=0)).max() < 1e-12
    assert np.abs(X.T @ same / N).max() == pytest.approx(0.01, rel=1e-12)
