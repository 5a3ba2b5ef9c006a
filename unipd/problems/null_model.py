"""The model with w = 0: its best intercept, and the dual point that goes with it.

Methods that tune themselves start there, so an offset in y costs them nothing. Its v certifies it
at once if λ is large enough to zero w.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from unipd.data.store import inner
from unipd.kernels.sweeps.coordinate import LOWER
from unipd.operators.twins.responses import Softmax
from unipd.problems.memory import loss_traits
from unipd.problems.problem import Problem
from unipd.problems.twins import LossTwin
from unipd.runtime.processes import Processes

#: The least share that a class is taken to have, so that an absent one has a finite intercept.
_RAREST = 1e-20
#: The intercept may be of any size, so the steps that bracket it grow to about 1e153.
_LENGTHS = 4.0 ** np.arange(256)
#: The bracket closes for this many steps at most, or until the loss is known to this share.
_NARROWINGS, _ACCURACY = 200, 1e-14
#: A smooth loss first gets so many secant steps, to bring its slope to this share of the first.
_SECANTS, _LEVEL = 7, 1e-10


class _Tangent(NamedTuple):
    """Of the summed loss as a function of the intercept, for each column of y."""

    b: Any
    value: Any
    slope: Any

    def unless(self, condition: Any, other: "_Tangent") -> "_Tangent":
        return _Tangent(*np.where(condition, other, self))


class NullModel:
    """The intercept stays 0 if there is none, or if a loss of your own ties columns together.

    Every process must ask for the same things, in the same order.
    """

    def __init__(self, problem: Problem, twin: LossTwin, holders: Processes) -> None:
        self._twin, self._total = twin, holders.total
        self._shape = problem.matrix.shape[0], *problem.outputs
        b = np.zeros(math.prod(problem.outputs))
        self._bracket: tuple[_Tangent, _Tangent] | None = None
        with np.errstate(all="ignore"):
            if problem.intercept and isinstance(twin.response, Softmax):  # it gives the shares
                counts = self._total(-twin.response.table[..., LOWER].sum(axis=0))
                b = np.log(np.maximum(counts / counts.max(), _RAREST))
            elif problem.intercept and problem.loss.separable:
                b = self._minimiser(self._tangent(b), loss_traits(problem).differentiable)
        self._b, self.intercept = b, b.reshape(problem.outputs)

    def _tangent(self, b: Any) -> _Tangent:
        return _Tangent(b, *self._total(np.array(self._twin.meter.level(b, self._twin.length))))

    def _minimiser(self, first: _Tangent, smooth: bool) -> np.ndarray:
        if not np.isfinite(first).all():
            return first.b
        last, new = first, self._tangent(-np.sign(first.slope)) if smooth else first
        for _ in range(_SECANTS if smooth else 0):
            step = np.where(new.slope, new.slope * (new.b - last.b) / (last.slope - new.slope), 0)
            if not np.isfinite(step).all():
                break
            last, new = new, self._tangent(new.b + step)
            if np.all(np.abs(new.slope) <= _LEVEL * np.abs(first.slope)):
                return new.b
        self._bracket = low, high = _narrowed(self._tangent, *_bracket(self._tangent, first))
        return low.unless(high.value < low.value, high).b

    def _everywhere(self, b: np.ndarray) -> np.ndarray:
        return np.tile(b, (self._twin.length, 1))

    @functools.cached_property
    def v(self) -> np.ndarray:
        """Slopes of the loss on this process's rows. With an intercept they sum to 0."""
        slopes = self._twin.meter.slopes
        with np.errstate(all="ignore"):
            v = slopes(self._everywhere(self._bracket[0].b if self._bracket else self._b))
            if self._bracket and (share := _share(*self._bracket)).any():
                v += share * (slopes(self._everywhere(self._bracket[1].b)) - v)
        return np.where(np.isfinite(v), v, 0.0)[: self._shape[0]].reshape(self._shape)

    @functools.cached_property
    def stiffness(self) -> float:
        """2·Σℓ/‖v‖², the typical size of a residual over that of v."""
        with np.errstate(all="ignore"):
            value, v = self._twin.meter.conj(self._everywhere(self._b)).sum(), self.v.ravel()
            value, power = self._total(np.array([value, inner(v, v)])).tolist()
        stiffness = 2 * value / power if power else 0.0
        return stiffness if 0 < stiffness < np.inf else 1.0


def _bracket(tangent: Callable[[Any], _Tangent], first: _Tangent) -> tuple[_Tangent, _Tangent]:
    """A falling tangent and a rising one, from ever longer steps downhill."""
    near, far, downhill = first, first, -np.sign(first.slope)
    for length in _LENGTHS:
        if not np.any(going := downhill * far.slope < 0):
            break
        near, far = near.unless(going, far), far.unless(going, tangent(length * downhill))
    return near.unless(downhill < 0, far), far.unless(downhill < 0, near)


def _narrowed(
    tangent: Callable[[Any], _Tangent], low: _Tangent, high: _Tangent
) -> tuple[_Tangent, _Tangent]:
    """Close the bracket until its tangents cross at the height of its better end."""
    turn = 0
    for _ in range(_NARROWINGS):
        width, share = high.b - low.b, _share(low, high)
        crossing = (low.value - high.value + high.slope * width) / (high.slope - low.slope)
        best = np.minimum(low.value, high.value)
        loose = best - (low.value + low.slope * crossing) > _ACCURACY * np.abs(best)
        if not np.any(loose & (np.nextafter(low.b, np.inf) < high.b)):
            break
        # In turn, each while it does well: exact on a parabola, exact at a kink, sure on anything.
        step = (share * width, crossing, width / 2)[turn % 3]
        new = tangent(np.clip(low.b + np.nan_to_num(step), low.b, high.b))
        turn += not np.all(np.abs(new.slope) <= np.minimum(-low.slope, high.slope) / 4)
        low, high = low.unless(new.slope <= 0, new), high.unless(new.slope >= 0, new)
    return low, high


def _share(low: _Tangent, high: _Tangent) -> np.ndarray:
    """The share of `high` in the mixture of the two slopes that is 0."""
    spread = high.slope - low.slope
    return -low.slope / np.where(spread > 0, spread, np.inf)
