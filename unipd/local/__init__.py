"""Solvers of a worker's subproblem."""

from unipd.local.coordinate import CoordinateDescent, Exact
from unipd.local.gradient import ProximalGradient
from unipd.local.subproblem import LocalSolver, Subproblem

__all__ = ["CoordinateDescent", "Exact", "LocalSolver", "ProximalGradient", "Subproblem"]
