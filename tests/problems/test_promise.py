"""The central promise, on random problems, methods and stops.

`primal` is the objective of the returned model, `dual` never exceeds the optimum, and `converged`
is never claimed falsely.

HYPOTHESIS_PROFILE=deep checks 110 structures with 20 problems each, and PROMISE_SEED chooses other
structures. `-k part0` to `-k part9` select a tenth of them; `-rP` shows how each run ended.
"""

import collections
import dataclasses
import os

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings

from tests.problems.promise.strategies import (
    ALGORITHMS,
    PLAIN,
    Structure,
    Trial,
    Units,
    survey,
    trials,
)
from tests.problems.promise.witness import evaluate, feasible, nearly_optimal
from unipd import algorithms as alg
from unipd.algorithms.algorithm import Algorithm
from unipd.driver.columns import joinable, solve_each

pytestmark = pytest.mark.filterwarnings("ignore")  # of early stops, and of overflows

HINGE_ALONE = Structure("default", "Hinge", "Zero", intercept=True)
STRUCTURES = [
    HINGE_ALONE,
    Structure("ProximalADMM", "Squared", "free_L1", intercept=True),
    Structure("GradientDescent_step", "Multinomial", "Ridge", intercept=True),
]
#: The default runs on the host, and compiles nothing for these.
HOSTED = [
    Structure("default", "Logistic", "L1_GroupL1", intercept=True),
    Structure("default", "Quantile", "SortedL1"),
    Structure("default", "Huber", "L1_TotalVariation", intercept=True),
    Structure("default", "multitask", "Nuclear", intercept=True),
    Structure("default", "Multinomial", "L1Ball", intercept=True),
    Structure("default", "Squared", "Simplex"),
    Structure("MethodOfMultipliers_sums", "Squared", "L2Ball", intercept=True),
    Structure("default", "multitask", "LInfNorm"),
]
STRUCTURES += [*HOSTED, Structure("default", "Squared", "Rotated_L1")]
NAMES, PROBLEMS = list(map(str, STRUCTURES)), 12
if os.environ.get("HYPOTHESIS_PROFILE") == "deep":
    STRUCTURES, PROBLEMS = survey(110, int(os.environ.get("PROMISE_SEED", 0))), 20
    NAMES = [f"part{index // 11}-{structure}" for index, structure in enumerate(STRUCTURES)]

#: A residual proves no bound. This many times tol is what `stationary` is held to.
STATIONARY = 10


def upper_bound(trial):
    """The objective at cvxpy's point, which it finds in units that suit it."""
    point = nearly_optimal(trial.terms(PLAIN))
    assume(point is not None)
    (w, b), (x, y, offset), terms = point, trial.units, trial.terms(trial.units)
    bound = evaluate(terms, feasible(terms.penalty, w * y / x), b * y + offset)
    assume(np.isfinite(bound).all())
    return bound


def assert_honest(trial, solution=None):
    as_column = solution is not None
    bound, solution = upper_bound(trial), solution or trial.solve()
    reached = evaluate(trial.terms(trial.units), solution.w, solution.intercept)
    if np.isfinite(solution.primal) or solution.converged:
        assert solution.primal == pytest.approx(reached.objective, rel=0, abs=reached.error)
    else:
        assert not np.isfinite(reached.objective)
    # The history of a column is that of all columns together.
    dual = solution.dual if as_column else solution.history.dual.max()
    assert dual <= min(sum(bound), sum(reached))
    allowed = trial.tol * abs(solution.primal) + reached.error
    if solution.status == "certified":
        assert -reached.error <= solution.gap <= allowed
    elif solution.status == "stationary":
        assert solution.gap == np.inf
        assert solution.primal <= sum(bound) + STATIONARY * allowed
    else:
        assert not solution.converged
    return solution


@pytest.mark.parametrize("structure", STRUCTURES, ids=NAMES)
def test_no_false_certificate(structure):
    endings = collections.Counter()

    @settings(max_examples=PROBLEMS, phases=[Phase.generate])  # to shrink a seed explains nothing
    @given(trials(structure))
    def check(trial):
        endings[str(assert_honest(trial).status)] += 1

    check()
    print(f"checked {endings.total()} problems: {dict(endings)}")
    assert endings.total() >= PROBLEMS


@pytest.mark.parametrize(
    "structure",
    [
        Structure("default", "Squared", "free_L1", intercept=True),
        Structure("default", "SquaredHinge", "pinned_Ridge", intercept=True),
    ],
    ids=str,
)
def test_no_false_certificate_of_a_column(structure):
    @settings(max_examples=PROBLEMS // 2, phases=[Phase.generate])
    @given(trials(structure))
    def check(trial):
        assert_honest_columns(trial)

    check()


def assert_honest_columns(trial):
    """The trial is solved beside two others, whose penalties are far weaker and far stronger."""
    kin = [dataclasses.replace(trial, strength=trial.strength * x) for x in (1e-3, 1, 1e3)]
    problems = [x.problem for x in kin]
    assert joinable(problems)
    options = {"tol": trial.tol, "max_rounds": trial.max_rounds, "workers": trial.workers}
    solutions = solve_each(problems, [None] * len(kin), **options)
    return list(map(assert_honest, kin, solutions))


#: Runs that once ended `stationary`, far from the optimum, between nearly parallel columns.
KINK = Trial(HINGE_ALONE, 9944034, 7, 3, "collinear", "counts", 10.0, units=Units(x=1e3))
BOUND = Trial(Structure("OWLQN", "Squared", "open_Box"), 1024, 7, 6, "shifted", "counts", 0.1)
#: One that ended so when a single repair failed, though its penalty always allows a finite gap.
NORM = Structure("ProximalADMM", "SmoothedHinge", "TotalVariation", intercept=True)
WEAK = Trial(NORM, 527, noise=0.1, strength=1e-4, units=Units(x=1e-8), workers=2, uneven=True)
HELD = Trial(
    Structure("SGD", "Poisson", "open_Box"), 2564303096, 7, 3, "collinear", "scales", 10, 1
)
FOUND = {
    "off a bound that holds": dataclasses.replace(
        HELD, units=Units(x=1e-8), workers=3, uneven=True, rho=10.0, safety=0.01, tol=1e-2
    ),
    "along a weak norm": dataclasses.replace(WEAK, rho=10.0, safety=0.3, start="wild", tol=1e-2),
    "behind a kink": dataclasses.replace(KINK, start="wild", tol=1e-2),
    "behind a bound": dataclasses.replace(BOUND, start="earlier", tol=1e-2, uneven=True),
}


@pytest.mark.parametrize("trial", FOUND.values(), ids=FOUND)
def test_a_hidden_descent_is_seen(trial):
    assert_honest(trial)


def test_every_public_algorithm_takes_part():
    public = {name: getattr(alg, name) for name in alg.__all__}
    methods = {
        name for name, x in public.items() if isinstance(x, type) and issubclass(x, Algorithm)
    }
    assert methods - set(ALGORITHMS) == {"Algorithm"}
