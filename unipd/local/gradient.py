"""Local solvers that need only the gradient of the smooth part and the prox of f."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from unipd.local.subproblem import LocalSolver, Subproblem, Turn
from unipd.operators.protocol.parameters import require_whole
from unipd.runtime import ledger

#: By default the first round takes this many steps. This multiple of √round is added, so that the
#: subproblems are solved ever more exactly.
_FIRST_STEPS, _GROWTH = 20, 2


class ProximalGradient(LocalSolver):
    """Accelerated proximal gradient (FISTA). It serves any function, separable or not.

    Args:
        steps: The steps of a round. By default their number grows with the rounds.
    """

    steps: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        require_whole(self, "steps")

    def solve(self, subproblem: Subproblem, turn: Turn) -> Array:
        s = subproblem
        step = 1 / jnp.where(s.lipschitz > 0, s.lipschitz, 1.0)  # type: ignore[operator, arg-type]
        pull = s.blocks.matvec(s.w)

        def advance(k: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            u, before = pair
            ahead = u + jnp.maximum(k - 1, 0) / (k + 2) * (u - before)
            gradient = s.m * s.blocks.gram(ahead - s.v, s.weights) - pull
            return s.f.prox(ahead - step * gradient, step), u

        count = self.steps or _FIRST_STEPS + _GROWTH * jnp.sqrt(turn.round)
        return ledger.fori_loop(0, count, advance, (s.v, s.v))[0]
