"""From flags and data to problems: the choices that `fit` and `compare` share."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from unipd.cli.arguments import LOSS_FLAGS
from unipd.cli.console import counted
from unipd.data.checks import as_matrix
from unipd.io import Dataset, catalogue, parts
from unipd.io.dataset import listed
from unipd.problems.part import Split
from unipd.problems.problem import Problem
from unipd.runtime import processes
from unipd.runtime.processes import ALONE, Processes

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
    codes: np.ndarray | None  #: the class of each row
    shape: tuple[int, int]  #: of the data of all processes
    part: Split  #: what each process has of them

    @classmethod
    def of(
        cls, data: Dataset, options: Namespace, binary_loss: str, part: Split = "rows"
    ) -> "Task":
        """The task that the flags describe. Two classes get `binary_loss` by default."""
        if data.y is None:
            raise ValueError("The data have no labels. Name their column with --target.")
        _check_columns(data, options)
        rows, columns = (
            (processes.joined(), ALONE) if part == "rows" else (ALONE, processes.joined())
        )
        n, d = sum(rows.gather(len(data.y))), sum(columns.gather(data.X.shape[1]))
        loss = options.loss or _guessed_loss(data.y, n, binary_loss, rows)
        classifies = loss in catalogue.CLASSIFICATION
        classes, codes = _classes(data, n, loss, rows) if classifies else (None, None)
        if classes is None and data.y.dtype != float and len(data.y):
            raise ValueError(
                f"The {loss} loss needs numbers as labels, not {str(data.y[0])!r}. Use a loss for "
                f"classes ({', '.join(catalogue.CLASSIFICATION)}), or another --target."
            )
        strengths = _penalty_parameters(options, n)
        parameters = _loss_parameters(options, loss)
        return cls(data, loss, parameters, options.penalty, strengths, classes, codes, (n, d), part)

    def problems(self, intercept: bool) -> list[Problem]:
        """One problem, or one for each class against the rest."""
        make = catalogue.maker(self.loss, "loss", catalogue.LOSSES)
        if self.classes is None or self.codes is None:
            losses = [make(self.data.y, **self.loss_parameters)]
        else:
            codes, count = self.codes, len(self.classes)
            losses = catalogue.class_losses(make, codes, count, **self.loss_parameters)
        parameters: dict[str, Any] = {"lam": 0.0} | self.penalty_parameters
        penalty = catalogue.penalty(self.penalty, **parameters)
        X = as_matrix(self.data.X) if processes.joined() is ALONE else self.data.X
        return [Problem(X, loss, penalty, intercept=intercept, part=self.part) for loss in losses]

    def summary(self, intercept: bool) -> dict[str, str]:
        """What was read and what was chosen, in words."""
        (n, d), target = self.shape, self.data.target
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


def _check_columns(data: Dataset, options: Namespace) -> None:
    if options.features is not None and data.feature_names is None:
        raise ValueError("--features does nothing, as the columns have no names. Leave it out.")
    if options.target is not None and data.index_base is not None:
        raise ValueError("--target does nothing, as LIBSVM has its labels first. Leave it out.")


def _guessed_loss(y: np.ndarray, n: int, binary_loss: str, holders: Processes) -> str:
    seen = holders.gather(np.unique(y)[: MAX_GUESSED_CLASSES + 1].tolist())
    values = np.unique([value for part in seen for value in part])
    if len(values) == 2:
        return binary_loss
    if y.dtype != float:
        return "logistic"
    few = 2 < len(values) <= min(MAX_GUESSED_CLASSES, n // 5)
    return "logistic" if few and np.all(values == np.round(values)) else "squared"


def _classes(data: Dataset, n: int, loss: str, holders: Processes) -> tuple[tuple[str, ...], Any]:
    classes, codes = parts.classes(data, holders)
    if len(classes) == 1:
        raise ValueError(
            f"Every row has the label {classes[0]!r}, and the {loss} loss needs two classes. "
            "Is --target the right column?"
        )
    if len(classes) > max(MAX_GUESSED_CLASSES, n // 2):
        raise ValueError(
            f"{n:,} rows have {len(classes):,} different labels, too many to be classes. "
            "Use a loss for numbers, such as --loss squared, or another --target."
        )
    return classes, codes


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
