"""A server's messages between MPI ranks. Rank 0 serves, and every rank may have workers."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from unipd.runtime.exchange import Threads, Work

#: How long the server rests when no message has come, so that its own workers get the core.
_PAUSE = 2e-5
_STOP = -1


def _packed(worker: int, job: int, x: np.ndarray) -> np.ndarray:
    return np.concatenate([[worker, job], np.ravel(x)], dtype=np.float64)


def _next(mpi: Any, like: np.ndarray) -> tuple[int, int, np.ndarray]:
    mpi.Recv(packet := np.empty(2 + like.size))
    return int(packet[0]), int(packet[1]), packet[2:].reshape(like.shape)


class Ranks(Threads):
    """The server's end. `homes` has each worker's rank, and messages are shaped `like` this array.

    Rank 0's own workers are threads.
    """

    def __init__(
        self,
        work: Work,
        lag: Callable[[int, int], float],
        mpi: Any,
        homes: dict[int, int],
        like: np.ndarray,
    ) -> None:
        super().__init__(work, lag)
        self._mpi, self._homes, self._like = mpi, homes, like
        self._sent: dict[int, Any] = {}

    def send(self, worker: int, job: int, w: np.ndarray) -> None:
        if rank := self._homes[worker]:
            # It must not block: that rank may be busy sending another worker's message.
            self._sent[worker] = self._mpi.Isend(_packed(worker, job, w), rank)
        else:
            super().send(worker, job, w)

    def receive(self) -> tuple[int, np.ndarray]:
        while True:
            while self._mpi.Iprobe():
                worker, _, message = _next(self._mpi, self._like)
                self._sent.pop(worker).Wait()
                self._arrivals.put((worker, message))
            if not self._arrivals.empty():
                return super().receive()
            time.sleep(_PAUSE)

    def __exit__(self, kind: Any = None, *_: Any) -> None:
        super().__exit__()
        if kind is None:  # after an error this process ends, and the launcher ends the others
            for rank in range(1, self._mpi.size):
                self._mpi.Send(_packed(_STOP, 0, self._like), rank)


def attend(work: Work, lag: Callable[[int, int], float], mpi: Any, like: np.ndarray) -> None:
    """Another rank's end: do its workers' jobs as they come, until the round is over."""
    while (order := _next(mpi, like))[0] != _STOP:
        (worker, job, w), began = order, time.perf_counter()
        message = work(worker, job, w)
        if delay := lag(worker, job):
            time.sleep(delay * (time.perf_counter() - began))
        mpi.Send(_packed(worker, job, message), 0)
