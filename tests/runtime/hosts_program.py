"""The program that each process of `test_hosts.py` runs. It saves what it found in a file."""

import argparse
import pickle
import socket
from itertools import islice, product
from pathlib import Path

import numpy as np
from scipy import sparse

import unipd
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

RNG = np.random.default_rng(0)
N, D, K = 48, 9, 6
X = (RNG.standard_normal((N, D)) + RNG.uniform(-1, 1, D)) * (RNG.random((N, D)) < 0.7)
X[:, 1] = 1e4 + RNG.standard_normal(N)
X[:20, -2:] = 0  # so the first part looks narrower
SCALED = X / np.abs(X).max(axis=0)
TARGETS = SCALED @ RNG.standard_normal(D) + 0.3 * RNG.standard_normal(N)
LABELS = np.where(np.arange(N) < 20, -1.0, 1.0)  # and sees one class
CLASSES = np.arange(N) // 16
WEIGHTS = RNG.integers(0, 4, N)
#: Where the parts end, for each number of processes. Of three, one has nothing.
ENDS = {"rows": {1: [N], 2: [20, N], 3: [20, 20, N]}, "features": {1: [D], 2: [3, D], 3: [3, 3, D]}}
OWNERS = {"rows": np.repeat([0, 1, 4, 5], [7, 13, 20, 8]), "features": np.repeat([0, 4, 5], 3)}


def own(side, share):
    return slice(*[0, *ENDS[side][share[1]]][share[0] :][:2])


def by_rows(share, data, loss, y, penalty, **options):
    rows = own("rows", share)
    part = sparse.csr_array(data[rows])
    part = part[:, : part.indices.max(initial=0) + 1]
    return unipd.Problem(
        part, loss(y[rows]), penalty, sample_weight=WEIGHTS[rows], part="rows", **options
    )


def by_features(share, penalty=None, **options):
    part, penalty = SCALED[:, own("features", share)], penalty or op.L1(0.01 * np.arange(D))
    return unipd.Problem(part, op.Squared(TARGETS), penalty, part="features", **options)


def svm(share):
    return by_rows(share, SCALED, op.Hinge, LABELS, op.Ridge(0.05))


def ridge(share):
    return by_rows(share, SCALED, op.Squared, TARGETS, op.Ridge(0.05))


def shifted(share):
    return by_rows(share, X, op.Hinge, LABELS, op.Ridge(0.05), intercept=True)


def multinomial(share):
    return by_rows(share, SCALED, op.Multinomial, CLASSES, op.Ridge(0.05))


class PureADMM(alg.ProximalADMM):
    def plan(self, problem, split):
        return super().plan(problem, split)._replace(compiled=False)


PASSES = local.CoordinateDescent(passes=2)
CASES = {
    "tuned": (shifted, alg.ProximalADMM(local=PASSES), "rows"),
    "features": (
        lambda s: by_features(s, intercept=True),
        alg.PrimalCoCoA(local=PASSES),
        "features",
    ),
    "disapcg": (svm, alg.DisAPCG(tau=3), "rows"),
    "dso": (svm, alg.DSO(), "rows"),
    "pure": (svm, PureADMM(2.0, local=PASSES), "rows"),
    "multinomial": (multinomial, alg.LinearizedProximalADMM(2.0), "rows"),
    "newton": (
        lambda s: by_features(s, intercept=True),
        alg.ProximalNewton(local=PASSES),
        "features",
    ),
    "disdca": (by_features, alg.DisDCA(), "features"),
    "sgd": (shifted, alg.SGD(), "rows"),
    "owlqn": (ridge, alg.OWLQN(), "rows"),
    "bmrm": (svm, alg.BMRM(), "rows"),
}


def iterates(name, share):
    problem, algorithm, side = CASES[name]
    states = unipd.iterate(problem(share), algorithm, workers=OWNERS[side][own(side, share)])
    return list(islice(states, 6))


def refusals(share):
    """The message of each mistake, which every process must get and survive."""
    index, data, loss = share[0], np.ones((2, 3)), op.Squared([1.0, 2.0])

    def problem(data=data, loss=loss, lam=1.0):
        return unipd.Problem(data, loss, op.Ridge(lam), part="rows")

    mistakes = {
        "the penalty": lambda: problem(lam=1.0 + index),
        "the loss": lambda: problem(loss=op.Huber([1.0, 2.0], 1.0 + index)),
        "the number of columns": lambda: problem(data[:, index:]),
        "only one class": lambda: problem(loss=op.Hinge([1.0, 1.0])),
        "the algorithm": lambda: unipd.solve(problem(), alg.ProximalADMM(1.0 + index)),
        "the seed": lambda: unipd.solve(problem(), seed=index),
        "disagree on workers": lambda: unipd.solve(problem(), workers=4 + index),
        "at least as many workers": lambda: unipd.solve(problem(), workers=1),
        "cannot hold features": lambda: unipd.solve(problem(), split="features"),
        "by MPI": lambda: unipd.solve(problem(), alg.DualFreeSDCA()),
    }
    messages = dict.fromkeys(mistakes, "")
    for words, mistake in mistakes.items():
        try:
            mistake()
        except ValueError as error:
            messages[words] = str(error)
    return messages


def certified(share):
    problem = shifted(share)
    solution = unipd.solve(problem, CASES["tuned"][1], workers=K)
    return solution, problem.objective(solution.w, solution.intercept)


def defaults(share):
    """The default method in each of its forms, and the bytes that it really wrote to sockets."""
    wide = np.tile(SCALED, 30) * (np.random.default_rng(1).random((N, 30 * D)) < 0.3)
    problems = [
        shifted(share),
        multinomial(share),
        by_features(share, intercept=True),
        by_rows(share, wide, op.Hinge, LABELS, op.Ridge(0.05), intercept=True),
        by_rows(share, wide, op.Logistic, LABELS, op.L1(0.002)),
        by_rows(share, wide, op.Logistic, LABELS, op.GroupL1(0.01, np.arange(30 * D) // 3)),
        by_rows(share, SCALED, op.Multinomial, CLASSES, op.Nuclear(0.02), intercept=True),
        by_features(share, op.NegativeEntropy()),
        unipd.Problem(
            wide[own("rows", share)],
            op.Hinge(LABELS[own("rows", share)]),
            op.Ridge(0.5),
            part="rows",
        ),
    ]
    written, send, found = [], socket.socket.send, []
    socket.socket.send = lambda *args: written.append(send(*args)) or written[-1]
    for problem, budget in product(problems, [None, 0]):
        written.clear()
        solution = unipd.solve(
            problem, alg.MethodOfMultipliers(budget=budget), workers=max(2, share[1])
        )
        found.append((solution, sum(written)))
    del socket.socket.send
    return found


def servers(share):
    workers = OWNERS["rows"][own("rows", share)]
    methods = alg.DualFreeSDCA(), alg.AsyncSVRG()
    return [unipd.solve(ridge(share), method, workers=workers) for method in methods]


def identities(share):
    return svm(share).identity(), by_features(share).identity()


def sigma(share):
    return alg.sigma_min(svm(share), OWNERS["rows"][own("rows", share)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("jobs", nargs="+")
    for flag, kind in ("--coordinator", str), ("--processes", int), ("--process-id", int):
        parser.add_argument(flag, type=kind)
    given = parser.parse_args()
    with unipd.join(given.coordinator, given.processes, given.process_id) as share:
        found = {x: iterates(x, share) if x in CASES else globals()[x](share) for x in given.jobs}
        (given.folder / str(share[0])).write_bytes(pickle.dumps(found))
