"""Rounds of self-tuned ADMM, against the best ρ found with hindsight and against CoCoA.

`python -m benchmarks.tuning [PART ...]` runs the parts block, linearized, cocoa and scale. It
counts rounds, so the machine need not be quiet. Both sides use the default local solver.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import unipd
from benchmarks import datasets
from unipd import algorithms as alg
from unipd import operators as op

LIMIT = 6000
# A rival gets this many times the self-tuned rounds. If it needs more, it counts as done by then.
ALLOWANCE = 8


class Task(NamedTuple):
    data: str
    loss: type
    penalty: type
    lam: float | None  # None for 1/n
    workers: int

    @property
    def name(self):
        lam = "1/n" if self.lam is None else f"{self.lam:g}"
        return (
            f"{self.data}, {self.loss.__name__}, {self.penalty.__name__} {lam}, K = {self.workers}"
        )

    @property
    def tol(self):
        return 1e-6 if self.loss is not op.Hinge else 1e-3 if self.penalty is op.L1 else 1e-4

    def problem(self, x_scale=1.0, y_scale=1.0):
        """The problem; under the scales, λ changes so that only the units of w do."""
        name, _, variant = self.data.partition(" ")
        if name in ("IID", "non-IID"):
            support = 100 if self.penalty is op.L1 else None
            X, y = datasets.synthetic(iid=name == "IID", support=support)
        else:
            X, y = datasets.load(name)
        if name == "mushrooms":
            y = 2 * y - 3
        if variant == "sorted":
            order = np.argsort(y, kind="stable")
            X, y = X[order], y[order]
        units = x_scale * y_scale if self.penalty is op.L1 else x_scale**2
        lam = (self.lam or 1 / len(y)) * units
        return unipd.Problem(x_scale * X, self.loss(y_scale * y), self.penalty(lam))


TASKS = [
    Task("a1a", op.Hinge, op.Ridge, None, 10),
    Task("a1a", op.Hinge, op.L1, None, 10),
    Task("a1a", op.Squared, op.Ridge, None, 10),
    Task("housing_scale", op.Squared, op.L1, 0.05, 8),
    Task("w8a", op.Hinge, op.Ridge, None, 60),
    Task("ijcnn1", op.Logistic, op.Ridge, None, 16),
    Task("cpusmall", op.Squared, op.Ridge, None, 8),
    Task("IID", op.Squared, op.Ridge, None, 30),
    Task("non-IID", op.Squared, op.Ridge, None, 30),
    Task("IID", op.Squared, op.L1, None, 30),
    Task("non-IID", op.Squared, op.L1, 0.05, 30),
    Task("a1a sorted", op.Logistic, op.Ridge, None, 10),
    Task("mushrooms sorted", op.Hinge, op.Ridge, None, 8),
]
METHODS = {alg.ProximalADMM: 1, alg.LinearizedProximalADMM: 10}  # and how much looser each stops


def run(task, problem, algorithm, limit=LIMIT):
    tol = task.tol * METHODS.get(type(algorithm), 1)
    with warnings.catch_warnings(action="ignore", category=unipd.ConvergenceWarning):
        return unipd.solve(problem, algorithm, workers=task.workers, tol=tol, max_rounds=limit)


def tuned_rounds(task, problem, method=alg.ProximalADMM):
    solution = run(task, problem, method())
    return solution.rounds if solution.converged else np.inf


def best_on_grid(task, problem, method, limit):
    """The fewest rounds and their ρ, walking a half-decade grid until two steps either way lose."""

    def score(rung, limit):
        solution = run(task, problem, method(rho=10 ** (rung / 2)), limit)
        return (solution.rounds, 0) if solution.converged else (np.inf, solution.gap)

    # Short runs over a wide range find the neighbourhood; only full runs there decide.
    guess = round(2 * np.log10(run(task, problem, method(), 0).history.rho[0]))
    best = min(range(guess - 8, guess + 9, 2), key=lambda rung: score(rung, 30))
    scores = {best: score(best, limit)}
    while untried := [best + step for step in (1, -1, 2, -2) if best + step not in scores]:
        scores[untried[0]] = score(untried[0], min(limit, scores[best][0]))
        best = min(scores, key=scores.get)
    return scores[best][0], 10 ** (best / 2)


def against_grid(task, method):
    problem = task.problem()
    tuned = tuned_rounds(task, problem, method)
    limit = min(LIMIT, ALLOWANCE * tuned)
    best, rho = best_on_grid(task, problem, method, limit)
    return tuned / min(best, limit), f"{rho:.2g}", best if best <= limit else f"> {limit}", tuned


def against_cocoa(task):
    problem = task.problem()
    tuned = tuned_rounds(task, problem)
    plain = run(task, problem, alg.CoCoA(), limit=ALLOWANCE * tuned)
    return plain.rounds / tuned, f"{'' if plain.converged else '> '}{plain.rounds}", tuned


def under_scaling(task):
    scales = [(1, 1), (1e-4, 1), (1e4, 1)] + [(1, 1e-4), (1, 1e4)] * (task.loss is op.Squared)
    counts = [tuned_rounds(task, task.problem(*pair)) for pair in scales]
    return max(max(counts) / counts[0], counts[0] / min(counts)), *counts


GRID = "ratio | best ρ | its rounds | self-tuned"
PARTS = {
    "block": (GRID, lambda task: against_grid(task, alg.ProximalADMM)),
    "linearized": (GRID, lambda task: against_grid(task, alg.LinearizedProximalADMM)),
    "cocoa": ("ratio | CoCoA | self-tuned", against_cocoa),
    "scale": ("largest factor | as it is | X·1e-4 | X·1e4 | y·1e-4 | y·1e4", under_scaling),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--tasks", nargs="+", type=int, default=range(len(TASKS)))
    arguments = parser.parse_args()
    for part in arguments.parts:
        header, measure = PARTS[part]
        print(f"\n| {part} | {header} |\n" + "|---" * (header.count("|") + 2) + "|")
        figures = []
        for task in (TASKS[index] for index in arguments.tasks):
            if part != "cocoa" or task.penalty is op.Ridge:
                figure, *cells = measure(task)
                figures.append(figure)
                print(f"| {task.name} | {figure:.2f} | {' | '.join(map(str, cells))} |", flush=True)
        if figures:
            print(f"\ngeometric mean {gmean(figures):.2f}, largest {max(figures):.2f}")


if __name__ == "__main__":
    main()
