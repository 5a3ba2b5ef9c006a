"""The command's flags."""

import argparse
import math
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from unipd.io import catalogue

#: The flag of each loss's own parameter: the loss, the parameter's name there, and its default.
LOSS_FLAGS = {
    "quantile": ("quantile", "q", 0.5),
    "delta": ("huber", "delta", 1.0),
    "epsilon": ("epsilon-insensitive", "epsilon", 0.1),
    "gamma": ("smoothed-hinge", "gamma", 1.0),
}


def parser() -> argparse.ArgumentParser:
    """The parser of the command and its subcommands."""
    top = argparse.ArgumentParser(
        prog="unipd",
        description="Fit linear models on data split among workers, with a certified duality gap.",
        epilog="Exit codes: 0 done, 1 bad input, 2 bad flags, 3 the fit did not converge.",
    )
    top.add_argument("--version", action="version", version=f"unipd {_version()}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_flags, summary in [
        (
            "compare",
            _compare,
            "race the default method, CoCoA and four kinds of ADMM on one problem",
        ),
        ("fit", _fit, "fit a model to data files"),
        ("predict", _predict, "print a model's prediction for each row of data files"),
    ]:
        description = summary[0].upper() + summary[1:] + "."
        # Abbreviations would break whenever a flag is added.
        add_flags(
            commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        )
    return top


def _compare(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "data", nargs="*", metavar="DATA", help="data files (default: scikit-learn's digits)"
    )
    _problem(command, "hinge for two classes, logistic for more, otherwise squared")
    add = _run(command, workers=10, tol=1e-4, max_rounds=2000, max_seconds=10.0)
    add(
        "--rho",
        type=_positive,
        help="run the ADMM variants at this fixed step, β = 1/(ρK) (default: self-tuned)",
    )
    _output(command, plot="compare.png")
    _reading(command)


def _fit(command: argparse.ArgumentParser) -> None:
    command.add_argument("data", nargs="+", metavar="DATA", help="LIBSVM, CSV, TSV or .npz files")
    add = _problem(command, "logistic for classes, otherwise squared")
    add("--no-intercept", dest="intercept", action="store_false", help="fit no intercept")
    add("--positive", action="store_true", help="keep every weight ≥ 0")
    add = _run(command, workers=None, tol=1e-6, max_rounds=100_000, max_seconds=None)
    add("--algorithm", metavar="NAME", help="such as proximal-admm or cocoa (default: chosen)")
    add("--split", choices=("rows", "features"), help="what workers hold (default: chosen)")
    add("--keep-data", action="store_true", help="let no entry of the data leave its worker")
    add("--checkpoint", metavar="FOLDER", help="save the run here; the same command resumes it")
    add = command.add_argument_group("several processes, unless mpiexec starts them").add_argument
    add("--coordinator", metavar="HOST:PORT", help="where process 0 listens; on a trusted network")
    add("--processes", type=_count, metavar="N", help="how many there are")
    add("--process-id", type=_whole, metavar="I", help="this one's number, from 0")
    add(
        "--wait",
        type=_count,
        default=50,
        metavar="S",
        help="seconds for all to start (default: 50)",
    )
    add = _output(command, plot=None)
    add("--model", metavar="FILE", help="save the model here")
    _reading(command)


def _predict(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="a file from unipd fit --model")
    command.add_argument("data", nargs="+", metavar="DATA", help="data files; labels are optional")
    _reading(command)


def _problem(command: argparse.ArgumentParser, default_loss: str) -> Callable[..., Any]:
    """Add a group of flags, and give the function that adds more to it. So do the next two."""
    add = command.add_argument_group("problem: mean loss + penalty").add_argument
    for flag, names, default, text in [
        ("loss", catalogue.LOSSES, None, default_loss),
        ("penalty", catalogue.PENALTIES, "ridge", "ridge"),
    ]:
        add(
            f"--{flag}",
            type=catalogue.canonical,
            choices=names,
            default=default,
            metavar="NAME",
            help=f"{', '.join(names)} (default: {text})",
        )
    add("--lam", type=_nonnegative, help="the penalty's strength λ (default: 1/rows)")
    add("--l1-ratio", type=_ratio, metavar="R", help="L1's share in elastic-net (default: 0.5)")
    for flag, (loss, _, value) in LOSS_FLAGS.items():
        add(f"--{flag}", type=_nonnegative, help=f"of the {loss} loss (default: {value:g})")
    return add


def _run(command: argparse.ArgumentParser, **defaults: Any) -> Callable[..., Any]:
    add, defaults = command.add_argument_group("run").add_argument, defaults | {"seed": 0}
    for flag, kind, metavar, text in [
        ("--workers", _count, "K", "how many workers share the data"),
        ("--tol", _nonnegative, "TOL", "the relative duality gap to certify"),
        ("--max-rounds", _whole, "N", "a limit on the rounds of a run"),
        ("--max-seconds", _nonnegative, "S", "a limit on the time of a run"),
        ("--seed", _whole, "SEED", "decides the order of coordinates"),
    ]:
        default = defaults[flag[2:].replace("-", "_")]
        if default is None:
            default = "one for each process" if flag == "--workers" else "none"
        add(flag, type=kind, metavar=metavar, help=f"{text} (default: {default})")
    command.set_defaults(**defaults)
    return add


def _output(command: argparse.ArgumentParser, plot: str | None) -> Callable[..., Any]:
    add = command.add_argument_group("output").add_argument
    text = "save the convergence as PNG, PDF or SVG" + " (default: %(default)s)" * bool(plot)
    add("--plot", type=_picture, default=plot, metavar="FILE", help=text)
    add("--json", action="store_true", help="print the result as JSON")
    return add


def _reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading, where the content does not tell").add_argument
    add("--format", type=str.lower, choices=("libsvm", "csv", "tsv", "npz"))
    add("--target", type=_column, metavar="COLUMN", help="the labels' name, or position from 1")
    add("--features", type=_names, metavar="A,B,…", help="the only columns to use, by name")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row holds the names")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="of text that is not UTF-8, such as cp1252")


def _number(kind: type, test: Callable[[Any], bool], wanted: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if test(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"needs {wanted}, not {text!r}")

    return parse


_nonnegative = _number(float, lambda x: 0 <= x < math.inf, "a number ≥ 0, such as 0.5 or 1e-3")
_positive = _number(float, lambda x: 0 < x < math.inf, "a number > 0")
_ratio = _number(float, lambda x: 0 <= x <= 1, "a number from 0 to 1")
_whole = _number(int, lambda x: 0 <= x < 2**63, "a whole number ≥ 0")
_count = _number(int, lambda x: 0 < x <= 10**6, "a whole number from 1 to 1000000")


def _column(text: str) -> str | int:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _picture(text: str) -> str:
    if Path(text).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise argparse.ArgumentTypeError(f"needs a name ending in .png, .pdf or .svg, not {text!r}")
    return text


def _version() -> str:
    try:
        return metadata.version("unipd")
    except metadata.PackageNotFoundError:
        return "(not installed)"
