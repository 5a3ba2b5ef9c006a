"""Infimal convolutions with the squared distance, and with the distance."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.penalties.elementwise import Ridge
from unipd.operators.penalties.norms import fitting, length
from unipd.operators.protocol.derived import Rule
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import within
from unipd.operators.protocol.notation import spell
from unipd.operators.protocol.parameters import Numbers, per_coordinate, require_positive
from unipd.operators.rules.sums import Ridged


class Envelope(Rule):
    """min_p f(p) + ‖p − x‖² / (2γ), the Moreau envelope. Its conjugate is f* + γ/2·‖·‖²."""

    gamma: Numbers = per_coordinate(default=1.0)
    base = property(lambda self: Ridged(self.f.conj, Ridge(self.gamma)).conj)

    def __check_init__(self) -> None:
        require_positive(self, "gamma")
        if self.gamma.ndim > 0 and not self.f.separable:
            raise ValueError(f"{self.f!r} is not separable, so Envelope takes one gamma.")

    def terms(self, x: Numbers) -> Array:
        p = self.f.prox(x, self.gamma)
        return self.f.terms(p) + self.collect(jnp.square(p - x) / (2 * self.gamma))

    def flat_directions(self, size: int) -> np.ndarray:
        return self.f.flat_directions(size)

    def formula(self, x: str) -> str:
        return f"envelope(p ↦ {self.f.formula('p')}, {spell(self.gamma, 'gamma')})({x})"


class Distance(Function):
    """min_{p ∈ C} ‖p − x‖₂, where f indicates the set C. Its conjugate is f* on the unit ball."""

    f: Function
    lipschitz = property(lambda self: 1.0)
    conj_domain = property(lambda self: (-1.0, 1.0))

    def __check_init__(self) -> None:
        if not (isinstance(self.f, Function) and self.f.is_set):
            raise ValueError(f"Distance needs a set, such as a Box or a ball, and got {self.f!r}.")

    def terms(self, x: Numbers) -> Array:
        return length(self.f.prox(x, 1.0) - x)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        nearest = self.f.prox(x, 1.0)
        return nearest + (1 - fitting(length(x - nearest), step)) * (x - nearest)

    def conj_terms(self, u: Numbers) -> Array:
        return self.f.conj(u) + within(length(u), 1.0)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        normal = self.f.conj_prox(u, step)
        return normal * fitting(length(normal), 1.0)

    def flat_directions(self, size: int) -> np.ndarray:
        return self.f.flat_directions(size)

    def formula(self, x: str) -> str:
        return f"distance({x}, p ↦ {self.f.formula('p')})"
