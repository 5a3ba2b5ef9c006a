"""The one loop."""

import math
import os
import time
import warnings
from collections.abc import Iterator
from typing import Any

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.asynchronous.dual_free import DualFreeSDCA
from unipd.algorithms.asynchronous.server import ServerMethod
from unipd.algorithms.asynchronous.stragglers import Stragglers
from unipd.algorithms.choice import choose
from unipd.driver.checkpoint import Checkpoints
from unipd.driver.hosted import HostRun, ServerRun, SumRun
from unipd.driver.monitor import Limits, Monitor
from unipd.driver.progress import Progress
from unipd.driver.run import Run, check_arguments
from unipd.driver.solution import ConvergenceWarning, Solution, State, Status
from unipd.problems.finite_sum import FiniteSum
from unipd.problems.memory import remembering
from unipd.problems.placement import Split
from unipd.problems.problem import Problem
from unipd.runtime import ledger, threads

ADVICE = {
    Status.max_rounds: "Raise max_rounds, or loosen tol.",
    Status.max_seconds: "Raise max_seconds, or loosen tol.",
    Status.stalled: "The bounds stopped improving. Loosen tol, rescale X, or let solve choose.",
    Status.diverged: "Take a safer step, or leave it out; if X holds huge numbers, rescale it.",
    Status.separated: (
        "The classes show separation: a plane parts them, so the loss falls for ever as w grows. "
        "The predicted classes are sound; for finite weights, add or strengthen a penalty."
    ),
}
#: Checks thin out to one in this many of the rounds made, so few rounds are made in vain.
_THINNING = 100
#: The most work and the most rounds between checks, so that Ctrl-C or a time limit need not wait.
_MOST_WORK, _MOST_ROUNDS = 1e8, 1000


def solve(
    problem: Problem | FiniteSum,
    algorithm: Algorithm | None = None,
    *,
    workers: Any = None,
    split: Split | None = None,
    tol: float = 1e-6,
    max_rounds: int | None = 100_000,
    max_seconds: float | None = None,
    start: Solution | State | None = None,
    seed: int = 0,
    devices: Any = None,
    stragglers: Stragglers | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Solve a problem until its duality gap is at most tol·|primal|.

    Args:
        problem: What to solve.
        algorithm: A method from `unipd.algorithms`. By default one is chosen from the problem.
        workers: K, for contiguous blocks, or one worker number for each row. By default one
            worker for each process.
        split: "rows" or "features", which makes workers hold columns. By default, the method's own.
        tol: The relative gap to certify.
        max_rounds: A limit on rounds; None for none.
        max_seconds: A limit on time, which is looked at between rounds.
        start: An earlier solution to start from, in place of zero.
        seed: Decides the order of coordinates. The same call gives the same result.
        devices: A number of JAX devices, or a list of them. By default all, up to one a worker.
        stragglers: A model of slow workers. It adds simulated time to the history, as `clock`.
        progress: Whether to show a progress bar. By default, on long runs in a terminal.
        checkpoint: A folder where the run is saved every few seconds. The same call resumes it.

    Returns:
        The best point seen. If it is not `converged`, a `ConvergenceWarning` says why.
    """
    limits = {"tol": tol, "max_rounds": max_rounds, "max_seconds": max_seconds}
    layout = {"workers": workers, "split": split, "devices": devices, "stragglers": stragglers}
    course = {"algorithm": algorithm, "start": start, "seed": seed, "checkpoint": checkpoint}
    return conclude(*drive(problem, Monitor, progress=progress, **limits, **layout, **course))


def drive(
    problem: Any,
    kind: Any,
    *,
    tol: Any,
    max_rounds: Any,
    max_seconds: Any,
    progress: Any,
    checkpoint: Any,
    **settings: Any,
) -> tuple[Run, Any, Status]:
    """Make rounds until a `Monitor` of this kind ends them. The settings are those of `launch`."""
    began = time.perf_counter()
    limits = Limits.of(tol, max_rounds, max_seconds)
    with threads.serial_blas():
        with ledger.account() as set_up:
            run = launch(problem, **settings)
        folder = None if checkpoint is None else Checkpoints(checkpoint, run)
        run.processes.agree(lambda: {"the limits": repr(limits), "checkpoints": folder is not None})
        monitor = None if folder is None else folder.resume(limits)
        monitor = monitor or kind(limits, *run.check(limits.residual, began, set_up.total))
        with Progress(progress if run.processes.index == 0 else False) as bar:
            while True:
                status = monitor.verdict(run.round)
                if folder is not None:
                    folder.keep(monitor, last=status is not None)
                monitor.record(run.round, run.report)
                if status:
                    return run, monitor, status
                bar.show(run.round, monitor.gap, monitor.remaining)
                left = limits.max_rounds - run.round
                rounds = math.ceil(min(_spacing(run, monitor.stride), left))
                run.advance(rounds, monitor.remaining)
                monitor.observe(*run.check(limits.residual, began, ledger.Cost()), rounds)


def iterate(
    problem: Problem | FiniteSum,
    algorithm: Algorithm | None = None,
    *,
    workers: Any = None,
    split: Split | None = None,
    start: Solution | State | None = None,
    seed: int = 0,
    devices: Any = None,
    stragglers: Stragglers | None = None,
) -> Iterator[State]:
    """The raw iterates after each round, without end. The arguments are those of `solve`."""
    run = launch(problem, algorithm, workers, split, start, seed, devices, stragglers)

    def states() -> Iterator[State]:
        while True:
            run.processes.gather(None)  # a compiled round would not hear that one has left
            run.advance(1)
            run.confer(ledger.Cost(), 0.0)
            yield run.current()

    return states()  # so that bad input is refused here, not at the first `next`


def launch(
    problem: Any,
    algorithm: Any,
    workers: Any,
    split: Any,
    start: Any,
    seed: int,
    devices: Any,
    stragglers: Any = None,
) -> Run:
    """The kind of `Run` that suits this problem and algorithm, at its starting point."""
    check_arguments(problem, algorithm, split, seed, stragglers)
    settings = workers, split, start, seed, devices, stragglers
    if isinstance(problem, FiniteSum):
        if not isinstance(algorithm, ServerMethod | None):
            raise ValueError(
                f"{getattr(algorithm, 'name', algorithm)} cannot solve a FiniteSum, which has no "
                "dual problem. Use DualFreeSDCA() or AsyncSVRG()."
            )
        return SumRun(problem, algorithm or DualFreeSDCA(), *settings)
    problem = remembering(problem)
    if isinstance(algorithm := algorithm or choose(problem), ServerMethod):
        return ServerRun(problem, algorithm, *settings)
    return (HostRun if algorithm.on_host else Run)(problem, algorithm, *settings)


def _spacing(run: Run, previous: int) -> int:
    """The rounds until the next check. It depends on work, never on time, to be reproducible.

    Checks come at most once a pass over the data, and thin out as the run goes on, up to a limit.
    A method that tunes itself may ask for fewer while its goal is far.
    """
    if previous == 0:
        return 1
    passes = max(run.last_cost.passes / previous, 1e-6)
    wanted = max(1 / passes, 1 + run.round // _THINNING)
    usual = int(max(1, min(wanted, _MOST_WORK / run.work(passes), _MOST_ROUNDS)))
    age = run.round - run.origin
    return max(usual, run.algorithm.stride(run.state, age, previous, run.work(passes)))


def conclude(run: Run, monitor: Monitor, status: Status) -> Solution:
    """The solution of a run that has ended, with a warning unless it converged."""
    best = monitor.best
    solution = Solution(
        *run.collect(best.w, best.v),
        primal=best.primal,
        dual=-math.inf if status == Status.stationary else monitor.dual,
        rounds=run.round,
        status=status,
        history=monitor.history,
        algorithm=run.algorithm,
        workers=run.placement.workers,
        split=run.split,
    )
    if not solution.converged and run.processes.index == 0:
        message = (
            f"{run.algorithm.name} ended with status {status} after {run.round:,} rounds, at a gap "
            f"of {solution.gap:.2e} on an objective of {solution.primal:.6g}. {ADVICE[status]}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return solution
