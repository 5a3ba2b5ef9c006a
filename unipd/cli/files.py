"""The files that the flags name: data to read, and results to save."""

import os
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from unipd.runtime.storage import atomic


def reading_options(options: Namespace) -> dict[str, Any]:
    """The arguments of `io.read` that were given."""
    names = "format", "target", "features", "header", "decimal", "encoding"
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str]) -> None:
    """Refuse, before the work is done, a file that cannot be written or that would replace data."""
    taken = {Path(path).resolve() for path in inputs}
    for name in filter(None, outputs):
        path = Path(name).resolve()
        if path in taken:
            raise ValueError(f"Writing {name} would replace another file of this run. Rename it.")
        if path.is_dir():
            raise ValueError(f"{name} is a folder. Name a file in it.")
        if not path.parent.is_dir():
            raise ValueError(f"The folder of {name} does not exist. Create it first.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"There is no permission to write {name}. Choose another place.")
        taken.add(path)


def save_convergence(path: str, runs: Mapping[str, Any], title: str, xs: Sequence[str]) -> None:
    """The relative gap of each run, in one panel for each of `xs`."""
    from matplotlib.figure import Figure  # slow to import, and most fits draw nothing

    from unipd import plot

    figure = Figure((2 + 4.5 * len(xs), 4.4), layout="constrained")
    for ax, x in zip(figure.subplots(1, len(xs), sharey=True, squeeze=False)[0], xs, strict=True):
        plot.convergence(runs, x, relative=True, ax=ax).label_outer()
        if legend := ax.get_legend():
            legend.remove()
    columns = min(len(runs), 1 + 2 * len(xs))
    figure.legend(
        handles=ax.get_lines(),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize="small",
        handlelength=3.5,
    )
    # parse_math=False would not do, since wrapping ignores it.
    figure.suptitle(plot.literal(title), fontsize="medium", wrap=True)
    with atomic(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)
