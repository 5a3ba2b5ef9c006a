"""Coordinate descent: SDCA on a row split, and its primal form on a feature split."""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import DeviceBlocks, HostBlocks
from unipd.data.matrix import frozen
from unipd.data.store import BlockStore
from unipd.kernels import sampling
from unipd.kernels.matrix.rows import Rows
from unipd.kernels.sweeps import descent
from unipd.kernels.sweeps.coordinate import B
from unipd.kernels.sweeps.tied import tied_passes
from unipd.kernels.sweeps.working_set import BURST, settle
from unipd.local import twin
from unipd.local.screening import GLANCE, can_rest, restless
from unipd.local.subproblem import LocalSolver, Subproblem, Turn
from unipd.newton.descent import PASSES, Aim, pursue
from unipd.operators import Function
from unipd.operators.protocol.parameters import require_whole
from unipd.operators.twins.responses import Tabled
from unipd.runtime import ledger

#: Screening costs a product, which pays from about this many non-zeros.
_SCREENED = 1e6
#: Visiting this many non-zeros takes no longer than the calls and the message of any round.
_FREE = 5e5
#: Beyond that, a self-tuned round may spend this many passes, and one more after so many rounds.
_FIRST_PASSES, _ROUNDS_A_PASS = 1.5, 50
#: Longer runs of neighbouring rows are read no faster.
_RUN = 16
#: A block is condensed if it has at most this many rows, since that takes two passes for each,
#: and if a pass then saves this many non-zeros, which pays for the calls.
_FEW_ROWS, _SAVED = 64, 2e4


class CoordinateSolver(LocalSolver):
    """A solver that runs a kernel on each worker, or its twin where no kernel can run."""

    needs_lipschitz: ClassVar[bool] = False
    #: Whether a round on large data may leave out the coordinates that rest at a kink or a bound.
    screens: ClassVar[bool] = False

    def on_worker(self, job: "Job") -> float:
        """Improve `job.u` on the worker's rows, and give the work done."""
        raise NotImplementedError

    def effort(self, turn: Turn) -> tuple[Any, Any] | None:
        """The most passes and the accuracy of plain descent that does this solver's job, if any."""
        return None

    def on_device(self, subproblem: Subproblem, turn: Turn) -> Array:
        effort = self.effort(turn)
        assert effort is not None
        return twin.passes(subproblem, turn.seed, *effort)

    def runs_compiled(self, f: Function) -> bool:
        if not f.rowwise:
            raise ValueError(
                f"{type(self).__name__} needs a separable function on the split side. "
                "Use local.ProximalGradient, or leave `local` out."
            )
        plain = self.effort(Turn(0, 0, 0.0)) is not None
        return f.form is not None or (plain and f.conj.tied_conj_form is not None)

    def solve(self, subproblem: Subproblem, turn: Turn) -> Array:
        s = subproblem
        if isinstance(s.blocks, DeviceBlocks):
            return self.on_device(s, turn)
        form = s.f.form or s.f.conj.tied_conj_form
        assert isinstance(s.blocks, HostBlocks) and form is not None
        u, w = (x.reshape(len(x), -1).T for x in (s.v, s.w))
        table = jnp.moveaxis(form.table(s.v.shape).reshape(len(s.v), len(u), -1), 1, 0)
        arguments = (u, w, table, s.m, s.weights, turn)
        tied = s.f.form is None
        on_worker = functools.partial(_on_tied, self.effort) if tied else self.on_worker
        on_host = functools.partial(_on_host, on_worker, tied, self.screens)
        u, passes = s.blocks.call(on_host, (u, jnp.zeros(())), *arguments, in_place=1)
        ledger.charge(passes=passes)
        return u.T.reshape(s.v.shape)


def _on_host(
    on_worker: Callable[["Job"], float],
    tied: bool,
    screens: bool,
    store: BlockStore,
    u: np.ndarray,
    w: np.ndarray,
    table: np.ndarray,
    m: np.ndarray,
    weights: np.ndarray | None,
    turn: Turn,
) -> tuple[np.ndarray, float]:
    kept, chosen, work = None, None, 0.0
    if screens and len(u) == 1 and store.work > _SCREENED and can_rest(table[0]):
        kept, work = restless(table[0], u[0], store.matvec(w[0])), store.work
        chosen = np.flatnonzero(kept) if kept.mean() < 0.5 else None
    quadratic = store.quadratic(m, weights, chosen)

    def run(column: Any, worker: int, members: np.ndarray) -> float:
        members = members if kept is None else members[kept[members]]
        if not len(members):
            return 0.0
        with np.errstate(over="ignore"):
            seed = sampling.mix(turn.seed[()], np.uint64(worker))
        t = np.stack([*map(store.running_vector, w)]) if tied else store.running_vector(w[column])
        return on_worker(Job(store, quadratic, table[column], members, u[column], t, seed, turn))

    # Under a separable f, the columns of a matrix are independent problems.
    for column in [slice(None)] if tied else range(len(u)):
        work += sum(store.per_worker(functools.partial(run, column), passes=4))
    return u, work / (store.work * len(u))


def _on_tied(effort: Callable[[Turn], Any], job: "Job") -> float:
    passes, accuracy = effort(job.turn)
    return job.run(tied_passes, float(min(passes, BURST / job.work / len(job.u))), float(accuracy))


class Job(NamedTuple):
    """One worker's subproblem in one round, as kernels take it."""

    store: BlockStore
    quadratic: descent.Quadratic
    table: np.ndarray
    members: np.ndarray
    u: np.ndarray
    t: np.ndarray
    seed: np.uint64
    turn: Turn

    @property
    def work(self) -> float:
        """Of one pass."""
        return float(self.store.lengths[self.members].sum())

    def sweep(self, order: np.ndarray) -> float:
        room = np.empty(len(order))
        return descent.sweep(self.quadratic, self.table, order, self.u, self.t, room)[2]

    def run(self, kernel: Callable[..., Any], *options: Any) -> Any:
        return kernel(self.quadratic, self.table, self.members, self.u, self.t, self.seed, *options)


class CoordinateDescent(CoordinateSolver):
    """Exact steps in one coordinate at a time.

    Args:
        steps: H, the number of coordinates that each worker draws a round, with replacement.
        passes: Or the number of passes over its coordinates, each in a new random order.

    With neither, a round makes one full pass and then works on the coordinates that still move,
    to an accuracy that tightens from round to round, as Wu and Wang's Theorem 2 asks.
    """

    steps: int | None = eqx.field(default=None, static=True)
    passes: int | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_whole(self, "steps")
        require_whole(self, "passes")
        if self.steps and self.passes:
            raise ValueError("Give CoordinateDescent steps or passes, not both.")

    def on_worker(self, job: Job) -> float:
        if self.steps:
            return job.sweep(sampling.draw(job.members, self.steps, job.seed))
        if self.passes:
            job.run(descent.passes, self.passes)
            return self.passes * job.work
        passes, accuracy = _schedule(float(job.turn.round))
        return job.run(settle, accuracy, accuracy, passes * job.work, 0.0, 1)[0]

    def on_device(self, subproblem: Subproblem, turn: Turn) -> Array:
        if self.steps:
            return twin.steps(subproblem, turn.seed, self.steps)
        return super().on_device(subproblem, turn)

    def effort(self, turn: Turn) -> tuple[Any, Any] | None:
        if self.steps:
            return None
        return (self.passes, 0.0) if self.passes else _schedule(turn.round)


def _schedule(round: Any) -> tuple[Any, Any]:
    """A growing limit on the passes of a round, and its accuracy, which is summable."""
    return 20 + round**0.5, 0.03 / (1 + round / 20) ** 1.1


class Frugal(CoordinateSolver):
    """`CoordinateDescent()` for a self-tuned method, whose extrapolation makes up for passes.

    A large block gets few passes at first, and more as the rounds show that the problem is hard.
    """

    def on_worker(self, job: Job) -> float:
        round, work = float(job.turn.round), job.work
        passes, accuracy = _schedule(round)
        if len(job.members) <= _FEW_ROWS and work - len(job.members) ** 2 >= _SAVED:
            small, close = _condensed(job), accuracy**2  # its passes cost next to nothing
            spent = small.run(settle, close, close, passes * work, 0.0, 1)[0]
            job.u[job.members] = small.u
            return work + spent
        budget = min(passes * work, max(_FREE, (_FIRST_PASSES + round / _ROUNDS_A_PASS) * work))
        return job.run(settle, accuracy, accuracy, budget, 0.0, _RUN)[0]

    def effort(self, turn: Turn) -> tuple[Any, Any]:
        return _schedule(turn.round)


#: For each store, the root of each condensed block, by its first row. A run keeps one D.
_roots: "weakref.WeakKeyDictionary[BlockStore, dict[int, descent.Quadratic]]" = (
    weakref.WeakKeyDictionary()
)


def _condensed(job: Job) -> Job:
    """The same subproblem on the rows of a square root of A_k D A_kᵀ, with A_k w moved into f."""
    store, members, roots = job.store, job.members, _roots.setdefault(job.store, {})
    if members[0] not in roots:
        roots[members[0]] = _root(job)
    pulls, table = np.empty(store.shape[0]), job.table[members]
    store.block_matvec(members, job.t[:-2], pulls)
    table[:, B] -= pulls[members]
    quadratic, own = roots[members[0]]._replace(m=job.quadratic.m), np.arange(len(members))
    u, t = job.u[members], np.zeros(len(members) + 2)
    return job._replace(quadratic=quadratic, table=frozen(table), members=own, u=u, t=t)


def _root(job: Job) -> descent.Quadratic:
    store, members, weights, size = job.store, job.members, job.quadratic.weights, len(job.members)
    gram, (unit, column) = np.empty((size, size)), np.zeros((2, store.shape[0]))
    for at, i in enumerate(members):
        unit[i] = 1.0
        row = store.block_rmatvec(members[at : at + 1], unit)
        store.block_matvec(members, weights * row if weights.size else row, column)
        gram[at] = column[members]
    # Rows are brought to length 1 meanwhile, so that a short one keeps its digits.
    lengths = np.sqrt(np.maximum(gram.diagonal(), 0.0))
    divisors = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(np.nan_to_num(gram / divisors / divisors[:, None]))
    root = lengths[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    spans = size * (np.arange(size)[:, None] + np.arange(2)).astype(np.uint64)
    rows = Rows(frozen(root.ravel()), job.quadratic.rows.indices[:0], spans)
    geometry = np.zeros((size, 4))
    geometry[:, descent.NORM] = np.sum(root**2, axis=1)
    return descent.Quadratic(rows, 1.0, 1.0, weights[:0], geometry)


class WorkingSet(CoordinateSolver):
    """Coordinate descent that goes as far as the run needs, for when rounds cost no messages.

    Args:
        accuracy: A round ends at the latest when its steps have shrunk by this factor.
    """

    accuracy: float = eqx.field(default=0.0, static=True)
    screens: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not 0 <= self.accuracy <= 1:
            raise ValueError(f"WorkingSet got accuracy={self.accuracy}; give one from 0 to 1.")

    def on_worker(self, job: Job) -> float:
        aim = Aim(float(job.turn.remaining), self.accuracy, PASSES * job.work, job.seed)
        return pursue(
            functools.partial(job.run, settle),
            Tabled(job.table[job.members[:GLANCE], None]).traits,
            aim,
        )

    def effort(self, turn: Turn) -> tuple[Any, Any]:
        return 100, max(self.accuracy, 0.05)


class Exact(CoordinateSolver):
    """Solves each subproblem to rounding error, as the papers' equations assume."""

    def on_worker(self, job: Job) -> float:
        q, work, previous = job.quadratic, 0.0, math.inf
        for _ in range(200):
            done, progress = job.run(settle, 1.0, 1.0, 0.0, 0.0, 1)  # one pass, to see what is left
            # Steps of this size come from the rounding of u and of the running vector alone.
            own = q.m * q.geometry[job.members, descent.NORM] * job.u[job.members] ** 2
            noise = 1e-30 * (own.sum() + len(own) * np.sum(job.t[:-2] ** 2) / q.m)
            work, stuck = work + done, previous <= progress <= 1e8 * noise
            if stuck or not noise < progress < math.inf or job.store.failure:
                break
            accuracy, previous = max(1e-4, math.sqrt(noise / progress)), progress
            work += job.run(settle, accuracy, accuracy, PASSES * job.work, 0.0, 1)[0]
        return work

    def effort(self, turn: Turn) -> tuple[Any, Any]:
        return 100_000, 1e-14
