"""Solvers of a worker's subproblem."""

from unipd.local.accelerated import APCG
from unipd.local.coordinate import CoordinateDescent, Exact, WorkingSet
from unipd.local.gradient import ProximalGradient
from unipd.local.newton import Newton
from unipd.local.optimizer import Optax
from unipd.local.subproblem import LocalSolver, Subproblem, Turn
from unipd.local.wild import Wild

__all__ = [
    "APCG",
    "CoordinateDescent",
    "Exact",
    "LocalSolver",
    "Newton",
    "Optax",
    "ProximalGradient",
    "Subproblem",
    "Turn",
    "Wild",
    "WorkingSet",
]
