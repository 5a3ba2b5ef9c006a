"""The cores of this process, shared by kernels that release the GIL."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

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
def _libraries() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def serial_blas() -> Any:
    """A context in which BLAS has one thread.

    Its own threads spin on the cores that kernels need, and their number changes its rounding.
    """
    return _libraries().limit(limits=1, user_api="blas")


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
