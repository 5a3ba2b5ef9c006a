"""Generalised Jacobians of proxes. They act on float64 arrays of shape (rows, columns)."""

import functools
from dataclasses import dataclass

import numpy as np

from unipd.kernels.norms import clusters


class Jacobian:
    """A symmetric generalised Jacobian J of a prox, with 0 ≤ J ≤ I."""

    def times(self, z: np.ndarray) -> np.ndarray:
        """J z."""
        raise NotImplementedError

    def damped(self, z: np.ndarray, kappa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """s ≈ (I + diag(κ)·J)⁻¹ z, for one κ ≥ 0 a row, and J s. By default J is taken for I."""
        soft = z / (1 + kappa.mean())
        return soft, self.times(soft)


@dataclass(eq=False)
class Clustered(Jacobian):
    """J = diag(rates) + Σ_k t_k t_kᵀ, where t_k is `ties` on the entries labelled k.

    The labels run from 0 to `count` − 1, with −1 for none. The rates are constant on each label.
    """

    rates: np.ndarray
    labels: np.ndarray
    ties: np.ndarray
    count: int
    sign = 1.0  #: of the sum

    def times(self, z: np.ndarray) -> np.ndarray:
        return clusters.times(self.rates, self.labels, self.ties, self.count, z)

    def damped(self, z: np.ndarray, kappa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return clusters.damped(self.rates, self.labels, self.ties, self.count, z, kappa)

    @functools.cached_property
    def rank(self) -> int:
        """The rows of R, where RᵀR = diag(steps)·J: one for each positive rate, then each label."""
        return int(np.count_nonzero(self.rates)) + self.count

    def rooted(self, steps: np.ndarray, M: np.ndarray) -> np.ndarray:
        """R M, for a dense M with one row for each entry."""
        out = np.zeros((self.rank, M.shape[1]))
        clusters.rooted(self.rates, self.labels, self.ties, self.count, steps, M, out)
        return out

    def unrooted(self, steps: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Rᵀ y, in the shape of x."""
        return clusters.unrooted(self.rates, self.labels, self.ties, self.count, steps, y)


@dataclass(eq=False)
class Deflated(Jacobian):
    """J = rate·(diag(free) − n nᵀ), where the `normal` n is 0 or a unit vector on the free entries.

    All rows have one step. Its members are those of `Clustered`.
    """

    rate: float
    free: np.ndarray
    normal: np.ndarray
    count, sign = 1, -1.0
    rates = property(lambda self: self.rate * self.free)
    labels = property(lambda self: self.free.astype(np.int64) - 1)
    ties = property(lambda self: self.rate**0.5 * self.normal)

    def times(self, z: np.ndarray) -> np.ndarray:
        return self.rate * (self.free * z - np.vdot(self.normal, z) * self.normal)

    def damped(self, z: np.ndarray, kappa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = self.free / (1 + self.rate * kappa[:, None])
        along = shares * self.normal
        kept = shares * z - np.vdot(along, z) / (np.vdot(along, self.normal) or 1.0) * along
        return z - self.rate * kappa[:, None] * kept, self.rate * kept

    @functools.cached_property
    def rank(self) -> int:
        return int(np.count_nonzero(self.free))

    def rooted(self, steps: np.ndarray, M: np.ndarray) -> np.ndarray:
        rows, normal = M[self.free.ravel()], self.normal[self.free]
        rows -= np.outer(normal, normal @ rows)
        return np.multiply(rows, np.sqrt(self.rate * steps[0]), out=rows)

    def unrooted(self, steps: np.ndarray, y: np.ndarray) -> np.ndarray:
        out = np.zeros(self.free.shape)
        out[self.free] = y
        return np.sqrt(steps[0] / self.rate) * self.times(out)


@dataclass(eq=False)
class Spectral(Jacobian):
    """The Jacobian of a map of singular values, at x = left·diag(σ)·right, or xᵀ if x is wide.

    In those bases, `slopes` are its eigenvalues on symmetric changes and `ratios` on skew ones.
    The diagonal of `ratios` also holds those on changes outside the range of `left`.
    """

    left: np.ndarray
    right: np.ndarray
    slopes: np.ndarray
    ratios: np.ndarray

    def times(self, z: np.ndarray) -> np.ndarray:
        return self._scaled(z, self.slopes, self.ratios, again=False)

    def damped(self, z: np.ndarray, kappa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes, ratios = (1 / (1 + kappa.mean() * x) for x in (self.slopes, self.ratios))
        soft = self._scaled(z, slopes, ratios, again=True)
        return soft, self._scaled(z, self.slopes * slopes, self.ratios * ratios, again=False)

    def _scaled(
        self, z: np.ndarray, slopes: np.ndarray, ratios: np.ndarray, again: bool
    ) -> np.ndarray:
        wide = z.shape[0] < z.shape[1]
        outside = (z.T if wide else z) @ self.right.T
        core = self.left.T @ outside
        outside -= self.left @ core
        if again:  # what rounding left inside could outweigh a part that κ has made small
            outside -= self.left @ (self.left.T @ outside)
        outside *= ratios.diagonal()
        outside += self.left @ ((slopes * (core + core.T) + ratios * (core - core.T)) / 2)
        return self.right.T @ outside.T if wide else outside @ self.right
