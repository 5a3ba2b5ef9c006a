"""Runs for the figures: their size, their cache, and their time on a simulated cluster."""

import dataclasses
import hashlib
import itertools
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import unipd
from paper_figures import data

LATENCY, BANDWIDTH = 1e-4, 1.25e9  # seconds a collective, and bytes a second
SECONDS = "simulated seconds"
COST_MODEL = (
    "Simulated time: measured CPU time shared among the cores, 0.1 ms a collective, 10 Gb/s."
)
PROJECTED = f"{COST_MODEL}\nCPU time is scaled up to the paper's number of rows."


def with_seconds(run, cores, work=1.0):
    """A timed run with one more column: how long it would take on so many cores.

    On data that was cut, the network would hide the computing. `work` scales that back up.
    """
    network = LATENCY * run["collectives"] + run["bytes"] / BANDWIDTH
    return run | {SECONDS: work * run["cpu"] / cores + network * (cores > 1)}


@dataclasses.dataclass(frozen=True)
class Study:
    """A run is a dictionary of columns. Its `name` must tell its data from any other."""

    size: str  #: "tiny", "default" or "full"
    cache: Path

    def pick(self, default, *, tiny, full=None):
        return {"tiny": tiny, "default": default, "full": full or default}[self.size]

    def data(self, name, rows=None, columns=None):
        return data.load(name, self.size, rows, columns)

    def solve(self, name, problem, algorithm, rounds, *, timed=False, tol=1e-10, **options):
        """The history. If `timed`, with the CPU time after set-up, shared out by passes."""

        def run(rounds):
            began = time.process_time()
            history = _history(problem, algorithm, rounds, tol=tol, **options)
            return history, time.process_time() - began

        def compute():
            if not timed:
                return run(rounds)[0]
            run(1)  # compiles
            (_, set_up), (history, total) = run(0), run(rounds)
            work = history["passes"] - history["passes"][0]
            return history | {"cpu": max(total - set_up, 0) * work / (work[-1] or 1)}

        return self._cached(compute, name, problem, algorithm, rounds, timed, tol, options)

    def follow(self, name, problem, algorithm, rounds, score, **options):
        """score(w) after each round, with the rounds' CPU time and what they sent.

        The `name` must tell the score from any other, too.
        """

        def compute():
            first = _history(problem, algorithm, 2, tol=0, **options)  # also compiles
            states = unipd.iterate(problem, algorithm, devices=1, **options)
            spent, scores, began = [], [], time.process_time()
            for state in itertools.islice(states, rounds):
                spent.append(time.process_time() - began)
                scores.append(score(state.w))
                began = time.process_time()
            number = np.arange(1, rounds + 1)
            sent = {key: number * np.diff(first[key])[-1] for key in _TRAFFIC}
            return {"round": number, "cpu": np.cumsum(spent), "score": np.array(scores), **sent}

        return self._cached(compute, name, problem, algorithm, rounds, options)

    def _cached(self, compute, name, problem, *settings):
        terms = (problem.loss, problem.penalty) if hasattr(problem, "loss") else problem.lam
        leaves, structure = jax.tree.flatten((name, terms, settings))
        key = repr((structure, [np.asarray(leaf).tolist() for leaf in leaves]))
        path = self.cache / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"
        if not path.exists():
            columns = compute()
            self.cache.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(".part.npz")  # so that Ctrl-C leaves no half of a run
            np.savez(draft, **columns)
            draft.replace(path)
        with np.load(path) as columns:
            return dict(columns)


_TRAFFIC = "collectives", "bytes"


def _history(problem, algorithm, rounds, **options):
    with warnings.catch_warnings():  # figures stop early and take unsafe steps on purpose
        warnings.simplefilter("ignore", unipd.ConvergenceWarning)
        warnings.filterwarnings("ignore", ".*not positive semidefinite")
        solution = unipd.solve(
            problem, algorithm, max_rounds=rounds, devices=1, progress=False, **options
        )
    return dict(solution.history)
