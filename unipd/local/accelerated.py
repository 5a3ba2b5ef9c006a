"""Serial APCG as a local solver, as Ren and Zhu propose."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import DeviceBlocks, along
from unipd.kernels import sampling
from unipd.kernels.sweeps import momentum
from unipd.kernels.sweeps.coordinate import ENTROPY, LOWER, UPPER, A
from unipd.kernels.sweeps.descent import NORM
from unipd.local.coordinate import CoordinateSolver, Job
from unipd.local.subproblem import Subproblem, Turn
from unipd.operators.protocol.parameters import map_coordinates, namespace, require_whole
from unipd.runtime import ledger

#: By default the first round makes this many passes, and later ones more.
_FIRST_PASSES = 10
#: A round's draws are stored, so past its first pass it makes no more than this many.
_MOST_DRAWS = 2**24


class APCG(CoordinateSolver):
    """Accelerated proximal coordinate gradient descent, started afresh in each round.

    Args:
        steps: H, the number of coordinates that each worker draws a round, with replacement. By
            default it is ten passes' worth, and grows with the rounds.
    """

    steps: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        require_whole(self, "steps")

    def on_worker(self, job: Job) -> float:
        q, members = job.quadratic, job.members
        count = self.steps or int(_default_steps(len(members), job.turn.round))
        mu = _mu(_convexity(job.table[members]), q.m * q.geometry[members, NORM])
        order, spread = sampling.draw(members, count, job.seed), np.zeros_like(job.u)
        return momentum.accelerate(q, job.table, members, order, mu, job.u, job.t, spread)

    def on_device(self, subproblem: Subproblem, turn: Turn) -> Array:
        """The kernel's steps, taken as Algorithm 1 prints them, on whole vectors."""
        s, blocks = subproblem, subproblem.blocks
        assert isinstance(blocks, DeviceBlocks)
        weights = jnp.ones(len(s.w)) if s.weights is None else s.weights

        def row(i: Array) -> Array:
            columns, values = blocks.row(i)
            return (blocks.left[i] * blocks.right).at[columns].add(values)

        stiffness = s.m * jax.lax.map(lambda i: row(i) ** 2 @ weights, blocks.members)
        convexity = jnp.full(len(s.v), s.f.strong_convexity)
        if s.f.form is not None:
            convexity = _convexity(s.f.form.table(s.v.shape)).reshape(len(s.v), -1).min(axis=1)
        position = jnp.arange(len(s.v))

        def worker(k: Array, u: Array) -> Array:
            first, size = blocks.bounds[k], blocks.bounds[k + 1] - blocks.bounds[k]
            own = (first <= position) & (position < first + size)
            mu = _mu(convexity[blocks.members], own * stiffness)
            seed = sampling.mix(turn.seed, blocks.workers[k])

            def step(at: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
                gamma, z, lead, t, t_lead = carry  # t is the running vector at z; lead = x − z
                theta, gamma, onto_z, shrink = momentum.coefficients(gamma, mu, 1 / size)
                z, t = z + onto_z * lead, t + onto_z * t_lead
                lead, t_lead = shrink * lead, shrink * t_lead
                place = first + sampling.picks(seed, at, size)
                i, L = blocks.members[place], stiffness[place] / (1 - mu)
                pull = row(i) @ (t + t_lead) - mu * L * lead[i]
                length = 1 / jnp.where(L > 0, (theta - mu) * L, 1e-8)
                term = map_coordinates(s.f, lambda x: x[i][None])
                h = term.prox((z[i] + length * pull)[None], length)[0] - z[i]
                image = -s.m * along(weights * row(i), t) * h
                z, lead = z.at[i].add(h), lead.at[i].add((theta - 1) * h)
                return gamma, z, lead, t + image, t_lead + (theta - 1) * image

            count = jnp.where(size > 0, self.steps or _default_steps(size, turn.round), 0)
            ledger.charge(passes=count / jnp.maximum(blocks.bounds[-1], 1))
            start = jnp.ones(()), u, jnp.zeros_like(u), s.w, jnp.zeros_like(s.w)
            _, z, lead, *_ = jax.lax.fori_loop(0, count.astype(int), step, start)
            return z + lead

        return ledger.fori_loop(0, len(blocks.workers), worker, s.v)

    def solve(self, subproblem: Subproblem, turn: Turn) -> Array:
        # The result is an average, which may miss a bound by rounding.
        return jnp.clip(super().solve(subproblem, turn), *subproblem.f.domain)


def _default_steps(size: Any, round: Any) -> Any:
    """A growing number of passes, of which large blocks make fewer."""
    xp = namespace(size, round)
    return size * xp.minimum(_FIRST_PASSES + xp.sqrt(round), 1 + _MOST_DRAWS // size)


def _convexity(table: Any) -> Any:
    """The strong convexity of each form; inf for one that is pinned to a point."""
    width = table[..., UPPER] - table[..., LOWER]
    return namespace(table).where(
        width > 0, table[..., A] + 4 * table[..., ENTROPY] / width, np.inf
    )


def _mu(convexity: Any, stiffness: Any) -> Any:
    """The largest μ for which every coordinate can lend μ/(1 − μ) times its stiffness."""
    xp = namespace(convexity, stiffness)
    ratio = xp.where(stiffness > 0, convexity / stiffness, np.inf).min(initial=momentum.MOST_LENT)
    return ratio / (1 + ratio)
