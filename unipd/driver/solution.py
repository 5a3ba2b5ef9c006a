"""What a run returns."""

import dataclasses
import enum
from typing import Any

import numpy as np


class ConvergenceWarning(UserWarning):
    """A run ended before it could prove its answer."""


class Status(enum.StrEnum):
    """Why a run ended."""

    certified = "certified"  #: the gap is within the tolerance, or down to rounding error
    stationary = "stationary"  #: no dual point is feasible, and the optimality residual is small
    max_rounds = "max_rounds"  #: the limit on rounds was reached
    max_seconds = "max_seconds"  #: the limit on time was reached
    stalled = "stalled"  #: the bounds stopped improving
    diverged = "diverged"  #: the iterates overflowed
    separated = "separated"  #: a plane parts the classes, and too little holds w back


class History(dict[str, np.ndarray]):
    """One entry for each check of the gap. A column reads as `history.gap` or `history["gap"]`.

    Attributes:
        round: The rounds made.
        seconds: The time since `solve` was called.
        passes: Passes over the data, those of the certificate included.
        bytes: What each worker has sent, for the step, for tuning and for the certificate.
        collectives: The number of collective operations, for the same.
        primal, dual, gap: The best bounds so far, and their difference.

    An algorithm may add columns, such as `rho` or `staleness`, and stragglers add `clock`.
    """

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in self:
            raise AttributeError(f"The history has no column {name!r}.")
        return self[name]

    def __repr__(self) -> str:
        return f"History({len(self.round)} checks of {', '.join(self)})"


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """The raw iterates after a round, as `iterate` yields them.

    To start a run from a point of your own, give it `start=State(0, w, intercept, v)`.
    """

    round: int
    w: np.ndarray
    intercept: Any
    v: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best model that a run saw, and the proof of its quality: dual ≤ optimum ≤ primal."""

    w: np.ndarray  #: one weight for each feature, or a column of them for each class or task
    intercept: Any  #: a float, or one for each column of w
    v: np.ndarray  #: the feasible dual point behind `dual`
    primal: float  #: the objective of (w, intercept)
    dual: float  #: a lower bound on the optimum, or −inf if none was found
    rounds: int  #: how many were made
    status: Status  #: why the run ended
    history: History  #: the bounds and costs at each check of the gap
    algorithm: Any  #: what ran, whether it was given or chosen
    workers: int  #: K
    split: str  #: what the workers held: "rows" or "features"

    @property
    def gap(self) -> float:
        """A bound on how far `primal` is above the optimum."""
        return self.primal - self.dual

    @property
    def converged(self) -> bool:
        """Whether the status is `certified` or `stationary`."""
        return self.status in (Status.certified, Status.stationary)

    def __repr__(self) -> str:
        relative = f" ({self.gap / abs(self.primal):.1e} of primal)" if self.primal else ""
        workers = f"{self.workers} worker{'s' * (self.workers > 1)}"
        rounds = f"{self.rounds:,} round{'s' * (self.rounds != 1)}"
        return (
            f"Solution: {self.status} after {rounds}, {self.history.seconds[-1]:.3g} s\n"
            f"  algorithm  {self.algorithm.name}, {workers}, split by {self.split}\n"
            f"  primal     {self.primal:.10g}\n"
            f"  dual       {self.dual:.10g}\n"
            f"  gap        {self.gap:.2e}{relative if np.isfinite(self.gap) else ''}\n"
            f"  w          {np.count_nonzero(self.w):,} non-zeros of {self.w.size:,}"
        )
