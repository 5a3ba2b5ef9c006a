"""An algorithm at work on a placed problem."""

import functools
import math
import time
from typing import Any

import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.asynchronous.stragglers import Stragglers
from unipd.data.fingerprint import describe
from unipd.driver.solution import Solution, State
from unipd.kernels.sampling import mix, skipped
from unipd.local.subproblem import Turn
from unipd.problems.certificate import Certificate, Certifier
from unipd.problems.finite_sum import FiniteSum
from unipd.problems.placement import Placement, Plan, Shard, checked_split
from unipd.problems.problem import Problem
from unipd.runtime import ledger, mesh
from unipd.runtime.processes import ALONE


class Run:
    """Holds the state on the devices, and advances it."""

    last_cost: ledger.Cost  #: of the last rounds, or of the start

    def __init__(
        self,
        problem: Any,
        algorithm: Algorithm,
        workers: Any,
        split: Any,
        start: Solution | State | None,
        seed: int,
        devices: Any,
        stragglers: Stragglers | None = None,
    ) -> None:
        self.processes = problem.processes if isinstance(problem, Problem) else ALONE
        if self.processes is not ALONE:
            split = split or problem.part.side
        self.algorithm, self.seed, self.round = algorithm, np.uint64(seed), 0
        self._conferring = ledger.counted(self.processes)
        self.origin = 0  #: the round in which the method last started
        point, plan = self._starting_point(problem, start), algorithm.plan(problem, split)
        if plan.alone and np.array_equal(self.processes.count if workers is None else workers, 1):
            plan = plan._replace(split=plan.alone)
        #: The clock is simulated time, in passes of one worker over all the data.
        self.split, self.stragglers, self.clock = plan.split, stragglers, 0.0
        self.processes.agree(lambda: self.settings | {"the start": describe(point[:2])})
        self.placement = self._place(problem, plan, workers, devices)
        if stragglers is not None:
            stragglers.check(self.placement.workers)
        self._given = int(start is not None)
        self._from_null = start is None and plan.from_null
        w, intercept, v = point
        self._begin(w, self.placement.null.intercept if self._from_null else intercept, v)

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the iterates, besides the problem, the blocks and the start."""
        return {
            "the algorithm": describe(self.algorithm),
            "the split": self.split,
            "the seed": int(self.seed),
            "the stragglers": describe(self.stragglers),
        }

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this run."""
        workers = {"the number of workers": self.placement.workers}
        return self._problem_identity() | self.settings | workers

    def _problem_identity(self) -> dict[str, str]:
        return self.placement.problem.identity()

    @property
    def owner(self) -> np.ndarray:
        """The worker of each of this process's rows, or features."""
        return self.placement.partition.owner

    @property
    def rows(self) -> tuple[int, int]:
        """Where this process's entries of v begin and end in the whole."""
        problem = self.placement.problem
        return problem.first("rows"), problem.first("rows") + problem.matrix.shape[0]

    @property
    def held(self) -> Any:
        """All the arrays that one round leaves to the next."""
        return self.state, (self.w, self.v), self._report

    @held.setter
    def held(self, arrays: Any) -> None:
        self.state, (self.w, self.v), self._report = arrays

    def place(self, w: np.ndarray, intercept: Any, v: np.ndarray) -> tuple[Any, Any]:
        """The inverse of `collect`."""
        return self.placement.place_model(w, intercept), self.placement.spread("rows", v)

    def restart(self, w: np.ndarray, intercept: Any, v: np.ndarray) -> None:
        """Start the method anew from this point. Rounds go on counting, and draw as they would."""
        self.origin = self.round
        self._begin(w, intercept, v)

    def _place(self, problem: Problem, plan: Plan, workers: Any, devices: Any) -> Placement:
        return Placement.of(problem, plan, workers, devices)

    def _begin(self, w: np.ndarray, intercept: Any, v: np.ndarray) -> None:
        point = self.place(w, intercept, v)
        self._execute(begin, (self.algorithm, self.algorithm.prepare(self.placement)), *point)

    def advance(self, rounds: int, remaining: float = 0.0) -> None:
        """Make more rounds. `remaining` is as in `Turn`."""
        age, seed = np.int64(self.round - self.origin), skipped(self.seed, self.origin)
        self._make(rounds, Turn(age, seed, np.float64(remaining)))
        self._wait_for_stragglers(rounds)
        self.round += rounds

    def _wait_for_stragglers(self, rounds: int) -> None:
        if self.stragglers is not None:  # each round waits for its slowest worker
            sizes, numbers = self.placement.partition.sizes, self.round + np.arange(rounds)
            lengths = self.stragglers.barriers(self.seed, numbers, sizes / sizes.sum())
            self.clock += np.mean(self.processes.gather(self.last_cost.passes)) * lengths.mean()

    def check(
        self, tol: float, began: float, spent: ledger.Cost
    ) -> tuple[Certificate, ledger.Cost, float]:
        """The certificate; `spent` plus its cost and the last rounds'; the time since `began`."""
        with ledger.account() as set_up:  # of the certificate, the first time
            certificate, cost = self.certify(tol)
        cost = spent.plus(cost).plus(set_up.total)
        return certificate, *self.confer(cost, time.perf_counter() - began)

    def confer(self, cost: ledger.Cost, seconds: float) -> tuple[ledger.Cost, float]:
        """The mean cost of the last rounds plus this one, and the longest time, of all processes.

        They then decide alike, and know that none has failed.
        """
        with ledger.account() as own:
            found = self._conferring.gather([*self.last_cost, *cost, seconds])
        *columns, times = zip(*found, strict=True)
        means = [float(sum(column)) / len(found) for column in columns]
        self.last_cost, cost = ledger.Cost(*means[:3]), ledger.Cost(*means[3:])
        return self.last_cost.plus(cost).plus(own.total), float(max(times))

    def _make(self, rounds: int, turn: Turn) -> None:
        self._execute(_advance, (self.algorithm, turn, np.int64(rounds)), self.state)

    def _execute(self, program: Any, shared: Any, *placed: Any) -> None:
        self.held, self.last_cost = self.placement.run(program, shared, *placed)

    @functools.cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self.placement)

    def certify(self, tol: float = 0.0) -> tuple[Certificate, ledger.Cost]:
        certificate, cost = self._certifier(self.w, self.v, tol, self.round or self._given)
        if (v := self._other_dual(certificate)) is None:
            return certificate, cost
        other, more = self._certifier(self.w, self.placement.spread("rows", v), tol, 0)
        if other.dual > certificate.dual:
            certificate = certificate._replace(dual=other.dual, v=other.v, columns=other.columns)
        return certificate, cost.plus(more)

    def _other_dual(self, certificate: Certificate) -> np.ndarray | None:
        """A v that may give a better bound than the method's own."""
        if self._from_null and self.round == 0 and not self._certifier.frame.differentiable:
            # With kinks there is no ℓ′(Xw) to show at once that w = 0 is optimal.
            return self.placement.null.v
        if self.placement.plan.on_host and self.round > 1 and -math.inf < certificate.dual < 0:
            # Beside the optimum of 0 that an exact fit has, any v but 0 leaves a large gap.
            problem = self.placement.problem
            exact = abs(certificate.primal) < -certificate.dual
            return np.zeros((problem.matrix.shape[0], *problem.outputs)) if exact else None
        return None

    def confirms(self, stored: Certificate) -> bool:
        """Whether an earlier check's objective is still that of its point."""
        found = self._certifier(stored.w, stored.v, 0.0)[0]
        return math.isclose(found.primal, stored.primal, abs_tol=1e3 * stored.rounding)

    def work(self, passes: float) -> float:
        """About how many numbers a round of so many passes touches."""
        return passes * self.placement.nonzeros + 10 * sum(self.placement.sizes.values())

    @property
    def report(self) -> dict[str, float]:
        return self._figures() | ({} if self.stragglers is None else {"clock": self.clock})

    def _figures(self) -> dict[str, float]:
        return {name: float(mesh.fetch(value)[0]) for name, value in self._report.items()}

    def collect(self, w: Any, v: Any) -> tuple[np.ndarray, Any, np.ndarray]:
        """A placed point as the caller's w, intercept and v."""
        return *self.placement.collect_model(w), self.placement.collect("rows", v)

    def current(self) -> State:
        return State(self.round, *self.collect(self.w, self.v))

    def _starting_point(self, problem: Any, start: Solution | State | None) -> tuple[Any, Any, Any]:
        n, d = problem.matrix.shape[0], problem.shape[1]
        return checked_start(start, (d, *problem.outputs), (n, *problem.outputs))


def begin(shared: tuple[Algorithm, Any], shard: Shard, w: Array, v: Array) -> Any:
    algorithm, prepared = shared
    state = algorithm.init(shard, prepared, w, v)
    return state, algorithm.point(shard, state), algorithm.report(state)


def one_round(algorithm: Algorithm, shard: Shard, first: Turn, index: Any, state: Any) -> Any:
    turn = Turn(index, mix(first.seed, index.astype(np.uint64)), first.remaining)
    return algorithm.step(shard, state, turn)


def _advance(shared: tuple[Algorithm, Turn, Array], shard: Shard, state: Any) -> Any:
    algorithm, first, rounds = shared
    body = functools.partial(one_round, algorithm, shard, first)
    state = ledger.fori_loop(first.round, first.round + rounds, body, state)
    return state, algorithm.point(shard, state), algorithm.report(state)


def check_arguments(problem: Any, algorithm: Any, split: Any, seed: Any, stragglers: Any) -> None:
    if not isinstance(problem, Problem | FiniteSum):
        raise TypeError(
            "The first argument must be a unipd.Problem(X, loss, penalty), or a FiniteSum."
        )
    if not isinstance(algorithm, Algorithm | None):
        raise TypeError(
            f"algorithm={algorithm!r} is not an algorithm. Pass an instance from "
            "unipd.algorithms, such as ProximalADMM()."
        )
    checked_split(split)
    if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**64):
        raise ValueError(f"seed must be a whole number ≥ 0, not {seed!r}.")
    if not isinstance(stragglers, Stragglers | None):
        raise TypeError(f"stragglers must be a unipd.Stragglers(), not {stragglers!r}.")


def checked_start(start: Any, w_shape: Any, v_shape: Any) -> tuple[Any, Any, Any]:
    """The w, intercept and v to start from."""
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
