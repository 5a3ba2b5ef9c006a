"""The `unipd` command. Only the subcommand that runs is imported, so `--help` needs no JAX."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from unipd.cli.arguments import parser
from unipd.cli.console import Exit, say


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every console has λ, or the letters of a label
            stream.reconfigure(errors="backslashreplace")
    options = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = import_module(f"unipd.cli.{options.command}").run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    except KeyboardInterrupt:
        say("unipd: interrupted")
        return Exit.INTERRUPTED
    except (ValueError, OSError, MemoryError) as error:
        if os.environ.get("UNIPD_TRACEBACK"):
            raise
        say(f"unipd: error: {_explained(error)}")
        return Exit.REFUSED
    return code


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"unipd: warning: {message}")


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return f"There is not enough memory ({error}). Use fewer rows or features."
    return str(error)
