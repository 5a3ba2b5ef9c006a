"""Which worker holds each row, and which device runs each worker."""

import functools
import itertools
from typing import Any

import numpy as np

from unipd.data import limits
from unipd.runtime.processes import ALONE, Processes


def padded(size: int) -> int:
    """The length of the arrays that hold `size` entries. Small problems share compiled programs."""
    return 256 if size <= 256 else 1024 if size <= 1024 else size


def owners(
    workers: Any, count: int, what: str, processes: Processes = ALONE
) -> tuple[np.ndarray, int]:
    """The worker of each of this process's `count` rows, and K, from the user's `workers`."""
    given = np.asarray(processes.count if workers is None else workers)
    if (given.size and given.dtype.kind not in "iu") or given.ndim > 1:
        raise ValueError(f"workers must be a whole number, or one worker number for each {what}.")
    processes.agree(lambda: {"workers": "a list" if given.ndim else given})
    total = processes.largest(int(given.max(initial=0)) + given.ndim)
    if total < 1 or given.min(initial=0) < 0:
        raise ValueError("There must be at least one worker, and workers are numbered from 0.")
    limits.require_workers(total)
    own = workers_of(processes, total)
    if given.ndim == 0:
        if len(own) == 1:
            return np.full(count, own.start, np.int64), total
        sizes = count // len(own) + (np.arange(len(own)) < count % len(own))
        return np.repeat(np.arange(own.start, own.stop), sizes), total
    if len(given) != count:
        raise ValueError(f"workers has {len(given)} entries, but X has {count} {what}s.")
    if count and not own.start <= given.min() <= given.max() < own.stop:
        raise ValueError(
            f"Of {total} workers, process {processes.index} runs those from {own[0]} to {own[-1]}. "
            f"Give its {what}s to them."
        )
    return given.astype(np.int64), total


def workers_of(processes: Processes, workers: int) -> range:
    """The workers that this process runs."""
    if workers < processes.count:
        raise ValueError(
            f"{processes.count} processes need at least as many workers, not {workers}. Raise "
            "workers, or leave it out for one each."
        )
    return range(*((processes.index + k) * workers // processes.count for k in (0, 1)))


class Partition:
    """Workers dealt to devices in consecutive runs. A device keeps its rows in their own order.

    Rows and devices are this process's, except in `firsts` and `sizes`.
    """

    def __init__(
        self, owner: np.ndarray, workers: int, devices: int, processes: Processes = ALONE
    ) -> None:
        self.owner, self.workers = owner, workers
        #: Device i of all the processes runs the workers from firsts[i] up to firsts[i + 1].
        self.firsts = (
            np.arange(processes.count * devices + 1) * workers // (processes.count * devices)
        )
        own = self.firsts[processes.index * devices :][: devices + 1]
        self._runs = list(itertools.pairwise(own.tolist()))
        self.rows = [
            np.flatnonzero((owner >= first) & (owner < stop))
            if devices > 1
            else np.arange(len(owner))
            for first, stop in self._runs
        ]
        self.height, self._processes = (
            padded(processes.largest(max(map(len, self.rows)))),
            processes,
        )

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows of each worker."""
        return self._processes.total(np.bincount(self.owner, minlength=self.workers))

    def members(self, device: int) -> dict[int, np.ndarray]:
        """For each worker of this device that has rows, their positions on the device."""
        (first, stop), count = self._runs[device], len(self.rows[device])
        if stop == first + 1:
            return {first: np.arange(count)} if count else {}
        owner = self.owner[self.rows[device]]
        order = np.argsort(owner, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)
        return {int(owner[run[0]]): run for run in runs if len(run)}

    def gather(self, pieces: np.ndarray) -> np.ndarray:
        """One array in the caller's order, from each device's share."""
        if len(pieces) == 1:
            return pieces[0, : len(self.owner)].copy()
        whole = np.empty((len(self.owner), *pieces.shape[2:]), pieces.dtype)
        for rows, piece in zip(self.rows, pieces, strict=True):
            whole[rows] = piece[: len(rows)]
        return whole


def pad(array: np.ndarray, length: int, fill: Any = 0) -> np.ndarray:
    """`array` extended along its first axis."""
    if len(array) == length:
        return array
    extended = np.empty((length, *array.shape[1:]), array.dtype)
    extended[: len(array)], extended[len(array) :] = array, fill
    return extended
