"""Self-tuning of any symmetric metric: a balanced ρ, and Anderson acceleration in the P-norm."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from unipd.algorithms.metric import Iterate, Metric
from unipd.data.blocks import Blocks
from unipd.local.subproblem import Turn
from unipd.runtime import ledger
from unipd.runtime.mesh import all_sum


def E(n, d):
    return type(d)(os.environ.get(n, d))


MEMORY = E("MEMORY", 10)
DAMPING = E("DAMPING", 1e-6)
GROWTH = E("GROWTH", 1.5)
FIRST = E("FIRST", 3)
REJECT = E("REJECT", 4.0)
PULL = E("PULL", 0.25)
BAND = E("BAND", 1.2)
BIAS = E("BIAS", 1.0)
RELAX = E("RELAX", 1.0)


class Tuner(NamedTuple):
    rho: Array
    start: Iterate  #: of the next step: the last result, or an extrapolation
    seed: Array  #: kept while the memory lasts, so that the step is one fixed map
    # Anderson's memory: the last results, their residuals, and the residuals' products in P.
    results: Iterate
    residuals: Iterate
    products: Array
    count: Array  #: of the steps since the memory was cleared
    least: Array  #: the smallest squared residual among them
    allowance: Array  #: the scale of the summable bound on extrapolations
    anchor: Iterate  #: the point at which ρ was last balanced
    due: Array  #: the round in which it is next balanced


def begin(z: Iterate, rho: Array) -> Tuner:
    memory = jax.tree.map(lambda x: jnp.zeros((MEMORY, *x.shape)), z)
    zero, products = jnp.zeros(()), jnp.zeros((MEMORY, MEMORY))
    return Tuner(
        rho, z, jnp.uint64(0), memory, memory, products, jnp.int64(0), zero, zero, z, zero + FIRST
    )


def step(
    blocks: Blocks,
    metric_at: Callable[[Array], Metric],
    advance: Callable[[Metric, Iterate, Turn], Iterate],
    z: Iterate,
    tuner: Tuner,
    turn: Turn,
) -> tuple[Iterate, Tuner]:
    """One round from `tuner.start`, where z is the last accepted result."""
    metric = metric_at(tuner.rho)
    tuner = tuner._replace(seed=jnp.where(tuner.count == 0, turn.seed, tuner.seed))
    result = advance(metric, tuner.start, turn._replace(seed=tuner.seed))
    z, tuner = _accelerate(blocks, metric, z, result, tuner, turn.round + 1.0)
    due = (turn.round + 1 >= tuner.due) & (turn.round < 1e6)
    changes = ledger.cond(
        due,
        lambda: _balance(blocks, metric, z.minus(tuner.anchor), tuner.rho),
        lambda: tuner.rho,
    )
    return z, tuner._replace(
        rho=changes,
        start=_choose(changes != tuner.rho, z, tuner.start),
        count=jnp.where(changes != tuner.rho, 0, tuner.count),
        anchor=_choose(due, z, tuner.anchor),
        due=jnp.where(due, jnp.maximum(GROWTH * tuner.due, tuner.due + FIRST), tuner.due),
    )


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def _accelerate(
    blocks: Blocks, metric: Metric, z: Iterate, result: Iterate, tuner: Tuner, rounds: Array
) -> tuple[Iterate, Tuner]:
    residual, slot = result.minus(tuner.start), tuner.count % MEMORY
    results = jax.tree.map(lambda past, x: past.at[slot].set(x), tuner.results, result)
    residuals = jax.tree.map(lambda past, x: past.at[slot].set(x), tuner.residuals, residual)
    covector = metric.covector(blocks, residual)
    parts = Iterate(
        *(jnp.tensordot(x, y, y.ndim) for x, y in zip(residuals, covector, strict=True))
    )
    leap = tuner.start.minus(z)
    lengths = jnp.stack([jnp.vdot(leap.v, leap.v), jnp.vdot(residual.v, residual.v)])
    shared = all_sum(jnp.concatenate([parts.v, lengths]))
    row = parts.w + parts.gradient + shared[:MEMORY]
    products = tuner.products.at[slot].set(row).at[:, slot].set(row)

    a = metric.a(z.w)
    leap_size, step_size = (
        jnp.sum(a * x.w**2) + metric.dual.m * size
        for x, size in zip((leap, residual), shared[MEMORY:], strict=True)
    )
    allowance = jnp.where(
        rounds <= MEMORY, jnp.maximum(tuner.allowance, 1e16 * step_size), tuner.allowance
    )
    accepted = (tuner.count < 2) | (row[slot] <= REJECT * tuner.least) & (
        leap_size * rounds**2.2 <= allowance
    )
    count = jnp.where(accepted, tuner.count + 1, 0)
    z = _choose(accepted, result, z)
    mixture = _mixture(products, slot, count)
    mixed = jax.tree.map(
        lambda past, r: jnp.tensordot(mixture, past + (RELAX - 1) * r, 1), results, residuals
    )
    return z, tuner._replace(
        start=_choose((count >= 2) & jnp.isfinite(mixture).all(), mixed, z),
        results=results,
        residuals=residuals,
        products=products,
        count=count,
        least=jnp.where(tuner.count == 0, row[slot], jnp.minimum(tuner.least, row[slot])),
        allowance=allowance,
    )


def _mixture(products: Array, slot: Array, count: Array) -> Array:
    """The weights, summing to 1, that make the mixed residual least; damped toward the last."""
    last = jnp.arange(MEMORY) == slot
    used = (jnp.arange(MEMORY) < count) & ~last
    own, cross = products[slot, slot], products[slot]
    differences = (products - cross[:, None] - cross + own) / own
    system = jnp.where(used[:, None] & used, differences, 0.0)
    system += jnp.diag(DAMPING + 1e-12 * jnp.diag(system))
    weights = jnp.linalg.solve(system, jnp.where(used, 1 - cross / own, 0.0))
    return weights + last * (1 - weights.sum())


def _balance(blocks: Blocks, metric: Metric, change: Iterate, rho: Array) -> Array:
    """Move ρ halfway, in logarithm, to where w and v have travelled equally far in P."""
    primal = jnp.sum(metric.a(change.w) * change.w**2)
    dual = all_sum(jnp.vdot(change.v, metric.dual.times(blocks, change.v)))
    factor = jnp.clip((BIAS * primal / dual) ** PULL, 0.1, 10.0)
    return jnp.where(jnp.abs(jnp.log(factor)) > jnp.log(BAND), factor * rho, rho)
