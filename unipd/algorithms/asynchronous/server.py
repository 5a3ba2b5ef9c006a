"""What the methods with a parameter server share: their settings, their set-up and their state.

They run on the host, untraced, because threads and messages have no place in a compiled program.
"""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from unipd.algorithms.algorithm import Algorithm, require_strong_convexity
from unipd.algorithms.asynchronous.cluster import Cluster
from unipd.algorithms.asynchronous.rounds import Outcome
from unipd.algorithms.asynchronous.terms import LinearTerms, SumPlacement, SumTerms, Terms
from unipd.data.partition import Partition
from unipd.kernels.papers.dual_free import Schedule
from unipd.local.subproblem import Turn
from unipd.operators.protocol.form import Form
from unipd.operators.protocol.parameters import (
    Numbers,
    parameter,
    require_positive,
    require_scalar,
    require_whole,
)
from unipd.problems.finite_sum import FiniteSum
from unipd.problems.placement import Placement, Plan, Split
from unipd.problems.problem import Problem
from unipd.runtime import ledger

#: By default a message may miss this many updates from each other worker.
_PATIENCE = 16
#: By default a round has at least this many messages a worker, so that its barrier costs little.
_LEAST_JOBS = 4


class State(NamedTuple):
    """Between rounds no message is under way, so nothing is kept for each worker."""

    w: np.ndarray  #: replicated
    v: np.ndarray  #: one entry per row, in the caller's order
    messages: Any = 0.0  #: replicated: how many the server has received
    staleness: Any = 0.0  #: replicated: the mean over the last round
    max_staleness: Any = 0.0  #: replicated: the largest so far
    clock: Any = 0.0  #: replicated: simulated time, in passes of one worker over all rows

    def after(self, cluster: Cluster, outcome: Outcome, *, gathers: int = 0) -> "State":
        """Record a round, in which the server also waited `gathers` times for every worker."""
        n, count, staleness = cluster.terms.n, len(cluster.members), outcome.staleness
        messages = len(staleness) + gathers * count
        ledger.charge(outcome.visits / n, 8.0 * self.w.size * messages / count, 1.0 + gathers)
        return self._replace(
            w=outcome.w,
            messages=self.messages + messages,
            staleness=staleness.mean(),
            max_staleness=max(self.max_staleness, float(staleness.max())),
            clock=self.clock + outcome.clock / n,
        )


class ServerMethod(Algorithm):
    """A server that updates w on each message, from whichever worker, and sends it back.

    A subclass gives `tuned`, `init` and `step`, which take a `Cluster` in place of a shard.
    """

    on_host: ClassVar[bool] = True
    steps: int | None = eqx.field(default=None, static=True)
    eta: Numbers = parameter(default=None)
    messages: int | None = eqx.field(default=None, static=True, kw_only=True)
    max_delay: int | None = eqx.field(default=None, static=True, kw_only=True)
    threads: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_whole(self, "steps")
        require_whole(self, "messages")
        require_whole(self, "max_delay", least=0)
        require_scalar(self, "eta")
        require_positive(self, "eta")

    def plan(self, problem: Problem | FiniteSum, split: Split | None) -> Plan:
        if isinstance(problem, FiniteSum):
            if split == "features":
                raise ValueError("A FiniteSum has no features to split. Leave split out.")
            return Plan()
        if problem.processes.count > 1 and problem.processes.mpi is None:
            raise ValueError(
                f"Across processes, {self.name} passes its messages by MPI. Start them with "
                "mpiexec and give no coordinator, or use CoCoA."
            )
        if not _is_ridge(problem.penalty.form, require_strong_convexity(self.name, problem)):
            raise ValueError(
                f"{self.name} needs the penalty Ridge with one λ for all features. For this "
                f"{type(problem.penalty).__name__}, use ProxCoCoA."
            )
        if not np.isfinite(problem.loss.smoothness):
            raise ValueError(
                f"{self.name} needs a loss with a Lipschitz gradient, and "
                f"{type(problem.loss).__name__} is not one. Use CoCoA."
            )
        return Plan(self.only_split("rows", split, "PrimalCoCoA"))

    def prepare(self, placement: Placement | SumPlacement) -> Cluster:
        terms: Terms
        if isinstance(placement, SumPlacement):
            terms, owner = SumTerms(placement.problem), placement.owner
        else:
            terms, owner = LinearTerms(placement), placement.partition.owner
        partition = Partition(owner, placement.workers, 1, terms.processes)
        members: dict[int, Any] = {k: range(size) for k, size in enumerate(partition.sizes) if size}
        members |= partition.members(0)
        count = len(members)
        if self.messages and self.messages < count:
            raise ValueError(
                f"{self.name} got messages={self.messages}, which leaves some of its {count} "
                "workers out of every round. Give at least one for each."
            )
        max_delay = _PATIENCE * (count - 1) if self.max_delay is None else self.max_delay
        cluster = Cluster(terms, members, max_delay)
        steps = self.steps or min(self.default_steps(cluster), terms.n // (_LEAST_JOBS * count))
        steps = int(np.clip(steps, 1, cluster.sizes.max()))
        mean_batch = np.minimum(steps, cluster.sizes).mean()
        messages = int(self.messages or max(math.ceil(terms.n / mean_batch), _LEAST_JOBS * count))
        cluster = Cluster(terms, members, int(min(max_delay, messages - 1)), steps, messages)
        if self.eta is None:
            return self.tuned(cluster)
        return dataclasses.replace(cluster, eta=float(self.eta))

    def default_steps(self, cluster: Cluster) -> float:
        """An H ≥ 1 that saves messages without costing many passes."""
        return math.sqrt(cluster.terms.n)

    def tuned(self, cluster: Cluster) -> Cluster:
        """The cluster with a safe η."""
        raise NotImplementedError

    def schedule(self, cluster: Cluster, turn: Turn, jobs: int) -> Schedule:
        """The delays of this round's jobs."""
        if self.threads and turn.round == 0:  # its jobs compile, and a lag would multiply that
            cluster = cluster.delayed_by(None)
        return cluster.schedule(turn.seed, jobs)

    def point(self, cluster: Any, state: State) -> tuple[Any, Any]:
        return state.w, state.v

    def report(self, state: State) -> dict[str, Any]:
        report = {name: getattr(state, name) for name in ("messages", "staleness", "max_staleness")}
        return report if self.threads else report | {"clock": state.clock}


def _is_ridge(form: Form | None, lam: float) -> bool:
    """Whether this is the form of λ/2·‖w‖²."""
    if form is None or np.any(form.entropy):
        return False
    ridge = {"a": lam, "b": 0, "c": 0, "lower": -np.inf, "upper": np.inf}
    return all(np.all(getattr(form, name) == value) for name, value in ridge.items())
