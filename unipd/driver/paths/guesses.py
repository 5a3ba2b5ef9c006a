"""The start of a path, from guesses that are certified many at a time.

From the solution of a nearby λ, a lasso takes one round, and placing the problem and calling
programs would be most of its time. Here it is placed once, and only the certificate is compiled.
The guesses that it proves are solutions, and the rest of the path is left to `solve`.
"""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from unipd.algorithms.proximal_newton import ProximalNewton
from unipd.data.partition import pad
from unipd.driver.loop import conclude, solve
from unipd.driver.monitor import Limits, Monitor
from unipd.driver.paths.homotopy import Guess, Homotopy
from unipd.driver.run import Run, check_arguments
from unipd.driver.solution import Solution, Status
from unipd.local import WorkingSet
from unipd.operators import Function
from unipd.operators.protocol.form import Form
from unipd.operators.protocol.parameters import map_coordinates
from unipd.problems.certificate import Certificate, Frame, certify
from unipd.problems.placement import Shard
from unipd.problems.problem import Problem
from unipd.runtime import ledger, mesh
from unipd.runtime.ledger import Cost

#: The guesses that share a choice of features and a call of the certificate.
_BATCH = 12
#: Guessing ends when this many guesses at one solution have fallen short.
_TRIES = 4
#: The options of `solve` that guessing can honour. The others must have their defaults.
_HONOURED = {"tol", "max_rounds", "start", "seed", "devices"}


def certified_guesses(
    problem: Problem, penalties: Iterable[Function], strides: np.ndarray, options: dict[str, Any]
) -> Iterator[Solution]:
    """`solve(problem, **options)` with each of the first few penalties in place of its own.

    A stride is the length of a step along the path, over that of the step before.
    """
    defaults = {"algorithm": None, **(solve.__kwdefaults__ or {})}
    given = {name: x for name, x in options.items() if x is not defaults.get(name, ...)}
    if np.array_equal(given.get("workers", 0), 1):
        del given["workers"]
    if given.keys() <= _HONOURED and jax.default_backend() == "cpu" and Homotopy.suits(problem):
        given = defaults | given
        limits = Limits.of(given["tol"], given["max_rounds"], None)
        settings = given["start"], given["seed"], given["devices"]
        check_arguments(problem, None, None, given["seed"], None)
        run = _GuessedRun(problem, ProximalNewton(local=WorkingSet()), 1, None, *settings)
        if limits.max_rounds >= 1:
            yield from run.solutions(penalties, strides, limits)


class _GuessedRun(Run):
    """A run whose one round for each penalty is made by a `Homotopy`."""

    def _begin(self, w: np.ndarray, intercept: Any, v: np.ndarray) -> None:
        self.round, self._report = 1, {}
        self._path = Homotopy(self.placement, mesh.fetch(self.place(w, intercept, v)[0])[0].copy())

    def solutions(
        self, penalties: Iterable[Function], strides: np.ndarray, limits: Limits
    ) -> Iterator[Solution]:
        waiting, tol, tries = _alike(penalties, self.placement.lengths["features"]), limits.tol, 0
        batch: list[Function] = []
        while tries < _TRIES:
            began, tries = time.perf_counter(), tries + 1
            batch += itertools.islice(waiting, _BATCH - len(batch))
            if not batch:
                return
            stack = _stacked(batch)
            with jax.enable_x64(True), np.errstate(all="ignore"):
                forms = jax.tree.map(np.asarray, _forms(stack))
                guesses = self._path.guesses(forms, strides[: len(batch)], tol)
            checks = list(self._checks(stack, guesses))
            seconds = (time.perf_counter() - began) / len(batch)
            for k, (certificate, cost) in enumerate(checks):
                monitor = Monitor(limits, certificate, cost, seconds)
                if monitor.verdict(0) != Status.certified:
                    self._path.reject(forms, k, guesses[k])
                    tol /= 2
                    break
                self._path.accept(guesses[k])
                monitor.record(self.round, self.report)
                yield conclude(self, monitor, Status.certified)
                batch, strides, tries = batch[1:], strides[1:], 0

    def _checks(self, stack: Function, guesses: list[Guess]) -> Iterator[tuple[Certificate, Cost]]:
        points = _stacked([guess[:2] for guess in guesses])
        results, _ = self.placement.run(_certify_each, (stack, points), self._certifier.frame)
        figures, v, costs = map(mesh.fetch, results)
        for k, (w, _, passes) in enumerate(guesses):
            cost = Cost(*costs[0, k].tolist()).plus(Cost(passes))
            yield Certificate._make([*figures[0, k].tolist(), w[None], v[:, k]]), cost


def _alike(penalties: Iterable[Function], length: int) -> Iterator[Function]:
    """The penalties, padded to this length, for as long as one program serves them."""
    kind = None
    for penalty in penalties:
        leaves, structure = jax.tree.flatten(penalty)
        shapes = [np.shape(leaf) for leaf in leaves]
        if (kind := kind or (structure, shapes)) != (structure, shapes):
            return
        if any(shapes):  # padding has weight 0, so any valid entry serves
            penalty = map_coordinates(penalty, lambda x: pad(x, length, x[0]))
        yield penalty


def _stacked(trees: list[Any]) -> Any:
    """A full batch, so that one program serves them all. The last tree fills it up."""
    trees = trees + trees[-1:] * (_BATCH - len(trees))
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


@jax.jit
@jax.vmap
def _forms(penalty: Function) -> Form | None:
    return penalty.form


def _certify_each(stacks: Any, shard: Shard, frame: Frame) -> tuple[Array, Array, Array]:
    def check(penalty: Function, point: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        own = eqx.tree_at(lambda shard: shard.penalty.f, shard, penalty)
        with ledger.account() as account:
            figures, v = certify(None, own, frame, *point)
        return figures, v, jnp.array(account.total)

    return jax.vmap(check)(*stacks)
