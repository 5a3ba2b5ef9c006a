"""Read data files of any format: one or several, whole or one share of their rows."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from unipd.io import layout, libsvm, table
from unipd.io.cells import doubt_about
from unipd.io.dataset import Dataset, stacked
from unipd.io.npz import MAGIC, Archive
from unipd.io.source import BLOCK, Source, opened

_SEPARATORS = {"csv": "\t;,| ", "tsv": "\t"}
_FORMATS = ("libsvm", *_SEPARATORS, "npz")
#: The format and the layout are told from this many lines at least.
_LEAST_SAMPLE = 5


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

    Args:
        paths: The files. Their content decides how they are read, never their names.
        format: "libsvm", "csv", "tsv" or "npz". By default, what the content looks like.
        target: The labels' column: a name, or a position from 1 or back from −1. By default the
            one called target, label, class or y (unless there is a z), or else the last.
        features: The names of a table's feature columns, or how many there are. The labels may
            then be absent.
        header: Whether a table has a row of names, where that cannot be told.
        decimal: "." or ",", where that cannot be told.
        encoding: Of text that is not UTF-8 and has no byte-order mark.
        share: (i, N), for only the rows in piece i of `numpy.array_split(rows, N)`, which may be
            none. i may be a range of pieces.
        progress: Whether to show a bar. By default, on a long read in a terminal.
    """
    if not paths:
        raise ValueError("Name at least one file to read.")
    if format not in (None, *_FORMATS):
        raise ValueError(f"The format must be one of {', '.join(_FORMATS)}, not {format!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    files = [os.fspath(path) for path in paths]
    features = [features] if isinstance(features, str) else features
    options = _Options(format, target, features, header, decimal, encoding, progress)
    parts = []
    for path, rows in zip(files, _ranges(files, options, share or (0, 1)), strict=True):
        with _reader(path, options) as reader:
            part = reader.parse_rows(rows)
        if isinstance(features, Sequence):  # a table has chosen already, and an .npz has not
            part = part.matched(features, path)
        parts.append((path, part))
        if part.feature_names and options.features is None:  # later files follow by name
            options = replace(options, features=part.feature_names, target=part.target)
    data = stacked([(path, part) for path, part in parts if part.X.shape[0]] or parts[:1])
    if share is None and not data.X.shape[0]:
        raise ValueError(f"There are no rows of data in {', '.join(files)}.")
    if data.y is not None and data.y.dtype != float and (doubt := doubt_about(data.y)):
        warnings.warn(doubt, stacklevel=2)
    return data


class _Reader(NamedTuple):
    """Two ways to use an open file up."""

    count_rows: Callable[[], int]
    parse_rows: Callable[[slice], Dataset]


@contextmanager
def _reader(path: str, options: _Options) -> Iterator[_Reader]:
    with opened(path, options.progress) as source:
        is_npz = options.format == "npz" or source.starts_with(MAGIC)
        yield _npz_reader(source, options) if is_npz else _text_reader(source, options)


def _npz_reader(source: Source, options: _Options) -> _Reader:
    archive, optional = Archive(source), options.features is not None
    return _Reader(lambda: archive.n, lambda span: archive.parse(span, options.target, optional))


def _text_reader(source: Source, options: _Options) -> _Reader:
    path, blocks = source.path, source.blocks(options.encoding)
    sample: list[str] = []
    for block in blocks:  # the header of a wide table can fill a block by itself
        if len(sample := sample + block) >= _LEAST_SAMPLE:
            break
    if len(re.findall("[\0-\b]", "".join(sample[:100])[:BLOCK])) > len(sample[:100]):
        raise ValueError(
            f"{path} is not LIBSVM, CSV, TSV or .npz, plain or under gzip, bzip2 or xz. Unpack or "
            "convert it, or if it is text, set the encoding option to its own, such as utf-16-le."
        )
    lines, batch_size = chain(sample, chain.from_iterable(blocks)), max(len(sample), 1)
    blank = not any(map(str.strip, sample))
    rows: Iterator[Any]
    parse: Callable[..., Dataset]
    if options.format == "libsvm" or blank or (not options.format and libsvm.recognises(sample)):
        rows, parse = libsvm.rows(lines), libsvm.parse
    else:
        separators, target = _SEPARATORS[options.format or "csv"], options.target
        found = layout.detect(path, sample, separators, options.header, options.decimal, target)
        rows = layout.rows(path, lines, found.separator, found.first_line)
        parse = partial(table.parse, layout=found, target=target, features=options.features)

    def parse_rows(span: slice) -> Dataset:
        wanted: Iterator[Any] = islice(rows, span.start, span.stop)
        return parse(path, wanted, batch_size)

    return _Reader(lambda: sum(1 for _ in rows), parse_rows)


def span_of(pieces: range, count: int, total: int) -> slice:
    """Where these pieces lie, when `numpy.array_split` cuts `total` entries into `count`."""
    size, extra = divmod(total, count)
    return slice(*(k * size + min(k, extra) for k in (pieces.start, pieces.stop)))


def _ranges(files: list[str], options: _Options, share: tuple[Any, int]) -> list[slice]:
    """The rows of each file that belong to a share. Counting them takes a pass of its own."""
    i, shares = share
    pieces = i if isinstance(i, range) else range(i, i + 1)
    if not (0 <= pieces.start < pieces.stop <= shares and pieces.step == 1):
        raise ValueError(f"A share is (i, N) with 0 ≤ i < N, not {share}.")
    if shares == 1:
        return [slice(None)] * len(files)
    counts = []
    for path in files:
        with _reader(path, options) as reader:
            if not os.path.isfile(path):
                raise ValueError(f"A share takes two passes, and {path} is a pipe. Save it first.")
            counts.append(reader.count_rows())
    span, offsets = span_of(pieces, shares, sum(counts)), np.cumsum([0, *counts[:-1]])
    bounds = np.array([span.start, span.stop])
    return [
        slice(*np.clip(bounds - offset, 0, n).tolist())
        for offset, n in zip(offsets, counts, strict=True)
    ]
