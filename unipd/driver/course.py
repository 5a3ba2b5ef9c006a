"""What the loop carries from one check to the next, besides the run itself."""

import dataclasses
from typing import Any, Self

import numpy as np

from unipd.driver.monitor import Limits, Monitor
from unipd.driver.run import Run
from unipd.driver.solution import History
from unipd.runtime.ledger import Cost


@dataclasses.dataclass
class Course:
    monitor: Monitor
    cost: Cost  #: of the whole run
    entries: list[dict[str, Any]] = dataclasses.field(default_factory=list)  #: of the history
    stride: int = 0  #: the rounds since the check before
    earlier: float = 0.0  #: the seconds that earlier calls spent on this run

    @classmethod
    def begin(cls, run: Run, limits: Limits) -> Self:
        certificate, cost = run.certify(limits.residual)
        return cls(Monitor(limits, certificate), cost.plus(run.last_cost))

    def advance(self, run: Run, rounds: int) -> None:
        """Make these rounds, and check the gap."""
        run.advance(rounds, self.monitor.remaining)
        certificate, checking = run.certify(self.monitor.limits.residual)
        self.monitor.observe(certificate)
        self.cost, self.stride = self.cost.plus(run.last_cost).plus(checking), rounds

    @property
    def history(self) -> History:
        return History((x, np.array([entry[x] for entry in self.entries])) for x in self.entries[0])

    def record(self, run: Run, seconds: float) -> None:
        monitor, when = self.monitor, {"round": run.round, "seconds": self.earlier + seconds}
        bounds = {"primal": monitor.best.primal, "dual": monitor.dual, "gap": monitor.gap}
        self.entries.append(when | self.cost._asdict() | bounds | run.report)
