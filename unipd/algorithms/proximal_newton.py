"""Proximal Newton: PrimalCoCoA with the loss's own curvature in its metric."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.generic.metric import BlockGram, Iterate, Metric
from unipd.algorithms.generic.search import backtrack
from unipd.algorithms.generic.step import proximal_step, w_step
from unipd.local import CoordinateDescent, LocalSolver, Newton
from unipd.local.subproblem import Turn
from unipd.problems.certificate import EPS
from unipd.problems.placement import Plan, Shard, Split
from unipd.problems.problem import Problem
from unipd.runtime.mesh import all_sum

#: CoCoA's metric on the dual problem, whose w-step is then ℓ′(Xw).
_GRADIENT_MAP = Metric(0, BlockGram(1.0), coupling=(0, 1))
#: The share of the promised decrease that a step must deliver. A Newton step should give half.
_ARMIJO = 0.1
#: The damping at the start, and the least, which keeps some curvature where the loss is flat.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-8
#: Its factor after a step that had to be shortened, which shows a poor model, and after any other.
_STIFFEN, _RELAX = 8.0, 0.25
#: The relative rounding error of an objective. The search heeds no smaller difference.
_ROUNDING = 8 * EPS


class State(NamedTuple):
    z: Iterate  #: of the dual problem: (ℓ′(Xw), w, −Xw/n)
    damping: Array  #: the least curvature of a sample, as a share of the mean


class ProximalNewton(Algorithm):
    """The step on a feature split with M = blockdiag(X_kᵀ ℓ″(Xw) X_k)/n, and γ from a line search.

    It needs a differentiable loss and a separable penalty.

    Args:
        local: The solver of a block's subproblem, which must work by coordinates.
    """

    local: LocalSolver = eqx.field(default=CoordinateDescent(), kw_only=True)

    def __check_init__(self) -> None:
        local = self.local
        if not isinstance(local, LocalSolver) or local.needs_lipschitz or isinstance(local, Newton):
            raise ValueError(
                f"{self.name} got local={local!r}, but needs a solver that works by coordinates. "
                "Use local.CoordinateDescent(), or leave local out."
            )

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        if not (problem.loss.differentiable and problem.penalty.separable) or problem.outputs:
            raise ValueError(
                f"{self.name} needs a differentiable loss of one prediction a sample, and a "
                "separable penalty. Use ProximalADMM."
            )
        compiled = self.local.runs_compiled(problem.penalty)
        split = self.only_split("features", split, "ProximalADMM")
        return Plan(split, True, compiled, second_candidate=False, from_null=problem.intercept)

    def init(self, shard: Shard, prepared: None, w: Array, v: Array) -> State:
        rows, w = shard.by_rows, jnp.clip(w, *shard.penalty.domain)
        gradient = rows.gradient(w)
        z = Iterate(w_step(rows, _GRADIENT_MAP, v, gradient), w, gradient)
        return State(z, damping=jnp.asarray(_FIRST_DAMPING))

    def step(self, shard: Shard, state: State, turn: Turn) -> State:
        rows, z = shard.by_rows, state.z
        loss = shard.loss(-shard.n * z.gradient)
        metric = _GRADIENT_MAP.rescaled(shard.n * _curvature(shard, z, loss, state.damping))
        full = proximal_step(rows, metric, self.local, z, turn)
        gamma = _search(shard, z, full, loss)
        w, gradient = _toward(z, full, gamma)
        factor = jnp.where(gamma < 1, _STIFFEN, _RELAX)
        damping = jnp.clip(state.damping * factor, _LEAST_DAMPING, 1.0)
        return State(Iterate(w_step(rows, _GRADIENT_MAP, z.w, gradient), w, gradient), damping)

    def point(self, shard: Shard, state: State) -> tuple[Array, Array]:
        return state.z.v, state.z.w


def _curvature(shard: Shard, z: Iterate, loss: Array, damping: Array) -> Array:
    """ℓ″(Xw) for each sample, and at least `damping` times a typical one."""
    predictions = -shard.n * z.gradient
    curvature = jax.jvp(shard.loss.grad, (predictions,), (jnp.ones_like(predictions),))[1]
    # Where the loss is flat throughout, its slope over the size of the residuals stands in.
    secant = jnp.vdot(z.w, z.w) / (2 * jnp.abs(loss) + np.finfo(float).tiny)
    typical = jnp.where(curvature.any(), jnp.sum(curvature) / shard.n, secant)
    return jnp.maximum(curvature, damping * typical)


def _toward(z: Iterate, full: Iterate, gamma: Array) -> tuple[Array, Array]:
    """w and −Xw/n at the share γ of the step. At γ = 1 they are exact, so zeros stay zeros."""
    w = full.v + (gamma - 1) * (full.v - z.v)
    return w, full.gradient + (gamma - 1) * (full.gradient - z.gradient)


def _search(shard: Shard, z: Iterate, full: Iterate, loss: Array) -> Array:
    """The first γ of 1, ½, ¼, … that meets Armijo's rule, or 2 if that is clearly better.

    Xw is known at both ends, so a trial needs no product with X.
    """

    def objective(gamma: Array) -> Array:
        w, gradient = _toward(z, full, gamma)
        return shard.loss(-shard.n * gradient) / shard.n + all_sum(shard.penalty(w))

    before, after = all_sum((shard.penalty(z.v), shard.penalty(full.v)))
    promised = after - before - jnp.vdot(z.w, full.gradient - z.gradient)
    level = loss / shard.n + before
    level += _ROUNDING * (jnp.abs(level) + jnp.sum(jnp.abs(z.w * z.gradient)))

    def attempt(gamma: Array) -> tuple[Array, Array, None]:
        return objective(gamma), -gamma * promised, None

    # Far from the optimum, a loss that flattens makes the full step too short.
    longer = objective(jnp.asarray(2.0))
    _, gamma, value, _ = backtrack(attempt, None, level, level, share=_ARMIJO, shortest=0.5)
    clearly = longer < value + _ARMIJO / 2 * promised - _ROUNDING * jnp.abs(value)
    return jnp.where(clearly, 2.0, gamma)
