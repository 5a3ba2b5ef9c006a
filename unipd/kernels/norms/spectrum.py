"""The derivative of soft thresholding of singular values."""

import numpy as np

from unipd.kernels.compiler import kernel


@kernel
def divided_differences(
    values: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The excess e of falling σ over the level, (e_i − e_j)/(σ_i − σ_j), and the same with +."""
    size = len(values)
    excess, slopes, ratios = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    for j in range(size):
        excess[j] = max(values[j] - level, 0.0)
        for i in range(j + 1):
            if level == 0:
                slopes[i, j] = ratios[i, j] = 1.0
            elif excess[i] > 0:
                slopes[i, j] = 1.0 if excess[j] > 0 else excess[i] / (values[i] - values[j])
                ratios[i, j] = (excess[i] + excess[j]) / (values[i] + values[j])
            slopes[j, i], ratios[j, i] = slopes[i, j], ratios[i, j]
    return excess, slopes, ratios
