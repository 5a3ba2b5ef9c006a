"""The figures of a run, as aligned lines and as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from unipd.driver import Solution


def figures(solutions: Sequence[Solution]) -> dict[str, Any]:
    """The certificate of the sum of these problems' objectives, and what it cost."""
    worst = max(solutions, key=lambda s: (not s.converged, s.gap))
    return {
        "primal": sum(s.primal for s in solutions),
        "dual": sum(s.dual for s in solutions),
        "gap": sum(s.gap for s in solutions),
        "rounds": sum(s.rounds for s in solutions),
        "status": str(worst.status),
        "converged": worst.converged,
        "seconds": sum(float(s.history.seconds[-1]) for s in solutions),
        "passes": sum(float(s.history.passes[-1]) for s in solutions),
        "collectives": sum(round(s.history.collectives[-1]) for s in solutions),
        "algorithm": worst.algorithm.name,
        "workers": worst.workers,
        "split": worst.split,
    }


def relative_gap(result: Mapping[str, Any]) -> float:
    """The gap of these `figures`, as a share of the objective."""
    return result["gap"] / (abs(result["primal"]) or 1.0)


def print_fields(fields: Mapping[str, str]) -> None:
    """One line for each name and its text."""
    for name, text in fields.items():
        print(f"{name:<11}{text}", flush=True)


def print_json(result: Mapping[str, Any]) -> None:
    """One object on one line."""
    print(json.dumps(_finite(result), allow_nan=False))


def _finite(value: Any) -> Any:
    """JSON has no infinity, so a bound that was not found is null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
