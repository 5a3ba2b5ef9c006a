"""Functions that are defined by another one."""

from typing import Any

import numpy as np
from jax import Array

from unipd.operators.protocol.function import Function
from unipd.operators.protocol.parameters import Numbers


def _inherited(name: str) -> Any:
    return property(lambda self: getattr(self.base, name))


class Derived(Function):
    """A function that equals `base` in every respect that the subclass does not override."""

    @property
    def base(self) -> Function:
        raise NotImplementedError

    def terms(self, x: Numbers) -> Array:
        return self.base.terms(x)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.base.prox(x, step)

    def grad(self, x: Numbers) -> Array:
        return self.base.grad(x)

    def conj_terms(self, u: Numbers) -> Array:
        return self.base.conj_terms(u)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self.base.conj_prox(u, step)

    def conj_grad(self, u: Numbers) -> Array:
        return self.base.conj_grad(u)

    def flat_directions(self, size: int) -> np.ndarray:
        return self.base.flat_directions(size)

    def coupled(self, size: int) -> np.ndarray:
        return self.base.coupled(size)

    smoothness = _inherited("smoothness")
    strong_convexity = _inherited("strong_convexity")
    lipschitz = _inherited("lipschitz")
    conj_lipschitz = _inherited("conj_lipschitz")
    differentiable = _inherited("differentiable")
    separable = _inherited("separable")
    rowwise = _inherited("rowwise")
    is_set = _inherited("is_set")
    conj_is_set = _inherited("conj_is_set")
    form = _inherited("form")
    conj_form = _inherited("conj_form")
    domain = _inherited("domain")
    conj_domain = _inherited("conj_domain")


class Rule(Derived):
    """A rule of the calculus applied to f. A subclass states only what the rule changes."""

    f: Function

    def __check_init__(self) -> None:
        if not isinstance(self.f, Function):
            raise TypeError(f"{type(self).__name__} takes a Function first, and got {self.f!r}.")
        _ = self.shape  # Refuses parameters whose lengths differ.

    @property
    def base(self) -> Function:
        return self.f
