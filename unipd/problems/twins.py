"""A problem's two functions on the host: ℓ*, with its weights, and n·g."""

import functools
import math
from typing import Any

import numpy as np

from unipd import operators as op
from unipd.operators import Function
from unipd.operators.protocol.form import ORIGIN, Form
from unipd.operators.protocol.function import Conjugate
from unipd.operators.protocol.parameters import map_coordinates
from unipd.operators.rules.scaled import Scaled, perspective
from unipd.operators.rules.sums import Boxed, Ridged, Tilted
from unipd.operators.twins import meters
from unipd.operators.twins.choice import twin_of
from unipd.operators.twins.responses import Response, Softmax, Tabled, Traced, table_of
from unipd.operators.twins.structures import Structure, TracedProx
from unipd.operators.twins.twin import Twin
from unipd.problems.memory import loss_traits
from unipd.problems.problem import Problem

_SHRINKAGES = op.Ridge, op.L1, op.ElasticNet, op.Zero, op.Linear, op.Box, op.NonNegative
_LOSSES = (
    *(op.Squared, op.Absolute, op.Quantile, op.Huber, op.EpsilonInsensitive, op.Poisson),
    *(op.Hinge, op.SquaredHinge, op.SmoothedHinge, op.Logistic, op.Multinomial),
)


class LossTwin:
    """Of this process's rows, followed by empty ones up to `length`."""

    def __init__(self, problem: Problem, length: int) -> None:
        loss, weights, outputs = problem.loss, problem.sample_weight, problem.outputs
        rows, form = problem.matrix.shape[0], loss_traits(problem).form
        self.length = length
        self.response: Any
        self.meter: Any = None
        if form is not None:
            form = _by_rows(form, outputs)
            if weights is not None:
                form = perspective(form, weights[:, None] if outputs else weights)
            table = table_of(form, rows, outputs, length, ORIGIN)
            self.response = Tabled(table) if loss.separable else Softmax(table)
            if type(loss.f if type(loss) is Scaled else loss) in _LOSSES:
                meter: Any = meters.TableMeter if loss.separable else meters.SoftmaxMeter
                self.meter = meter(self.response)
        if self.meter is None:
            weighted, smooth = problem.loss_on(np.arange(rows), length), loss.differentiable
            self.meter = meters.Compiled(loss_meter(weighted, outputs, smooth))
            if form is None:
                self.response = Traced(Conjugate(weighted), outputs, smooth)


def loss_meter(loss: Function, outputs: tuple[int, ...], smooth: bool) -> meters.Meter:
    tied = loss.tied_conj_form is not None
    return meters.Meter(Conjugate(loss), 1.0, outputs, smooth, tied)


class PenaltyTwin:
    """Of these neighbouring columns of the design, followed by free ones up to `length`.

    The penalty is the sum of a table, which is the `response`, and of a `structure`, if it has one.
    """

    def __init__(self, problem: Problem, columns: np.ndarray, length: int) -> None:
        (n, d), g, outputs = problem.shape, problem.penalty, problem.outputs
        self._problem, self._columns, self._length = problem, columns, length
        first = int(columns[0]) if len(columns) else 0
        self._size = size = max(0, min(len(columns), d - first))
        if size < d:
            g = map_coordinates(g, lambda x: x[first : first + size] if len(x) > 1 else x)
        self._twin: Twin | None = None
        self.structure: Structure | None = None
        if (form := g.form) is None or form.entropy is not None:
            form, rest = (g.g.form, g.f) if type(g) is Ridged else (Form(), g)
            if np.all(form.upper) and (twin := host_twin(rest, size, outputs, n)) is not None:
                self._twin, self.structure = twin if rest is g else None, Structure(twin, size)
            else:
                form, self.structure = Form(), Structure(TracedProx(g, n, outputs), size)
        table = table_of(_by_rows(form.times(n), outputs), size, outputs, length, Form())
        self.response: Response = Tabled(table)

    @functools.cached_property
    def meter(self) -> Any:
        problem = self._problem
        if self._twin is not None:
            return meters.TwinMeter(self._twin, self._size)
        if isinstance(self.response, Tabled) and _is_tabled(problem.penalty):
            return meters.TableMeter(self.response)
        penalty = problem.penalty_on(self._columns, self._length)
        return meters.Compiled(meters.Meter(penalty, np.float64(problem.shape[0]), problem.outputs))


def host_twin(g: Any, rows: int, outputs: tuple[int, ...], factor: float = 1.0) -> Twin | None:
    """The twin of factor·g, if g is a multiple of a built-in norm or set."""
    while type(g) is Scaled and g.factor.ndim == 0 and g.factor > 0:
        g, factor = g.f, factor * float(g.factor)
    twin = twin_of(g, rows, math.prod(outputs)) if rows else None
    return None if twin is None else twin.times(factor)


def is_built_in(problem: Problem) -> bool:
    """Whether both functions are built in, and sums over entries."""
    return type(problem.loss) in _LOSSES and problem.loss.separable and _is_tabled(problem.penalty)


def _is_tabled(g: Any) -> bool:
    """Whether its form gives its values too, and not only up to a constant."""
    if type(g) in (Scaled, Ridged, Boxed, Tilted):
        return _is_tabled(g.f) and type(getattr(g, "g", op.Zero())) in _SHRINKAGES
    if type(g) is op.Stacked:
        return g.separable and all(map(_is_tabled, g.parts))
    return type(g) in _SHRINKAGES


def _by_rows(form: Form, outputs: tuple[int, ...]) -> Form:
    """In a model with several columns, a vector of parameters has one for each row."""
    if not outputs:
        return form
    return Form(*(x[:, None] if np.ndim(x) == 1 else x for x in vars(form).values()))
