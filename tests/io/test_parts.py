"""Each process's part of the files. Threads stand in for the processes, which are slow to start."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from unipd import io
from unipd.io import parts
from unipd.runtime import processes

LINES = ["+1 1:1\n", "-1 2:2\n", "1.0 1:3\n", "-1 0:4 4:5\n", "7 3:6\n"]
X = np.array([[0, 1, 0, 0, 0], [0, 0, 2, 0, 0], [0, 3, 0, 0, 0], [4, 0, 0, 0, 5], [0, 0, 0, 6, 0]])


class Threads(processes.Processes):
    def __init__(self, count):
        self.count, self.said = count, [None] * count
        self.own, self.barrier = threading.local(), threading.Barrier(count, timeout=60)

    index = property(lambda self: self.own.index)

    def gather(self, value):
        self.said[self.index] = json.dumps(value)
        self.barrier.wait()
        heard = list(map(json.loads, self.said))
        self.barrier.wait()
        return heard


@pytest.fixture
def read_parts(monkeypatch):
    """Process i reads files[i]. Gives each one's data, with its classes and codes."""

    def read(files, **options):
        monkeypatch.setattr(processes, "_joined", group := Threads(len(files)))

        def process(index):
            group.own.index = index
            data = io.read_part(*files[index], **options)
            return data, *parts.classes(data, group)

        with ThreadPoolExecutor(len(files)) as pool:
            return list(pool.map(process, range(len(files))))

    return read


def test_own_files_may_differ_in_width_first_index_and_classes_or_be_empty(read_parts, file):
    texts = {"a": "".join(LINES[:2]), "b": "", "c": "".join(LINES[2:])}
    found = read_parts([[file(text, name)] for name, text in texts.items()])
    for (data, classes, codes), rows in zip(found, np.split(np.arange(5), [2, 2]), strict=True):
        assert_array_equal(data.X.toarray(), X[rows])
        assert (data.index_base, classes) == (0, ("-1", "+1", "7"))
        assert_array_equal(codes, np.array([1, 0, 1, 0, 2])[rows])


@pytest.mark.parametrize(("part", "axis"), [("rows", 0), ("features", 1)])
def test_shared_files_are_cut_as_one_process_would_cut_them(read_parts, file, part, axis):
    files = [file(LINES[0], "a"), file("".join(LINES[1:]), "b")]
    (first, *_), (second, *_) = read_parts([files] * 2, workers=3, part=part)
    blocks = np.array_split(X, 3, axis)
    assert_array_equal(first.X.toarray(), blocks[0])
    assert_array_equal(second.X.toarray(), np.concatenate(blocks[1:], axis))


def test_tables_line_up_by_name(read_parts, file):
    found = read_parts([[file("a,b,y\n1,2,ham\n", "a")], [file("y,b,a\nspam,4,3\n", "b")]])
    assert [data.X.tolist() for data, *_ in found] == [[[1, 2]], [[3, 4]]]
    assert [codes.tolist() for *_, codes in found] == [[0], [1]]


@pytest.mark.parametrize(
    ("names", "part", "cause"),
    [
        (["ab", "b"], "rows", "count twice"),
        (["a", "b"], "features", "the same files"),
        (["a", "w"], "rows", "disagree on the labels"),
        (["e", "e"], "rows", "no rows"),
    ],
)
def test_parts_that_do_not_fit_together_are_refused(read_parts, file, names, part, cause):
    texts = {"a": LINES[0], "b": LINES[1], "w": "ham 1:1", "e": ""}
    with pytest.raises(ValueError, match=cause):
        read_parts([[file(texts[name], name) for name in own] for own in names], part=part)
