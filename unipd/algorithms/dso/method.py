"""DSO (Matsushima, Yun, Zhang and Vishwanathan): stochastic saddle-point steps on a ring.

The saddle function g(w) + (vᵀXw − Σ ℓ_i*(v_i))/n is a sum of one term for each non-zero of X. The
paper's α is −v.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm, require_strong_convexity
from unipd.algorithms.dso import start, tiles
from unipd.algorithms.dso.start import Constants
from unipd.data.partition import padded
from unipd.kernels.papers import saddle
from unipd.kernels.sweeps.coordinate import A
from unipd.local.subproblem import Turn
from unipd.operators.protocol.parameters import (
    Numbers,
    parameter,
    require_positive,
    require_scalar,
    require_whole,
)
from unipd.problems.placement import Placement, Plan, Shard, Split
from unipd.problems.problem import Problem
from unipd.runtime import ledger, mesh
from unipd.runtime.ring import Ring

#: The default of `warm_start`, where the problem has a dual method.
_WARM_PASSES = 20
#: AdaGrad's first step, as a share of a coordinate's typical size.
_ADAGRAD_STEP = 0.2
#: A device has room for at least this many features, so small problems share one shape whatever K.
_LEAST_ROOM = 2048


class Setup(NamedTuple):
    """What is worked out on the host for a whole run."""

    shape: tuple[int, int]  #: of a device's blocks of w: their number and length, with padding
    mu: Numbers | None  #: the penalty's strong convexity, if the start is warmed


class Side(NamedTuple):
    """The unknowns of w or of v."""

    value: Array
    average: Array
    squares: Array  #: AdaGrad's sums


class State(NamedTuple):
    w: Side  #: one entry per worker: worker q has the columns q, q + K, q + 2K, …
    v: Side  #: one entry per row
    penalty: Constants  #: replicated
    loss: Constants  #: one entry per row
    eta: Array  #: replicated


class DSO(Algorithm):
    """Distributed stochastic optimisation. A round is an epoch: one visit to each non-zero.

    Workers keep their rows of X and v, and pass blocks of w round a ring. It takes any loss and
    penalty that the compiled coordinate rule knows, smooth or not.

    Args:
        eta: η₀. By default it follows from the scales of the problem.
        adagrad: Whether each coordinate has AdaGrad's step, or all have η₀/√t in epoch t.
        variance_reduction: Whether to correct each step by the gradient at the start of the epoch
            (SVRG), at the price of a second lap.
        warm_start: The passes of dual coordinate descent that each worker makes on its own rows
            before a start from zero. By default 20 if the penalty is strongly convex, and else 0.
        average: Whether to report the average of the epochs' iterates, or the last one.
    """

    eta: Numbers = parameter(default=None)
    adagrad: bool = eqx.field(default=True, static=True, kw_only=True)
    variance_reduction: bool = eqx.field(default=True, static=True, kw_only=True)
    warm_start: int | None = eqx.field(default=None, static=True, kw_only=True)
    average: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_scalar(self, "eta")
        require_positive(self, "eta")
        require_whole(self, "warm_start", least=0)

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        loss, penalty = problem.loss, problem.penalty
        for f, form in (loss, loss.conj_form), (penalty, penalty.form):
            if form is None:
                raise ValueError(
                    f"DSO moves one entry of w and of v at a time, and has no such step for "
                    f"{type(f).__name__}. Use ProximalADMM."
                )
        if problem.outputs:
            raise ValueError("DSO fits a single output, and this w has columns. Use ProximalADMM.")
        if self.warm_start and not _has_dual_method(problem):
            raise ValueError(
                "DSO's warm start needs a strongly convex penalty and no intercept. "
                "Pass warm_start=0, or leave it out."
            )
        return Plan(self.only_split("rows", split, "DisAPCG or PrimalCoCoA"))

    def prepare(self, placement: Placement) -> Setup:
        if any(device.platform != "cpu" for device in placement.mesh.devices):
            raise ValueError(
                "DSO's steps are scalar and in sequence, so it runs only on CPUs. "
                'Pass devices=jax.devices("cpu"), or use LinearizedProximalADMM.'
            )
        length = padded(-(-placement.sizes["features"] // placement.workers))
        count = max(int(np.diff(placement.partition.firsts).max()), _LEAST_ROOM // length)
        warm = self.warm_start != 0 and _has_dual_method(placement.problem)
        mu = require_strong_convexity(self.name, placement.problem) if warm else None
        return Setup((count, length), mu)

    def init(self, shard: Shard, prepared: Setup, w: Array, v: Array) -> State:
        if prepared.mu is not None:
            cold = mesh.all_max(jnp.maximum(jnp.abs(w).max(), jnp.abs(v).max())) == 0
            passes = self.warm_start or _WARM_PASSES
            w, v = ledger.cond(cold, lambda: start.warm(shard, prepared.mu, passes), lambda: (w, v))
        g, h = shard.penalty.form, shard.loss.conj_form
        assert g is not None and h is not None
        in_rows, census = tiles.census(shard)
        in_columns, squares = mesh.all_sum(census, 2 * shard.blocks.width)
        # The length of a typical row, if all its entries were like those of column j.
        lengths = jnp.sqrt(squares / jnp.maximum(in_columns, 1) * in_columns.sum() / shard.n)
        radius, z_unit, v_unit = start.scales(shard, g)
        w_unit = jnp.minimum(z_unit / jnp.where(lengths > 0, lengths, 1.0), radius)
        g = g.replace(lower=jnp.maximum(g.lower, -radius), upper=jnp.minimum(g.upper, radius))

        w, penalty = start.side(g, w, shard.penalty.conj.grad(0 * w), in_columns, w_unit)
        v, loss = start.side(h.times(1 / shard.n), v, shard.loss.grad(0 * v), in_rows, v_unit)
        # AdaGrad's sums begin at a typical gradient, or a full step would follow rounding noise.
        share = z_unit * v_unit / jnp.maximum(in_columns.sum(), 1)
        own = _columns(shard, prepared.shape)
        w, w_sums = (x.at[own].get(mode="fill", fill_value=0) for x in (w, (share / w_unit) ** 2))
        v_sums = jnp.full_like(v, (share / v_unit) ** 2)
        eta = _ADAGRAD_STEP if self.eta is None else self.eta
        if self.eta is None and not self.adagrad:  # the reciprocal of a term's curvature
            bend = mesh.all_max(jnp.maximum(*(x.table[:, A].max() for x in (penalty, loss))))
            stiffness = bend + lengths.max() / shard.n
            eta = 1 / jnp.where(stiffness > 0, stiffness, 1.0)
        return State(Side(w, w, w_sums), Side(v, v, v_sums), penalty, loss, jnp.asarray(eta))

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        epoch, sides = turn.round + 1, (state.w, state.v)
        fields = [[side.value] for side in sides]  # the columns that `saddle.update` expects
        if self.variance_reduction:
            empty = (jnp.stack([side.value, 0 * side.value], axis=-1) for side in sides)
            sums = tiles.lap(shard, saddle.survey, *empty)
            counts = state.penalty.counts[_columns(shard, state.w.value.shape)], state.loss.counts
            for own, side, total, count in zip(fields, sides, sums, counts, strict=True):
                own += [side.value, total[..., 1] / count]
        if self.adagrad:
            fields = [[*own, side.squares] for own, side in zip(fields, sides, strict=True)]
        step = state.eta if self.adagrad else state.eta / jnp.sqrt(epoch)
        w, v = (jnp.stack(own, axis=-1) for own in fields)
        w, v = tiles.lap(shard, saddle.update, w, v, state.penalty.table, state.loss.table, step)

        def after(side: Side, moved: Array) -> Side:
            value, squares = moved[..., 0], moved[..., -1] if self.adagrad else side.squares
            return Side(value, side.average + (value - side.average) / epoch, squares)

        return state._replace(w=after(state.w, w), v=after(state.v, v))

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        w, v = (side.average if self.average else side.value for side in (state.w, state.v))
        own = jnp.zeros(shard.blocks.shape[1]).at[_columns(shard, w.shape)].set(w, mode="drop")
        return mesh.all_sum(own, shard.blocks.width), v


def _has_dual_method(problem: Problem) -> bool:
    return bool(problem.penalty.strong_convexity > 0) and not problem.intercept


def _columns(shard: Shard, shape: tuple[int, ...]) -> Array:
    """The column of each entry of the device's blocks; for padding, one past the last."""
    ring, (slot, place) = Ring.of(shard.workers), jnp.indices(shape)
    columns = ring.first + slot + ring.workers * place
    real = (slot < ring.count) & (columns < shard.blocks.width)
    return jnp.where(real, columns, shard.blocks.shape[1])
