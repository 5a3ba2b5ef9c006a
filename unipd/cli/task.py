"""From flags and data to problems: the choices that `fit` and `compare` share."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from unipd import catalogue
from unipd.cli.arguments import LOSS_FLAGS
from unipd.cli.console import counted
from unipd.data.checks import as_matrix
from unipd.io import Dataset
from unipd.io.dataset import listed
from unipd.problem import Problem

#: Whole numbers are taken for classes if there are at most this many.
MAX_GUESSED_CLASSES = 20


@dataclass(frozen=True)
class Task:
    """A loss and a penalty for a data set, with every default filled in."""

    data: Dataset
    loss: str
    loss_parameters: dict[str, float]
    penalty: str
    penalty_parameters: dict[str, Any]
    classes: tuple[str, ...] | None

    @classmethod
    def of(cls, data: Dataset, options: Namespace, binary_loss: str) -> "Task":
        if data.y is None:
            raise ValueError("The data have no labels. Name their column with --target.")
        loss = options.loss or _guessed_loss(data.y, binary_loss)
        classes = _classes(data, loss) if loss in catalogue.CLASSIFICATION else None
        if classes is None and data.y.dtype != float:
            raise ValueError(
                f"The {loss} loss needs numbers as labels, not {str(data.y[0])!r}. Use a loss for "
                f"classes ({', '.join(catalogue.CLASSIFICATION)}), or another --target."
            )
        strengths = _penalty_parameters(options, len(data.y))
        return cls(data, loss, _loss_parameters(options, loss), options.penalty, strengths, classes)

    def problems(self, intercept: bool) -> list[Problem]:
        """One problem, or one for each class against the rest."""
        make = catalogue.maker(self.loss, "loss", catalogue.LOSSES)
        if self.classes is None:
            losses = [make(self.data.y, **self.loss_parameters)]
        else:
            codes, count = self.data.classes()[1], len(self.classes)
            losses = catalogue.class_losses(make, codes, count, **self.loss_parameters)
        parameters: dict[str, Any] = {"lam": 0.0} | self.penalty_parameters
        penalty = catalogue.penalty(self.penalty, **parameters)
        matrix = as_matrix(self.data.X)
        return [Problem(matrix, loss, penalty, intercept=intercept) for loss in losses]

    def summary(self, intercept: bool) -> dict[str, str]:
        """What was read and what was chosen, in words."""
        (n, d), target = self.data.X.shape, self.data.target
        labels = "numbers"
        if self.classes is not None:
            labels = f"{len(self.classes)} classes: {listed(self.classes)}"
        loss = _spelled(self.loss, self.loss_parameters)
        if len(self.classes or ()) > 2:
            loss += ", multinomial" if self.loss == "logistic" else ", one against the rest"
        return {
            "data": f"{counted(n, 'row')}, {counted(d, 'feature')}",
            "labels": labels if target is None else f"column {target!r}, {labels}",
            "loss": f"{loss}, {'with an' if intercept else 'no'} intercept",
            "penalty": _spelled(self.penalty, self.penalty_parameters),
        }


def _guessed_loss(y: np.ndarray, binary_loss: str) -> str:
    values = np.unique(y)
    if len(values) == 2:
        return binary_loss
    if y.dtype != float:
        return "logistic"
    few = 2 < len(values) <= min(MAX_GUESSED_CLASSES, len(y) // 5)
    return "logistic" if few and np.all(values == np.round(values)) else "squared"


def _classes(data: Dataset, loss: str) -> tuple[str, ...]:
    classes, codes = data.classes()
    if len(classes) == 1:
        raise ValueError(
            f"Every row has the label {classes[0]!r}, and the {loss} loss needs two classes. "
            "Is --target the right column?"
        )
    if len(classes) > max(MAX_GUESSED_CLASSES, len(codes) // 2):
        raise ValueError(
            f"{len(codes):,} rows have {len(classes):,} different labels, too many to be classes. "
            "Use a loss for numbers, such as --loss squared, or another --target."
        )
    return classes


def _loss_parameters(options: Namespace, loss: str) -> dict[str, float]:
    parameters = {}
    for flag, (owner, name, default) in LOSS_FLAGS.items():
        given = getattr(options, flag)
        if owner == loss:
            parameters[name] = default if given is None else given
        elif given is not None:
            raise ValueError(f"--{flag} does nothing for the {loss} loss. Add --loss {owner}.")
    return parameters


def _penalty_parameters(options: Namespace, n: int) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    if options.penalty != "none":
        parameters["lam"] = 1 / n if options.lam is None else options.lam
    elif options.lam is not None:
        raise ValueError("--lam does nothing with --penalty none. Leave one of them out.")
    if options.penalty == "elastic-net":
        parameters["l1_ratio"] = 0.5 if options.l1_ratio is None else options.l1_ratio
    elif options.l1_ratio is not None:
        raise ValueError("--l1-ratio does nothing without --penalty elastic-net. Add that.")
    return parameters | ({"positive": True} if getattr(options, "positive", False) else {})


def _spelled(name: str, parameters: dict[str, Any]) -> str:
    parts = (key if value is True else f"{key} = {value:.4g}" for key, value in parameters.items())
    return ", ".join([name, *parts])
