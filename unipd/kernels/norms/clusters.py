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
def damped(
    rates: np.ndarray,
    labels: np.ndarray,
    ties: np.ndarray,
    count: int,
    z: np.ndarray,
    kappa: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """s = (I + diag(κ)·J)⁻¹ z by Sherman and Morrison, and J s in a form that does not cancel."""
    rows, columns = z.shape
    along, weight = np.zeros(count), np.ones(count)
    soft, smoothed = np.empty(z.shape), np.empty(z.shape)
    for i in range(rows):
        for j in range(columns):
            k, smoothed[i, j] = labels[i, j], 1 / (1 + kappa[i] * rates[i, j])
            if k >= 0:
                along[k] += ties[i, j] * z[i, j] * smoothed[i, j]
                weight[k] += ties[i, j] * ties[i, j] * kappa[i] * smoothed[i, j]
    for k in range(count):
        along[k] /= weight[k]
    for i in range(rows):
        for j in range(columns):
            tied = ties[i, j] * along[labels[i, j]] if labels[i, j] >= 0 else 0.0
            soft[i, j] = (z[i, j] - kappa[i] * tied) * smoothed[i, j]
            smoothed[i, j] = rates[i, j] * soft[i, j] + tied
    return soft, smoothed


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
