"""Ren and Zhu's algorithms as printed, in NumPy on whole vectors."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from math import comb, prod

import numpy as np

from unipd import Problem
from unipd import operators as op


def shrink(x, threshold):
    return x - np.clip(x, -threshold, threshold)


@dataclass(frozen=True)
class Case:
    """Huber regression with an elastic net, written as F = f + Ψ on the side that is split.

    By rows, F is −n·D(v); by features it is P(w). Both are coupling(Aᵀx) + Σ h_i(x_i), where h_i is
    strongly convex and lends the same multiple of each ‖A_i‖² to f. That is the paper's choice when
    the rows have one length.
    """

    X: np.ndarray
    y: np.ndarray
    delta: float
    lam: float
    ratio: float
    split: str
    owner: np.ndarray
    tau: int

    @property
    def problem(self):
        return Problem(self.X, op.Huber(self.y, self.delta), op.ElasticNet(self.lam, self.ratio))

    @property
    def A(self):
        return self.X if self.split == "rows" else self.X.T

    @property
    def l1(self):
        return self.lam * self.ratio

    @property
    def l2(self):
        return self.lam * (1 - self.ratio)

    @cached_property
    def p(self):
        """κ/n, the probability of each coordinate."""
        return min(1, self.tau / np.bincount(self.owner).max())

    @cached_property
    def kappa(self):
        return np.ceil(self.p * np.bincount(self.owner) - 1e-9).sum()

    @cached_property
    def stiffness(self):
        """The Lipschitz constants of the coupling alone."""
        return np.sum(self.A**2, axis=1) / len(self.y) / (self.l2 if self.split == "rows" else 1)

    @cached_property
    def lent(self):
        return (1 if self.split == "rows" else self.l2) * self.stiffness / self.stiffness.max()

    @cached_property
    def L(self):
        return self.stiffness + self.lent

    @cached_property
    def mu(self):
        return np.min(self.lent / self.L)

    def coupling(self, x):
        """Its value and its gradient."""
        n, image = len(self.y), self.A.T @ x
        if self.split == "rows":
            w = shrink(-image / n, self.l1) / self.l2
            return n * self.l2 / 2 * w @ w, -self.A @ w
        slope = np.clip(image - self.y, -self.delta, self.delta)
        return slope @ (image - self.y - slope / 2) / n, self.A @ slope / n

    def coupling_excess(self, x, h):
        value, gradient = self.coupling(x)
        return self.coupling(x + h)[0] - value - gradient @ h

    def f(self, x):
        return self.coupling(x)[0] + self.lent @ x**2 / 2

    def gradient(self, x):
        return self.coupling(x)[1] + self.lent * x

    def F(self, x):
        if self.split == "rows":
            return self.coupling(x)[0] + x @ (x / 2 + self.y)
        return self.coupling(x)[0] + self.l2 / 2 * x @ x + self.l1 * np.abs(x).sum()

    def prox(self, centre, gradient, curvature):
        """argmin_x curvature/2·‖x − centre‖² + gradient·x + Ψ(x)."""
        pull, curvature = curvature * centre - gradient, curvature - self.lent
        if self.split == "rows":
            return np.clip((pull - self.y) / (curvature + 1), -self.delta, self.delta)
        return shrink(pull, self.l1) / (curvature + self.l2)

    @cached_property
    def minimiser(self):
        """By FISTA with restarts."""
        x = ahead = np.zeros(len(self.L))
        curvature, count = self.L.sum(), 0
        for _ in range(20_000):
            before, x = x, self.prox(ahead, self.gradient(ahead), curvature)
            if np.abs(x - ahead).max() <= 1e-14 * np.abs(x).max():
                break
            count = 0 if (ahead - x) @ (x - before) > 0 else count + 1
            ahead = x + count / (count + 3) * (x - before)
        return x

    def all_samples(self):
        """Each possible S, as a mask, with its probability. A worker rounds p·n_k at random."""

        def of_worker(k):
            own = np.flatnonzero(self.owner == k)
            least, rest = divmod(self.p * len(own) + 1e-12, 1)
            for count, chance in (int(least), 1 - rest), (int(least) + 1, rest):
                for S in itertools.combinations(own, count):
                    yield np.isin(np.arange(len(self.owner)), S), chance / comb(len(own), count)

        for choice in itertools.product(*map(of_worker, np.unique(self.owner))):
            masks, chances = zip(*choice, strict=True)
            yield np.any(masks, axis=0), prod(chances)


def algorithm_1(case, gamma, samples):
    """x after each round, from x = 0. The paper's n is κ/p."""
    kappa, n, mu = case.kappa, case.kappa / case.p, case.mu / case.kappa
    x = z = np.zeros(len(case.L))
    for S in samples:
        a, b = (n / kappa) ** 2, gamma - mu
        alpha = (np.sqrt(b**2 + 4 * a * gamma) - b) / (2 * a)
        following = (1 - alpha) * gamma + alpha * mu
        beta = alpha * mu / following
        y = (alpha * gamma * z + following * x) / (alpha * gamma + following)
        new = (1 - beta) * z + beta * y
        new[S] = case.prox(new, case.gradient(y), n * alpha * case.L)[S]
        x = y + n / kappa * alpha * (new - z) + kappa * mu / n * (z - y)
        z, gamma = new, following
        yield x


def algorithm_3(case, samples, sign=1):
    """x after each round, for ridge on the dual. The paper prints `sign` as −1."""
    (n, d), A, kappa = case.A.shape, case.A, case.kappa
    alpha = np.sqrt(kappa * case.mu) / n
    rho = (1 - alpha) / (1 + alpha)
    u, v, p, q = np.zeros(n), np.zeros(n), np.zeros(d), np.zeros(d)
    for t, S in enumerate(samples):
        power, h = rho ** (t + 1), np.zeros(n)
        gradient = A @ (power * p + q) / (case.lam * n) + power * u + v
        h[S] = (case.prox(v - power * u, gradient, n * alpha * case.L) - (v - power * u))[S]
        to_u, to_v = (1 - n / kappa * alpha) / (2 * power) * h, (1 + n / kappa * alpha) / 2 * h
        u, v, p, q = u - to_u, v + to_v, p - A.T @ to_u, q + sign * A.T @ to_v
        yield power * u + v
