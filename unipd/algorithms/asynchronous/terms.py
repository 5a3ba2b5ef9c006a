"""The terms φ_i of P(w) = (1/n) Σ φ_i(w) + λ/2·‖w‖², as an asynchronous worker sees them."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from unipd.data import spectrum
from unipd.data.matrix import frozen
from unipd.kernels.matrix.rows import row_squares
from unipd.kernels.papers import batch, dual_free
from unipd.operators import Function
from unipd.operators.protocol.parameters import map_coordinates
from unipd.problems.finite_sum import FiniteSum
from unipd.problems.placement import Placement
from unipd.runtime.processes import ALONE, Processes


class SumPlacement(NamedTuple):
    """A finite sum, dealt out to workers. It stays on the host."""

    problem: FiniteSum
    owner: np.ndarray  #: the worker of each term
    workers: int


class Terms:
    """Gradients of chosen terms. A slope is ∇φ_i(w), or as little as it takes to rebuild that."""

    n: int
    processes: Processes = ALONE  #: each has some of the n terms, and numbers its own from 0
    lam: float
    smoothness: float  #: L, of each term
    convex: bool  #: whether each term is known to be
    compiled: dual_free.Losses | None = None  #: the terms as kernels read them, if they can

    def slopes(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The slope of each of these terms at w."""
        raise NotImplementedError

    def combine(self, rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The sum of the gradients that these slopes stand for."""
        raise NotImplementedError

    def gradient(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Σ ∇φ_i(w)."""
        return self.combine(rows, self.slopes(rows, w))

    def block_smoothness(self, sizes: np.ndarray) -> np.ndarray:
        """For each worker that has rows, a bound on the smoothness of the sum of its terms."""
        return sizes * self.smoothness


class SumTerms(Terms):
    """The terms of a finite sum, less shift/2·‖w‖² each, which λ takes up. P stays as it is."""

    convex = False

    def __init__(self, problem: FiniteSum, shift: float = 0.0) -> None:
        self.problem, self.shift, self.n = problem, shift, problem.n
        self.lam, self.smoothness = float(problem.lam + shift), float(problem.smoothness + shift)

    def slopes(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.problem.gradients(rows, w) - self.shift * w

    def combine(self, rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return slopes.sum(axis=0)

    def gradient(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.problem.totals(rows, w).gradient - len(rows) * self.shift * w


class LinearTerms(Terms):
    """φ_i(w) = s_i ℓ_i(x_i·w), whose gradient is x_i times the slope s_i ℓ_i′(x_i·w)."""

    convex = True

    def __init__(self, placement: Placement) -> None:
        problem, self.placement = placement.problem, placement
        (self.n, self.width), self.processes = problem.shape, problem.processes
        own = np.arange(problem.matrix.shape[0])
        self.rows, self.factor = placement.matrix.rows, placement.matrix.factor
        self.lam = float(problem.penalty.strong_convexity)
        squares = np.zeros(len(own))
        row_squares(self.rows, own, frozen(np.empty(0)), squares)
        with np.errstate(over="ignore", invalid="ignore"):
            bends = problem.weights * float(problem.loss.smoothness)
            largest = float(np.max(bends * self.factor**2 * squares, initial=0.0))
        self.smoothness = self.processes.largest(largest)
        self.bend = problem.largest_weight * float(problem.loss.smoothness)
        self.loss = problem.loss_on(own, len(own))
        with jax.enable_x64(True):
            if (form := self.loss.conj_form) is None or problem.outputs:
                self.loss = jax.device_put(self.loss)
            else:
                table = np.stack([np.broadcast_to(1.0 * x, len(own)) for x in form.columns], 1)
                self.compiled = dual_free.Losses(self.rows, float(self.factor), table)

    def slopes(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        if self.compiled is not None:
            return dual_free.slopes(self.compiled, rows, w)
        columns = frozen(w.reshape(self.width, -1).T)
        z = np.empty((len(columns), len(rows)))
        for column, out in zip(columns, z, strict=True):
            batch.multiply(self.rows, rows, column, out)
        with jax.enable_x64(True):
            return np.asarray(_slopes(self.loss, rows, self.factor * z.T.reshape(-1, *w.shape[1:])))

    def combine(self, rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(self.factor * np.atleast_2d(slopes.T))
        total = np.zeros((len(columns), self.width))
        for column, out in zip(columns, total, strict=True):
            batch.combine(self.rows, rows, column, out)
        return total.T.reshape(-1, *slopes.shape[1:])

    @functools.cached_property
    def _block_norms(self) -> np.ndarray:
        norms = [spectrum.block_norms(store) for store in self.placement.stores]
        return self.processes.concatenate(np.concatenate(norms))

    def block_smoothness(self, sizes: np.ndarray) -> np.ndarray:
        return np.minimum(self.bend * self._block_norms, super().block_smoothness(sizes))


@jax.jit
def _slopes(loss: Function, rows: Any, z: Any) -> Any:
    return map_coordinates(loss, lambda x: x[rows]).grad(z)
