"""What the mini-batch coordinate methods share.

They minimise f(x) + Σ h_i(x_i) over the side that is split, where f(x) = n·g*(−Xᵀx/n) and h = ℓ*.
Under a feature split the same formulas, read on the transposed problem, are the primal.
"""

from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.algorithm import Algorithm, require_strong_convexity
from unipd.algorithms.minibatch.norms import row_squares, squared_norm
from unipd.algorithms.minibatch.sampling import Sampling
from unipd.data import batch
from unipd.data.blocks import along
from unipd.data.partition import padded
from unipd.operators.protocol.parameters import Numbers, map_coordinates, parameter, require
from unipd.problems.placement import Placement, Plan, Shard, Split
from unipd.problems.problem import Problem
from unipd.runtime import mesh

#: The fixed cost of a round, in visits to a non-zero. A default batch is worth at least this much.
_ROUND = 30_000
#: What a round costs besides, in the same unit, for each entry of the vector that workers share.
_ENTRY = 4


class Setup(NamedTuple):
    """A batch may move with the curvature smoothness·(own·‖x_i‖² + shared) in coordinate i."""

    sampling: Sampling
    smoothness: Numbers  #: of f, as a function of Xᵀx
    own: Numbers
    shared: Numbers
    convexity: Numbers  #: of h, before sample weights

    def curvatures(self, rows: Shard) -> Array:
        """c such that E f(x + h_S) ≤ f(x) + p·Σ (∇_i f(x)·h_i + c_i/2·h_i²), for all x and h."""
        squares = row_squares(rows.blocks)
        least = -mesh.all_max(-jnp.min(jnp.where(squares > 0, squares, jnp.inf)))
        # An empty row needs no curvature, but a prox needs a finite step.
        squares = jnp.where(squares > 0, squares, 1e-6 * jnp.where(least < jnp.inf, least, 1.0))
        return self.smoothness * (self.own * squares + self.shared)


class MiniBatchMethod(Algorithm):
    """Each round, every worker takes a prox-gradient step in τ coordinates at once."""

    tau: Numbers = parameter(default=None)
    bound: Literal["spectral", "support"] = eqx.field(default="spectral", static=True, kw_only=True)

    def __check_init__(self) -> None:
        wanted = "a whole number ≥ 0, or one for each worker"
        require(self, "tau", lambda x: np.isfinite(x) & (x >= 0) & (x == np.floor(x)), wanted)
        if np.ndim(self.tau) == 0:
            require(self, "tau", lambda x: x >= 1, "tau ≥ 1")
        if self.bound not in ("spectral", "support"):
            raise ValueError(f'bound must be "spectral" or "support", not {self.bound!r}.')

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        primal_fits = np.isfinite(problem.loss.smoothness) and problem.penalty.rowwise
        if split is None:
            split = "features" if primal_fits and problem.penalty.strong_convexity == 0 else "rows"
        if split == "rows" or problem.intercept:
            require_strong_convexity(self.name, problem)
        elif not primal_fits:
            raise ValueError(
                f"Split by features, {self.name} needs a loss with a Lipschitz gradient and a "
                f"separable penalty, and got {type(problem.loss).__name__} with "
                f"{type(problem.penalty).__name__}. Use ProximalADMM."
            )
        return Plan(split, second_candidate=split == "rows")

    def prepare(self, placement: Placement) -> Setup:
        problem, n = placement.problem, placement.problem.shape[0]
        by_rows = placement.plan.split == "rows"
        if by_rows:
            smoothness = 1 / (n * require_strong_convexity(self.name, problem))
            convexity = problem.loss.conj.strong_convexity
        else:
            smoothness = n * problem.largest_weight * problem.loss.smoothness or 1.0
            convexity = problem.penalty.strong_convexity
        sizes = placement.partition.sizes
        tau, out_of = self._probability(placement, sizes)
        p = tau / out_of
        most = -(-tau * sizes // out_of)  # that each worker draws: p·size, rounded up
        if self.bound == "support":
            own, shared = most.sum(), 0.0
        else:  # the variance of a batch, and its mean
            alone = min(1.0, 2 * (1 - p))
            together = p * squared_norm(placement, unit_rows=not by_rows)
            own, shared = (alone, together) if by_rows else (alone + together, 0.0)
        per_device = np.diff(np.append(0, most.cumsum())[placement.partition.firsts])
        sampling = Sampling(np.int64(tau), np.int64(out_of), padded(int(per_device.max())))
        return Setup(sampling, *map(np.float64, (smoothness, own, shared, convexity)))

    def _probability(self, placement: Placement, sizes: np.ndarray) -> tuple[int, int]:
        """The one probability of all coordinates (Remark 1), as a fraction."""
        if self.tau is None:
            overhead = _ROUND + _ENTRY * placement.matrix.shape[1]
            share = overhead / (placement.nonzeros + sizes.sum())
            return int(np.ceil(min(1.0, share) * sizes.max())), int(sizes.max())
        if self.tau.shape not in ((), sizes.shape):
            raise ValueError(
                f"tau has shape {self.tau.shape}, but there are {len(sizes)} workers. "
                "Give one number, or one for each worker."
            )
        tau = np.minimum(self.tau, sizes)
        k = np.argmin(np.where(sizes > 0, tau / sizes.clip(1), np.inf))
        if tau[k] == 0:
            raise ValueError(f"tau[{k}] is 0, but worker {k} has coordinates. Give it at least 1.")
        return int(tau[k]), int(sizes[k])


def feasible(rows: Shard, x: Array) -> Array:
    """x inside the bounds of h, which a start may ignore and an average may miss by rounding."""
    return jnp.clip(x, *rows.loss.conj_domain)


def partner(rows: Shard, gradient: Array) -> Array:
    """w = ∇g*(−Xᵀx/n), so that ∇f(x) = −Xw."""
    return rows.penalty.conj.grad(-gradient)


def image(rows: Shard, chosen: Array, h: Array) -> Array:
    """X_Sᵀh/n, in one all-reduce: how Xᵀx/n changes when the chosen coordinates move by h."""
    own = batch.local_rmatvec(rows.blocks, chosen, h)
    return mesh.all_sum(own, rows.blocks.width * (own.size // len(own))) / rows.n


def prox_step(rows: Shard, chosen: Array, centre: Array, pull: Array, curvature: Array) -> Array:
    """argmin_δ h(centre + δ) − pull·δ + curvature/2·δ², in each chosen coordinate."""
    h, step = map_coordinates(rows.loss.conj, lambda x: x[chosen]), along(1 / curvature, centre)
    return h.prox(centre + step * pull, step) - centre
