"""A feasible dual point near any v."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from unipd.problems.views import View

#: An equality holds if its sum is this share of the sizes of its terms, which rounding could leave.
_IMBALANCE = 256 * float(np.finfo(np.float64).eps)
#: Several equalities may be dependent, so their solve is damped by this, and repeated so often.
_DAMPING, _REFINEMENTS = 1e-13, 3
_STATIC = {"static": True}


class Flats(NamedTuple):
    """The directions along which the penalty is flat. Each sets Σ_j (Xᵀv)_j = 0 over a set."""

    labels: Any  #: the set of each feature, or −1
    counts: Any  #: the size of each set; None if all have one feature
    images: Any  #: X times each direction


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Frame:
    """What the certificate must know of a problem beyond its view."""

    flats: Flats | None
    tries_gradient: bool = dataclasses.field(metadata=_STATIC)
    differentiable: bool = dataclasses.field(metadata=_STATIC)
    #: Whether the loss ties the columns together, and whether each is a problem of its own.
    tied: bool = dataclasses.field(metadata=_STATIC)
    columnwise: bool = dataclasses.field(metadata=_STATIC)


class Point(NamedTuple):
    v: Any
    u: Any  #: −Xᵀv
    repaired: Any  #: False for the columns in which only v = 0 was left


def feasible(view: View, frame: Frame, candidates: list[Any]) -> list[Point]:
    """The candidates share their messages."""
    xp, vs = view.xp, [view.loss.nearest(v) for v in candidates]
    if frame.flats is None:
        points = [Point(v, u, True) for v, u in zip(vs, view.pulls(vs, [])[0], strict=True)]
    else:
        points = _balanced(view, frame.flats, frame.tied, vs)

    def scaled(point: Point, t: Any) -> Point:
        t = xp.where(point.repaired & (t > 0), t, 0.0)
        t = t if frame.columnwise else t.min(keepdims=True)
        if xp is np and t.min() > 0:  # then nothing needs a mask
            return Point(t * point.v, t * point.u, t > 0)
        return Point(xp.where(t > 0, t * point.v, 0.0), xp.where(t > 0, t * point.u, 0.0), t > 0)

    reaches = xp.array([view.penalty.reach(point.u) for point in points])
    return list(map(scaled, points, xp.minimum(view.least("features", reaches), 1.0)))


def _balanced(view: View, flats: Flats, tied: bool, vs: list[Any]) -> list[Point]:
    """Shrink each term of each v by its own factor, until v has no share along the flats.

    Shrinking a term stays inside the domain of ℓ*, whatever its shape. For an intercept alone, this
    shrinks the positive or the negative part of v. The factors are found up to a common multiple,
    which is divided out last, so that the largest of them needs no message of its own.
    """
    xp, images, moved = view.xp, flats.images, vs
    factors: list[Any] = [xp.ones((1, 1 if tied else vs[0].shape[1]))] * len(vs)
    for _ in range(_REFINEMENTS if tied or images.shape[1] > 1 else 1):
        systems = [_system(xp, images, v, tied) for v in moved]
        sums = view.total("rows", [x for system in systems for x in system])
        if xp is np and _holds(np, sums[1], sums[2], _IMBALANCE / 4).all():
            break  # v stays as it is, so that the next step can use the same product
        steps = [_step(xp, images, v, tied, *sums[3 * k :][:2]) for k, v in enumerate(moved)]
        factors = [factor * step for factor, step in zip(factors, steps, strict=True)]
        moved = [factor * v for factor, v in zip(factors, vs, strict=True)]

    measures = []
    for factor, v in zip(factors, moved, strict=True):  # a term that is 0 has the factor 1
        measures += [view.slotted(factor.max(axis=0)), images.T @ v, abs(images).T @ abs(v)]
    us, measures = view.pulls(moved, measures)

    def point(v: Any, factor: Any, u: Any, largest: Any, excess: Any, size: Any) -> Point:
        multiple = xp.maximum(largest.max(axis=0), 1.0)
        u = _without_leaks(view, flats, u / multiple)
        return Point(factor / multiple * v, u, _holds(xp, excess, size, _IMBALANCE))

    return list(map(point, vs, factors, us, measures[::3], measures[1::3], measures[2::3]))


def _holds(xp: Any, excess: Any, size: Any, share: float) -> Any:
    return ((abs(excess) <= share * size) & xp.isfinite(size)).all(axis=0)


def _system(xp: Any, images: Any, v: Any, tied: bool) -> tuple[Any, Any, Any]:
    """The matrix of each column's equalities, or of all if tied; their sums; the sums' sizes."""
    sizes = abs(v)
    if tied:
        shares = (images[:, :, None] * v[:, None]).reshape(len(v), -1)
        gram = ((shares / _row_sizes(xp, v)).T @ shares)[None]
    elif images.shape[1] == 1:
        gram = (sizes.T @ images**2)[:, None]
    else:
        gram = xp.array([(column * images.T) @ images for column in sizes.T])
    return gram, images.T @ v, abs(images).T @ sizes


def _step(xp: Any, images: Any, v: Any, tied: bool, gram: Any, excess: Any) -> Any:
    """The factor of each term."""
    if not tied:
        return xp.maximum(1 - xp.sign(v) * xp.dot(images, _multipliers(xp, gram, excess.T).T), 0.0)
    pulls = xp.dot(images, _multipliers(xp, gram, excess.reshape(1, -1)).reshape(excess.shape))
    return xp.maximum(1 - xp.einsum("ik,ik->i", v, pulls)[:, None] / _row_sizes(xp, v), 0.0)


def _row_sizes(xp: Any, v: Any) -> Any:
    sizes = xp.einsum("ik->i", abs(v))[:, None]
    return xp.where(sizes > 0, sizes, 1.0)


def _multipliers(xp: Any, gram: Any, excess: Any) -> Any:
    """The solution of each system gram·x = excess, slightly damped."""
    diagonal = gram.diagonal(0, 1, 2)
    unit = xp.where(diagonal > 0, diagonal, xp.inf) ** -0.5
    if gram.shape[1] == 1:
        return unit * (unit * excess)
    scaled = unit[:, :, None] * gram * unit[:, None] + _DAMPING * xp.eye(gram.shape[1])
    scaled = xp.where(xp.isfinite(scaled).all(), scaled, xp.eye(gram.shape[1]))
    return unit * xp.linalg.solve(scaled, (unit * excess)[:, :, None])[:, :, 0]


def _without_leaks(view: View, flats: Flats, u: Any) -> Any:
    """Remove from u the rounding error that is left along the flat directions."""
    xp, flat = view.xp, flats.labels[:, None] >= 0
    if flats.counts is None:
        return xp.where(flat, 0.0, u)
    labels = xp.maximum(flats.labels, 0)
    leaks = view.summed_by(labels, xp.where(flat, u, 0.0), len(flats.counts))
    return xp.where(flat, u - (leaks / flats.counts[:, None])[labels], u)
