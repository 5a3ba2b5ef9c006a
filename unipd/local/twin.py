"""Coordinate descent in pure JAX: the twin of `unipd.kernels.sweeps.descent`.

It visits the same coordinates in the same order, and needs only the prox of f, one row at a time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from unipd.data.blocks import DeviceBlocks, along
from unipd.kernels.sampling import mix, scale
from unipd.local.subproblem import Subproblem
from unipd.operators.protocol.parameters import map_coordinates
from unipd.runtime import ledger

#: Centring can cancel a row's squared norm to rounding error, so it keeps at least this share.
_LEAST_NORM = 1e-14


class _Running(NamedTuple):
    u: Array
    t: Array  #: the running vector is t + multiple·D·right
    multiple: Array
    overlap: Array  #: right · the running vector
    progress: Array
    visits: Array


def _pick(seed: Array, counter: Array, bound: Array) -> Array:
    return scale(mix(seed, jnp.uint64(counter)), jnp.uint64(bound)).astype(int)


def _each_worker(s: Subproblem, seed: Array, work: Callable[..., _Running]) -> Array:
    """Run `work(visit, running, first, count, seed)` on the members of each worker in turn."""
    blocks = s.blocks
    assert isinstance(blocks, DeviceBlocks)
    weights = jnp.ones(len(s.w)) if s.weights is None else s.weights
    weighted = weights * blocks.right
    own = weighted @ blocks.right

    def visit(i: Array, r: _Running) -> _Running:
        (columns, values), left = blocks.row(i), blocks.left[i]
        cross, squares = values @ weighted[columns], values**2 @ weights[columns]
        norm = jnp.maximum(squares + left * (2 * cross + left * own), _LEAST_NORM * squares)
        pull = values @ r.t[columns] + cross * r.multiple + left * r.overlap
        step = 1 / jnp.where(norm > 0, s.m * norm, 1e-8)  # an empty row may go anywhere
        term = map_coordinates(s.f, lambda x: x[i][None])
        best = term.prox((r.u[i] + step * pull)[None], step)[0]
        change = s.m * (best - r.u[i])
        return _Running(
            r.u.at[i].set(best),
            r.t.at[columns].add(-along(weights[columns] * values, r.t) * change),
            r.multiple - left * change,
            r.overlap - (cross + left * own) * change,
            r.progress + norm * jnp.sum(change**2),
            r.visits + 1,
        )

    def worker(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        overlap = blocks.right @ s.w
        start = _Running(carry[0], s.w, jnp.zeros_like(overlap), overlap, jnp.zeros(()), carry[1])
        first, stop = blocks.bounds[k], blocks.bounds[k + 1]
        end = work(visit, start, first, stop - first, mix(seed, blocks.workers[k]))
        return end.u, end.visits

    u, visits = jax.lax.fori_loop(0, len(blocks.workers), worker, (s.v, jnp.zeros(())))
    ledger.charge(passes=visits / jnp.maximum(blocks.bounds[-1], 1))
    return u


def steps(s: Subproblem, seed: Array, count: int) -> Array:
    """`count` steps on each worker, drawn with replacement."""
    members = s.blocks.members  # type: ignore[attr-defined]

    def work(visit: Any, start: _Running, first: Array, size: Array, seed: Array) -> _Running:
        def step(at: Array, running: _Running) -> _Running:
            return visit(members[first + _pick(seed, at, size)], running)

        return jax.lax.fori_loop(0, jnp.where(size > 0, count, 0), step, start)

    return _each_worker(s, seed, work)


def passes(s: Subproblem, seed: Array, count: Any, accuracy: Any = 0.0) -> Array:
    """Up to `count` passes on each worker, until one moves `accuracy` times as far as the first."""

    def work(visit: Any, start: _Running, first: Array, size: Array, seed: Array) -> _Running:
        def one_pass(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            done, order, running, opening = carry

            def step(at: Array, pair: tuple[Array, _Running]) -> tuple[Array, _Running]:
                order, here = pair[0], first + at
                there = here + _pick(seed, done * size + at, size - at)
                order = order.at[here].set(order[there]).at[there].set(order[here])
                return order, visit(order[here], pair[1])

            fresh = running._replace(progress=jnp.zeros(()))
            order, running = jax.lax.fori_loop(0, size, step, (order, fresh))
            return done + 1, order, running, jnp.where(done == 0, running.progress, opening)

        def unfinished(carry: tuple[Any, ...]) -> Array:
            done, _, running, opening = carry
            return (done == 0) | (done < count) & (running.progress > accuracy**2 * opening)

        members = s.blocks.members  # type: ignore[attr-defined]
        return jax.lax.while_loop(unfinished, one_pass, (0, members, start, jnp.zeros(())))[2]

    return _each_worker(s, seed, work)
