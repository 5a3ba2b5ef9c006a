"""Runs of the methods whose state stays on the host."""

import math
from typing import Any

import jax
import numpy as np

from unipd.algorithms.asynchronous.terms import SumPlacement
from unipd.data.fingerprint import describe
from unipd.data.partition import owners
from unipd.driver.run import Run, begin, checked_start, one_round
from unipd.driver.solution import Solution, State
from unipd.problems.certificate import EPS, Certificate
from unipd.problems.placement import Plan
from unipd.runtime import ledger, mesh


class HostRun(Run):
    """Calls `init` and `step` untraced, on NumPy arrays."""

    def _begin(self, w: np.ndarray, intercept: Any, v: np.ndarray) -> None:
        self.setting = self.algorithm.prepare(self.placement)
        point = (mesh.fetch(x)[0] for x in self.place(w, intercept, v))
        self._execute(begin, (self.algorithm, None), *point)

    def _make(self, rounds: int, turn: Any) -> None:
        self._execute(_advance, (self.algorithm, turn, rounds), self.state)

    def _execute(self, program: Any, shared: Any, *placed: Any) -> None:
        # The monitor, not NumPy, reports a run that overflows.
        with ledger.account() as account, np.errstate(all="ignore"):
            self.state, point, self._report = program(shared, self.setting, *placed)
        self.last_cost, (self.w, self.v) = account.total, self._placed(*point)

    def _placed(self, w: np.ndarray, v: np.ndarray) -> Any:
        return w[None], v[None]

    def _figures(self) -> dict[str, float]:
        return {name: float(x) for name, x in self._report.items()}


def _advance(shared: Any, setting: Any, state: Any) -> Any:
    algorithm, first, rounds = shared
    for index in first.round + np.arange(rounds):
        state = one_round(algorithm, setting, first, index, state)
    return state, algorithm.point(setting, state), algorithm.report(state)


class ServerRun(HostRun):
    """A run of a parameter server, whose point is in the caller's order and whose clock its own."""

    def _begin(self, w: np.ndarray, intercept: Any, v: np.ndarray) -> None:
        self.setting = self.algorithm.prepare(self.placement).delayed_by(self.stragglers)
        self._execute(begin, (self.algorithm, None), w, v)

    def _placed(self, w: np.ndarray, v: np.ndarray) -> Any:
        return self.place(w, 0.0, v)

    def _wait_for_stragglers(self, rounds: int) -> None:
        """It does not."""

    @property
    def report(self) -> dict[str, float]:
        hidden = ("clock",) if self.processes.count > 1 else ()  # between processes, time is real
        return {name: x for name, x in self._figures().items() if name not in hidden}


class SumRun(ServerRun):
    """A run on a `FiniteSum`, which has no dual point: its v is empty."""

    placement: Any

    def _place(self, problem: Any, plan: Plan, workers: Any, devices: Any) -> Any:
        self._bounds = math.inf, -math.inf  # the least upper and the greatest lower bound seen
        return SumPlacement(problem, *owners(workers, problem.n, "term"))

    def _starting_point(self, problem: Any, start: Solution | State | None) -> tuple[Any, Any, Any]:
        return checked_start(start, problem.shape, (0,))

    def _problem_identity(self) -> dict[str, str]:
        problem = self.placement.problem
        # A function has no checksum, so its value at one point stands in.
        w = np.sin(1.0 + np.arange(math.prod(problem.shape))).reshape(problem.shape)
        return {
            "the data": describe(jax.tree.leaves(problem.data)),
            "(lam, smoothness)": describe((problem.lam, problem.smoothness)),
            "a value of the terms": f"{problem.totals(np.arange(problem.n), w).value:.8g}",
        }

    owner = property(lambda self: self.placement.owner)
    rows = property(lambda self: (0, 0))

    def place(self, w: np.ndarray, intercept: Any, v: np.ndarray) -> tuple[Any, Any]:
        return w, np.empty(0)

    def collect(self, w: Any, v: Any) -> tuple[np.ndarray, Any, np.ndarray]:
        return w.copy(), np.float64(0), v

    def work(self, passes: float) -> float:
        return passes * sum(x.size for x in jax.tree.leaves(self.placement.problem.data))

    def certify(self, tol: float = 0.0) -> tuple[Certificate, ledger.Cost]:
        """P(w) − ‖∇P(w)‖²/2λ ≤ min P, since P is λ-strongly convex."""
        problem, w = self.placement.problem, self.w
        with np.errstate(all="ignore"):
            value, size, gradient = (x / problem.n for x in problem.totals(np.arange(problem.n), w))
            penalty = problem.lam / 2 * np.sum(w * w)
            primal, rounding = float(value + penalty), float(32 * EPS * (size + penalty))
            dual = float(primal - np.sum((gradient + problem.lam * w) ** 2) / (2 * problem.lam))
        if not math.isfinite(dual):
            primal, dual = primal if math.isfinite(primal) else math.nan, -math.inf
        self._check_convexity(primal + 1e6 * rounding, dual - 1e6 * rounding)
        cost = ledger.Cost(passes=1.0, bytes=8.0 * (w.size + 2), collectives=1.0)
        return Certificate(primal, dual, rounding, math.inf, w, self.v), cost

    def confirms(self, stored: Certificate) -> bool:
        return True  # the identity already holds a value of the terms

    def _check_convexity(self, upper: float, lower: float) -> None:
        upper, lower = self._bounds = min(self._bounds[0], upper), max(self._bounds[1], lower)
        if upper < lower:
            raise ValueError(
                f"The objective fell to {upper:.6g}, below the bound of {lower:.6g} that convexity "
                "would give. The mean of a FiniteSum's terms must be convex: add a multiple of "
                "‖w‖² to term, or if you took one out, lower lam by as much."
            )
