"""Serial stochastic dual coordinate ascent."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm, require_strong_convexity
from unipd.algorithms.cocoa import ProxCoCoA
from unipd.algorithms.generic.method import State
from unipd.algorithms.generic.metric import Iterate
from unipd.data.blocks import HostBlocks
from unipd.data.store import BlockStore
from unipd.kernels import sampling
from unipd.kernels.papers.prox_sdca import ascend
from unipd.local.coordinate import CoordinateDescent
from unipd.local.subproblem import Turn
from unipd.operators import Ridge
from unipd.operators.protocol.parameters import require_whole
from unipd.problems.placement import Placement, Plan, Shard, Split
from unipd.problems.problem import Problem
from unipd.runtime import ledger


class _State(NamedTuple):
    cocoa: State
    m: Any  #: 1/(nμ), if the kernel that renews w is needed and can serve; else None


class SDCA(Algorithm):
    """The thesis's Algorithm 4, and ProxSDCA for other strongly convex penalties, on one worker.

    With ridge it is `ProxCoCoA` on one worker. Otherwise w = ∇g*(−Xᵀv/n) is renewed after every
    step; where no kernel can run, or w is a matrix, after every round.

    Args:
        steps: The rows drawn in a round, with replacement. By default, one pass in random order.
    """

    steps: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        require_whole(self, "steps")

    @property
    def _cocoa(self) -> ProxCoCoA:
        return ProxCoCoA(local=CoordinateDescent(self.steps, passes=None if self.steps else 1))

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        require_strong_convexity(self.name, problem)
        return self._cocoa.plan(problem, self.only_split("rows", split, "PrimalCoCoA"))

    def prepare(self, placement: Placement) -> tuple[Any, Any]:
        if placement.workers > 1:
            raise ValueError(f"{self.name} is serial. For several workers, use ProxCoCoA.")
        problem, constants = placement.problem, self._cocoa.prepare(placement)
        renews = (
            not isinstance(problem.penalty, Ridge)
            and problem.penalty.form is not None
            and isinstance(placement.shard.blocks, HostBlocks)
            and not (problem.outputs or problem.matrix.left.any())
        )
        return constants, constants.rho / problem.shape[0] if renews else None

    def init(self, shard: Shard, prepared: tuple[Any, Any], w: Array, v: Array) -> _State:
        return _State(self._cocoa.init(shard, prepared[0], w, v), prepared[1])

    def step(self, shard: Shard, state: _State, turn: Turn) -> _State:
        if state.m is None:
            return _State(self._cocoa.step(shard, state.cocoa, turn), None)
        z, losses, penalties = state.cocoa.z, shard.loss.conj.form, shard.penalty.form
        assert isinstance(shard.blocks, HostBlocks) and losses is not None and penalties is not None
        tables = losses.table(z.v.shape), penalties.table(z.w.shape)
        on_host = functools.partial(_round, self.steps)
        z = shard.blocks.call(on_host, z, z, *tables, state.m, shard.n, turn.seed, in_place=3)
        ledger.charge(passes=self.steps / shard.n if self.steps else jnp.ones(()))
        return state._replace(cocoa=state.cocoa._replace(z=z))

    def point(self, shard: Shard, state: _State) -> tuple[Array, Array]:
        return self._cocoa.point(shard, state.cocoa)


def _round(
    steps: int | None,
    store: BlockStore,
    z: Iterate,
    losses: Any,
    penalties: Any,
    m: Any,
    n: Any,
    seed: Any,
) -> Iterate:
    order, seed = store.members[0].copy(), sampling.mix(seed[()], np.uint64(0))
    if steps:
        order = sampling.draw(order, steps, seed)
    else:
        sampling.shuffle(order, seed, 0)
    ascend(store.quadratic(m), losses, penalties, order, float(n), z.v, z.w, z.gradient)
    return z
