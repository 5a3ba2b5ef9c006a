"""The workers of an asynchronous run: their rows, their jobs and their delays."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from unipd.algorithms.asynchronous.stragglers import Stragglers, uniform
from unipd.algorithms.asynchronous.terms import Terms
from unipd.kernels.papers.dual_free import Schedule, choose
from unipd.kernels.sampling import mix


@dataclasses.dataclass(frozen=True)
class Cluster:
    """The workers that have rows, and the settings of a run. It can be rebuilt at any time."""

    terms: Terms
    #: The rows of each worker. Of another process's, only the number is known: they are a `range`.
    members: dict[int, Any]
    max_delay: int  #: τ
    steps: int = 1  #: H
    messages: int = 1  #: T
    eta: float = 0.0
    stragglers: Stragglers | None = None

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows of each worker."""
        return np.array([len(rows) for rows in self.members.values()])

    @property
    def own(self) -> list[int]:
        """The workers that this process runs."""
        return [worker for worker, rows in self.members.items() if not isinstance(rows, range)]

    def delayed_by(self, stragglers: Stragglers | None) -> "Cluster":
        """The same cluster under this model of slow workers."""
        return dataclasses.replace(self, stragglers=stragglers)

    def batch(self, worker: int) -> int:
        """The number of rows in a job."""
        return min(self.steps, len(self.members[worker]))

    @property
    def interference(self) -> float:
        """1 + √(τ(K − 1)): a message misses τ others at most, and is missed by K − 1 at most."""
        return 1 + math.sqrt(self.max_delay * min(self.max_delay, len(self.members) - 1))

    @property
    def batch_smoothness(self) -> float:
        """L_H, which runs from L for one row to the smoothness of a whole block."""
        L, sizes = self.terms.smoothness, self.sizes
        if self.steps == 1:
            return L
        share = (np.minimum(self.steps, sizes) - 1) / np.maximum(sizes - 1, 1)
        return float(np.max((1 - share) * L + share * self.terms.block_smoothness(sizes)))

    def sampler(self, seed: np.uint64) -> Callable[[int, int], np.ndarray]:
        """A function that draws the distinct rows of a worker's job."""
        orders = {worker: copy.copy(rows) for worker, rows in self.members.items()}

        def draw(worker: int, job: int) -> np.ndarray:
            count = self.batch(worker)
            choose(orders[worker], count, seed, job)
            return orders[worker][:count]

        return draw

    def schedule(self, seed: Any, jobs: int) -> Schedule:
        """The delays of a round. Even without stragglers, a job's length varies by a tenth."""
        model, numbers = self.stragglers or Stragglers(workers=()), np.arange(jobs)
        pace_seed, lag_seed = mix(seed, ~np.arange(2, dtype=np.uint64))
        return Schedule(
            np.minimum(self.steps, self.sizes),
            1.0 * np.isin(list(self.members), model.workers),
            0.9 + 0.2 * uniform(pace_seed, numbers),
            model.lags(lag_seed, numbers) if model.workers else np.zeros(jobs),
            self.max_delay,
        )
