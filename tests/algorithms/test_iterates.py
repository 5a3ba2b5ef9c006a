"""With exact local solves, each algorithm makes the iterates that its paper prints."""

from itertools import compress, islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import unipd
from tests.algorithms import transcriptions as printed
from tests.reference import sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

X, TARGETS, LABELS = sample(n=26, d=5, density=1.0)  # blocks have more rows than columns
K, ROUNDS, EXACT = 3, 12, local.Exact()
BLOCKS = np.array_split(np.arange(len(X)), K)

LOSSES = {
    "squared": (op.Squared(TARGETS), printed.Squared(TARGETS)),
    "hinge": (op.Hinge(LABELS), printed.Hinge(LABELS)),
    "logistic": (op.Logistic(LABELS), printed.Logistic(LABELS)),
}
PENALTIES = {
    "ridge": (op.Ridge(0.3), printed.ElasticNet(l2=0.3)),
    "l1": (op.L1(0.1), printed.ElasticNet(l1=0.1)),
    "elastic net": (op.ElasticNet(0.4, 0.25), printed.ElasticNet(l1=0.1, l2=0.3)),
}
EQUATIONS = {
    1: (alg.ConsensusADMM(beta=0.4, local=EXACT), printed.consensus, [0.4]),
    2: (alg.LinearizedConsensusADMM(beta=0.4), printed.linearized_consensus, [0.4]),
    3: (alg.ProximalADMM(rho=1.5, local=EXACT), printed.proximal, [1.5]),
    4: (alg.LinearizedProximalADMM(rho=1.5), printed.linearized_proximal, [1.5]),
    5: (alg.CoCoA(local=EXACT), printed.cocoa, []),
}


def states(algorithm, loss, penalty, workers=K, rounds=ROUNDS, data=X):
    problem = unipd.Problem(data, LOSSES[loss][0], PENALTIES[penalty][0])
    return list(islice(unipd.iterate(problem, algorithm, workers=workers, devices=1), rounds))


def witness(method, loss, penalty, *arguments):
    return method(X, LOSSES[loss][1], PENALTIES[penalty][1], *arguments)


def assert_same(ours, theirs, loss, blocks=BLOCKS):
    """Under a loss that is not smooth, only X_kᵀv_k is unique."""
    for state, (w, v) in zip(ours, islice(theirs, len(ours)), strict=True):
        assert_allclose(state.w, w, rtol=0, atol=1e-8)
        for rows in blocks:
            assert_allclose(X[rows].T @ state.v[rows], X[rows].T @ v[rows], rtol=0, atol=1e-8)
        if loss != "hinge":
            assert_allclose(state.v, v, rtol=0, atol=1e-8)
    assert np.abs(ours[-1].w - ours[-2].w).max() > 1e-6  # the path is compared, not just its limit


@pytest.mark.parametrize("loss", ["squared", "hinge"])
@pytest.mark.parametrize(
    ("equation", "penalty"), [(e, p) for e in EQUATIONS for p in ("ridge", "l1")][:-1]
)
def test_wu_and_wangs_equations(equation, penalty, loss):
    algorithm, method, arguments = EQUATIONS[equation]
    theirs = witness(method, loss, penalty, BLOCKS, *arguments)
    assert_same(states(algorithm, loss, penalty), theirs, loss)


@pytest.mark.parametrize(
    ("algorithm", "method", "arguments"),
    [
        (alg.LinearizedConsensusADMM(0.4, tau=70.0), printed.linearized_consensus, [0.4, 70.0]),
        (alg.ProximalADMM(1.5, eta=4.5, local=EXACT), printed.proximal, [1.5, 4.5]),
        (alg.LinearizedProximalADMM(1.5, eta=150.0), printed.linearized_proximal, [1.5, 150.0]),
    ],
)
def test_a_given_tau_or_eta_is_used_as_printed(algorithm, method, arguments):
    theirs = witness(method, "squared", "l1", BLOCKS, *arguments)
    assert_same(states(algorithm, "squared", "l1"), theirs, "squared")


@pytest.mark.parametrize("equation", EQUATIONS)
def test_sparse_data_and_scattered_uneven_blocks(equation):
    owner = np.random.default_rng(1).choice(K, len(X), p=[0.5, 0.3, 0.2])
    blocks = [np.flatnonzero(owner == k) for k in range(K)]
    algorithm, method, arguments = EQUATIONS[equation]
    ours = states(algorithm, "squared", "ridge", owner, data=sparse.csr_array(X))
    assert_same(ours, witness(method, "squared", "ridge", blocks, *arguments), "squared", blocks)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("gamma", [1, 1 / K], ids=["adding", "averaging"])
def test_prox_cocoa_is_algorithm_5(gamma, loss):
    ours = states(alg.ProxCoCoA(gamma, local=EXACT), loss, "elastic net", rounds=6)
    theirs = witness(printed.prox_cocoa, loss, "elastic net", BLOCKS, gamma, gamma * K)
    assert_same(ours, theirs, loss)


def test_prox_cocoa_takes_any_sigma():
    ours = states(alg.ProxCoCoA(0.7, sigma=2.5, local=EXACT), "squared", "elastic net")
    theirs = witness(printed.prox_cocoa, "squared", "elastic net", BLOCKS, 0.7, 2.5)
    assert_same(ours, theirs, "squared")


def test_prox_cocoa_with_ridge_is_cocoa():
    ours = states(alg.ProxCoCoA(local=EXACT), "hinge", "ridge")
    assert_same(ours, witness(printed.cocoa, "hinge", "ridge", BLOCKS), "hinge")


@pytest.mark.parametrize(("loss", "penalty"), [("squared", "ridge"), ("logistic", "elastic net")])
def test_prox_cocoa_with_one_worker_and_one_step_is_sdca(loss, penalty):
    algorithm = alg.ProxCoCoA(local=local.CoordinateDescent(steps=1))
    ours = states(algorithm, loss, penalty, workers=1, rounds=80)
    moves = np.abs(np.diff([np.zeros(len(X)), *(state.v for state in ours)], axis=0))
    assert np.count_nonzero(moves, axis=1).max() == 1
    moved = moves.any(axis=1)  # a row that is drawn twice running may stay where it is
    ours, draws = compress(ours, moved), moves[moved].argmax(axis=1)
    assert len(set(draws)) > 20
    for state, (w, v) in zip(ours, witness(printed.sdca, loss, penalty, draws), strict=True):
        assert_allclose(state.w, w, rtol=0, atol=1e-8)
        assert_allclose(state.v, v, rtol=0, atol=1e-8)


def test_sigma_min_is_the_largest_generalised_eigenvalue():
    wide, y, _ = sample(n=12, d=30)
    projections = [np.linalg.pinv(block) @ block for block in np.array_split(wide, K)]
    expected = np.linalg.eigvalsh(sum(projections))[-1]
    problem = unipd.Problem(wide, op.Squared(y), op.Ridge(1.0))
    assert 1 < expected < K
    assert alg.sigma_min(problem, K, gamma=0.5) == pytest.approx(expected / 2, rel=1e-8)
