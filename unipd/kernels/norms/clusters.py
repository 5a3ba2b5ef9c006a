"""J = diag(rates) + Σ_k t_k t_kᵀ, where t_k is `ties` on the entries labelled k."""

import numpy as np

from unipd.kernels.compiler import kernel

#: A prox, then the rates, labels, ties and number of labels of its Jacobian.
Linearised = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]


@kernel
def times(
    rates: np.ndarray, labels: np.ndarray, ties: np.ndarray, count: int, z: np.ndarray
) -> np.ndarray:
    rows, columns = z.shape
    along, out = np.zeros(count), np.empty(z.shape)
    for i in range(rows):
        for j in range(columns):
            if labels[i, j] >= 0:
                along[labels[i, j]] += ties[i, j] * z[i, j]
    for i in range(rows):
        for j in range(columns):
            out[i, j] = rates[i, j] * z[i, j]
            if labels[i, j] >= 0:
                out[i, j] += ties[i, j] * along[labels[i, j]]
    return out


@kernel
def softened(
    rates: np.ndarray,
    labels: np.ndarray,
    ties: np.ndarray,
    count: int,
    z: np.ndarray,
    kappa: np.ndarray,
) -> np.ndarray:
    """(I + κJ)⁻¹ z, by dividing the parts of z along and across each t_k separately.

    The part across is projected twice, or its rounding could outweigh what κ leaves of the other.
    """
    rows, columns = z.shape
    square, along, left = np.zeros(count), np.zeros(count), np.zeros(count)
    out = np.empty(z.shape)
    for i in range(rows):
        for j in range(columns):
            if labels[i, j] >= 0:
                square[labels[i, j]] += ties[i, j] * ties[i, j]
                along[labels[i, j]] += ties[i, j] * z[i, j]
    for i in range(rows):
        for j in range(columns):
            k, out[i, j] = labels[i, j], z[i, j]
            if k >= 0 and square[k] > 0:
                out[i, j] -= ties[i, j] * (along[k] / square[k])
                left[k] += ties[i, j] * out[i, j]
    for i in range(rows):
        for j in range(columns):
            k, across = labels[i, j], 1 + kappa[i] * rates[i, j]
            if k >= 0 and square[k] > 0:
                share = ties[i, j] / square[k]
                rest = (out[i, j] - share * left[k]) / across
                out[i, j] = rest + share * along[k] / (across + kappa[i] * square[k])
            else:
                out[i, j] /= across
    return out


@kernel
def root(
    rates: np.ndarray, labels: np.ndarray, ties: np.ndarray, count: int, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The data, indices and row pointers of R."""
    rows, columns = rates.shape
    free, places = 0, np.zeros(count, np.int64)
    for i in range(rows):
        for j in range(columns):
            free += rates[i, j] > 0
            if labels[i, j] >= 0:
                places[labels[i, j]] += 1
    starts = np.zeros(free + count + 1, np.int64)
    for row in range(free):
        starts[row + 1] = row + 1
    for k in range(count):
        starts[free + k + 1] = starts[free + k] + places[k]
        places[k] = starts[free + k]
    data, indices, row = np.zeros(starts[-1]), np.zeros(starts[-1], np.int64), 0
    for i in range(rows):
        scale = np.sqrt(steps[i])
        for j in range(columns):
            if rates[i, j] > 0:
                data[row], indices[row] = scale * np.sqrt(rates[i, j]), i * columns + j
                row += 1
            k = labels[i, j]
            if k >= 0:
                data[places[k]], indices[places[k]] = scale * ties[i, j], i * columns + j
                places[k] += 1
    return data, indices, starts


@kernel
def rooted(
    rates: np.ndarray,
    labels: np.ndarray,
    ties: np.ndarray,
    count: int,
    steps: np.ndarray,
    M: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write R M into `out`, which is 0."""
    rows, columns = rates.shape
    row, free = 0, len(out) - count
    for i in range(rows):
        for j in range(columns):
            entry = i * columns + j
            if rates[i, j] > 0:
                factor = np.sqrt(steps[i] * rates[i, j])
                for m in range(M.shape[1]):
                    out[row, m] = factor * M[entry, m]
                row += 1
            if labels[i, j] >= 0:
                factor, shared = np.sqrt(steps[i]) * ties[i, j], out[free + labels[i, j]]
                for m in range(M.shape[1]):
                    shared[m] += factor * M[entry, m]


@kernel
def unrooted(
    rates: np.ndarray,
    labels: np.ndarray,
    ties: np.ndarray,
    count: int,
    steps: np.ndarray,
    y: np.ndarray,
) -> np.ndarray:
    """Rᵀ y."""
    rows, columns = rates.shape
    out, row, free = np.zeros(rates.shape), 0, len(y) - count
    for i in range(rows):
        for j in range(columns):
            if rates[i, j] > 0:
                out[i, j] = np.sqrt(steps[i] * rates[i, j]) * y[row]
                row += 1
            if labels[i, j] >= 0:
                out[i, j] += np.sqrt(steps[i]) * ties[i, j] * y[free + labels[i, j]]
    return out
