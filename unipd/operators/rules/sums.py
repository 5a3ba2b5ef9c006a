"""The sums whose prox is exact. `addition.add` chooses among them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.penalties.elementwise import L1, Box, Linear, Ridge
from unipd.operators.penalties.norms import Homogeneous
from unipd.operators.protocol.derived import Rule
from unipd.operators.protocol.form import ORIGIN, Form, excess
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.membership import holds, rounding
from unipd.operators.protocol.parameters import Numbers, namespace
from unipd.operators.rules.arguments import Shifted


class Tilted(Rule):
    """f(x) + slope·x, whose conjugate is f*(u − slope)."""

    g: Linear
    notation = "{f} + {g}"
    base = property(lambda self: Shifted(self.f.conj, self.g.slope).conj)
    differentiable = property(lambda self: self.f.differentiable)

    def flat_directions(self, size: int) -> np.ndarray:
        if self.separable:
            return Function.flat_directions(self, size)
        # A direction stays flat only if the slope sums to 0 along it.
        labels, slope = self.f.flat_directions(size), self.g.slope
        tilt = np.zeros((labels.max() + 2, *slope.shape[1:]))
        np.add.at(tilt, labels, slope)
        tilted = np.count_nonzero(tilt.reshape(len(tilt), -1), axis=1)
        return _renumbered(np.where(tilted[labels], -1, labels))


def _renumbered(labels: np.ndarray) -> np.ndarray:
    """The labels without gaps, keeping −1."""
    return np.unique(np.append(labels, -1), return_inverse=True)[1][:-1] - 1


class Ridged(Rule):
    """f(x) + λ/2·‖x‖², whose conjugate is the Moreau envelope of f*."""

    g: Ridge
    notation = "{f} + {g}"

    def __check_init__(self) -> None:
        if self.g.lam.ndim > 0 and not self.f.separable:
            raise ValueError(
                f"{self.f!r} is not separable, so its sum with a Ridge has an exact prox only "
                "if the Ridge has one weight for all coordinates."
            )
        if namespace(self) is np and not self._free.all():
            lower, upper = self.f.domain
            if np.any(~self._free & ((lower > 0) | (upper < 0))):
                raise ValueError(
                    f"{self!r} is empty: an infinite weight holds x outside the domain."
                )

    @property
    def _free(self) -> Numbers:
        """Where λ is finite. Elsewhere x is held at 0."""
        return namespace(self).isfinite(self.g.lam)

    @property
    def _lam(self) -> Numbers:
        return self.g.form.a

    def terms(self, x: Numbers) -> Array:
        return self.f.terms(x) + self.collect(self.g.terms(x))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        shrink = 1 + step * self._lam
        return jnp.where(self._free, self.f.prox(x / shrink, step / shrink), 0.0)

    def grad(self, x: Numbers) -> Array:
        return self.f.grad(x) + self._lam * x

    def _maximiser(self, u: Numbers) -> Array:
        lam = jnp.where(self._lam > 0, self._lam, 1.0)
        return jnp.where(self._free, self.f.prox(u / lam, 1 / lam), 0.0)

    def conj_terms(self, u: Numbers) -> Array:
        x = self._maximiser(u)
        cost = self.f.terms(x)
        value = self.collect((u - self._lam / 2 * x) * x) - cost
        # Should the prox miss the domain, inf is still a true bound and −inf is not.
        value = jnp.where(jnp.isfinite(cost), value, jnp.inf)
        return jnp.where(self.g.lam > 0, value, self.f.conj_terms(u))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        total = step + self._lam
        mixed = self._lam / total * u + step / total * self.f.conj_prox(u, total)
        return jnp.where(self._free, mixed, u)

    def conj_grad(self, u: Numbers) -> Array:
        return jnp.where(self.g.lam > 0, self._maximiser(u), self.f.conj_grad(u))

    @property
    def form(self) -> Form | None:
        form = self.f.form
        return form and form.replace(a=form.a + self._lam).where(self._free, ORIGIN)

    @property
    def domain(self) -> tuple[Numbers, Numbers]:
        lower, upper = (namespace(self).where(self._free, end, 0.0) for end in self.f.domain)
        return lower, upper

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        xp, steep, (lower, upper) = namespace(self), self.g.lam > 0, self.f.conj_domain
        return xp.where(steep, -xp.inf, lower), xp.where(steep, xp.inf, upper)

    def flat_directions(self, size: int) -> np.ndarray:
        if self.separable or np.any(self.g.lam):
            return Function.flat_directions(self, size)
        return self.f.flat_directions(size)

    conj_form = property(lambda self: None)
    is_set = conj_is_set = property(lambda self: False)
    smoothness = property(lambda self: self.f.smoothness + self.g.smoothness)
    strong_convexity = property(lambda self: self.f.strong_convexity + self.g.strong_convexity)
    lipschitz = property(lambda self: self.f.lipschitz + self.g.lipschitz)
    differentiable = property(lambda self: self.f.differentiable and self.g.differentiable)


class Boxed(Rule):
    """A separable f within a box. Its conjugate goes on in a straight line from each end."""

    g: Box
    notation = "{f} + {g}"

    def __check_init__(self) -> None:
        if namespace(self) is np and np.any(np.greater(*self.domain)):
            raise ValueError(f"{self!r} is empty: the box misses the domain of {self.f!r}.")

    def terms(self, x: Numbers) -> Array:
        return self.f.terms(x) + self.g.terms(x)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.g.prox(self.f.prox(x, step), step)

    def _slope_at(self, end: Numbers, cuts: Numbers, beyond: float, u: Numbers) -> Array:
        """A subgradient of f at an end of the box, if that end cuts into the domain of f."""
        end = jnp.broadcast_to(jnp.where(cuts, end, 0.0), jnp.broadcast_shapes(u.shape, self.shape))
        slope = self.f.grad(end)
        return jnp.where(cuts & jnp.isfinite(slope), slope, beyond)

    def _kept_slope(self, u: Numbers) -> Array:
        """The s that minimises f*(s) + box*(u − s). Any other s would give an upper bound."""
        lower, upper = self.f.domain
        least = self._slope_at(self.g.lower, self.g.lower > lower, -np.inf, u)
        return jnp.clip(u, least, self._slope_at(self.g.upper, self.g.upper < upper, np.inf, u))

    def conj_terms(self, u: Numbers) -> Array:
        slope, (lower, upper) = self._kept_slope(u), self.domain
        value = self.f.conj_terms(slope) + self.g.conj_terms(excess(u, slope, slope))
        point = jnp.where(lower == upper, lower, 0.0) + 0 * u
        return jnp.where(lower == upper, u * point - self.f.terms(point), value)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        least, most = u - step * self.g.upper, u - step * self.g.lower
        return jnp.clip(self.f.conj_prox(u, step), least, most)

    def conj_grad(self, u: Numbers) -> Array:
        slope, (lower, upper) = self._kept_slope(u), self.domain
        inside = jnp.clip(self.f.conj_grad(slope), lower, upper)
        return jnp.where(u > slope, upper, jnp.where(u < slope, lower, inside))

    @property
    def form(self) -> Form | None:
        form, (lower, upper) = self.f.form, self.domain
        # Entropy is measured from the ends, so moving them would leave the family.
        return form.replace(lower=lower, upper=upper) if form and form.entropy is None else None

    @property
    def domain(self) -> tuple[Numbers, Numbers]:
        xp, (lower, upper) = namespace(self), self.f.domain
        return xp.maximum(lower, self.g.lower), xp.minimum(upper, self.g.upper)

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        (lower, upper), (least, most) = self.f.conj_domain, self.g.conj_domain
        return lower + least, upper + most

    def _unless_cut(self, constant: Numbers) -> Numbers:
        xp = namespace(self)
        whole = xp.all(xp.isinf(self.g.lower) & xp.isinf(self.g.upper))
        return xp.where(whole, constant, xp.inf)

    @property
    def conj_lipschitz(self) -> Numbers:
        return namespace(self).minimum(self.f.conj_lipschitz, self.g.conj_lipschitz)

    flat_directions = Function.flat_directions
    conj_form = property(lambda self: None)
    conj_is_set = property(lambda self: False)
    smoothness = property(lambda self: self._unless_cut(self.f.smoothness))
    lipschitz = property(lambda self: self._unless_cut(self.f.lipschitz))
    differentiable = property(lambda self: self.f.differentiable and not self._unless_cut(0.0))


class Sparsified(Homogeneous):
    """f(x) + Σ λ_j |x_j|, for a norm f whose prox can be taken before or after thresholding."""

    f: Function
    g: L1
    notation = "{f} + {g}"

    def __check_init__(self) -> None:
        _ = self.shape  # Refuses parameters whose lengths differ.

    def terms(self, x: Numbers) -> Array:
        return self.f(x) + self.g(x)

    @property
    def conj_domain(self) -> tuple[Numbers, Numbers]:
        bound = self.f.conj_domain[1] + self.g.lam.max()
        return -bound, bound

    def coupled(self, size: int) -> np.ndarray:
        return self.f.coupled(size)

    def flat_directions(self, size: int) -> np.ndarray:
        free = self.g.flat_directions(size) >= 0
        return _renumbered(np.where(free, self.f.flat_directions(size), -1))


class SparseGroup(Sparsified):
    """L1 plus GroupL1: threshold the entries, then shrink the groups."""

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.f.prox(self.g.prox(x, step), step)

    def conj_terms(self, u: Numbers) -> Array:
        # Shrinking u by a rounding error gives each coordinate a tolerance of its own size.
        return holds(jnp.all(self.prox((1 - rounding(u)) * u, 1.0) == 0))

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        clipped = self.g.conj_prox(u, step)
        return clipped + self.f.conj_prox(u - clipped, step)


class Fused(Sparsified):
    """L1 plus TotalVariation: fuse the neighbours, then threshold."""

    def __check_init__(self) -> None:
        if self.g.lam.ndim > 0:
            raise ValueError("L1 + TotalVariation has an exact prox only if L1 has one weight.")

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self.g.prox(self.f.prox(x, step), step)
