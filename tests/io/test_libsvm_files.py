"""LIBSVM text, however it was saved."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_svmlight_file

from unipd import io
from unipd.io import source

CLEAN = "+1 1:0.5 3:-2\n-1\n-1 2:1e-3 4:7\n"
X = [[0.5, 0, -2, 0], [0, 0, 0, 0], [0, 1e-3, 0, 7]]
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress]

SPELLINGS = {
    "clean": CLEAN,
    "from zero": "+1 0:0.5 2:-2\n-1\n-1 1:1e-3 3:7\n",
    "qid": CLEAN.replace("1 ", "1 qid:4 "),
    "comments": b"# caf\xe9, 1:2\n" + CLEAN.replace("\n", " # note; 9:9\n").encode(),
    "tabs": CLEAN.replace(" ", "\t"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n\n"),
    "spaces": " " + CLEAN.replace("\n", "  \n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "byte-order mark": "\ufeff" + CLEAN,
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "marked files, joined": "".join("\ufeff" + line for line in CLEAN.splitlines(True)),
    "the end mark of DOS": CLEAN + "\x1a",
    "signed indices": CLEAN.replace(" ", " +"),
    "compressed twice": gzip.compress(bz2.compress(CLEAN.encode())),
    "no last newline": CLEAN.strip(),
    **{compress.__module__: compress(CLEAN.encode()) for compress in COMPRESSORS},
}


@pytest.mark.filterwarnings("error")  # such as that of a file left open
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_result(file, spelling):
    data = io.read(file(SPELLINGS[spelling], "misleading.csv.gz"))
    assert_array_equal(data.X.toarray(), X)
    assert (data.y.tolist(), data.labels.tolist()) == ([1, -1, -1], ["+1", "-1", "-1"])
    assert data.index_base == (spelling != "from zero")
    assert (data.X.format, data.X.dtype) == ("csr", np.float64)
    assert data.X.indices.dtype == data.X.indptr.dtype == np.int32


@pytest.mark.parametrize("name", ["a1a", "cpusmall", "mushrooms"])
def test_real_files_match_scikit_learn(data_file, name):
    (X, y), (expected, labels) = io.load(data_file(name)), load_svmlight_file(data_file(name))
    assert_array_equal(X.toarray(), expected.toarray())
    assert_array_equal(y, labels)


@pytest.mark.parametrize(
    ("labels", "classes", "codes"),
    [
        ("2 1 2", ("1", "2"), [1, 0, 1]),
        ("+1 -1 1.0", ("-1", "+1"), [1, 0, 1]),
        ("C# C F#", ("C", "C#", "F#"), [1, 0, 2]),
        ("1_0 1_0 a", ("1_0", "a"), [0, 0, 1]),
        ("10 9 0", ("0", "9", "10"), [2, 1, 0]),
        ("späm ham spa\u0308m", ("ham", "späm"), [1, 0, 1]),
    ],
)
def test_classes_keep_their_spelling(file, labels, classes, codes):
    found, numbers = io.read(file("".join(f"{y} 1:1\n" for y in labels.split()))).classes()
    assert (found, numbers.tolist()) == (classes, codes)


def test_labels_that_differ_only_in_case_draw_a_warning(file):
    with pytest.warns(UserWarning, match="'Spam' and 'spam'"):
        assert io.read(file("spam 1:1\nSpam 1:2\n")).classes()[0] == ("Spam", "spam")


def test_several_labels_on_a_row_are_one_class_and_draw_a_warning(file):
    with pytest.warns(UserWarning, match="'1,2' are classes"):
        assert_array_equal(io.load(file("1,2 1:5\n2,3 2:6\n"))[0].toarray(), [[5, 0], [0, 6]])


def test_many_empty_rows_may_come_first(file):
    assert_array_equal(io.load(file("-1\n" * 2000 + CLEAN))[0][2000:].toarray(), X)


@pytest.mark.parametrize("pair", ["1e12:1", "1.0:2", "age:31"])
def test_a_file_of_bad_pairs_is_not_taken_for_a_table_with_them_as_labels(file, pair):
    with pytest.raises(ValueError, match=f"line 1: '{pair}' is not an index:value pair"):
        io.read(file(f"+1 {pair}\n-1 {pair}\n"))


def test_a_file_without_labels(file):
    path = file("1:2 3:4\n2:1\n")
    assert io.read(path).y is None
    assert_array_equal(io.read(path).X.toarray(), [[2, 0, 4], [0, 1, 0]])
    with pytest.raises(ValueError, match="has no labels"):
        io.load(path)


@pytest.mark.parametrize("block", [10, source.BLOCK])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 1:2 3", "'3' is not an index:value pair"),
        ("1 1:2 3:", "'3:' is not"),
        ("1 1:0,5", "'1:0,5' is not"),
        ("1 1:2:3", "'1:2:3' is not"),
        ("1 1.5:2", "'1.5:2' is not"),
        ("1 1:1_0", "'1:1_0' is not"),
        ("1 1: 2", "'1:' is not"),
        ("1 4294967297:1", "index 4294967297 is not from 0"),
        ("1 3:1 2:1", "index 2 follows index 3"),
        ("1 2:1 2:1", "index 2 follows index 2"),
        ("1 -1:1", "index -1 is not from 0"),
        ("1 1000000000000:1", "index 1000000000000 is not from 0 to 268,435,456"),
        ("1 268435457:1", "index 268435457 is not from 0"),
        ("1 1:nan", "'1:nan' is not finite"),
        ("1 1:1e999", "not finite"),
        ("nan 1:1", "label is nan"),
        ("1,2 1:1", "label '1,2' is not a number, unlike that on line 1"),
        ("1:1 2:1", "label is missing"),
    ],
)
def test_a_bad_line_is_refused_with_its_place(file, monkeypatch, block, line, cause):
    monkeypatch.setattr(source, "BLOCK", block)
    with pytest.raises(ValueError, match=f"bad.svm, line 6: .*{cause}"):
        io.read(file(f"{CLEAN}\n# note\n{line}\n{CLEAN}", "bad.svm"))


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_cut_off_or_damaged_archive_is_refused(file, compress):
    whole = compress(CLEAN.encode() * 50)
    for content in whole[:7], whole[: len(whole) // 2], whole[:-3], whole[:25] + b"??" + whole[27:]:
        with pytest.raises(ValueError, match="data is cut short or damaged"):
            io.read(file(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("# only a comment\n", "no rows"),
        (b"\x93NUMPY\x01\0v\0" + bytes(80), "not LIBSVM, CSV"),
        (b"\x28\xb5\x2f\xfd" + bytes(range(256)), "under gzip, bzip2 or xz. Unpack"),
    ],
)
def test_a_file_that_is_not_data_is_refused(file, content, cause):
    with pytest.raises(ValueError, match=cause):
        io.read(file(content))


def test_a_pipe_can_be_read():
    reader, writer = os.pipe()
    os.write(writer, gzip.compress(CLEAN.encode()))
    os.close(writer)
    assert_array_equal(io.read(f"/dev/fd/{reader}").X.toarray(), X)
    os.close(reader)


def test_progress_shows_only_when_wanted(file, capsys):
    io.read(file(CLEAN))
    assert capsys.readouterr().err == ""
    io.read(file(CLEAN), progress=True)
    assert "data:" in capsys.readouterr().err


def test_reading_does_not_import_jax():
    program = "import sys, unipd.io; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
