"""Warm times of self-tuned `ProximalADMM` on two workers, here and in another checkout.

`python -m benchmarks.admm OTHER [CASE ...]` runs each solve in a process of its own, in turns. If
the other checkout does not certify 1e-6 within the cut-off, both aim at the gap that it reached.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

from scipy.stats import gmean

import unipd
from benchmarks.datasets import CASES
from benchmarks.speed import problem_of
from unipd import algorithms as alg

TOL, WORKERS = 1e-6, 2


def measure(name, tol, cutoff, clock):
    """The seconds and rounds to the best relative gap, with whichever unipd is on the path."""
    problem = problem_of(CASES[name])
    with warnings.catch_warnings(action="ignore", category=unipd.ConvergenceWarning):
        unipd.solve(problem, alg.ProximalADMM(), workers=WORKERS, max_rounds=3)
        began = getattr(time, clock)()
        solution = unipd.solve(
            problem, alg.ProximalADMM(), workers=WORKERS, tol=tol, max_seconds=cutoff
        )
        seconds = getattr(time, clock)() - began
    history = solution.history
    gaps = history.gap / abs(history.primal)
    best = gaps.argmin()  # any later rounds gained nothing, and are not charged
    return (
        seconds * history.seconds[best] / history.seconds[-1],
        int(history.round[best]),
        gaps[best],
    )


def in_checkout(root, *arguments):
    code = (
        "import json, runpy, sys;"
        "print(json.dumps(runpy.run_path(sys.argv[1])['measure'](*json.loads(sys.argv[2]))))"
    )
    command = [sys.executable, "-c", code, str(Path(__file__).resolve()), json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": str(root)}
    return json.loads(subprocess.check_output(command, cwd=root, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--cutoff", type=float, default=10.0, help="seconds for the other checkout")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    here, clock = (
        Path(__file__).resolve().parents[1],
        "process_time" if arguments.cpu else "perf_counter",
    )
    print("| case | gap | other, s | rounds | here, s | rounds | ratio |\n" + "|---" * 7 + "|")
    ratios, missed = [], []
    for name in arguments.cases:
        theirs, their_rounds, gap = in_checkout(
            arguments.other.resolve(), name, TOL, arguments.cutoff, clock
        )
        goal = max(TOL, gap)
        ours, rounds, gap = in_checkout(here, name, goal, 3 * arguments.cutoff, clock)
        ratios.append(ours / theirs)
        if gap > goal:
            missed.append(name)
        cells = f"{theirs:.2f} | {their_rounds} | {ours:.2f} | {rounds} | {ratios[-1]:.2f}"
        print(f"| {name} | {goal:.1e} | {cells} |", flush=True)
    if missed:
        sys.exit(f"This checkout did not reach the gap on {', '.join(missed)}.")
    print(f"\ngeometric mean {gmean(ratios):.2f}, largest {max(ratios):.2f}")


if __name__ == "__main__":
    main()
