"""The cores of this process, shared by kernels that release the GIL."""

import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before `_libraries` lists them)
import threadpoolctl

Result = TypeVar("Result")

#: Handing work to a thread costs about as much as visiting this many non-zeros.
_HANDOVER = 300_000


def cores() -> int:
    """How many cores may be used: those this process may run on, capped by OMP_NUM_THREADS."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(allowed or 1, int(cap)) if cap.isdigit() else allowed or 1)


def worthwhile(nonzeros: float, available: int) -> int:
    """How many of the available threads a job of this size can keep busy."""
    return int(max(1, min(available, nonzeros // _HANDOVER)))


@functools.cache
def _libraries() -> list[Any]:
    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


def _limit(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Since 3.8, threadpoolctl ignores every other thread until this one gives up its control.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


class _SerialBlas:
    """The limit is the whole process's, so the first to enter sets it, and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.depth = threading.Lock(), 0
        self.before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            if not self.depth:
                self.before = [(x, n) for x in _libraries() if (n := x.num_threads) != 1]
                for library, _ in self.before:
                    _limit(library, 1)
            self.depth += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.depth -= 1
            if not self.depth:
                for library, count in self.before:
                    _limit(library, count)


_SERIAL_BLAS = _SerialBlas()


def serial_blas() -> Any:
    """A context in which BLAS has one thread. It nests, and any thread may enter it.

    Its own threads spin on the cores that kernels need, and their number changes its rounding.
    """
    return _SERIAL_BLAS


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process id, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(32, 2 * cores()), thread_name_prefix="unipd")


def each(job: Callable[[int], Result], count: int) -> list[Result]:
    """[job(0), …, job(count − 1)], run at the same time."""
    if count == 1:
        return [job(0)]
    others = [_pool(os.getpid()).submit(job, index) for index in range(1, count)]
    try:
        first = job(0)
    finally:
        wait(others)
    return [first, *(future.result() for future in others)]


def shared_out(job: Callable[[int], Result], count: int, available: int) -> list[Result]:
    """The same on no more than the available threads, each of which takes the next job in turn."""
    results: list[Any] = [None] * count
    waiting = iter(range(count))

    def serve(_: int) -> None:
        for index in waiting:
            results[index] = job(index)

    each(serve, max(1, min(count, available)))
    return results
