"""Solvers of a worker's subproblem."""

from unipd.local.coordinate import CoordinateDescent, Exact, WorkingSet
from unipd.local.gradient import ProximalGradient
from unipd.local.newton import Newton
from unipd.local.subproblem import LocalSolver, Subproblem

__all__ = ["CoordinateDescent", "Exact", "LocalSolver", "Newton", "ProximalGradient", "WorkingSet", "Subproblem"]
