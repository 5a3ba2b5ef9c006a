"""Coordinate descent on threads that share one running vector, without locks."""

import equinox as eqx
import numpy as np
from jax import Array

from unipd.kernels import sampling
from unipd.kernels.sweeps import descent
from unipd.local import twin
from unipd.local.coordinate import CoordinateSolver, Job
from unipd.local.subproblem import Subproblem, Turn
from unipd.operators.protocol.parameters import require_whole
from unipd.runtime import threads


class Wild(CoordinateSolver):
    """The thesis's Algorithm 8: each thread passes over its own share of a worker's coordinates.

    Threads may overwrite each other's updates, so runs differ. The drift ends with the
    round, as the next starts from Xᵀv computed afresh. Where no kernel can run, it is serial.

    Args:
        threads: For each worker. By default, the device's cores are shared among its workers.
        passes: Of each thread in a round.
    """

    threads: int | None = eqx.field(default=None, static=True)
    passes: int = eqx.field(default=1, static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_whole(self, "threads")
        require_whole(self, "passes")

    def on_worker(self, job: Job) -> float:
        wanted = self.threads or max(1, job.store.cores // len(job.store.members))
        shares = np.array_split(job.members, min(wanted, len(job.members)))
        seeds = sampling.mix(job.seed, np.arange(len(shares), dtype=np.uint64))

        def run(thread: int) -> None:
            own = job._replace(members=shares[thread], seed=seeds[thread])
            own.run(descent.passes, self.passes)

        threads.each(run, len(shares))
        return self.passes * job.work

    def on_device(self, subproblem: Subproblem, turn: Turn) -> Array:
        return twin.passes(subproblem, turn.seed, self.passes)
