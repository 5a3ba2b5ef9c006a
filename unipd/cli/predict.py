"""`unipd predict`: one prediction a line, and a score if the data have labels."""

import sys
from argparse import Namespace

from unipd import io
from unipd.cli.console import Exit, counted, say
from unipd.cli.files import reading_options
from unipd.io.cells import number


def run(options: Namespace) -> int:
    model = io.load_model(options.model)
    data = model.read(*options.data, **reading_options(options))
    spelling = {name: _cell(name) for name in model.classes or ()}
    predictions = model.predict(data).tolist()
    sys.stdout.writelines(f"{spelling.get(value, value)}\n" for value in predictions)
    sys.stdout.flush()
    if data.y is not None:
        score = model.score(data)
        figure = f"R² {score:.4f}" if model.classes is None else f"accuracy {score:.2%}"
        say(f"{figure} on {counted(len(predictions), 'row')}")
    return Exit.DONE


def _cell(label: str) -> str:
    """A label as a line of CSV, which a spreadsheet neither splits nor takes for a formula."""
    if label.lstrip().startswith(("=", "+", "-", "@")) and number(label.replace(",", ".")) is None:
        label = "'" + label
    return '"' + label.replace('"', '""') + '"' if set(label) & set(',;\t"') else label
