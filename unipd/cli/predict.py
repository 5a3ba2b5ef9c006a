"""`unipd predict`: one prediction a line, and a score if the data have labels."""

import sys
from argparse import Namespace

from unipd import io
from unipd.cli.console import Exit, counted, say
from unipd.cli.files import reading_options
from unipd.io.cells import either_number


def run(options: Namespace) -> int:
    """Print the predictions, and give the exit code."""
    model = _model(options)
    data = model.read(*options.data, **reading_options(options))
    spelling = {name: _cell(name) for name in model.classes or ()}
    predictions = model.predict(data).tolist()
    sys.stdout.writelines(f"{spelling.get(value, value)}\n" for value in predictions)
    sys.stdout.flush()
    if data.y is not None:
        say(_score(model, data))
    return Exit.DONE


def _model(options: Namespace) -> io.Model:
    try:
        return io.load_model(options.model)
    except ValueError as refusal:
        try:
            io.load_model(options.data[-1])
        except (ValueError, OSError):
            raise refusal from None
    raise ValueError(f"The model comes first: unipd predict {options.data[-1]} DATA.")


def _score(model: io.Model, data: io.Dataset) -> str:
    try:
        score = model.score(data)
    except ValueError as error:  # the labels may be placeholders, and the predictions stand
        return f"No score. {error}"
    figure = f"R² {score:.4f}" if model.classes is None else f"accuracy {score:.2%}"
    return f"{figure} on {counted(data.X.shape[0], 'row')}"


def _cell(label: str) -> str:
    """A label as a line of CSV, which a spreadsheet neither splits nor takes for a formula."""
    if label.lstrip().startswith(("=", "+", "-", "@")) and either_number(label) is None:
        label = "'" + label
    return '"' + label.replace('"', '""') + '"' if set(label) & set(',;\t"') else label
