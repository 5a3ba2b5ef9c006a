"""How the command answers: results on standard output, messages on standard error."""

import enum
import sys


class Exit(enum.IntEnum):
    """The exit codes."""

    DONE = 0
    REFUSED = 1  #: bad data, a file that cannot be used, or settings that do not fit
    USAGE = 2  #: argparse's own
    NOT_CONVERGED = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def say(message: str) -> None:
    """Write a line that is not a result."""
    print(message, file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
