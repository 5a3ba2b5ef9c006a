"""A run that is stopped, however rudely, resumes to the result of an unbroken one."""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import unipd
from tests import processes
from tests.driver import checkpoint_program as program
from tests.released import cases as released
from tests.runtime.hosts_program import LABELS, SCALED, WEIGHTS, ridge, shifted, svm
from unipd import algorithms as alg
from unipd import operators as op
from unipd.driver import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")

ALONE = 0, 1
RELEASED = Path(released.__file__).parent
OPTIONS = {"workers": 3, "devices": 1}
COCOA = alg.CoCoA(local=program.PASSES)


def finite_sum(_):
    def term(w, sample):
        return (sample[0] @ w - sample[1]) ** 2 / 2

    return unipd.FiniteSum(term, (SCALED, LABELS), 0.05, shape=9, smoothness=9.0)


def assert_identical(first, second):
    assert (first.status, first.rounds) == (second.status, second.rounds)
    for name in ("w", "intercept", "v", "primal", "dual"):
        assert_array_equal(getattr(first, name), getattr(second, name))
    for name in set(first.history) - {"seconds"}:
        assert_array_equal(first.history[name], second.history[name])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("problem", "algorithm"),
    [
        (shifted, program.TUNED),
        (shifted, None),
        (svm, alg.DisAPCG(tau=3)),
        (ridge, alg.DualFreeSDCA()),
        (finite_sum, alg.DualFreeSDCA()),
    ],
)
def test_a_resumed_run_is_the_unbroken_one(tmp_path, monkeypatch, problem, algorithm):
    def solve(**options):
        return unipd.solve(problem(ALONE), algorithm, max_rounds=60, **OPTIONS, **options)

    def save_and_stop(self, monitor, last):
        keep(self, monitor, last=True)
        if len(monitor.entries) in stops:
            stops.remove(len(monitor.entries))
            raise KeyboardInterrupt

    keep, stops = checkpoint.Checkpoints.keep, [2, 7 if algorithm else 4]
    monkeypatch.setattr(checkpoint.Checkpoints, "keep", save_and_stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            solve(checkpoint=tmp_path)
    resumed = solve(checkpoint=tmp_path)
    assert_identical(resumed, solve())
    assert np.all(np.diff(resumed.history.seconds) > 0)
    assert len(contents(tmp_path)) == 1


def test_a_finished_run_is_not_made_again(tmp_path, monkeypatch):
    first = unipd.solve(svm(ALONE), COCOA, checkpoint=tmp_path, **OPTIONS)
    monkeypatch.delattr("unipd.driver.run.Run.advance")
    dense = unipd.Problem(
        SCALED.T.copy().T, op.Hinge(LABELS), op.Ridge(0.05), sample_weight=WEIGHTS
    )
    assert_identical(unipd.solve(dense, COCOA, checkpoint=tmp_path, **OPTIONS), first)


def changed(data=SCALED, loss=op.Hinge, y=LABELS, lam=0.05, weights=WEIGHTS):
    return unipd.Problem(sparse.csr_array(data), loss(y), op.Ridge(lam), sample_weight=weights)


@pytest.mark.parametrize(
    ("words", "change"),
    [
        ("shape of X", {"problem": changed(SCALED[:, :-1])}),
        ("checksum of X", {"problem": changed(SCALED[::-1])}),
        ("checksum of X", {"problem": changed(-SCALED)}),
        ("labels and weights", {"problem": changed(y=LABELS[::-1])}),
        ("labels and weights", {"problem": changed(weights=None)}),
        ("the loss was Hinge", {"problem": changed(loss=op.Absolute)}),
        (r"Ridge\(lam=0.05\), and is now Ridge\(lam=0.06\)", {"problem": changed(lam=0.06)}),
        ("the algorithm", {"algorithm": alg.CoCoA(0.5, local=program.PASSES)}),
        ("the seed", {"seed": 1}),
        ("number of workers was 3", {"workers": 4}),
    ],
)
def test_another_run_is_refused_and_the_files_stay(tmp_path, words, change):
    call = {"problem": changed(), "algorithm": COCOA, "checkpoint": tmp_path, **OPTIONS}
    unipd.solve(**call, max_rounds=2)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=words):
        unipd.solve(**call | change)
    assert contents(tmp_path) == before


def test_a_function_that_changed_under_its_name_is_refused(tmp_path):
    def problem(factor):
        class Mine(op.Hinge):
            def terms(self, x):
                return factor * super().terms(x)

        return changed(loss=Mine)

    unipd.solve(problem(1), COCOA, checkpoint=tmp_path, max_rounds=2, **OPTIONS)
    with pytest.raises(ValueError, match="a function has changed"):
        unipd.solve(problem(2), COCOA, checkpoint=tmp_path, **OPTIONS)


def test_a_damaged_file_is_refused_by_name(tmp_path):
    unipd.solve(svm(ALONE), COCOA, checkpoint=tmp_path, max_rounds=2, **OPTIONS)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=f"{path.name} is cut short"):
        unipd.solve(svm(ALONE), COCOA, checkpoint=tmp_path, **OPTIONS)
    with pytest.raises(ValueError, match="must name a folder"):
        unipd.solve(svm(ALONE), COCOA, checkpoint=path, **OPTIONS)


def test_a_newer_format_is_refused_by_name_and_left_alone(tmp_path):
    path = tmp_path / "round-3-0.0-of-1.checkpoint"
    with zipfile.ZipFile(RELEASED.with_name("version-1.checkpoint")) as old:
        header = json.loads(old.read("header.json"))
    with zipfile.ZipFile(path, "w") as new:
        new.writestr("header.json", json.dumps(header | {"version": 99}))
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"{path.name}.*format 99.*Upgrade"):
        unipd.solve(svm(ALONE), COCOA, checkpoint=tmp_path, **OPTIONS)
    assert contents(tmp_path) == before


def test_version_1_still_resumes(tmp_path):
    data = np.arange(24.0).reshape(8, 3) % 5 - 2
    problem = unipd.Problem(data, op.Hinge([1, -1, 1, 1, -1, 1, -1, -1]), op.Ridge(0.125))
    saved = RELEASED.with_name("version-1.checkpoint")
    shutil.copy(saved, tmp_path / "round-3-0.0-of-1.checkpoint")
    resumed = unipd.solve(problem, COCOA, checkpoint=tmp_path, **OPTIONS)
    times = np.load(saved)["history/seconds"]
    assert_array_equal(resumed.history.seconds[:3], times)
    assert resumed.converged and resumed.rounds > 3
    assert resumed.primal == pytest.approx(unipd.solve(problem, COCOA, **OPTIONS).primal, rel=2e-6)


@pytest.mark.parametrize("name", released.CHECKPOINTS)
def test_the_default_goes_on_from_the_defaults_of_the_first_release(tmp_path, name):
    (problem, options), saved = released.CHECKPOINTS[name], RELEASED / f"c314d8c-{name}.checkpoint"
    shutil.copy(saved, tmp_path / "round-1-0.0-of-1.checkpoint")
    resumed = unipd.solve(problem(), checkpoint=tmp_path, tol=1e-9, **options)
    times = np.load(saved)["history/seconds"]
    assert_array_equal(resumed.history.seconds[: len(times)], times)
    assert resumed.converged and len({*map(len, resumed.history.values())}) == 1
    assert resumed.primal == pytest.approx(unipd.solve(problem(), tol=1e-9).primal, rel=2e-9)
    assert unipd.solve(problem(), checkpoint=tmp_path, **options).rounds == resumed.rounds


def test_the_default_takes_over_no_method_that_was_named(tmp_path):
    private = alg.MethodOfMultipliers(share_data=False)
    for folder, algorithm in ("a", COCOA), ("b", private):
        unipd.solve(svm(ALONE), algorithm, checkpoint=tmp_path / folder, max_rounds=1, **OPTIONS)
        with pytest.raises(ValueError, match="the algorithm"):
            unipd.solve(svm(ALONE), checkpoint=tmp_path / folder, **OPTIONS)


def test_the_default_resumes_after_sigkill_on_another_number_of_processes(tmp_path):
    command = "tests.driver.checkpoint_program", tmp_path, "--default"
    ends = processes.finish(processes.start_all(2, *command, "--die-writing=1"))
    assert [end.returncode for end in ends] == [1, -9]
    times = np.load(next(tmp_path.glob("round-2-*")))["history/seconds"]
    resumed = unipd.solve(shifted(ALONE), checkpoint=tmp_path)
    assert_array_equal(resumed.history.seconds[:2], times)
    assert resumed.converged and resumed.rounds > 2
    assert resumed.primal == pytest.approx(unipd.solve(shifted(ALONE)).primal, rel=2e-6)


def test_sigkill_at_any_moment_loses_nothing(tmp_path):
    command = [sys.executable, "-m", "tests.driver.checkpoint_program", tmp_path, "--tuned"]
    saved, delays = [], np.random.default_rng(0).uniform(0, 0.05, 3)
    for fate in [f"--die-after={delay}" for delay in delays] + ["--die-writing=0"]:
        (end,) = processes.finish([processes.start(*command, fate)])
        assert end.returncode == -9, end.stderr
        saved.append(max(int(path.name.split("-")[1]) for path in tmp_path.glob("round-*")))
    assert list(tmp_path.glob(".*.part")) and 0 < saved[0] < saved[1] < saved[2] < saved[3]
    unbroken = program.solve(ALONE, tuned=True)
    assert saved[-1] < unbroken.rounds
    assert_identical(program.solve(ALONE, tuned=True, checkpoint=tmp_path), unbroken)
    assert len(contents(tmp_path)) == 1


def test_a_job_outlives_one_of_its_processes(tmp_path):
    def start(*flags):
        return processes.start_all(2, "tests.driver.checkpoint_program", tmp_path / "two", *flags)

    survivor, victim = processes.finish(start("--die-writing=1"))
    assert (survivor.returncode, victim.returncode) == (1, -9)
    assert "lost contact" in survivor.stderr and "Traceback" not in survivor.stderr
    shutil.copytree(tmp_path / "two", tmp_path / "one")
    times = np.load(next(tmp_path.glob("one/round-2-*")))["history/seconds"]

    unbroken = program.solve(ALONE)
    for end in processes.succeed(start()):
        first, *w = map(float, end.stdout.split())
        assert first > 0  # the first round that this start made
        assert_allclose(w, unbroken.w, atol=1e-9)

    # CoCoA's whole state is its point, so other processes make the same iterates too.
    alone = program.solve(ALONE, checkpoint=tmp_path / "one")
    assert alone.rounds == unbroken.rounds
    assert_array_equal(alone.history.seconds[:2], times)
    assert_allclose(alone.w, unbroken.w, atol=1e-9)
    assert_allclose(alone.v, unbroken.v, atol=1e-9)
    assert_allclose(alone.history.gap, unbroken.history.gap, atol=1e-9)
