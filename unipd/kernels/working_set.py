"""Coordinate descent that spends its passes on the coordinates that still move."""

import numpy as np

from unipd.kernels.compiler import kernel
from unipd.kernels.coordinate import ENTROPY, A, bend, piece, slope
from unipd.kernels.descent import NORM, Quadratic, move, pull_on, sweep
from unipd.kernels.rows import fetch, length
from unipd.kernels.sampling import shuffle


@kernel
def settle(
    q: Quadratic,
    table: np.ndarray,
    members: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    seed: int,
    accuracy: float,
    budget: float,
    K: np.ndarray,
) -> tuple[float, float]:
    """Make a full pass, then more on a shrinking working set. Give the work and the first progress.

    It ends when a pass moves `accuracy` times as far as the first, or the work reaches `budget`.
    """
    order, room = members.copy(), np.empty(members.size)
    size, work, opening, drawn = order.size, 0.0, -1.0, 0
    done, due, patience = 0, int(K[2]), int(K[2])
    while True:
        shuffle(order[:size], seed, drawn)
        drawn += size
        progress, movers, visited = sweep(q, table, order[:size], u, t, K[0], room)
        work += visited
        done += 1
        opening = progress if opening < 0 else opening
        if K[5]:
            print("pass", done, size, movers, progress)
        if not progress > accuracy * accuracy * opening or work >= budget:
            return work, opening
        margin, kept = K[1] * progress / movers, 0
        for at in range(size):
            if room[at] <= margin:
                order[kept] = order[at]
                kept += 1
        size = kept
        if done >= due:
            spent, gain = _on_face(q, table, order[:size], u, t, int(K[3]), K[4] * accuracy * accuracy * opening)
            work += spent
            if K[5]:
                print("  cg", spent / visited, gain / progress)
            patience = int(K[2]) if gain * visited > 0.5 * progress * spent else 2 * patience
            due = done + patience


@kernel
def _on_face(
    q: Quadratic,
    table: np.ndarray,
    candidates: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    limit: int,
    enough: float,
) -> tuple[float, float]:
    """Conjugate gradients on the coordinates inside a quadratic piece. Give the work and the gain."""
    face = np.sort(
        np.array([i for i in candidates if table[i, ENTROPY] == 0 and bend(table, i, u[i]) < np.inf and q.geometry[i, NORM] > 0])
    )
    size, one_pass = face.size, 0.0
    force, scale = np.empty(size), np.empty(size)
    lower, upper = np.empty(size), np.empty(size)
    for at, i in enumerate(face):
        force[at] = pull_on(q, i, t) - slope(table, i, u[i], 1.0)
        scale[at] = 1 / (q.m * q.geometry[i, NORM] + table[i, A])
        lower[at], upper[at] = piece(table, i, u[i])
        one_pass += length(q.rows, i) + 1
    residual, step, direction = force.copy(), np.zeros(size), force * scale
    image, bent = np.empty_like(t), np.empty(size)
    norm, work = np.sum(residual * direction), one_pass
    start = u[face]
    best, gain = np.zeros(size), 0.0
    model = 0.0
    for iteration in range(limit):
        if not norm > enough:
            break
        _times(q, table, face, direction, image, bent)
        work += 1.5 * one_pass
        rate = norm / np.sum(direction * bent)
        if not 0 < rate < np.inf:
            break
        step += rate * direction
        model += rate * norm / 2
        residual -= rate * bent
        previous, norm = norm, np.sum(residual * residual * scale)
        direction = residual * scale + norm / previous * direction
        if iteration % 4 == 3:
            # Stop once the bounds undo most of what the steps gain.
            change = np.minimum(np.maximum(start + step, lower), upper) - start
            over = change - step
            value = model
            if np.any(np.abs(over) > 1e-9 * np.abs(step)):
                _times(q, table, face, change, image, bent)
                work += 1.5 * one_pass
                value = np.sum(change * (force - bent / 2))
            if value <= gain:
                break
            best, gain = change, value
    share = 1.0
    for _ in range(4):
        change = np.minimum(np.maximum(start + share * step, lower), upper) - start
        _times(q, table, face, change, image, bent)
        work += 1.5 * one_pass
        value = np.sum(change * (force - bent / 2))
        if value > gain:
            best, gain = change, value
            break
        if gain > 0:
            break
        share /= 4
    for at, i in enumerate(face):
        moved = min(max(u[i] + best[at], lower[at]), upper[at])
        move(q, i, moved - u[i], t)
        u[i] = moved
    return work + one_pass, gain


@kernel
def _times(
    q: Quadratic, table: np.ndarray, face: np.ndarray, x: np.ndarray, image: np.ndarray, out: np.ndarray
) -> None:
    """out = the Hessian on the face, times x."""
    image[:] = 0.0
    for at, i in enumerate(face):
        if at + 2 < face.size:
            fetch(q.rows, face[at + 2])
        move(q, i, x[at], image)
    for at, i in enumerate(face):
        if at + 2 < face.size:
            fetch(q.rows, face[at + 2])
        out[at] = table[i, A] * x[at] - pull_on(q, i, image)
