"""Several processes compute what one does. They are real ones, joined over loopback."""

import functools
import pickle
import socket
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import unipd
from tests import processes
from tests.reference import assert_optimal, optimum
from tests.runtime import hosts_program as program
from tests.runtime.hosts_program import LABELS, SCALED, TARGETS, WEIGHTS, X
from unipd import operators as op

ALONE = 0, 1
CORE = ["tuned", "features", "disapcg", "dso"]
#: The processes, the devices of each, and what they do. One start serves several tests.
GROUPS = {
    "two": (2, 1, [*CORE, "certified", "refusals", "defaults"]),
    "three, one empty": (3, 1, [*CORE, "identities", "sigma", "defaults"]),
    "two of two devices": (2, 2, list(program.CASES)),
    "three, every method": (3, 1, [name for name in program.CASES if name not in CORE]),
}


def collected(folder, count):
    return [pickle.loads((folder / str(index)).read_bytes()) for index in range(count)]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    @functools.cache
    def run(group):
        (count, devices, jobs), folder = GROUPS[group], tmp_path_factory.mktemp("hosts")
        started = processes.start_all(
            count, "tests.runtime.hosts_program", folder, *jobs, devices=devices
        )
        assert [end.stdout for end in processes.succeed(started)] == [""] * count
        return collected(folder, count)

    return run


@pytest.mark.parametrize(
    ("group", "case"),
    [
        pytest.param(group, case, marks=[processes.exhaustive] * (rank > 1))
        for rank, (group, (_, _, jobs)) in enumerate(GROUPS.items())
        for case in jobs
        if case in program.CASES
    ],
)
def test_processes_give_the_iterates_of_one(found, group, case):
    expected, parts = program.iterates(case, ALONE), [each[case] for each in found(group)]
    assert np.abs(expected[-1].w - expected[-2].w).max() > 1e-6
    for state, *states in zip(expected, *parts, strict=True):
        v = states[0].v if program.CASES[case][2] == "features" else [s.v for s in states]
        assert_allclose(np.concatenate(v) if isinstance(v, list) else v, state.v, atol=1e-9)
        for own in states:
            assert_allclose(own.w, state.w, atol=1e-9, equal_nan=False)
            assert_allclose(own.intercept, state.intercept, rtol=1e-8, atol=1e-9)


def test_every_process_gets_the_one_certified_model(found):
    (first, value), (second, _) = (each["certified"] for each in found("two"))
    assert_optimal(first, optimum(X - X.mean(0), op.Hinge(LABELS), op.Ridge(0.05), WEIGHTS, True))
    assert value == pytest.approx(first.primal, rel=1e-9)
    assert np.array_equal(first.w, second.w) and first.gap == second.gap
    assert (len(first.v), len(second.v)) == (20, 28)


@pytest.mark.parametrize("group", ["two", "three, one empty"])
def test_the_default_method_finds_the_optimum_of_one_process(found, group):
    runs = (each["defaults"] for each in found(group))
    for (alone, _), (first, _), *others in zip(program.defaults(ALONE), *runs, strict=True):
        assert_optimal(first, alone.primal, tol=2e-6, noise=alone.gap + 1e-12)
        assert all(np.array_equal(other.w, first.w) for other, _ in others)


def test_the_history_counts_what_two_processes_write(found):
    for (solution, first), (_, second) in zip(*(x["defaults"] for x in found("two")), strict=True):
        history = solution.history
        unseen = history.bytes[-1] - (first + second) / 2
        assert abs(unseen) < 40 * history.collectives[-1] + 1500


def test_a_mismatch_is_refused_on_every_process(found):
    for each in found("two"):
        assert [words for words, message in each["refusals"].items() if words not in message] == []


def test_checksums_and_spectra_do_not_depend_on_the_parts(found):
    for each in found("three, one empty"):
        assert each["identities"] == program.identities(ALONE)
        assert each["sigma"] == pytest.approx(program.sigma(ALONE), rel=1e-8)


def test_the_mpi_server_certifies_the_optimum(tmp_path):
    command = [sys.executable, "-m", "tests.runtime.hosts_program", tmp_path, "servers"]
    processes.succeed([processes.start(*processes.mpiexec(2), *command)])
    best = optimum(SCALED, op.Squared(TARGETS), op.Ridge(0.05), WEIGHTS)
    for first, second in zip(*(each["servers"] for each in collected(tmp_path, 2)), strict=True):
        assert_optimal(first, best)
        assert np.array_equal(first.w, second.w) and first.history.max_staleness[-1] > 0


def test_a_process_alone_needs_no_other_program():
    with unipd.join() as share:
        assert share == ALONE
        assert program.svm(share).shape == SCALED.shape


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("127.0.0.1:7000", 2), "or none of them"),
        (("127.0.0.1", 2, 1), "HOST:PORT"),
        (("127.0.0.1:7000", 2, 2), "no id 2"),
    ],
)
def test_join_refuses_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words), unipd.join(*arguments):
        pass


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(ValueError, match="cannot listen"), unipd.join(address, 2, 0):
            pass
