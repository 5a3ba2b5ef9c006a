"""What DisAPCG, DisDCA and DSO cost.

python -m benchmarks.coordinate_methods rounds   # how rounds grow as λ falls, on w8a
python -m benchmarks.coordinate_methods passes   # the time of a pass, on gloss-words
"""

import argparse
import time
import warnings

import unipd
from benchmarks import datasets
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op
from unipd.driver.run import Run


def rounds():
    """Rounds to certify 1e-6, with K = 4. DisDCA stops once it has grown more than DisAPCG."""
    X, y = datasets.load("w8a")

    def count(method, lam, limit=None):
        problem = unipd.Problem(X, op.SmoothedHinge(y), op.Ridge(lam))
        with warnings.catch_warnings(action="ignore", category=unipd.ConvergenceWarning):
            s = unipd.solve(problem, method, workers=4, max_rounds=limit, devices=1)
        outcome = f"{s.status}, relative gap {s.gap / s.primal:.1e}"
        print(f"{method.name:8} λ = {lam:g} {s.rounds:12,} rounds: {outcome}", flush=True)
        return s

    def growth(method, most=None):
        easy = count(method, 1e-4).rounds
        hard = count(method, 1e-6, most and int(most * easy) + 1)
        bound = "" if hard.converged else "more than "
        print(f"{method.name:8} grows {bound}{hard.rounds / easy:.1f}-fold", flush=True)
        return hard.rounds / easy

    growth(alg.DisDCA(tau=100), most=growth(alg.DisAPCG(tau=100)))


def passes():
    """Seconds for the steps that visit as many rows as X has, with K = 2, and no certificate."""
    X, y = datasets.load("gloss-words")
    n, H = len(y), 10_000
    methods = {  # each with its rounds to a pass
        "SDCA, whole passes": (alg.CoCoA(local=local.CoordinateDescent(passes=1)), 1),
        "SDCA, H = 10,000": (alg.CoCoA(local=local.CoordinateDescent(steps=H)), n / (2 * H)),
        "DisAPCG, τ = 10,000": (alg.DisAPCG(tau=H), n / (2 * H)),
        "DSO": (alg.DSO(), 1),
    }
    for loss in op.Hinge, op.Logistic:
        problem, seconds = unipd.Problem(X, loss(y), op.Ridge(1 / n)), {}
        for name, (method, per_pass) in methods.items():
            run, count, laps = Run(problem, method, 2, None, None, 0, 1), round(3 * per_pass), []
            for _ in range(4):  # the first one compiles
                began = time.perf_counter()
                run.advance(count)
                laps.append((time.perf_counter() - began) * per_pass / count)
            seconds[name] = sorted(laps[1:])[1]
        whole, partial, *_ = seconds.values()
        for name, own in seconds.items():
            ratios = f"{own / whole:5.2f} × whole passes {own / partial:5.2f} × H = 10,000"
            print(f"{loss.__name__:9}{name:21}{1e3 * own:7.1f} ms {ratios}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["rounds", "passes"])
    {"rounds": rounds, "passes": passes}[parser.parse_args().what]()
