"""`unipd compare`: the default method, CoCoA and the four ADMM variants, under the same limits."""

import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np

from unipd import algorithms, io
from unipd.algorithms.algorithm import Algorithm
from unipd.cli import files, report
from unipd.cli.console import Exit, counted, say
from unipd.cli.task import Task
from unipd.driver import ConvergenceWarning, Solution, solve
from unipd.problems.problem import Problem

_ROW = "{:<30}{:>7}{:>13}{:>9}{:>9}{:>14}{:>14}  {}"


def run(options: Namespace) -> int:
    """Race, report and draw, and give the exit code."""
    files.check_outputs([options.plot], options.data)
    data = io.read(*options.data, **files.reading_options(options)) if options.data else _digits()
    source = ", ".join(Path(path).name for path in options.data) or "scikit-learn's digits"
    task = Task.of(data, options, binary_loss="hinge")
    problem, *others = task.problems(intercept=False)  # which CoCoA cannot fit
    if others:
        raise ValueError(
            f"The {task.loss} loss takes two classes at a time, and these data have "
            f"{len(others) + 1}. Compare with --loss logistic."
        )
    summary = task.summary(intercept=False)
    steps = "self-tuned and accelerated" if options.rho is None else f"rho = {options.rho:g}"
    if not options.json:
        limits = f"{counted(options.max_rounds, 'round')} or {options.max_seconds:g} s"
        setting = {
            "data": f"{source}: {summary['data']}",
            "workers": f"{options.workers}, each with a block of rows",
            "steps": f"ADMM: {steps}; CoCoA: fixed by the penalty",
            "goal": f"a relative gap of {options.tol:g}, within {limits}",
        }
        report.print_fields(summary | setting)
        costs = "rounds", "collectives", "passes", "seconds"
        print("\n" + _ROW.format("algorithm", *costs, "objective", "relative gap", "status"))

    solutions = {}
    for algorithm in None, *_entrants(problem, options.rho, options.workers):
        solution = _timed(problem, algorithm, options)
        solutions[name := solution.algorithm.name + " (default)" * (algorithm is None)] = solution
        if not options.json:
            print(_row(name, solution), flush=True)
    default, *runs = (report.figures([solution]) for solution in solutions.values())
    if options.json:
        report.print_json({"runs": runs, "default": default})

    title = f"{source}: {task.loss} loss, {summary['penalty']}, "
    title += f"{counted(options.workers, 'worker')} (ADMM: {steps})"
    files.save_convergence(options.plot, solutions, title, ["collectives", "seconds"])
    say(f"\nSeconds leave out compilation. The plot is in {options.plot}.")
    return Exit.DONE if any(run["converged"] for run in runs) else Exit.NOT_CONVERGED


def _digits() -> io.Dataset:
    """Handwritten digits (UCI), odd against even. Rows have length 1, as CoCoA's theory assumes."""
    from sklearn.datasets import load_digits

    X, digits = load_digits(return_X_y=True)
    labels = np.where(digits % 2, "odd", "even")
    return io.Dataset(X / np.linalg.norm(X, axis=1, keepdims=True), labels, labels)


def _entrants(problem: Problem, rho: float | None, workers: int) -> list[Algorithm]:
    beta = None if rho is None else 1 / (rho * workers)
    entrants: list[Algorithm] = [
        algorithms.ConsensusADMM(beta),
        algorithms.LinearizedConsensusADMM(beta),
        algorithms.ProximalADMM(rho),
        algorithms.LinearizedProximalADMM(rho),
    ]
    if problem.penalty.strong_convexity > 0:
        return [*entrants, algorithms.CoCoA()]
    say("CoCoA is left out, since it needs a strongly convex penalty.")
    return entrants


def _timed(problem: Problem, algorithm: Algorithm | None, options: Namespace) -> Solution:
    """The second of two runs. The first, of one round, compiles."""
    settings = {name: getattr(options, name) for name in ("workers", "tol", "seed")}
    limits = {"max_rounds": options.max_rounds, "max_seconds": options.max_seconds}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the table says it
        solve(problem, algorithm, max_rounds=1, progress=False, **settings)
        return solve(problem, algorithm, **limits, **settings)


def _row(name: str, solution: Solution) -> str:
    result = report.figures([solution])
    styles = {
        "rounds": ",",
        "collectives": ",",
        "passes": ",.0f",
        "seconds": ".2f",
        "primal": "#.7g",
    }
    cells = [format(result[column], style) for column, style in styles.items()]
    return _ROW.format(name, *cells, f"{report.relative_gap(result):.1e}", result["status"])
