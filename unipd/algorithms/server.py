"""What the methods with a parameter server share: their settings, their workers and their state.

They run on the host, untraced, because threads and messages have no place in a compiled program.
"""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.cocoa import require_strong_convexity
from unipd.algorithms.stragglers import Stragglers, uniform
from unipd.algorithms.terms import LinearTerms, SumPlacement, SumTerms, Terms
from unipd.data.partition import Partition
from unipd.finite_sum import FiniteSum
from unipd.kernels.dual_free import Schedule, choose
from unipd.kernels.sampling import mix
from unipd.local.coordinate import whole_number
from unipd.local.subproblem import Turn
from unipd.operators.parameters import Numbers, parameter, require_positive, require_scalar
from unipd.placement import Placement, Plan, Split
from unipd.problem import Problem
from unipd.runtime import exchange, ledger, ranks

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


@dataclasses.dataclass(frozen=True)
class Cluster:
    """The workers that have rows, and the settings of a run. It can be rebuilt at any time."""

    terms: Terms
    #: The rows of each worker. Of another process's, only their number is known.
    members: dict[int, Any]
    max_delay: int  #: τ
    steps: int = 1  #: H
    messages: int = 1  #: T
    eta: float = 0.0
    stragglers: Stragglers | None = None

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        return np.array([len(rows) for rows in self.members.values()])

    def delayed_by(self, stragglers: Stragglers | None) -> "Cluster":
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
            choose(orders[worker], count := self.batch(worker), seed, job)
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


class ServerMethod(Algorithm):
    """A server that updates w on each message, from whichever worker, and sends it back.

    A subclass gives `tuned`, `init` and `step`, which take a `Cluster` in place of a shard.
    """

    steps: int | None = eqx.field(default=None, static=True)
    eta: Numbers = parameter(default=None)
    messages: int | None = eqx.field(default=None, static=True, kw_only=True)
    max_delay: int | None = eqx.field(default=None, static=True, kw_only=True)
    threads: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        whole_number(self, "steps")
        whole_number(self, "messages")
        whole_number(self, "max_delay", least=0)
        require_scalar(self, "eta")
        require_positive(self, "eta")

    def plan(self, problem: Problem | FiniteSum, split: Split | None) -> Plan:
        if isinstance(problem, FiniteSum):
            if split == "features":
                raise ValueError("A FiniteSum has no features to split. Leave split out.")
            return Plan()
        if problem.hosts.count > 1 and problem.hosts.mpi is None:
            raise ValueError(
                f"Across processes, {self.name} passes its messages by MPI. Start them with "
                "mpiexec and give no coordinator, or use CoCoA."
            )
        lam, form = require_strong_convexity(self.name, problem), problem.penalty.form
        ridge = {"a": lam, "b": 0, "c": 0, "lower": -np.inf, "upper": np.inf}
        if (
            form is None
            or np.any(form.entropy)
            or any(np.any(getattr(form, name) != value) for name, value in ridge.items())
        ):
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
        partition = Partition(owner, placement.workers, 1, terms.hosts)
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
        most = max(1, terms.n // (_LEAST_JOBS * count))
        steps = int(min(self.steps or min(self.default_steps(cluster), most), cluster.sizes.max()))
        mean = np.minimum(steps, cluster.sizes).mean()
        messages = self.messages or max(math.ceil(terms.n / mean), _LEAST_JOBS * count)
        cluster = Cluster(terms, members, int(min(max_delay, messages - 1)), steps, int(messages))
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
        if self.threads and turn.round == 0:  # its jobs compile, and a lag would multiply that
            cluster = cluster.delayed_by(None)
        return cluster.schedule(turn.seed, jobs)

    def served(
        self,
        cluster: Cluster,
        work: exchange.Work,
        visits: Callable[[int, int], int],
        schedule: Schedule,
        server: Callable[[exchange.Link, np.ndarray], tuple[np.ndarray, np.ndarray]],
        w: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The w and the staleness that `server(link, w)` ends with, and the simulated time.

        A job takes `visits(worker, job)` gradients.
        """
        slow = dict(zip(cluster.members, schedule.slow, strict=True))

        def lag(worker: int, job: int) -> float:
            return slow[worker] * schedule.lags[job]

        def duration(worker: int, job: int) -> float:
            return visits(worker, job) * (schedule.paces[job] + lag(worker, job))

        hosts, link = cluster.terms.hosts, exchange.Link()
        own = [k for k, rows in cluster.members.items() if not isinstance(rows, range)]
        homes = {k: rank for rank, theirs in enumerate(hosts.gather(own)) for k in theirs}
        if hosts.index > 0:
            ranks.attend(work, lag, hosts.mpi, w)
            w, staleness = np.zeros_like(w), np.zeros(cluster.messages, np.int64)
        else:
            if hosts.count > 1:
                link = ranks.Ranks(work, lag, hosts.mpi, homes, w)
            elif self.threads:
                link = exchange.Threads(work, lag)
            else:
                link = exchange.Simulated(work, duration)
            with link:
                w, staleness = server(link, w)
        return hosts.total(w), hosts.total(staleness), link.clock

    def point(self, cluster: Any, state: State) -> tuple[Any, Any]:
        return state.w, state.v

    def report(self, state: State) -> dict[str, Any]:
        names = ("messages", "staleness", "max_staleness") + ("clock",) * (not self.threads)
        return {name: getattr(state, name) for name in names}


def after_round(
    cluster: Cluster, state: State, staleness: np.ndarray, clock: float, *, gathers: int = 0
) -> State:
    """Record a round's messages, of which `gathers` from each worker were waited for together."""
    count = len(cluster.members)
    messages = len(staleness) + gathers * count
    ledger.charge(bytes=8.0 * state.w.size * messages / count, collectives=1.0 + gathers)
    return state._replace(
        messages=state.messages + messages,
        staleness=staleness.mean(),
        max_staleness=max(state.max_staleness, float(staleness.max())),
        clock=state.clock + clock / cluster.terms.n,
    )
