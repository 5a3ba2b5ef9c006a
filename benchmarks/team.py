"""Real processes that stay up and solve cases on request, so that contestants can take turns."""

import contextlib
import functools
import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import unipd
from benchmarks.datasets import CASES, OTHERS, problem_of
from unipd import algorithms as alg
from unipd import io
from unipd.io.collection import data_folder

CORES = sorted(os.sched_getaffinity(0))
METHODS = {
    "default": lambda: None,
    "sums only": lambda: alg.MethodOfMultipliers(share_data=False),
    "ADMM": alg.ProximalADMM,
    "OWL-QN": alg.OWLQN,
}


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def team(count, *, address=None, prefixes=None, package=None):
    """Gives a function that has each process call a function below, and returns their results.

    One process has two cores, and several have one each. `package` is a folder with another unipd.
    """
    address, started = address or free_address(), []
    program = (
        "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); import unipd; sys.path.pop(0)"
    )
    program += "; runpy.run_module('benchmarks.team', run_name='__main__')"
    for index in range(count):
        cores = CORES[:2] if count == 1 else [CORES[index % len(CORES)]]
        command = [sys.executable, "-W", "ignore", "-c", program, package or ".", address]
        started.append(
            subprocess.Popen(
                [*(prefixes[index] if prefixes else ()), *command, str(count), str(index)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                preexec_fn=functools.partial(os.sched_setaffinity, 0, cores),
            )
        )

    def call(job, **arguments):
        for process in started:
            print(json.dumps([job, arguments]), file=process.stdin, flush=True)
        return [json.loads(process.stdout.readline()) for process in started]

    try:
        yield call
    finally:
        for process in started:
            process.stdin.close()
        for process in started:
            process.wait()


def arranged(case, by_label):
    X, y = case.data
    order = np.argsort(y, kind="stable")
    return (X[order], y[order]) if by_label else (X, y)


@functools.lru_cache(maxsize=1)
def _share(name, by_label, first):
    """This process's rows. The first process has that share, and the others split the rest."""
    case, (index, count) = (
        (CASES | OTHERS)[name],
        PLACE,
    )
    X, y = arranged(case, by_label)
    if count > 1:
        ends = np.append(0, np.linspace(first or 1 / count, 1, count)) * len(y)
        own = slice(*ends[index : index + 2].round().astype(int))
        X, y = X[own].copy(), y[own]
    return case, (X, y), case.lam


def _sent():
    """The bytes that have left by the interfaces of this process's network namespace."""
    lines = Path("/proc/self/net/dev").read_text().splitlines()[2:]
    return sum(int(line.split(":")[1].split()[8]) for line in lines)


def figures(solution):
    history = solution.history
    return {
        "status": str(solution.status),
        "primal": solution.primal,
        "gap": solution.gap / abs(solution.primal),
        "collectives": history.collectives[-1],
        "rounds": solution.rounds,
        "checks": len(history.round),
        "bytes": history.bytes[-1],
    }


def solve(name, method="default", by_label=False, first=None, intercept=False, **options):
    """From the user's arrays to the solution."""
    case, data, lam = _share(name, by_label, first)
    sent, began = _sent(), time.perf_counter()
    problem = problem_of(case, data, lam, part="rows", intercept=intercept)
    solution = unipd.solve(problem, METHODS[method](), **options)
    seconds = time.perf_counter() - began
    return figures(solution) | {"seconds": seconds, "sent": _sent() - sent}


def _resident(field):
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def peak(name, rows, path=None):
    """The most memory that reading a share of a file and solving take, above an idle process's."""
    case, rng = CASES[name], np.random.default_rng(0)
    small = rng.standard_normal((300, 400)), rng.choice([-1.0, 1.0], 300)
    unipd.solve(problem_of(case, small, 1.0, part="rows"))  # loads the kernels and the compiler
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    idle, data = _resident("VmRSS"), io.read_part(path or data_folder() / f"{case.dataset}.npz")

    def run():
        return unipd.solve(problem_of(case, (data.X, data.y), 1 / rows, part="rows"))

    solution, growth = run(), _resident("VmHWM") - idle
    return figures(solution) | {"memory": growth, "seconds": run().history.seconds[-1]}


def total(size, repeats):
    """The median seconds of a sum of so many numbers."""
    from unipd.runtime import processes  # all else here must run on any release

    x, times, add = np.ones(size), [], processes.joined().total
    for _ in range(repeats):
        began = time.perf_counter()
        add(x)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


if __name__ == "__main__":
    with unipd.join(sys.argv[1], *map(int, sys.argv[2:])) as PLACE:
        for line in sys.stdin:
            job, arguments = json.loads(line)
            print(json.dumps(globals()[job](**arguments)), flush=True)
