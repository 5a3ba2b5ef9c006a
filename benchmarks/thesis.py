"""The thesis's methods on real data: `python -m benchmarks.thesis [news20] [wild] [passes]`.

Times leave out compilation. It fails if a method misses its target.
"""

import sys
import time
import timeit
import warnings

import numpy as np

import unipd
from benchmarks.datasets import CASES, Case, objective, problem_of
from benchmarks.first import race
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

ONE_PASS = local.CoordinateDescent(passes=1)
ENET = Case("enet-logistic-news20", "news20", "logistic", 0.5, 1e-4, "1")
#: The most that a pass over features may cost, in passes over samples.
PASS_RATIO = 2.0


def timed(name, problem, algorithm, **options):
    with warnings.catch_warnings(action="ignore"):  # the status is printed
        unipd.solve(problem, algorithm, max_rounds=1, **options)
        solution = unipd.solve(problem, algorithm, max_seconds=120, **options)
    history = solution.history
    print(
        f"  {name:28}{solution.status:12}{solution.rounds:5} rounds{history.passes[-1]:6.0f} passes"
        f"{history.seconds[-1]:7.2f} s  primal {solution.primal:.8f}"
        f"  gap {solution.gap / solution.primal:.1e}",
        flush=True,
    )
    return solution


def news20():
    """With K = 4, each method certifies 1e-4, and its bounds enclose skglm's objective."""
    both = [alg.PrimalCoCoA(), alg.OWLQN()]
    for case, methods in (ENET, [alg.ProxCoCoA(), *both]), (CASES["l1-logistic-news20"], both):
        best = objective(case, *race(case.name).peers["skglm"]()(1e-9))
        print(f"{case.name}: skglm reaches {best:.8f}")
        for method in methods:
            solution = timed(method.name, problem_of(case), method, workers=4, tol=1e-4)
            agrees = solution.dual <= best and abs(objective(case, solution.w) / best - 1) <= 1e-4
            if not (solution.converged and agrees):
                yield f"{method.name} misses skglm's optimum of {case.name}."


def wild():
    """Two threads on one vector certify 1e-6, against one thread and against two workers."""
    problem = problem_of(CASES["svm-chars"])
    print("svm-chars, by CoCoA")
    for name, solver, workers in [
        ("one thread", ONE_PASS, 1),
        ("Wild, two threads", local.Wild(2), 1),
        ("two workers", ONE_PASS, 2),
        ("one thread, default solver", None, 1),
    ]:
        solution = timed(name, problem, alg.CoCoA(local=solver), workers=workers, tol=1e-6)
        if isinstance(solver, local.Wild) and not solution.converged:
            yield f"CoCoA with {name} ended as {solution.status}."


def seconds_a_pass(problem):
    """The CPU time of a pass over rows and over features, from rounds of 1 and 11; best of ten."""
    runs = [
        unipd.iterate(problem, method(local=local.CoordinateDescent(passes=count)))
        for method in (alg.CoCoA, alg.PrimalCoCoA)
        for count in (1, 11)
    ]
    # They take turns, so that a change in the machine's speed meets them all. The first compiles.
    turns = [
        [timeit.timeit(run.__next__, timer=time.process_time, number=1) for run in runs]
        for _ in range(11)
    ]
    times = np.min(turns[1:], axis=0)
    return (times[1::2] - times[::2]) / 10


def passes():
    """A pass over features against one over samples, on ridge regression, where all steps move."""
    print("nanoseconds a non-zero in a pass over")
    for name in ("l1-logistic-news20", "svm-words", "svm-chars", "svm-fashion"):
        X, y = CASES[name].data
        problem = unipd.Problem(X, op.Squared(y), op.Ridge(0.01 / len(y)))
        rows, features = 1e9 * seconds_a_pass(problem) / X.size
        dataset, ratio = CASES[name].dataset, features / rows
        print(f"  {dataset:14}samples {rows:5.2f}   features {features:5.2f}   ratio {ratio:.2f}")
        if ratio > PASS_RATIO:
            yield f"On {dataset} a pass over features costs {ratio:.2f} passes over samples."


if __name__ == "__main__":
    parts = {part.__name__: part for part in (news20, wild, passes)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {unknown.pop()!r}. Choose from {', '.join(parts)}.")
    misses = [miss for name in sys.argv[1:] or parts for miss in parts[name]()]
    sys.exit("\n".join(misses) or None)
