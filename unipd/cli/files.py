"""The files that the flags name: data to read, and pictures to save."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from unipd.storage import atomic


def reading_options(options: Namespace) -> dict[str, Any]:
    """The arguments of `io.read` that were given."""
    names = "format", "target", "features", "header", "decimal", "encoding"
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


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
    figure.suptitle(title, parse_math=False, fontsize="medium", wrap=True)
    with atomic(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)
