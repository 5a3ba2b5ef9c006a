"""The one step: solve P(z − z⁺) ∈ F(z⁺) for z⁺.

F(w, v) = (∂g(w) + Xᵀv/n, ∂ℓ*(v)/n − Xw/n) is the monotone operator of the saddle problem.
"""

from collections.abc import Callable

from jax import Array

from unipd.algorithms.generic.metric import Identity, Iterate, Metric
from unipd.local.newton import Newton
from unipd.local.subproblem import LocalSolver, Subproblem, Turn
from unipd.operators.protocol.parameters import Numbers
from unipd.problems.placement import Placement, Shard


def proximal_step(
    shard: Shard,
    metric: Metric,
    local: LocalSolver,
    z: Iterate,
    turn: Turn,
    tau: Array | None = None,
    gamma: Numbers | None = None,
    send: Callable[[Array], Array] | None = None,
) -> Iterate:
    """z⁺, at the cost of one all-reduce. Given γ, v moves only that share of the way.

    τ is passed on to a local solver that needs it. `send` stands in for `shard.gradient`, for a
    caller that has more to put in the all-reduce. It is called once, on v⁺.
    """
    (c, c_dual), gradient_at = metric.coupling, send or shard.gradient

    def v_step(w: Array) -> tuple[Array, Array]:
        M = metric.dual
        if isinstance(M, Identity):
            step = 1 / (shard.n * M.m)
            v = shard.loss.conj.prox(z.v + step * shard.matvec(w), step)
        else:
            m = shard.n * M.m
            lipschitz = None if tau is None else m * tau
            v = local.solve(
                Subproblem(shard.blocks, shard.loss.conj, z.v, w, m, M.weights, lipschitz), turn
            )
        v = v if gamma is None else v + (gamma - 1) * (v - z.v)
        return v, gradient_at(v)

    if isinstance(local, Newton):
        w, v = local.solve_jointly(shard, z.w, z.v, metric.a(z.w), metric.dual.m)
        gradient = gradient_at(v)
    elif c_dual == 1:
        v, gradient = v_step(z.w)
        w = w_step(shard, metric, z.w, gradient + c * (gradient - z.gradient))
    else:
        w = w_step(shard, metric, z.w, z.gradient)
        v, gradient = v_step(w + c_dual * (z.w - w))
    return Iterate(w, v, gradient)


def w_step(shard: Shard, metric: Metric, w: Array, gradient: Array) -> Array:
    """argmin_x g(x) + gradient·x + a/2·‖x − w‖²."""
    if metric.eliminates_w:
        return shard.penalty.conj.grad(-gradient)
    step = 1 / metric.a(w)
    return shard.penalty.prox(w - step * gradient, step)


def check_order(metric: Metric, local: LocalSolver | None, placement: Placement) -> None:
    """Refuse a metric under which neither step can go first, unless the two are solved as one."""
    c, c_dual = metric.coupling
    if isinstance(local, Newton):
        if c or c_dual or metric.eliminates_w or not isinstance(metric.dual, Identity):
            raise ValueError("local.Newton needs a diagonal P: Metric(a, Identity(m), (0, 0)).")
        local.check(placement)
    elif c_dual != 1 and c != -1:
        raise ValueError(
            f"The coupling {metric.coupling} ties the w-step to the v-step. "
            "Take c′ = 1, so that v goes first, or c = −1, so that w does. On one worker, "
            "local.Newton() solves the coupling (0, 0)."
        )
