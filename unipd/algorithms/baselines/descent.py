"""Proximal gradient descent and OWL-QN, with gradients summed over the workers."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.baselines.points import Point, evaluate, first_step, next_point
from unipd.local.subproblem import Turn
from unipd.operators.protocol.form import Form
from unipd.operators.protocol.parameters import (
    Numbers,
    parameter,
    require_positive,
    require_scalar,
    require_whole,
)
from unipd.problems.placement import Plan, Shard, Split
from unipd.problems.problem import Problem

#: A gradient step must improve on the worst of this many recent objectives.
_WINDOW = 10
#: A secant pair counts only above this cosine, which keeps the inverse Hessian definite.
_LEAST_COSINE = 1e-8


class _Descent(Algorithm):
    def plan(self, problem: Problem, split: Split | None) -> Plan:
        if not problem.loss.differentiable:
            raise ValueError(
                f"{self.name} needs a differentiable loss, and {type(problem.loss).__name__} is "
                "not one. Use ProximalADMM, or the baseline SGD."
            )
        rows = self.only_split("rows", split, "PrimalCoCoA")
        return Plan(rows, centred=True, second_candidate=False)

    def point(self, shard: Shard, state: Any) -> tuple[Array, Array]:
        return state.here.w, state.here.v


def _start(shard: Shard, w: Array) -> Point:
    return evaluate(shard, jnp.where(shard.penalty(w) < jnp.inf, w, shard.penalty.prox(w, 1.0)))


class _Steps(NamedTuple):
    here: Point
    length: Array  #: of the next step, or of its first trial
    recent: Array  #: objectives


class GradientDescent(_Descent):
    """w⁺ = prox_{t·g}(w − t·Xᵀℓ′(Xw)/n): the thesis's Algorithms 1 and 3, for any penalty.

    Args:
        step_size: A fixed t. By default each round tries Barzilai and Borwein's step, and shortens
            it until the objective is below the worst of the last ten.
    """

    step_size: Numbers = parameter(default=None)

    def __check_init__(self) -> None:
        require_scalar(self, "step_size")
        require_positive(self, "step_size")

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        return super().plan(problem, split)._replace(centred=self.step_size is None)

    def init(self, shard: Shard, prepared: None, w: Array, v: Array) -> _Steps:
        here = _start(shard, w)
        length = first_step(here) if self.step_size is None else self.step_size
        return _Steps(here, length, jnp.full(_WINDOW, here.value))

    def step(self, shard: Shard, state: _Steps, turn: Turn) -> _Steps:
        here = state.here

        def path(t: Numbers) -> tuple[Array, Array]:
            length = t * state.length
            w = shard.penalty.prox(here.w - length * here.gradient, length)
            return w, jnp.sum((w - here.w) ** 2) / length

        if self.step_size is not None:
            return state._replace(here=evaluate(shard, path(1.0)[0]))
        there, t = next_point(shard, here, path, state.recent.max())
        move = there.w - here.w
        secant = jnp.vdot(move, move) / jnp.vdot(move, there.gradient - here.gradient)
        widened = jnp.where(move.any(), 4 * t, 1.0) * state.length  # the loss was flat on the way
        length = jnp.where(jnp.isfinite(secant) & (secant > 0), secant, widened)
        return _Steps(there, length, state.recent.at[turn.round % _WINDOW].set(there.value))

    def report(self, state: _Steps) -> dict[str, Array]:
        return {"step_size": state.length}


class _Secants(NamedTuple):
    here: Point
    moves: Array  #: the last changes of w, in a ring
    bends: Array  #: and of the gradient of the smooth part
    pairs: Array  #: stored since the memory was cleared


class OWLQN(_Descent):
    """Orthant-wise L-BFGS (Andrew and Gao), for ridge, L1, the elastic net and bounds.

    The direction is that of L-BFGS on the coordinates that are free to move, and the line search
    stops each coordinate where it would leave its orthant. With a smooth penalty it is L-BFGS.

    Args:
        memory: The number of secant pairs kept.
    """

    memory: int = eqx.field(default=10, static=True)

    def __check_init__(self) -> None:
        require_whole(self, "memory")

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        plan, form = super().plan(problem, split), problem.penalty.form
        if form is None or form.entropy is not None:
            raise ValueError(
                f"{self.name} needs a penalty made of ridge, L1 and bounds, and "
                f"{type(problem.penalty).__name__} is not one. Use GradientDescent or ProximalADMM."
            )
        return plan

    def init(self, shard: Shard, prepared: None, w: Array, v: Array) -> _Secants:
        empty = jnp.zeros((self.memory, *w.shape))
        return _Secants(_start(shard, w), empty, empty, jnp.int64(0))

    def step(self, shard: Shard, state: _Secants, turn: Turn) -> _Secants:
        here, form = state.here, shard.penalty.form
        assert form is not None
        slope, lower, upper = _orthant(form, here)
        direction = -_two_loop(state, slope, free=lower < upper)

        def path(t: Array) -> tuple[Array, Array]:
            w = jnp.clip(here.w + t * direction, lower, upper)
            return w, jnp.maximum(jnp.vdot(slope, here.w - w), 0.0)

        there, t = next_point(shard, here, path, here.value)
        move, slot = there.w - here.w, state.pairs % self.memory
        return _Secants(
            there,
            state.moves.at[slot].set(move),
            state.bends.at[slot].set(there.gradient - here.gradient + form.a * move),
            jnp.where(t > 1e-6, state.pairs + 1, 0),  # so short a step shows a misleading memory
        )


def _orthant(form: Form, here: Point) -> tuple[Array, Array, Array]:
    """The least subgradient of P, and the box in which P is smooth along the way down."""
    w, kinked = here.w, form.c > 0
    smooth = here.gradient + form.a * w + form.b
    left = jnp.where(w > form.lower, smooth + jnp.where(w > form.kink, form.c, -form.c), -jnp.inf)
    right = jnp.where(w < form.upper, smooth + jnp.where(w < form.kink, -form.c, form.c), jnp.inf)
    slope = jnp.clip(0.0, left, right)
    side = jnp.sign(jnp.where(w == form.kink, -slope, w - form.kink))
    lower = jnp.where(kinked & (side >= 0), jnp.maximum(form.kink, form.lower), form.lower)
    upper = jnp.where(kinked & (side <= 0), jnp.minimum(form.kink, form.upper), form.upper)
    held = (left < right) & (slope == 0)
    return slope, jnp.where(held, w, lower), jnp.where(held, w, upper)


def _two_loop(state: _Secants, slope: Array, free: Array) -> Array:
    """H·slope, for the inverse Hessian H that the secants suggest on the free coordinates."""
    size = len(state.moves)

    def pair(age: Array) -> tuple[Array, Array]:
        slot = (state.pairs - 1 - age) % size
        return free * state.moves[slot], free * state.bends[slot]

    def inward(q: Array, age: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        s, y = pair(age)
        sy, yy = jnp.vdot(s, y), jnp.vdot(y, y)
        usable = (age < state.pairs) & (sy > _LEAST_COSINE * jnp.sqrt(yy * jnp.vdot(s, s)))
        rho = jnp.where(usable, 1 / sy, 0.0)
        alpha = rho * jnp.vdot(s, q)
        return q - alpha * y, (rho, alpha, sy / yy)

    def outward(r: Array, entry: tuple[Any, ...]) -> tuple[Array, None]:
        age, rho, alpha = entry
        s, y = pair(age)
        return r + (alpha - rho * jnp.vdot(y, r)) * s, None

    ages = jnp.arange(size)
    q, coefficients = jax.lax.scan(inward, slope, ages)
    rhos, alphas, scales = coefficients
    blind = first_step(state.here._replace(gradient=slope))
    scale = jnp.where(rhos.any(), scales[jnp.argmax(rhos > 0)], blind)
    return jax.lax.scan(outward, scale * q, (ages, rhos, alphas), reverse=True)[0]
