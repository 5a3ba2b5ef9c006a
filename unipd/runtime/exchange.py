"""Messages between a server and its workers. It knows neither's rule.

`serve` is the server's side of a round, and a `Link` carries its messages.
"""

import collections
import heapq
import queue
import threading
import time
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np

#: work(worker, job, w) gives that worker's message. Jobs are numbered as the server hands them out.
Work = Callable[[int, int, np.ndarray], np.ndarray]


class Link:
    """The server's end of its connections. A worker has at most one job at a time."""

    clock = 0.0  #: the time that has passed, if it is simulated

    def send(self, worker: int, job: int, w: np.ndarray) -> None:
        """Start a job. Nobody may change w afterwards."""
        raise NotImplementedError

    def receive(self) -> tuple[int, np.ndarray]:
        """Wait for any worker's message, or raise its error."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        pass


def serve(
    link: Link,
    workers: Collection[int],
    update: Callable[[np.ndarray, int, np.ndarray], np.ndarray],
    w: np.ndarray,
    messages: int,
    max_delay: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Apply w ← update(w, worker, message) so many times, and give w and each message's staleness.

    Staleness is the number of updates that a message's worker had not seen. A job waits if it could
    push another's past `max_delay`. At the end no message is under way.
    """
    idle, started, staleness = collections.deque(workers), 0, np.empty(messages, np.int64)
    seen: dict[int, int] = {}  # the updates in the w of each busy worker, oldest first
    for arrived in range(messages):
        while idle and started < min(messages, next(iter(seen.values()), arrived) + max_delay + 1):
            seen[worker := idle.popleft()] = arrived
            link.send(worker, started, w)
            started += 1
        worker, message = link.receive()
        w, staleness[arrived] = update(w, worker, message), arrived - seen.pop(worker)
        idle.append(worker)
    return w, staleness


def gather(link: Link, workers: Collection[int], job: int, w: np.ndarray) -> Any:
    """Give every worker the same job, and sum their messages."""
    for worker in workers:
        link.send(worker, job, w)
    return sum(link.receive()[1] for _ in workers)


class Simulated(Link):
    """Workers take turns in this thread; each message arrives `duration(worker, job)` later."""

    def __init__(self, work: Work, duration: Callable[[int, int], float]) -> None:
        self._work, self._duration = work, duration
        self._under_way: list[tuple[float, int, np.ndarray]] = []

    def send(self, worker: int, job: int, w: np.ndarray) -> None:
        due = self.clock + self._duration(worker, job)
        heapq.heappush(self._under_way, (due, worker, self._work(worker, job, w)))

    def receive(self) -> tuple[int, np.ndarray]:
        self.clock, worker, message = heapq.heappop(self._under_way)
        return worker, message


class Threads(Link):
    """A thread for each worker. After a job, it sleeps `lag(worker, job)` times as long."""

    def __init__(self, work: Work, lag: Callable[[int, int], float]) -> None:
        self._work, self._lag, self._closed = work, lag, threading.Event()
        self._arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._inboxes: dict[int, queue.SimpleQueue[Any]] = {}
        self._threads: list[threading.Thread] = []

    def send(self, worker: int, job: int, w: np.ndarray) -> None:
        if worker not in self._inboxes:
            self._inboxes[worker] = queue.SimpleQueue()
            thread = threading.Thread(None, self._run, f"unipd-worker-{worker}", (worker,))
            thread.start()
            self._threads.append(thread)
        self._inboxes[worker].put((job, w))

    def receive(self) -> tuple[int, np.ndarray]:
        if isinstance(arrival := self._arrivals.get(), BaseException):
            raise arrival
        return arrival

    def _run(self, worker: int) -> None:
        try:
            while (order := self._inboxes[worker].get()) is not None:
                began = time.perf_counter()
                with np.errstate(all="ignore"):  # the driver reports a run that diverges
                    message = self._work(worker, *order)
                if lag := self._lag(worker, order[0]):
                    self._closed.wait(lag * (time.perf_counter() - began))
                self._arrivals.put((worker, message))
        except BaseException as error:  # the server would wait for ever for this worker
            self._arrivals.put(error)

    def __exit__(self, *_: Any) -> None:
        self._closed.set()
        for inbox in self._inboxes.values():
            inbox.put(None)
        for thread in self._threads:
            thread.join()
