"""DSO. Its serial replay, and the paper's other claims, are in proofs_checks/."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import unipd
from tests.processes import exhaustive
from tests.reference import assert_optimal, minimum, optimum, sample
from unipd import operators as op
from unipd.algorithms import DSO
from unipd.driver.run import Run

X, Y, LABELS = sample()
X[7], X[:, 5] = 0, 0
# Most tests share this loss and this penalty, and so a compiled program.
LOSS = op.SmoothedHinge(LABELS, 0.5)


def net(ratio=0.0):
    return op.ElasticNet(0.05, ratio)


@pytest.mark.parametrize(
    ("data", "ratio", "weights", "workers"),
    [
        (X, 0.0, None, 3),
        (sparse.csr_array(X), 0.5, None, np.repeat([0, 2, 4, 0], [5, 20, 30, 5])),
        (X, 0.0, np.arange(60) % 4, 2),
        (X, 0.0, None, np.where(LABELS > 0, 1, 0)),
        (X, 0.0, None, 13),
        (0 * X, 0.0, None, 2),
    ],
    ids=["ridge", "sparse and uneven", "weights", "one class each", "K above d", "zeros"],
)
def test_it_reaches_the_optimum_with_an_empty_row_and_column(data, ratio, weights, workers):
    problem = unipd.Problem(data, LOSS, net(ratio), sample_weight=weights)
    solution = unipd.solve(problem, DSO(), workers=workers, tol=1e-3, devices=2)
    assert_optimal(solution, optimum(data, LOSS, net(ratio), weights), 1e-3)
    assert solution.w[5] == 0


def test_it_needs_no_strong_convexity_and_fits_an_intercept():
    loss, penalty = op.Poisson(np.round(np.abs(Y))), op.L1(0.05)
    problem = unipd.Problem(X, loss, penalty, intercept=True)
    solution = unipd.solve(problem, DSO(), workers=3, tol=1e-2, devices=1)
    assert_optimal(solution, optimum(X, loss, penalty, intercept=True), 1e-2)


def begin(start=None, workers=3, data=X):
    return Run(unipd.Problem(data, LOSS, net()), DSO(), workers, None, start, 0, 2)


def test_the_warm_start_averages_the_models_of_the_workers():
    data = X / 4  # on which twenty passes are enough
    own = [(data[rows], op.SmoothedHinge(LABELS[rows], 0.5)) for rows in np.split(np.arange(60), 3)]
    models = [minimum(*pair, net())[1] for pair in own]
    assert_allclose(begin(data=data).current().w, np.mean(models, axis=0), atol=1e-4)


def test_a_given_start_is_kept():
    run = begin()
    run.advance(5)
    start = run.current()
    assert_allclose(begin(start).current().w, start.w)


def test_an_epoch_sends_blocks_of_w_and_never_all_of_it():
    run = begin(workers=4)
    run.advance(10)
    # Two laps, with two and four numbers for each feature; then w is gathered to be looked at.
    assert_allclose(run.last_cost, (10 * 2, 8 * 8 * (10 * (2 + 4) + 1), 10 * 2 * 4 + 1))


@pytest.mark.parametrize("loss", [op.Hinge, pytest.param(op.Logistic, marks=exhaustive)])
def test_the_defaults_certify_a1a(data_file, loss):
    X, y = unipd.io.load(data_file("a1a"))
    problem = unipd.Problem(X, loss(y), op.Ridge(1e-3))
    assert unipd.solve(problem, DSO(), workers=4, tol=3e-2, max_rounds=2000, devices=1).converged


@pytest.mark.parametrize(
    ("method", "loss", "penalty", "split", "message"),
    [
        (DSO(), LOSS, op.L2Norm(0.1), None, "L2Norm.*ProximalADMM"),
        (DSO(), op.Multinomial(np.arange(60) % 3), net(), None, "Multinomial.*ProximalADMM"),
        (DSO(), op.Squared(X[:, :2]), net(), None, "single output.*ProximalADMM"),
        (DSO(), LOSS, net(), "features", "splits by rows"),
        (DSO(warm_start=5), LOSS, op.L1(0.1), None, "warm_start=0"),
    ],
)
def test_what_does_not_fit_is_refused(method, loss, penalty, split, message):
    with pytest.raises(ValueError, match=message):
        unipd.solve(unipd.Problem(X, loss, penalty), method, split=split)


@pytest.mark.parametrize("options", [{"eta": 0}, {"eta": [1, 2]}, {"warm_start": -1}])
def test_bad_settings_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DSO(**options)
