"""A problem, dealt out to workers and devices."""

import copy
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from unipd.data import limits
from unipd.data.blocks import Blocks, DeviceBlocks, HostBlocks
from unipd.data.partition import Partition, owners, pad, padded
from unipd.data.store import BlockStore
from unipd.kernels.sweeps.descent import NORM
from unipd.operators import Function
from unipd.operators.rules.scaled import Scaled
from unipd.problems.memory import recall
from unipd.problems.null_model import NullModel
from unipd.problems.part import Split
from unipd.problems.problem import Problem
from unipd.problems.twins import LossTwin, PenaltyTwin
from unipd.runtime import bridge, mesh, threads
from unipd.runtime.ledger import Cost, counted
from unipd.runtime.processes import ALONE


def checked_split(split: Any) -> Split | None:
    if split not in (None, "rows", "features"):
        raise ValueError(f'split must be "rows" or "features", not {split!r}.')
    return split


class Plan(NamedTuple):
    """How an algorithm wants its problem laid out."""

    split: Split = "rows"
    #: Whether to centre the columns, if there is an intercept. It changes only the intercept.
    centred: bool = False
    #: Whether the kernels can serve; otherwise X is copied to the devices and all is pure JAX.
    compiled: bool = True
    #: Whether the certificate should try v = ℓ′(Xw) as well as the algorithm's own v.
    second_candidate: bool = True
    #: Whether a run with no `start` begins at the best intercept for w = 0.
    from_null: bool = False
    #: Whether the run and its certificate stay on the host, where all workers share the cores.
    on_host: bool = False
    #: The split that takes the place of `split` if there is one worker.
    alone: Split | None = None


class Shard(eqx.Module):
    """One device's share of a problem, as a program sees it.

    Under a row split the device has its own entries of v, and all of w; under a feature split it
    is the other way round. Padding has zero weight in the loss and zero columns in X.
    """

    blocks: Blocks  #: rows of X, or under a feature split, rows of −Xᵀ/n
    loss: Function
    penalty: Function
    n: Array
    workers: Array
    split: Split = eqx.field(static=True)

    def matvec(self, w: Array) -> Array:
        """X w."""
        return self.blocks.matvec(w) if self.split == "rows" else -self.n * self.blocks.rmatvec(w)

    def gradient(self, v: Array) -> Array:
        """Xᵀv / n."""
        return self.blocks.rmatvec(v) / self.n if self.split == "rows" else -self.blocks.matvec(v)

    def over(self, side: Split, x: Any, reduce: Callable[[Any], Any] = mesh.all_sum) -> Any:
        """Complete a sum over rows or features, of which x is this device's share."""
        return reduce(x) if side == self.split else x

    @property
    def by_rows(self) -> "Shard":
        """The problem whose rows the workers hold: this one, or under a feature split its dual.

        The dual is taken with n = 1, so that its (w, v) is exactly this problem's (v, w).
        """
        if self.split == "rows":
            return self
        penalty = Scaled(self.loss.conj, 1 / self.n)
        return Shard(self.blocks, self.penalty.conj, penalty, self.n / self.n, self.workers, "rows")

    def oriented(self, w: Any, v: Any) -> tuple[Any, Any]:
        """Convert between a point of this problem and a point of `by_rows`."""
        return (w, v) if self.split == "rows" else (v, w)


class Placement:
    """What a run keeps on the host: it builds the shards, and moves arrays to and from them.

    Under a row split, arrays over rows are this process's own. All others are whole.
    """

    def __init__(self, problem: Problem, plan: Plan, workers: Any, devices: Any = None) -> None:
        self.problem, self.plan, self._asked = problem, plan, (workers, devices)
        self.processes = processes = counted(problem.processes)
        (n, d), by_rows = problem.shape, plan.split == "rows"
        row_holders = processes if by_rows else ALONE
        divisible = (problem.loss if by_rows else problem.penalty).rowwise
        _check_part(problem, plan.split, divisible)
        self.design, self.means = problem.design, None
        self._feature_holders = problem.sharing("features")
        if plan.centred and problem.intercept:
            self.design, means = self.design.centred(problem.weights / n, row_holders)
            self.means = self._feature_holders.concatenate(means)
        self.sizes: dict[Split, int] = {"rows": n, "features": d + problem.intercept}

        count = problem.matrix.shape[not by_rows]
        owner, self.workers = owners(workers, count, plan.split[:-1], processes)
        across: Split = "features" if by_rows else "rows"
        limits.require_workers(self.workers, self.sizes[across], across)
        if problem.intercept and not by_rows and processes.index == processes.count - 1:
            owner = np.append(owner, self.workers - 1)  # the intercept goes last
        own, count = () if plan.on_host and devices is None else _devices(devices), 1
        if not plan.on_host:
            own = own[: self.workers // processes.count if divisible else 1]
            count = min(processes.gather(len(own)))
            self.mesh = mesh.Mesh(own[:count], processes)
        self.partition = Partition(owner, self.workers, count, processes)
        self.lengths = {side: padded(size) for side, size in self.sizes.items()}
        self.lengths[plan.split] = self.partition.height

        divisor = 1 if plan.on_host else n
        #: The matrix whose rows the workers hold.
        self.matrix = self.design if by_rows else self.design.T.times(-1 / divisor)
        self.nonzeros = sum(processes.gather(self.matrix.nonzeros))
        shape = self.partition.height, padded(self.matrix.shape[1])
        cores = max(1, threads.cores() // count)
        self.stores = [
            BlockStore(self.matrix, rows, self.partition.members(device), shape, cores)
            for device, rows in enumerate(self.partition.rows)
        ]
        #: What has been found about the data and the loss, and so serves any penalty.
        self._known: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, problem: Problem, plan: Plan, workers: Any, devices: Any) -> "Placement":
        """Problems that share a memory are placed once, so they must have the same workers."""

        def place() -> Placement:
            placed = cls(problem, plan, workers, devices)
            del placed.problem  # a circle of references would keep the copies of X alive
            return placed

        placement = copy.copy(recall(problem, ("placement", plan, problem.penalty.rowwise), place))
        placement.problem = problem
        return placement

    def once(self, name: Hashable, find: Callable[[], Any]) -> Any:
        """`find()`, which must not depend on the penalty."""
        if name not in self._known:
            self._known[name] = find()
        return self._known[name]

    @property
    def loss(self) -> LossTwin:
        rows = self.problem.matrix.shape[0]
        length = self.lengths["rows"] if self.plan.on_host else padded(rows)
        return self.once("loss", lambda: LossTwin(self.problem, length))

    @functools.cached_property
    def penalty(self) -> PenaltyTwin:
        return PenaltyTwin(self.problem, self.held("features", 0), self.lengths["features"])

    @functools.cached_property
    def on_devices(self) -> "Placement":
        """For a placement on the host, one that lays arrays out alike and can run programs."""
        workers, devices = self._asked
        plan = self.plan._replace(on_host=False)
        return Placement.of(self.problem, plan, workers, _devices(devices)[:1])

    @functools.cached_property
    def shard(self) -> Shard:
        return self.mesh.put(self._shards())

    def put(self, pieces: Sequence[np.ndarray]) -> Any:
        """Place one array on each device."""
        return pieces[0][None] if self.plan.on_host else self.mesh.put(pieces)

    def _shards(self) -> list[Shard]:
        on_cpu = all(device.platform == "cpu" for device in self.mesh.devices)
        kind = HostBlocks if on_cpu and self.plan.compiled else DeviceBlocks
        n, workers = np.array([self.sizes["rows"], self.workers], float)
        return [
            Shard(
                blocks,
                self.problem.loss_on(self.held("rows", device), self.lengths["rows"]),
                self.problem.penalty_on(self.held("features", device), self.lengths["features"]),
                n,
                workers,
                self.plan.split,
            )
            for device, blocks in enumerate(
                kind.of(self.stores, self.matrix.shape[1], self.processes)
            )
        ]

    def held(self, side: Split, device: int) -> np.ndarray:
        """The rows or features that a device holds."""
        if side != self.plan.split:
            return np.arange(self.sizes[side])
        first = self.problem.first(side) if side == "features" else 0
        return self.partition.rows[device] + first if first else self.partition.rows[device]

    def spread(self, side: Split, array: np.ndarray, fill: Any = 0) -> Any:
        """Place an array that has one entry for each row, or each feature."""
        if self.plan.on_host and len(array) == len(self.held(side, 0)):
            return pad(np.array(array, order="C"), self.lengths[side], fill)[None]
        pieces = [array[self.held(side, device)] for device in range(len(self.stores))]
        return self.put([pad(piece, self.lengths[side], fill) for piece in pieces])

    def collect(self, side: Split, placed: Array) -> np.ndarray:
        """The inverse of `spread`."""
        pieces = mesh.fetch(placed)
        if side != self.plan.split:
            return pieces[0, : self.sizes[side]].copy()
        return self._feature_holders.concatenate(self.partition.gather(pieces))

    def place_model(self, w: np.ndarray, intercept: Any) -> Array:
        """The inverse of `collect_model`."""
        if self.problem.intercept:
            shift = 0.0 if self.means is None else np.einsum("i,i...", self.means, w)
            w = pad(np.asarray(w, float), len(w) + 1, intercept + shift)
        return self.spread("features", w)

    def collect_model(self, placed: Array) -> tuple[np.ndarray, Any]:
        """w and the intercept, for the user's own X."""
        w = self.collect("features", placed)
        if not self.problem.intercept:
            return w, np.zeros(w.shape[1:])[()]
        return w[:-1], w[-1] - (
            0.0 if self.means is None else np.einsum("i,i...", self.means, w[:-1])
        )

    def run(self, program: Callable[..., Any], shared: Any, *placed: Any) -> tuple[Any, Cost]:
        """`program(shared, shard, *placed)` on every device, and its cost in this process.

        A process whose kernel fails sends zeros to the end of the program, and then raises. So the
        others must hear from it again before they believe a result.
        """
        with bridge.supervised(self.stores):
            return self.mesh.run(program, shared, self.shard, *placed)

    @property
    def null(self) -> NullModel:
        holders = self.processes if self.plan.split == "rows" else ALONE
        return self.once("null", lambda: NullModel(self.problem, self.loss, holders))

    @functools.cached_property
    def column_squares(self) -> np.ndarray:
        """The squared norms of the columns of `matrix`, with padding."""
        return self.processes.total(
            np.sum([store.column_squares() for store in self.stores], axis=0)
        )

    @functools.cached_property
    def feature_squares(self) -> np.ndarray:
        """The mean square of each column of `design`."""
        n = self.sizes["rows"]
        if self.plan.split == "rows":
            return self.column_squares[: self.sizes["features"]] / n
        norms = np.stack([store.quadratic().geometry[:, NORM] for store in self.stores])
        return n * self.processes.concatenate(self.partition.gather(norms))


def _check_part(problem: Problem, split: Split, divisible: bool) -> None:
    if problem.part is not None and problem.part.side != split:
        raise ValueError(
            f"Each process holds a part of the {problem.part.side}, so the workers cannot hold "
            f'{split}. Give each its {split} instead, with part="{split}".'
        )
    if problem.part is not None and not divisible:
        raise ValueError(
            f"{type(problem.penalty).__name__} ties features together, so they cannot be split "
            'among processes. Give each its rows instead, with part="rows".'
        )


def _devices(devices: Any) -> Sequence[Any]:
    available = jax.local_devices()
    if devices is None:
        return available
    if not isinstance(devices, int | np.integer):
        if len(devices) == 0:
            raise ValueError("devices is empty. Give at least one, or leave it out.")
        return list(devices)
    if not 1 <= devices <= len(available):
        raise ValueError(
            f"devices={devices}, but JAX sees {len(available)}. For more CPU devices, set "
            "JAX_NUM_CPU_DEVICES before JAX starts."
        )
    return available[:devices]
