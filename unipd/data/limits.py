"""The limits of size. Each is checked before the memory that it guards is asked for."""

import math
import os
import sys

#: Kernels number a process's rows with 32 bits.
MAX_ROWS = 2**31 - 2
MAX_FEATURES = 2**28
#: The certificate solves a dense system with one equation for each class's intercept.
MAX_CLASSES = 2**15
#: w and v are dense, with a column for each class or task.
MAX_ENTRIES = 2**32
MAX_WORKERS = 1_000_000
#: Every worker fills a dense vector in every round.
MAX_EXCHANGE = 2**36


def require_shape(rows: int, features: int, classes: int = 1) -> None:
    """Refuse a problem with too many rows, features or classes, alone or together."""
    fewer_features = "Drop the empty columns, or hash the features into fewer."
    fewer_classes = "Number the classes from 0 without gaps, and merge the rare ones."
    _at_most(rows, MAX_ROWS, "rows", "Divide them among several processes.")
    _at_most(features, MAX_FEATURES, "features", fewer_features)
    _at_most(classes, MAX_CLASSES, "classes or tasks", fewer_classes)
    _at_most(int(rows) * int(classes), MAX_ENTRIES, "rows × classes", fewer_classes)
    _at_most(int(features) * int(classes), MAX_ENTRIES, "features × classes", fewer_features)


def require_workers(workers: int, length: int = 1, side: str = "features") -> None:
    """Refuse too many workers, each of which exchanges a vector of this length."""
    _at_most(workers, MAX_WORKERS, "workers", "Use fewer.")
    _at_most(int(workers) * int(length), MAX_EXCHANGE, f"{side} × workers", "Use fewer workers.")


def require_memory(numbers: float, purpose: str) -> None:
    """Refuse work that holds more numbers than fit, since the system would kill it unexplained."""
    if 8 * numbers > (available := _memory()):
        raise ValueError(
            f"{purpose} takes at least {8 * numbers / 1e9:,.1f} GB, past the limit of "
            f"{available / 1e9:,.1f} GB that this process can have. Drop the empty rows and "
            "columns, or use a larger machine."
        )


def _at_most(size: int, limit: int, what: str, advice: str) -> None:
    if size > limit:
        raise ValueError(f"The number of {what} is {size:,}, past the limit of {limit:,}. {advice}")


def _memory() -> float:
    """The machine's memory in bytes, or the cap on this process if that is lower."""
    if sys.platform == "win32":  # which does not overcommit, and so raises MemoryError itself
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return physical if cap == resource.RLIM_INFINITY else min(cap, physical)
