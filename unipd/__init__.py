"""Distributed convex learning as one proximal-point step, with certified duality gaps.

Names load on first use, so that `unipd --help` answers without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from unipd.runtime import moved

if TYPE_CHECKING:
    from unipd import algorithms, estimators, io, local, operators, plot
    from unipd.algorithms.asynchronous.stragglers import Stragglers
    from unipd.driver import ConvergenceWarning, Solution, Status, iterate, local_quality, solve
    from unipd.driver.paths.continuation import Path, path
    from unipd.driver.solution import History, State
    from unipd.problems.finite_sum import FiniteSum
    from unipd.problems.problem import Problem
    from unipd.runtime.network import join

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "FiniteSum",
    "History",
    "Path",
    "Problem",
    "Solution",
    "State",
    "Status",
    "Stragglers",
    "algorithms",
    "estimators",
    "io",
    "iterate",
    "join",
    "local",
    "local_quality",
    "operators",
    "path",
    "plot",
    "solve",
]

_HOMES = {
    "ConvergenceWarning": "driver",
    "FiniteSum": "problems.finite_sum",
    "History": "driver.solution",
    "Path": "driver.paths.continuation",
    "Problem": "problems.problem",
    "Solution": "driver",
    "State": "driver.solution",
    "Status": "driver",
    "Stragglers": "algorithms.asynchronous.stragglers",
    "iterate": "driver",
    "join": "runtime.network",
    "path": "driver.paths.continuation",
    "local_quality": "driver",
    "solve": "driver",
}

moved.install()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"unipd.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"unipd.{name}")
    raise AttributeError(f"module 'unipd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
