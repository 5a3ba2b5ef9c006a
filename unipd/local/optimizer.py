"""Any optax optimiser as a local solver."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from unipd.local.subproblem import LocalSolver, Subproblem, Turn
from unipd.operators.protocol.parameters import require_whole
from unipd.runtime import ledger

#: The prox's step, times the Lipschitz constant. Below 1, the envelope has no other minimisers.
_SHARE = 0.9


def require_optimizer(owner: Any) -> None:
    """Refuse `owner.optimizer` unless it looks like an optax transformation."""
    if not all(callable(getattr(owner.optimizer, name, None)) for name in ("init", "update")):
        raise TypeError(
            f"{type(owner).__name__} got optimizer={owner.optimizer!r}. Give it an optax optimiser "
            "with its settings, such as optax.adagrad(0.1)."
        )


class Optax(LocalSolver):
    """Runs an optax optimiser on the subproblem's forward–backward envelope.

    With q the smooth part and T(u) = prox_{t·f}(u − t·∇q(u)), the envelope is

        E(u) = t·(q(u) + ∇q(u)·(T − u) + f(T)) + ½‖T − u‖².

    It is convex and 1-smooth whatever f is, and has the subproblem's minimisers. So any optimiser
    applies, and a learning rate of 1 is safe for plain descent. The result is T at the best point
    seen, which is never worse than one proximal gradient step.

    Args:
        optimizer: Such as `optax.lbfgs()`. Its state starts afresh in each round.
        steps: Of the optimiser in a round.
    """

    optimizer: Any = eqx.field(static=True)
    steps: int = eqx.field(default=20, static=True)

    def __check_init__(self) -> None:
        require_optimizer(self)
        require_whole(self, "steps")

    def solve(self, subproblem: Subproblem, turn: Turn) -> Array:
        import optax  # here, since it would slow every import of unipd

        s, optimizer = subproblem, optax.with_extra_args_support(self.optimizer)
        assert s.lipschitz is not None
        t, pull = _SHARE / jnp.where(s.lipschitz > 0, s.lipschitz, 1.0), s.blocks.matvec(s.w)

        def envelope(u: Array) -> tuple[Array, Array, Array]:
            """E(u), ∇E(u) and T(u)."""
            slope = s.m * s.blocks.gram(u - s.v, s.weights) - pull
            point = s.f.prox(u - t * slope, t)
            back = u - point
            model = jnp.vdot(u - s.v, slope - pull) / 2 - jnp.vdot(slope, back) + s.f(point)
            gradient = back - t * s.m * s.blocks.gram(back, s.weights)
            return t * model + jnp.vdot(back, back) / 2, gradient, point

        @jax.custom_jvp
        def value_of(u: Array) -> Array:
            return envelope(u)[0]

        @value_of.defjvp
        def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            value, gradient, _ = envelope(*primals)
            return value, jnp.vdot(gradient, *tangents)

        def advance(_: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            u, state, value, gradient, least, best = carry
            with ledger.account():  # a line search has loops that the ledger cannot follow
                update, state = optimizer.update(
                    gradient, state, u, value=value, grad=gradient, value_fn=value_of
                )
            ledger.charge(passes=4.0 * optax.tree_utils.tree_get(state, "num_linesearch_steps", 0))
            value, gradient, point = envelope(u + update)
            best = jnp.where(value < least, point, best)
            return u + update, state, value, gradient, jnp.fmin(value, least), best

        value, gradient, point = envelope(s.v)
        carry = s.v, optimizer.init(s.v), value, gradient, value, point
        return ledger.fori_loop(0, self.steps, advance, carry)[-1]
