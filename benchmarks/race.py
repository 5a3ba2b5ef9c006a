"""unipd beside its peers, each at the loosest whole-decade tolerance that is accurate enough."""

import json
import multiprocessing
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unipd.runtime.storage import atomic

ACCURACY = 1e-6
LADDER = [10.0**-rung for rung in range(13)]
MANY = 1_000_000  # iterations, so that only the tolerance stops a peer
START_UP = 120  # seconds for imports, data and compilation, which are not held against a peer
GUEST = "adelie"  # it needs an environment of its own, so it is reported beside the ratio
OUT = Path(__file__).parent / "out"
CACHE = OUT / "tolerances.json"


class Race(NamedTuple):
    """A model is a pair (w, intercept), stacked along first axes for a path."""

    ours: Callable  #: gives a model, and raises unless it is certified
    objective: Callable  #: of a model, in plain NumPy; one for each λ of a path
    #: For each name, `prepare()` lays the data out as that peer prefers, which is not timed. It
    #: returns `fit(tol) -> model`, which is.
    peers: dict[str, Callable]
    #: Peers that penalise their intercept run in this race instead, which is the easier one.
    others: "Race | None" = None

    def of(self, peer):
        return self if peer in self.peers else self.others


def _fit(race, peer):
    fit = race.peers[peer]()

    def quietly(tol):
        with warnings.catch_warnings(action="ignore"):
            return fit(tol)

    if peer.startswith("skglm"):
        quietly(1e-3)  # compiles, if loose enough to be quick and tight enough to take a step
    return quietly


def _attempt(race, fit, tol, optimum):
    began = time.perf_counter()
    model = fit(tol)
    seconds = time.perf_counter() - began
    return seconds, bool(np.all(race.objective(model) - optimum <= ACCURACY * np.abs(optimum)))


def _descend(build, peer, optimum, ladder, pipe):
    """Report the start, then (tol, seconds, accurate) for each rung."""
    race = build().of(peer)
    fit = _fit(race, peer)
    pipe.send(None)
    for tol in ladder:
        pipe.send((tol, *_attempt(race, fit, tol, optimum)))


def _search(build, peer, optimum, ladder, limit):
    """The first accurate rung. It runs in a process, since compiled code cannot be interrupted."""
    context = multiprocessing.get_context("spawn")
    reports, pipe = context.Pipe(duplex=False)
    process = context.Process(target=_descend, args=(build, peer, optimum, ladder, pipe))
    process.start()
    pipe.close()
    try:
        if not reports.poll(START_UP):
            return {"tol": None, "seconds": START_UP}
        reports.recv()
        deadline = time.monotonic() + 2 * limit
        for _ in ladder:
            if not reports.poll(min(limit, max(deadline - time.monotonic(), 0))):
                break
            tol, seconds, accurate = reports.recv()
            if accurate:
                return {"tol": tol, "seconds": seconds}
    except EOFError:
        raise RuntimeError(f"{peer} failed; its own error is above.") from None
    finally:
        process.kill()
        process.join()
    return {"tol": None, "seconds": limit}


def _cached():
    return json.loads(CACHE.read_text()) if CACHE.exists() else {}


def _loosest(name, build, peer, optimum, limit, below):
    """The peer's loosest sufficient tolerance under `below`, and its time, from the cache if known.

    The tolerance is None if no rung did before a fit took `limit` seconds, or all twice that.
    """
    key = f"{name}: {peer}"
    known = _cached().get(key)
    if not known or (known["tol"] >= below if known["tol"] else 2 * known["seconds"] < limit):
        known = _search(build, peer, optimum, [tol for tol in LADDER if tol < below], limit)
        OUT.mkdir(exist_ok=True)
        with atomic(CACHE) as file:
            file.write(json.dumps(_cached() | {key: known}, indent=1).encode())
    return known["tol"], known["seconds"]


def run(name, build, limit=12.0):
    """The times of the race that `build()` gives: of unipd, and of the peers near the fastest."""
    race, began = build(), time.perf_counter()
    model = race.ours()
    first = time.perf_counter() - began
    own = first if first > 2 else _timed(race.ours)
    limit = min(limit, 1 + 4 * own)  # a slower peer counts as this fast
    # Peers aim at the objective that unipd reached, which is no harder than the true optimum.
    optima = dict.fromkeys(race.peers, race.objective(model))
    if (others := race.others) and others.peers:
        optima = dict.fromkeys(others.peers, others.objective(others.ours())) | optima
    trials, known = {}, _cached()
    for peer in sorted(optima, key=lambda x: known.get(f"{name}: {x}", {}).get("seconds", 0)):
        tol, fit, optimum = np.inf, None, optima[peer]
        while peer not in trials:
            tol, seconds = _loosest(name, build, peer, optimum, limit, below=tol)
            if not tol or (
                seconds > limit and peer != GUEST
            ):  # then it is not the fastest, whatever its exact time
                break
            fit = fit or _fit(race.of(peer), peer)
            seconds, accurate = _attempt(race.of(peer), fit, tol, optimum)
            if accurate:
                trials[peer] = partial(fit, tol), seconds
                limit = limit if peer == GUEST else min(limit, 0.3 + 1.3 * seconds)
    least = min((x for peer, (_, x) in trials.items() if peer != GUEST), default=limit)
    entrants = {peer: fit for peer, (fit, x) in trials.items() if x <= 1.4 * least or peer == GUEST}
    entrants["unipd"] = race.ours
    # They take turns, so that a change in the machine's speed meets them all.
    count = 1 if least > 2 else 3 if least > 0.1 else 7
    turns = [[_timed(fit) for fit in entrants.values()] for _ in range(count)]
    times = dict(zip(entrants, np.median(turns, axis=0).tolist(), strict=True))
    ours = {"first": first, "warm": times.pop("unipd"), "guest": times.pop(GUEST, None)}
    return ours | {"peers": times or {"none within this time": limit}}


def _timed(fit):
    time.sleep(0.15)  # the last entrant's threads of OpenBLAS or OpenMP spin this long
    seconds = timeit.timeit(fit, number=1)
    return seconds if seconds > 0.1 else timeit.timeit(fit, number=1)  # now with warm caches


def certified(solution):
    """The model of a solution or a path, which must have converged."""
    if not (np.all(solution.converged) and np.isfinite(solution.gap).all()):
        raise RuntimeError(f"Not certified:\n{solution}")
    return solution.w, solution.intercept


def fitted(estimator, X, y):
    """The model of an estimator, with a column of w for each class or target if they are many."""
    estimator.fit(X, y)
    w = np.asarray(estimator.coef_, float)
    return np.squeeze(w.T), np.squeeze(getattr(estimator, "intercept_", 0.0))


def peer(make, X, y, layout=lambda X: X, **settings):
    """The `prepare` of an estimator that takes `tol`."""

    def prepare():
        own = layout(X)
        return lambda tol: fitted(make(tol=tol, **settings), own, y)

    return prepare
