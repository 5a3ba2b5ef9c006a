"""The pictures: what each curve holds, and that it can be told from the others."""

from io import BytesIO
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from unipd import plot

ADMM = ["ProximalADMM", "ConsensusADMM"]
FIVE = [*ADMM, *(f"Linearized{name}" for name in ADMM), "CoCoA"]


@pytest.fixture
def ax():
    return Figure((4, 3), dpi=100).subplots()


def run(name="CoCoA", converged=True):
    k = np.arange(40.0)
    history = {"round": k, "seconds": k / 8, "passes": 3 * k, "bytes": 80 * k}
    history |= {"primal": 2 + 0.5**k, "gap": 2 * 0.5**k}
    algorithm = SimpleNamespace(name=name)
    return SimpleNamespace(history=history, algorithm=algorithm, converged=converged)


@pytest.mark.parametrize(("x", "last"), {"rounds": 39, "passes": 117, "bytes": 3120}.items())
def test_convergence_draws_the_gap_against_each_cost(ax, x, last):
    assert plot.convergence(run(), x, ax=ax) is ax
    (line,) = ax.get_lines()
    assert line.get_xdata()[-1] == last
    assert_array_equal(line.get_ydata(), 2 * 0.5 ** np.arange(40))
    assert (ax.get_yscale(), line.get_label()) == ("log", "CoCoA")


def test_relative_suboptimality(ax):
    plot.convergence({"mine": run().history}, y="primal", optimum=2, relative=True, ax=ax)
    assert_allclose(ax.get_lines()[0].get_ydata(), 0.5 ** np.arange(1, 41))
    assert ax.get_ylabel() == "relative primal suboptimality"


def test_a_missing_column_is_refused_with_those_that_exist(ax):
    with pytest.raises(ValueError, match=r"no column 'epochs'.*passes"):
        plot.convergence(run(), "epochs", ax=ax)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [[0.0], [np.inf] * 30, [np.inf, *np.geomspace(1, 1e-9, 28), 0]])
def test_gaps_that_a_logarithm_cannot_show_are_left_out(ax, gap):
    plot.convergence({"run": {"round": np.arange(len(gap)), "gap": gap}}, ax=ax)
    ax.figure.savefig(BytesIO())
    assert not np.isinf(ax.get_lines()[0].get_ydata()).any()


def test_a_style_follows_the_algorithms_name():
    for first, second in combinations(map(plot.style, FIVE), 2):
        assert first["color"] != second["color"]
        assert first["marker"] != second["marker"]
    for name in ("CoCoA", "MyMethod"):
        assert plot.style(f"{name}, K = 4") | {"label": name} == plot.style(name)


def test_runs_of_one_algorithm_differ_in_all_but_colour(ax):
    first, second = plot.convergence([run(), run()], ax=ax).get_lines()
    assert first.get_color() == second.get_color()
    assert first.get_marker() != second.get_marker()
    assert first.get_label() != second.get_label()


def test_curves_that_coincide_are_all_visible(ax):
    plot.convergence(map(run, FIVE), ax=ax).get_legend().remove()
    ax.set_axis_off()
    ax.figure.savefig(image := BytesIO(), format="rgba")
    pixels = np.frombuffer(image.getvalue(), np.uint8).reshape(-1, 4)[:, :3] / 255
    for name in FIVE:
        assert np.sum(np.abs(pixels - to_rgb(plot.style(name)["color"])).max(axis=1) < 0.1) > 30


def test_names_stay_text(ax):
    names = [r"from $1 to $\nonsense", "_private"]
    plot.convergence({name: run() for name in names}, ax=ax)
    ax.figure.savefig(BytesIO())  # the first name is no valid formula
    assert len(ax.get_legend().get_texts()) == 2


def test_a_sweep_leaves_out_the_cost_of_a_run_that_did_not_converge(ax):
    results = {"ProximalADMM": [run(), run(converged=False), 7]}
    (line,) = plot.sweep([0.1, 1, 10], results, ax=ax).get_lines()
    assert_array_equal(line.get_ydata(), [39, np.nan, 7])
    assert ax.get_xscale() == "log"
    with pytest.raises(ValueError, match="2 values, but ProximalADMM has 3"):
        plot.sweep([1, 2], results, ax=ax)


def test_a_sweep_may_name_its_curves_by_number(ax):
    assert plot.sweep([1, 2], {4: [9, 8]}, ax=ax).get_lines()[0].get_label() == "4"


def test_a_path_names_its_largest_weights_and_omits_the_zeros(ax):
    path = SimpleNamespace(lams=np.array([1, 0.1]), w=np.array([[0, 0, 0, 0], [1, 0, -3, 2]]))
    plot.coefficients(path, ["a", "b", "$c$", "d"], named=2, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$c\$", "d"]
    assert sorted(line.get_ydata()[-1] for line in ax.get_lines()) == [-3, 1, 2]
    assert ax.xaxis_inverted()
