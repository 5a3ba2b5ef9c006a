"""DSO (Matsushima, Yun, Zhang and Vishwanathan): stochastic saddle-point steps on a ring.

The saddle function g(w) + (vᵀXw − Σ ℓ_i*(v_i))/n is a sum of one term for each non-zero of X. The
paper's α is −v.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.cocoa import require_strong_convexity
from unipd.data.partition import padded
from unipd.kernels import saddle
from unipd.local import CoordinateDescent, Subproblem, tiles
from unipd.local.coordinate import whole_number
from unipd.local.subproblem import Turn
from unipd.operators.form import Form
from unipd.operators.parameters import Numbers, parameter, require_positive, require_scalar
from unipd.placement import Placement, Plan, Shard, Split
from unipd.problem import Problem
from unipd.runtime import ledger, mesh
from unipd.runtime.ring import Ring

_WARM_PASSES = 20


class Setup(NamedTuple):
    shape: tuple[int, int]  #: of a device's blocks of w: their number and length, with padding
    mu: Numbers | None  #: the penalty's strong convexity, if the start is warmed


class Side(NamedTuple):
    """The unknowns of w or of v."""

    value: Array
    average: Array
    squares: Array  #: AdaGrad's sums


class Terms(NamedTuple):
    """The constants of w or of v."""

    table: Array  #: as `unipd.kernels.saddle` reads it
    counts: Array  #: of non-zeros, and at least 1


class State(NamedTuple):
    w: Side  #: one entry per worker: worker q has the columns q, q + K, q + 2K, …
    v: Side  #: one entry per row
    penalty: Terms  #: replicated
    loss: Terms  #: one entry per row
    eta: Array  #: replicated


class DSO(Algorithm):
    """Distributed stochastic optimisation. A round is an epoch: one visit to each non-zero.

    Workers keep their rows of X and v, and pass blocks of w round a ring. It takes any separable
    loss and penalty, and suits a modest `tol`, such as 1e-2.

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
    adagrad: bool = eqx.field(default=True, static=True)
    variance_reduction: bool = eqx.field(default=True, static=True)
    warm_start: int | None = eqx.field(default=None, static=True)
    average: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        require_scalar(self, "eta")
        require_positive(self, "eta")
        whole_number(self, "warm_start", least=0)

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        for f, form in (problem.loss, "conj_form"), (problem.penalty, "form"):
            if getattr(f, form) is None:
                raise ValueError(
                    f"DSO moves one entry of w and of v at a time, and has no such step for "
                    f"{type(f).__name__}. Use ProximalADMM."
                )
        if problem.outputs:
            raise ValueError("DSO fits a single output, and this w has columns. Use ProximalADMM.")
        if self.warm_start:
            require_strong_convexity("DSO's warm start", problem)
        return Plan(self.only_split("rows", split, "DisAPCG or PrimalCoCoA"))

    def prepare(self, placement: Placement) -> Setup:
        if any(device.platform != "cpu" for device in placement.mesh.devices):
            raise ValueError(
                "DSO's steps are scalar and in sequence, so it runs only on CPUs. "
                'Pass devices=jax.devices("cpu"), or use LinearizedProximalADMM.'
            )
        problem, length = (
            placement.problem,
            padded(-(-placement.sizes["features"] // placement.workers)),
        )
        # As with `padded`, small problems share one shape whatever K is.
        count = max(int(np.diff(placement.partition.firsts).max()), 2048 // length)
        warm = (
            self.warm_start != 0 and problem.penalty.strong_convexity > 0 and not problem.intercept
        )
        return Setup((count, length), require_strong_convexity("DSO", problem) if warm else None)

    def init(self, shard: Shard, prepared: Setup, w: Array, v: Array) -> State:
        if prepared.mu is not None:
            cold = mesh.all_max(jnp.maximum(jnp.abs(w).max(), jnp.abs(v).max())) == 0
            passes = self.warm_start or _WARM_PASSES
            w, v = ledger.cond(cold, lambda: _warm(shard, prepared.mu, passes), lambda: (w, v))
        g, h = shard.penalty.form, shard.loss.conj_form
        assert g is not None and h is not None
        in_rows, in_columns = tiles.census(shard)
        in_columns, squares = mesh.all_sum(in_columns, 2 * shard.blocks.width)
        g, w_unit, v_unit, eta = _scales(shard, g, h, in_columns, squares)

        def side(form: Form, x: Array, counts: Array, unit: Array) -> tuple[Array, Terms]:
            # A coordinate without non-zeros is in no term, and just minimises its own function.
            x = jnp.where(counts > 0, jnp.clip(x, form.lower, form.upper), form.conj_grad(0 * x))
            counts = jnp.maximum(counts, 1)
            table = form.times(1 / counts).table(x.shape)
            return x, Terms(jnp.column_stack([table, jnp.broadcast_to(unit, x.shape)]), counts)

        w, penalty = side(g, w, in_columns, w_unit)
        v, loss = side(h.times(1 / shard.n), v, in_rows, v_unit)
        w = w.at[_columns(shard, prepared.shape)].get(mode="fill", fill_value=0)
        eta = self.eta if self.eta is not None else 0.1 if self.adagrad else eta
        return State(Side(w, w, 0 * w), Side(v, v, 0 * v), penalty, loss, jnp.asarray(eta))

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        epoch, sides = turn.round + 1, (state.w, state.v)
        fields = [[side.value] for side in sides]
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


def _columns(shard: Shard, shape: tuple[int, ...]) -> Array:
    """The column of each entry of the device's blocks; for padding, one past the last."""
    ring, (slot, place) = Ring.of(shard.workers), jnp.indices(shape)
    columns = ring.first + slot + ring.workers * place
    real = (slot < ring.count) & (columns < shard.blocks.width)
    return jnp.where(real, columns, shard.blocks.shape[1])


def _warm(shard: Shard, mu: Numbers, passes: int) -> tuple[Array, Array]:
    """Each worker fits its own rows, and the models are averaged: a round of CoCoA from zero."""
    v, w = (jnp.zeros(size) for size in shard.blocks.shape)
    h, model = shard.loss.conj, shard.penalty.conj.grad
    own = Subproblem(shard.blocks, h, v, model(w), shard.workers / (shard.n * mu), None, None)
    turn = Turn(jnp.zeros((), int), jnp.zeros((), jnp.uint64), jnp.zeros(()))
    v = CoordinateDescent(passes=passes).solve(own, turn)
    return model(-shard.gradient(v)), v


def _scales(
    shard: Shard, g: Form, h: Form, counts: Array, squares: Array
) -> tuple[Form, Array, Array, Array]:
    """g inside a box that holds the solution; typical sizes of w_j and v; and a plain step."""
    v, w = (jnp.zeros(size) for size in shard.blocks.shape)
    slack, power = mesh.all_sum(
        (shard.loss(v) + shard.loss.conj(v), jnp.sum(shard.loss.grad(v) ** 2))
    )
    gap = slack / shard.n + shard.penalty(w) + shard.penalty.conj(w)
    # Where g_j is least at 0, the gap at (0, 0) bounds a_j·w_j² and c_j·|w_j| at the solution.
    centred = (g.b == 0) & (g.kink == 0) & (g.columns[-1] == 0) & (gap < jnp.inf)
    radius = jnp.where(centred, jnp.fmin(jnp.sqrt(gap / g.a), gap / g.c), jnp.inf)
    radius = jnp.where(radius >= 0, radius, jnp.inf)
    g = g.replace(lower=jnp.maximum(g.lower, -radius), upper=jnp.minimum(g.upper, radius))

    v_unit = jnp.where(power > 0, jnp.sqrt(power / shard.n), 1.0)
    z_unit = jnp.where((slack > 0) & (slack < jnp.inf), slack / shard.n / v_unit, v_unit)
    row_length = jnp.sqrt(squares / jnp.maximum(counts, 1) * counts.sum() / shard.n)
    w_unit = jnp.minimum(z_unit / jnp.where(row_length > 0, row_length, 1.0), radius)
    stiffness = row_length.max() / shard.n + jnp.max(g.a / jnp.maximum(counts, 1))
    return g, w_unit, v_unit, 1 / jnp.where(stiffness > 0, stiffness, 1.0)
