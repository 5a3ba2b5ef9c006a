"""`unipd fit`: solve the problem that the flags describe, and save the model."""

import inspect
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from unipd import algorithms, io
from unipd.algorithms.algorithm import Algorithm
from unipd.cli import files, report
from unipd.cli.console import Exit, counted, say
from unipd.cli.task import Task
from unipd.driver import Solution, Status, solve
from unipd.driver.columns import solve_each
from unipd.runtime import processes

#: The flags that go to `solve` as they are.
_SETTINGS = "workers", "split", "tol", "max_rounds", "max_seconds", "seed"


def run(options: Namespace) -> int:
    """Fit, report and save, and give the exit code."""
    speaks = processes.joined().index == 0
    if speaks:
        files.check_outputs([options.model, options.plot], options.data)
    algorithm = None if options.algorithm is None else _algorithm(options.algorithm)
    if options.keep_data and isinstance(algorithm, algorithms.MethodOfMultipliers | None):
        algorithm = algorithms.MethodOfMultipliers(share_data=False)  # no other method sends any
    by_features = isinstance(algorithm, algorithms.PrimalCoCoA | algorithms.ProximalNewton)
    part: Any = options.split or ("features" if by_features else "rows")
    reading = files.reading_options(options)
    data = io.read_part(*options.data, workers=options.workers, part=part, **reading)
    task = Task.of(data, options, binary_loss="logistic", part=part)
    settings = {name: getattr(options, name) for name in _SETTINGS}
    problems = task.problems(options.intercept)
    if options.checkpoint is None:
        solutions = solve_each(problems, [None] * len(problems), algorithm=algorithm, **settings)
    else:
        runs = zip(problems, _folders(options.checkpoint, problems), strict=True)
        solutions = [solve(x, algorithm, checkpoint=folder, **settings) for x, folder in runs]
    if speaks:
        _conclude(task, solutions, options)
    return Exit.DONE if all(solution.converged for solution in solutions) else Exit.NOT_CONVERGED


def _folders(folder: str, problems: Sequence[Any]) -> list[str]:
    """Where each problem keeps its checkpoints."""
    if len(problems) == 1:
        return [folder]
    return [os.path.join(folder, f"class-{k}") for k in range(len(problems))]


def _algorithm(name: str) -> Algorithm:
    """Any public method that needs no arguments. Case, hyphens and underscores do not matter."""
    kinds = {
        re.sub(r"(?<=[a-z])(?=[A-Z])", "-", title.replace("CoCoA", "Cocoa")).lower(): kind
        for title in algorithms.__all__
        if inspect.isclass(kind := getattr(algorithms, title))
        and issubclass(kind, Algorithm)
        and kind is not Algorithm
        and all(p.default is not p.empty for p in inspect.signature(kind).parameters.values())
    }
    for kind in kinds.values():
        if kind.__name__.lower() == re.sub("[-_]", "", name.lower()):
            return kind()
    raise ValueError(f"There is no algorithm {name!r}. Choose from {', '.join(kinds)}.")


def _conclude(task: Task, solutions: Sequence[Solution], options: Namespace) -> None:
    result = report.figures(solutions)
    model = _model(task, solutions, result)
    if options.json:
        chosen = {"loss": task.loss, "penalty": task.penalty, "intercept": options.intercept}
        report.print_json(result | chosen | task.loss_parameters | task.penalty_parameters)
    else:
        report.print_fields(task.summary(options.intercept) | _outcome(result, model.w))
    if options.model and any(s.status == Status.diverged for s in solutions):
        say(f"The run diverged, so {options.model} was not written.")
    elif options.model:
        model.save(options.model)
        say(f"The model is in {options.model}.")
    if options.plot:
        names = [result["algorithm"]] if len(solutions) == 1 else task.classes or ()
        title = f"{task.loss} loss, {task.summary(options.intercept)['penalty']}"
        runs = dict(zip(names, solutions, strict=True))
        files.save_convergence(options.plot, runs, title, ["rounds"])
        say(f"The plot is in {options.plot}.")


def _model(task: Task, solutions: Sequence[Solution], result: dict[str, Any]) -> io.Model:
    w, intercept = solutions[0].w, solutions[0].intercept
    if len(solutions) > 1:
        w, intercept = np.column_stack([s.w for s in solutions]), [s.intercept for s in solutions]
    return io.Model(
        w,
        intercept,
        classes=task.classes,
        feature_names=task.data.feature_names,
        index_base=task.data.index_base,
        target=task.data.target,
        loss=task.loss,
        loss_parameters=task.loss_parameters,
        penalty=task.penalty,
        penalty_parameters=task.penalty_parameters,
        certificate=result,
    )


def _outcome(result: dict[str, Any], w: np.ndarray) -> dict[str, str]:
    workers, rounds = counted(result["workers"], "worker"), counted(result["rounds"], "round")
    gap = f"{result['gap']:.2e} ({report.relative_gap(result):.1e} of primal)"
    return {
        "algorithm": f"{result['algorithm']}, {workers}, split by {result['split']}",
        "status": f"{result['status']} after {rounds}, {result['seconds']:.3g} s",
        "primal": f"{result['primal']:.10g}",
        "dual": f"{result['dual']:.10g}",
        "gap": gap if np.isfinite(result["gap"]) else "unknown: no dual point is feasible",
        "weights": f"{np.count_nonzero(w):,} of {w.size:,} are not zero",
    }
