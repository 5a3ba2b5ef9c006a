"""The joint step of a diagonal P, inside a compiled round."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import HostBlocks
from unipd.data.store import BlockStore
from unipd.local.subproblem import LocalSolver
from unipd.newton import iteration
from unipd.newton.coupling import MAX_SIDE, Coupling
from unipd.newton.sides import Anchored, Side
from unipd.operators.twins.responses import Tabled
from unipd.problems.placement import Placement, Shard, Split
from unipd.problems.problem import Problem
from unipd.runtime import ledger
from unipd.runtime.processes import ALONE


class Newton(LocalSolver):
    """Solves for w and v together, on one worker, when the metric's coupling is (0, 0).

    Maximising over v smooths the loss. What is left is minimised over w by proximal Newton steps
    with an exact line search, so neither the scale of X nor a kink slows it down. Under a
    feature split, w and v change places, and the system is n × n.
    """

    needs_lipschitz: ClassVar[bool] = False

    @staticmethod
    def obstacle(problem: Problem, split: Split = "rows") -> str | None:
        """What this solver needs and the problem lacks, if anything."""
        (n, d), by_rows = problem.shape, split == "rows"
        if (d if by_rows else n) > MAX_SIDE:
            return f"at most {MAX_SIDE:,} {'features' if by_rows else 'rows'}"
        if problem.outputs or (loss := problem.loss.conj_form) is None:
            return "a built-in loss of one prediction a sample"
        if (penalty := problem.penalty.form) is None:
            return "a separable, built-in penalty"
        if (penalty if by_rows else loss).entropy is not None:
            return f"a piecewise quadratic {'penalty' if by_rows else 'loss'}"
        return None

    def check(self, placement: Placement) -> None:
        """Refuse a problem or a layout that this solver cannot take."""
        need = self.obstacle(placement.problem, placement.plan.split)
        if not need and (
            placement.workers > 1 or not isinstance(placement.shard.blocks, HostBlocks)
        ):
            need = "all of X on one CPU worker"
        if need:
            raise ValueError(f"The joint step by Newton's method needs {need}. Use ProximalADMM.")

    def solve_jointly(
        self, shard: Shard, w: Array, v: Array, a: Array, m: Array
    ) -> tuple[Array, Array]:
        """The saddle point of L(x, u) + ½‖x − w‖²_a − ½‖u − v‖²_m."""
        loss, penalty = shard.loss.conj_form, shard.penalty.form
        assert isinstance(shard.blocks, HostBlocks) and loss is not None and penalty is not None
        tables = loss.table(v.shape), penalty.times(shard.n).table(w.shape)
        steps = shard.n * jnp.broadcast_to(a, w.shape), shard.n * jnp.broadcast_to(m, v.shape)
        w, v, passes = shard.blocks.call(_solve, (w, v, jnp.zeros(())), w, v, *tables, *steps)
        ledger.charge(passes=passes)
        return w, v


def _solve(store: BlockStore, *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The saddle point (x, u), and the passes that it took. All is n times the objective."""
    w, v, loss, penalty, a, m = (np.array(array[:, None]) for array in arrays)

    def side(table: np.ndarray, held: bool, size: int) -> Side:
        function = Tabled(table)
        return Side(function, function.traits, held, ALONE, 0, size, size)

    features = side(penalty, False, store.width)
    coordinates = Anchored(features, w, a, smoothed=True)
    terms = Anchored(side(loss, True, len(store.lengths)), v, m, smoothed=True)
    coupling = Coupling(
        store,
        ALONE,
        1,
        terms.side.size,
        1,
        store.work,
        not store.rows.indices.size,
        store.cores,
        0,
        True,
    )
    with ledger.account() as account:
        x, u, *_ = iteration.Newton(coupling, coordinates, terms, 0.0, np.uint64(0), True).solve(
            start=features.function.nearest(w)
        )
    return x[:, 0], u[:, 0], account.total.passes
