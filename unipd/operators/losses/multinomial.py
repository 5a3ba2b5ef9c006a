"""The loss of multinomial logistic regression."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.data import limits
from unipd.operators.protocol.form import Form, entropy_from
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import holds, rounding
from unipd.operators.protocol.parameters import (
    Numbers,
    as_parameter,
    namespace,
    per_coordinate,
    require,
)
from unipd.operators.protocol.roots import link_root

#: The most Newton steps of a prox, should rounding keep a row's sum from reaching 1.
_NEWTON_STEPS = 50


def _across(x: Numbers) -> Array:
    return jnp.sum(x, axis=-1, keepdims=True)


class Multinomial(Function):
    """ℓ(z) = logsumexp(z) − z_y for each row z of an n × c matrix.

    `y` holds class numbers from 0 to c − 1, and is kept as an n × c one-hot matrix. `classes`
    is c, by default one more than the largest class number.
    """

    y: Numbers = per_coordinate()
    notation = "Σ (logsumexp({x}) − {p}[y])"

    def __init__(self, y: Numbers, classes: int | None = None) -> None:
        self.y = y = as_parameter(y)
        if y.ndim != 1:
            raise ValueError(f"Multinomial needs one class number a sample, not shape {y.shape}.")
        advice = "class numbers 0, 1, … Convert labels with np.unique(y, return_inverse=True)[1]"
        require(self, "y", lambda y: np.isfinite(y) & (y >= 0) & (y == np.round(y)), advice)
        count = int(y.max(initial=0)) + 1 if classes is None else classes
        require(self, "y", lambda y: y < count, f"class numbers below classes = {count}")
        limits.require_shape(len(y), 1, count)
        limits.require_memory(len(y) * count, f"Marking {count:,} classes in {len(y):,} rows")
        self.y = 1.0 * (y[:, None] == namespace(y).arange(count))

    def terms(self, x: Numbers) -> Array:
        # Leaving out the sample's own class keeps the digits of a loss near 0.
        rivals = jnp.where(self.y > 0, -jnp.inf, x - _across(self.y * x))
        return jax.nn.softplus(jax.nn.logsumexp(rivals, axis=-1, keepdims=True))

    def grad(self, x: Numbers) -> Array:
        return self._slope(jax.nn.softmax(x))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return x - step * self._slope(_probabilities(step, x + step * self.y))

    def conj_terms(self, u: Numbers) -> Array:
        q, slack = u + self.y, rounding(u)
        inside = jnp.all(q >= -slack, axis=-1, keepdims=True) & (jnp.abs(_across(u)) <= slack)
        return _across(entropy_from(self.y, u)) + holds(inside)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self._slope(_probabilities(1 / step, (u + self.y) / step))

    def _slope(self, q: Array) -> Array:
        """q − y, without the cancellation at a confident, correct prediction."""
        others = q * (1 - self.y)
        return others - self.y * jnp.minimum(_across(others), 1.0)

    rowwise = property(lambda self: True)
    smoothness = property(lambda self: 0.5)
    lipschitz = property(lambda self: np.sqrt(2))
    tied_conj_form = property(lambda self: Form(lower=-self.y, entropy=1.0))
    conj_domain = property(lambda self: (-self.y, 1 - self.y))


def _probabilities(weight: Numbers, score: Array) -> Array:
    """The q with log q + weight·q = score − θ, where θ makes each row sum to 1.

    The sum is convex and falls with θ, so Newton's method is monotone from a θ that is too low.
    """
    score = score - jnp.max(score, axis=-1, keepdims=True) + weight

    def newton(theta: Array) -> tuple[Array, Array, Array]:
        q = jnp.exp(link_root(weight, score - theta))
        rate, excess = q / (1 + weight * q), _across(q) - 1
        move = excess / _across(rate)
        return theta + move, jnp.max(excess), q - rate * move

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        return *jax.lax.stop_gradient(newton(state[0])[:2]), state[2] + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[1] > rounding(score)) & (state[2] < _NEWTON_STEPS)

    zero = jnp.zeros_like(score[..., :1])
    state: tuple[Array, ...] = (zero, jnp.max(zero) + 1, jnp.int32(0))
    theta = jax.lax.while_loop(unfinished, improve, state)[0]
    # One last step outside the loop carries the implicit derivative.
    q = jnp.maximum(newton(theta)[2], 0.0)
    return q / _across(q)
