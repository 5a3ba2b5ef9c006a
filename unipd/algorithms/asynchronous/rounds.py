"""One round of a server and its workers: between processes, on threads or in simulated time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unipd.algorithms.asynchronous.cluster import Cluster
from unipd.kernels.papers.dual_free import Schedule
from unipd.runtime import exchange, ranks


class Roles(NamedTuple):
    """What a method does in a round."""

    #: server(link, w) gives the new w, and the staleness of each message.
    server: Callable[[exchange.Link, np.ndarray], tuple[np.ndarray, np.ndarray]]
    work: exchange.Work
    #: visits(worker, job) is the number of gradients that a job takes.
    visits: Callable[[int, int], int]


class Outcome(NamedTuple):
    """What a round ends with, alike in every process."""

    w: np.ndarray
    staleness: np.ndarray  #: of each message
    clock: float  #: the simulated time that it took, in visits
    visits: int  #: of all workers


def play(
    cluster: Cluster, roles: Roles, schedule: Schedule, w: np.ndarray, *, threads: bool
) -> Outcome:
    """A round from w. Across processes, the first one serves and all of them work."""
    processes, slow = (
        cluster.terms.processes,
        dict(zip(cluster.members, schedule.slow, strict=True)),
    )
    visits = dict.fromkeys(cluster.members, 0)  # by worker, so that threads share no counter

    def work(worker: int, job: int, w: np.ndarray) -> np.ndarray:
        visits[worker] += roles.visits(worker, job)
        return roles.work(worker, job, w)

    def lag(worker: int, job: int) -> float:
        return slow[worker] * schedule.lags[job]

    def duration(worker: int, job: int) -> float:
        return roles.visits(worker, job) * (schedule.paces[job] + lag(worker, job))

    homes = {k: rank for rank, theirs in enumerate(processes.gather(cluster.own)) for k in theirs}
    if processes.index > 0:
        ranks.attend(work, lag, processes.mpi, w)
        w, staleness, clock = np.zeros_like(w), np.zeros(cluster.messages, np.int64), 0.0
    else:
        link: exchange.Link
        if processes.count > 1:
            link = ranks.Ranks(work, lag, processes.mpi, homes, w)
        else:
            link = exchange.Threads(work, lag) if threads else exchange.Simulated(work, duration)
        with link:
            w, staleness = roles.server(link, w)
        clock = link.clock
    # The others bring zeros, so these sums hand the server's result to all.
    w, staleness = processes.total(w), processes.total(staleness)
    return Outcome(w, staleness, clock, sum(processes.gather(sum(visits.values()))))
