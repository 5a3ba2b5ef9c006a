"""How the processes of a run agree, outside compiled programs.

Every process must make the same calls in the same order. For a process alone they cost nothing,
so set-up code has no second path.
"""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from unipd.runtime.sockets import LostContact


class Processes:
    """A process alone. `unipd.runtime.network` gives `gather`, `total` and `fill` to several."""

    index, count = 0, 1
    mpi: Any = None  #: the communicator, if an MPI launcher started the processes

    def gather(self, value: Any) -> list[Any]:
        """Each process's value, which is small and made of what JSON holds."""
        return [value]

    def total(self, x: np.ndarray) -> np.ndarray:
        """The sum of each process's array, the same to the last bit on all."""
        return x

    def fill(self, pieces: Sequence[Sequence[np.ndarray]], workers: int = 0) -> None:
        """Copy each process p's arrays `pieces[p]` into those of all the others, in one message.

        The ledger is told what each of so many workers would send, if they held equal shares.
        """

    def totals(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        """The sum of each array, in one collective."""
        if len(arrays) == 1:
            return [self.total(arrays[0])]
        flat = self.total(np.concatenate([array.ravel() for array in arrays]))
        ends = zip(arrays, itertools.accumulate(array.size for array in arrays), strict=True)
        return [flat[end - x.size : end].reshape(x.shape) for x, end in ends]

    def largest(self, number: Any) -> Any:
        return max(self.gather(number))

    def concatenate(self, x: np.ndarray) -> np.ndarray:
        """Each process's array, one after another."""
        if self.count == 1:
            return x
        bounds = np.cumsum(self.gather(len(x)))
        whole = np.empty((bounds[-1], *x.shape[1:]), x.dtype)
        pieces = np.split(whole, bounds[:-1])
        pieces[self.index][...] = x
        self.fill([[piece] for piece in pieces])
        return whole

    def agree(self, settings: Callable[[], Mapping[str, Any] | None]) -> None:
        """Refuse, on every process, settings that differ. A process with None has no say."""
        if self.count == 1:
            return
        voices = [(k, own) for k, own in enumerate(self.gather(settings())) if own is not None]
        for other, theirs in voices[1:]:
            first, ours = voices[0]
            if name := first_difference(ours, theirs):
                raise ValueError(
                    f"The processes disagree on {name}: process {first} has {ours.get(name)}, and "
                    f"process {other} has {theirs.get(name)}. Give them all the same."
                )


def first_difference(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str | None:
    return next((name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)), None)


def lost_contact(error: BaseException) -> bool:
    """Whether this is a collective's way of saying that another process is gone."""
    compiled = isinstance(error, ValueError | RuntimeError) and "Gloo" in str(error)
    return compiled or isinstance(error, LostContact)


def launched() -> int:
    """How many processes an MPI launcher started, by what it left in the environment."""
    return int(os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or 1)


ALONE = Processes()
_joined = ALONE


def joined() -> Processes:
    """The processes that this one has joined."""
    return _joined


@contextlib.contextmanager
def joining(others: Processes) -> Iterator[None]:
    global _joined
    _joined = others
    try:
        yield
    finally:
        _joined = ALONE
