"""Self-tuning: it saves rounds, ignores units, and serves any symmetric metric."""

import numpy as np
import pytest

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op
from unipd.algorithms.generic import tuning
from unipd.problems.placement import Placement, Plan

X, Y, _ = sample(n=200, d=40)
X = X @ np.diag(np.logspace(0, -1, 40))
LASSO = unipd.Problem(X, op.Squared(Y), op.L1(0.002))


def solve(problem, algorithm, **options):
    return unipd.solve(problem, algorithm, workers=8, devices=1, **options)


@pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
@pytest.mark.parametrize("method", [alg.ProximalADMM, alg.LinearizedProximalADMM])
def test_no_fixed_rho_does_as_well(method):
    tuned = solve(LASSO, method())
    assert tuned.converged
    for rho in np.logspace(-2, 4, 13):
        assert not solve(LASSO, method(rho=rho), max_rounds=tuned.rounds).converged


@pytest.mark.parametrize(("x", "y"), [(1e-4, 1), (1e4, 1), (1, 1e-4), (1, 1e4)])
def test_rounds_do_not_depend_on_units(x, y):
    scaled = unipd.Problem(x * X, op.Squared(y * Y), op.L1(0.002 * x * y))
    ratio = solve(scaled, alg.ProximalADMM()).rounds / solve(LASSO, alg.ProximalADMM()).rounds
    assert 1 / 1.5 < ratio < 1.5


def cautious(blocks, rho):
    return alg.Metric(1 / rho, alg.BlockGram(2 * rho * blocks.workers / blocks.n**2), (1, 1))


@pytest.mark.parametrize(
    ("algorithm", "split"),
    [
        (alg.ConsensusADMM(), "rows"),
        (alg.LinearizedConsensusADMM(), "rows"),
        (alg.ProximalPoint(cautious), "rows"),
        (alg.ProximalADMM(), "features"),
    ],
)
def test_every_symmetric_metric_is_tuned(algorithm, split):
    solution = solve(LASSO, algorithm, split=split)
    assert_optimal(solution, optimum(X, LASSO.loss, LASSO.penalty))


def test_rho_recovers_from_a_bad_start():
    def misled(blocks, rho):
        return cautious(blocks, 1e4 * rho)

    good, bad = (solve(LASSO, alg.ProximalPoint(metric)) for metric in (cautious, misled))
    assert bad.rounds < 2 * good.rounds
    assert 0.1 < 1e4 * bad.history.rho[-1] / good.history.rho[-1] < 10


@pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
def test_the_history_charges_for_tuning():
    tuned, fixed = (
        solve(LASSO, alg.ProximalADMM(rho), max_rounds=3).history for rho in (None, 1.0)
    )
    # Twelve scalars for Anderson's method and one for the review of ρ ride in the round's message.
    assert list(np.diff(tuned.bytes) - np.diff(fixed.bytes)) == [104, 104, 104]
    # The round takes one collective, the check two, and the agreement on its time one.
    assert list(np.diff(tuned.collectives)) == list(np.diff(fixed.collectives)) == [4, 4, 4]


def test_checks_thin_out_only_while_the_goal_is_far():
    strides = np.diff(solve(LASSO, alg.LinearizedProximalADMM(), tol=1e-9).history.round)
    assert (strides[0], strides.max()) == (1, tuning.STRIDE)
    assert strides[-1] < tuning.STRIDE


@pytest.mark.parametrize("workers", [2, 20])  # whose images do fit side by side, and do not
def test_a_gram_pair_gives_inner_products_in_the_block_gram_matrix(workers):
    def product(weights, shard, u, v):
        return shard.blocks.gram_pair(u, weights)[0] @ shard.blocks.gram_pair(v, weights)[1]

    placement, rng = Placement(LASSO, Plan(), workers, devices=1), np.random.default_rng(0)
    (u, v), weights = rng.standard_normal((2, len(X))), rng.random(placement.lengths["features"])
    found = placement.run(product, weights, *(placement.spread("rows", x) for x in (u, v)))[0]
    owner = placement.partition.owner
    gram = (owner[:, None] == owner) * (X * weights[: X.shape[1]] @ X.T)
    assert np.asarray(found)[0] == pytest.approx(u @ gram @ v, rel=1e-12)


def test_a_few_long_rows_are_condensed_and_give_the_same_step():
    rng = np.random.default_rng(0)
    wide = rng.standard_normal((20, 3000)) + rng.standard_normal((20, 1))
    problem = unipd.Problem(wide, op.Squared(Y[:20]), op.L1(0.01), intercept=True)
    condensed, exact = (
        next(unipd.iterate(problem, alg.ProximalADMM(local=solver), workers=2, devices=1)).v
        for solver in (None, local.Exact())
    )
    assert np.linalg.norm(condensed - exact) < 2e-3 * np.linalg.norm(exact)
