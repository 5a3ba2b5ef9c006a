"""A bar that shows how many of the gap's digits have been won."""

import math
import sys
from typing import Any, Self


class Progress:
    """By default it appears only in a terminal, and only once a run has taken a while."""

    def __init__(self, wanted: bool | None) -> None:
        self._first, self._bar = 0.0, None
        if not (sys.stderr and sys.stderr.isatty() if wanted is None else wanted):
            return
        from tqdm import tqdm

        self._bar = tqdm(
            total=1.0,
            delay=0 if wanted else 2,
            leave=False,
            miniters=0,
            bar_format="{percentage:3.0f}%|{bar}| {elapsed}, {desc}",
        )

    def show(self, rounds: int, gap: float, remaining: float) -> None:
        if self._bar is None:
            return
        self._first = self._first or remaining
        share = 1 - math.log(remaining) / math.log(self._first) if remaining else 0.0
        self._bar.set_description_str(f"round {rounds:,}, gap {gap:.1e}", refresh=False)
        self._bar.update(max(0.0, share - self._bar.n))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()
