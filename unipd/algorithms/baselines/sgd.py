"""Stochastic gradient descent on optax: on mini-batches, or in parallel with averaging."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.baselines.sampling import busy_workers, draw
from unipd.data import batch
from unipd.data.blocks import along
from unipd.kernels.sampling import mix
from unipd.local.optimizer import require_optimizer
from unipd.local.subproblem import Turn
from unipd.operators.protocol.parameters import map_coordinates, require_whole
from unipd.problems.placement import Placement, Plan, Shard, Split
from unipd.problems.problem import Problem
from unipd.runtime import ledger
from unipd.runtime.mesh import all_sum


class _Model(NamedTuple):
    w: Array
    memory: Any  #: the optimiser's state


class _Slopes(NamedTuple):
    """Each row's subgradients, summed with weights that grow with the round. Their mean is v."""

    total: Array
    mass: Array


class _State(NamedTuple):
    model: _Model
    mean: Array  #: of the iterates
    slopes: _Slopes
    rate: Array  #: of the default optimiser
    slots: Array  #: how many workers of this device take steps


class SGD(Algorithm):
    """Steps on subgradients from a few random rows of each worker (the thesis's Algorithm 2).

    A non-smooth penalty enters by its subgradient too, and bounds by projection.

    Args:
        optimizer: Any optax optimiser that needs only gradients. By default AdaGrad, with a
            learning rate from the scales of X and the loss.
        batch_size: The rows that each worker draws for a step, with replacement.
        local_steps: If given, each worker makes this many steps by itself, and a round ends by
            averaging their models and optimiser states: parallel SGD. By default, a round averages
            their gradients and makes one step.
        average: Whether w is the mean of the iterates, weighted toward the late ones, or the last.
    """

    optimizer: Any = eqx.field(default=None, static=True)
    batch_size: int = eqx.field(default=32, static=True, kw_only=True)
    local_steps: int | None = eqx.field(default=None, static=True, kw_only=True)
    average: bool = eqx.field(default=True, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if self.optimizer is not None:
            require_optimizer(self)
        require_whole(self, "batch_size")
        require_whole(self, "local_steps")

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        g = problem.penalty
        if not (g.differentiable or (g.form is not None and g.form.entropy is None)):
            raise ValueError(
                f"{self.name} needs a penalty that is smooth, or made of ridge, L1 and bounds, and "
                f"{type(g).__name__} is neither. Use ProximalADMM."
            )
        return Plan(self.only_split("rows", split, "ProximalADMM"), centred=self.optimizer is None)

    def prepare(self, placement: Placement) -> np.float64:
        """The typical length of a row."""
        return np.sqrt(placement.feature_squares.sum()) or np.float64(1)

    def _optimizer(self, rate: Array) -> Any:
        import optax  # here, since it would slow every import of unipd

        return self.optimizer or optax.adagrad(rate, initial_accumulator_value=0.0, eps=1e-300)

    def init(self, shard: Shard, prepared: Array, w: Array, v: Array) -> _State:
        zeros = jnp.zeros_like(v)
        value, power = all_sum((shard.loss(zeros), jnp.sum(shard.loss.grad(zeros) ** 2)))
        rate = value / jnp.sqrt(power * shard.n) / prepared  # moves x·w about as far as it must go
        rate = jnp.where(jnp.isfinite(rate) & (rate > 0), rate, 1 / prepared)
        w = jnp.clip(w, *shard.penalty.domain)
        model = _Model(w, self._optimizer(rate).init(w))
        slots = jnp.maximum(busy_workers(shard.blocks), 1)
        return _State(model, w, _Slopes(v, jnp.ones(len(v))), rate, slots)

    def step(self, shard: Shard, state: _State, turn: Turn) -> _State:
        weight = 1e3 * (turn.round + 1.0) ** 2  # the starting v has weight 1
        sample = functools.partial(self._sample, shard, weight)
        descend = functools.partial(self._descend, shard, self._optimizer(state.rate))
        steps = self.local_steps

        def gradient_of(slot: Array, slopes: _Slopes) -> tuple[Any, Array, _Slopes]:
            return sample(slot, turn.seed, state.model.w, slopes)

        def model_of(slot: Array, slopes: _Slopes) -> tuple[Any, Array, _Slopes]:
            def advance(step: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
                model, _, slopes = carry
                gradient, *rest = sample(slot, mix(turn.seed, jnp.uint64(step)), model.w, slopes)
                return descend(model, gradient), *rest

            return jax.lax.fori_loop(0, steps, advance, (state.model, jnp.zeros(()), slopes))

        work, like = (model_of, state.model) if steps else (gradient_of, state.model.w)
        pooled, slopes = _pooled(shard, work, like, state)
        ledger.charge(passes=2 * (steps or 1) * self.batch_size * shard.workers / shard.n)
        model = pooled if steps else descend(state.model, pooled)
        share = 3 / (turn.round + 3) if self.average else 1.0
        mean = (1 - share) * state.mean + share * model.w
        return state._replace(model=model, mean=mean, slopes=slopes)

    def _sample(
        self, shard: Shard, weight: Array, slot: Array, seed: Array, w: Array, slopes: _Slopes
    ) -> tuple[Array, Array, _Slopes]:
        """An estimate of the gradient of one worker's mean loss, and that worker's share of n."""
        rows, population = draw(shard.blocks, slot, self.batch_size, seed)
        loss = map_coordinates(shard.loss, lambda x: x[rows])
        slope = loss.grad(batch.matvec(shard.blocks, rows, w))
        gradient = batch.local_rmatvec(shard.blocks, rows, slope / self.batch_size)
        total, mass = slopes.total.at[rows].add(weight * slope), slopes.mass.at[rows].add(weight)
        return gradient, population / shard.n, _Slopes(total, mass)

    def _descend(self, shard: Shard, optimizer: Any, model: _Model, gradient: Array) -> _Model:
        w, memory = model
        try:
            update, memory = optimizer.update(gradient + shard.penalty.grad(w), memory, w)
        except TypeError as error:
            raise TypeError(
                f"{self.name} gives its optimiser only gradients and parameters, and this one asks "
                "for more. For a line search, use OWLQN or GradientDescent."
            ) from error
        return _Model(jnp.clip(w + update, *shard.penalty.domain), memory)

    def point(self, shard: Shard, state: _State) -> tuple[Array, Array]:
        total, mass = state.slopes
        return state.mean, total / along(mass, total)


def _pooled(shard: Shard, work: Any, like: Any, state: _State) -> tuple[Any, _Slopes]:
    """The workers' results, averaged by their shares of the rows in one all-reduce.

    Counters and keys are the same on every worker, so they pass through.
    """

    def add_worker(slot: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        total, _, slopes = carry
        result, share, slopes = work(slot, slopes)
        numbers, rest = eqx.partition(result, eqx.is_inexact_array)
        total = jax.tree.map(lambda a, x: (a + share * x).astype(a.dtype), total, numbers)
        return total, rest, slopes

    numbers, rest = eqx.partition(like, eqx.is_inexact_array)
    start = jax.tree.map(jnp.zeros_like, numbers), rest, state.slopes
    total, rest, slopes = jax.lax.fori_loop(0, state.slots, add_worker, start)
    entries = sum(x.size for x in jax.tree.leaves(total))
    total = all_sum(total, entries * shard.blocks.width / shard.blocks.shape[1])
    return eqx.combine(total, rest), slopes
