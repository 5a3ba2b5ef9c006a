"""DisAPCG (Ren and Zhu), in the efficient form of their Algorithms 2 and 3."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from unipd.algorithms.minibatch.method import (
    MiniBatchMethod,
    Setup,
    feasible,
    image,
    partner,
    prox_step,
)
from unipd.algorithms.minibatch.sampling import Sampling
from unipd.data.blocks import along
from unipd.kernels.sweeps.momentum import MOST_LENT, SMALLEST_SCALE, coefficients
from unipd.local.subproblem import Turn
from unipd.operators.protocol.parameters import Numbers, parameter, require, require_scalar
from unipd.problems.placement import Shard
from unipd.runtime import mesh


class Pair(NamedTuple):
    """z = base + shift·spread and x = z + scale·spread, as in `unipd.kernels.sweeps.momentum`."""

    base: Array  #: one entry per row of the split side
    spread: Array  #: one entry per row of the split side
    shift: Array  #: replicated
    scale: Array  #: replicated

    def multiplied_out(self) -> "Pair":
        """The same z and x, with shift = 0 and scale = 1."""
        zero = jnp.zeros_like(self.shift)
        return Pair(self.base + self.shift * self.spread, self.scale * self.spread, zero, zero + 1)


class State(NamedTuple):
    pair: Pair
    curvature: Array  #: the weights of the norm ‖·‖_Lκ; one entry per row of the split side
    gradient: Array  #: Xᵀz/n; replicated
    lead: Array  #: Xᵀ(x − z)/n; replicated
    gamma: Array  #: replicated
    mu: Array  #: μ_κ, the strong convexity of f in that norm; replicated
    sampling: Sampling  #: replicated


class DisAPCG(MiniBatchMethod):
    """Distributed accelerated proximal coordinate gradient descent.

    It runs on the dual, split by rows, for a strongly convex penalty; or on the primal, split by
    features, for a smooth loss and a separable penalty. The rate is linear if the loss is smooth
    and the penalty strongly convex, and O(1/t²) otherwise.

    Args:
        tau: The most coordinates that a worker draws in a round: one number, or one for each
            worker. All coordinates share the largest probability that this allows.
        bound: How much shorter a step must be because others are taken with it. "support" is the
            paper's factor κ = Σ τ_k (Lemma 1). "spectral" measures how far the rows really overlap.
        gamma0: γ₀, from 0 to 1. It is raised to μ_κ if below it, so 0 gives the constant momentum
            of Algorithms 2 and 3. Without strong convexity, 0 stands for 1.
    """

    gamma0: Numbers = parameter(default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        require_scalar(self, "gamma0")
        require(self, "gamma0", lambda x: (x >= 0) & (x <= 1), "0 ≤ gamma0 ≤ 1")

    def init(self, shard: Shard, prepared: Setup, w: Array, v: Array) -> State:
        rows = shard.by_rows
        x, curvature = feasible(rows, shard.oriented(w, v)[1]), prepared.curvatures(rows)
        # Each h_i lends f the strong convexity ratio·c_i, the most that all of them can afford.
        weights = shard.loss.factor.reshape(-1) if shard.split == "rows" else 1.0  # type: ignore[attr-defined]
        ratio = prepared.convexity / mesh.all_max(jnp.max(weights * curvature))
        ratio = jnp.minimum(ratio, MOST_LENT)
        growth = 1 + ratio * (prepared.own if self.bound == "support" else 1)
        mu, gradient = ratio / growth, rows.gradient(x)
        pair = Pair(x, jnp.zeros_like(x), jnp.zeros(()), jnp.ones(()))
        gamma, lead = jnp.maximum(self.gamma0, mu), jnp.zeros_like(gradient)
        gamma = jnp.where(gamma > 0, gamma, 1.0)
        return State(pair, growth * curvature, gradient, lead, gamma, mu, prepared.sampling)

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        rows, pair, mu = shard.by_rows, state.pair, state.mu
        theta, gamma, onto_z, shrink = coefficients(state.gamma, mu, state.sampling.probability)
        gradient, lead = state.gradient + onto_z * state.lead, shrink * state.lead
        pair = pair._replace(shift=pair.shift + onto_z * pair.scale, scale=shrink * pair.scale)
        # A loop that runs at most once: unlike a branch, it copies nothing when it is skipped.
        base, spread, shift, scale = jax.lax.while_loop(
            lambda pair: pair.scale < SMALLEST_SCALE, Pair.multiplied_out, pair
        )

        chosen, pull = state.sampling.draw(rows.blocks, turn.seed, partner(rows, gradient + lead))
        L, width = state.curvature[chosen], spread[chosen]
        pull -= mu * along(L, pull) * scale * width
        h = prox_step(rows, chosen, base[chosen] + shift * width, pull, (theta - mu) * L)
        widening = (theta - 1) * h / scale  # z moves by h, and x by θ·h
        base, spread = base.at[chosen].add(h - shift * widening), spread.at[chosen].add(widening)

        change = image(rows, chosen, h)
        return state._replace(
            pair=Pair(base, spread, shift, scale),
            gradient=gradient + change,
            lead=lead + (theta - 1) * change,
            gamma=gamma,
        )

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        rows, (base, spread, shift, scale) = shard.by_rows, state.pair
        x = feasible(rows, base + (shift + scale) * spread)
        return shard.oriented(partner(rows, state.gradient + state.lead), x)
