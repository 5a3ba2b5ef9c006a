"""Distributed convex learning as one proximal-point step, with certified duality gaps.

Names load on first use, so that `unipd --help` answers without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from unipd import algorithms, io, local, operators
    from unipd.driver import ConvergenceWarning, Solution, Status, iterate, solve
    from unipd.problem import Problem

__all__ = [
    "ConvergenceWarning",
    "Problem",
    "Solution",
    "Status",
    "algorithms",
    "io",
    "iterate",
    "local",
    "operators",
    "solve",
]

_HOMES = {
    "ConvergenceWarning": "driver",
    "Problem": "problem",
    "Solution": "driver",
    "Status": "driver",
    "iterate": "driver",
    "solve": "driver",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"unipd.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"unipd.{name}")
    raise AttributeError(f"module 'unipd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
