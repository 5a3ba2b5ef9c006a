"""The cases of `benchmarks.cliffs`: each loss with each penalty, on four shapes of data."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

import unipd
from benchmarks.datasets import table
from unipd import operators as op

COLUMNS = 4  # classes or tasks
GROUP = 5  # features
QUANTILE = 0.8


def _scattered(n, d, targets, support, density):
    """As `table`, but sparse, and with columns that are not mixed."""
    rng = np.random.default_rng(0)
    scales = rng.lognormal(sigma=0.5, size=d)
    X = rng.standard_normal((n, d)) * (rng.random((n, d)) < density)
    signal = X[:, :support] @ rng.standard_normal((support, *targets))
    return sparse.csr_array(X * scales), signal / signal.std(axis=0), rng


DATA = {
    "tall-dense": partial(table, 2000, 40, support=10),
    "wide-dense": partial(table, 60, 600, support=10),
    "tall-sparse": partial(_scattered, 3000, 150, support=50, density=0.05),
    "wide-sparse": partial(_scattered, 200, 1500, support=150, density=0.02),
}


@cache
def data(name):
    """X, and targets of every kind."""
    X, signal, rng = DATA[name]((COLUMNS,))
    noisy = signal + 0.5 * rng.standard_normal(signal.shape) + 0.3
    return X, {
        "reals": noisy[:, 0],
        "signs": np.where(noisy[:, 0] > 0, 1.0, -1.0),
        "counts": rng.poisson(np.exp(signal[:, 0] / 2)).astype(float),
        "classes": noisy.argmax(axis=1),
        "tasks": noisy,
    }


#: The loss, its kind of targets, and its slopes at z = 0.
LOSSES = {
    "Squared": (op.Squared, "reals", lambda y: -y),
    "Absolute": (op.Absolute, "reals", lambda y: -np.sign(y)),
    "Quantile": (partial(op.Quantile, q=QUANTILE), "reals", lambda y: (y < 0) - QUANTILE),
    "Huber": (op.Huber, "reals", lambda y: -np.clip(y, -1, 1)),
    "EpsilonInsensitive": (op.EpsilonInsensitive, "reals", lambda y: -np.sign(y) * (abs(y) > 0.1)),
    "Poisson": (op.Poisson, "counts", lambda y: 1 - y),
    "Hinge": (op.Hinge, "signs", lambda y: -y),
    "SquaredHinge": (op.SquaredHinge, "signs", lambda y: -2 * y),
    "SmoothedHinge": (op.SmoothedHinge, "signs", lambda y: -y),
    "Logistic": (op.Logistic, "signs", lambda y: -y / 2),
    "Multinomial": (op.Multinomial, "classes", lambda y: 1 / COLUMNS - np.eye(COLUMNS)[y]),
    "Multitask": (op.Squared, "tasks", lambda y: -y),
}


def falling(size):
    return np.linspace(1, 0.1, size)


def _longest(G, rows):
    return np.linalg.norm(G.reshape(len(G) // rows, -1), axis=1).max()


def _sorted_top(G):
    return np.max(np.cumsum(np.sort(abs(G), axis=None)[::-1]) / np.cumsum(falling(G.size)))


def _fused_top(G):
    return abs(np.cumsum(G - G.mean(axis=0), axis=0)).max()


#: The top λ of each term, from the gradient G at 0. For a norm, it is the dual norm of G.
TOPS = {
    "Ridge": lambda G: np.sum(G**2),
    "L1": lambda G: abs(G).max(),
    "ElasticNet": lambda G: 2 * abs(G).max(),
    "GroupL1": lambda G: _longest(G, GROUP),
    "RowL1": lambda G: _longest(G, 1),
    "L2Norm": np.linalg.norm,
    "SortedL1": _sorted_top,
    "TotalVariation": _fused_top,
    "LInfNorm": lambda G: abs(G).sum(),
    "Nuclear": lambda G: np.linalg.norm(G, 2),
}

#: The radius of each set, from a model w whose predictions have a spread of 1.
RADII = {
    "NonNegative": lambda w: 0.0,
    "Box": lambda w: abs(w).mean(),
    "L1Ball": lambda w: abs(w).sum(),
    "L2Ball": np.linalg.norm,
    "Simplex": lambda w: abs(w).sum(),
}

#: Multiples of the top λ, and of the radius.
STRENGTHS = {"strong": (0.3, 0.3), "weak": (0.003, 3.0)}

FOR_MATRICES = ["RowL1", "Nuclear"]
PENALTIES = [name for name in TOPS | RADII if name != "NonNegative"]
PENALTIES += ["L1+NonNegative", "GroupL1+L1", "TotalVariation+L1"]


def _function(term, size, shape):
    special = {
        "NonNegative": op.NonNegative,
        "Box": lambda: op.Box(-size, size),
        "GroupL1": lambda: op.GroupL1(size, np.arange(shape[0]) // GROUP),
        "RowL1": lambda: op.GroupL1(size),
        "SortedL1": lambda: op.SortedL1(size * falling(np.prod(shape))),
    }
    return special[term]() if term in special else getattr(op, term)(size)


class Case(NamedTuple):
    loss: str
    penalty: str
    dataset: str
    strength: str

    @property
    def name(self):
        """Slashes at both ends, so that `/L1/` names one penalty and `/Hinge/` one loss."""
        return f"/{'/'.join(self)}/"

    @property
    def data(self):
        X, targets = data(self.dataset)
        return X, targets[LOSSES[self.loss][1]]

    def terms(self):
        """The shape of w, and the λ or radius of each term of the penalty."""
        X, y = self.data
        slopes = LOSSES[self.loss][2](y)
        G = X.T @ (slopes - slopes.mean(axis=0)) / len(y)  # the intercept takes up their mean
        names, (share, reach) = self.penalty.split("+"), STRENGTHS[self.strength]
        share /= max(1, sum(name in TOPS for name in names))
        w = G / np.std(X @ G)
        return G.shape, {
            name: float(share * TOPS[name](G) if name in TOPS else reach * RADII[name](w))
            for name in names
        }

    def problem(self):
        (X, y), (shape, terms) = self.data, self.terms()
        first, *rest = (_function(term, size, shape) for term, size in terms.items())
        return unipd.Problem(X, LOSSES[self.loss][0](y), sum(rest, first), intercept=True)


CASES = [
    Case(loss, penalty, dataset, strength)
    for loss, (_, kind, _) in LOSSES.items()
    for penalty in PENALTIES
    if kind in ("classes", "tasks") or penalty not in FOR_MATRICES
    for dataset in DATA
    for strength in STRENGTHS
]
