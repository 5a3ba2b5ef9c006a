"""LIBSVM text: `label index:value index:value …`, parsed by NumPy a batch at a time."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import compress, islice

import numpy as np

from unipd.data.limits import MAX_FEATURES
from unipd.io.cells import LabelColumn
from unipd.io.dataset import Dataset, compact_csr
from unipd.io.source import quoted, refusal

Row = tuple[int, str, str]  # the line's number, its label and its features

_PAIR = np.dtype([("index", np.int32), ("value", np.float64)])
_LIKE_A_PAIR = re.compile(r"(-?\d+|qid):[^;:]*|[^;:]+:[-+.\d][^;:]*")


def recognises(sample: list[str]) -> bool:
    """Whether most of what follows the labels looks like index:value pairs, sound or not."""
    lines = (_uncommented(line).split(None, 20)[:20] for line in sample)
    # A lone word may be the label of an empty row, and tells nothing.
    telling = (words for words in lines if len(words) > 1 or re.search("[,;|:]", "".join(words)))
    if not (rows := list(islice(telling, 1000))):
        return not any(_uncommented(line).strip() for line in sample)
    if 2 * sum(map(_starts_like_a_table, rows)) >= len(rows):
        return False
    fields = [word for words in rows for word in (words if ":" in words[0] else words[1:])]
    return 2 * sum(bool(_LIKE_A_PAIR.fullmatch(word)) for word in fields) >= len(fields)


def _starts_like_a_table(words: list[str]) -> bool:
    several_labels = len(words) > 1 and re.fullmatch(r"[-+]?\d+(,\d+)+", words[0])
    return bool(re.search("[,;|]", words[0])) and not several_labels


def _uncommented(line: str) -> str:
    """The line up to its comment. A # in a word that is the label, such as C#, starts none."""
    if "#" not in line:
        return line
    label = re.match(r"\s*[^\W\d][^\s:]*(?!\S)", line)
    start = line.find("#", label.end() if label else 0)
    return line if start < 0 else line[:start]


def rows(lines: Iterable[str]) -> Iterator[Row]:
    """The lines that hold a sample, each split after its label."""
    for number, line in enumerate(lines, 1):
        if "#" in line:
            line = _uncommented(line)
        if "qid:" in line:
            line = re.sub(r"(?<!\S)qid:\S+", "", line, count=1)
        if words := line.split(None, 1):
            if ":" in words[0]:
                yield number, "", line
            else:
                yield number, words[0], words[1] if len(words) == 2 else ""


def parse(path: str, rows: Iterator[Row], batch_size: int) -> Dataset:
    """The data in these rows, of which so many are parsed at a time."""
    # A bytearray grows in place, where joining the batches at the end would hold X twice.
    data, indices, counts = bytearray(), bytearray(), [np.zeros(1, int)]
    column, labelled = LabelColumn(path), None
    for lines, labels, features in _batches(rows, batch_size):
        if labelled is None:
            labelled = bool(labels[0])
            if not features[0] and re.search("[,;]", labels[0]):
                problem = f"{quoted(labels[0])} looks like a row of a table. Set the format to csv."
                raise refusal(path, lines[0], problem)
        if labelled:
            column.extend(lines, labels)
        elif any(labels):
            line = next(compress(lines, labels))
            raise refusal(
                path, line, "it has a label and the first row has none. Label all or none."
            )
        counts.append(np.array([row.count(":") for row in features]))
        pairs = _pairs(features, counts[-1])
        if pairs is None:
            raise _first_flaw(path, lines, features)
        data += pairs["value"].tobytes()
        indices += pairs["index"].tobytes()
    columns = np.frombuffer(indices, np.int32)
    base = int(columns.min(initial=1))
    columns -= base
    width = int(columns.max(initial=-1)) + 1
    X = compact_csr(np.frombuffer(data), columns, np.concatenate(counts).cumsum(), width)
    y, spellings = (None, None) if labelled is False else column.finish()
    return Dataset(X, y, spellings, index_base=base)


def _batches(rows: Iterator[Row], size: int) -> Iterator[tuple[list[int], list[str], list[str]]]:
    """Three lists and not a list of rows, whose tuples would keep the garbage collector busy."""
    while True:
        lines, labels, features = [], [], []
        for line, label, row in islice(rows, size):
            lines.append(line)
            labels.append(label)
            features.append(row)
        if not lines:
            return
        yield lines, labels, features


def _pairs(features: list[str], counts: np.ndarray) -> np.ndarray | None:
    """The index:value pairs of a batch, or None if any is at fault."""
    if not (fields := " ".join(features).split()):
        return np.empty(0, _PAIR)
    try:
        pairs = np.loadtxt(fields, _PAIR, comments=None, delimiter=":", ndmin=1)
    except ValueError:
        return None
    index, row = pairs["index"], np.repeat(np.arange(len(counts)), counts)
    rising = (np.diff(index) > 0) | (np.diff(row) > 0)
    in_range = 0 <= index.min() <= index.max() <= MAX_FEATURES
    return pairs if rising.all() and in_range and np.isfinite(pairs["value"]).all() else None


def _first_flaw(path: str, lines: list[int], features: list[str]) -> ValueError:
    for line, row in zip(lines, features, strict=True):
        previous = -1
        for field in row.split():
            if problem := _flaw(field, previous):
                return refusal(path, line, problem)
            previous = int(field.partition(":")[0])
    return refusal(path, lines[0], f"from here to line {lines[-1]}, something is not LIBSVM text.")


def _flaw(field: str, previous: int) -> str | None:
    try:
        left, right = field.replace("_", "?").encode().split(b":")  # only Python takes 1_000
        index, value = int(left), float(right)
    except ValueError:
        return (
            f"{quoted(field)} is not an index:value pair such as 3:0.5. "
            "Mend it, or set the format option if this is not a LIBSVM file."
        )
    if not 0 <= index <= MAX_FEATURES:
        return f"the index {index} is not from 0 to {MAX_FEATURES:,}. Renumber the features."
    if index <= previous:
        return f"index {index} follows index {previous}. Sort the indices, and use each once."
    if not math.isfinite(value):
        return f"the value of {quoted(field)} is not finite. Replace it, or drop the row."
    return None
