"""The best bounds of a run, and the rules that end it."""

import dataclasses
import math

from unipd.certificate import Certificate
from unipd.driver.solution import Status

#: A run has stalled if its bounds stood still for this many checks, and for half of all its checks.
_PATIENCE = 300
#: Fewer suffice if the iterates themselves rest at the best primal value.
_PATIENCE_AT_REST = 100


@dataclasses.dataclass(frozen=True)
class Limits:
    tol: float
    max_rounds: float
    max_seconds: float

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not value >= 0:
                raise ValueError(f"{name} must be a number ≥ 0, not {value!r}.")

    @property
    def residual(self) -> float:
        """The residual at which a point is stationary."""
        return max(self.tol, 1e-13)


class Monitor:
    """Keeps the best primal point and the best dual point, which need not be of one round."""

    def __init__(self, limits: Limits, first: Certificate) -> None:
        self.limits = limits
        self.best = first._replace(primal=math.inf, dual=-math.inf, residual=math.inf)
        self.latest = first
        self.checks = self.last_gain = 0
        self.scale = 0.0  #: of the objective in the first checks
        self.observe(first)

    def observe(self, new: Certificate) -> None:
        best, self.latest = self.best, new
        self.checks += 1
        noise = new.rounding / 32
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
        if self.checks <= 3 and math.isfinite(new.primal):
            self.scale = max(self.scale, abs(new.primal))

    @property
    def dual(self) -> float:
        """The best bound. Rounding may not lift it above `primal`."""
        crossed = 0 < self.best.dual - self.best.primal <= self.best.rounding
        return self.best.primal if crossed else self.best.dual

    @property
    def gap(self) -> float:
        return self.best.primal - self.dual

    @property
    def remaining(self) -> float:
        """The gap to reach, over the present one; 0 if either is unknown."""
        if not 0 < self.gap < math.inf:
            return 0.0
        return max(self.limits.tol * abs(self.best.primal), self.best.rounding) / self.gap

    def verdict(self, rounds: int, seconds: float) -> Status | None:
        """Why the run must end now, if it must."""
        if self.gap <= 0 or self.remaining >= 1:
            return Status.certified
        if self.best.residual <= self.limits.residual:
            return Status.stationary
        if (
            math.isnan(self.latest.primal)
            or 0 < 1e30 * self.scale < self.latest.rounding < math.inf
        ):
            return Status.diverged
        resting = self.latest.primal - self.best.primal <= self.best.rounding
        patience = _PATIENCE_AT_REST if resting else max(_PATIENCE, self.last_gain)
        if self.checks - self.last_gain > patience:
            return Status.stalled
        if rounds >= self.limits.max_rounds:
            return Status.max_rounds
        return Status.max_seconds if seconds >= self.limits.max_seconds else None
