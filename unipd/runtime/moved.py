"""Modules that a release had elsewhere. A pickle names the module of each class that it holds."""

import sys
from collections.abc import Callable
from importlib import abc, import_module, machinery
from types import ModuleType
from typing import Any


def _within(old: str, new: str, names: str) -> dict[str, str]:
    return {f"unipd.{old}{name}": f"unipd.{new}{name}" for name in names.split()}


#: Where the classes of each old module are now. When you move one again, change its entry.
HOMES = {
    **_within("operators.", "operators.protocol.", "derived form function separable"),
    **_within("operators.", "operators.penalties.", "norms ordered"),
    **_within("operators.", "operators.sets.", "affine balls cones"),
    **_within(
        "operators.", "operators.rules.", "arguments envelopes quadratic scaled stacked sums"
    ),
    **_within("operators.", "operators.losses.", "multinomial"),
    "unipd.operators.losses": "unipd.operators.losses.scalar",
    "unipd.operators.smooth_loss": "unipd.operators.losses.smooth",
    "unipd.operators.penalties": "unipd.operators.penalties.elementwise",
    **_within("algorithms.", "algorithms.generic.", "geometry method metric"),
    **_within("algorithms.", "algorithms.asynchronous.", "stragglers"),
    "unipd.algorithms.newton": "unipd.algorithms.proximal_newton",
    **_within("", "problems.", "finite_sum problem"),
    **_within("", "driver.paths.", "continuation"),
}


def forwarder(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of an old module, or of a folder that has taken its name."""

    def find(name: str) -> Any:
        if not name.lstrip("_")[:1].isupper():  # only classes, since a folder has modules too
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(HOMES[module]), name)

    return find


class _Finder(abc.MetaPathFinder, abc.Loader):
    """Python asks it only for modules that no file provides."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> machinery.ModuleSpec | None:
        return machinery.ModuleSpec(name, self) if name in HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarder(module.__name__)


def install() -> None:
    sys.meta_path.append(_Finder())
