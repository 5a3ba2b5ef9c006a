"""A model's minimiser by conjugate gradients, for a Hessian that is too large to send.

They run on a face, where each coordinate stays in one smooth piece. A step that leaves the pieces
is cut back into them, and the next face is taken from there.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from unipd.kernels import response
from unipd.kernels.coordinate import A
from unipd.newton import direct
from unipd.newton.descent import Aim, visits
from unipd.newton.model import Model
from unipd.newton.responses import Curvature

Operator = Callable[[np.ndarray], np.ndarray]

#: The most products for one model, and the most faces.
_PRODUCTS, _FACES = 200, 4
#: The wait for a collective is taken to be worth this many visits.
_MESSAGE = 1e6
#: A preconditioner from a sample of the terms may cost this many passes.
_SAMPLED = 4.0
#: It needs this many terms for each coordinate.
_OVERSAMPLING = 2.0
_GOLDEN = (5**0.5 - 1) / 2


def solve(model: Model, aim: Aim) -> tuple[np.ndarray, float]:
    """An approximate minimiser, and the visits that it took."""
    side, x, own = model.coordinates, model.x, model.table[..., A]
    table, spread = (
        model.table.reshape(x.size, -1),
        np.zeros((len(side.function.table), x.shape[1])),
    )
    work = visits(model.entries, side.size + model.terms.size, x.shape[1])
    work += _MESSAGE * (model.coupling.workers > 1)
    limit, products = min(_PRODUCTS, aim.budget / work), 0

    def bend(p: np.ndarray) -> np.ndarray:
        nonlocal products
        products, spread[model.chosen] = products + 1, p
        return model.coupling.bend(side, model.terms, model.curvature, spread)[model.chosen]

    preconditioner = _preconditioner(model)
    y, pulls, enough = x.copy(), np.zeros_like(x), None
    for _ in range(_FACES):
        force, lower, upper = (
            a.reshape(x.shape) for a in response.face(table, y.ravel(), pulls.ravel())
        )
        free = lower < upper
        precondition = preconditioner(free)
        step, rest, p = np.zeros_like(x), force.copy(), precondition(force)
        square = side.dot(rest, p)
        if not square > (enough := aim.accuracy**2 * square if enough is None else enough):
            break
        while True:
            bent = free * (bend(p) + own * p)
            if not 0 < (rate := square / max(side.dot(p, bent), 1e-300)) < np.inf:
                break
            step += rate * p
            rest -= rate * bent
            smoothed = precondition(rest)
            previous, square = square, side.dot(rest, smoothed)
            if not square > enough or products >= limit:
                break
            p = smoothed + square / previous * p
        if (
            not side.traits.rests
            or not side.total(np.any((y + step < lower) | (y + step > upper)))[0]
        ):
            return y + step, products * work
        for share in 0.25 ** np.arange(12):
            trial = np.clip(y + share * step, lower, upper)
            bent = bend(change := trial - y)
            if side.dot(change, force - (bent + own * change) / 2) > 0:
                y, pulls = trial, pulls - bent
                break
        if products >= limit:
            break
    return y, products * work


def _preconditioner(model: Model) -> Callable[[np.ndarray], Operator]:
    """For each face, an approximate inverse of the Hessian on it."""
    own, gram = model.table[..., A], _sampled_hessian(model)
    typical = model.weight / model.terms.size * model.coordinates.squares[model.chosen, None]

    def on_face(free: np.ndarray) -> Operator:
        inverse = free / np.maximum(typical + own, 1e-300)
        if gram is None:
            return lambda r: inverse * r
        face = np.flatnonzero(free)
        block = gram if len(face) == len(gram) else gram[np.ix_(face, face)]
        # A coordinate that the sample has nearly missed falls back on its typical curvature.
        missing = np.maximum(0.1 * typical[face, 0] - block.diagonal(), 1e-6 * block.diagonal())
        if (factor := direct.factored(block, own[face, 0] + missing)) is None:
            return lambda r: inverse * r

        def apply(r: np.ndarray) -> np.ndarray:
            out = np.zeros_like(r)
            out[face] = scipy.linalg.cho_solve(factor, r[face], check_finite=False)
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
    return direct.square(direct.summed_triangles(model, sample)[0])
