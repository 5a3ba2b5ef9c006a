"""A folder of checkpoints: when to write one, which to read, and whether it is this run's.

A checkpoint is one file from each process. Older files go only once all of the new ones are whole,
so a crash at any moment leaves a complete set.
"""

import math
import os
import re
import secrets
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from unipd.algorithms.multipliers import MethodOfMultipliers
from unipd.driver import snapshot
from unipd.driver.monitor import Limits, Monitor
from unipd.driver.run import Run
from unipd.runtime.processes import first_difference
from unipd.runtime.storage import Arrays, FileKind, Header

FILE = FileKind("checkpoint")
#: The least time between two checkpoints.
SECONDS = 3.0
#: The run works this many times as long as the last checkpoint took, before it writes the next.
PATIENCE = 40

_NAME = re.compile(r"round-(\d+)-(\w+)\.(\d+)-of-(\d+)\.checkpoint")
#: The methods that `solve` chooses, or has chosen in any release.
_DEFAULTS = re.compile(r"(MethodOfMultipliers|ProximalADMM)\(\)|\w+\(.*local=WorkingSet\(.*")


class _Set(NamedTuple):
    """The files of one checkpoint."""

    round: int
    token: str  #: tells apart the files of two attempts at one round
    parts: int

    @property
    def names(self) -> list[str]:
        stem = f"round-{self.round}-{self.token}"
        return [f"{stem}.{index}-of-{self.parts}.checkpoint" for index in range(self.parts)]


class Checkpoints:
    """The folder in which one run is saved, and from which it resumes."""

    def __init__(self, folder: str | os.PathLike[str], run: Run) -> None:
        if not isinstance(folder, str | os.PathLike) or os.path.isfile(folder):
            raise ValueError(f"checkpoint must name a folder, and {folder!r} is not one.")
        self.folder, self.run, self.processes = Path(folder), run, run.processes
        self.folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise ValueError(f"There is no permission to write in {folder}. Choose another folder.")
        self.identity = run.identity()
        self._due, self._saved = SECONDS, 0

    def resume(self, limits: Limits) -> Monitor | None:
        """Bring the run to the newest checkpoint, if there is one."""
        here = sorted(filter(_NAME.fullmatch, os.listdir(self.folder)))
        sets = {_Set(int(m[1]), m[2], int(m[4])) for m in map(_NAME.fullmatch, here) if m}
        # Processes need not share the folder, so each speaks for the files that fall to it.
        own = [[s, sum(name in here for name in self._share(s))] for s in sets]
        found: dict[_Set, int] = {}
        for fields, count in (pair for pairs in self.processes.gather(own) for pair in pairs):
            found[_Set(*fields)] = found.get(_Set(*fields), 0) + count
        if not (whole := [s for s, count in found.items() if count == s.parts]):
            if here:
                self._read(here[0])
                message = f"{self.folder} holds no complete checkpoint, so the run starts afresh."
                warnings.warn(message, stacklevel=3)
            return None
        names = max(whole).names
        monitor = snapshot.restore(self.run, limits, len(names), lambda k: self._read(names[k]))
        # A user's function is known only by its name, and the old bounds must not outlive its code.
        if math.isfinite(monitor.best.primal) and not self.run.confirms(monitor.best):
            raise ValueError(
                f"The checkpoint in {self.folder} is of another run: its best model no longer has "
                "the same objective, so a function has changed. Use another folder, or empty this."
            )
        self._saved = self.run.round
        return monitor

    def _share(self, files: _Set) -> list[str]:
        return files.names[self.processes.index :: self.processes.count]

    def _read(self, name: str) -> tuple[Header, Arrays]:
        if not (path := self.folder / name).exists():
            raise ValueError(
                f"{path} is missing. To resume on other processes than before, put all the files "
                "of the checkpoint where every process sees them."
            )
        header, arrays = FILE.load(path)
        saved: dict[str, Any] = header["identity"]
        if isinstance(self.run.algorithm, MethodOfMultipliers):
            saved = _as_taken_over(saved, self.identity)
        if what := first_difference(saved, self.identity):
            raise ValueError(
                f"The checkpoint in {self.folder} is of another run: {what} was {saved.get(what)}, "
                f"and is now {self.identity.get(what)}. Use another folder, or empty this one."
            )
        return header, arrays

    def keep(self, monitor: Monitor, *, last: bool) -> None:
        """Write a checkpoint if one is due."""
        seconds = monitor.seconds
        if self.run.round == self._saved or not (last or seconds >= self._due):
            return
        began = time.perf_counter()
        files = _Set(
            self.run.round, self.processes.gather(secrets.token_hex(4))[0], self.processes.count
        )
        header, arrays = snapshot.take(self.run, monitor)
        FILE.save(self.folder / self._share(files)[0], header | {"identity": self.identity}, arrays)
        took = self.processes.largest(time.perf_counter() - began)  # so now every file is whole
        for name in set(os.listdir(self.folder)) - set(files.names):
            if _NAME.fullmatch(name) or re.fullmatch(r"\.round-\d+-.*\.part", name):
                (self.folder / name).unlink(missing_ok=True)
        self._due, self._saved = seconds + max(SECONDS, PATIENCE * took), self.run.round


def _as_taken_over(saved: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The default method depends on no layout, and goes on from where any earlier default was."""
    free = ["the number of workers", "the split"]
    if all(_DEFAULTS.fullmatch(identity["the algorithm"]) for identity in (saved, own)):
        free.append("the algorithm")
    return saved | {name: own[name] for name in free}
