"""Sums of Euclidean lengths."""

import functools
from typing import Any

import numpy as np

from unipd.data.partition import pad
from unipd.kernels.norms import groups
from unipd.operators.twins.jacobians import Clustered
from unipd.operators.twins.twin import Norm


class Groups(Norm):
    """g(x) = Σ λ_G‖x_G‖₂ + Σ α_j |x_j|.

    `labels` and `lam` give each row its group and that group's λ. `alpha` has two axes, and
    broadcasts against x.
    """

    def __init__(
        self, labels: np.ndarray, lam: np.ndarray, alpha: np.ndarray, rests: bool = True
    ) -> None:
        self.labels, self.lam, self.alpha, self.rests = labels, lam, alpha, rests

    @functools.cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return *groups.listed(self.labels), self.lam, self.alpha

    def descend(self, hessian: np.ndarray, y: np.ndarray, force: np.ndarray, enough: float) -> Any:
        """Block coordinate descent on y, which may have further, free rows.

        `force` is minus the gradient of a quadratic with this Hessian in each column. It ends when
        the squared steps of a pass are small `enough`, or shrink slowly. It gives the new y, a
        subgradient there, and the number of passes.
        """
        members, starts, lam, alpha = self._arrays
        free = np.arange(len(members), len(y))
        order, starts = np.append(members, free), np.append(starts, free + 1)
        if alpha.any():
            alpha = pad(np.broadcast_to(alpha, (len(members), alpha.shape[1]))[members], len(y))
        if (np.diff(members) != 1).any():
            hessian = hessian[np.ix_(order, order)]
        arrays = starts, pad(lam[members], len(y)), alpha, np.ascontiguousarray(hessian)
        y, slope, back = y[order], np.empty(y.shape), np.argsort(order)
        passes = groups.descend(*arrays, y, force[order], slope, enough)
        return y[back], slope[back], passes

    def value(self, x: np.ndarray) -> float:
        return groups.value(*self._arrays, x)

    def prox(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Clustered]:
        p, *parts = groups.prox(*self._arrays, x, steps)
        return p, Clustered(*parts)

    def _gauges(self, u: np.ndarray) -> np.ndarray:
        return groups.gauges(*self._arrays, u)

    def gauge(self, u: np.ndarray) -> float:
        return float(self._gauges(u).max(initial=0.0))

    def times(self, factor: float) -> "Groups":
        return Groups(self.labels, factor * self.lam, factor * self.alpha, self.rests)

    def evened(self, squares: np.ndarray) -> np.ndarray:
        return groups.evened(*self._arrays[:2], squares)

    def margins(self, x: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        gauges = self._gauges(pulls)
        return groups.margins(*self._arrays, x, gauges)

    def on(self, rows: np.ndarray) -> "Groups":
        alpha = self.alpha[rows] if len(self.alpha) > 1 else self.alpha
        return Groups(self.labels[rows], self.lam[rows], alpha, self.rests)
