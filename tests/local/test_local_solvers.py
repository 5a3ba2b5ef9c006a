"""`Wild`, optax optimisers and a user's own solver, and the measure of their quality Θ."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import unipd
from tests.algorithms import transcriptions as printed
from tests.reference import assert_optimal, optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

X, TARGETS, LABELS = sample(n=26, d=5, density=1.0)
SVM = unipd.Problem(X, op.Hinge(LABELS), op.Ridge(0.3))
RIDGE = unipd.Problem(X, op.Squared(TARGETS), op.Ridge(0.3))
BLOCKS = np.array_split(np.arange(len(X)), 3)


class OneStep(local.LocalSolver):
    def solve(self, subproblem, turn):
        v, step = subproblem.v, 1 / subproblem.lipschitz
        return subproblem.f.prox(v - step * subproblem.gradient(v), step)


def states(problem, solver, rounds):
    algorithm = alg.CoCoA(local=solver)
    return list(islice(unipd.iterate(problem, algorithm, workers=3, devices=1), rounds))


def test_wild_threads_that_collide_still_certify():
    """Dense rows make every write a collision, and passes this long make the threads overlap."""
    data, y, _ = sample(n=1000, d=200, density=1.0)
    lam, algorithm = 1.0, alg.CoCoA(local=local.Wild(threads=2, passes=5))
    problem = unipd.Problem(data, op.Squared(y), op.Ridge(lam))
    w = np.linalg.solve(data.T @ data / len(y) + lam * np.eye(200), data.T @ y / len(y))
    best = np.mean((data @ w - y) ** 2) / 2 + lam / 2 * w @ w
    assert_optimal(unipd.solve(problem, algorithm, tol=1e-12, max_rounds=2000), best, tol=1e-12)


def test_wild_visits_every_row_even_with_more_threads_than_rows():
    assert states(RIDGE, local.Wild(threads=40), 1)[0].v.all()


def test_lbfgs_from_optax_solves_a_constrained_subproblem_exactly():
    ours = states(SVM, local.Optax(optax.lbfgs(), steps=150), 4)
    theirs = printed.cocoa(X, printed.Hinge(LABELS), printed.ElasticNet(l2=0.3), BLOCKS)
    for state, (w, _) in zip(ours, theirs, strict=False):
        assert_allclose(state.w, w, atol=1e-6)


def test_an_optimiser_that_overshoots_still_leads_to_the_optimum():
    algorithm = alg.CoCoA(local=local.Optax(optax.adam(10.0), steps=2))
    solution = unipd.solve(SVM, algorithm, workers=3, devices=1)
    assert_optimal(solution, optimum(X, SVM.loss, SVM.penalty))


def test_theta_of_a_users_solver_matches_its_closed_form():
    n, expected = len(X), []
    m = 3 / (n * 0.3)
    lipschitz = m * printed.tau_star(X, BLOCKS)
    for rows in BLOCKS:  # G(u) = ½uᵀQu + y·u, from u = 0
        Q, y = np.eye(len(rows)) + m * X[rows] @ X[rows].T, TARGETS[rows]
        best, u = -np.linalg.solve(Q, y), -y / (1 + lipschitz)
        expected.append((u - best) @ Q @ (u - best) / (best @ Q @ best))
    theta = unipd.local_quality(RIDGE, alg.CoCoA(local=OneStep()), workers=3)
    assert_allclose(theta, expected, rtol=1e-8)


def test_theta_falls_with_the_work_and_is_0_on_an_empty_block():
    workers = 2 * (np.arange(len(X)) % 2)
    few, many = (
        unipd.local_quality(SVM, alg.CoCoA(local=local.CoordinateDescent(steps)), workers=workers)
        for steps in (2, 200)
    )
    assert few[1] == many[1] == 0
    assert np.all((many[::2] < few[::2] / 10) & (few[::2] < 1))


def test_theta_needs_a_block_subproblem():
    with pytest.raises(TypeError, match="ProxCoCoA"):
        unipd.local_quality(RIDGE, alg.OWLQN())
    with pytest.raises(ValueError, match="ProximalADMM"):
        unipd.local_quality(RIDGE, alg.LinearizedProximalADMM(1.0))


def test_bad_settings_are_refused_by_name():
    with pytest.raises(ValueError, match="threads"):
        local.Wild(threads=0)
    with pytest.raises(ValueError, match="passes"):
        local.Wild(passes=None)
    with pytest.raises(TypeError, match=r"optax\.adagrad"):
        local.Optax("adam")


@pytest.mark.parametrize("solver", [local.Newton(), local.ProximalGradient(), "exact"])
def test_proximal_newton_refuses_a_solver_that_does_not_work_by_coordinates(solver):
    with pytest.raises(ValueError, match="CoordinateDescent"):
        alg.ProximalNewton(local=solver)


def test_optax_is_imported_only_when_used():
    sources = [path.read_text("utf-8") for path in Path(unipd.__file__).parent.rglob("*.py")]
    indents = re.findall(r"^( *)(?:import|from) optax\b", "\n".join(sources), re.MULTILINE)
    assert indents and all(indents)
