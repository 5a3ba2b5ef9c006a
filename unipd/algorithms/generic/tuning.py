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

from unipd.algorithms.generic.metric import Iterate, Metric
from unipd.data import limits
from unipd.kernels.sweeps.working_set import BURST
from unipd.local.subproblem import Turn
from unipd.problems.placement import Placement, Shard
from unipd.runtime import ledger, mesh

#: The steps that an extrapolation mixes. Each costs several vectors as long as w and as v.
MEMORY = 10
#: An extrapolation is undone if the squared residual grows to this many times its least.
SETBACK = 4
#: The squared length of an extrapolation may be this many times that of the first steps, over the
#: round to this power. That makes the lengths summable, and hardly ever binds.
ALLOWANCE, DECAY = 1e16, 2.2
#: Residuals are nearly dependent, so their system is damped by this, and this share of itself.
DAMPING, OWN_DAMPING = 1e-6, 1e-12
#: One review changes ρ by this factor at most, since it sees only a few rounds.
LEAP = 10.0
#: ρ is reviewed at intervals that start at this many rounds and grow by this factor, up to a last.
FIRST_REVIEW, GROWTH, LAST_REVIEW = 3, 1.25, 1e6
#: A change of ρ clears the memory, so ρ stays unless it would move by more than this factor.
BAND = 1.5
#: Checks of the gap are at most this many rounds apart, which saves most of their cost.
STRIDE = 5
#: The gap may drop without warning, so at most this share of a run's rounds goes unchecked.
OVERSHOOT = 1 / 8


@mesh.consumed
class Memory(NamedTuple):
    """The last steps since the memory was cleared, in a ring."""

    results: Iterate
    residuals: Iterate  #: each with the first of its `pair` in M, in place of v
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
    #: The last `Turn.remaining`, and by how much its logarithm has grown a round of late.
    outlook: Array

    def stride(self, rounds: int, previous: int, work: float) -> int:
        """How many rounds of this work may go unchecked: a third of those that seem to be left.

        That goes by the last gap that the tuner heard of, `previous` rounds ago.
        """
        remaining, pace = mesh.fetch(self.outlook)[0].tolist()
        if not 0 < remaining < 1:
            return 1
        left = -math.log(remaining) / pace - previous if pace > 0 else math.inf
        return int(max(1, min(left / 3, OVERSHOOT * rounds, STRIDE, BURST / work)))


class _Sums(NamedTuple):
    """What the tuner adds to a round's all-reduce: the parts in v of its inner products."""

    products: Array  #: of the new residual with those in the ring
    leap: Array
    step: Array
    travel: Array  #: since the last review, if one is due


def require_memory(placement: Placement) -> None:
    """Refuse a problem for which the two rings of a `Memory` do not fit."""
    height, width = placement.matrix.shape
    slot = (height + max(height, 2 * width) + 4 * width) * math.prod(placement.problem.outputs)
    limits.require_memory(MEMORY * slot, "Self-tuning, which a given rho or beta avoids,")


def begin(rows: Shard, metric: Metric, z: Iterate, rho: Array) -> Tuner:
    ring, zero = jax.tree.map(lambda x: jnp.zeros((MEMORY, *x.shape)), z), jnp.zeros(())
    pairs = jnp.zeros((MEMORY, metric.dual.pair_length(rows.blocks), *z.v.shape[1:]))
    products = jnp.zeros((MEMORY, MEMORY))
    memory = Memory(ring, ring._replace(v=pairs), products, jnp.int64(0), zero, zero)
    return Tuner(rho, z, jnp.uint64(0), memory, z, zero + FIRST_REVIEW, jnp.zeros(2))


def step(
    rows: Shard,
    metric_at: Callable[[Array], Metric],
    advance: Callable[[Metric, Iterate, Turn, Callable[[Array], Array]], Iterate],
    z: Iterate,
    tuner: Tuner,
    turn: Turn,
) -> tuple[Iterate, Tuner]:
    """One round, where z is the last accepted result. A rejected step leaves z as it is."""
    metric, rounds = metric_at(tuner.rho), turn.round + 1.0
    memory, start = tuner.memory, tuner.start
    blocks, M, slot = rows.blocks, metric.dual, memory.size % MEMORY
    review = (rounds >= tuner.due) & (rounds < LAST_REVIEW)
    sent: list[tuple[Array, _Sums]] = []

    def send(v: Array) -> Array:
        x, y = M.pair(blocks, v - start.v)
        ring = memory.residuals.v.at[slot].set(x)
        travel = ledger.cond(
            review, lambda: jnp.vdot(*M.pair(blocks, v - tuner.anchor.v)), lambda: jnp.zeros(())
        )
        leap, step = (jnp.vdot(change, change) for change in (start.v - z.v, v - start.v))
        own = _Sums(*(M.m * x for x in (jnp.tensordot(ring, y, y.ndim), leap, step, travel)))
        product, sums = blocks.total(blocks.local_rmatvec(v), own)
        sent.append((ring, sums))
        return product / rows.n

    seed = jnp.where(memory.size == 0, turn.seed, tuner.seed)
    result = advance(metric, start, turn._replace(seed=seed), send)
    ((ring, sums),) = sent
    memory = _remember(metric, memory, ring, sums, z, start, result, rounds)
    z = _choose(memory.size > 0, result, z)

    review &= memory.size > 0  # otherwise it waits for the plain step that follows
    factor = jnp.where(review, _balance(metric, z.w - tuner.anchor.w, sums.travel), 1.0)
    memory = memory._replace(size=jnp.where(factor == 1, memory.size, 0))
    due = jnp.where(review, jnp.maximum(GROWTH * tuner.due, tuner.due + FIRST_REVIEW), tuner.due)
    anchor = _choose(review, z, tuner.anchor)
    outlook = _outlook(tuner.outlook[0], tuner.outlook[1], turn.remaining, rounds)
    return z, Tuner(factor * tuner.rho, _extrapolate(memory, z), seed, memory, anchor, due, outlook)


def _outlook(before: Array, pace: Array, remaining: Any, rounds: Array) -> Array:
    """The pace is a mean that weighs each round by the cube of its number, since runs slow down."""
    gain = jnp.where((before > 0) & (remaining > 0), jnp.log(remaining / before), 0.0)
    return jnp.stack([remaining, pace + 4 / (rounds + 3) * (gain - pace)])


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def _remember(
    metric: Metric,
    memory: Memory,
    pairs: Array,
    sums: _Sums,
    z: Iterate,
    start: Iterate,
    result: Iterate,
    rounds: Array,
) -> Memory:
    """Add the step from `start`, or clear the memory if the leap from z to `start` did harm.

    `pairs` is the ring for the residuals' v, with this step in it already.
    """
    residual, slot, a = result.minus(start), memory.size % MEMORY, metric.a(z.w)
    results = jax.tree.map(lambda ring, x: ring.at[slot].set(x), memory.results, result)
    ws = memory.residuals.w.at[slot].set(residual.w)
    gradients = memory.residuals.gradient.at[slot].set(residual.gradient)
    residuals, c = Iterate(ws, pairs, gradients), metric.coupling[0]
    row = sums.products + jnp.tensordot(ws, a * residual.w + c * residual.gradient, z.w.ndim)
    row += c * jnp.tensordot(gradients, residual.w, z.w.ndim)
    leap_size = jnp.sum(a * (start.w - z.w) ** 2) + sums.leap
    step_size = jnp.sum(a * residual.w**2) + sums.step

    allowance = jnp.maximum(
        memory.allowance, jnp.where(rounds <= MEMORY, ALLOWANCE * step_size, 0.0)
    )
    safe = (row[slot] <= SETBACK * memory.least) & (leap_size * rounds**DECAY <= allowance)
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
    system += jnp.diag(DAMPING + OWN_DAMPING * jnp.diag(system))
    weights = jnp.linalg.solve(system, jnp.where(others, 1 - cross, 0.0))

    def mix(ring: Array, last: Array) -> Array:
        # As changes to the last, so that a coordinate that rests at a bound stays exactly there.
        return last + sum(weights[k] * (ring[k] - last) for k in range(MEMORY))

    mixed = jax.tree.map(mix, memory.results, z)
    return _choose((memory.size >= 2) & jnp.isfinite(weights).all(), mixed, z)


def _balance(metric: Metric, change: Array, dual: Array) -> Array:
    """The factor that moves ρ halfway, in logarithm, to where w and v travel equally far in P."""
    primal = jnp.sum(metric.a(change) * change**2)
    factor = jnp.clip((primal / dual) ** 0.25, 1 / LEAP, LEAP)
    return jnp.where(jnp.abs(jnp.log(factor)) > jnp.log(BAND), factor, 1.0)
