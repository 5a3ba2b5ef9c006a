"""A placed problem as the certificate sees it: inside a program, or on the host.

Arrays have an axis of columns. `loss` measures ℓ*, and `penalty` measures n·g.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from unipd.operators.twins.meters import Meter
from unipd.problems.part import Split
from unipd.problems.placement import Placement, Shard
from unipd.problems.twins import loss_meter
from unipd.runtime import ledger, mesh


class View:
    """Of one device's shard."""

    xp: Any = jnp
    n: Any

    def __init__(self, shard: Shard, outputs: tuple[int, ...], smooth: bool) -> None:
        self.shard, self.outputs, self.n, self.split = shard, outputs, shard.n, shard.split
        self.loss: Any = loss_meter(shard.loss, outputs, smooth)
        self.penalty: Any = Meter(shard.penalty, shard.n, outputs)

    def predictions(self, w: Any) -> Any:
        """X w."""
        z = self.shard.matvec(w.reshape(len(w), *self.outputs))
        return z.reshape(len(z), -1)

    def pulls(self, vs: list[Any], sums: list[Any]) -> tuple[list[Any], list[Any]]:
        """−Xᵀv for each v. Its message also completes these sums over rows."""
        blocks, vs = self.shard.blocks, [v.reshape(len(v), *self.outputs) for v in vs]
        if self.split == "features":
            return [self.n * blocks.matvec(v).reshape(blocks.shape[0], -1) for v in vs], sums
        products, sums = blocks.total([blocks.local_rmatvec(v) for v in vs], sums)
        return [-x.reshape(len(x), -1) for x in products], sums

    def total(self, side: Split, sums: list[Any]) -> list[Any]:
        """Complete these sums over rows or features, in one message."""
        return self.shard.over(side, sums)

    def least(self, side: Split, x: Any) -> Any:
        return -self.shard.over(side, -x, mesh.all_max)

    def slotted(self, x: Any) -> Any:
        """An array whose total over rows lists each holder's x, so that a maximum can ride."""
        return mesh.slotted(x) if self.split == "rows" else x[None]

    def summed_by(self, labels: Any, x: Any, count: int) -> Any:
        return jax.ops.segment_sum(x, labels, count)


class HostView(View):
    """Of all that a process holds."""

    xp = np

    def __init__(self, placement: Placement) -> None:
        (self.store,), self.processes = placement.stores, placement.processes
        self.n, self.split = placement.sizes["rows"], placement.plan.split
        self.loss, self.penalty = placement.loss.meter, placement.penalty.meter

    def _along(self, x: np.ndarray) -> np.ndarray:
        ledger.charge(passes=1.0)
        return _applied(self.store.matvec, x)

    def _across(self, xs: list[np.ndarray], sums: list[Any]) -> tuple[list[Any], list[Any]]:
        ledger.charge(passes=1.0 * len(xs))
        outs, width = [_applied(self.store.rmatvec, x) for x in xs], self.store.width
        totals = self.processes.totals([out[:width] for out in outs] + sums)
        for out, whole in zip(outs, totals, strict=False):
            np.negative(whole, out=out[:width])
        return outs, totals[len(outs) :]

    def predictions(self, w: Any) -> Any:
        return self._along(w) if self.split == "rows" else self._across([w], [])[0][0]

    def pulls(self, vs: list[Any], sums: list[Any]) -> tuple[list[Any], list[Any]]:
        return self._across(vs, sums) if self.split == "rows" else ([*map(self._along, vs)], sums)

    def total(self, side: Split, sums: list[Any]) -> list[Any]:
        return self.processes.totals(sums) if side == self.split else sums

    def _in_slot(self, x: np.ndarray) -> np.ndarray:
        slots = np.zeros((self.processes.count, *x.shape))
        slots[self.processes.index] = x
        return slots

    def least(self, side: Split, x: Any) -> Any:
        return self.processes.total(self._in_slot(x)).min(axis=0) if side == self.split else x

    def slotted(self, x: Any) -> Any:
        return self._in_slot(x) if self.split == "rows" else x[None]

    def summed_by(self, labels: Any, x: Any, count: int) -> Any:
        return np.column_stack([np.bincount(labels, column, count) for column in x.T])


def _applied(product: Any, x: np.ndarray) -> np.ndarray:
    """One column has kernels of its own."""
    return product(x[:, 0])[:, None] if x.shape[1] == 1 else product(x)
