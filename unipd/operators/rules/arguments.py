"""Changes of variable: shifting, scaling and rotating the argument."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.penalties.norms import length
from unipd.operators.protocol.derived import Rule
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import rounding
from unipd.operators.protocol.notation import bracketed, spell
from unipd.operators.protocol.parameters import (
    Numbers,
    namespace,
    parameter,
    per_coordinate,
    require,
    require_finite,
    traced,
)

#: A matrix counts as orthogonal if QᵀQ is this near to I, which allows for rounding alone.
_ORTHOGONAL = 64 * 2e-16


def _forgiving_terms(f: Function, x: Numbers, scale: Numbers) -> Array:
    """The terms of f at x, which was computed from numbers of size `scale`.

    That can leave x outside the domain by a rounding error of `scale`, which f cannot know.
    """
    slack = rounding(x)
    if not f.separable:
        scale = jnp.sqrt(f.collect(jnp.square(scale + 0 * x)))
    nearest = jnp.clip(x, *f.domain) if f.separable else f.prox(x, slack**2)
    forgiven = ~jnp.isfinite(f.terms(x)) & (jnp.abs(nearest - x) <= slack * scale)
    return f.terms(jnp.where(forgiven, nearest, x))


class Shifted(Rule):
    """f(x − offset), whose conjugate is f*(u) + offset·u."""

    offset: Numbers = per_coordinate()

    def __check_init__(self) -> None:
        require_finite(self, "offset")

    def terms(self, x: Numbers) -> Array:
        return _forgiving_terms(self.f, x - self.offset, abs(x) + abs(self.offset))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.offset + self.f.prox(x - self.offset, step)

    def grad(self, x: Numbers) -> Array:
        return self.f.grad(x - self.offset)

    def conj_terms(self, u: Numbers) -> Array:
        return self.f.conj_terms(u) + self.collect(self.offset * u)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self.f.conj_prox(u - step * self.offset, step)

    def conj_grad(self, u: Numbers) -> Array:
        return self.f.conj_grad(u) + self.offset

    def formula(self, x: str) -> str:
        return self.f.formula(f"{x} − {spell(self.offset, 'offset')}")

    form = property(lambda self: self.f.form and self.f.form.shifted(self.offset))
    conj_form = property(lambda self: self.f.conj_form and self.f.conj_form.tilted(self.offset))
    domain = property(lambda self: tuple(end + self.offset for end in self.f.domain))
    conj_is_set = property(lambda self: False)

    @property
    def conj_lipschitz(self) -> Numbers:
        xp, offset = namespace(self), self.offset
        if self.separable:
            return self.f.conj_lipschitz + xp.max(abs(offset))
        whole = offset.ndim > 0 and offset.shape == self.shape
        return self.f.conj_lipschitz + xp.linalg.norm(offset) if whole else np.inf


class Dilated(Rule):
    """f(factor·x), whose conjugate is f*(u / factor). A separable f takes one factor an entry."""

    factor: Numbers = per_coordinate()

    def __check_init__(self) -> None:
        require(self, "factor", lambda a: np.isfinite(a) & (a != 0), "a finite factor other than 0")
        if np.ndim(self.factor) > 0 and not self.f.separable:
            raise ValueError(f"{self.f!r} is not separable, so Dilated takes one factor.")

    def terms(self, x: Numbers) -> Array:
        return _forgiving_terms(self.f, self.factor * x, abs(self.factor * x))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.f.prox(self.factor * x, self.factor**2 * step) / self.factor

    def grad(self, x: Numbers) -> Array:
        return self.factor * self.f.grad(self.factor * x)

    def conj_terms(self, u: Numbers) -> Array:
        return self.f.conj_terms(u / self.factor)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self.factor * self.f.conj_prox(u / self.factor, step / self.factor**2)

    def conj_grad(self, u: Numbers) -> Array:
        return self.f.conj_grad(u / self.factor) / self.factor

    def formula(self, x: str) -> str:
        return self.f.formula(f"{spell(self.factor, 'factor')}·{bracketed(x)}")

    def _times(self, ends: tuple[Numbers, Numbers], factor: Numbers) -> tuple[Numbers, Numbers]:
        xp, (lower, upper) = namespace(self), (factor * end for end in ends)
        return xp.minimum(lower, upper), xp.maximum(lower, upper)

    form = property(lambda self: self.f.form and self.f.form.stretched(1 / self.factor))
    conj_form = property(lambda self: self.f.conj_form and self.f.conj_form.stretched(self.factor))
    domain = property(lambda self: self._times(self.f.domain, 1 / self.factor))
    conj_domain = property(lambda self: self._times(self.f.conj_domain, self.factor))
    smoothness = property(lambda self: self.f.smoothness * (self.factor**2).max())
    strong_convexity = property(lambda self: self.f.strong_convexity * (self.factor**2).min())
    lipschitz = property(lambda self: self.f.lipschitz * abs(self.factor).max())
    conj_lipschitz = property(lambda self: self.f.conj_lipschitz / abs(self.factor).min())


class Rotated(Rule):
    """f(Qx) for a square orthogonal matrix Q, whose conjugate is f*(Qu)."""

    matrix: Numbers = parameter()

    def __check_init__(self) -> None:
        q = self.matrix
        if q.ndim != 2 or q.shape[0] != q.shape[1] or self.f.shape[:1] not in ((), q.shape[:1]):
            raise ValueError(f"Rotated needs a square matrix that fits {self.f!r}, not {q.shape}.")
        if not traced(q) and not (error := abs(q.T @ q - np.eye(len(q))).max()) <= _ORTHOGONAL:
            raise ValueError(
                f"Rotated needs an orthogonal matrix, but QᵀQ differs from I by {error:.1e}. "
                "If that is rounding error, use U @ Vt from np.linalg.svd(Q)."
            )

    def terms(self, x: Numbers) -> Array:
        return jnp.sum(_forgiving_terms(self.f, self.matrix @ x, length(x)))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.matrix.T @ self.f.prox(self.matrix @ x, step)

    def grad(self, x: Numbers) -> Array:
        return self.matrix.T @ self.f.grad(self.matrix @ x)

    def conj_terms(self, u: Numbers) -> Array:
        return jnp.sum(_forgiving_terms(self.f.conj, self.matrix @ u, length(u)))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self.matrix.T @ self.f.conj_prox(self.matrix @ u, step)

    def conj_grad(self, u: Numbers) -> Array:
        return self.matrix.T @ self.f.conj_grad(self.matrix @ u)

    def formula(self, x: str) -> str:
        return self.f.formula(f"Q·{bracketed(x)}")

    flat_directions = Function.flat_directions
    coupled = Function.coupled
    shape = property(lambda self: self.matrix.shape[:1] + self.f.shape[1:])
    separable = rowwise = property(lambda self: False)
    form = conj_form = property(lambda self: None)
    domain = conj_domain = property(lambda self: (-np.inf, np.inf))
    lipschitz = property(lambda self: overall(self.f, self.f.lipschitz, len(self.matrix)))
    conj_lipschitz = property(lambda self: overall(self.f, self.f.conj_lipschitz, len(self.matrix)))


def overall(f: Function, lipschitz: Numbers, rows: int) -> Numbers:
    """A Lipschitz constant of all of f, given one of each of its terms."""
    terms = rows * np.prod(f.shape[1:]) if f.separable else rows if f.rowwise else 1
    return lipschitz * np.sqrt(terms)
