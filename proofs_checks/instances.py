"""Small random problems, with the papers' quantities in plain NumPy and cvxpy.

Only `problem`, `states` and the `function` fields touch the library. X has one row a sample.
"""

import dataclasses
import functools
import itertools
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from scipy.special import entr, expit, logit

import unipd
from tests import reference
from unipd import operators as op

#: Each type of function is compiled anew, so the quick profile keeps to the most general ones.
DEEP = settings().max_examples > 100
#: How close to a kink, or to the end of a domain, a computed point counts as on it.
EDGE = 1e-9


class Point(NamedTuple):
    w: np.ndarray
    v: np.ndarray

    @property
    def z(self):
        return np.concatenate(self)


@dataclasses.dataclass
class Loss:
    """ℓ*(v) = y·v + μ/2·v² for lower ≤ v ≤ upper, so that ℓ is 1/μ-smooth."""

    function: op.Function
    mu: float
    lower: np.ndarray | float
    upper: np.ndarray | float

    @property
    def y(self):
        return self.function.y

    @property
    def lipschitz(self):
        return max(np.max(self.upper), -np.min(self.lower))

    def __call__(self, z):
        return z @ self.slope(z) - self.conj(self.slope(z))

    def slope(self, z):
        return np.clip((z - self.y) / (self.mu or 1e-100), self.lower, self.upper)

    def conj(self, v):
        inside = np.all((self.lower - EDGE <= v) & (v <= self.upper + EDGE))
        return self.y @ v + self.mu / 2 * v @ v if inside else np.inf

    def conj_slopes(self, v):
        """The ends of ∂ℓ*(v)."""
        slope = self.y + self.mu * v
        return (
            np.where(v <= self.lower + EDGE, -np.inf, slope),
            np.where(v >= self.upper - EDGE, np.inf, slope),
        )

    def conj_expression(self, v):
        return self.y @ v + self.mu / 2 * cp.sum_squares(v)

    def expression(self, z):
        return cp.sum(reference.LOSSES[type(self.function).__name__](self.function, z))


class Logistic(Loss):
    """ℓ*(v) = p·log p + (1 − p)·log(1 − p), with p = −y·v."""

    def slope(self, z):
        return -self.y * expit(-self.y * z)

    def conj(self, v):
        p = np.clip(-self.y * v, 0, 1)
        return -np.sum(entr(p) + entr(1 - p)) if super().conj(v) < np.inf else np.inf

    def conj_slopes(self, v):
        return tuple(-self.y * logit(np.clip(-self.y * (v + x), 0, 1)) for x in (-EDGE, EDGE))

    def conj_expression(self, v):
        return -cp.sum(cp.entr(cp.multiply(-self.y, v)) + cp.entr(1 + cp.multiply(self.y, v)))


def huber(y, delta=1e6):
    """By default δ is out of reach, which makes it the squared loss."""
    return Loss(op.Huber(np.asarray(y, float), delta), 1.0, -delta, delta)


def _margin(function, mu, reach=1.0, kind=Loss):
    return kind(function, mu, *np.sort([0 * function.y, -reach * function.y], axis=0))


def hinge(labels):
    return _margin(op.Hinge(np.asarray(labels, float)), 0.0)


#: From targets y and labels s.
SMOOTH = {"huber": lambda y, s: huber(y, 0.8)}
KINKED = {"hinge": lambda y, s: hinge(s)}
UNBOUNDED = {"wide huber": lambda y, s: huber(y, 1e3)}
if DEEP:
    SMOOTH["logistic"] = lambda y, s: _margin(op.Logistic(s), 4.0, kind=Logistic)
    SMOOTH["smoothed hinge"] = lambda y, s: _margin(op.SmoothedHinge(s, 0.5), 0.5)
    KINKED["absolute"] = lambda y, s: Loss(op.Absolute(y), 0.0, -1.0, 1.0)
    KINKED["quantile"] = lambda y, s: Loss(op.Quantile(y, 0.8), 0.0, -0.8, 0.2)
    UNBOUNDED["squared"] = lambda y, s: Loss(op.Squared(y), 1.0, -1e3, 1e3)
    UNBOUNDED["squared hinge"] = lambda y, s: _margin(op.SquaredHinge(s), 0.5, 1e3)
LIPSCHITZ, SMOOTH, LOSSES = SMOOTH | KINKED, SMOOTH | UNBOUNDED, KINKED | SMOOTH | UNBOUNDED


@dataclasses.dataclass
class Penalty:
    """g(w) = l1·‖w‖₁ + l2/2·‖w‖²."""

    l1: float = 0.0
    l2: float = 0.0

    @property
    def function(self):
        if DEEP and not (self.l1 and self.l2):
            return op.L1(self.l1) if self.l1 else op.Ridge(self.l2)
        return op.ElasticNet(self.l1 + self.l2, self.l1 / (self.l1 + self.l2))

    def __call__(self, w):
        return self.l1 * np.abs(w).sum() + self.l2 / 2 * w @ w

    def slopes(self, w):
        """The ends of ∂g(w)."""
        return tuple(self.l2 * w + self.l1 * np.sign(w + x) for x in (-EDGE, EDGE))

    def excess(self, u):
        return u - np.clip(u, -self.l1, self.l1)

    def conj(self, u):
        excess = np.linalg.norm(self.excess(u))
        return excess**2 / (2 * self.l2) if self.l2 else 0.0 if excess <= EDGE else np.inf

    def expression(self, w):
        return self.l1 * cp.norm1(w) + self.l2 / 2 * cp.sum_squares(w)


def minimise(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)


@dataclasses.dataclass
class Instance:
    X: np.ndarray
    loss: Loss
    g: Penalty
    owner: np.ndarray  #: the worker of each row, or under a feature split of each column
    seed: int = 0

    def __post_init__(self):
        self.X, self.owner = np.asarray(self.X, float), np.asarray(self.owner)
        (self.n, self.d), self.K = self.X.shape, int(self.owner.max()) + 1
        self.blocks = [np.flatnonzero(self.owner == k) for k in range(self.K)]
        self.problem = unipd.Problem(self.X, self.loss.function, self.g.function)
        self.zero = Point(np.zeros(self.d), np.zeros(self.n))
        self.rng = np.random.default_rng(self.seed)

    def states(self, algorithm, rounds, start=None):
        """The start, and then the library's iterates."""
        start = start or self.zero
        run = unipd.iterate(self.problem, algorithm, **self._options(start))
        return [start, *(Point(state.w, state.v) for state in itertools.islice(run, rounds))]

    def solve(self, algorithm, start=None, **limits):
        with warnings.catch_warnings(action="ignore", category=unipd.ConvergenceWarning):
            options = self._options(start or self.zero)
            return unipd.solve(self.problem, algorithm, **options, **limits)

    def _options(self, start):
        return {"workers": self.owner, "start": unipd.State(0, start.w, 0.0, start.v), "devices": 1}

    def random_point(self):
        """With v in the domain of ℓ*."""
        return Point(self.rng.normal(size=self.d), self.loss.slope(self.rng.normal(size=self.n)))

    def primal(self, w):
        return self.loss(self.X @ w) / self.n + self.g(w)

    def dual(self, v):
        return -self.loss.conj(v) / self.n - self.g.conj(-self.X.T @ v / self.n)

    def lagrangian(self, w, v):
        return (v @ self.X @ w - self.loss.conj(v)) / self.n + self.g(w)

    def w_of(self, v):
        """∇g*(−Xᵀv/n)."""
        return self.g.excess(-self.X.T @ v / self.n) / self.g.l2

    @functools.cached_property
    def saddle(self):
        """(w*, v*), from cvxpy."""
        w, z = cp.Variable(self.d), cp.Variable(self.n)
        link = self.X @ w == z
        minimise(self.loss.expression(z) / self.n + self.g.expression(w), [link])
        return Point(w.value, np.clip(self.n * link.dual_value, self.loss.lower, self.loss.upper))

    @property
    def B(self):
        """blockdiag(X_k X_kᵀ), in the order of the rows."""
        return (self.owner[:, None] == self.owner) * (self.X @ self.X.T)

    @property
    def tau(self):
        """max_k λmax(X_k X_kᵀ)."""
        return np.linalg.eigvalsh(self.B)[-1]

    def by_worker(self, v):
        """X_kᵀv_k for each k. It is unique even where v is not."""
        return np.array([self.X[rows].T @ v[rows] for rows in self.blocks])


@st.composite
def instances(draw, losses=LOSSES, l1_ratios=(0.0, 0.5, 1.0), split="rows"):
    """X has any rank, and workers hold scattered blocks of any size, or nothing."""
    seed, name = draw(st.integers(0, 2**32)), draw(st.sampled_from(list(losses)))
    rng = np.random.default_rng(seed)
    (n, d, rank, K), lam = rng.integers([3, 2, 1, 1], [13, 8, 7, 5]), 10 ** rng.uniform(-2, -0.5)
    X = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, d)) / np.sqrt(rank)
    loss = losses[name](rng.normal(size=n), rng.permutation(np.resize([-1.0, 1.0], n)))
    ratio, owner = (
        draw(st.sampled_from(l1_ratios)),
        rng.integers(K, size=n if split == "rows" else d),
    )
    return Instance(X, loss, Penalty(lam * ratio, lam * (1 - ratio)), owner, seed)


def regression(g, n=9, d=3, K=3, scale=1.0):
    """One fixed least-squares problem, for counterexamples."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(n, d))
    return Instance(X, huber(scale * (X.sum(axis=1) + rng.normal(size=n))), g, np.arange(n) % K)


def copies(loss, g, K=4):
    """Every worker holds the same two rows, so that their updates overlap as much as they can."""
    X = np.tile([[1.0, 0.2], [-0.3, -1.0]], (K, 1))
    return Instance(X, loss(np.tile([1.0, -1.0], K)), g, np.arange(2 * K) // 2)
