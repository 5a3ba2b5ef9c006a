"""The one family of scalar functions that compiled kernels understand."""

import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from unipd.operators.parameters import Numbers, namespace

#: A point counts as inside a domain if it misses by at most this many rounding errors.
SLACK = 64


def indicator(x: Numbers, lower: Numbers, upper: Numbers) -> Array:
    """0 where lower ≤ x ≤ upper, to rounding error, and inf elsewhere."""
    size = sum(jnp.where(jnp.isfinite(end), jnp.abs(end), 0) for end in (lower, upper))
    slack = SLACK * jnp.finfo(jnp.result_type(x, float)).eps * size
    return jnp.where((x >= lower - slack) & (x <= upper + slack), 0.0, jnp.inf)


class Form(eqx.Module):
    """h(x) = a/2·x² + b·x + c·|x − kink| + entropy·Σ δ log δ on [lower, upper], up to a constant.

    δ runs over the distances from x to the finite ends of the interval. A form with entropy has
    no kink. Every field is a scalar or has one entry for each coordinate, and only the ends may
    be infinite. `unipd.kernels.coordinate` holds the compiled twin of `prox`.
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
        if self.entropy is not None:
            return self._entropic_minimiser(self.a + 1 / step, x / step - self.b)
        shrink = 1 + step * self.a
        offset, threshold = (x - step * self.b) / shrink - self.kink, step * self.c / shrink
        moved = self.kink + (offset - jnp.clip(offset, -threshold, threshold))
        return jnp.clip(moved, self.lower, self.upper)

    def _entropic_minimiser(self, curvature: Numbers, pull: Numbers) -> Array:
        """Minimise curvature/2·x² − pull·x plus the entropy, measuring from the nearer end."""
        width = self.upper - self.lower
        bounded, pinned = jnp.isfinite(width), width == 0
        middle = jnp.where(bounded, self.lower + self.upper, 0.0) / 2
        from_lower = jnp.where(bounded, pull <= curvature * middle, jnp.isfinite(self.lower))
        end, sign = jnp.where(from_lower, self.lower, self.upper), jnp.where(from_lower, 1, -1)
        unit = jnp.where(bounded & ~pinned, width, 1.0)
        entropy = jnp.where(pinned, 1.0, self.entropy)
        target = sign * (pull - curvature * end) / entropy - jnp.where(bounded, 0, 1)
        share = _solve_link(curvature * unit / entropy, target, bounded)
        return end + jnp.where(pinned, 0.0, sign * unit * share)

    @property
    def slopes(self) -> tuple[Numbers, Numbers]:
        """The range of h′, which is the domain of h*."""
        xp = namespace(self)
        steep = (self.a > 0) | (self.entropy is not None)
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

    def where(self, condition: Numbers, other: "Form") -> "Form":
        """This form where `condition` holds, and the entropy-free `other` elsewhere."""
        xp = namespace(self, condition, other)
        pairs = zip(self.columns, other.columns, strict=True)
        *fields, entropy = (xp.where(condition, mine, theirs) for mine, theirs in pairs)
        return Form(*fields).replace(entropy=None if self.entropy is None else entropy)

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


def _solve_link(weight: Array, target: Array, logistic: Array) -> Array:
    """p = link(t) at the root of t + weight·link(t) = target; link is the sigmoid or exp.

    The sigmoid's root is at most 0, where it is convex like exp, so Newton's method is monotone.
    """

    def link(t: Array) -> tuple[Array, Array]:
        p = jnp.where(logistic, jax.nn.sigmoid(t), jnp.exp(t))
        return p, jnp.where(logistic, p * (1 - p), p)

    def newton(t: Array) -> Array:
        p, slope = link(t)
        return t - (t + weight * p - target) / (1 + weight * slope)

    ceiling = jnp.where(logistic, 0.0, jnp.inf)
    level = jnp.maximum(target + jnp.log(weight), 1.0)
    start = jnp.where(level > 1, jnp.log((level - jnp.log(level)) / weight), target)
    root = jax.lax.fori_loop(
        0, 8, lambda _, t: jnp.minimum(newton(t), ceiling), jnp.minimum(start, ceiling)
    )
    # One last step outside the loop carries the implicit derivative.
    return link(newton(jax.lax.stop_gradient(root)))[0]
