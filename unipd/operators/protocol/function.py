"""What a convex function is: a value, a prox and a conjugate, and a few constants."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.protocol.notation import Written
from unipd.operators.protocol.parameters import Numbers, as_parameter
from unipd.operators.protocol.structure import Structured, box_of

#: What `f + g` and `c * f` build. Those are functions themselves, so `rules.addition` enters them.
ALGEBRA: dict[str, Callable[..., "Function"]] = {}


class Function(Structured, Written):
    """A closed convex function that knows its prox and its conjugate.

    A subclass gives `terms`, `prox` and `conj_terms`. Everything else has a default.
    """

    # Makes NumPy leave `weights * f` to `__rmul__`.
    __array_ufunc__: ClassVar[None] = None

    def terms(self, x: Numbers) -> Array:
        """The addends of f(x): one an entry if `separable`, one a row if `rowwise`, else one."""
        if type(self).__call__ is Function.__call__:
            raise NotImplementedError(f"{type(self).__name__} must define terms(x).")
        return self(x)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        """argmin_p f(p) + ‖p − x‖² / (2·step)."""
        raise NotImplementedError(f"{type(self).__name__} must define prox(x, step).")

    def conj_terms(self, u: Numbers) -> Array:
        """The addends of f*(u)."""
        if type(self).conj is Function.conj:
            raise NotImplementedError(f"{type(self).__name__} must define conj_terms(u).")
        return self.conj.terms(u)

    # A subclass may know these too.

    def grad(self, x: Numbers) -> Array:
        """∇f(x), where f is differentiable; a subgradient, if f is separable."""
        return jax.grad(self.__call__)(jnp.asarray(x, float))

    @property
    def smoothness(self) -> Numbers:
        """A Lipschitz constant of ∇f, or inf."""
        return np.inf

    @property
    def strong_convexity(self) -> Numbers:
        """A μ for which f − μ/2·‖·‖² is convex."""
        return 0.0

    @property
    def lipschitz(self) -> Numbers:
        """A Lipschitz constant of f, or of each term if f is rowwise; inf if there is none."""
        return np.inf

    @property
    def domain(self) -> tuple[Numbers, Numbers]:
        """A box around the domain of f, which is the domain itself if f has a form."""
        return box_of(self.form, self.conj_form)

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        """The same for f*."""
        return box_of(self.conj_form, self.form)

    # These follow.

    def __call__(self, x: Numbers) -> Array:
        """f(x), which is inf outside the domain."""
        return jnp.sum(self.terms(jnp.asarray(x, float) if isinstance(x, list | tuple) else x))

    @property
    def conj(self) -> "Function":
        """f*(u) = sup_x u·x − f(x)."""
        return Conjugate(self)

    def __add__(self, other: "Function") -> "Function":
        """f + g, where the prox of the sum is exact. Any other sum is refused."""
        return ALGEBRA["+"](self, other) if isinstance(other, Function) else NotImplemented

    def __mul__(self, factor: Numbers) -> "Function":
        """c·f, for c ≥ 0. A loss or a separable function also takes one c for each term."""
        if isinstance(factor, Function):
            return NotImplemented
        factor = as_parameter(factor)
        return ALGEBRA["*"](self, factor[:, None] if 0 < factor.ndim < len(self.shape) else factor)

    __rmul__ = __mul__


def reciprocal(x: Numbers) -> Numbers:
    """1/x, with 1/0 = inf."""
    with np.errstate(divide="ignore"):
        return np.float64(1) / x


class Conjugate(Function):
    """f*, which swaps each property of f with its counterpart."""

    f: Function

    def terms(self, x: Numbers) -> Array:
        return self.f.conj_terms(x)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.f.conj_prox(x, step)

    @property
    def conj(self) -> Function:
        return self.f

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self.f.prox(u, step)

    def grad(self, x: Numbers) -> Array:
        return self.f.conj_grad(x)

    def conj_grad(self, u: Numbers) -> Array:
        return self.f.grad(u)

    def coupled(self, size: int) -> np.ndarray:
        return self.f.coupled(size)

    def formula(self, x: str) -> str:
        return f"(u ↦ {self.f.formula('u')})*({x})"

    smoothness = property(lambda self: reciprocal(self.f.strong_convexity))
    strong_convexity = property(lambda self: reciprocal(self.f.smoothness))
    lipschitz = property(lambda self: self.f.conj_lipschitz)
    conj_lipschitz = property(lambda self: self.f.lipschitz)
    separable = property(lambda self: self.f.separable)
    rowwise = property(lambda self: self.f.rowwise)
    is_set = property(lambda self: self.f.conj_is_set)
    conj_is_set = property(lambda self: self.f.is_set)
    form = property(lambda self: self.f.conj_form)
    conj_form = property(lambda self: self.f.form)
    domain = property(lambda self: self.f.conj_domain)
    conj_domain = property(lambda self: self.f.domain)
