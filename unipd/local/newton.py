"""The joint step of a diagonal P, by semismooth Newton on a d × d system."""

import functools
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data.blocks import HostBlocks
from unipd.data.part import Part, inner
from unipd.kernels import newton
from unipd.local.subproblem import LocalSolver
from unipd.placement import Placement, Shard, Split
from unipd.problem import Problem
from unipd.runtime import ledger

#: The Hessian is dense, so its side is limited.
MAX_SIDE = 4000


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


def _solve(
    part: Part,
    w: np.ndarray,
    v: np.ndarray,
    loss: np.ndarray,
    penalty: np.ndarray,
    a: np.ndarray,
    m: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The saddle point (x, u), and the passes that it took. All is n times the objective."""
    d, passes = part.width, 1.0
    respond = functools.partial(newton.respond, loss, v)
    x, z = w.copy(), part.matvec(w)
    u, step = respond(z, m), np.zeros_like(w)

    def slope(share: float) -> float:
        """Of the objective along the present step, at this share of it."""
        moved = x + share * step
        own = newton.directional(penalty, moved, step, -1.0 if share else 1.0)
        response = respond(z + share * image, m) if share else u
        return inner(response, image) + inner(a * (moved - w), step) + own

    for _ in range(50):
        rates = newton.responsiveness(loss, u, m)
        hessian, work = part.weighted_gram(rates)
        hessian[np.diag_indices(d)] += a[:d] + 1e-13 * hessian.diagonal()
        gradient = part.rmatvec(u) + a * (x - w)
        target = newton.quadratic_program(penalty, hessian, gradient[:d], x[:d])
        step[:d] = target - x[:d]
        image = part.matvec(step)
        passes += 2 + work
        opening = slope(0.0)
        share = _root(slope, opening) if opening < 0 else 1.0
        x = x + share * step
        if share == 1:
            x[:d] = target  # exactly on its kinks
        z = z + share * image
        u = respond(z, m)
        travelled = inner(m * (u - v), u - v) + inner(a * (x - w), x - w)
        noise = 1e-28 * inner(np.abs(u), np.abs(z))
        if not -opening > max(1e-8 * travelled, noise) or part.failure:
            break
    return x, u, passes


def _root(slope: Any, opening: float) -> float:
    """A share in (0, 1] near the root of a rising `slope`, by the Illinois method."""
    low, high, at_low, at_high = 0.0, 1.0, opening, slope(1.0)
    if at_high <= -1e-3 * opening:
        return 1.0
    side = 0
    for _ in range(40):
        share = low + (high - low) * at_low / (at_low - at_high)
        value = slope(share)
        if not abs(value) > -0.05 * opening:
            return share
        if value < 0:
            low, at_low, at_high, side = share, value, at_high / (2 if side < 0 else 1), -1
        else:
            high, at_high, at_low, side = share, value, at_low / (2 if side > 0 else 1), 1
    return low
