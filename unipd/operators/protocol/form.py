"""The one family of scalar functions that compiled kernels understand."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from unipd.operators.protocol.membership import indicator
from unipd.operators.protocol.parameters import Numbers, namespace
from unipd.operators.protocol.roots import link, link_root


def excess(x: Numbers, lower: Numbers, upper: Numbers) -> Array:
    """x − clip(x), written so that a fused multiply-add cannot spoil the zeros."""
    return jnp.where((x >= lower) & (x <= upper), 0.0, x - jnp.clip(x, lower, upper))


def entropy_from(origin: Numbers, x: Numbers) -> Array:
    """q·log q at q = origin + x, or 0 if q ≤ 0. The origin is 0 or 1, and no digit of x is lost."""
    from_one = origin > 0.5
    inside = x > jnp.where(from_one, -1, 0)
    x = jnp.where(inside, x, 1.0)
    logarithm = jnp.where(from_one, jnp.log1p(x), jnp.log(jnp.where(from_one, 1.0, x)))
    return jnp.where(inside, (from_one + x) * logarithm, 0.0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)  # far quicker to build than a module
class Form:
    """h(x) = a/2·x² + b·x + c·|x − kink| + entropy·Σ δ log δ on [lower, upper], up to a constant.

    δ runs over the distances from x to the finite ends of the interval. A form with entropy has
    no kink. Every field is a scalar or has one entry for each coordinate, and only the ends may
    be infinite. `unipd.kernels.sweeps.coordinate` holds the compiled twin of `prox`.
    """

    a: Numbers = 0.0
    b: Numbers = 0.0
    c: Numbers = 0.0
    kink: Numbers = 0.0
    lower: Numbers = -jnp.inf
    upper: Numbers = jnp.inf
    entropy: Numbers | None = None

    def terms(self, x: Numbers) -> Array:
        value = (self.a / 2 * x + self.b) * x + self.c * jnp.abs(x - self.kink)
        if self.entropy is not None:
            for distance in (x - self.lower, self.upper - x):
                distance = jnp.where(jnp.isfinite(distance) & (distance > 0), distance, 1.0)
                value += self.entropy * xlogy(distance, distance)
        return value + indicator(x, self.lower, self.upper)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        shrink = 1 + step * self.a
        offset, threshold = (x - step * self.b) / shrink - self.kink, step * self.c / shrink
        moved = self.kink + jnp.where(self.c > 0, excess(offset, -threshold, threshold), offset)
        if self.entropy is not None:
            entropic = self._entropic_minimiser(self.a + 1 / step, x / step - self.b)
            moved = jnp.where(self.entropy > 0, entropic, moved)
        return jnp.clip(moved, self.lower, self.upper)

    def grad(self, x: Numbers) -> Array:
        """A subgradient of h at a point of the interval."""
        slope = self.a * x + self.b + self.c * jnp.sign(x - self.kink)
        if self.entropy is not None:
            for sign, distance in ((1, x - self.lower), (-1, self.upper - x)):
                counts = jnp.isfinite(distance) & (self.entropy > 0)
                logarithm = jnp.log(jnp.where(counts, jnp.maximum(distance, 0.0), 1.0))
                slope += sign * self.entropy * (logarithm + counts)
        return slope

    def conj_grad(self, u: Numbers) -> Array:
        """A maximiser of u·x − h(x), which is a subgradient of h*, for u within `slopes`."""
        pull = excess(u - self.b - self.a * self.kink, -self.c, self.c)
        end = jnp.where(pull > 0, self.upper, self.lower)
        corner = jnp.where((pull != 0) & jnp.isfinite(end), end, self.kink)
        x = jnp.where(self.a > 0, self.kink + pull / jnp.where(self.a > 0, self.a, 1.0), corner)
        if self.entropy is not None:
            x = jnp.where(self.entropy > 0, self._entropic_minimiser(self.a, u - self.b), x)
        return jnp.clip(x, self.lower, self.upper)

    def _entropic_minimiser(self, curvature: Numbers, pull: Numbers) -> Array:
        """Minimise curvature/2·x² − pull·x plus the entropy, measuring from the nearer end."""
        width = self.upper - self.lower
        bounded, pinned = jnp.isfinite(width), jnp.logical_or(width == 0, self.entropy == 0)
        middle = jnp.where(bounded, self.lower + self.upper, 0.0) / 2
        from_lower = jnp.where(bounded, pull <= curvature * middle, jnp.isfinite(self.lower))
        end, sign = jnp.where(from_lower, self.lower, self.upper), jnp.where(from_lower, 1, -1)
        end = jnp.where(pinned, 0.0, end)
        unit = jnp.where(bounded & ~pinned, width, 1.0)
        entropy = jnp.where(pinned, 1.0, self.columns[-1])
        target = sign * (pull - curvature * end) / entropy - jnp.where(bounded, 0, 1)
        share = link(link_root(curvature * unit / entropy, target, bounded), bounded)
        return end + sign * unit * share

    @property
    def slopes(self) -> tuple[Numbers, Numbers]:
        """The range of h′, which is the domain of h*."""
        xp = namespace(*self.columns)
        steep = (self.a > 0) | (self.columns[-1] > 0)
        return (
            xp.where(steep | xp.isfinite(self.lower), -xp.inf, self.b - self.c),
            xp.where(steep | xp.isfinite(self.upper), xp.inf, self.b + self.c),
        )

    def replace(self, **fields: Numbers) -> Self:
        return dataclasses.replace(self, **fields)

    def times(self, factor: Numbers) -> Self:
        """The form of factor·h(x), for factor > 0."""
        entropy = None if self.entropy is None else factor * self.entropy
        return self.replace(
            a=factor * self.a, b=factor * self.b, c=factor * self.c, entropy=entropy
        )

    def stretched(self, factor: Numbers) -> "Form":
        """The form of h(x / factor), for factor ≠ 0."""
        xp = namespace(self, factor)
        ends, size = (factor * self.lower, factor * self.upper), abs(factor)
        lower, upper = xp.minimum(*ends), xp.maximum(*ends)
        b, entropy = self.b / factor, None
        if self.entropy is not None:
            entropy = self.entropy / size
            b = b - entropy * xp.log(size) * (1.0 * xp.isfinite(lower) - xp.isfinite(upper))
        return Form(
            self.a / size / size, b, self.c / size, factor * self.kink, lower, upper, entropy
        )

    def shifted(self, offset: Numbers) -> Self:
        """The form of h(x − offset)."""
        lower, upper = self.lower + offset, self.upper + offset
        b, kink = self.b - self.a * offset, self.kink + offset
        return self.replace(b=b, kink=kink, lower=lower, upper=upper)

    def tilted(self, slope: Numbers) -> Self:
        """The form of h(x) + slope·x."""
        return self.replace(b=self.b + slope)

    def where(self, condition: Numbers, other: "Form") -> "Form":
        """This form where `condition` holds, and `other` elsewhere."""
        xp = namespace(self, condition, other)
        pairs = zip(self.columns, other.columns, strict=True)
        *fields, entropy = (xp.where(condition, mine, theirs) for mine, theirs in pairs)
        plain = self.entropy is None and other.entropy is None
        return Form(*fields).replace(entropy=None if plain else entropy)

    @property
    def columns(self) -> tuple[Numbers, ...]:
        """The fields in the order in which kernels read them."""
        entropy = 0.0 if self.entropy is None else self.entropy
        return self.a, self.b, self.c, self.kink, self.lower, self.upper, entropy

    def table(self, shape: tuple[int, ...]) -> Array:
        """One row of `columns` for each coordinate of an array of this shape."""
        return jnp.stack([jnp.broadcast_to(1.0 * x, shape) for x in self.columns], axis=-1)


#: The indicator of {0}.
ORIGIN = Form(lower=0.0, upper=0.0)
