"""Norms that depend on the order of the entries, or of their sizes."""

from dataclasses import dataclass

import numpy as np

from unipd.kernels.norms import chains, ranks
from unipd.operators.protocol.membership import SLACK
from unipd.operators.twins.jacobians import Clustered
from unipd.operators.twins.twin import Norm

#: From this many entries on, it pays to sort only those that can matter.
_MANY = 256


@dataclass(eq=False)
class Ranks(Norm):
    """g(x) = Σ λ_j |x|_(j), with one falling weight for each entry.

    The margin of an entry at 0 is 1 − t, where t is the least multiple of the weights left over
    at which the prox of the pulls holds it there. A row has the least margin of its entries.
    """

    lam: np.ndarray
    columns: int
    rests = True

    def value(self, x: np.ndarray) -> float:
        sizes = np.abs(x[x != 0] if x.size >= _MANY else x.ravel())
        sizes.sort()
        return ranks.value(self.lam, sizes)

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Clustered]:
        sizes = np.abs(x.ravel())
        if x.size >= _MANY:  # an entry below the least weight ends at 0, and moves no other
            large = np.flatnonzero(~(sizes < steps[0] * self.lam[-1]))
            order = large[sizes[large].argsort()]
        else:
            order = sizes.argsort()
        p, *parts = ranks.prox(self.lam, x, order, steps[0])
        return p, Clustered(*parts)

    def gauge(self, u: np.ndarray) -> float:
        sizes = np.abs(u.ravel())
        sizes.sort()
        return ranks.gauge(self.lam, sizes)

    def times(self, factor: float) -> "Ranks":
        return Ranks(factor * self.lam, self.columns)

    def margins(self, x: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        return ranks.margins(self.lam, x, pulls, np.abs(pulls.ravel()).argsort())

    def on(self, rows: np.ndarray) -> "Ranks":
        return Ranks(self.lam[: len(rows) * self.columns], self.columns)


@dataclass(eq=False)
class Chain(Norm):
    """g(x) = Σ λ_j |x_{j+1} − x_j| + α Σ |x_j|, down each column, with one λ for each edge."""

    lam: np.ndarray
    alpha: float

    def value(self, x: np.ndarray) -> float:
        return chains.value(self.lam, self.alpha, x)

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Clustered]:
        p, *parts = chains.prox(self.lam, self.alpha, x, steps[0])
        return p, Clustered(*parts)

    def gauge(self, u: np.ndarray) -> float:
        if self.alpha > 0:
            return chains.fused_gauge(self.lam, self.alpha, u)
        return chains.gauge(self.lam, u, SLACK)

    def times(self, factor: float) -> "Chain":
        return Chain(factor * self.lam, factor * self.alpha)
