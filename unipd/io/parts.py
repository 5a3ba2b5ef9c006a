"""Data files, divided among the processes of `unipd.join`."""

import hashlib
import os
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from unipd.data.partition import workers_of
from unipd.io.dataset import Dataset, stacked
from unipd.io.reading import read, span_of
from unipd.runtime.processes import ALONE, Processes, joined

#: Files are told apart by this many stretches of so many bytes, to spare reading them whole.
_PLACES, _STRETCH = 16, 4096


def read_part(
    *paths: str | os.PathLike[str], workers: int | None = None, part: str = "rows", **options: Any
) -> Dataset:
    """This process's part of the data, in the same columns and kind of labels as the others'.

    If all processes name the same files, each takes the rows, or the features, that its share of
    these `workers` would hold in one process. If each names files of its own, it takes all their
    rows. A process alone reads everything. The options are those of `read`.
    """
    if part not in ("rows", "features"):
        raise ValueError(f'part must be "rows" or "features", not {part!r}.')
    if (processes := joined()) is ALONE:
        return read(*paths, **options)
    processes.agree(lambda: {"workers": workers, "part": part})
    workers = workers or processes.count
    own, shared = workers_of(processes, workers), _are_shared(paths, processes)
    if part == "rows":
        return _aligned(
            read(*paths, share=(own, workers) if shared else (0, 1), **options), processes
        )
    if not shared:
        raise ValueError("To split by features, give every process the same files.")

    # The columns are known only once all rows have been seen, each by one process.
    seen = _aligned(read(*paths, share=(processes.index, processes.count), **options), processes)
    columns, pieces = span_of(own, workers, seen.X.shape[1]), []
    for index in range(processes.count):
        data = _like(read(*paths, share=(index, processes.count), **options), _outline(seen))
        pieces.append(replace(data, X=data.X[:, columns].copy(), feature_names=None))
    whole = stacked([("", replace(piece, index_base=None)) for piece in pieces])
    return replace(whole, feature_names=seen.feature_names, index_base=seen.index_base)


def classes(data: Dataset, processes: Processes) -> tuple[tuple[str, ...], np.ndarray]:
    """`Dataset.classes`, over the rows of all these processes."""
    spellings, codes = data.classes()
    values = np.unique(np.asarray(data.y)).tolist()
    seen = [
        pair for part in processes.gather([*zip(values, spellings, strict=True)]) for pair in part
    ]
    first = dict(sorted(dict(reversed(seen)).items()))  # the earliest spelling of each value
    return tuple(first.values()), np.searchsorted(list(first), values).astype(int)[codes]


def _are_shared(paths: tuple[Any, ...], processes: Processes) -> bool:
    """Whether all have the same files. Content tells, since one path may differ between hosts."""
    lists = processes.gather([mark for path in paths if (mark := _mark(path))])
    if all(marks == lists[0] for marks in lists):
        return bool(lists[0])
    if sum(len(set(marks)) for marks in lists) > len(set().union(*lists)):
        raise ValueError(
            "Some files were given to several processes, so their rows would count twice. Give all "
            "processes the same files in the same order, or each its own."
        )
    return False


def _mark(path: Any) -> str | None:
    """A digest of a few places in a file; None for an empty one or a pipe."""
    if not (size := os.path.getsize(path)) or not os.path.isfile(path):
        return None
    digest = hashlib.sha256(str(size).encode())
    with open(path, "rb") as file:
        for start in range(0, size, max(size // _PLACES, _STRETCH)):
            file.seek(start)
            digest.update(file.read(_STRETCH))
    return digest.hexdigest()[:16]


def _outline(data: Dataset) -> dict[str, Any]:
    """The columns and the kind of labels, in a form that processes can exchange."""
    return {
        "base": data.index_base,
        "end": (data.index_base or 0) + data.X.shape[1],
        "names": data.feature_names,
        "target": data.target,
        "labels": None if data.y is None else "numbers" if data.y.dtype == float else "words",
    }


def _aligned(data: Dataset, processes: Processes) -> Dataset:
    """The rows of `data`, in the columns that all processes have together."""
    own = _outline(data) if data.X.shape[0] else None
    if not (seen := [outline for outline in processes.gather(own) if outline]):
        raise ValueError("There are no rows of data in the files of any process.")
    kind = {
        "the kind of file": f"{data.X.shape[1]} columns" if data.index_base is None else "LIBSVM",
        "the labels": _outline(data)["labels"],
    }
    processes.agree(lambda: own and kind)
    common = seen[0] | {"end": max(outline["end"] for outline in seen)}
    if common["base"] is not None:
        common["base"] = min(outline["base"] for outline in seen)
    return _like(data, common)


def _like(data: Dataset, outline: dict[str, Any]) -> Dataset:
    """The rows of `data`, in the columns and the labels of this outline."""
    base, names = outline["base"], outline["names"] and tuple(outline["names"])
    width = outline["end"] - (base or 0)
    if not data.X.shape[0]:
        labels = np.empty(0, str) if outline["labels"] else None
        y = np.empty(0) if outline["labels"] == "numbers" else labels
        X = sparse.csr_array((0, width))
        data = Dataset(X, y, labels, feature_names=names, index_base=base)
    data = data.matched(names or ()) if base is None else data.reindexed(base, width)
    return replace(data, feature_names=names, target=outline["target"])
