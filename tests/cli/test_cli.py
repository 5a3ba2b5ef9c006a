"""The command, as its users run it."""

import bz2
import gzip
import json
import lzma
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.image import imread
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from unipd import io
from unipd.cli import files, main

RNG = np.random.default_rng(0)
X = RNG.standard_normal((40, 3)).round(3)
SCORE = X @ [2.0, -1.0, 0.5] + 1 + RNG.standard_normal(40)
POSITIVE = (SCORE > 1).astype(int)
PEER = LogisticRegression(tol=1e-12).fit(X, POSITIVE)  # C = 1 is λ = 1/n


@pytest.fixture
def unipd(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *paths):
        try:
            code = main([*line.split(), *map(str, paths)])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


def libsvm(labels=("-1", "+1"), base=1):
    entries = (" ".join(f"{j}:{x}" for j, x in enumerate(row, base)) for row in X)
    return "".join(f"{labels[k]} {row}\n" for k, row in zip(POSITIVE, entries, strict=True))


def table(y=None):
    y = np.array(["-1", "+1"])[POSITIVE] if y is None else y
    rows = (",".join(map(str, [*row, label])) for row, label in zip(X, y, strict=True))
    return "a,b,é,label\n" + "\n".join(rows) + "\n"


def expected(labels=("-1", "+1")):
    return [labels[k] for k in PEER.predict(X)]


def test_help_needs_no_jax():
    command = [sys.executable, "-X", "importtime", "-m", "unipd", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--loss" in result.stdout
    assert "argparse" in result.stderr
    assert "jax" not in result.stderr


def test_compare_brackets_one_optimum_with_six_methods_and_draws_them(unipd):
    found = json.loads(unipd("compare --json --max-rounds 300").out)
    runs = [*found["runs"], found["default"]]
    assert len(found["runs"]) == 5 and len({run["algorithm"] for run in runs}) == 6
    assert found["default"]["converged"]
    assert found["default"]["collectives"] == min(run["collectives"] for run in runs)
    assert max(run["dual"] for run in runs) <= min(run["primal"] for run in runs)
    assert any(run["converged"] for run in runs)
    assert imread("compare.png").std() > 0.05

    result = unipd("compare --max-rounds 0 --plot short.svg")
    assert (result.code, result.out.count("max_rounds")) == (3, 6)
    assert "LinearizedProximalADMM" in Path("short.svg").read_text()


def test_fit_says_what_it_chose_and_saves_the_optimum(unipd):
    Path("$a^^$.csv").write_text(table(), "utf-8")
    result = unipd("fit $a^^$.csv --tol 1e-12 --model m --plot p.png")
    assert result.code == 0
    for words in ("column 'label', 2 classes", "logistic", "ridge, lam = 0.025", "certified"):
        assert words in result.out
    model = io.load_model("m")
    assert_allclose([*model.w, model.intercept], [*PEER.coef_[0], *PEER.intercept_], atol=1e-5)
    assert imread("p.png").std() > 0.05


def test_a_dollar_in_the_title_of_a_plot_starts_no_formula(tmp_path):
    runs = {"run": {"round": [0, 1], "gap": [1, 0.1], "primal": [2, 1]}}
    with rc_context({"svg.fonttype": "none"}):
        files.save_convergence(str(tmp_path / "p.svg"), runs, "$a^^$.csv: hinge", ["rounds"])
    assert ">$a^^$.csv: hinge<" in (tmp_path / "p.svg").read_text("utf-8")


def test_predictions_stand_where_the_labels_cannot_be_scored(unipd):
    io.Model([2.0]).save("m")
    Path("d").write_text("? 1:3\n")
    result = unipd("predict m d")
    assert (result.code, result.out, result.err[:8]) == (0, "6.0\n", "No score")


def test_json_is_all_of_the_output_and_a_limit_has_its_own_exit_code(unipd):
    Path("d").write_text(libsvm())
    result = unipd("fit d --json --max-rounds 0 --model m")
    figures = json.loads(result.out)
    assert (result.code, figures["status"], figures["converged"]) == (3, "max_rounds", False)
    margins = (2 * POSITIVE - 1) * io.load_model("m").intercept  # w is still 0
    assert figures["primal"] == pytest.approx(np.mean(np.logaddexp(0, -margins)))
    assert figures["gap"] == pytest.approx(figures["primal"] - figures["dual"])
    assert "unipd: warning:" in result.err


def test_fit_on_a1a_predicts_the_wider_a1a_t(unipd, data_file):
    fit = "fit --loss hinge --lam 1e-3 --no-intercept --workers 10 --algorithm proximal-admm"
    assert unipd(f"{fit} --tol 1e-4 --model m", data_file("a1a")).code == 0
    result = unipd("predict m", data_file("a1a.t"))
    accuracy = np.mean(np.array(result.out.split(), float) == io.load(data_file("a1a.t"))[1])
    assert 0.835 < accuracy < 0.85
    assert result.err == f"accuracy {accuracy:.2%} on 30,956 rows\n"


MESSY = "\ufeff# note\r\n\r\n" + libsvm().replace(" 1:", "\tqid:7 1:").replace("\n", " # x\r\n")
EUROPEAN = "Results\n\n" + table().replace(",", ";").replace(".", ",") + ";;;\n"
FORMS = {
    "messy libsvm": (MESSY.rstrip().encode(), ""),
    "from zero": (libsvm(base=0).encode(), ""),
    "gzip": (gzip.compress(libsvm().encode()), ""),
    "bzip2": (bz2.compress(table().encode()), ""),
    "xz": (lzma.compress(libsvm().encode()), "--format libsvm"),
    "no header": (table().partition("\n")[2].encode(), ""),
    "utf-16 tsv": (table().replace(",", "\t").encode("utf-16"), ""),
    "european": (EUROPEAN.encode("cp1252"), "--encoding cp1252"),
}


@pytest.mark.parametrize(("content", "flags"), FORMS.values(), ids=FORMS)
def test_every_form_of_a_file_gives_the_same_predictions(unipd, content, flags):
    Path("data.txt").write_bytes(content)
    assert unipd(f"fit data.txt --model m {flags}").code == 0
    assert unipd(f"predict m data.txt {flags}").out.split() == expected()


@pytest.mark.parametrize("labels", [("1", "2"), ("0", "1"), ("ham", "spam"), ("-1", "+1")])
def test_predictions_keep_the_labels_spelling(unipd, labels):
    Path("d").write_text(libsvm(labels))
    unipd("fit d --model m")
    assert unipd("predict m d").out.split() == expected(labels)


@pytest.mark.parametrize("start", "=+-@")
def test_a_label_like_a_formula_stays_text(unipd, start):
    labels = np.array([f"{start}A1", '"x,=B2"'])
    Path("d").write_text(table(labels[POSITIVE]), "utf-8")
    unipd("fit d --model m")
    assert unipd("predict m d").out.split() == expected([f"'{start}A1", '"x,=B2"'])


def test_features_line_up_by_index_and_unseen_ones_count_for_nothing(unipd):
    Path("train").write_text(libsvm(base=0))
    Path("test").write_text("1:5\n1:-5 9:-100\n")
    unipd("fit train --model m")
    result = unipd("predict m test")
    assert (result.out, result.err) == ("-1\n+1\n", "")


def test_regression_matches_columns_by_name(unipd):
    Path("train").write_text(table(SCORE), "utf-8")
    Path("test").write_text("note,é,a,b\nhello,3,1,2\n", "utf-8")
    assert "squared" in unipd("fit train --lam 0.1 --tol 1e-13 --model m").out
    A = X - X.mean(0)
    w = np.linalg.solve(A.T @ A / 40 + 0.1 * np.eye(3), A.T @ SCORE / 40)
    wanted = ([1, 2, 3] - X.mean(0)) @ w + SCORE.mean()
    assert float(unipd("predict m test").out) == pytest.approx(wanted, abs=1e-5)
    assert unipd("predict m train").err.startswith("R² 0.")


@pytest.mark.parametrize("loss", ["logistic", "squared-hinge"])
def test_several_classes(unipd, loss):
    y = np.array(["red", "green", "blue"])[X.argmax(axis=1)]
    Path("d").write_text(table(y), "utf-8")
    assert unipd(f"fit d --loss {loss} --lam 1e-3 --model m").code == 0
    assert np.mean(unipd("predict m d").out.split() == y) > 0.9


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("fit absent", 1, "absent: No such file"),
        ("fit gap", 1, "gap, line 3, column"),
        ("fit huge", 1, "huge, line 1"),
        ("fit cut", 1, "cut"),
        ("fit one", 1, "needs two classes"),
        ("fit words --loss squared", 1, "needs numbers as labels"),
        ("fit numbers --loss hinge", 1, "too many to be classes"),
        ("fit numbers --loss poisson", 1, "counts ≥ 0"),
        ("fit numbers --target price", 1, "no column 'price'"),
        ("fit numbers --quantile 0.9", 1, "Add --loss quantile"),
        ("fit numbers --l1-ratio 0.9", 1, "--penalty elastic-net"),
        ("fit words --algorithm cocoa", 1, "Use ProximalADMM"),
        ("fit words --algorithm magic", 1, "Choose from"),
        ("fit words --model words", 1, "would replace"),
        ("fit words --model absent/m", 1, "does not exist"),
        ("fit words --lam -1", 2, "a number ≥ 0"),
        ("fit words --workers 0", 2, "a whole number from 1"),
        ("fit words --plot p.doc", 2, ".png"),
        ("predict words words", 1, "not a unipd model"),
        ("predict words m", 1, "The model comes first"),
        ("fit words --features a", 1, "--features does nothing"),
        ("fit words --target 2", 1, "--target does nothing"),
        ("predict stump words", 1, "cut short"),
    ],
)
def test_a_mistake_gets_one_clear_message(unipd, line, code, words):
    io.Model(np.ones(3)).save("m")
    for name, content in {
        "gap": b"a,b,y\n1,2,1\n3,,0\n",
        "huge": b"1 1000000000000:1\n",
        "cut": gzip.compress(libsvm().encode())[:200],
        "one": libsvm(("yes", "yes")).encode(),
        "words": libsvm(("no", "yes")).encode(),
        "numbers": table(SCORE).encode(),
        "stump": Path("m").read_bytes()[:300],
    }.items():
        Path(name).write_bytes(content)
    result = unipd(line)
    assert (result.code, result.out) == (code, "")
    assert words in result.err.splitlines()[-1]
    assert code == 2 or result.err.count("\n") == 1
