"""Sums of functions of separate blocks of the argument."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.penalties.ordered import ranked_entries
from unipd.operators.protocol.form import Form
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.notation import bracketed
from unipd.operators.protocol.parameters import Numbers, map_coordinates, namespace, per_coordinate
from unipd.operators.rules.arguments import overall


class Stacked(Function):
    """f(x) = Σ f_b(x_b), where x is cut along its first axis into blocks of the given sizes.

    The step may differ between blocks; a block that is not separable takes its first.

    If every part is separable, each is extended to the whole of x and `owner` says which one
    counts at each coordinate. The sum can then be reordered and split like any separable function.
    """

    parts: Sequence[Function]
    sizes: Sequence[int] = eqx.field(static=True)
    owner: Numbers = per_coordinate()

    def __init__(self, parts: Sequence[Function], sizes: Sequence[int]) -> None:
        self.parts, self.sizes, self.owner = tuple(parts), tuple(map(int, sizes)), None
        if len(self.parts) != len(self.sizes) or min(self.sizes, default=0) < 1:
            raise ValueError("Stacked needs one positive size for each of its functions.")
        for part, size in zip(self.parts, self.sizes, strict=True):
            ranked = ranked_entries(part)  # a block of a matrix has several entries a row
            if part.shape[:1] not in ((), (size,)) and not (ranked and ranked % size == 0):
                raise ValueError(
                    f"{type(part).__name__} has {part.shape[0]} coordinates, "
                    f"but its block has {size}."
                )
        if all(part.separable for part in self.parts):
            self.owner = np.repeat(np.arange(len(self.parts)), self.sizes)
            self.parts = tuple(
                map_coordinates(f, partial(_extended, block, sum(self.sizes)))
                for f, block in self._blocks()
            )

    def _blocks(self) -> Iterator[tuple[Function, slice]]:
        for part, size, stop in zip(self.parts, self.sizes, accumulate(self.sizes), strict=True):
            yield part, slice(stop - size, stop)

    def _owned(self, values: Sequence[Numbers]) -> Numbers:
        """At each coordinate, the value of the part that owns it."""
        xp, rank = namespace(self, values), max(map(np.ndim, values))
        owner = self.owner[:, None] if 0 < self.owner.ndim < rank else self.owner
        return xp.select([owner == index for index in range(len(values))], list(values))

    def _value(self, terms: Callable[[Function, Numbers], Array], x: Numbers) -> Array:
        if self.separable:
            return self._owned([terms(f, x) for f in self.parts])
        return jnp.asarray(sum(jnp.sum(terms(f, x[block])) for f, block in self._blocks()))

    def _mapped(self, method: str, x: Numbers, *step: Numbers) -> Array:
        if self.separable:
            return self._owned([getattr(f, method)(x, *step) for f in self.parts])
        return jnp.concatenate(
            [getattr(f, method)(x[b], *(_share(t, f, b) for t in step)) for f, b in self._blocks()]
        )

    def terms(self, x: Numbers) -> Array:
        return self._value(lambda f, x: f.terms(x), x)

    def conj_terms(self, u: Numbers) -> Array:
        return self._value(lambda f, u: f.conj_terms(u), u)

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self._mapped("prox", x, step)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self._mapped("conj_prox", u, step)

    def grad(self, x: Numbers) -> Array:
        return self._mapped("grad", x)

    def conj_grad(self, u: Numbers) -> Array:
        return self._mapped("conj_grad", u)

    def _each(self, name: str) -> Numbers:
        return namespace(self).asarray([getattr(part, name) for part in self.parts])

    def _lipschitz(self, name: str) -> Numbers:
        if self.separable:
            return self._each(name).max()
        parts = zip(self.parts, self.sizes, strict=True)
        return sum(overall(f, getattr(f, name), size) ** 2 for f, size in parts) ** 0.5

    def _form(self, name: str) -> Form | None:
        forms = [getattr(part, name) for part in self.parts]
        if not self.separable or any(form is None for form in forms):
            return None
        *fields, entropy = map(self._owned, zip(*(form.columns for form in forms), strict=True))
        plain = all(form.entropy is None for form in forms)
        return Form(*fields).replace(entropy=None if plain else entropy)

    def _domain(self, name: str) -> tuple[Numbers, Numbers]:
        if not self.separable:
            return -np.inf, np.inf
        lower, upper = zip(*(getattr(part, name) for part in self.parts), strict=True)
        return self._owned(lower), self._owned(upper)

    smoothness = property(lambda self: self._each("smoothness").max())
    strong_convexity = property(lambda self: self._each("strong_convexity").min())
    lipschitz = property(lambda self: self._lipschitz("lipschitz"))
    conj_lipschitz = property(lambda self: self._lipschitz("conj_lipschitz"))
    differentiable = property(lambda self: all(part.differentiable for part in self.parts))
    is_set = property(lambda self: all(part.is_set for part in self.parts))
    conj_is_set = property(lambda self: all(part.conj_is_set for part in self.parts))
    separable = property(lambda self: self.owner is not None)
    form = property(lambda self: self._form("form"))
    conj_form = property(lambda self: self._form("conj_form"))
    domain = property(lambda self: self._domain("domain"))
    conj_domain = property(lambda self: self._domain("conj_domain"))

    @property
    def shape(self) -> tuple[int, ...]:
        columns = max(part.shape[1:] for part in self.parts)
        if self.separable:
            return self.owner.shape[:1] + max(columns, self.owner.shape[1:])
        return (sum(self.sizes), *columns)

    def _labels(self, method: str, size: int) -> np.ndarray:
        if self.separable:
            return getattr(Function, method)(self, size)
        labels = np.full(size, -1)
        for part, block in self._blocks():
            own = getattr(part, method)(block.stop - block.start)
            labels[block] = np.where(own < 0, -1, own + labels.max() + 1)
        return labels

    def flat_directions(self, size: int) -> np.ndarray:
        return self._labels("flat_directions", size)

    def coupled(self, size: int) -> np.ndarray:
        return self._labels("coupled", size)

    def formula(self, x: str) -> str:
        return " + ".join(
            f.formula(f"{bracketed(x)}[{block.start}:{block.stop}]") for f, block in self._blocks()
        )


def _extended(block: slice, size: int, values: Numbers) -> Numbers:
    """Values for the coordinates of a block, repeating the outer ones for all the others."""
    return values[np.clip(np.arange(size) - block.start, 0, len(values) - 1)]


def _share(step: Numbers, part: Function, block: slice) -> Numbers:
    own = step if np.shape(step)[:1] in ((), (1,)) else step[block]
    return own if part.rowwise else jnp.ravel(own)[0]
