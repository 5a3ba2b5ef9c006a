"""The method that `solve` runs when it is given none."""

from typing import Any

from unipd.algorithms.admm import ProximalADMM
from unipd.algorithms.algorithm import Algorithm
from unipd.placement import Split
from unipd.problem import Problem


def choose(problem: Problem, workers: Any, split: Split | None) -> tuple[Algorithm, Split | None]:
    return ProximalADMM(), split
