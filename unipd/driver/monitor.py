"""What the checks of a run have found, and the rules that end it."""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from unipd.driver.solution import History, Status
from unipd.problems.certificate import Certificate
from unipd.runtime.ledger import Cost

#: A run has stalled if its bounds stood still for this many checks, and for half of all its checks.
_PATIENCE = 300
#: Fewer suffice if the iterates themselves rest at the best primal value.
_PATIENCE_AT_REST = 100
#: A smaller residual is lost in rounding, so no tol asks for one.
_LEAST_RESIDUAL = 1e-13
#: A bound has moved if it gains this share of its rounding error, which is a cautious estimate.
_NOISE = 1 / 32
#: So many checks set the scale of the objective, before a run that diverges can inflate it.
_FIRST_CHECKS = 3
#: A dual value that is above the primal by this many rounding errors, plus this share of the
#: scale, shows a faulty function.
_FAULT_ROUNDINGS, _FAULT_SHARE = 1e6, 1e-12
#: A run has diverged once its rounding error alone is this many times the scale.
_DIVERGED = 1e30


@dataclasses.dataclass(frozen=True)
class Limits:
    tol: float
    max_rounds: float
    max_seconds: float

    @classmethod
    def of(cls, tol: float, max_rounds: float | None, max_seconds: float | None) -> Self:
        """From the user's arguments, where None means no limit."""
        limits = cls(tol, *(math.inf if x is None else x for x in (max_rounds, max_seconds)))
        for name, value in vars(limits).items():
            if not (np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf" and value >= 0):
                raise ValueError(f"{name} must be a number ≥ 0, not {value!r}.")
        return limits

    @property
    def residual(self) -> float:
        """The residual at which a point is stationary."""
        return max(self.tol, _LEAST_RESIDUAL)


class Monitor:
    """Keeps the history, and the best primal and dual points, which need not be of one round."""

    def __init__(self, limits: Limits, first: Certificate, cost: Cost, seconds: float) -> None:
        self.limits, self.cost = limits, Cost()
        self.entries: list[dict[str, Any]] = []  #: of the history
        self.earlier = 0.0  #: the seconds that earlier calls spent on this run
        self.best = first._replace(primal=math.inf, dual=-math.inf, residual=math.inf)
        self.latest = first
        self.checks = self.last_gain = 0
        self.scale = 0.0  #: of the objective in the first checks
        self.observe(first, cost, seconds, 0)

    def observe(self, new: Certificate, cost: Cost, seconds: float, rounds: int) -> None:
        """Take in a check, made so many seconds into this call and rounds after the last."""
        self.cost, self.seconds, self.stride = self.cost.plus(cost), seconds, rounds
        best, self.latest, self.gain = self.best, new, self.best.primal - new.primal
        self.checks += 1
        noise = _NOISE * new.rounding
        if (
            new.primal < best.primal - noise
            or new.dual > best.dual + noise
            or new.residual < best.residual
        ):
            self.last_gain = self.checks
        if new.primal < best.primal or best.primal == new.primal == math.inf:
            best = best._replace(primal=new.primal, rounding=new.rounding, w=new.w)
        if new.dual > best.dual:
            best = best._replace(dual=new.dual, v=new.v)
        self.best = best._replace(residual=min(best.residual, new.residual))
        if self.checks <= _FIRST_CHECKS and math.isfinite(new.primal):
            self.scale = max(self.scale, abs(new.primal))
        if best.dual - best.primal > _FAULT_ROUNDINGS * best.rounding + _FAULT_SHARE * self.scale:
            raise ValueError(
                f"The dual value {best.dual:.6g} is above the objective {best.primal:.6g}, which "
                "cannot be if each function is convex and knows its conjugate. Try yours with "
                "unipd.operators.check."
            )

    def record(self, round: int, report: dict[str, float]) -> None:
        """Add the last check to the history, with what the method reports."""
        when = {"round": round, "seconds": self.earlier + self.seconds}
        bounds = {"primal": self.best.primal, "dual": self.dual, "gap": self.gap}
        self.entries.append(when | self.cost._asdict() | bounds | report)

    @property
    def history(self) -> History:
        """A column is NaN for the rounds of a method that does not report it."""
        names, entries = self.entries[0] | self.entries[-1], self.entries
        return History((x, np.array([entry.get(x, np.nan) for entry in entries])) for x in names)

    @property
    def dual(self) -> float:
        """The best bound. Rounding may not lift it above `primal`."""
        return min(self.best.dual, self.best.primal)

    @property
    def gap(self) -> float:
        return self.best.primal - self.dual

    @property
    def remaining(self) -> float:
        """The gap to reach, over the present one; 0 if either is unknown."""
        if not 0 < self.gap < math.inf:
            return 0.0
        return max(self.limits.tol * abs(self.best.primal), self.best.rounding) / self.gap

    def verdict(self, rounds: int) -> Status | None:
        """Why the run must end now, if it must."""
        if self.gap <= 0 or self.remaining >= 1:
            return Status.certified
        if self.latest.separated and self.gain <= self.limits.residual:
            return Status.separated
        if self.best.residual <= self.limits.residual:
            return Status.stationary
        if (
            math.isnan(self.latest.primal)
            or 0 < _DIVERGED * self.scale < self.latest.rounding < math.inf
        ):
            return Status.diverged
        resting = self.latest.primal - self.best.primal <= self.best.rounding
        patience = _PATIENCE_AT_REST if resting else max(_PATIENCE, self.last_gain)
        if self.checks - self.last_gain > patience:
            return Status.stalled
        if rounds >= self.limits.max_rounds:
            return Status.max_rounds
        return Status.max_seconds if self.seconds >= self.limits.max_seconds else None
