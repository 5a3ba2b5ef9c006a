"""The figures of docs/asynchronous.md.

`python -m benchmarks.asynchronous [batches] [stragglers] [pca] [speed]` runs those parts, or all.
"""

import itertools
import sys
import time
import timeit
from functools import partial

import numpy as np

import unipd
from benchmarks import datasets
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op
from unipd.driver.loop import launch


def ridge(name, lam):
    X, y = datasets.load(name)
    return unipd.Problem(X, op.Squared(y), op.Ridge(lam))


def way(threads):
    return "threads" if threads else "seeded"


def batches():
    """ijcnn1, squared loss, ridge 0.1, K = 4, to a relative gap of 1e-8."""
    problem = ridge("ijcnn1", 0.1)
    methods = [alg.DualFreeSDCA(H, threads=t) for t in (False, True) for H in (1000, 100, 10, 1)]
    for method in [*methods, alg.AsyncSVRG(), alg.AsyncSVRG(threads=True)]:
        solution = unipd.solve(problem, method, workers=4, tol=1e-8)
        history = solution.history
        print(
            f"{method.name:13} H={method.steps!s:5} {way(method.threads):8} {solution.status} "
            f"{solution.primal:.9f} {solution.rounds:3} rounds {history.seconds[-1]:6.2f} s, "
            f"staleness {history.staleness[1:].mean():.1f}, at most {history.max_staleness[-1]:.0f}"
        )


def stragglers():
    """The same problem in simulated time, without and with the paper's straggler; five seeds."""
    problem = ridge("ijcnn1", 0.1)
    methods = {
        "DualFreeSDCA, H=100": alg.DualFreeSDCA(100),
        "DualFreeSDCA, H=1000": alg.DualFreeSDCA(1000),
        "AsyncSVRG": alg.AsyncSVRG(),
        "CoCoA, H=1000": alg.CoCoA(local=local.CoordinateDescent(steps=1000)),
        "CoCoA, one pass": alg.CoCoA(local=local.CoordinateDescent(passes=1)),
        "CoCoA": alg.CoCoA(),
    }
    for label, method in methods.items():
        for model in (unipd.Stragglers(0.0), unipd.Stragglers()):
            runs = [
                unipd.solve(problem, method, workers=4, tol=1e-8, stragglers=model, seed=seed)
                for seed in range(5)
            ]
            assert all(run.converged for run in runs)
            clock, rounds = np.mean([(run.history.clock[-1], run.rounds) for run in runs], axis=0)
            print(f"{label:21} p={model.probability}  clock {clock:6.1f}  {rounds:5.0f} rounds")


def pca(n=20_000, d=100, lam=1e-4):
    """Equation 39, at the paper's μ and at one that makes every term non-convex; K = 4."""
    rng = np.random.default_rng(0)
    Z, b = rng.standard_normal((n, d)), rng.standard_normal(d)
    Z -= Z.mean(axis=0)
    Z /= np.linalg.norm(Z, axis=1, keepdims=True)
    for mu in (100.0, 0.1):

        def term(w, x, mu=mu):
            return ((mu - lam) * w @ w - (x @ w) ** 2) / 2 - b @ w

        problem = unipd.FiniteSum(term, Z, lam, shape=d, smoothness=max(mu, 1 - mu))
        w = np.linalg.solve(mu * np.eye(d) - Z.T @ Z / n, b)
        for kind, threads in itertools.product((alg.DualFreeSDCA, alg.AsyncSVRG), (False, True)):
            solution = unipd.solve(problem, kind(threads=threads), workers=4, tol=1e-8)
            error = np.linalg.norm(solution.w - w) / np.linalg.norm(w)
            print(
                f"μ={mu:<5} {kind.__name__:13} {way(threads):8} {solution.status} "
                f"{solution.rounds:3} rounds, {solution.history.passes[-1]:3.0f} passes, "
                f"relative error of w {error:.0e}"
            )


def speed(rounds=10):
    """gloss-words, squared loss, ridge 1/n: the CPU time of n steps, without the certificate."""
    X, y = datasets.load("gloss-words")
    problem = unipd.Problem(X, op.Squared(y), op.Ridge(1 / len(y)))
    sdca, passes = alg.CoCoA(local=local.CoordinateDescent(passes=1)), 12 * 10_000 / len(y)
    for label, method, workers, length in [
        ("SDCA, K=1", sdca, 1, 1.0),
        ("SDCA, K=2", sdca, 2, 1.0),
        ("DualFreeSDCA, seeded", alg.DualFreeSDCA(10_000, messages=12), 2, passes),
        ("DualFreeSDCA, threads", alg.DualFreeSDCA(10_000, messages=12, threads=True), 2, passes),
    ]:
        run = launch(problem, method, workers, None, None, 0, None)
        run.advance(2)
        seconds = min(
            timeit.repeat(partial(run.advance, rounds), timer=time.process_time, number=1)
        )
        print(f"{label:22} {1e3 * seconds / (rounds * length):5.1f} ms a pass")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (batches, stragglers, pca, speed)}
    for name in sys.argv[1:] or parts:
        print(parts[name].__doc__)
        parts[name]()
