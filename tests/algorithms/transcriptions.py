"""The papers' methods in plain NumPy, as printed. They share no code with the library.

X has one row a sample, and `blocks` lists each worker's rows. Every method starts from zero and
yields (w, v) after each round, without end.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit


@dataclass
class Squared:
    y: np.ndarray

    def conj_prox(self, i, x, step):
        """The prox of ℓ_i*, here u²/2 + y_i·u."""
        return (x - step * self.y[i]) / (1 + step)


@dataclass
class Hinge:
    y: np.ndarray

    def conj_prox(self, i, x, step):
        """ℓ_i*(u) = y_i·u for −1 ≤ y_i·u ≤ 0."""
        return self.y[i] * min(max(self.y[i] * x - step, -1.0), 0.0)


@dataclass
class Logistic:
    y: np.ndarray

    def conj_prox(self, i, x, step):
        """It is ℓ_i′(z) at the z for which ℓ_i′(z) + step·z = x."""

        def slope(z):
            return -self.y[i] * expit(-self.y[i] * z)

        ends = (x - 2) / step, (x + 2) / step
        return slope(brentq(lambda z: slope(z) + step * z - x, *ends, xtol=1e-15))


@dataclass
class ElasticNet:
    """g(w) = l1·‖w‖₁ + l2/2·‖w‖²."""

    l1: float = 0.0
    l2: float = 0.0

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - step * self.l1, 0) / (1 + step * self.l2)

    def conj_grad(self, u):
        return np.sign(u) * np.maximum(np.abs(u) - self.l1, 0) / self.l2


def _exact(X, loss, blocks, v, w, m):
    """argmin_u Σ ℓ_i*(u_i) + m/2·Σ_k ‖X_kᵀ(u_k − v_k)‖² − uᵀXw, by cycling until nothing moves."""
    u = v.copy()
    for rows in blocks:
        Q, pull = m * X[rows] @ X[rows].T, X[rows] @ w
        for _ in range(100_000):
            before = u[rows]
            for at, i in enumerate(rows):
                slope = Q[at] @ (u[rows] - v[rows]) - pull[at]
                u[i] = loss.conj_prox(i, u[i] - slope / Q[at, at], 1 / Q[at, at])
            if np.abs(u[rows] - before).max(initial=0) < 1e-13:
                break
        else:
            raise RuntimeError("The local problem is too ill-conditioned for this witness.")
    return u


def _linearized(X, loss, v, w, step):
    return np.array([loss.conj_prox(i, x, step) for i, x in enumerate(v + step * X @ w)])


def _zeros(X):
    return np.zeros(X.shape[1]), np.zeros(X.shape[0])


def tau_star(X, blocks):
    return max(np.linalg.norm(X[rows], 2) ** 2 for rows in blocks)


def consensus(X, loss, g, blocks, beta):
    """Wu and Wang, equation 1."""
    (w, v), n, K = _zeros(X), len(X), len(blocks)
    while True:
        v, before = _exact(X, loss, blocks, v, w, 1 / (n * beta)), v
        w = g.prox(w - X.T @ (2 * v - before) / (n * beta * K), 1 / (beta * K))
        yield w, v


def linearized_consensus(X, loss, g, blocks, beta, tau=None):
    """Equation 2."""
    (w, v), n, K = _zeros(X), len(X), len(blocks)
    tau = tau or tau_star(X, blocks)
    while True:
        v, before = _linearized(X, loss, v, w, n * beta / tau), v
        w = g.prox(w - X.T @ (2 * v - before) / (n * beta * K), 1 / (beta * K))
        yield w, v


def proximal(X, loss, g, blocks, rho, eta=None):
    """Equation 3."""
    (w, v), n = _zeros(X), len(X)
    eta = eta or len(blocks)
    while True:
        w, before = g.prox(w - rho / n * X.T @ v, rho), w
        v = _exact(X, loss, blocks, v, 2 * w - before, rho * eta / n)
        yield w, v


def linearized_proximal(X, loss, g, blocks, rho, eta=None):
    """Equation 4."""
    (w, v), n = _zeros(X), len(X)
    eta = eta or len(blocks) * tau_star(X, blocks)
    while True:
        w, before = g.prox(w - rho / n * X.T @ v, rho), w
        v = _linearized(X, loss, v, 2 * w - before, n / (rho * eta))
        yield w, v


def cocoa(X, loss, g, blocks):
    """Equation 5, for a ridge penalty."""
    (w, v), n, K = _zeros(X), len(X), len(blocks)
    while True:
        v = _exact(X, loss, blocks, v, w, K / (n * g.l2))
        w = -X.T @ v / (n * g.l2)
        yield w, v


def prox_cocoa(X, loss, g, blocks, gamma, sigma):
    """The thesis's Algorithm 5. It sums the losses, so its penalty is n·g; its α is −v."""
    (shared, alpha), n = _zeros(X), len(X)
    while True:
        w = g.conj_grad(shared / n)
        change = -_exact(X, loss, blocks, -alpha, w, sigma / (n * g.l2)) - alpha
        alpha = alpha + gamma * change
        shared = shared + gamma * sum(X[rows].T @ change[rows] for rows in blocks)
        yield g.conj_grad(shared / n), -alpha


def sdca(X, loss, g, draws):
    """The thesis's Algorithm 4, one round for each drawn row; with an L1 part, ProxSDCA."""
    (shared, alpha), n = _zeros(X), len(X)
    for i in draws:
        step = n * g.l2 / (X[i] @ X[i])
        change = -loss.conj_prox(i, step * X[i] @ g.conj_grad(shared / n) - alpha[i], step)
        change -= alpha[i]
        alpha[i] += change
        shared += change * X[i]
        yield g.conj_grad(shared / n), -alpha
