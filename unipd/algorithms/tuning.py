"""Self-tuning of any symmetric metric: a balanced ρ, and Anderson acceleration in the P-norm.

It converges because, from some round on, it is the plain step plus summable errors: ρ changes
finitely often, and round t may extrapolate only by a distance proportional to 1/t^1.1.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from unipd.algorithms.metric import Iterate, Metric
from unipd.data import limits
from unipd.data.blocks import Blocks
from unipd.local.subproblem import Turn
from unipd.placement import Placement
from unipd.runtime import ledger
from unipd.runtime.mesh import all_sum

MEMORY = 10
#: ρ is reviewed at intervals that start at this many rounds and grow by this factor, up to a last.
FIRST_REVIEW, GROWTH, LAST_REVIEW = 3, 1.25, 1e6
#: A change of ρ clears the memory, so ρ stays unless it would move by more than this factor.
BAND = 1.5


class Memory(NamedTuple):
    """The last steps since the memory was cleared, in a ring."""

    results: Iterate
    residuals: Iterate
    products: Array  #: of the residuals, in P
    size: Array
    least: Array  #: the smallest squared residual
    allowance: Array  #: for the squared length of an extrapolation, before its decay


class Tuner(NamedTuple):
    rho: Array
    start: Iterate  #: of the next step: the last result, or an extrapolation
    seed: Array  #: kept while the memory lasts, so that the step is one fixed map
    memory: Memory
    anchor: Iterate  #: the point at which ρ was last reviewed
    due: Array  #: the round of the next review


def require_memory(placement: Placement) -> None:
    """Refuse a problem for which the two rings of a `Memory` do not fit."""
    height, width = placement.matrix.shape
    iterate = (height + 2 * width) * math.prod(placement.problem.outputs)
    limits.require_memory(2 * MEMORY * iterate, "Self-tuning, which a given rho or beta avoids,")


def begin(z: Iterate, rho: Array) -> Tuner:
    ring, zero = jax.tree.map(lambda x: jnp.zeros((MEMORY, *x.shape)), z), jnp.zeros(())
    memory = Memory(ring, ring, jnp.zeros((MEMORY, MEMORY)), jnp.int64(0), zero, zero)
    return Tuner(rho, z, jnp.uint64(0), memory, z, zero + FIRST_REVIEW)


def step(
    blocks: Blocks,
    metric_at: Callable[[Array], Metric],
    advance: Callable[[Metric, Iterate, Turn], Iterate],
    z: Iterate,
    tuner: Tuner,
    turn: Turn,
) -> tuple[Iterate, Tuner]:
    """One round, where z is the last accepted result. A rejected step leaves z as it is."""
    metric, rounds = metric_at(tuner.rho), turn.round + 1.0
    seed = jnp.where(tuner.memory.size == 0, turn.seed, tuner.seed)
    result = advance(metric, tuner.start, turn._replace(seed=seed))
    memory = _remember(blocks, metric, tuner.memory, z, tuner.start, result, rounds)
    z = _choose(memory.size > 0, result, z)

    review = (rounds >= tuner.due) & (rounds < LAST_REVIEW)
    factor = ledger.cond(
        review, lambda: _balance(blocks, metric, z.minus(tuner.anchor)), lambda: jnp.ones(())
    )
    memory = memory._replace(size=jnp.where(factor == 1, memory.size, 0))
    due = jnp.where(review, jnp.maximum(GROWTH * tuner.due, tuner.due + FIRST_REVIEW), tuner.due)
    anchor = _choose(review, z, tuner.anchor)
    return z, Tuner(factor * tuner.rho, _extrapolate(memory, z), seed, memory, anchor, due)


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def _remember(
    blocks: Blocks,
    metric: Metric,
    memory: Memory,
    z: Iterate,
    start: Iterate,
    result: Iterate,
    rounds: Array,
) -> Memory:
    """Add the step from `start`, or clear the memory if the leap from z to `start` did harm."""
    leap, residual, slot = start.minus(z), result.minus(start), memory.size % MEMORY
    results, residuals = jax.tree.map(
        lambda ring, x: ring.at[slot].set(x), memory[:2], (result, residual)
    )
    covector = metric.covector(blocks, residual)
    parts = jax.tree.map(lambda ring, y: jnp.tensordot(ring, y, y.ndim), residuals, covector)
    own = jnp.stack([metric.dual.m * jnp.vdot(x.v, x.v) for x in (leap, residual)])
    shared = all_sum(jnp.concatenate([parts.v, own]))
    row = parts.w + parts.gradient + shared[:MEMORY]
    leap_size, step_size = (
        jnp.sum(metric.a(x.w) * x.w**2) + shared[MEMORY + k] for k, x in enumerate((leap, residual))
    )

    allowance = jnp.maximum(memory.allowance, jnp.where(rounds <= MEMORY, 1e16 * step_size, 0.0))
    safe = (row[slot] <= 4 * memory.least) & (leap_size * rounds**2.2 <= allowance)
    return Memory(
        results,
        residuals,
        memory.products.at[slot].set(row).at[:, slot].set(row),
        size=jnp.where(safe | (memory.size < 2), memory.size + 1, 0),
        least=jnp.where(memory.size == 0, row[slot], jnp.minimum(memory.least, row[slot])),
        allowance=allowance,
    )


def _extrapolate(memory: Memory, z: Iterate) -> Iterate:
    """The mixture of past results whose mixed residual is least, damped toward the last one."""
    slot, slots = (memory.size - 1) % MEMORY, jnp.arange(MEMORY)
    others = (slots < memory.size) & (slots != slot)
    products = memory.products / memory.products[slot, slot]
    cross = products[slot]
    system = jnp.where(others[:, None] & others, products - cross[:, None] - cross + 1, 0.0)
    system += jnp.diag(1e-6 + 1e-12 * jnp.diag(system))
    weights = jnp.linalg.solve(system, jnp.where(others, 1 - cross, 0.0))
    weights = jnp.where(slots == slot, 1 - weights.sum(), weights)
    mixed = jax.tree.map(lambda ring: jnp.tensordot(weights, ring, 1), memory.results)
    return _choose((memory.size >= 2) & jnp.isfinite(weights).all(), mixed, z)


def _balance(blocks: Blocks, metric: Metric, change: Iterate) -> Array:
    """The factor that moves ρ halfway, in logarithm, to where w and v travel equally far in P."""
    primal = jnp.sum(metric.a(change.w) * change.w**2)
    dual = all_sum(jnp.vdot(change.v, metric.dual.times(blocks, change.v)))
    factor = jnp.clip((primal / dual) ** 0.25, 0.1, 10.0)
    return jnp.where(jnp.abs(jnp.log(factor)) > jnp.log(BAND), factor, 1.0)
