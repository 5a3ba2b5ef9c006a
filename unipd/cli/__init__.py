"""The `unipd` command. Only the subcommand that runs is imported, so `--help` needs no JAX."""

import atexit
import contextlib
import gc
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from unipd.cli.arguments import parser
from unipd.cli.console import Exit, say
from unipd.runtime import processes


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every console has λ, or the letters of a label
            stream.reconfigure(errors="backslashreplace")
    if argv is None:  # then the process is the command's own
        # Imports make millions of objects that live to the end. Looking them over for cycles, on
        # the way and again at exit, would take a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    options = parser().parse_args(argv)
    with contextlib.ExitStack() as company:
        code = _run(options, company)
        if processes.joined().count > 1 and code not in (Exit.DONE, Exit.NOT_CONVERGED):
            sys.exit(code)  # at once, since the others may be waiting for this process
    return code


def _run(options: Namespace, company: contextlib.ExitStack) -> int:
    try:
        if options.command == "fit":
            from unipd.runtime.network import join

            place = options.coordinator, options.processes, options.process_id
            company.enter_context(join(*place, wait=options.wait))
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
        if os.environ.get("UNIPD_TRACEBACK") or processes.lost_contact(error):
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
