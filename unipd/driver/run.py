"""An algorithm at work on a placed problem."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.choice import choose
from unipd.driver.solution import Solution, State
from unipd.kernels.sampling import mix
from unipd.local.subproblem import Turn
from unipd.placement import Placement, Shard
from unipd.problem import Problem
from unipd.runtime import ledger, mesh


class Run:
    """Holds the state on the devices, and advances it."""

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm | None,
        workers: Any,
        split: Any,
        start: Solution | State | None,
        seed: int,
        devices: Any,
    ) -> None:
        _check_arguments(problem, algorithm, split, seed)
        if algorithm is None:
            algorithm, split = choose(problem, workers, split)
        self.algorithm, self.seed, self.round = algorithm, np.uint64(seed), 0
        w, intercept, v = _starting_point(problem, start)
        self.placement = Placement(problem, algorithm.plan(problem, split), workers, devices)
        point = self.placement.place_model(w, intercept), self.placement.spread("rows", v)
        self._execute(_begin, (algorithm, algorithm.prepare(self.placement)), *point)

    def advance(self, rounds: int, remaining: float = 0.0) -> None:
        """Make more rounds. `remaining` is as in `Turn`."""
        turn = Turn(np.int64(self.round), self.seed, np.float64(remaining))  # type: ignore[arg-type]
        self._execute(_advance, (self.algorithm, turn, np.int64(rounds)), self.state)
        self.round += rounds

    def _execute(self, program: Any, shared: Any, *placed: Any) -> None:
        result, self.last_cost = self.placement.run(program, shared, *placed)
        self.state, (self.w, self.v), self._report = result

    @property
    def report(self) -> dict[str, float]:
        return {name: float(mesh.fetch(value)[0]) for name, value in self._report.items()}

    def snapshot(self) -> State:
        w, intercept = self.placement.collect_model(self.w)
        return State(self.round, w, intercept, self.placement.collect("rows", self.v))


def _begin(shared: tuple[Algorithm, Any], shard: Shard, w: Array, v: Array) -> Any:
    algorithm, prepared = shared
    state = algorithm.init(shard, prepared, w, v)
    return state, algorithm.point(shard, state), algorithm.report(state)


def _advance(shared: tuple[Algorithm, Turn, Array], shard: Shard, state: Any) -> Any:
    algorithm, first, rounds = shared

    def one_round(index: Array, state: Any) -> Any:
        turn = Turn(index, mix(first.seed, jnp.uint64(index)), first.remaining)
        return algorithm.step(shard, state, turn)

    state = ledger.fori_loop(first.round, first.round + rounds, one_round, state)
    return state, algorithm.point(shard, state), algorithm.report(state)


def _check_arguments(problem: Any, algorithm: Any, split: Any, seed: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError("The first argument must be a unipd.Problem(X, loss, penalty).")
    if not isinstance(algorithm, Algorithm | None):
        raise TypeError(
            f"algorithm={algorithm!r} is not an algorithm. Pass an instance from "
            "unipd.algorithms, such as ProximalADMM()."
        )
    if split not in (None, "rows", "features"):
        raise ValueError(f'split must be "rows" or "features", not {split!r}.')
    if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**64):
        raise ValueError(f"seed must be a whole number ≥ 0, not {seed!r}.")


def _starting_point(problem: Problem, start: Solution | State | None) -> tuple[Any, Any, Any]:
    v_shape, w_shape = ((size, *problem.outputs) for size in problem.shape)
    if start is None:
        return np.zeros(w_shape), 0.0, np.zeros(v_shape)
    if not isinstance(start, Solution | State):
        raise TypeError("start must be an earlier Solution, or a state from iterate.")
    if (start.w.shape, start.v.shape) != (w_shape, v_shape):
        raise ValueError(
            f"start has w of shape {start.w.shape} and v of shape {start.v.shape}, but this "
            f"problem needs {w_shape} and {v_shape}. Start from a problem of the same shape."
        )
    if not all(np.isfinite(x).all() for x in (start.w, start.intercept, start.v)):
        raise ValueError("start holds numbers that are not finite. Leave it out to start from 0.")
    return start.w, start.intercept, start.v
