"""CSV and TSV, as people and spreadsheets save them."""

import gzip

import pytest

from unipd import io
from unipd.io import source

BODY = "31,1250.5,spam\n45,-0.25,ham\n27,8,spam\n"
CLEAN = "âge,income,kind\n" + BODY
X, LABELS = [[31, 1250.5], [45, -0.25], [27, 8]], ["spam", "ham", "spam"]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "  "),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": 'âge,income,kind\n31,"1250,5",spam\n45,"-0,25",ham\n27,8,spam\n',
    "padded cells": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.splitlines()),
    "title": "Mail of 2024\n\n" + CLEAN,
    "title that is a number": "2024\n" + CLEAN,
    "title with a quotation": '"Junk" mail\n' + CLEAN,
    "title of two lines": '"Mail\nof 2024",,\n' + CLEAN,
    "padded title": "Mail,,\n,,\n" + CLEAN,
    "title in a code page": "Données\n".encode("cp1252") + CLEAN.encode(),
    "export details": "Exported,2024-05-01 12:30\nRows,3\nBy,me\nTo,you\nAt,home\n" + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "savetxt header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row numbers": ",âge,income,kind\n0,31,1250.5,spam\n1,45,-0.25,ham\n2,27,8,spam\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("1250.5", "１２５０．５"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "decomposed accents": CLEAN.replace("â", "a\u0302"),
    "CRLF and byte-order mark": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "compressed UTF-16": gzip.compress(EUROPEAN.encode("utf-16")),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_result(file, spelling):
    data = io.read(file(SPELLINGS[spelling]))
    assert (data.X.tolist(), data.y.tolist()) == (X, LABELS)
    assert (data.feature_names, data.target) == (("âge", "income"), "kind")


@pytest.mark.parametrize("title", ["", "Mail of 2024\n\n"])
def test_no_row_is_lost_without_a_header(file, title):
    data = io.read(file(title + BODY))
    assert (data.X.tolist(), data.y.tolist()) == (X, LABELS)
    assert (data.feature_names, data.target) == (None, 3)


@pytest.mark.parametrize(
    ("header", "target", "y"),
    [
        ("a,b,c", None, 7),
        ("a,Label,c", None, 6),
        ("y,x1,x2", None, 5),
        ("y,z,price", None, 7),
        ("a,b,c", "A", 5),
        ("a,b,c", 2, 6),
        ("a,b,c", "-3", 5),
        ("400,410,label", None, 7),
        ("400,410,kind", "kind", 7),
    ],
)
def test_the_target_column(file, header, target, y):
    data = io.read(file(f"{header}\n5,6,7\n"), target=target)
    assert (data.y.tolist(), data.X.tolist()) == ([y], [[x for x in (5, 6, 7) if x != y]])


def test_the_layout_is_told_from_the_data_even_if_the_header_fills_a_block(file, monkeypatch):
    monkeypatch.setattr(source, "BLOCK", 5)
    assert io.read(file(EUROPEAN)).X.tolist() == X


def test_features_are_picked_by_name(file):
    data = io.read(file("when,a,b,y\n2024-05-01 12:30,1,2,3\n"), features=["b", "a"])
    assert (data.X.tolist(), data.y.tolist()) == ([[2, 1]], [3])


@pytest.mark.parametrize(
    ("content", "cause", "option", "first_row"),
    [
        (CLEAN.encode("cp1252"), "line 1, column 1: .*encoding", {"encoding": "cp1252"}, X[0]),
        ("a\ty\n1,250\t1\n", "line 2, column 1: .*thousands", {"decimal": ","}, [1.25]),
        ("a;y\n1.250;1\n", "line 2, column 1: .*thousands", {"decimal": "."}, [1.25]),
        ("0,1,2\n5,6,7\n", "line 1: .*names or data", {"header": True}, [5, 6]),
        ("0,1,2\n5,6,7\n", "line 1: .*names or data", {"header": False}, [0, 1]),
        ("a,2020,b\n5,6,7\n", "line 1, column 1: 'a' is not", {"header": True}, [5, 6]),
        ("ham,5,6\n", "line 1, column 1: .*target option", {"target": 1}, [5, 6]),
    ],
)
def test_an_ambiguity_is_named_and_an_option_settles_it(file, content, cause, option, first_row):
    with pytest.raises(ValueError, match=cause):
        io.read(file(content))
    assert io.read(file(content), **option).X[0].tolist() == first_row


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("-0.25", ""), r"line 3, column 2 \('income'\): the cell is empty"),
        (CLEAN.replace("-0.25", "n/a"), r"line 3, column 2 \('income'\): 'n/a' is not a number"),
        (CLEAN.replace("-0.25", "2020_01"), "line 3, column 2 .*'2020_01' is not a number"),
        ("Mail, May 1, 2024\n" + CLEAN, "line 2: it and line 1 both look like headers"),
        ('"Mail\n' + CLEAN, "line 1: .*quotation marks"),
        (CLEAN.replace("-0.25", "inf"), "line 3, column 2 .*the cell is inf"),
        (CLEAN.replace("ham", ""), "line 3, column 3 .*label is missing"),
        (CLEAN.replace("ham", "ham,1"), "line 3: it has 4 cells"),
        (CLEAN.replace("ham", '"ham'), "line 3: .*quotation marks"),
        (CLEAN.replace("ham", "m" * 300), "line 3, column 3 .*at most 256"),
        (CLEAN.replace("income", "âge"), "line 1, column 2: the name 'âge' occurs twice"),
        (CLEAN.replace("kind\n", "kind\nyears,EUR,\n"), "line 2: .*both look like headers"),
        (CLEAN.replace("âge,", ""), "line 1: it names 2 of 3 columns"),
        (BODY.replace("31", "n/a"), "line 1, column 1: 'n/a'"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1, column 3: the label is missing"),
        ("31\n45,2,3\n27,8,1\n", "line 1, column 2: the cell is empty"),
        (EUROPEAN.replace("1250,5", "1.250"), "line 2, column 2 .*'1.250' is not a number"),
        ("a,y\n1,2.5\n2,?\n", r"line 3, column 2 \('y'\): the label '\?' is not a number"),
        ("colour,kind\nred,ham\n", "line 2, column 1 .*'red' is not a number"),
    ],
)
def test_a_bad_cell_is_refused_with_its_place(file, content, cause):
    with pytest.raises(ValueError, match=f"bad.csv, {cause}"):
        io.read(file(content, "bad.csv"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": "sort"}, "no column 'sort'. Its columns are 'âge', 'income', 'kind'"),
        ({"target": "âge", "features": ["âge"]}, "among the features"),
        ({"target": 0}, "Count from 1 to 3"),
        ({"format": "xlsx"}, "one of libsvm, csv, tsv, npz"),
        ({"format": "npz"}, "not an .npz file"),
        ({"encoding": "ansi-ish"}, "not an encoding"),
        ({"decimal": ";"}, "decimal mark"),
        ({"share": (2, 2)}, "0 ≤ i < N"),
    ],
)
def test_a_bad_option_is_refused(file, options, cause):
    with pytest.raises(ValueError, match=cause):
        io.read(file(CLEAN), **options)


def test_a_table_is_not_taken_for_libsvm_rows_without_features(file):
    with pytest.raises(ValueError, match="line 1: 'âge,income,kind' looks like a row of a table"):
        io.read(file(CLEAN), format="libsvm")


def test_labels_that_look_like_formulas_stay_text(file):
    data = io.read(file("=a,@y\n1,=1+1\n2,-x\n"))
    assert (data.feature_names, data.y.tolist()) == (("=a",), ["=1+1", "-x"])


@pytest.mark.parametrize("unit", ["{} kg", "${}", "{}%"])
def test_targets_with_units_draw_a_warning(file, unit):
    with pytest.warns(UserWarning, match="without units"):
        io.read(file(f"a,y\n1,{unit.format(2.5)}\n2,{unit.format(30)}\n"))
