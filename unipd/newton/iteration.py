"""Newton steps to the saddle point of one joint step."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from unipd.data.store import inner
from unipd.kernels.newton import response
from unipd.kernels.sampling import mix
from unipd.kernels.sweeps.working_set import BURST
from unipd.newton import descent, direct, products, search, structured, working_set
from unipd.newton.coupling import Coupling
from unipd.newton.descent import Aim, Attempt
from unipd.newton.model import Model
from unipd.newton.sides import Anchored
from unipd.operators.twins.responses import Curvature

#: The most Newton steps of one joint step.
_STEPS = 50
#: An iterative solver shrinks its steps by this factor, unless the model is the objective itself.
#: Smoothed kinks make a worse model, which deserves less.
_FORCING, _FORCING_SMOOTHED = 0.1, 0.3
#: The gap shrinks like the square of the residual. Products aim at this share of what must remain.
_MARGIN = 0.49
#: Under a norm it shrinks like the residual itself.
_OF_THE_GAP = 0.3
#: A joint step ends once a Newton step promises this share of the squared distance travelled.
#: If the step was not exact, the share is 1 for some rounds, and then falls.
_EXACT, _LAX_ROUNDS = 1e-8, 2
#: With no smoothing a round may end anywhere. It does once the promise has shrunk this much, or if
#: the next step, which is hoped to leave this share of the gap, might be more than is needed.
_SHRUNK, _HOPE = 1e-4, 0.01
#: Up to this many visits, steps cost less than a check of the gap. They always end after `BURST`.
_CHECK = 3e6
#: A model is faithful to this relative error, and a promise is noise at this share of Σ|u·z|.
_FAITHFUL, _NOISE = 1e-12, 1e-28
#: A working set that must be kept small takes in this many, or twice as many as there are terms.
#: Under a structure, the second number takes the place of the first.
_FEWEST, _FEWEST_OF_SETS = 1000, 60


class SaddlePoint(NamedTuple):
    x: np.ndarray  #: of the coordinates
    u: np.ndarray  #: of the terms
    z: np.ndarray  #: the pull of x on the terms
    settled: bool  #: False if the steps ran out


class _Found(NamedTuple):
    """What a line search found."""

    share: float
    promise: float  #: of the step, to first order
    travelled: float  #: the squared distance from the centres, before the step
    noise: float  #: a promise that rounding could make
    faithful: bool  #: whether the model holds all the way to the end of the step


@dataclasses.dataclass
class Newton:
    """Minimises over the coordinates what is left once the terms are maximised out."""

    coupling: Coupling
    coordinates: Anchored
    terms: Anchored
    remaining: float  #: as in `Aim`
    seed: np.uint64
    #: Whether the Hessian of all coordinates is so quick that it travels with the gradient.
    small: bool = False
    round: int = 0
    strained: bool = False  #: set once a model has been too hard for an iterative solver
    _complete: bool = True  # whether the last working set had all that would move
    _work: float = 0.0  # the visits so far, which every process counts alike
    _iterated: float = 0.0  # those of iterative solvers
    _rise: float = 0.0  # of the coordinates' structure along the last step, at most
    _fewest: int = _FEWEST_OF_SETS
    _length: float = structured.FIRST_LENGTH

    def solve(
        self, chosen: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> SaddlePoint:
        """From a start in the domain, by default the centre, and with this working set if any."""
        terms = self.terms
        x = np.array(self.coordinates.centre if start is None else start)
        (z,), settled, first = self.coupling.pull(terms.side, x), True, 0.0
        for count in range(_STEPS):
            u, curvature = terms.respond(z)
            model, blocks = self._model(x, u, curvature, None if count else chosen)
            target, exact = self._minimise(model, blocks, count)
            if self._quadratic:
                x[model.chosen] = target
                (z,) = self.coupling.pull(terms.side, x)
                if self._complete:
                    break
                continue
            step = np.zeros_like(x)
            step[model.chosen] = target - model.x
            (image,) = self.coupling.pull(terms.side, step)
            found = self._search(model, x, step, z, u, image)
            if share := found.share:
                x[model.chosen] = target if share == 1 else model.x + share * step[model.chosen]
                z = terms.along(z, image, share)
            first = first or found.promise
            if self._ends(found, first, exact):
                break
        else:
            settled = False
        if not (self._quadratic or terms.smoothed):  # the check and the next step share it
            (z,) = self.coupling.pull(terms.side, x)
        return SaddlePoint(x, terms.respond(z)[0], z, settled)

    def _ends(self, found: _Found, first: float, exact: bool) -> bool:
        """Whether this step was the last, if the `first` promised so much."""
        spent = self._work > BURST
        if self.coordinates.side.structure is not None and (spent or not self._complete):
            return spent  # a working set that lacks some may promise nothing
        if not found.share or (self.small and exact and found.faithful and found.share == 1):
            return True
        if self.terms.smoothed:
            enough = (_EXACT if exact else self._laxity**2) * found.travelled
        elif spent:
            return True
        else:
            enough = max(_SHRUNK, self.remaining / _HOPE if self._work > _CHECK else 0.0) * first
        return not found.promise > max(enough, found.noise)

    @property
    def _laxity(self) -> float:
        """Its squares are summable, as the errors of a proximal-point method must be."""
        return 1 / max(1, 1 + self.round - _LAX_ROUNDS)

    @property
    def _quadratic(self) -> bool:
        """Whether the model is the objective itself."""
        return self.terms.side.traits.quadratic

    def _model(
        self, x: np.ndarray, u: np.ndarray, curvature: Curvature, chosen: np.ndarray | None
    ) -> tuple[Model, np.ndarray | None]:
        """The model at x, and its Hessian if that has come with the gradient."""
        coupling, side, a = self.coupling, self.coordinates.side, self.coordinates.weights
        distinct = direct.distinct(curvature, self.terms.side)
        riders = [direct.triangles(coupling.store, distinct, coupling.store)] if self.small else []
        pulls, *blocks = coupling.pull(side, u, *riders)
        self._work += descent.visits(
            coupling.nonzeros, side.size + self.terms.side.size, x.shape[1]
        )
        if self.coordinates.smoothed:
            pulls -= a * (x - self.coordinates.centre)
        frugal = self.terms.smoothed or side.structure is not None
        if self.small or (coupling.tiny and not frugal):
            chosen = np.arange(side.count)
        elif chosen is None:
            room = coupling.room if side.sparse else math.inf
            fewest = min(_FEWEST, 2 * self.terms.side.size)
            if side.structure is not None:  # it may take many newcomers for any of them to move
                fewest, self._fewest = self._fewest, self._fewest * (1 if self._complete else 2)
            chosen, _, self._complete = working_set.choose(side, x, pulls, room, fewest, frugal)
        table = response.tilted(side.function.table, chosen, x, pulls, a)
        model = Model(coupling, side, self.terms.side, chosen, x[chosen], table, curvature)
        return model, blocks[0] if blocks else None

    def _minimise(self, model: Model, blocks: Any, count: int) -> tuple[np.ndarray, bool]:
        """The model's minimiser, and whether it is exact.

        Nobody knows beforehand how well a model is conditioned. So an iterative solver goes first,
        and the dense Hessian takes over once that has cost as much.
        """
        if model.coordinates.structure is not None:
            return self._by_prox(model, blocks), False
        if blocks is not None:
            return direct.solve(model, blocks), True
        cost = direct.cost_of(model)
        if cost > max(direct.size_of(model).quick, self._iterated / 2) or cost == math.inf:
            target, work, reached = self._iterate(model, cost, mix(self.seed, np.uint64(count)))
            self._work, self._iterated = self._work + work, self._iterated + work
            if work < cost:
                self.strained |= not reached
                return target, False
            self._iterated = math.inf
        self._work += cost
        return direct.solve(model), True

    def _by_prox(self, model: Model, blocks: Any) -> np.ndarray:
        last = self._quadratic and self._complete
        accuracy = min(_FORCING, _OF_THE_GAP * self.remaining) if last else _FORCING
        aim = Aim(self.remaining, accuracy, BURST / 5, self.seed)
        (target, work, reached), self._rise, self._length = structured.solve(
            model, aim, blocks, self._length
        )
        self._work, self.strained = self._work + work, self.strained or not reached
        return target

    def _iterate(self, model: Model, budget: float, seed: Any) -> Attempt:
        """By descent where the data can travel and coordinates rest; else by products."""
        rough, traits = self.terms.smoothed and not self._quadratic, model.coordinates.traits
        remaining = 0.0 if rough else self.remaining
        # Without kinks to find, descent is worth repeating on every process only for a good model.
        suits = traits.rests or not (
            model.curvature.ties is not None or (rough and self.coupling.workers > 1)
        )
        if traits.entropy or (model.travels and suits):
            accuracy = 0.0 if self._quadratic and self._complete else _FORCING
            return descent.solve(model, Aim(remaining, accuracy, budget, seed))
        accuracy = max(
            _FORCING_SMOOTHED * self._laxity if rough else _FORCING,
            math.sqrt(_MARGIN * min(remaining, 1)),
        )
        return products.solve(model, Aim(remaining, accuracy, budget, seed))

    def _search(self, model: Model, x: Any, step: Any, z: Any, u: Any, image: Any) -> _Found:
        coordinates, terms, side = self.coordinates, self.terms, self.coordinates.side
        move, piecewise = step[model.chosen].ravel(), terms.piecewise
        modelled = inner(model.curvature.times(image).ravel(), image.ravel()) if self.small else 0.0
        ours, noise = coordinates.distance(x), _NOISE * inner(np.abs(u.ravel()), np.abs(z.ravel()))
        riders, messages = (terms.distance(u), noise, modelled), []

        def slopes(shares: np.ndarray) -> np.ndarray:
            own = response.slopes(model.flat, model.x.ravel(), move, shares)
            if side.structure is not None:  # its chord, which says nothing beyond the step
                own += np.where(shares > 1, np.inf, self._rise)
            own, distance = side.total(own, ours)
            rises, sums = terms.side.total(terms.rises(z, u, image, shares), riders)
            messages.append((float(distance), *sums.tolist(), rises[shares == 1].sum()))
            return own + rises

        shares = search.FINE if piecewise else search.COARSE
        if not piecewise and self.coupling.workers == 1:  # another message then costs nothing
            opening, closing = slopes(search.ENDS)
            if search.flat(opening, closing):
                return _Found(1.0, -opening, sum(messages[0][:2]), messages[0][2], False)
        exact_end = side.traits.rests or side.structure is not None
        share, opening = search.length(slopes, shares, exact_end=exact_end)
        ours, theirs, noise, modelled, risen = messages[0]
        faithful = piecewise and abs(risen - modelled) <= _FAITHFUL * modelled
        return _Found(share, -opening, ours + theirs, noise, faithful)
