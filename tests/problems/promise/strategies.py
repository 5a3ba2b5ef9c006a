"""Random runs. A `Structure` is what XLA compiles; all else is drawn many times for each."""

import dataclasses
import functools
import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

import unipd
from tests.problems.promise.functions import (
    CLASSES,
    FOR_MATRICES,
    FOR_VECTORS,
    LOSSES,
    PENALTIES,
    Dice,
    Sample,
)
from unipd import algorithms as alg
from unipd import local
from unipd.driver.solution import State


def pdhg(blocks, rho):
    return alg.Metric(
        1 / rho, alg.Identity(rho * blocks.workers * blocks.tau / blocks.n**2), (1, 1)
    )


#: Each method, given a step size ρ and a share of the safe damping, which is unsafe below 1.
ALGORITHMS = {
    "default": lambda rho, safety: None,
    "ProximalADMM": lambda rho, safety: alg.ProximalADMM(),
    "ProximalADMM_rho": lambda rho, safety: alg.ProximalADMM(rho, eta=3 * safety),
    "ConsensusADMM": lambda rho, safety: alg.ConsensusADMM(),
    "ConsensusADMM_beta": lambda rho, safety: alg.ConsensusADMM(1 / rho),
    "CentredADMM": lambda rho, safety: alg.CentredADMM(1 / rho),
    "LinearizedProximalADMM": lambda rho, safety: alg.LinearizedProximalADMM(),
    "LinearizedConsensusADMM": lambda rho, safety: alg.LinearizedConsensusADMM(),
    "LinearizedProximalADMM_rho": lambda rho, safety: alg.LinearizedProximalADMM(rho, 100 * safety),
    "ProximalPoint": lambda rho, safety: alg.ProximalPoint(pdhg, rho),
    "MethodOfMultipliers": lambda rho, safety: alg.MethodOfMultipliers(),
    "MethodOfMultipliers_sums": lambda rho, safety: alg.MethodOfMultipliers(budget=0),
    "MethodOfMultipliers_tight": lambda rho, safety: alg.MethodOfMultipliers(budget=500 * safety),
    "ProximalNewton": lambda rho, safety: alg.ProximalNewton(local=local.WorkingSet()),
    "CoCoA": lambda rho, safety: alg.CoCoA(sigma=3 * safety),
    "ProxCoCoA": lambda rho, safety: alg.ProxCoCoA(min(safety, 1.0)),
    "PrimalCoCoA": lambda rho, safety: alg.PrimalCoCoA(sigma=3 * safety),
    "DisAPCG": lambda rho, safety: alg.DisAPCG(),
    "DisDCA": lambda rho, safety: alg.DisDCA(),
    "DSO": lambda rho, safety: alg.DSO(),
    "DualFreeSDCA": lambda rho, safety: alg.DualFreeSDCA(),
    "AsyncSVRG": lambda rho, safety: alg.AsyncSVRG(),
    "SDCA": lambda rho, safety: alg.SDCA(),
    "SGD": lambda rho, safety: alg.SGD(),
    "BMRM": lambda rho, safety: alg.BMRM(),
    "OWLQN": lambda rho, safety: alg.OWLQN(),
    "GradientDescent": lambda rho, safety: alg.GradientDescent(),
    "GradientDescent_step": lambda rho, safety: alg.GradientDescent(rho),
}
SERIAL = {"SDCA"}


class Structure(NamedTuple):
    algorithm: str
    loss: str
    penalty: str
    intercept: bool = False
    split: str | None = None
    devices: int = 1

    def __str__(self):
        extras = ["intercept"] * self.intercept + [self.split] + ["devices"] * (self.devices > 1)
        return "-".join(filter(None, [*self[:3], *extras]))


class Units(NamedTuple):
    """The problem is the same in any units: w′ = w·y/x, and b′ = y·b + offset."""

    x: float = 1.0
    y: float = 1.0
    offset: float = 0.0


PLAIN = Units()


class Terms(NamedTuple):
    """The arguments of `Problem`, with X dense."""

    X: np.ndarray
    loss: Any
    penalty: Any
    sample_weight: np.ndarray | None
    intercept: bool


@dataclasses.dataclass(frozen=True)
class Trial:
    """A problem, and a way to solve it. The arrays follow from `seed`."""

    structure: Structure
    seed: int = 0
    n: int = 20
    d: int = 6
    columns: str = "plain"
    weights: str = "none"
    noise: float = 1.0
    strength: float = 0.1
    units: Units = PLAIN
    sparse: bool = False
    workers: int = 1
    uneven: bool = False
    rho: float = 1.0
    safety: float = 1.0
    start: str = "zero"
    tol: float = 1e-6
    max_rounds: int = 100

    def terms(self, units):
        rng, (make_loss, power) = np.random.default_rng(self.seed), LOSSES[self.structure.loss]
        X = rng.standard_normal((self.n, self.d)) * (rng.random((self.n, self.d)) < 0.7)
        z = X @ rng.standard_normal((self.d, CLASSES)) + 0.5
        z += self.noise * rng.standard_normal(z.shape)
        weights = WEIGHTS[self.weights](rng, self.n)
        loss = make_loss(Sample(rng, z, units.y, units.offset))
        dice = Dice(rng, self.d, self.strength, units.y / units.x, units.y**power)
        penalty = PENALTIES[self.structure.penalty](dice)
        X = units.x * COLUMNS[self.columns](rng, X)
        return Terms(X, loss, penalty, weights, self.structure.intercept)

    @functools.cached_property
    def problem(self):
        X, loss, penalty, weights, intercept = self.terms(self.units)
        X = sp.csr_array(X) if self.sparse else X
        return unipd.Problem(X, loss, penalty, sample_weight=weights, intercept=intercept)

    @property
    def algorithm(self):
        power = LOSSES[self.structure.loss][1]
        rho = self.rho * self.units.y ** (2 - power) / self.units.x**2
        return ALGORITHMS[self.structure.algorithm](rho, self.safety)

    def solve(self):
        rng = np.random.default_rng([self.seed, 1])
        by_rows = _split(self.structure, self.problem) == "rows"
        workers = max(self.workers, self.structure.devices)
        if self.structure.algorithm in SERIAL or not (by_rows or self.problem.penalty.rowwise):
            workers = 1
        elif self.uneven:  # most go to the first workers, and some have nothing
            workers = np.minimum(rng.geometric(0.5, self.n if by_rows else self.d), workers) * 2 - 1
        solve = functools.partial(
            unipd.solve,
            self.problem,
            self.algorithm,
            workers=workers,
            split=self.structure.split,
            devices=self.structure.devices,
            tol=self.tol,
            seed=self.seed,
        )
        start = solve(max_rounds=10) if self.start == "earlier" else None
        if self.start == "wild":  # inside no domain
            (x, y, _), outputs = self.units, self.problem.outputs
            w, b, v = (
                3 * rng.standard_normal((*rows, *outputs)) for rows in ([self.d], [], [self.n])
            )
            start = State(0, w * y / x, b * y, v)
        return solve(start=start, max_rounds=self.max_rounds)


def _split(structure, problem):
    """What the workers hold, or None if the algorithm refuses the problem."""
    algorithm = ALGORITHMS[structure.algorithm](1.0, 1.0)
    try:
        return algorithm.plan(problem, structure.split).split if algorithm else "rows"
    except ValueError:
        return None


def _degenerate(rng, X):
    """A zero column, a constant one, a duplicate, and an empty row."""
    X = np.column_stack([0 * X[:, 0], 0 * X[:, 0] + 3, X[:, -1], X])[:, rng.permutation(X.shape[1])]
    return X * (np.arange(len(X)) != 1)[:, None]


COLUMNS = {
    "plain": lambda rng, X: X,
    "scales": lambda rng, X: X * 10 ** rng.uniform(-3, 3, X.shape[1]),
    "shifted": lambda rng, X: X + 10 ** rng.uniform(0, 4, X.shape[1]),
    "collinear": lambda rng, X: X[:, :1] + X * 10 ** rng.uniform(-5, -1),
    "degenerate": _degenerate,
}
WEIGHTS = {
    "none": lambda rng, n: None,
    "counts": lambda rng, n: np.append([1, 2], rng.integers(0, 3, n - 2)),
    "scales": lambda rng, n: 10 ** rng.uniform(-4, 4, n),
}


def _powers(*exponents):
    return st.sampled_from([10.0**exponent for exponent in exponents])


def trials(structure):
    """Every trial of this structure that its algorithm accepts."""
    has_unit, example = LOSSES[structure.loss][1] > 0, _example(*structure[1:4])
    y = _powers(0, 0, -8, -2, 3, 8) if has_unit else st.just(1.0)
    offsets = st.sampled_from([0, 0, 1e6] if has_unit and structure.intercept else [0])
    units = st.builds(
        lambda x, y, shift: Units(x, y, y * shift), _powers(0, 0, -8, -2, 3, 8), y, offsets
    )
    return st.builds(
        Trial,
        st.just(structure),
        seed=st.integers(0, 2**32),
        n=st.sampled_from([20, 40, 7, 3]),
        # Only a sum over features is padded to a length that all share.
        d=st.sampled_from([6, 3, 12]) if example.problem.penalty.rowwise else st.just(example.d),
        columns=st.sampled_from(["plain", *COLUMNS]),
        weights=st.sampled_from(list(WEIGHTS)),
        noise=st.sampled_from([1.0, 0.1, 10.0, 0.0]),
        strength=_powers(-1, -2, -4, -7, 0, 2),
        units=units,
        sparse=st.booleans(),
        workers=st.sampled_from([3, 1, 2, 8]),
        uneven=st.booleans(),
        rho=_powers(0, 1, -1, 3),
        safety=st.sampled_from([1.0, 3.0, 0.3, 0.01]),
        start=st.sampled_from(["zero", "earlier", "wild"]),
        tol=st.sampled_from([1e-6, 1e-4, 1e-2, 1e-2, 1e-9, 0.0]),
        max_rounds=st.sampled_from([100, 100, 30, 30, 5, 1, 0]),
    ).filter(lambda trial: _split(structure, trial.problem))


@functools.cache
def _example(loss, penalty, intercept):
    d = CLASSES if penalty == "SemidefiniteCone" else 6
    return Trial(Structure("default", loss, penalty, intercept), d=d)


def _fits(structure):
    matrix = structure.loss in ("Multinomial", "multitask")
    unfit = FOR_VECTORS if matrix else FOR_MATRICES
    return structure.penalty not in unfit and _split(structure, _example(*structure[1:4]).problem)


def survey(count, seed):
    """Structures that take the algorithms in turn, each with the least used functions it fits."""
    rng, used, chosen = np.random.default_rng(seed), dict.fromkeys([*LOSSES, *PENALTIES], 0), []
    # Methods that fit any problem come round more often.
    general = ["default", "default", "ProximalADMM", "ProximalADMM", "ProximalADMM_rho"]
    for algorithm in itertools.islice(itertools.cycle([*ALGORITHMS, *general]), count):
        pairs = list(itertools.product(LOSSES, PENALTIES))
        pairs.sort(key=lambda pair: used[pair[0]] / 3 + used[pair[1]] + rng.random())
        intercept, by_features = rng.random(2) < (0.5, 0.25)
        split = "features" if by_features and re.search("ADMM|Multipliers", algorithm) else None
        devices = 1 + int(algorithm not in SERIAL and rng.random() < 0.1)
        candidates = (
            Structure(algorithm, *pair, fitted, split, devices)
            for pair in pairs
            for fitted in {bool(intercept): None, False: None}
        )
        chosen.append(structure := next(filter(_fits, candidates)))
        used[structure.loss] += 1
        used[structure.penalty] += 1
    return chosen
