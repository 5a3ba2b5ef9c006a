"""Sums of functions of separate blocks of the argument."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.operators.function import Function
from unipd.operators.parameters import Numbers, namespace


class Stacked(Function):
    """f(x) = Σ f_b(x_b), where x is cut along its first axis into blocks of the given sizes.

    The step may differ between blocks; a block that is not separable takes its first.
    """

    parts: Sequence[Function] = eqx.field(converter=tuple)
    sizes: Sequence[int] = eqx.field(converter=tuple, static=True)

    def __check_init__(self) -> None:
        if len(self.parts) != len(self.sizes) or min(self.sizes, default=0) < 1:
            raise ValueError("Stacked needs one positive size for each of its functions.")
        for part, size in zip(self.parts, self.sizes, strict=True):
            if part.shape[:1] not in ((), (size,)):
                raise ValueError(
                    f"{type(part).__name__} has {part.shape[0]} coordinates, "
                    f"but its block has {size}."
                )

    def _blocks(self) -> Iterator[tuple[Function, slice]]:
        for part, size, stop in zip(self.parts, self.sizes, accumulate(self.sizes), strict=True):
            yield part, slice(stop - size, stop)

    def _proxes(self, side: Callable[[Function], Function], x: Numbers, step: Numbers) -> Array:
        def steps(part: Function, block: slice) -> Numbers:
            if np.ndim(step) == 0:
                return step
            return step[block] if part.rowwise else jnp.ravel(step[block])[0]

        return jnp.concatenate([side(f).prox(x[b], steps(f, b)) for f, b in self._blocks()])

    def terms(self, x: Numbers) -> Array:
        return jnp.asarray(sum(f(x[block]) for f, block in self._blocks()))

    def conj_terms(self, u: Numbers) -> Array:
        return jnp.asarray(sum(f.conj(u[block]) for f, block in self._blocks()))

    def prox(self, x: Numbers, step: Numbers) -> Array:
        return self._proxes(lambda f: f, x, step)

    def conj_prox(self, u: Numbers, step: Numbers) -> Array:
        return self._proxes(lambda f: f.conj, u, step)

    def _each(self, name: str) -> Numbers:
        return namespace(self).asarray([getattr(part, name) for part in self.parts])

    smoothness = property(lambda self: self._each("smoothness").max())
    strong_convexity = property(lambda self: self._each("strong_convexity").min())
    shape = property(lambda self: (sum(self.sizes),))

    def flat_directions(self, size: int) -> np.ndarray:
        labels = np.full(size, -1)
        for part, block in self._blocks():
            own = part.flat_directions(block.stop - block.start)
            labels[block] = np.where(own < 0, -1, own + labels.max() + 1)
        return labels
