"""A model of workers that are sometimes slow."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from unipd.kernels.sampling import mix


def uniform(seed: np.uint64, counters: np.ndarray) -> np.ndarray:
    """A number in [0, 1) for each counter."""
    return (mix(seed, counters.astype(np.uint64)) >> np.uint64(11)) * 2.0**-53


@dataclasses.dataclass(frozen=True)
class Stragglers:
    """Workers that now and then idle after a job. The defaults are Huo and Huang's.

    Args:
        probability: The chance that a job of one of these workers is delayed.
        longest: A delay is m times the job's own length, with m uniform from 0 to `longest`.
        workers: The numbers of the workers that straggle.
    """

    probability: float = 0.2
    longest: float = 10.0
    workers: Sequence[int] = (0,)

    def __post_init__(self) -> None:
        if not 0 <= self.probability <= 1:
            raise ValueError(f"Stragglers needs a probability from 0 to 1, not {self.probability}.")
        if not 0 <= self.longest < math.inf:
            raise ValueError(f"Stragglers needs a finite longest ≥ 0, not {self.longest}.")
        numbers = np.unique(self.workers)
        if numbers.size and (numbers.dtype.kind not in "iu" or numbers[0] < 0):
            raise ValueError(f"Stragglers needs worker numbers from 0 up, not {self.workers!r}.")
        object.__setattr__(self, "workers", tuple(numbers.tolist()))

    def check(self, workers: int) -> None:
        """Refuse a run that lacks one of these workers."""
        if max(self.workers, default=0) >= workers:
            raise ValueError(
                f"Worker {self.workers[-1]} is to straggle, but the run's workers are numbered "
                f"from 0 to {workers - 1}. Name one of those, or raise workers."
            )

    def lags(self, seed: np.uint64, jobs: np.ndarray) -> np.ndarray:
        """m for each of these jobs, should it fall to a straggler."""
        chance = uniform(seed, 2 * jobs)
        return (chance < self.probability) * self.longest * uniform(seed, 2 * jobs + 1)

    def barriers(self, seed: np.uint64, rounds: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The length of each synchronous round, if the job of worker k takes lengths[k]."""
        slow = np.array(self.workers, np.int64)
        lags = self.lags(seed, rounds[:, None] * len(lengths) + slow)
        return np.max(lengths[slow] * (1 + lags), axis=1, initial=lengths.max())
