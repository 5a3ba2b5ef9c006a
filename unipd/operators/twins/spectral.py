"""Norms of the singular values."""

from dataclasses import dataclass

import numpy as np

from unipd.kernels.norms import spectrum
from unipd.operators.twins.jacobians import Spectral
from unipd.operators.twins.twin import Norm


def _singular_values(x: np.ndarray) -> np.ndarray:
    """LAPACK refuses what is not finite, but a solver that has overflowed must learn of it."""
    return np.linalg.svd(x, compute_uv=False) if np.isfinite(x).all() else np.array([np.nan])


@dataclass(eq=False)
class Spectrum(Norm):
    """g(x) = λ Σ σ_j(x)."""

    lam: float

    def value(self, x: np.ndarray) -> float:
        return self.lam * float(_singular_values(x).sum())

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Spectral]:
        if not np.isfinite(x).all():
            return np.full(x.shape, np.nan), self.prox(np.zeros(x.shape), steps)[1]
        wide, level = x.shape[0] < x.shape[1], steps[0] * self.lam
        left, values, right = np.linalg.svd(x.T if wide else x, full_matrices=False)
        excess, slopes, ratios = spectrum.divided_differences(values, level)
        jacobian = Spectral(left, right, slopes, ratios)
        if level == 0:
            return x.copy(), jacobian
        kept = left * excess
        return right.T @ kept.T if wide else kept @ right, jacobian

    def gauge(self, u: np.ndarray) -> float:
        largest = float(_singular_values(u)[0])
        if self.lam == 0:
            return np.inf if largest else 0.0
        return largest / self.lam

    def times(self, factor: float) -> "Spectrum":
        return Spectrum(factor * self.lam)
