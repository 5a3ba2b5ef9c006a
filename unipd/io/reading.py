"""Read data files of any format: one or several, whole or one share of their rows."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy import sparse

from unipd.io import layout, libsvm, table
from unipd.io.cells import doubt_about
from unipd.io.dataset import Dataset
from unipd.io.npz import MAGIC, Archive
from unipd.io.source import opened

_SEPARATORS = {"csv": "\t;,| ", "tsv": "\t"}
FORMATS = ("libsvm", *_SEPARATORS, "npz")


@dataclass(frozen=True)
class _Options:
    format: str | None
    target: table.Target
    features: table.Features
    header: bool | None
    decimal: str | None
    encoding: str | None
    progress: bool | None


def load(*paths: str | os.PathLike[str], **options: Any) -> tuple[Any, np.ndarray]:
    """X and y of data files. It takes the options of `read`."""
    data = read(*paths, **options)
    if data.y is None:
        raise ValueError(f"{os.fspath(paths[0])} has no labels. For X alone, use unipd.io.read.")
    return data.X, data.y


def read(
    *paths: str | os.PathLike[str],
    format: str | None = None,
    target: str | int | None = None,
    features: Sequence[str] | int | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    share: tuple[int | range, int] | None = None,
    progress: bool | None = None,
) -> Dataset:
    """The rows of LIBSVM, CSV, TSV or .npz files, plain or compressed, one file after another.

    format    "libsvm", "csv", "tsv" or "npz"; by default, what the content looks like
    target    the labels' column: a name, or a position from 1 or back from −1; by default the
              one called target, label, class or y, or else the last
    features  the names of a table's feature columns, or how many there are; the labels may then
              be absent
    header    whether a table has a row of names, where that cannot be told
    decimal   "." or ",", where that cannot be told
    encoding  of text that is not UTF-8 and has no byte-order mark
    share     (i, N): only the rows in piece i of `numpy.array_split(rows, N)`, which may be none;
              i may be a range of pieces
    progress  whether to show a bar; by default, on a long read in a terminal
    """
    if not paths:
        raise ValueError("Name at least one file to read.")
    if format not in (None, *FORMATS):
        raise ValueError(f"The format must be one of {', '.join(FORMATS)}, not {format!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    files = [os.fspath(path) for path in paths]
    features = [features] if isinstance(features, str) else features
    options = _Options(format, target, features, header, decimal, encoding, progress)
    parts = []
    for path, rows in zip(files, _ranges(files, options, share or (0, 1)), strict=True):
        with _reader(path, options) as (_, parse):
            part = parse(rows)
        parts.append((path, part))
        if part.feature_names and options.features is None:  # later files follow by name
            options = replace(options, features=part.feature_names, target=part.target)
    data = stacked([(path, part) for path, part in parts if part.X.shape[0]] or parts[:1])
    if share is None and not data.X.shape[0]:
        raise ValueError(f"There are no rows of data in {', '.join(files)}.")
    if data.y is not None and data.y.dtype != float and (doubt := doubt_about(data.y)):
        warnings.warn(doubt, stacklevel=2)
    return data


@contextmanager
def _reader(
    path: str, options: _Options
) -> Iterator[tuple[Callable[[], int], Callable[[slice], Dataset]]]:
    """Two ways to use a file up: count its rows, or parse a range of them."""
    with opened(path, options.progress) as source:
        if options.format == "npz" or source.starts_with(MAGIC):
            archive, optional = Archive(source), options.features is not None
            yield lambda: archive.n, lambda span: archive.parse(span, options.target, optional)
            return
        blocks = source.blocks(options.encoding)
        sample = next(blocks, [])
        if "".join(sample[:100]).count("\0") > len(sample[:100]):
            raise ValueError(
                f"{path} is not LIBSVM, CSV, TSV or .npz. Convert it to one of them, or set the "
                "encoding option if it is UTF-16 text without a byte-order mark."
            )
        lines, batch_size = chain(sample, chain.from_iterable(blocks)), max(len(sample), 1)
        rows: Iterator[Any]
        if (
            options.format == "libsvm"
            or not any(map(str.strip, sample))
            or (not options.format and libsvm.recognises(sample))
        ):
            rows = libsvm.rows(lines)

            def parse(span: slice) -> Dataset:
                return libsvm.parse(path, islice(rows, span.start, span.stop), batch_size)
        else:
            separators = _SEPARATORS[options.format or "csv"]
            found = layout.detect(
                path, sample, separators, options.header, options.decimal, options.target
            )
            rows = layout.rows(path, lines, found.separator, found.first_line)

            def parse(span: slice) -> Dataset:
                wanted = islice(rows, span.start, span.stop)
                return table.parse(
                    path, wanted, batch_size, found, options.target, options.features
                )

        yield lambda: sum(1 for _ in rows), parse


def _ranges(files: list[str], options: _Options, share: tuple[Any, int]) -> list[slice]:
    """The rows of each file that belong to a share. Counting them takes a pass of its own."""
    i, shares = share
    first, stop = (i.start, i.stop) if isinstance(i, range) else (i, i + 1)
    if not 0 <= first < stop <= shares:
        raise ValueError(f"A share is (i, N) with 0 ≤ i < N, not {share}.")
    if shares == 1:
        return [slice(None)] * len(files)
    counts = []
    for path in files:
        with _reader(path, options) as (count, _):
            if not os.path.isfile(path):
                raise ValueError(f"A share takes two passes, and {path} is a pipe. Save it first.")
            counts.append(count())
    size, extra = divmod(sum(counts), shares)
    bounds = np.array([k * size + min(k, extra) for k in (first, stop)])
    offsets = np.cumsum([0, *counts[:-1]])
    return [
        slice(*np.clip(bounds - offset, 0, n).tolist())
        for offset, n in zip(offsets, counts, strict=True)
    ]


def _kind(data: Dataset) -> str:
    """What files must have in common to be stacked, in words."""
    named = "named" if data.feature_names else "unnamed"
    columns = (
        "LIBSVM features" if data.index_base is not None else f"{data.X.shape[1]} {named} features"
    )
    labels = "no" if data.y is None else "numbers as" if data.y.dtype == float else "words as"
    return f"{columns} and {labels} labels"


def stacked(files: list[tuple[str, Dataset]]) -> Dataset:
    (first_path, first), parts = files[0], [part for _, part in files]
    for path, part in files[1:]:
        if _kind(part) != _kind(first):
            raise ValueError(
                f"{first_path} has {_kind(first)}, but {path} has {_kind(part)}. "
                "Files that are read together must be alike."
            )
    if len(parts) == 1:
        return first
    if first.index_base is not None:
        base = min(part.index_base or 0 for part in parts)
        end = max((part.index_base or 0) + part.X.shape[1] for part in parts)
        parts = [part.reindexed(base, end - base) for part in parts]
    blocks = [
        part.matched(first.feature_names or (), path).X
        for (path, _), part in zip(files, parts, strict=True)
    ]
    X = (
        sparse.vstack(list(map(sparse.csr_array, blocks)), "csr")
        if any(map(sparse.issparse, blocks))
        else np.vstack(blocks)
    )
    y, labels = (
        None if first.y is None else np.concatenate([getattr(part, field) for part in parts])
        for field in ("y", "labels")
    )
    return replace(parts[0], X=X, y=y, labels=labels)
