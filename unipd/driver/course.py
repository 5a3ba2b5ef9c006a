"""What the loop carries from one check to the next, besides the run itself."""

import dataclasses
import time
from typing import Any, Self

import numpy as np

from unipd.certificate import Certificate
from unipd.driver.monitor import Limits, Monitor
from unipd.driver.run import Run
from unipd.driver.solution import History
from unipd.runtime import ledger
from unipd.runtime.ledger import Cost


@dataclasses.dataclass
class Course:
    monitor: Monitor
    cost: Cost  #: of the whole run
    entries: list[dict[str, Any]] = dataclasses.field(default_factory=list)  #: of the history
    stride: int = 0  #: the rounds since the check before
    earlier: float = 0.0  #: the seconds that earlier calls spent on this run
    seconds: float = 0.0  #: that this call had spent at the last check, on the slowest process

    @classmethod
    def begin(cls, run: Run, limits: Limits, set_up: Cost, began: float) -> Self:
        certificate, cost, seconds = _check(run, limits, began, set_up)
        return cls(Monitor(limits, certificate), cost, seconds=seconds)

    def advance(self, run: Run, rounds: int, began: float) -> None:
        """Make these rounds, and check the gap."""
        run.advance(rounds, self.monitor.remaining)
        certificate, cost, self.seconds = _check(run, self.monitor.limits, began, Cost())
        self.monitor.observe(certificate)
        self.cost, self.stride = self.cost.plus(cost), rounds

    @property
    def history(self) -> History:
        """A column is NaN for the rounds of a method that does not report it."""
        names = self.entries[0] | self.entries[-1]
        return History(
            (x, np.array([entry.get(x, np.nan) for entry in self.entries])) for x in names
        )

    def record(self, run: Run, seconds: float) -> None:
        monitor, when = self.monitor, {"round": run.round, "seconds": self.earlier + seconds}
        bounds = {"primal": monitor.best.primal, "dual": monitor.dual, "gap": monitor.gap}
        self.entries.append(when | self.cost._asdict() | bounds | run.report)


def _check(run: Run, limits: Limits, began: float, spent: Cost) -> tuple[Certificate, Cost, float]:
    with ledger.account() as set_up:  # of the certificate, the first time
        certificate, cost = run.certify(limits.residual)
    return certificate, *run.confer(
        spent.plus(cost).plus(set_up.total), time.perf_counter() - began
    )
