"""DSO on one machine, one update at a time, in the paper's letters: α = −v, and m rows."""

from dataclasses import dataclass

import numpy as np

from unipd import Problem
from unipd import operators as op


@dataclass(frozen=True)
class Case:
    """The smoothed hinge with an elastic net: ℓ*(−α) = γ/2·α² − yα, for yα in [0, 1]."""

    X: np.ndarray
    y: np.ndarray
    gamma: float
    lam: float
    ratio: float
    owner: np.ndarray

    @property
    def problem(self):
        penalty = op.ElasticNet(self.lam, self.ratio)
        return Problem(self.X, op.SmoothedHinge(self.y, self.gamma), penalty)

    @property
    def radius(self):
        """A bound on |w_j| at the solution, from P(0); for the hinge with ridge it is 1/√λ."""
        at_zero = self.primal(np.zeros(self.X.shape[1])) / self.lam
        return min(np.sqrt(at_zero / (1 - self.ratio)), at_zero / max(self.ratio, 1e-300))

    def penalty(self, w):
        return self.lam * (self.ratio * np.abs(w).sum() + (1 - self.ratio) / 2 * w @ w)

    def f(self, w, alpha):
        """Equation 6."""
        return self.penalty(w) - alpha @ (self.X @ w + self.gamma / 2 * alpha - self.y) / len(alpha)

    def best_alpha(self, w):
        return self.y * np.clip((1 - self.y * (self.X @ w)) / self.gamma, 0, 1)

    def best_w(self, alpha):
        """Within the box."""
        u = self.X.T @ alpha / (len(alpha) * self.lam)
        w = (u - np.clip(u, -self.ratio, self.ratio)) / (1 - self.ratio)
        return np.clip(w, -self.radius, self.radius)

    def primal(self, w):
        return self.f(w, self.best_alpha(w))

    def gap(self, w, alpha):
        return self.primal(w) - self.f(self.best_w(alpha), alpha)

    def tiles(self, r):
        """For each worker, the (i, j) of its inner iteration r. Block b has the j = b mod p."""
        p, nonzeros = self.owner.max() + 1, np.argwhere(self.X)
        workers, blocks = self.owner[nonzeros[:, 0]], nonzeros[:, 1] % p
        return [nonzeros[(workers == q) & (blocks == (q + r) % p)] for q in range(p)]

    def serial_order(self, rng):
        """An epoch's updates, with those of different workers interleaved at random."""
        order = []
        for r in range(self.owner.max() + 1):
            tiles = self.tiles(r)
            turns = rng.permutation(np.repeat(np.arange(len(tiles)), [len(t) for t in tiles]))
            waiting = [iter(tile) for tile in tiles]
            order += [next(waiting[q]) for q in turns]
        return order


def replay(case, orders, eta, w, alpha, ascent=1, reduce_variance=False, units=None):
    """(w, α) after each epoch of equation 8, with projections. Equation 12 has `ascent` = −1.

    Given the `units` of w and of α, steps are AdaGrad's; otherwise they are η/√t.
    """
    X, y, m, radius = case.X, case.y, len(case.y), case.radius
    in_row, in_column = (np.count_nonzero(X, axis=axis) for axis in (1, 0))
    w, alpha = w.copy(), alpha.copy()
    squares = [(case.primal(0 * w) / in_row.sum() / unit) ** 2 for unit in units or ()]

    def step(side, k, gradient, t):
        if units is None:
            return eta / np.sqrt(t) * gradient
        squares[side][k] += gradient**2
        return eta * units[side][k] * gradient / np.sqrt(squares[side][k])

    for t, order in enumerate(orders, 1):
        w0, alpha0 = reduce_variance * w, reduce_variance * alpha
        for i, j in order:
            slope = case.lam * (case.ratio * np.sign(w[j]) + (1 - case.ratio) * w[j])
            in_w = (slope - alpha0 @ X[:, j] / m) / in_column[j]
            in_w -= (alpha[i] - alpha0[i]) * X[i, j] / m
            in_alpha = (y[i] - case.gamma * alpha[i] - X[i] @ w0) / (m * in_row[i])
            in_alpha -= (w[j] - w0[j]) * X[i, j] / m
            w[j] = np.clip(w[j] - step(0, j, in_w, t), -radius, radius)
            alpha[i] = y[i] * np.clip(y[i] * (alpha[i] + ascent * step(1, i, in_alpha, t)), 0, 1)
        yield w.copy(), alpha.copy()
