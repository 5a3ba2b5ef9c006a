"""Which worker holds each row, and which device runs each worker."""

from typing import Any

import numpy as np

#: Far above any cluster; each worker costs a little bookkeeping even if it holds nothing.
MAX_WORKERS = 1_000_000


def padded(size: int) -> int:
    """The length of the arrays that hold `size` entries. Small problems share compiled programs."""
    return 256 if size <= 256 else 1024 if size <= 1024 else size


def owners(workers: Any, count: int, what: str) -> tuple[np.ndarray, int]:
    """The worker of each of `count` rows, and K, from the user's `workers`."""
    given = np.asarray(workers)
    if given.dtype.kind not in "iu" or given.ndim > 1:
        raise ValueError(f"workers must be a whole number, or one worker number for each {what}.")
    total = int(given.max(initial=0)) + given.ndim
    if not 1 <= total <= MAX_WORKERS or given.min(initial=0) < 0:
        raise ValueError(f"There must be from 1 to {MAX_WORKERS:,} workers, numbered from 0.")
    if given.ndim == 0:
        sizes = count // total + (np.arange(total) < count % total)
        return np.repeat(np.arange(total), sizes), total
    if len(given) != count:
        raise ValueError(f"workers has {len(given)} entries, but X has {count} {what}s.")
    return given.astype(np.int64), total


class Partition:
    """Workers dealt to devices in consecutive runs. A device keeps its rows in their own order."""

    def __init__(self, owner: np.ndarray, workers: int, devices: int) -> None:
        self.owner, self.workers = owner, workers
        #: Device i runs the workers from firsts[i] up to firsts[i + 1].
        self.firsts = np.arange(devices + 1) * workers // devices
        self.rows = [
            np.flatnonzero((owner >= first) & (owner < stop))
            for first, stop in zip(self.firsts[:-1], self.firsts[1:], strict=True)
        ]
        self.height = padded(max(map(len, self.rows)))

    def members(self, device: int) -> dict[int, np.ndarray]:
        """For each worker of this device that has rows, their positions on the device."""
        owner = self.owner[self.rows[device]]
        order = np.argsort(owner, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)
        return {int(owner[run[0]]): run for run in runs if len(run)}

    def gather(self, pieces: np.ndarray) -> np.ndarray:
        """One array in the caller's order, from each device's piece."""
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
