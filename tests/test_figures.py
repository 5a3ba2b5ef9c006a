"""Every figure is drawn, at a tiny size and from random data."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import unipd
from paper_figures import FIGURES, data
from paper_figures.__main__ import main
from paper_figures.study import SECONDS, Study, with_seconds
from tests.reference import sample
from unipd import algorithms as alg
from unipd import operators as op

DOCS = Path(__file__).parent.parent / "docs"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """One folder, so that figures share their cached runs."""
    return tmp_path_factory.mktemp("figures")


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_is_drawn_with_its_numbers(name, out):
    main([name, "--tiny", "--out", str(out), "--gallery", str(out / "small")])
    assert (out / "tiny" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    for folder in "tiny", "small":
        assert (out / folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    with (out / "tiny" / f"{name}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    curves = {(row["panel"], row["curve"]) for row in rows}
    drawn = {(row["panel"], row["curve"]) for row in rows if math.isfinite(float(row["y"]))}
    assert len(curves) >= 2
    assert drawn == curves


@pytest.mark.parametrize("name", FIGURES)
def test_the_gallery_shows_the_figure(name):
    assert f"images/{name}.png" in (DOCS / "gallery.md").read_text(encoding="utf-8")
    assert (DOCS / "images" / f"{name}.png").exists()


def test_a_run_is_cached_until_a_setting_changes(tmp_path):
    (X, y, _), study = sample(), Study("tiny", tmp_path)

    def clock(lam=0.1, rho=1.0, workers=2):
        problem = unipd.Problem(X, op.Squared(y), op.ElasticNet(lam, 0.0))
        method = alg.LinearizedProximalADMM(rho)
        return study.solve("sample", problem, method, 3, workers=workers)["seconds"][-1]

    assert clock() == clock()
    assert len({clock(), clock(lam=0.2), clock(rho=2.0), clock(workers=3)}) == 4


def test_simulated_time_shares_the_work_and_adds_the_network():
    run = {"cpu": 8.0, "collectives": 1000, "bytes": 2.5e9}
    assert with_seconds(run, 1)[SECONDS] == 8
    assert with_seconds(run, 4)[SECONDS] == pytest.approx(2 + 0.1 + 2)


def test_a_stand_in_is_named_and_the_original_is_preferred(tmp_path, monkeypatch):
    monkeypatch.setenv("UNIPD_DATA", str(tmp_path))
    (tmp_path / "ijcnn1").write_text("1 1:3 2:4\n-1 1:1\n1 2:2\n")
    assert data.load("covtype", "default", rows=2).title == "ijcnn1 for covtype (2 × 2)"
    (tmp_path / "covtype").write_text("1 3:1\n2 1:5\n")
    found = data.load("covtype", "default")
    assert found.title == "covtype (2 × 3)"
    assert np.array_equal(found.X.T @ found.y, [1, 0, -1])


def test_an_unknown_figure_is_refused_with_the_names(capsys):
    with pytest.raises(SystemExit):
        main(["wu-wang-9"])
    assert "wu-wang-4" in capsys.readouterr().err
