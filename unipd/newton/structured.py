"""A model's minimiser, where the coordinates' function is known by its prox alone.

Proximal-point steps grow ever longer. Each is the fixed point of a proximal gradient step from a
guess, which the semismooth Newton method finds (Li, Sun and Toh). A short step is then as cheap
as one of proximal gradient descent, and a long one is Newton's own. On groups, block coordinate
descent goes first for as long as it does well.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from unipd.kernels.sweeps.coordinate import A, B
from unipd.newton.descent import Aim, Attempt
from unipd.newton.hessians import Hessian, hessian_of
from unipd.newton.model import Model
from unipd.operators.twins.groups import Groups
from unipd.operators.twins.structures import Freed, Structure

#: How many times longer than a gradient step the first is.
FIRST_LENGTH = 30.0
#: The length grows by these factors after 0, 1, 2, … Newton steps, and shrinks if they run out.
#: Each step passes only a few kinks, so a good length may take many.
_GROWTH = (100.0, 100.0, 30.0, 10.0, 10.0, 5.0, 5.0, 3.0, 3.0, *[2.0] * 16, *[1.0] * 25)
_SHRINKING = 0.1
#: From then on it grows by no more than this.
_RELIEF = 1.5
#: The most proximal-point steps, conjugate gradients for one system, and tries of a line search.
_STEPS, _PRODUCTS, _TRIES = 40, 150, 25
#: A guess will do if its squared error is this share of the squared step.
_ERROR = 0.25
#: Conjugate gradients shrink the squared error by this factor, and a line search the slope.
_FORCING, _FLAT = 0.01, 0.5
#: A prox takes as long as so many visits. A model may take so many products beyond its budget.
_PROX, _PATIENCE = 1e5, 1000
#: The relative error of a force. A step multiplies it by its length.
_NOISE = 4 * float(np.finfo(np.float64).eps)
#: A system is solved directly if that costs no more than so many products.
_QUICK = 50
#: Descent aims at this share of the squared goal, since it measures its steps and not what is left.
_CAUTION = 0.5
#: An entry of the Hessian's diagonal is taken to be at least this share of the typical one.
_LEAST = 1e-12


class Found(NamedTuple):
    attempt: Attempt
    rise: float  #: a bound on how much this process's share of the structure grows
    length: float  #: for the first step on a like model


class _Trial(NamedTuple):
    guess: np.ndarray
    bent: np.ndarray  #: H·(guess − x)
    aim: np.ndarray
    y: np.ndarray  #: the prox of the aim
    jacobian: Freed
    error: np.ndarray  #: guess − y


def solve(model: Model, aim: Aim, blocks: np.ndarray | None, length: float) -> Found:
    """It shrinks the least subgradient by the factor `aim.accuracy`."""
    assert model.coordinates.structure is not None
    structure, x = model.coordinates.structure.on(model.chosen), model.x
    hessian, a, b = hessian_of(model, blocks), model.table[:, 0, A], model.table[..., B]
    typical = np.maximum(structure.evened(hessian.diagonal), model.typical[:, 0] * _LEAST + 1e-300)
    scales, dot = 1 / (typical + a)[:, None], hessian.dot
    solver = _Solver(structure, hessian, np.maximum(hessian.diagonal, _LEAST * typical))

    def least_subgradient(y: np.ndarray, force: np.ndarray) -> float:
        step = structure.prox(y + scales * force, scales[:, 0])[0] - y
        return math.sqrt(dot(step, step / scales))

    force = -b - a[:, None] * x
    residual = least_subgradient(x, force)
    noise = _NOISE * math.sqrt(dot(force, scales * force) + dot(x, x / scales))
    goal = max(aim.accuracy * residual, noise)
    y, bent, slope, opening = x, np.zeros(x.shape), np.zeros(x.shape), None
    if residual > goal and isinstance(structure.f, Groups) and (block := hessian.block) is not None:
        y, slope, passes = structure.f.descend(block + np.diag(a), x, force, _CAUTION * goal**2)
        solver.work, bent = passes * hessian.work, hessian.times(y - x)
        residual = least_subgradient(y, -b - a[:, None] * y - bent)
    guess, ceiling = y, math.inf
    for _ in range(_STEPS):
        if residual <= goal or solver.work > aim.budget + _PATIENCE * hessian.work:
            break
        length = max(min(length, residual / (10 * noise + 1e-300)), min(length, 1.0))
        m = (typical / length)[:, None]
        trial, miss, count = solver.step(y, m, 1 / (a[:, None] + m), b, guess, bent)
        guess, bent = trial.guess, trial.bent
        if count == len(_GROWTH):
            length *= _SHRINKING
            ceiling = length * _RELIEF
            continue
        subgradient = miss + m * (trial.y - y)
        residual = math.sqrt(dot(subgradient, scales * subgradient))
        y, slope = trial.y, (trial.aim - trial.y) * (a[:, None] + m)
        length, ceiling = min(length * _GROWTH[count], ceiling), ceiling * _RELIEF
        opening = opening or length / _GROWTH[3]
    before, after = structure.value(x), structure.value(y)
    rise = float(np.vdot(slope, y - x))
    if before + after < np.inf:  # the values give a better bound, until they cancel
        rise = min(rise, after - before + 16 * _NOISE * (abs(before) + abs(after)))
    return Found(Attempt(y, solver.work, residual <= goal), rise, opening or length)


@dataclasses.dataclass
class _Solver:
    structure: Structure
    hessian: Hessian
    diagonal: np.ndarray  #: the Hessian's, roughly
    work: float = 0.0
    hard: bool = False  #: whether conjugate gradients have cost more than a direct solve

    def _times(self, y: np.ndarray) -> np.ndarray:
        self.work += self.hessian.work
        return self.hessian.times(y)

    def step(
        self,
        centre: np.ndarray,
        m: np.ndarray,
        steps: np.ndarray,
        b: np.ndarray,
        guess: np.ndarray,
        bent: np.ndarray,
    ) -> tuple[_Trial, np.ndarray, int]:
        """The last trial, H times its error, and the number of Newton steps."""
        dot, pull, by_row = self.hessian.dot, m * centre - b, steps[:, 0]

        def tried(guess: np.ndarray, bent: np.ndarray) -> _Trial:
            aim, self.work = steps * (pull - bent), self.work + _PROX
            y, jacobian = self.structure.prox(aim, by_row)
            return _Trial(guess, bent, aim, y, jacobian, guess - y)

        trial = tried(guess, bent)
        for count in range(len(_GROWTH)):
            miss, move = self._times(trial.error), trial.y - centre
            error, enough = dot(trial.error, miss), _ERROR * dot(move, m * move)
            if error <= enough:
                return trial, miss, count
            accuracy = max(_FORCING * error, enough / 2)
            change, image = self._direction(trial, by_row, miss, accuracy)
            if not (opening := dot(image, trial.error)) < 0:
                change, image, opening = -trial.error, -miss, -error
            # The slope of the dual function, whose root regula falsi finds.
            ends, share, side, start = [(0.0, opening), (1.0, 0.0)], 1.0, -1, trial
            for _ in range(_TRIES):
                trial = tried(start.guess + share * change, start.bent + share * image)
                slope = dot(image, trial.error)
                if abs(slope) <= -_FLAT * opening or (share == 1 and slope < 0):
                    break
                again, side = side == (slope > 0), int(slope > 0)
                ends[side] = share, slope
                if again:
                    ends[1 - side] = ends[1 - side][0], ends[1 - side][1] / 4
                (low, falling), (high, rising) = ends
                if not falling < 0 < rising < np.inf:
                    return start._replace(guess=guess, bent=bent), miss, len(_GROWTH)
                share = low + (high - low) * falling / (falling - rising)
        return trial, miss, len(_GROWTH)

    def _direction(
        self, trial: _Trial, steps: np.ndarray, miss: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step δ, with (I + diag(steps)·J·H)δ = −error, and Hδ."""
        hessian, jacobian = self.hessian, trial.jacobian
        cost = hessian.cost(jacobian)
        if cost == np.inf or not (self.hard or cost <= _QUICK * hessian.work):
            limit = min(_PRODUCTS, cost / hessian.work)
            change, image, reached = self._iterate(trial, steps, accuracy, limit)
            if reached or cost > _PRODUCTS * 10 * hessian.work:
                return change, image
            self.hard = True
        self.work += cost
        change = hessian.solve(jacobian, steps, trial.error, miss)
        return change, self._times(change)

    def _iterate(
        self, trial: _Trial, steps: np.ndarray, accuracy: float, limit: float
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Conjugate gradients on P⁻¹ + H, with P = diag(steps)·J, which need no inverse of P.

        They start from the solution for the diagonal alone, which also preconditions them.
        """
        jacobian, dot, kappa = trial.jacobian, self.hessian.dot, steps * self.diagonal
        even = self.structure.evened(kappa)[:, None]
        steps, amplified = steps[:, None], even * (1 + even)
        soft, smoothed = jacobian.damped(self.diagonal[:, None] * trial.error, kappa)
        change = steps * smoothed - trial.error
        image = self._times(change)
        rest, p, inverse, previous = -image - soft, 0 * change, 0 * change, np.inf
        for _ in range(int(limit) + 1):
            soft, smoothed = jacobian.damped(rest, kappa)
            smoothed *= steps
            if not dot(amplified * rest, smoothed) > accuracy:
                return change, image, True
            square = dot(rest, smoothed)
            p, inverse = smoothed + square / previous * p, soft + square / previous * inverse
            bent, previous = self._times(p), square
            if not (square > 0 and (curvature := dot(p, bent + inverse)) > 0):
                break
            rate = square / curvature
            change, image = change + rate * p, image + rate * bent
            rest -= rate * (bent + inverse)
        return change, image, False
