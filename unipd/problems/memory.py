"""What problems that differ only in their penalty need find but once.

A run remembers for itself, and a path for all its runs. The caller's own problem keeps nothing.
"""

import copy
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

from unipd.operators import Function
from unipd.operators.protocol.form import Form
from unipd.problems.problem import Problem, check_penalty

Found = TypeVar("Found")


def remembering(problem: Problem) -> Problem:
    """The same problem, with a memory."""
    if "_memory" in vars(problem):
        return problem
    problem = copy.copy(problem)
    vars(problem)["_memory"] = {}
    return problem


def with_penalty(problem: Problem, penalty: Function) -> Problem:
    """Another problem with this one's memory."""
    check_penalty(problem, penalty)
    problem = copy.copy(problem)
    vars(problem)["penalty"] = penalty
    return problem


def recall(problem: Problem, name: Hashable, find: Callable[[], Found]) -> Found:
    """`find()`, which must not depend on the penalty."""
    memory, name = vars(problem).get("_memory", {}), (name, problem.outputs)
    if name not in memory:
        memory[name] = find()
    return memory[name]


class LossTraits(NamedTuple):
    form: Form | None  #: of ℓ*
    smoothness: float
    differentiable: bool


def loss_traits(problem: Problem) -> LossTraits:
    def find() -> LossTraits:
        loss = problem.loss
        form, smoothness = loss.conj_form or loss.tied_conj_form, float(loss.smoothness)
        return LossTraits(form, smoothness, smoothness < math.inf or loss.differentiable)

    return recall(problem, "loss", find)
