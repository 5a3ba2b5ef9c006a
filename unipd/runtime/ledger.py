"""The cost of a program, counted by the operations that incur it.

Products and collectives `charge` the open account while they are traced, so no algorithm reports
its own cost. A loop that contains them must be one of the loops below, which carry the sum along.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from unipd.runtime.processes import Processes

Carry = TypeVar("Carry")
#: What a gathered value is taken to weigh, in bytes.
_SMALL = 64.0


class Cost(NamedTuple):
    """What a program, a round or a run has spent."""

    passes: Any = 0.0  #: over a worker's non-zeros
    bytes: Any = 0.0  #: that one worker contributes to collectives
    collectives: Any = 0.0

    def plus(self, other: "Cost") -> "Cost":
        return Cost(self[0] + other[0], self[1] + other[1], self[2] + other[2])


class Account:
    """The sum of the charges made while it was open."""

    total = Cost()


_open: ContextVar[Account | None] = ContextVar("account", default=None)


@contextlib.contextmanager
def account() -> Iterator[Account]:
    opened = Account()
    token = _open.set(opened)
    try:
        yield opened
    finally:
        _open.reset(token)


def charge(passes: Any = 0.0, bytes: Any = 0.0, collectives: Any = 0.0) -> None:
    if (opened := _open.get()) is not None:
        so_far = opened.total
        opened.total = Cost(so_far[0] + passes, so_far[1] + bytes, so_far[2] + collectives)


class Counted(Processes):
    """Charges for its collectives. Workers that share memory pay as if they did not."""

    def gather(self, value: Any) -> list[Any]:
        charge(bytes=_SMALL, collectives=1.0)
        return [value]

    def total(self, x: np.ndarray) -> np.ndarray:
        charge(bytes=float(x.nbytes), collectives=1.0)
        return x

    def totals(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        if self.count > 1:
            return super().totals(arrays)
        charge(bytes=float(sum(x.nbytes for x in arrays)), collectives=1.0)
        return arrays

    def fill(self, pieces: Sequence[Sequence[np.ndarray]], workers: int = 0) -> None:
        size = sum(array.nbytes for arrays in pieces for array in arrays)
        charge(bytes=size * (1 - 1 / (workers or self.count)), collectives=1.0)


def counted(processes: Processes) -> Processes:
    """These processes, charging for their collectives even if they are one."""
    return processes if isinstance(processes, Counted) else Counted()


def _counted(function: Callable[..., Carry], before: Cost, *args: Any) -> tuple[Carry, Cost]:
    with account() as opened:
        value = function(*args)
    return value, Cost(*(jnp.asarray(x, float) for x in before.plus(opened.total)))


def while_loop(keep: Callable[[Carry], Any], body: Callable[[Carry], Carry], init: Carry) -> Carry:
    value, cost = jax.lax.while_loop(
        lambda pair: keep(pair[0]), lambda pair: _counted(body, pair[1], pair[0]), (init, Cost())
    )
    charge(*cost)
    return value


def fori_loop(start: Any, stop: Any, body: Callable[[Any, Carry], Carry], init: Carry) -> Carry:
    return while_loop(
        lambda pair: pair[0] < stop, lambda pair: (pair[0] + 1, body(*pair)), (start, init)
    )[1]


def cond(condition: Any, then: Callable[[], Carry], otherwise: Callable[[], Carry]) -> Carry:
    value, cost = jax.lax.cond(
        condition, lambda: _counted(then, Cost()), lambda: _counted(otherwise, Cost())
    )
    charge(*cost)
    return value
