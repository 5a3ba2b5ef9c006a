"""A dense Hessian, and the exact minimiser of a Newton model that has one."""

import functools
import math

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.sweeps.coordinate import bend, minimise, piece, slope

#: The most faces that `quadratic_program` tries, should its sweeps never settle on one.
_FACES = 30
#: A squared pivot is at least this share of its diagonal entry; less is lost to rounding.
_LEAST_PIVOT = 1e-13


@functools.lru_cache(maxsize=2)
def _lower(side: int) -> np.ndarray:
    return np.tri(side, dtype=bool)


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The lower triangle, row after row."""
    return matrix[_lower(len(matrix))]


def square(packed: np.ndarray) -> np.ndarray:
    """The symmetric matrix that has this `triangle`."""
    side = math.isqrt(2 * packed.size)
    matrix, lower = np.empty((side, side)), _lower(side)
    matrix[lower] = matrix.T[lower] = packed
    return matrix


@kernel
def quadratic_program(table: np.ndarray, hessian: np.ndarray, start: np.ndarray) -> np.ndarray:
    """argmin_x Σ h_j(x_j) + ½δᵀ·hessian·δ, with δ = x − start.

    A sweep of coordinate descent picks a face, on which the objective is quadratic. Newton steps
    then run to the face's minimum, and each coordinate that they drive to a kink leaves it.
    """
    x, pull = start.copy(), np.zeros(start.size)
    settled = np.full(x.size, np.nan)
    for _ in range(_FACES):
        for j in range(x.size):
            _place(hessian, x, pull, j, minimise(table, j, x[j], pull[j], hessian[j, j]))
        pieces = np.array([_piece_of(table, j, x[j]) for j in range(x.size)])
        if np.all(pieces == settled):
            break
        _descend_face(table, hessian, x, pull)
        settled = np.array([_piece_of(table, j, x[j]) for j in range(x.size)])
    return x


@kernel
def _piece_of(table: np.ndarray, j: int, x: float) -> float:
    """The lower end of the smooth piece that x is inside; inf if it is inside none."""
    return piece(table, j, x)[0] if bend(table, j, x) < np.inf else np.inf


@kernel
def _place(hessian: np.ndarray, x: np.ndarray, pull: np.ndarray, j: int, value: float) -> None:
    change, x[j] = value - x[j], value
    if change != 0:
        for k in range(x.size):
            pull[k] -= change * hessian[j, k]


@kernel
def _descend_face(table: np.ndarray, hessian: np.ndarray, x: np.ndarray, pull: np.ndarray) -> None:
    face = np.array([j for j in range(x.size) if bend(table, j, x[j]) < np.inf])
    factor = np.empty((face.size, face.size))
    for a, j in enumerate(face):
        for b, k in enumerate(face):
            factor[a, b] = hessian[j, k]
        factor[a, a] += bend(table, j, x[j])
    _factorise(factor)
    size, step = face.size, np.empty(face.size)
    while size:
        for a in range(size):
            step[a] = pull[face[a]] - slope(table, face[a], x[face[a]], 1.0)
        _solve(factor, step, size)
        share, blocking, stop = 1.0, -1, 0.0
        for a in range(size):
            lower, upper = piece(table, face[a], x[face[a]])
            end = upper if step[a] > 0 else lower
            if abs(end - x[face[a]]) < share * abs(step[a]):
                share, blocking, stop = (end - x[face[a]]) / step[a], a, end
        for a in range(size):
            j = face[a]
            _place(hessian, x, pull, j, stop if a == blocking else x[j] + share * step[a])
        if blocking < 0:
            return
        _drop(factor, blocking, size)
        size -= 1
        for a in range(blocking, size):
            face[a] = face[a + 1]


# LAPACK can neither drop a variable from a factor nor go on past a pivot lost to rounding.


@kernel
def _factorise(matrix: np.ndarray) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    for a in range(len(matrix)):
        row = matrix[a]
        for b in range(a + 1):
            other, total = matrix[b], 0.0
            for k in range(b):
                total += row[k] * other[k]
            row[b] = (
                (row[b] - total) / other[b]
                if b < a
                else np.sqrt(max(row[a] - total, _LEAST_PIVOT * row[a]))
            )


@kernel
def _solve(factor: np.ndarray, x: np.ndarray, size: int) -> None:
    for a in range(size):
        total = 0.0
        for k in range(a):
            total += factor[a, k] * x[k]
        x[a] = (x[a] - total) / factor[a, a]
    for a in range(size - 1, -1, -1):
        x[a] /= factor[a, a]
        solved = x[a]
        for k in range(a):
            x[k] -= solved * factor[a, k]


@kernel
def _drop(factor: np.ndarray, gone: int, size: int) -> None:
    """Remove a variable from a Cholesky factor, by rotations."""
    for a in range(gone, size - 1):
        for k in range(a + 2):
            factor[a, k] = factor[a + 1, k]
    for k in range(gone, size - 1):
        norm = np.hypot(factor[k, k], factor[k, k + 1])
        cos, sin = factor[k, k] / norm, factor[k, k + 1] / norm
        for a in range(k, size - 1):
            first, second = factor[a, k], factor[a, k + 1]
            factor[a, k], factor[a, k + 1] = cos * first + sin * second, cos * second - sin * first
