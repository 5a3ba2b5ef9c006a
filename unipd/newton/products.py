"""A model's minimiser by conjugate gradients, for a Hessian that is too large to send.

They run on a face, where each coordinate stays in one smooth piece. A step that leaves the pieces
is cut back into them, and the coordinates that are still free then make up for the cut.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from unipd.kernels.newton import dense, response
from unipd.kernels.sweeps.coordinate import A
from unipd.newton import direct
from unipd.newton.descent import Aim, Attempt, visits
from unipd.newton.model import Model
from unipd.operators.twins.responses import Curvature

Operator = Callable[[np.ndarray], np.ndarray]

#: The most products for one model, and the most faces.
_PRODUCTS, _FACES = 200, 6
#: If no face gains anything, these shares of the first step are tried.
_SHORTER = 0.25 ** np.arange(1, 12)
#: A step that was cut back will do if it keeps this share of its gain.
_KEPT = 0.5
#: Conjugate gradients stop when this share of the squared step lies outside the pieces.
_BEYOND = 0.25
#: The wait for a collective is taken to be worth this many visits.
_MESSAGE = 1e6
#: A preconditioner from a sample of the terms may cost this many passes.
_SAMPLED = 4.0
#: It needs this many terms for each coordinate.
_OVERSAMPLING = 2.0
#: A coordinate that the sample has nearly missed gets this share of its typical curvature, and
#: every other this share more of its own, since a sample's Hessian may be singular.
_MISSED, _JITTER = 0.1, 1e-6
#: Its multiples, less their whole parts, spread evenly and depend on a row's number alone.
_GOLDEN = (5**0.5 - 1) / 2


def solve(model: Model, aim: Aim) -> Attempt:
    side, x = model.coordinates, model.x
    work = visits(model.entries, side.size + model.terms.size, x.shape[1])
    work += _MESSAGE * (model.coupling.workers > 1)
    system = _System(model, _preconditioner(model), min(_PRODUCTS, aim.budget / work), aim.accuracy)
    force, lower, upper = (a.reshape(x.shape) for a in response.face(model.flat, x.ravel()))
    free = lower < upper
    if not side.traits.rests:
        del lower, upper  # they are as long as w
        y = x + system.solve(free, force)
        return Attempt(y, system.products * work, system.products < system.limit)
    first = step = system.solve(free, force, (lower - x, upper - x))

    def gain(change: np.ndarray) -> tuple[float, np.ndarray]:
        bent = system.times(change)
        return side.dot(change, force - bent / 2), force - bent

    best, most = x, 0.0
    for count in range(_FACES):
        y = np.clip(x + step, lower, upper)
        if not side.total(np.any(crossed := y != x + step))[0] and not count:
            return Attempt(y, system.products * work, system.products < system.limit)
        value, rest = gain(y - x)
        best, most = (y, value) if value > most else (best, most)
        # The force along the uncut step is twice what it promised.
        if (kept := most > _KEPT * side.dot(first, force) / 2) or system.products >= system.limit:
            break
        free &= ~crossed
        step = y - x + system.solve(free, free * rest, (lower - y, upper - y))
    for share in () if most else _SHORTER:
        if gain((best := np.clip(x + share * first, lower, upper)) - x)[0] > 0:
            break
    return Attempt(best, system.products * work, kept)


@dataclasses.dataclass
class _System:
    """The model's Hessian, and conjugate gradients on its faces."""

    model: Model
    preconditioner: Callable[[np.ndarray], Operator]
    limit: float  #: on the products
    accuracy: float
    products: int = 0
    enough: float | None = None  #: the squared residual to reach, which the first face sets

    def times(self, p: np.ndarray) -> np.ndarray:
        self.products, bent = self.products + 1, self.model.bend(p)
        bent += self.model.table[..., A] * p
        return bent

    @functools.cached_property
    def _squares(self) -> np.ndarray:
        return self.model.table[..., A] + self.model.typical

    def solve(self, free: Any, force: np.ndarray, ends: Any = None) -> np.ndarray:
        """It also ends if much of the step is beyond these ends, as it is in a null space."""
        precondition, dot = self.preconditioner(free), self.model.coordinates.dot
        step, rest, p = np.zeros_like(force), force.copy(), precondition(force)
        square = dot(rest, p)
        self.enough = self.accuracy**2 * square if self.enough is None else self.enough
        while square > 0:
            bent = free * self.times(p)
            if not 0 < (rate := square / max(dot(p, bent), 1e-300)) < np.inf:
                break
            step += rate * p
            rest -= rate * bent
            if ends is not None:
                excess, squares = step - np.clip(step, *ends), self._squares
                if dot(squares, excess**2 - _BEYOND * step**2) > 0:
                    break
            smoothed = precondition(rest)
            previous, square = square, dot(rest, smoothed)
            if square <= self.enough or self.products >= self.limit:
                break
            p = smoothed + square / previous * p
        return step


def _preconditioner(model: Model) -> Callable[[np.ndarray], Operator]:
    """For each face, an approximate inverse of the Hessian on it."""
    own, gram = model.table[..., A], _sampled_hessian(model)

    def on_face(free: np.ndarray) -> Operator:
        typical = model.typical
        inverse = free / np.maximum(typical + own, 1e-300)
        if gram is None or not free.any():
            return lambda r: inverse * r
        face = np.flatnonzero(free)
        block = gram if len(face) == len(gram) else gram[np.ix_(face, face)]
        missing = np.maximum(
            _MISSED * typical[face, 0] - block.diagonal(), _JITTER * block.diagonal()
        )
        if (factor := direct.factored(block, own[face, 0] + missing)) is None:
            return lambda r: inverse * r

        def apply(r: np.ndarray) -> np.ndarray:
            out = np.zeros_like(r)
            out[face] = direct.solved(factor, r[face])
            return out

        return apply

    return on_face


def _sampled_hessian(model: Model) -> np.ndarray | None:
    """That of some terms, drawn in proportion to their curvature, if enough are affordable."""
    coupling, (height, width) = model.coupling, model.shape
    if model.coordinates.held or model.x.shape[1] > 1 or width > coupling.widest or not height:
        return None
    each = (model.entries / height) ** 2 / (direct.BLAS if coupling.dense else 1)
    count = (_SAMPLED * coupling.nonzeros - width**3 / 3 / direct.BLAS) / max(each, 1.0)
    if count < min(_OVERSAMPLING * width, height):
        return None
    rates = model.curvature.rates
    chances = np.minimum(1.0, rates * (count / model.weight))
    draws = (model.terms.first + np.arange(len(rates)))[:, None] * _GOLDEN % 1
    sample = Curvature(np.where(draws < chances, rates / chances, 0.0))
    return dense.square(direct.summed_triangles(model, sample)[0])
