"""What a local solver is given, and what it must offer."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from unipd.data.blocks import Blocks
from unipd.operators import Function
from unipd.operators.protocol.parameters import Numbers, called


class Turn(NamedTuple):
    """What the driver tells each round."""

    round: Numbers  #: counted from 0
    seed: Numbers  #: a uint64, new each round
    #: The gap that the run aims for, over the last gap that it certified; 0 if unknown.
    remaining: Numbers


class Subproblem(eqx.Module):
    """Minimise f(u) + Σ_k m/2·‖X_kᵀ(u_k − v_k)‖²_D − uᵀXw, over the workers k of one device.

    It is a sum of one problem for each worker, so a method that treats each coordinate by itself
    solves them all at once. Under a feature split, X is the transposed data and u holds weights.
    """

    blocks: Blocks
    f: Function  #: ℓ*, or under a feature split the penalty
    v: Array  #: where the round began, padded with coordinates that f holds still
    w: Array
    m: Array
    weights: Array | None  #: the diagonal of D; None for the identity
    lipschitz: Array | None  #: a Lipschitz constant of `gradient`, if the solver `needs_lipschitz`

    def gradient(self, u: Array) -> Array:
        """The gradient of everything but f."""
        return self.m * self.blocks.gram(u - self.v, self.weights) - self.blocks.matvec(self.w)

    def objective(self, u: Array) -> Array:
        """The objective, up to a constant."""
        change = u - self.v
        curve = self.m / 2 * self.blocks.gram(change, self.weights)
        return self.f(u) + jnp.vdot(change, curve - self.blocks.matvec(self.w))


class LocalSolver(eqx.Module):
    """Solves a `Subproblem`, at least in part. A subclass gives `solve`, in JAX."""

    #: Whether to spend an eigenvalue of each block on `Subproblem.lipschitz`.
    needs_lipschitz: ClassVar[bool] = True

    def solve(self, subproblem: Subproblem, turn: Turn) -> Array:
        """A point u with a lower objective than `subproblem.v`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return called(self)

    def runs_compiled(self, f: Function) -> bool:
        """Whether this solver can work on f with X left on the host. It raises if f is unfit."""
        return True
