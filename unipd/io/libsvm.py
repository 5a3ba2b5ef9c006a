"""LIBSVM text: `label index:value index:value …`, parsed by scikit-learn a batch at a time."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from unipd.io.cells import LabelColumn
from unipd.io.dataset import MAX_FEATURES, Dataset, compact_csr
from unipd.io.source import quoted, refusal

Row = tuple[int, str, str]  # the line's number, its label and its features


def recognises(sample: list[str]) -> bool:
    """Whether most of what follows the first word of a line is index:value pairs."""
    rows = [words for line in sample[:1000] if (words := line.partition("#")[0].split()[:20])]
    if 2 * sum(bool(re.search("[,;]", words[0])) for words in rows) >= len(rows) > 0:
        return False
    fields = [word for words in rows for word in words[":" not in words[0] :]]
    pairs = sum(bool(re.fullmatch(r"(-?\d+|qid):[^;:]*", word)) for word in fields)
    return not rows or 2 * pairs >= len(fields) > 0


def rows(lines: Iterable[str]) -> Iterator[Row]:
    """The lines that hold a sample, each split after its label."""
    for number, line in enumerate(lines, 1):
        if "#" in line:
            line = line[: line.index("#")]
        if words := line.split(None, 1):
            if ":" in words[0]:
                yield number, "", line
            else:
                yield number, words[0], words[1] if len(words) == 2 else ""


def parse(path: str, rows: Iterator[Row], batch_size: int) -> Dataset:
    # A bytearray grows in place, where joining the batches at the end would hold X twice.
    data, indices, counts = bytearray(), bytearray(), [np.zeros(1, int)]
    column, labelled = LabelColumn(path), None
    while batch := list(islice(rows, batch_size)):
        lines, labels, features = zip(*batch, strict=True)
        if labelled is None:
            labelled = bool(labels[0])
            if not features[0] and re.search("[,;]", labels[0]):
                problem = f"{quoted(labels[0])} looks like a row of a table. Set the format to csv."
                raise refusal(path, lines[0], problem)
        if labelled:
            column.extend(lines, labels)
        elif any(labels):
            line = next(line for line, label, _ in batch if label)
            raise refusal(
                path, line, "it has a label and the first row has none. Label all or none."
            )
        values, positions, starts = _features(path, lines, features)
        data += values.data
        indices += positions.astype(np.int32).data
        counts.append(np.diff(starts))
    columns = np.frombuffer(indices, np.int32)
    base = int(columns.min(initial=1))
    columns -= base
    width = int(columns.max(initial=-1)) + 1
    X = compact_csr(np.frombuffer(data), columns, np.concatenate(counts).cumsum(), width)
    y, spellings = (None, None) if labelled is False else column.finish()
    return Dataset(X, y, spellings, index_base=base)


def _features(path: str, lines: Sequence[int], features: Sequence[str]) -> tuple[np.ndarray, ...]:
    """The values, indices and row starts of a batch."""
    from sklearn.datasets import load_svmlight_file  # takes a second, so not before it is needed

    # Each row gets the label 0, since scikit-learn takes no words and keeps no spelling.
    text = ("0 " + "\n0 ".join(map(str.rstrip, features))).encode(errors="replace")
    try:
        X, _ = load_svmlight_file(io.BytesIO(text), zero_based=True)
        if X.shape[1] <= MAX_FEATURES + 1 and np.isfinite(X.data).all():
            return X.data, X.indices, X.indptr
    except (ValueError, OverflowError):
        pass
    for line, row in zip(lines, features, strict=True):
        if problem := _flaw(row):
            raise refusal(path, line, problem)
    raise refusal(path, lines[0], f"from here to line {lines[-1]}, something is not LIBSVM text.")


def _flaw(features: str) -> str | None:
    """What is wrong with a row; scikit-learn's own errors say neither what nor where."""
    previous = -1
    for place, field in enumerate(re.findall(r"\S+", features, re.ASCII)):
        if place == 0 and field.startswith("qid:"):
            continue
        try:
            left, right = field.encode().split(b":")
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
        previous = index
    return None
