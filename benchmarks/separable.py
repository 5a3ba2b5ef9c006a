"""LogisticRegression as C grows on data that a plane separates: `benchmarks.cliffs` ends with it.

Each case has a process of its own, which is ended at the limit.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
from sklearn.datasets import load_iris

from unipd.estimators import LogisticRegression

LIMIT = 30  # seconds for a process
COSTS = ["1", *(f"1e{power}" for power in (2, 4, 6, 8, 10, 12, 20, 100)), "inf"]


def _setosa():
    X, y = load_iris(return_X_y=True)
    return X, y == 0


def _rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 5))
    return X, X @ rng.standard_normal(5) > 0


DATA = {"iris": lambda: load_iris(return_X_y=True), "setosa": _setosa, "100-rows": _rows}
CASES = {f"/separable/{name}/C={cost}/": (name, cost) for name in DATA for cost in COSTS}


def _fit(X, y, cost):
    """The seconds, the rounds and the outcome."""
    began = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = LogisticRegression(C=cost).fit(X, y)
    said = "; ".join(f"{x.category.__name__}: {' '.join(str(x.message).split())}" for x in caught)
    return time.perf_counter() - began, np.max(model.n_iter_), said or "converged"


def _probe(name, cost):
    X, y = DATA[name]()
    _fit(X, y, 1.0)  # compiles, as may the first of the next two
    for _ in range(2):
        seconds, rounds, outcome = _fit(X, y, float(cost))
        print(f"{seconds:.3g}", rounds, outcome, sep="\t", flush=True)
        if seconds > 5:
            break


def measure(name):
    """The seconds, the rounds and the outcome of the last fit that ended in time, as text."""
    command = [sys.executable, "-m", "benchmarks.separable", *CASES[name]]
    try:
        ended = subprocess.run(command, capture_output=True, timeout=LIMIT, check=False)
        output, failure = ended.stdout, ended.stderr.decode().strip().rpartition("\n")[2]
    except subprocess.TimeoutExpired as late:
        output, failure = late.stdout, f"not done after {LIMIT} s"
    return output.decode().splitlines()[-1].split("\t") if output else ["", "", failure]


if __name__ == "__main__":
    _probe(*sys.argv[1:])
