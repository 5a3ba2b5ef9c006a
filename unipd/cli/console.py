"""How the command answers: results on standard output, messages on standard error."""

import enum
import os
import sys
from collections.abc import Sequence
from pathlib import Path


class Exit(enum.IntEnum):
    DONE = 0
    REFUSED = 1  #: bad data, a file that cannot be used, or settings that do not fit
    USAGE = 2  #: argparse's own
    NOT_CONVERGED = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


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
