"""Pictures of runs and paths. Each function draws on matplotlib axes and returns them.

Names are drawn as they are spelled: a `$` in one starts no formula.
"""

import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

__all__ = ["coefficients", "convergence", "style", "sweep"]

# Okabe and Ito's palette without its yellow, then three of Tol's muted colours.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"),
    *("#332288", "#882255", "#999933"),
)
_DASHES = ("-", (0, (5, 2.5)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (2.5, 2.5)))
_MARKERS = "osD^vP<>Xph*"

#: Colour, dashes and marker. Methods that a theorem makes equal differ in all three.
_STYLES = {
    "ProximalADMM": (0, 0, 0),
    "ConsensusADMM": (1, 1, 1),
    "LinearizedProximalADMM": (2, 3, 3),
    "LinearizedConsensusADMM": (3, 4, 4),
    "CoCoA": (6, 2, 2),
    "ProxCoCoA": (5, 4, 6),
    "PrimalCoCoA": (4, 3, 5),
    "DisAPCG": (7, 1, 7),
    "DSO": (8, 0, 8),
    "DualFreeSDCA": (9, 3, 9),
    "OWLQN": (2, 0, 10),
    "MethodOfMultipliers": (7, 0, 11),
}

_TITLES = {
    "round": "rounds",
    "passes": "passes over the data",
    "bytes": "bytes sent by each worker",
    "gap": "duality gap",
    "primal": "primal objective",
    "dual": "dual objective",
    "rho": "ρ",
}


def style(name: str) -> dict[str, Any]:
    """The keyword arguments of `Axes.plot` that mark this algorithm in every picture.

    The first word decides, so "CoCoA, K = 4" looks like "CoCoA". Any other name has a style too.
    """
    word = re.split(r"[\s,(]", name.strip())[0]
    code = zlib.crc32(word.encode())
    colour, dashes, marker = _STYLES.get(word, (code % 10, code // 10 % 5, code // 50 % 12))
    return _look(colour, dashes, marker) | {"label": literal(name)}


def convergence(
    runs: Any,
    x: str = "rounds",
    y: str = "gap",
    *,
    optimum: float | None = None,
    relative: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """One curve for each run.

    Args:
        runs: A `Solution`, several, or a dictionary from names to solutions or to histories. Any
            dictionary of columns serves as a history.
        x: "rounds", "seconds", "passes", "bytes" or "collectives".
        y: "gap", or another column of the history.
        optimum: If given, the distance of y from it is drawn.
        relative: Whether to divide by |optimum|, or without one by the last |primal|.
        ax: The axes to draw on; by default those of a new figure.
    """
    x, histories = "round" if x == "rounds" else x, _histories(runs)
    curves = {}
    for name, history in histories.items():
        values = _column(history, y)
        values = values if optimum is None else np.abs(values - optimum)
        if relative:
            unit = _column(history, "primal")[-1] if optimum is None else optimum
            values = values / (abs(unit) or 1.0)
        curves[name] = _column(history, x), values
    title = _TITLES.get(y, y) if optimum is None else f"{y} suboptimality"
    logarithmic = optimum is not None or y not in ("primal", "dual")
    ax = _drawn(curves, ax, logarithmic, every_point=False)
    if x == "round" and ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.set(xlabel=literal(_TITLES.get(x, x)), ylabel=literal("relative " * relative + title))
    return ax


def sweep(
    values: Sequence[float],
    results: Mapping[str, Sequence[Any]],
    x: str = "ρ",
    y: str = "rounds",
    *,
    ax: Axes | None = None,
) -> Axes:
    """A result against a parameter, with one curve for each name. Positive axes are logarithmic.

    Args:
        values: The parameter's values.
        results: For each name, a number or a `Solution` for each value.
        x: The parameter's name.
        y: The result's name. Of a solution, the last entry of that column of its history is drawn;
            a cost, such as "rounds" or "seconds", only if the run converged.
        ax: The axes to draw on; by default those of a new figure.
    """
    y, curves = "round" if y == "rounds" else y, {}
    for name, outcomes in results.items():
        if len(outcomes) != len(values):
            raise ValueError(f"There are {len(values)} values, but {name} has {len(outcomes)}.")
        heights = np.array([_height(outcome, y) for outcome in outcomes])
        curves[str(name)] = np.asarray(values, float), heights
    logarithmic = not any(np.any(heights < 0) for _, heights in curves.values())
    ax = _drawn(curves, ax, logarithmic, every_point=True)
    ax.set(xlabel=literal(x), ylabel=literal(_TITLES.get(y, y)))
    if np.all(np.greater(values, 0)):
        ax.set_xscale("log")
    return ax


def coefficients(
    path: Any, names: Sequence[str] | None = None, *, named: int = 8, ax: Axes | None = None
) -> Axes:
    """The weights of a `unipd.path` against λ, which falls from left to right.

    Args:
        path: What `unipd.path` returned.
        names: One for each feature; by default its column number.
        named: How many weights, the largest, get a colour and a name. The rest are grey.
        ax: The axes to draw on; by default those of a new figure.
    """
    shape = path.w.shape[1:]
    if names is not None and len(names) != shape[0]:
        raise ValueError(f"There are {len(names)} names for {shape[0]} features.")
    ax, w = _axes(ax), path.w.reshape(len(path.lams), -1)
    size = np.abs(w).max(axis=0)
    order = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    if len(order) > named:
        ax.plot(path.lams, w[:, order[named:]], color="0.75", linewidth=0.6)
    for rank, entry in enumerate(order[:named]):
        feature, *column = np.unravel_index(entry, shape)
        name = f"feature {feature}" if names is None else str(list(names)[feature])
        label = literal(name + "".join(f" [{k}]" for k in column))
        look: dict[str, Any] = _look(rank, rank, 0) | {"marker": "", "label": label}
        ax.plot(path.lams, w[:, entry], **look)
    ax.set(xscale="log", xlabel="λ", ylabel="weight")
    ax.xaxis.set_inverted(True)
    return _finished(ax)


def literal(name: str) -> str:
    """The text that matplotlib draws as this name."""
    # A legend hides a label that starts with an underscore, unless a zero-width space comes first.
    return "\u200b" * name.startswith("_") + name.replace("$", r"\$")


def _look(colour: int, dashes: int, marker: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[colour % len(_COLOURS)],
        "linestyle": _DASHES[dashes % len(_DASHES)],
        "linewidth": 1.5,
        "marker": _MARKERS[marker % len(_MARKERS)],
        "markersize": 5.5,
        "markerfacecolor": "none",
    }


def _histories(runs: Any) -> dict[str, Mapping[str, Any]]:
    if isinstance(runs, Mapping):
        return {
            str(name): run.history if hasattr(run, "history") else run for name, run in runs.items()
        }
    histories: dict[str, Mapping[str, Any]] = {}
    for number, run in enumerate(runs if isinstance(runs, Iterable) else [runs], 1):
        name = run.algorithm.name
        histories[f"{name}, run {number}" if name in histories else name] = run.history
    return histories


def _column(history: Mapping[str, Any], name: str) -> np.ndarray:
    if name not in history:
        raise ValueError(f"The history has no column {name!r}. It has {', '.join(history)}.")
    return np.asarray(history[name], float)


def _height(outcome: Any, name: str) -> float:
    if not hasattr(outcome, "history"):
        return float(outcome)
    is_cost = name in ("round", "seconds", "passes", "bytes", "collectives")
    return np.nan if is_cost and not outcome.converged else _column(outcome.history, name)[-1]


def _drawn(
    curves: Mapping[str, tuple[np.ndarray, np.ndarray]],
    ax: Axes | None,
    logarithmic: bool,
    every_point: bool,
) -> Axes:
    ax = _axes(ax)
    logarithmic &= any(np.any((y > 0) & (y < np.inf)) for _, y in curves.values())
    for name, (x, y) in curves.items():
        look, earlier = style(name), ax.get_lines()
        # A second curve of one algorithm keeps the colour, and takes other dashes and markers.
        if turn := sum(np.array_equal(line.get_color(), look["color"]) for line in earlier):
            dashes, marker = _DASHES.index(look["linestyle"]), _MARKERS.index(look["marker"])
            other = _look(0, dashes + turn, marker + turn)
            look |= {key: other[key] for key in ("linestyle", "marker")}
        shown = np.isfinite(y) & ((y > 0) | (not logarithmic))
        if not every_point and shown.sum() > 12:
            # Staggered markers, and dashes above solid lines, show curves that coincide.
            look["markevery"] = 0.03 + 0.2 * (0.382 * len(earlier) % 1), 0.2
        ax.plot(x, np.where(shown, y, np.nan), zorder=2 + (look["linestyle"] != "-") / 10, **look)
    if logarithmic:
        ax.set_yscale("log")
    return _finished(ax)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # it picks a backend, which a caller with axes may not want

    return pyplot.subplots(layout="constrained")[1]


def _finished(ax: Axes) -> Axes:
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", handlelength=3.5, edgecolor="none")
    return ax
