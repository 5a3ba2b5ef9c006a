"""Multiples of a function. They also carry sample weights and free the intercept."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.protocol.derived import Rule
from unipd.operators.protocol.form import ORIGIN, Form
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.notation import bracketed, spell
from unipd.operators.protocol.parameters import Numbers, namespace, per_coordinate, require


class Scaled(Rule):
    """c·f(x), with one c for each term or one for all. Where c = 0 the term is dropped."""

    factor: Numbers = per_coordinate()

    def __check_init__(self) -> None:
        wanted = "a finite multiple ≥ 0, since any other is not a closed convex function"
        require(self, "factor", lambda c: (c >= 0) & np.isfinite(c), wanted)
        if np.ndim(self.factor) > 0 and not self.f.rowwise:
            raise ValueError(f"{type(self.f).__name__} is not separable, so it takes one multiple.")

    @property
    def _kept(self) -> Numbers:
        return self.factor > 0

    @property
    def _divisor(self) -> Numbers:
        return namespace(self).where(self._kept, self.factor, 1.0)

    def terms(self, x: Numbers) -> Array:
        return self.factor * jnp.where(self._kept, self.f.terms(x), 0.0)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return jnp.where(self._kept, self.f.prox(x, step * self._divisor), x)

    def grad(self, x: Numbers) -> Array:
        return self.factor * jnp.where(self._kept, self.f.grad(x), 0.0)

    def conj_terms(self, u: Numbers) -> Array:
        terms = self._divisor * self.f.conj_terms(u / self._divisor)
        return jnp.where(self._kept, terms, self.collect(ORIGIN.terms(u)))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self.factor * self.f.conj_prox(u / self._divisor, step / self._divisor)

    def conj_grad(self, u: Numbers) -> Array:
        return jnp.where(self._kept, self.f.conj_grad(u / self._divisor), 0.0)

    def formula(self, x: str) -> str:
        return f"{spell(self.factor, 'weights')}·{bracketed(self.f.formula(x))}"

    def _largest(self, constant: Numbers) -> Numbers:
        xp = namespace(self)
        return xp.max(self.factor * xp.where(self._kept, constant, 0.0))

    smoothness = property(lambda self: self._largest(self.f.smoothness))
    lipschitz = property(lambda self: self._largest(self.f.lipschitz))
    differentiable = property(lambda self: self.f.differentiable or not np.any(self._kept))

    @property
    def strong_convexity(self) -> Numbers:
        xp = namespace(self)
        return xp.min(self.factor * xp.where(self._kept, self.f.strong_convexity, 0.0))

    @property
    def conj_lipschitz(self) -> Numbers:
        xp = namespace(self)
        return xp.where(xp.all(self._kept), self.f.conj_lipschitz, xp.inf)

    @property
    def form(self) -> Form | None:
        form = self.f.form
        return None if form is None else form.times(self._divisor).where(self._kept, Form())

    conj_form = property(lambda self: self._perspective(self.f.conj_form))
    tied_conj_form = property(lambda self: self._perspective(self.f.tied_conj_form))

    def _perspective(self, form: Form | None) -> Form | None:
        return None if form is None else perspective(form, self.factor)

    @property
    def domain(self) -> tuple[Numbers, Numbers]:
        xp, (lower, upper) = namespace(self), self.f.domain
        return xp.where(self._kept, lower, -xp.inf), xp.where(self._kept, upper, xp.inf)

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        xp = namespace(self)
        lower, upper = (self.factor * xp.where(self._kept, end, 0.0) for end in self.f.conj_domain)
        return lower, upper

    def flat_directions(self, size: int) -> np.ndarray:
        if self.separable or not np.all(self._kept):
            return Function.flat_directions(self, size)
        return self.f.flat_directions(size)


def perspective(form: Form, factor: Numbers) -> Form:
    """The form of c·h(x/c), which is the conjugate of c·h*. Where c = 0 it holds x at 0."""
    xp = namespace(form, factor)
    c, b = xp.where(factor > 0, factor, 1.0), form.b
    if form.entropy is not None:
        b = b - form.entropy * xp.log(c) * (1.0 * xp.isfinite(form.lower) - xp.isfinite(form.upper))
    ends = {"lower": c * form.lower, "upper": c * form.upper}
    return form.replace(a=form.a / c, b=b, kink=c * form.kink, **ends).where(factor > 0, ORIGIN)
