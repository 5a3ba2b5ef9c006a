"""CSV and TSV: choose the label and feature columns, and turn their cells into numbers."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from unipd.io.cells import LabelColumn, number, numbers
from unipd.io.dataset import Dataset, Names
from unipd.io.layout import TARGET_NAMES, Layout, Row
from unipd.io.source import quoted, refusal

Target = str | int | None
Features = Sequence[str] | int | None


def parse(
    path: str,
    rows: Iterator[Row],
    batch_size: int,
    layout: Layout,
    target: Target,
    features: Features,
) -> Dataset:
    """The data in these rows, of which so many are parsed at a time."""
    label, columns = _choose(path, layout, target, features)
    data, n = bytearray(), 0  # grows in place, where joining the batches would hold X twice
    labels = None if label is None else LabelColumn(path, _title(layout, label), layout.decimal)
    while batch := list(islice(rows, batch_size)):
        for line, cells in batch:
            if len(cells) > layout.width:
                problem = (
                    f"it has {len(cells)} cells, and the table has {layout.width} columns. "
                    "Look for a stray separator, or for two tables in one file."
                )
                raise refusal(path, line, problem)
            cells += [""] * (layout.width - len(cells))
        values = numbers([cells[j] for _, cells in batch for j in columns], layout.decimal)
        if values is None:
            values = np.array([_value(path, layout, row, j) for row in batch for j in columns])
        data += values.data
        n += len(batch)
        if labels and label is not None:
            texts = [cells[label] for _, cells in batch]
            if features is not None and n == len(batch) and not any(texts):
                labels = None  # a column left blank for the predictions
            else:
                labels.extend([line for line, _ in batch], texts)
    X, names = np.frombuffer(data).reshape(n, len(columns)), layout.names
    feature_names = tuple(names[j] for j in columns) if names else None
    if labels is None or label is None:
        return Dataset(X, feature_names=feature_names)
    target = names[label] if names else label + 1
    return Dataset(X, *labels.finish(), feature_names=feature_names, target=target)


def _choose(
    path: str, layout: Layout, target: Target, features: Features
) -> tuple[int | None, list[int]]:
    """The positions of the labels and of the features. Given `features`, labels may be absent."""
    names = Names(layout.names or ())
    columns = [j for j in range(layout.width) if not layout.names or layout.names[j]]
    if layout.names and isinstance(features, Sequence):
        chosen = names.positions(features, path)
        spare = sorted(set(columns) - set(chosen))
        absent = isinstance(target, str) and names.get(target) is None and number(target) is None
        label = None if absent or not spare else _label(path, layout, names, target, spare)
        if label in chosen:
            raise ValueError(f"{path}: the target {target!r} is among the features. Leave it out.")
        return label, chosen
    count = len(features) if isinstance(features, Sequence) else features
    if count == len(columns):
        return None, columns
    if count not in (None, len(columns) - 1):
        raise ValueError(
            f"{path} has {len(columns)} columns, where {count} features are expected, "
            "with or without a column of labels."
        )
    label = _label(path, layout, names, target, columns)
    return label, [j for j in columns if j != label]


def _label(path: str, layout: Layout, names: Names, target: Target, candidates: list[int]) -> int:
    if target is None:
        usual = TARGET_NAMES if names.get("z") is None else TARGET_NAMES[:-1]  # y, z: coordinates
        return next(
            (j for j in map(names.get, usual) if j is not None and j in candidates), candidates[-1]
        )
    if isinstance(target, str) and (
        names.get(target) is not None or not target.removeprefix("-").isdecimal()
    ):
        if not layout.names:
            raise ValueError(
                f"{path} has no header, so no column is called {target!r}. "
                "Set the target option to the position of the labels, counting from 1."
            )
        return names.positions([target], path)[0]
    position = int(target)
    if not 1 <= abs(position) <= layout.width:
        raise ValueError(
            f"{path} has no column {position}. Count from 1 to {layout.width}, or back from -1."
        )
    return position - 1 if position > 0 else layout.width + position


def _title(layout: Layout, j: int) -> str:
    return f"{j + 1} ({quoted(layout.names[j])})" if layout.names else str(j + 1)


def _value(path: str, layout: Layout, row: Row, j: int) -> float:
    line, cell = row[0], row[1][j].strip()
    value = number(cell, layout.decimal)
    if value is not None and math.isfinite(value):
        return value
    if not cell or value is not None:
        problem = f"the cell is {cell or 'empty'}. Put a finite number there, or drop the row."
    elif any(map(str.isalpha, cell)):
        problem = (
            f"{quoted(cell)} is not a number. Replace it with one, or drop the column; or, if it "
            "holds the labels, name it in the target option."
        )
    else:
        problem = (
            f"{quoted(cell)} is not a number such as -1234{layout.decimal}5. Save the numbers "
            "plainly, without grouping or units, or set the decimal option."
        )
    raise refusal(path, line, problem, _title(layout, j))
