"""Whole processes that fit logistic regression to a1a.t: `python -m benchmarks.start`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

import unipd
from benchmarks.race import ACCURACY, LADDER, MANY, OUT
from unipd import io
from unipd import operators as op

SCRIPT = """
from sklearn.datasets import load_svmlight_file
from {module} import LogisticRegression
LogisticRegression({settings}).fit(*load_svmlight_file({path!r}))
"""
FIRST = "unipd fit, first run ever"


def loosest(path):
    """The loosest whole decade of tol at which scikit-learn comes within ACCURACY."""
    X, y = load_svmlight_file(path)
    problem = unipd.Problem(X, op.Logistic(y), op.Ridge(1 / len(y)), intercept=True)
    optimum = unipd.solve(problem, tol=1e-10).dual
    for tol in LADDER:
        model = LogisticRegression(tol=tol, max_iter=MANY).fit(X, y)
        if problem.objective(model.coef_[0], model.intercept_[0]) <= optimum * (1 + ACCURACY):
            return tol
    raise RuntimeError(f"scikit-learn came within {ACCURACY} of the optimum at no tolerance.")


def seconds(*arguments, env=None):
    began = time.perf_counter()
    ended = subprocess.run([sys.executable, *arguments], env=env, capture_output=True, check=False)
    if ended.returncode:
        raise RuntimeError(f"{arguments} failed:\n{ended.stderr.decode()}")
    return time.perf_counter() - began


def first_seconds(*arguments):
    """With an empty folder wherever a cache may be kept. Only .pyc files remain."""
    with tempfile.TemporaryDirectory() as empty:
        env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        env |= dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME", "UNIPD_DATA"), empty)
        return seconds(*arguments, env=env)


def entrants(path):
    def script(module, settings=""):
        return partial(seconds, "-c", SCRIPT.format(module=module, settings=settings, path=path))

    tol, command = loosest(path), ("-m", "unipd", "fit", path, "--loss", "logistic")
    settings = f"tol={tol}, max_iter={MANY}"
    return {
        f"scikit-learn script, tol {tol:.0e}": script("sklearn.linear_model", settings),
        "unipd fit": partial(seconds, *command),
        "unipd.estimators script": script("unipd.estimators"),
        FIRST: partial(first_seconds, *command),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5, help="the first run ever takes at most 2")
    turns, runs = parser.parse_args().turns, entrants(str(io.fetch("a1a.t").resolve()))
    times = {name: [] for name in runs}
    for name, run in runs.items():
        if name != FIRST:
            run()  # fills the caches
    for turn in range(turns):
        for name, run in runs.items():
            if name != FIRST or turn < 2:
                times[name].append(run())
    medians = {name: np.median(values) for name, values in times.items()}
    theirs = next(iter(medians.values()))
    lines = ["| process | seconds | over scikit-learn |", "|---|---|---|"]
    lines += [f"| {name} | {x:.2f} | {x / theirs:.2f} |" for name, x in medians.items()]
    print(text := "\n".join(lines))
    OUT.mkdir(exist_ok=True)
    (OUT / "start.md").write_text(text + "\n")


if __name__ == "__main__":
    main()
