"""Conjugate gradients on the coordinates that sit inside a quadratic piece.

Coordinate descent soon finds which coordinates rest at a kink or a bound, and then crawls on the
others. Their Hessian is H = D + L + Lᵀ. It is preconditioned by a symmetric Gauss-Seidel sweep, in
Eisenstat's form, so that an iteration costs two sweeps and no product.
"""

from typing import NamedTuple

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.matrix.rows import fetch, length
from unipd.kernels.sweeps.coordinate import ENTROPY, A, bend, piece, slope
from unipd.kernels.sweeps.descent import NORM, Quadratic, assign, move, pull_on

#: The step is first held against the ends of the pieces after this many sweeps. Each such review
#: costs sweeps itself, so they thin out by this factor.
_FIRST_REVIEW, _REVIEW_GROWTH = 13, 1.5
#: A review tries this many lengths, at a sweep each, and each is this share of the one before.
_TRIALS, _BACK_OFF = 4, 0.25


class Face(NamedTuple):
    members: np.ndarray
    diagonal: np.ndarray
    force: np.ndarray  #: the negative gradient
    lower: np.ndarray  #: the ends of each member's piece
    upper: np.ndarray
    image: np.ndarray  #: scratch space for a running vector


@kernel
def descend_face(
    q: Quadratic,
    table: np.ndarray,
    candidates: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    enough: float,
    budget: float,
) -> tuple[float, float]:
    """Improve u until a sweep's progress would be below `enough`. Give the work and the gain."""
    face, one_sweep = _face(q, table, candidates, u, t)
    start, diagonal = u[face.members], face.diagonal
    residual = _triangular(q, face, face.force, False)
    direction, step = diagonal * residual, np.zeros_like(start)
    norm, promised = np.sum(residual * direction), 0.0
    best, gain, sweeps, review = start, 0.0, 3, _FIRST_REVIEW
    while True:
        going = norm > enough and sweeps * one_sweep < budget
        if going:
            change = _triangular(q, face, direction, True)
            bent = change + _triangular(q, face, direction - diagonal * change, False)
            rate = norm / np.sum(direction * bent)
            going, sweeps = 0 < rate < np.inf, sweeps + 2
        if going:
            step += rate * change
            residual -= rate * bent
            promised += rate * norm / 2
            previous, norm = norm, np.sum(diagonal * residual * residual)
            direction = diagonal * residual + norm / previous * direction
        if not going or sweeps >= review:
            # The steps ignore the ends of the pieces. Stop once that costs much of their gain.
            trial, value, tried = _projected(q, face, start, step, best, gain)
            sweeps, review = sweeps + tried, int(_REVIEW_GROWTH * review)
            going = going and value > max(gain, promised / 2)
            best, gain = trial, value
            if not going:
                break
    assign(q, face.members, best, u, t)
    return sweeps * one_sweep, gain


@kernel
def _face(
    q: Quadratic, table: np.ndarray, candidates: np.ndarray, u: np.ndarray, t: np.ndarray
) -> tuple[Face, float]:
    inside = np.zeros(candidates.size, np.bool_)
    for at, i in enumerate(candidates):
        quadratic = table[i, ENTROPY] == 0 and bend(table, i, u[i]) < np.inf
        inside[at] = quadratic and q.geometry[i, NORM] > 0
    members = np.sort(candidates[inside])
    diagonal, force, lower, upper = np.empty((4, members.size))
    work = t.size / 16  # for clearing the running vector
    for at, i in enumerate(members):
        diagonal[at] = q.m * q.geometry[i, NORM] + table[i, A]
        force[at] = pull_on(q, i, t) - slope(table, i, u[i], 1.0)
        lower[at], upper[at] = piece(table, i, u[i])
        work += length(q.rows, i) + 1
    return Face(members, diagonal, force, lower, upper, np.empty_like(t)), work


@kernel
def _triangular(q: Quadratic, face: Face, b: np.ndarray, backward: bool) -> np.ndarray:
    """(D + L)⁻¹b, or (D + Lᵀ)⁻¹b."""
    x, size, ahead = np.empty_like(b), b.size, -2 if backward else 2
    face.image[:] = 0.0
    for count in range(size):
        at = size - 1 - count if backward else count
        if count + 2 < size:
            fetch(q.rows, face.members[at + ahead])
        x[at] = (b[at] + pull_on(q, face.members[at], face.image)) / face.diagonal[at]
        move(q, face.members[at], x[at], face.image)
    return x


@kernel
def _projected(
    q: Quadratic, face: Face, start: np.ndarray, step: np.ndarray, best: np.ndarray, gain: float
) -> tuple[np.ndarray, float, int]:
    """Back off from start + step toward `best` until, kept inside the pieces, it gains more."""
    for tried in range(_TRIALS):
        trial = best + _BACK_OFF**tried * (start + step - best)
        trial = np.minimum(np.maximum(trial, face.lower), face.upper)
        value = _gain(q, face, trial - start)
        if value > gain:
            return trial, value, tried + 1
    return best, gain, _TRIALS


@kernel
def _gain(q: Quadratic, face: Face, change: np.ndarray) -> float:
    """By how much a change within the pieces lowers the objective."""
    face.image[:] = 0.0
    gain = 0.0
    for at, i in enumerate(face.members):
        force = face.force[at] + pull_on(q, i, face.image)
        gain += change[at] * (force - face.diagonal[at] * change[at] / 2)
        move(q, i, change[at], face.image)
    return gain
