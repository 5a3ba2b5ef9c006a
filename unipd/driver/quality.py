"""Θ: how much of a subproblem a local solver leaves unsolved."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.generic.method import ProximalPointMethod
from unipd.data.blocks import DeviceBlocks, along
from unipd.driver.loop import launch
from unipd.driver.solution import Solution, State
from unipd.kernels.sampling import mix
from unipd.local import Exact, LocalSolver, ProximalGradient, Subproblem
from unipd.local.subproblem import Turn
from unipd.problems.placement import Shard, Split
from unipd.problems.problem import Problem
from unipd.runtime import ledger, mesh

#: Where `Exact` cannot serve, this many proximal gradient steps stand in for it.
_NEARLY_EXACT = 10_000


def local_quality(
    problem: Problem,
    algorithm: ProximalPointMethod,
    *,
    workers: Any = 1,
    split: Split | None = None,
    start: Solution | State | None = None,
    seed: int = 0,
    draws: int = 5,
) -> np.ndarray:
    """Θ of the algorithm's local solver on each worker's block, in the first round from `start`.

    Θ = E[G(u) − G*] / (G(v) − G*), where the solver takes the subproblem G from v to u, as in the
    thesis's Assumption 2. It is 0 for an exact solver, or a block with nothing to gain, and 1 for a
    solver that does nothing. The mean is over `draws` seeds; other arguments are those of `solve`.
    """
    if not isinstance(algorithm, ProximalPointMethod):
        raise TypeError("local_quality needs an algorithm that takes local=, such as ProxCoCoA.")
    if not (isinstance(draws, int | np.integer) and draws >= 1):
        raise ValueError(f"draws must be a whole number ≥ 1, not {draws!r}.")
    if getattr(problem, "part", None) is not None:
        raise ValueError("local_quality works in one process. Leave part out.")
    run = launch(problem, algorithm, workers, split, start, seed, devices=1)
    placement = run.placement
    owner = placement.spread(placement.plan.split, placement.partition.owner, fill=-1)
    turn = Turn(np.int64(0), run.seed, np.float64(0))
    shared = algorithm, turn, np.int64(draws), np.arange(placement.workers)
    return mesh.fetch(placement.run(_measure, shared, run.state, owner)[0])[0].copy()


class _Listener(LocalSolver):
    """Passes on the subproblem that a step poses."""

    hear: Callable[[Subproblem], None] = eqx.field(static=True)

    def solve(self, subproblem: Subproblem, turn: Turn) -> Array:
        self.hear(subproblem)
        return subproblem.v


def _measure(shared: tuple[Any, ...], shard: Shard, state: Any, owner: Array) -> Array:
    algorithm, turn, draws, workers = shared
    posed: list[Subproblem] = []
    dataclasses.replace(algorithm, local=_Listener(posed.append)).step(shard, state, turn)
    if not posed:
        raise ValueError(f"{algorithm.name} poses no block subproblem. Use ProximalADMM.")
    (s,) = posed
    solver, best, pull = algorithm.solver_for(s.f), _exact(s).solve(s, turn), s.blocks.matvec(s.w)

    def excess(u: Array) -> Array:
        """G(u) − G* for each worker."""
        smooth = (u - best) * (s.m / 2 * s.blocks.gram(u + best - 2 * s.v, s.weights) - pull)

        def of_worker(k: Array) -> Array:
            own = along(owner == k, u)
            terms = s.f.terms(jnp.where(own, u, best)) - s.f.terms(best)
            return jnp.sum(terms) + jnp.sum(smooth, where=own)

        return jnp.maximum(jax.lax.map(of_worker, workers), 0.0)

    def add_draw(draw: Array, total: Array) -> Array:
        return total + excess(solver.solve(s, turn._replace(seed=mix(turn.seed, jnp.uint64(draw)))))

    left, whole = ledger.fori_loop(0, draws, add_draw, jnp.zeros(len(workers))), excess(s.v)
    return jnp.where(whole > 0, left / draws / whole, 0.0)


def _exact(s: Subproblem) -> LocalSolver:
    if s.f.rowwise and (s.f.form is not None or isinstance(s.blocks, DeviceBlocks)):
        return Exact()
    if s.lipschitz is None:
        raise ValueError("To measure Θ with this function, give the solver needs_lipschitz = True.")
    return ProximalGradient(steps=_NEARLY_EXACT)
