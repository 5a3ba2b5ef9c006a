"""Iterates depend on the workers, and not on the devices or on which code serves them."""

import re
from itertools import islice

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import unipd
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op
from unipd.data.partition import padded
from unipd.driver.run import Run, _advance
from unipd.local.subproblem import Turn
from unipd.runtime import mesh

X, TARGETS, LABELS = sample(n=45, d=7)
X[[3, 20]] = 0
SVM = unipd.Problem(sparse.csr_array(X), op.Hinge(LABELS), op.Ridge(0.05))
LASSO = unipd.Problem(X, op.Squared(TARGETS), op.L1(0.03), intercept=True)
PASSES = local.CoordinateDescent(passes=2)
PLAIN = alg.ProximalADMM(rho=2.0, local=PASSES)

WORKERS = {
    "even": 4,
    "not a multiple": 5,
    "more than rows": 50,
    "scattered": np.random.default_rng(0).integers(0, 3, len(X)),
    "empty ones": np.where(np.arange(len(X)) % 3, 1, 5),
    "an empty device": np.where(np.arange(len(X)) % 3, 2, 3),
}


class Pure:
    """Makes an algorithm take the pure-JAX path, as it would on an accelerator."""

    def plan(self, problem, split):
        return super().plan(problem, split)._replace(compiled=False)


class PureADMM(Pure, alg.ProximalADMM):
    pass


class PurePrimalCoCoA(Pure, alg.PrimalCoCoA):
    pass


def path(problem, algorithm, workers, devices=1, **options):
    states = unipd.iterate(problem, algorithm, workers=workers, devices=devices, **options)
    return np.array([np.r_[state.w, state.intercept, state.v] for state in islice(states, 8)])


def assert_same(first, second, atol=1e-12):
    assert np.abs(first[-1] - first[-2]).max() > 1e-6
    assert_allclose(first, second, rtol=0, atol=atol, equal_nan=False)


@pytest.mark.parametrize("workers", WORKERS.values(), ids=WORKERS)
def test_one_device_and_two_agree(workers):
    assert_same(path(SVM, PLAIN, workers, 1), path(SVM, PLAIN, workers, 2))


@pytest.mark.parametrize(
    ("problem", "algorithm", "atol"),
    [
        (SVM, alg.LinearizedConsensusADMM(beta=0.1), 1e-12),
        (LASSO, alg.PrimalCoCoA(local=PASSES), 1e-12),
        (LASSO, alg.ProximalADMM(), 1e-8),  # extrapolation magnifies rounding error
    ],
    ids=["linearized", "by features", "tuned"],
)
def test_other_methods_agree_on_one_device_and_two(problem, algorithm, atol):
    assert_same(path(problem, algorithm, 3, 1), path(problem, algorithm, 3, 2), atol)


@pytest.mark.parametrize("name", ["not a multiple", "more than rows", "an empty device"])
def test_two_devices_certify_the_optimum(name):
    solution = unipd.solve(LASSO, alg.ProximalADMM(), workers=WORKERS[name], devices=2)
    assert_optimal(solution, optimum(X, LASSO.loss, LASSO.penalty, intercept=True))


def test_the_seed_decides_the_path():
    assert np.array_equal(path(SVM, PLAIN, 4), path(SVM, PLAIN, 4))
    assert np.abs(path(SVM, PLAIN, 4) - path(SVM, PLAIN, 4, seed=1)).max() > 1e-3


@pytest.mark.parametrize("solver", [PASSES, local.CoordinateDescent(steps=7)])
def test_kernels_match_their_twins(solver):
    kernel, twin = alg.ProximalADMM(2.0, local=solver), PureADMM(2.0, local=solver)
    for workers in (WORKERS["scattered"], WORKERS["empty ones"]):
        assert_same(path(SVM, kernel, workers), path(SVM, twin, workers, devices=2), 1e-10)


def test_kernels_match_their_twins_on_centred_and_scaled_columns():
    problem = unipd.Problem(X, op.Logistic(LABELS), op.L1(0.01), intercept=True)
    kernel, twin = alg.ProximalADMM(local=PASSES), PureADMM(local=PASSES)
    assert_same(path(problem, kernel, 3), path(problem, twin, 3), 1e-8)


def test_kernels_match_their_twins_on_a_feature_split():
    kernel, twin = alg.PrimalCoCoA(local=PASSES), PurePrimalCoCoA(local=PASSES)
    assert_same(path(LASSO, kernel, 3), path(LASSO, twin, 3), 1e-10)


def lowered(monkeypatch, problem, algorithm):
    """The StableHLO of the program that makes rounds on two devices."""
    run = Run(problem, algorithm, 4, None, None, 0, 2)
    shared = algorithm, Turn(np.int64(0), np.uint64(0), np.float64(0)), np.int64(1)
    compiled, texts = mesh._compiled, []

    def spy(*key):
        def call(*arguments):
            texts.append(compiled(*key).lower(*arguments).as_text())
            return None, np.zeros((2, 3))

        return call

    monkeypatch.setattr(mesh, "_compiled", spy)
    run.placement.run(_advance, shared, run.state)
    return texts[0]


@pytest.mark.parametrize("pure", [False, True])
def test_only_the_compiled_path_calls_the_host(monkeypatch, pure):
    algorithm = PureADMM(2.0, local=PASSES) if pure else PLAIN
    assert ("callback" in lowered(monkeypatch, SVM, algorithm)) != pure


@pytest.mark.parametrize(
    ("algorithm", "side"),
    [(PLAIN, 1), (alg.LinearizedConsensusADMM(0.1), 1), (alg.CoCoA(), 1), (alg.PrimalCoCoA(), 0)],
)
def test_a_plain_round_is_one_all_reduce_of_the_shared_vector(monkeypatch, algorithm, side):
    data, y, _ = sample(n=1100, d=300)
    text = lowered(monkeypatch, unipd.Problem(data, op.Squared(y), op.Ridge(1.0)), algorithm)
    assert re.findall(r"stablehlo\.(all_\w+|collective_\w+|reduce_scatter)", text) == ["all_reduce"]
    operand = re.search(r"all_reduce.*?\}\) : \(tensor<(\w+)>\)", text, re.DOTALL)[1]
    assert operand == f"{padded(data.shape[side])}xf64"


def test_the_ledger_counts_that_all_reduce():
    run = Run(SVM, PLAIN, 4, None, None, 0, 2)
    run.advance(5)
    assert (run.last_cost.collectives, run.last_cost.bytes) == (5, 5 * 8 * X.shape[1])


@pytest.mark.parametrize("devices", [0, len(jax.devices()) + 1, []])
def test_devices_that_do_not_exist_are_refused(devices):
    with pytest.raises(ValueError, match="devices"):
        unipd.solve(SVM, PLAIN, devices=devices)
