"""The method that `solve` runs when it is given none."""

import jax

from unipd.algorithms.admm import ProximalADMM
from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.multipliers import MethodOfMultipliers
from unipd.newton.routes import obstacle
from unipd.problems.problem import Problem


def choose(problem: Problem) -> Algorithm:
    """Newton's method wherever its kernels can serve, whatever the workers."""
    fits = jax.default_backend() == "cpu" and not obstacle(problem)
    return MethodOfMultipliers() if fits else ProximalADMM()
