"""What the driver asks of an algorithm."""

import math
from typing import Any, ClassVar

import equinox as eqx
from jax import Array

from unipd.local.subproblem import Turn
from unipd.operators.protocol.parameters import called
from unipd.problems.placement import Placement, Plan, Split
from unipd.problems.problem import Problem


class Algorithm(eqx.Module):
    """What `solve` and `iterate` run. For a method of your own, give `ProximalPoint` a metric."""

    # A method is `init` and `step` on an immutable state, with no loop and no stopping rule. `plan`
    # and `prepare` run on the host. The rest is compiled and runs on every device, on its `Shard`,
    # and a state is a pytree of arrays.

    #: Whether `init` and `step` run untraced, on NumPy arrays. They then get what `prepare` gave in
    #: place of a shard.
    on_host: ClassVar[bool] = False

    # equinox makes each bound method a pytree, which no one needs here, and takes long over it.
    __getattribute__ = object.__getattribute__

    def plan(self, problem: Problem, split: Split | None) -> Plan:
        """Say how to lay the problem out, or refuse it and name a method that fits."""
        raise NotImplementedError

    def prepare(self, placement: Placement) -> Any:
        """Set-up that runs on the host. Every device's `init` receives the same result."""
        return None

    def init(self, shard: Any, prepared: Any, w: Any, v: Any) -> Any:
        """The state at the starting point (w, v)."""
        raise NotImplementedError

    def step(self, shard: Any, state: Any, turn: Turn) -> Any:
        """One round."""
        raise NotImplementedError

    def point(self, shard: Any, state: Any) -> tuple[Array, Array]:
        """The (w, v) that the state stands for."""
        raise NotImplementedError

    def report(self, state: Any) -> dict[str, Array]:
        """Scalars for the history, such as a step size that changes."""
        return {}

    def stride(self, state: Any, age: int, previous: int, work: float) -> int:
        """The rounds that may pass unchecked, after so many in all, and so many of this work."""
        return 1

    @property
    def name(self) -> str:
        """What summaries and plots call this method."""
        return type(self).__name__

    def __repr__(self) -> str:
        return called(self)

    def only_split(self, wanted: Split, asked: Split | None, other: str) -> Split:
        """Refuse any split but the one that this method works on."""
        if asked not in (None, wanted):
            raise ValueError(f"{self.name} splits by {wanted}. To split by {asked}, use {other}.")
        return wanted


def require_strong_convexity(name: str, problem: Problem) -> float:
    """The penalty's μ, for a method that recovers w from v. Refuses a problem that has none."""
    if problem.intercept:
        raise ValueError(
            f"{name} needs a strongly convex penalty, and an unpenalised intercept takes that "
            "away. Use ProximalADMM, or fit no intercept."
        )
    if not (mu := float(problem.penalty.strong_convexity)) > 0:
        raise ValueError(
            f"{name} needs a strongly convex penalty, and {type(problem.penalty).__name__} is not "
            f"one. Use ProximalADMM{' or PrimalCoCoA' * problem.loss.differentiable}."
        )
    return mu if mu < math.inf else 1.0  # a penalty that pins w has every μ
