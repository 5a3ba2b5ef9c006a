"""Where DSO starts, and the scales that its steps follow."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from unipd.kernels.sweeps.coordinate import ENTROPY
from unipd.local import CoordinateDescent, Subproblem
from unipd.local.subproblem import Turn
from unipd.operators.protocol.form import Form
from unipd.operators.protocol.parameters import Numbers
from unipd.problems.placement import Shard
from unipd.runtime import mesh


class Constants(NamedTuple):
    """What the steps read of w's function, or of v's."""

    table: Array  #: as `unipd.kernels.papers.saddle` reads it
    counts: Array  #: of non-zeros, and at least 1


def warm(shard: Shard, mu: Numbers, passes: int) -> tuple[Array, Array]:
    """Each worker fits its own rows, and the models are averaged: a round of CoCoA from zero."""
    v, w = (jnp.zeros(size) for size in shard.blocks.shape)
    h, model = shard.loss.conj, shard.penalty.conj.grad
    own = Subproblem(shard.blocks, h, v, model(w), shard.workers / (shard.n * mu), None, None)
    turn = Turn(jnp.zeros((), int), jnp.zeros((), jnp.uint64), jnp.zeros(()))
    v = CoordinateDescent(passes=passes).solve(own, turn)
    return model(-shard.gradient(v)), v


def side(f: Form, x: Array, least: Array, counts: Array, unit: Array) -> tuple[Array, Constants]:
    """One side's first point and constants. `least` minimises f."""
    # A coordinate without non-zeros is in no term, so no step will ever reach it.
    x, counts = jnp.clip(jnp.where(counts > 0, x, least), f.lower, f.upper), jnp.maximum(counts, 1)
    columns = jnp.broadcast_arrays(*f.times(1 / counts).columns, unit)
    return x, Constants(jnp.stack(columns, axis=1), counts)


def scales(shard: Shard, g: Form) -> tuple[Array, Array, Array]:
    """A bound on each |w_j| at the solution, and typical sizes of x_i·w and of v_i."""
    v, w = (jnp.zeros(size) for size in shard.blocks.shape)
    own = shard.loss(v) + shard.loss.conj(v), jnp.sum(shard.loss.grad(v) ** 2)
    slack, power = (total / shard.n for total in mesh.all_sum(own))
    gap = slack + shard.penalty(w) + shard.penalty.conj(w)
    # Where g_j is least at 0, the gap at (0, 0) bounds a_j·w_j² and c_j·|w_j| at the solution.
    radius = jnp.fmin(jnp.sqrt(gap / g.a), gap / g.c)
    known = (g.b == 0) & (g.kink == 0) & (g.columns[ENTROPY] == 0) & (radius >= 0)
    v_unit = jnp.where(power > 0, jnp.sqrt(power), 1.0)
    z_unit = jnp.where((slack > 0) & (slack < jnp.inf), slack / v_unit, v_unit)
    return jnp.where(known, radius, jnp.inf), z_unit, v_unit
