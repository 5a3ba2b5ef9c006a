"""Methods that are the one step with some metric."""

import functools
import warnings
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.generic import scales, tuning
from unipd.algorithms.generic.geometry import Geometry, sizes_of
from unipd.algorithms.generic.metric import BlockGram, Iterate, Metric, Sizes
from unipd.algorithms.generic.step import check_order, proximal_step, w_step
from unipd.local import CoordinateDescent, LocalSolver, ProximalGradient, WorkingSet
from unipd.local.coordinate import Frugal
from unipd.local.subproblem import Turn
from unipd.operators import Function
from unipd.operators.protocol.parameters import Numbers, parameter, require_positive
from unipd.problems.placement import Placement, Plan, Shard, Split
from unipd.problems.problem import Problem


class Constants(NamedTuple):
    """What set-up found, for a whole run."""

    rho: Numbers  #: where ρ starts, if it is tuned
    tau: Numbers | None
    weights: Numbers | None  #: the implicit scaling of the columns, squared


class State(NamedTuple):
    z: Iterate  #: of the problem whose rows the workers hold
    constants: Constants
    tuner: tuning.Tuner | None


class ProximalPointMethod(Algorithm):
    """The generic step. A subclass states its `metric`, and says whether it has `given_rho`."""

    local: LocalSolver | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.local, LocalSolver | None):
            raise TypeError("local must be a solver from unipd.local, such as local.Exact().")

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        """P, for the step size ρ."""
        raise NotImplementedError

    @property
    def tunes(self) -> bool:
        raise NotImplementedError

    @property
    def rescales(self) -> bool:
        """Whether the columns are implicitly centred and scaled."""
        return self.tunes

    def given_rho(self, placement: Placement) -> Numbers:
        """ρ, for a method that does not tune it."""
        raise NotImplementedError

    @property
    def share(self) -> Numbers | None:
        """γ, if v moves only that share of the way."""
        return None

    def solver_for(self, f: Function) -> LocalSolver:
        if self.local is not None:
            return self.local
        if not f.rowwise:
            return ProximalGradient()
        return Frugal() if self.tunes else CoordinateDescent()

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        f = problem.penalty if split == "features" else problem.loss.conj
        uses_rows = isinstance(self.metric_at(Sizes(1.0, 1.0, lambda: 1.0), 1.0).dual, BlockGram)
        compiled = not uses_rows or self.solver_for(f).runs_compiled(f)
        # A subproblem that is solved well leaves a better v than ℓ′(Xw).
        second = not isinstance(self.local, WorkingSet)
        from_null = self.tunes or self.rescales
        return Plan(split or "rows", self.rescales, compiled, second, from_null)

    def column_weights(self, placement: Placement) -> np.ndarray | None:
        return scales.column_weights(placement) if self.rescales else None

    def prepare(self, placement: Placement) -> Constants:
        _check_groups(placement)
        if self.tunes:
            tuning.require_memory(placement)
        weights = self.column_weights(placement)
        tau = functools.cache(lambda: scales.tau(placement, weights))
        rho = scales.first_rho(placement, weights) if self.tunes else self.given_rho(placement)
        metric = self.metric_at(sizes_of(placement, tau), rho)
        check_order(metric, self.local, placement)
        if metric.symmetric and not Geometry(placement, metric, weights, tau).is_semidefinite():
            message = f"The metric of {self.name} is not positive semidefinite, so it may diverge."
            warnings.warn(message + " Leave eta or tau out for a safe value.", stacklevel=4)
        problem = placement.problem
        f = problem.penalty if placement.plan.split == "features" else problem.loss
        solver_reads = isinstance(metric.dual, BlockGram) and self.solver_for(f).needs_lipschitz
        metric_read = tau.cache_info().currsize > 0  # τ costs an eigenvalue of each block
        return Constants(np.float64(rho), tau() if solver_reads or metric_read else None, weights)

    def geometry(
        self, problem: Problem, workers: Any = 1, *, split: Split | None = None
    ) -> Geometry:
        """P for this problem: its dense matrix, its definiteness, and distances in it."""
        if self.tunes:
            raise ValueError(f"{self.name} tunes itself, so its P changes. Give it rho or beta.")
        placement = Placement(problem, self.plan(problem, split), workers, devices=1)
        tau = functools.cache(lambda: scales.tau(placement, None))
        metric = self.metric_at(sizes_of(placement, tau), self.given_rho(placement))
        return Geometry(placement, metric, None, tau)

    def _metric(self, rows: Shard, constants: Constants, rho: Array) -> Metric:
        sizes = Sizes(rows.n, rows.workers, lambda: constants.tau)
        return self.metric_at(sizes, rho).rescaled(constants.weights)

    def init(self, shard: Shard, prepared: Constants, w: Array, v: Array) -> State:
        rows, (w, v) = shard.by_rows, shard.oriented(w, v)
        z = Iterate(w, v, rows.gradient(v))
        metric = self._metric(rows, prepared, prepared.rho)
        if metric.eliminates_w:
            z = z._replace(w=w_step(rows, metric, w, z.gradient))
        tuned = self.tunes and metric.symmetric
        return State(z, prepared, tuning.begin(rows, metric, z, prepared.rho) if tuned else None)

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        rows, constants = shard.by_rows, state.constants
        local = self.solver_for(rows.loss)

        def advance(metric: Metric, z: Iterate, turn: Turn, send: Any = None) -> Iterate:
            return proximal_step(rows, metric, local, z, turn, constants.tau, self.share, send)

        metric_at = functools.partial(self._metric, rows, constants)
        if state.tuner is None:
            return state._replace(z=advance(metric_at(constants.rho), state.z, turn))
        z, tuner = tuning.step(rows, metric_at, advance, state.z, state.tuner, turn)
        return State(z, constants, tuner)

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        return shard.oriented(state.z.w, state.z.v)

    def report(self, state: State) -> dict[str, Array]:
        return {"rho": (state.tuner or state.constants).rho}

    def stride(self, state: State, age: int, previous: int, work: float) -> int:
        return 1 if state.tuner is None else state.tuner.stride(age, previous, work)


def _check_groups(placement: Placement) -> None:
    penalty, d = placement.problem.penalty, placement.problem.shape[1]
    if placement.plan.split == "features" and not penalty.rowwise:
        groups, owner = penalty.coupled(d), placement.partition.owner[:d]
        if len(np.unique(np.stack([groups, owner]), axis=1).T) > len(np.unique(groups)):
            raise ValueError(
                f"{type(penalty).__name__} ties together features that this split gives to "
                "different workers. Pass workers= with one number for each feature, keeping each "
                "group whole, or use ProximalADMM, which splits by rows."
            )


class TunableMethod(ProximalPointMethod):
    """A method whose step size is the user's, or else is tuned."""

    _step_size: ClassVar[str] = "rho"  #: the name of its field

    def __check_init__(self) -> None:
        require_positive(self, self._step_size)

    @property
    def tunes(self) -> bool:
        return getattr(self, self._step_size) is None

    def given_rho(self, placement: Placement) -> Numbers:
        return getattr(self, self._step_size)


class ProximalPoint(TunableMethod):
    """The step for a metric of your own.

    Args:
        metric: A function `(blocks, rho) → Metric`. It may read `blocks.n`, `blocks.workers` and
            `blocks.tau`, and should give a = 1/ρ, up to a constant, if ρ is to be tuned.
        rho: ρ. By default it is tuned.
        local: The solver of a block's subproblem.
    """

    metric: Any = eqx.field(static=True)
    rho: Numbers = parameter(default=None)

    def metric_at(self, blocks: Sizes, rho: Numbers) -> Metric:
        metric = self.metric(blocks, rho)
        if not isinstance(metric, Metric):
            raise TypeError(f"metric must return a Metric(primal, dual, coupling), not {metric!r}.")
        return metric
