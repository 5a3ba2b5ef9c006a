"""The model with w = 0: its best intercept, and the dual point that goes with it.

Methods that tune themselves start there, so an offset in y costs them nothing. Its v certifies it
at once if λ is large enough to zero w.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from unipd.kernels.sweeps.coordinate import LOWER
from unipd.operators.twins.responses import Softmax
from unipd.problems.problem import Problem
from unipd.problems.twins import LossTwin
from unipd.runtime.processes import Processes

#: The least share that a class is taken to have, so that an absent one has a finite intercept.
_RAREST = 1e-20
#: The intercept may be of any size, so the steps that bracket it grow to about 1e153.
_LENGTHS = 4.0 ** np.arange(256)
#: The bracket closes for this many steps at most, or until the loss is known to this share.
_NARROWINGS, _ACCURACY = 200, 1e-14


class NullModel(NamedTuple):
    intercept: np.ndarray
    v: np.ndarray  #: slopes of the loss on this process's rows; with an intercept they sum to 0
    stiffness: float  #: 2·Σℓ/‖v‖², the typical size of a residual over that of v


class _Tangent(NamedTuple):
    """Of the summed loss as a function of the intercept, for each column of y."""

    b: Any
    value: Any
    slope: Any

    def unless(self, condition: Any, other: "_Tangent") -> "_Tangent":
        return _Tangent(*np.where(condition, other, self))


def null_model(problem: Problem, twin: LossTwin, holders: Processes) -> NullModel:
    """The intercept stays 0 if there is none, or if a loss of your own ties columns together."""
    loss, meter, length, total = problem.loss, twin.meter, twin.length, holders.total

    def tangent(b: Any) -> _Tangent:
        return _Tangent(b, *total(np.array(meter.level(b, length))))

    def everywhere(b: np.ndarray) -> np.ndarray:
        return np.tile(b, (length, 1))

    b, v = np.zeros(math.prod(problem.outputs)), None
    with np.errstate(all="ignore"):
        if problem.intercept and isinstance(twin.response, Softmax):  # it gives the shares
            counts = total(-twin.response.table[..., LOWER].sum(axis=0))
            b = np.log(np.maximum(counts / counts.max(), _RAREST))
        if problem.intercept and loss.separable and np.isfinite(first := tangent(b)).all():
            low, high = _narrowed(tangent, *_bracket(tangent, first))
            b, share = low.unless(high.value < low.value, high).b, _share(low, high)
            v = meter.slopes(everywhere(low.b))
            if share.any():
                v += share * (meter.slopes(everywhere(high.b)) - v)
        v = meter.slopes(everywhere(b)) if v is None else v
        v = np.where(np.isfinite(v), v, 0.0)[: problem.matrix.shape[0]]
        value = meter.conj(everywhere(b)).sum()
        value, power = total(np.array([value, np.einsum("ik,ik", v, v)])).tolist()
    stiffness = 2 * value / power if power else 0.0
    b, v = b.reshape(problem.outputs), v.reshape(len(v), *problem.outputs)
    return NullModel(b, v, stiffness if 0 < stiffness < np.inf else 1.0)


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
