"""What every convex function offers."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.form import Form
from unipd.operators.parameters import Numbers, as_parameter


class Function(eqx.Module):
    """A closed convex function that knows its prox and its conjugate.

    A subclass gives `terms`, `prox` and `conj_terms`. Everything else has a default.
    """

    #: The printed formula: {x} is the argument, {p} the same in brackets, and {name} a field.
    notation: ClassVar[str] = "{name}({x})"
    # Makes NumPy leave `weights * f` to `__rmul__`.
    __array_ufunc__: ClassVar[None] = None

    def __call__(self, x: Numbers) -> Array:
        """f(x), which is inf outside the domain."""
        return jnp.sum(self.terms(jnp.asarray(x, float) if isinstance(x, list | tuple) else x))

    def terms(self, x: Numbers) -> Array:
        """The addends of f(x): one an entry if `separable`, one a row if `rowwise`, else one."""
        if type(self).__call__ is Function.__call__:
            raise NotImplementedError(f"{type(self).__name__} must define terms(x).")
        return self(x)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        """argmin_p f(p) + ‖p − x‖² / (2·step)."""
        raise NotImplementedError(f"{type(self).__name__} must define prox(x, step).")

    def grad(self, x: Numbers) -> Array:
        """∇f(x), where f is differentiable; a subgradient, if f is separable."""
        return jax.grad(self.__call__)(jnp.asarray(x, float))

    @property
    def conj(self) -> "Function":
        """f*(u) = sup_x u·x − f(x)."""
        return Conjugate(self)

    def conj_terms(self, u: Numbers) -> Array:
        """The addends of f*(u)."""
        if type(self).conj is Function.conj:
            raise NotImplementedError(f"{type(self).__name__} must define conj_terms(u).")
        return self.conj.terms(u)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        """The prox of f*, by Moreau's identity unless a subclass knows better."""
        return jnp.clip(u - step * self.prox(u / step, 1 / step), *self.conj_domain)

    def conj_grad(self, u: Numbers) -> Array:
        """∇f*(u) = argmax_x u·x − f(x)."""
        return jax.grad(lambda u: jnp.sum(self.conj_terms(u)))(jnp.asarray(u, float))

    def collect(self, entries: Numbers) -> Array:
        """Add up one number for each entry of x into one for each term of f."""
        if self.separable:
            return entries
        return jnp.sum(entries, axis=-1, keepdims=True) if self.rowwise else jnp.sum(entries)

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
    def conj_lipschitz(self) -> Numbers:
        """The same for f*: the radius of the domain of f."""
        return np.inf

    @property
    def differentiable(self) -> bool:
        """Whether `grad` holds everywhere. Needs concrete parameters."""
        return bool(np.isfinite(self.smoothness))

    @property
    def separable(self) -> bool:
        """Whether f is a sum over entries. Then `prox` takes one step for each entry."""
        return False

    @property
    def rowwise(self) -> bool:
        """Whether f is a sum over rows, as a loss must be. Then `prox` takes one step a row."""
        return self.separable

    @property
    def is_set(self) -> bool:
        """Whether f is known to be an indicator, which takes only the values 0 and inf."""
        return False

    @property
    def conj_is_set(self) -> bool:
        """The same for f*: whether f is positively homogeneous, as a norm is."""
        return False

    @property
    def shape(self) -> tuple[int, ...]:
        """The leading axes of the argument, as far as the parameters fix them."""
        shapes: list[tuple[int, ...]] = [()]
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Function):
                shapes.append(value.shape)
            elif field.metadata.get("per_coordinate"):
                shapes.append(np.shape(value))
        if len({shape[0] for shape in shapes if shape}) > 1:
            lengths = sorted({shape[0] for shape in shapes if shape})
            raise ValueError(f"{type(self).__name__} has parameters of lengths {lengths}.")
        return max(shapes, key=lambda shape: (len(shape), shape))

    @property
    def form(self) -> Form | None:
        """f in the family that compiled kernels understand, if it belongs there."""
        return None

    @property
    def conj_form(self) -> Form | None:
        """f* in that family."""
        return None

    @property
    def tied_conj_form(self) -> Form | None:
        """f*, if it is an entropy of that family whose every row must also sum to 0."""
        return None

    @property
    def domain(self) -> tuple[Numbers, Numbers]:
        """A box around the domain of f, which is the domain itself if f has a form."""
        return _ends(self.form, self.conj_form)

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        """The same for f*."""
        return _ends(self.conj_form, self.form)

    def flat_directions(self, size: int) -> np.ndarray:
        """Label the coordinates that can move together without changing f; −1 for the rest.

        Each label is an equality, Σ u_j = 0, in the domain of f*. Needs concrete parameters.
        """
        lower, upper = self.conj_domain
        flat = np.asarray((lower == 0) & (upper == 0))
        return each_alone(np.broadcast_to(flat.all(axis=tuple(range(1, flat.ndim))), size))

    def coupled(self, size: int) -> np.ndarray:
        """Label the rows of x so that f is a sum over the labelled sets."""
        return np.arange(size) if self.rowwise else np.zeros(size, int)

    def formula(self, x: str) -> str:
        """f in writing, applied to the expression x. Arrays appear by name."""
        words = {"name": type(self).__name__}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Function):
                words[field.name] = value.formula(x)
            else:
                words[field.name] = spell(value, field.name)
        return self.notation.format_map(words | {"x": x, "p": bracketed(x)})

    def __repr__(self) -> str:
        return self.formula("x")

    # The rules are subclasses, so they can only be imported once this class exists.

    def __add__(self, other: "Function") -> "Function":
        """f + g, where the prox of the sum is exact. Any other sum is refused."""
        from unipd.operators.addition import add

        return add(self, other) if isinstance(other, Function) else NotImplemented

    def __mul__(self, factor: Numbers) -> "Function":
        """c·f, for c ≥ 0. A loss or a separable function also takes one c for each term."""
        from unipd.operators.scaled import Scaled

        if isinstance(factor, Function):
            return NotImplemented
        factor = as_parameter(factor)
        return Scaled(self, factor[:, None] if 0 < factor.ndim < len(self.shape) else factor)

    __rmul__ = __mul__


def spell(value: Numbers, name: str) -> str:
    """A single known number in digits, and anything else by its name."""
    known = isinstance(value, int | float | np.generic | np.ndarray) and np.ndim(value) == 0
    return f"{value:g}" if known else name


def bracketed(expression: str) -> str:
    return f"({expression})" if " " in expression else expression


def each_alone(flat: np.ndarray) -> np.ndarray:
    """The `flat_directions` in which each marked coordinate moves by itself."""
    return np.where(flat, np.cumsum(flat) - 1, -1)


def _ends(form: Form | None, other: Form | None) -> tuple[Numbers, Numbers]:
    if form is not None:
        return form.lower, form.upper
    return (-np.inf, np.inf) if other is None else other.slopes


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
