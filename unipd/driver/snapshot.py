"""One process's view of a run, as a header and arrays, and the way back.

It holds the run twice. The state, as it lies on the devices, resumes exactly. The points (w, v),
in the caller's order, serve when the blocks or the devices have changed: the method then starts
anew from the last point, and the bounds and the history go on.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from unipd.driver.monitor import Limits, Monitor
from unipd.driver.run import Run
from unipd.problems.certificate import Certificate
from unipd.runtime import mesh
from unipd.runtime.ledger import Cost
from unipd.runtime.storage import Arrays, Header

Read = Callable[[int], tuple[Header, Arrays]]

_COUNTERS = "checks", "last_gain", "scale"
_POINT = "w", "intercept", "v"


def take(run: Run, monitor: Monitor) -> tuple[Header, Arrays]:
    best = monitor.best
    header = {
        "round": run.round,
        "origin": run.origin,
        "clock": run.clock,
        "last_cost": run.last_cost,
        "cost": monitor.cost,
        "stride": monitor.stride,
        "seconds": monitor.earlier + monitor.seconds,
        "best": best[:4],
        "latest": monitor.latest[:4],
        "monitor": {name: getattr(monitor, name) for name in _COUNTERS},
        "columns": list(monitor.history),
        "rows": run.processes.gather(run.rows),
        "layout": _layout(run),
    }
    arrays = {f"history/{name}": column for name, column in monitor.history.items()}
    for which, point in ("last", (run.w, run.v)), ("best", (best.w, best.v)):
        arrays |= {f"{which}/{x}": y for x, y in zip(_POINT, run.collect(*point), strict=True)}
    for index, leaf in enumerate(jax.tree.leaves((run.held, best.w, best.v))):
        arrays[f"state/{index}"] = mesh.fetch(leaf)
    return header, arrays


def restore(run: Run, limits: Limits, count: int, read: Read) -> Monitor:
    """Bring a run that has just begun to a snapshot, of which `read(k)` gives part k of `count`."""
    header, arrays = read(run.processes.index % count)
    run.round, run.clock = header["round"], header["clock"]
    if all(run.processes.gather(header["layout"] == _layout(run))):
        fresh, structure = jax.tree.flatten((run.held, run.w, run.v))
        leaves = [_like(leaf, arrays[f"state/{k}"], run) for k, leaf in enumerate(fresh)]
        run.held, *best = jax.tree.unflatten(structure, leaves)
        run.origin = header["origin"]
    else:
        last_v, best_v = _own_rows(run.rows, header["rows"], read)
        run.restart(arrays["last/w"], arrays["last/intercept"], last_v)
        best = list(run.place(arrays["best/w"], arrays["best/intercept"], best_v))
    run.last_cost = Cost(*header["last_cost"])

    monitor = Monitor(limits, Certificate(*header["latest"], *best), Cost(*header["cost"]), 0.0)
    monitor.best = Certificate(*header["best"], *best)
    for name in _COUNTERS:
        setattr(monitor, name, header["monitor"][name])
    columns = [arrays[f"history/{name}"].tolist() for name in header["columns"]]
    monitor.entries = [
        dict(zip(header["columns"], row, strict=True)) for row in zip(*columns, strict=True)
    ]
    monitor.stride, monitor.earlier = header["stride"], header["seconds"]
    return monitor


def _layout(run: Run) -> str:
    """A digest of all that gives the state's arrays their meaning."""
    leaves = jax.tree.leaves_with_path(run.held)
    shapes = [(jax.tree_util.keystr(path), np.shape(leaf)) for path, leaf in leaves]
    text = repr((run.processes.count, run.rows, shapes))
    return hashlib.sha256(text.encode() + run.owner.tobytes()).hexdigest()


def _like(leaf: Any, saved: np.ndarray, run: Run) -> Any:
    return run.placement.mesh.put(list(saved)) if isinstance(leaf, jax.Array) else saved[()]


def _own_rows(own: tuple[int, int], spans: list[list[int]], read: Read) -> list[np.ndarray]:
    """The last and the best v on these rows, from the parts that held any of them."""
    (start, stop), pieces = own, []
    for part, (first, end) in enumerate(spans):
        if first <= start < min(stop, end) or part == 0:  # part 0 gives the shape of no rows
            arrays = read(part)[1]
            wanted = slice(start - first, stop - first)
            pieces.append([arrays[name][wanted] for name in ("last/v", "best/v")])
            start += len(pieces[-1][0])
    return [np.concatenate(column) for column in zip(*pieces, strict=True)]
