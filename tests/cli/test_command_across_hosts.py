"""`unipd fit` as several processes. tests/io/test_parts.py has more on how they share the files."""

import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import processes
from tests.runtime.hosts_program import CLASSES, LABELS, SCALED
from unipd import io
from unipd.cli import main


def write(path, rows, labels, columns=slice(None)):
    lines = (
        " ".join(
            [str(labels[i]), *(f"{j}:{x}" for j, x in list(enumerate(SCALED[i]))[columns] if x)]
        )
        for i in rows
    )
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def fit(count, files, *flags):
    """Process i reads files[i]."""
    joining = ["--coordinator", processes.free_address(), "--processes", count, "--process-id"]
    command = [sys.executable, "-m", "unipd", "fit", *flags]
    return processes.finish(
        [processes.start(*command, *files[i], *joining, i) for i in range(count)]
    )


def assert_same_model(tmp_path, capsys, output, files, *flags):
    assert main(["fit", *map(str, [*files, *flags, "--model", tmp_path / "one", "--json"])]) == 0
    alone, together = json.loads(capsys.readouterr().out), json.loads(output)
    assert together["converged"] and together["primal"] == pytest.approx(alone["primal"], rel=2e-6)
    assert (together["lam"], together["loss"]) == (alone["lam"], alone["loss"])
    one, many = io.load_model(tmp_path / "one"), io.load_model(tmp_path / "many")
    assert (many.classes, many.index_base) == (one.classes, one.index_base)
    assert_allclose(many.w, one.w, atol=1e-2)
    return alone, together


def test_parts_may_differ_in_width_first_index_and_labels(tmp_path, capsys):
    words = np.where(LABELS > 0, "ham", "spam")
    files = [
        write(tmp_path / "a", range(20), words, slice(1, 5)),
        write(tmp_path / "b", range(20, 48), words),
    ]
    flags = "--loss", "hinge", "--lam", 1, "--algorithm", "cocoa", "--no-intercept"
    output = "--json", "--model", tmp_path / "many", "--checkpoint", tmp_path / "saved"
    first, second = fit(2, [[x] for x in files], *flags, *output)
    assert (first.returncode, second.returncode, second.stdout, second.stderr) == (0, 0, "", "")
    assert_same_model(tmp_path, capsys, first.stdout, files, *flags)
    assert len(list(tmp_path.glob("saved/*-of-2.checkpoint"))) == 2


@processes.exhaustive
def test_mpiexec_shares_the_files_as_one_process_would_its_workers(tmp_path, capsys):
    files = [write(tmp_path / "a", range(11), LABELS), write(tmp_path / "b", range(11, 47), LABELS)]
    flags = "--workers", 3, "--algorithm", "primal-cocoa", "--lam", 0.1, "--loss", "squared"
    output = "--json", "--model", tmp_path / "many", "--checkpoint", tmp_path / "saved"
    command = [*processes.mpiexec(2), sys.executable, "-m", "unipd", "fit", *files, *flags, *output]
    (end,) = processes.succeed([processes.start(*command)])
    alone, together = assert_same_model(tmp_path, capsys, end.stdout, files, *flags)
    assert together["rounds"] == alone["rounds"]
    assert len(list(tmp_path.glob("saved/*-of-2.checkpoint"))) == 2


def test_bad_input_in_one_process_ends_them_all(tmp_path):
    (tmp_path / "bad").write_text("1 1:2\n-1 1:oops\n")
    good, bad = fit(2, [[write(tmp_path / "good", range(48), LABELS)], [tmp_path / "bad"]])
    assert (good.returncode, bad.returncode) == (1, 1)
    assert "line 2" in bad.stderr and "lost contact" in good.stderr
    assert "Traceback" not in good.stderr + bad.stderr


@processes.exhaustive
def test_three_classes_an_empty_file_and_a_resumed_fit(tmp_path, capsys):
    rows = range(20), [], range(20, 48)
    files = [write(tmp_path / name, own, CLASSES) for name, own in zip("abc", rows, strict=True)]
    flags = "--workers", 3, "--checkpoint", tmp_path / "saved"
    ends = fit(3, [[x] for x in files], *flags, "--max-rounds", 4)
    assert [end.returncode for end in ends] == [3] * 3, ends
    first, _ = fit(2, [files] * 2, *flags, "--json", "--model", tmp_path / "many")
    assert_same_model(tmp_path, capsys, first.stdout, files, "--workers", 3)
