"""The line search of compiled rounds: backtracking until Armijo's rule holds."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from unipd.runtime import ledger

#: Each trial at least halves the step, and after so many it is below the rounding error.
_MOST_TRIALS = 60


def backtrack(
    attempt: Callable[[Array], tuple[Array, Array, Any]],
    blank: Any,
    start: Array,
    ceiling: Array,
    *,
    share: float,
    shortest: float,
) -> tuple[Array, Array, Array, Any]:
    """Whether a t ≤ 1 was found, that t, its objective, and what else its attempt gave.

    `attempt(t)` gives the objective, the decrease from `start` that the first order promises, and
    a pytree like `blank`. The objective must be below the `ceiling` by this `share` of the promise.
    If it is not, the next t is the vertex of a parabola, kept between `shortest`·t and t/2.
    """

    def again(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        _, trials, t, *_ = carry
        value, promise, found = attempt(t)
        fits = value <= ceiling - share * promise
        vertex = promise / (2 * (value - start + promise))
        shorter = t * jnp.fmin(jnp.fmax(vertex, shortest), 0.5)
        return fits, trials + 1, jnp.where(fits, t, shorter), value, found

    first = jnp.asarray(False), jnp.asarray(0), jnp.ones(()), start, blank
    fits, _, t, value, found = ledger.while_loop(
        lambda c: ~c[0] & (c[1] < _MOST_TRIALS), again, first
    )
    return fits, t, value, found
