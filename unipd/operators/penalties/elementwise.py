"""Separable penalties. A weight of 0 leaves a coordinate free, and inf holds it at 0."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.protocol.form import ORIGIN, Form, excess
from unipd.operators.protocol.function import reciprocal
from unipd.operators.protocol.membership import holds, indicator
from unipd.operators.protocol.parameters import (
    Numbers,
    namespace,
    per_coordinate,
    require,
    require_finite,
    require_nonnegative,
)
from unipd.operators.protocol.roots import link_root
from unipd.operators.protocol.separable import Separable


class _Shrinkage(Separable):
    """g(w) = Σ λ_j (r|w_j| + (1 − r)/2·w_j²), of which ridge and L1 are the two ends."""

    lam: Numbers = per_coordinate()

    def __check_init__(self) -> None:
        require_nonnegative(self, "lam")
        _ = self.shape  # Refuses parameters whose lengths differ.

    @property
    def ratio(self) -> Numbers:
        raise NotImplementedError

    @property
    def form(self) -> Form:
        lam, ratio = self.lam, self.ratio
        xp = namespace(lam, ratio)
        if xp is np and (np.max(lam, initial=0) if np.ndim(lam) else lam) < np.inf:
            return Form(a=lam * (1 - ratio), c=lam * ratio)
        finite = xp.isfinite(lam)
        lam = xp.where(finite, lam, 0.0)
        return Form(a=lam * (1 - ratio), c=lam * ratio).where(finite, ORIGIN)

    def flat_directions(self, size: int) -> np.ndarray:
        return np.full(size, -1) if np.all(self.lam) else Separable.flat_directions(self, size)

    def terms(self, x: Numbers) -> Array:
        return self.form.terms(x)

    def conj_terms(self, u: Numbers) -> Array:
        form = self.form
        pull = excess(u, -form.c, form.c)
        quadratic = pull / jnp.where(form.a > 0, form.a, jnp.inf) * pull / 2
        return quadratic + indicator(u, *form.slopes)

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

    notation = "Σ {lam}/2·{p}²"
    ratio = property(lambda self: 0.0)

    @property
    def conj_form(self) -> Form:
        kept = self.lam > 0
        return Form(a=reciprocal(namespace(self).where(kept, self.lam, 1.0))).where(kept, ORIGIN)


class L1(_Shrinkage):
    """g(w) = Σ λ_j |w_j|."""

    notation = "Σ {lam}·|{x}|"
    ratio = property(lambda self: 1.0)
    conj_form = property(lambda self: Form(lower=-self.lam, upper=self.lam))
    conj_is_set = property(lambda self: True)


class ElasticNet(_Shrinkage):
    """g(w) = λ(r‖w‖₁ + (1 − r)/2·‖w‖²), with r = `l1_ratio`."""

    l1_ratio: Numbers = per_coordinate(default=0.5)
    notation = "Σ {lam}·({l1_ratio}·|{x}| + (1 − {l1_ratio})/2·{p}²)"
    ratio = property(lambda self: self.l1_ratio)

    def __check_init__(self) -> None:
        require(self, "l1_ratio", lambda r: (r >= 0) & (r <= 1), "a ratio from 0 to 1")


class Zero(Separable):
    """g(w) = 0."""

    notation = "0"

    def terms(self, x: Numbers) -> Array:
        return jnp.zeros_like(x, float)

    def conj_terms(self, u: Numbers) -> Array:
        return ORIGIN.terms(u)

    form = property(lambda self: Form())
    conj_form = property(lambda self: ORIGIN)
    smoothness = property(lambda self: 0.0)
    lipschitz = property(lambda self: 0.0)
    is_set = conj_is_set = property(lambda self: True)


class Linear(Separable):
    """g(w) = slope·w."""

    slope: Numbers = per_coordinate()
    notation = "⟨{slope}, {x}⟩"

    def __check_init__(self) -> None:
        require_finite(self, "slope")

    def terms(self, x: Numbers) -> Array:
        return jnp.multiply(self.slope, x)

    def conj_terms(self, u: Numbers) -> Array:
        return self.conj_form.terms(u)

    form = property(lambda self: Form(b=self.slope))
    conj_form = property(lambda self: Form(lower=self.slope, upper=self.slope))
    smoothness = property(lambda self: 0.0)
    lipschitz = property(lambda self: abs(self.slope).max())
    conj_is_set = property(lambda self: True)


class Box(Separable):
    """g(w) = 0 if lower ≤ w ≤ upper, and inf otherwise."""

    lower: Numbers = per_coordinate(default=-np.inf)
    upper: Numbers = per_coordinate(default=np.inf)
    notation = "ι({lower} ≤ {x} ≤ {upper})"
    is_set = property(lambda self: True)

    def __check_init__(self) -> None:
        _ = self.shape  # Refuses parameters whose lengths differ.
        if namespace(self) is np:
            require(self, "upper", lambda x: x > -np.inf, "upper > −inf")
            wanted = "lower ≤ upper and lower < inf, or the box is empty"
            require(self, "lower", lambda x: (x <= self.upper) & (x < np.inf), wanted)

    def terms(self, x: Numbers) -> Array:
        return indicator(x, self.lower, self.upper)

    def conj_terms(self, u: Numbers) -> Array:
        corner = jnp.where(u > 0, self.upper, jnp.where(u < 0, self.lower, 0.0))
        return corner * u

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return excess(u, step * self.lower, step * self.upper)

    @property
    def conj_form(self) -> Form:
        xp = namespace(self)
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        left = xp.where(below, self.lower, xp.where(above, self.upper, 0.0))
        right = xp.where(above, self.upper, left)
        lower, upper = xp.where(below, -xp.inf, 0.0), xp.where(above, xp.inf, 0.0)
        return Form(b=(left + right) / 2, c=(right - left) / 2, lower=lower, upper=upper)

    @property
    def form(self) -> Form:
        return Form(lower=self.lower, upper=self.upper)

    @property
    def conj_lipschitz(self) -> Numbers:
        xp = namespace(self)
        return xp.max(xp.maximum(-self.lower, self.upper))


class NonNegative(Box):
    """g(w) = 0 if w ≥ 0, and inf otherwise."""

    notation = "ι({x} ≥ 0)"

    def __init__(self) -> None:
        self.lower, self.upper = 0.0, np.inf


class NegativeEntropy(Separable):
    """g(w) = Σ w_j log w_j for w ≥ 0."""

    notation = "Σ {p}·log({x})"
    form = property(lambda self: Form(lower=0.0, entropy=1.0))

    def terms(self, x: Numbers) -> Array:
        return self.form.terms(x)

    def conj_terms(self, u: Numbers) -> Array:
        return jnp.exp(u - 1)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return 1 + link_root(step, u - 1)


class LogBarrier(Separable):
    """g(w) = −Σ log w_j for w > 0."""

    notation = "−Σ log({x})"
    domain = property(lambda self: (0.0, np.inf))
    conj_domain = property(lambda self: (-np.inf, 0.0))

    def terms(self, x: Numbers) -> Array:
        return holds(x > 0) - jnp.log(jnp.where(x > 0, x, 1.0))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        # The positive root of p² − xp = step, written so that nothing cancels.
        root = jnp.hypot(x, 2 * jnp.sqrt(step))
        larger = (jnp.where(x < 0, -x, x) + root) / 2
        return jnp.where(x < 0, step / larger, larger)

    def conj_terms(self, u: Numbers) -> Array:
        return self.terms(-u) - 1

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return -self.prox(-u, step)
