"""Separable penalties. A weight of 0 leaves a coordinate free, and inf holds it at 0."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.form import ORIGIN, Form, indicator
from unipd.operators.function import Separable
from unipd.operators.parameters import (
    Numbers,
    namespace,
    per_coordinate,
    require,
    require_nonnegative,
)


class _Shrinkage(Separable):
    """g(w) = Σ λ_j (r|w_j| + (1 − r)/2·w_j²), of which ridge and L1 are the two ends."""

    lam: Numbers = per_coordinate()

    def __check_init__(self) -> None:
        require_nonnegative(self, "lam")

    @property
    def ratio(self) -> Numbers:
        raise NotImplementedError

    @property
    def form(self) -> Form:
        xp = namespace(self)
        finite = xp.isfinite(self.lam)
        lam = xp.where(finite, self.lam, 0.0)
        return Form(a=lam * (1 - self.ratio), c=lam * self.ratio).where(finite, ORIGIN)

    def terms(self, x: Numbers) -> Array:
        return self.form.terms(x)

    def conj_terms(self, u: Numbers) -> Array:
        form = self.form
        excess = u - jnp.clip(u, -form.c, form.c)
        quadratic = excess / jnp.where(form.a > 0, form.a, jnp.inf) * excess / 2
        return quadratic + indicator(u, *form.slopes)

    def grad(self, x: Numbers) -> Array:
        return self.form.a * x + self.form.c * jnp.sign(x)

    @property
    def smoothness(self) -> Numbers:
        xp = namespace(self)
        return xp.max(xp.where(self.form.c > 0, xp.inf, self.lam))

    @property
    def strong_convexity(self) -> Numbers:
        xp = namespace(self)
        return xp.min(xp.where(xp.isfinite(self.lam), self.form.a, xp.inf))

    @property
    def lipschitz(self) -> Numbers:
        return namespace(self).max(self.conj_domain[1])


class Ridge(_Shrinkage):
    """g(w) = λ/2·‖w‖²."""

    ratio = property(lambda self: 0.0)


class L1(_Shrinkage):
    """g(w) = Σ λ_j |w_j|."""

    ratio = property(lambda self: 1.0)


class ElasticNet(_Shrinkage):
    """g(w) = λ(r‖w‖₁ + (1 − r)/2·‖w‖²), with r = `l1_ratio`."""

    l1_ratio: Numbers = per_coordinate(default=0.5)
    ratio = property(lambda self: self.l1_ratio)

    def __check_init__(self) -> None:
        require(self, "l1_ratio", lambda r: (r >= 0) & (r <= 1), "a ratio from 0 to 1")


class Zero(Separable):
    """g(w) = 0."""

    def terms(self, x: Numbers) -> Array:
        return jnp.zeros_like(x, float)

    def conj_terms(self, u: Numbers) -> Array:
        return ORIGIN.terms(u)

    form = property(lambda self: Form())
    conj_form = property(lambda self: ORIGIN)
    smoothness = property(lambda self: 0.0)
    lipschitz = property(lambda self: 0.0)


class Box(Separable):
    """g(w) = 0 if lower ≤ w ≤ upper, and inf otherwise."""

    lower: Numbers = per_coordinate(default=-np.inf)
    upper: Numbers = per_coordinate(default=np.inf)

    def __check_init__(self) -> None:
        if namespace(self) is np:
            require(self, "upper", lambda x: x > -np.inf, "upper > −inf")
            wanted = "lower ≤ upper and lower < inf, or the box is empty"
            require(self, "lower", lambda x: (x <= self.upper) & (x < np.inf), wanted)

    def terms(self, x: Numbers) -> Array:
        return indicator(x, self.lower, self.upper)

    def conj_terms(self, u: Numbers) -> Array:
        corner = jnp.where(u > 0, self.upper, jnp.where(u < 0, self.lower, 0.0))
        return corner * u

    @property
    def form(self) -> Form:
        return Form(lower=self.lower, upper=self.upper)

    @property
    def conj_lipschitz(self) -> Numbers:
        xp = namespace(self)
        return xp.max(xp.maximum(-self.lower, self.upper))
