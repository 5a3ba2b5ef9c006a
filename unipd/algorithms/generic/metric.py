"""The matrix P of a proximal-point step.

P = [ a·I       c·Xᵀ/n ]        M = m·B, with B = blockdiag(X_k X_kᵀ), or M = m·I
    [ c′·X/n    M      ]
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from unipd.data.blocks import Blocks, along
from unipd.operators.protocol.parameters import Numbers


class Sizes:
    """What a metric may know of the blocks. Under a feature split they are the dual's, and n = 1.

    Attributes:
        n: The number that divides the loss.
        workers: K.
        tau: max_k λmax(X_k X_kᵀ), rounded up. It is computed only if a metric reads it.
    """

    n: Numbers
    workers: Numbers

    def __init__(self, n: Numbers, workers: Numbers, tau: Callable[[], Numbers]) -> None:
        self.n, self.workers, self._tau = n, workers, tau

    @property
    def tau(self) -> Numbers:
        return self._tau()


class Identity(eqx.Module):
    """M = m·I, which makes the v-step one prox of ℓ*."""

    m: Numbers

    def times(self, blocks: Blocks, v: Array) -> Array:
        return self.m * v

    def pair_length(self, blocks: Blocks) -> int:
        return blocks.shape[0]

    def pair(self, blocks: Blocks, v: Array) -> tuple[Array, Array]:
        """x(v) and y(v), such that uᵀMv = m·x(u)·y(v) for any u."""
        return v, v


class BlockGram(eqx.Module):
    """M = m·blockdiag(X_k X_kᵀ), which makes the v-step a job for a local solver."""

    m: Numbers
    weights: Numbers | None = None  #: a diagonal between X_k and X_kᵀ, if columns are rescaled

    def times(self, blocks: Blocks, v: Array) -> Array:
        return self.m * blocks.gram(v, self.weights)

    def pair_length(self, blocks: Blocks) -> int:
        return blocks.pair_length

    def pair(self, blocks: Blocks, v: Array) -> tuple[Array, Array]:
        return blocks.gram_pair(v, self.weights)


class Iterate(NamedTuple):
    """z = (w, v), with the product that the last all-reduce gave."""

    w: Array
    v: Array
    gradient: Array  #: Xᵀv/n

    def minus(self, other: "Iterate") -> "Iterate":
        return Iterate(*(mine - theirs for mine, theirs in zip(self, other, strict=True)))


class Metric(eqx.Module):
    """P, from its parts.

    Args:
        primal: a. The literal 0, with c = 0, stands for w = ∇g*(−Xᵀv/n).
        dual: M, as `BlockGram(m)` or `Identity(m)`.
        coupling: (c, c′). With c′ = 1 the v-step goes first, and with c = −1 the w-step does.
    """

    primal: Numbers
    dual: BlockGram | Identity
    coupling: tuple[float, float] = eqx.field(static=True, converter=tuple)

    def __check_init__(self) -> None:
        if not isinstance(self.dual, BlockGram | Identity):
            raise TypeError("The dual part of a Metric must be BlockGram(m) or Identity(m).")

    @property
    def eliminates_w(self) -> bool:
        return isinstance(self.primal, int | float) and self.primal == 0

    @property
    def symmetric(self) -> bool:
        return self.coupling[0] == self.coupling[1]

    def rescaled(self, weights: Array | None) -> Self:
        """This metric for the columns of X times √weights, written for the original w."""
        if weights is None:
            return self
        dual = BlockGram(self.dual.m, weights) if isinstance(self.dual, BlockGram) else self.dual
        primal = self.primal if self.eliminates_w else self.primal / weights
        return type(self)(primal, dual, self.coupling)

    def a(self, w: Array) -> Array:
        """The diagonal of the primal block, shaped to multiply w."""
        return along(jnp.asarray(self.primal, float), w)
