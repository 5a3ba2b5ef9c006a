"""Losses: sums over samples of a function of the prediction z and the target y."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.protocol.form import Form, entropy_from
from unipd.operators.protocol.membership import indicator
from unipd.operators.protocol.parameters import (
    Numbers,
    namespace,
    per_coordinate,
    require,
    require_finite,
    require_nonnegative,
    require_positive,
)
from unipd.operators.protocol.roots import link_root
from unipd.operators.protocol.separable import Separable


class Loss(Separable):
    """A loss whose conjugate is a `Form`, from which its proxes and constants follow."""

    y: Numbers = per_coordinate()

    def __check_init__(self) -> None:
        require_finite(self, "y")
        _ = self.shape  # Refuses parameters whose lengths differ.

    @property
    def conj_form(self) -> Form:
        raise NotImplementedError

    def conj_terms(self, u: Numbers) -> Array:
        return self.conj_form.terms(u)

    @property
    def smoothness(self) -> Numbers:
        xp, a = namespace(self), self.conj_form.a
        return xp.max(xp.where(a > 0, 1 / xp.where(a > 0, a, 1.0), xp.inf))

    @property
    def lipschitz(self) -> Numbers:
        xp, (lower, upper) = namespace(self), self.conj_domain
        return xp.max(xp.maximum(-lower, upper))


class Squared(Loss):
    """ℓ(z) = ½(z − y)²."""

    notation = "½‖{x} − {y}‖²"

    def terms(self, x: Numbers) -> Array:
        return jnp.square(x - self.y) / 2

    @property
    def form(self) -> Form:
        return Form(a=1.0, b=-self.y)

    @property
    def conj_form(self) -> Form:
        return Form(a=1.0, b=self.y)

    @property
    def strong_convexity(self) -> Numbers:
        return 1.0


class Absolute(Loss):
    """ℓ(z) = |z − y|."""

    notation = "‖{x} − {y}‖₁"

    def terms(self, x: Numbers) -> Array:
        return jnp.abs(x - self.y)

    @property
    def form(self) -> Form:
        return Form(c=1.0, kink=self.y)

    @property
    def conj_form(self) -> Form:
        return Form(b=self.y, lower=-1.0, upper=1.0)


class Quantile(Loss):
    """ℓ(z) = max(q(y − z), (q − 1)(y − z))."""

    q: Numbers = per_coordinate(default=0.5)
    notation = "Σ max({q}·({y} − {p}), ({q} − 1)·({y} − {p}))"

    def __check_init__(self) -> None:
        require(self, "q", lambda q: (q > 0) & (q < 1), "a quantile strictly between 0 and 1")

    def terms(self, x: Numbers) -> Array:
        return jnp.maximum(self.q * (self.y - x), (self.q - 1) * (self.y - x))

    @property
    def form(self) -> Form:
        return Form(b=0.5 - self.q, c=0.5, kink=self.y)

    @property
    def conj_form(self) -> Form:
        return Form(b=self.y, lower=-self.q, upper=1 - self.q)


class Huber(Loss):
    """ℓ(z) = ½r² for |r| ≤ δ, and δ(|r| − δ/2) beyond, with r = z − y."""

    delta: Numbers = per_coordinate(default=1.0)
    notation = "Σ huber({x} − {y}, {delta})"

    def __check_init__(self) -> None:
        require_positive(self, "delta")

    def terms(self, x: Numbers) -> Array:
        slope = jnp.clip(x - self.y, -self.delta, self.delta)
        return slope * (x - self.y - slope / 2)

    @property
    def conj_form(self) -> Form:
        return Form(a=1.0, b=self.y, lower=-self.delta, upper=self.delta)


class EpsilonInsensitive(Loss):
    """ℓ(z) = max(0, |z − y| − ε)."""

    epsilon: Numbers = per_coordinate(default=0.1)
    notation = "Σ max(0, |{x} − {y}| − {epsilon})"

    def __check_init__(self) -> None:
        require_nonnegative(self, "epsilon")
        require_finite(self, "epsilon")

    def terms(self, x: Numbers) -> Array:
        return jnp.maximum(0, jnp.abs(x - self.y) - self.epsilon)

    @property
    def conj_form(self) -> Form:
        return Form(b=self.y, c=self.epsilon, lower=-1.0, upper=1.0)


class Poisson(Loss):
    """ℓ(z) = exp(z) − yz + y·log y − y, which is 0 at z = log y."""

    notation = "Σ (exp({x}) − {y}·{p} + {y}·log {y} − {y})"

    def __check_init__(self) -> None:
        require(self, "y", lambda y: y >= 0, "counts ≥ 0")

    @property
    def _unit(self) -> Numbers:
        """Measuring in units of y keeps large counts from cancelling."""
        return namespace(self).where(self.y > 0, self.y, 1.0)

    def terms(self, x: Numbers) -> Array:
        r = x - jnp.log(self._unit)
        return jnp.where(self.y > 0, self._unit * (jnp.expm1(r) - r), jnp.exp(r))

    def grad(self, x: Numbers) -> Array:
        return jnp.exp(x) - self.y

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return link_root(step, x + step * self.y)

    def conj_terms(self, u: Numbers) -> Array:
        value = self._unit * entropy_from(self.y / self._unit, u / self._unit)
        return value + u * (jnp.log(self._unit) - 1) + indicator(u, -self.y, np.inf)

    conj_form = property(lambda self: Form(b=-1.0, lower=-self.y, entropy=1.0))
    differentiable = property(lambda self: True)


class MarginLoss(Loss):
    """A loss of the margin y·z, for labels −1 and +1."""

    def __check_init__(self) -> None:
        advice = "labels −1 and +1. Convert them with np.where(y == positive_label, 1, -1)"
        require(self, "y", lambda y: np.abs(y) == 1, advice)

    def _conjugate(self, a: Numbers, depth: float) -> Form:
        """a/2·u² + yu, for −depth ≤ yu ≤ 0."""
        xp, end = namespace(self), -depth * self.y
        return Form(a=a, b=self.y, lower=xp.minimum(end, 0.0), upper=xp.maximum(end, 0.0))


class Hinge(MarginLoss):
    """ℓ(z) = max(0, 1 − yz)."""

    notation = "Σ max(0, 1 − {y}·{p})"

    def terms(self, x: Numbers) -> Array:
        return jnp.maximum(0, 1 - self.y * x)

    @property
    def form(self) -> Form:
        return Form(b=-self.y / 2, c=0.5, kink=self.y)

    @property
    def conj_form(self) -> Form:
        return self._conjugate(0.0, 1.0)


class SquaredHinge(MarginLoss):
    """ℓ(z) = max(0, 1 − yz)²."""

    notation = "Σ max(0, 1 − {y}·{p})²"

    def terms(self, x: Numbers) -> Array:
        return jnp.square(jnp.maximum(0, 1 - self.y * x))

    @property
    def conj_form(self) -> Form:
        return self._conjugate(0.5, np.inf)


class SmoothedHinge(MarginLoss):
    """ℓ(z) = min_p max(0, 1 − yp) + (p − z)² / (2γ), the Moreau envelope of the hinge."""

    gamma: Numbers = per_coordinate(default=1.0)
    notation = "Σ smoothed_hinge({y}·{p}, {gamma})"

    def __check_init__(self) -> None:
        require_positive(self, "gamma")

    def terms(self, x: Numbers) -> Array:
        shortfall = 1 - self.y * x
        slope = jnp.clip(shortfall / self.gamma, 0, 1)
        return slope * (shortfall - self.gamma * slope / 2)

    @property
    def conj_form(self) -> Form:
        return self._conjugate(self.gamma, 1.0)


class Logistic(MarginLoss):
    """ℓ(z) = log(1 + exp(−yz))."""

    notation = "Σ log(1 + exp(−{y}·{p}))"

    def terms(self, x: Numbers) -> Array:
        return jax.nn.softplus(-self.y * x)

    def grad(self, x: Numbers) -> Array:
        return -self.y * jax.nn.sigmoid(-self.y * x)

    def conj_terms(self, u: Numbers) -> Array:
        s = -self.y * u
        return entropy_from(0, s) + entropy_from(1, -s) + indicator(s, 0.0, 1.0)

    @property
    def conj_form(self) -> Form:
        return Form(lower=-(1 + self.y) / 2, upper=(1 - self.y) / 2, entropy=1.0)

    @property
    def smoothness(self) -> Numbers:
        return 0.25
