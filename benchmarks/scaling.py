"""How the default solver's time and memory scale: `python -m benchmarks.scaling [PART ...]`.

The parts are intercept, rows and cores. Rows and cores need Linux.
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import unipd
from benchmarks.datasets import CASES, problem_of
from benchmarks.race import certified
from unipd import algorithms as alg
from unipd import local


def _seconds(case, **options):
    began = time.perf_counter()
    certified(unipd.solve(problem_of(case, **options)))
    return time.perf_counter() - began


def intercept():
    for name in ("svm-words", "logistic-fashion", "lasso-words"):
        # They take turns, so that a change in the machine's speed meets both. The first compiles.
        turns = [
            [_seconds(CASES[name], intercept=flag) for flag in (False, True)] for _ in range(6)
        ]
        without, with_one = np.median(turns[1:], axis=0)
        print(
            f"{name}: {without:.2f} s, with intercept {with_one:.2f} s, {with_one / without:.2f}×"
        )


def _resident(field):
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def _probe(name, share):
    """Seconds a pass, growth of peak memory and bytes of X, on the first rows of a case."""
    case = CASES[name]
    count = round(float(share) * len(case.data[1]))
    X, y = (part[:count] for part in case.data)
    unipd.solve(problem_of(case, (X[:1000], y[:1000]), 1e-3))  # loads the kernels and the compiler
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _resident("VmRSS")
    unipd.solve(problem_of(case, (X, y), 1 / count))
    growth = _resident("VmHWM") - before
    history = unipd.solve(problem_of(case, (X, y), 1 / count)).history
    size = X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes
    print(history.seconds[-1] / history.passes[-1], growth, size)


def _in_new_process(name, share):
    command = [sys.executable, "-m", "benchmarks.scaling", "_probe", name, str(share)]
    return np.array(subprocess.check_output(command).split(), float)


def rows():
    for name in ("svm-chars", "svm-fashion"):
        tenth, whole = (_in_new_process(name, share) for share in (0.1, 1.0))
        print(
            f"{name}: with ten times the rows, time a pass {whole[0] / tenth[0]:.1f}×, memory "
            f"{whole[1] / tenth[1]:.1f}×; peak memory grows by {whole[1] / whole[2]:.2f}× X"
        )


def cores():
    problem, allowed = problem_of(CASES["logistic-chars"]), sorted(os.sched_getaffinity(0))
    method, medians = alg.CoCoA(local=local.CoordinateDescent(passes=1)), {1: [], 2: []}
    for count in (1, 2) * 3:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), allowed[:count])
        ticks = [
            time.perf_counter()
            for _ in zip(range(9), unipd.iterate(problem, method, workers=2), strict=False)
        ]
        medians[count].append(np.median(np.diff(ticks)))
    one, two = (np.median(medians[count]) for count in (1, 2))
    print(
        f"K = 2: {1e3 * one:.0f} ms a round on one core, {1e3 * two:.0f} on two, {one / two:.2f}×"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["_probe"]:
        _probe(*sys.argv[2:])
    else:
        for part in (intercept, rows, cores):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
