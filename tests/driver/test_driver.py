"""Statuses, history, warm starts and interrupts."""

import itertools
import os
import signal
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import unipd
from tests.reference import optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

X, Y, _ = sample()
RIDGE = unipd.Problem(X, op.Squared(Y), op.Ridge(0.05))


def solve(problem=RIDGE, algorithm=None, **options):
    return unipd.solve(problem, algorithm or alg.CoCoA(), **{"workers": 4, "devices": 1} | options)


def test_history_ends_at_the_solution_and_only_improves():
    solution = solve()
    history = solution.history
    assert (history.round[-1], history["gap"][-1]) == (solution.rounds, solution.gap)
    assert np.all(np.diff(history.primal) <= 0) and np.all(np.diff(history.dual) >= 0)
    assert all(np.all(np.diff(history[name]) > 0) for name in ("passes", "bytes", "collectives"))
    assert solution.primal == pytest.approx(RIDGE.objective(solution.w), rel=1e-13)
    assert "certified" in str(solution) and "CoCoA, 4 workers" in str(solution)


@pytest.mark.parametrize("limit", [{"max_rounds": 3}, {"max_seconds": 0.0}])
def test_a_limit_is_a_status_and_a_warning(limit):
    with pytest.warns(unipd.ConvergenceWarning, match=next(iter(limit))):
        solution = solve(**limit)
    assert solution.status == next(iter(limit)) and not solution.converged
    assert solution.dual <= optimum(X, RIDGE.loss, RIDGE.penalty) <= solution.primal


def test_an_indefinite_metric_warns_diverges_and_returns_its_best_point():
    with pytest.warns(UserWarning) as caught:
        solution = solve(algorithm=alg.LinearizedProximalADMM(rho=50.0, eta=1e-3))
    assert "not positive semidefinite" in str(caught[0].message)
    assert solution.status == "diverged"
    assert solution.primal == pytest.approx(RIDGE.objective(solution.w))


def test_no_penalty_ends_stationary_at_the_least_squares_fit():
    solution = unipd.solve(unipd.Problem(X, op.Squared(Y), op.Zero()))
    assert (solution.status, solution.gap, solution.converged) == ("stationary", np.inf, True)
    assert_allclose(solution.w, np.linalg.lstsq(X, Y)[0], atol=1e-5)


def test_a_wrong_conjugate_is_named_and_not_certified():
    class Overstated(op.Ridge):
        def conj_terms(self, u):
            return super().conj_terms(u) - 1

    with pytest.raises(ValueError, match="knows its conjugate"):
        solve(unipd.Problem(X, op.Squared(Y), Overstated(0.1)))


def test_algorithms_print_as_the_calls_that_make_them():
    assert repr(alg.CoCoA()) == "CoCoA()"
    method = alg.ProximalADMM(3.0, local=local.CoordinateDescent(steps=5))
    assert repr(method) == "ProximalADMM(rho=3.0, local=CoordinateDescent(steps=5))"


def test_a_warm_start_from_the_answer_needs_no_round():
    first = solve(tol=1e-9)
    assert first.rounds > 0 and solve(start=first).rounds == 0


def test_the_seed_alone_decides_the_result():
    algorithm = alg.CoCoA(local=local.CoordinateDescent(passes=1))
    first, again, other = (solve(algorithm=algorithm, seed=seed).w for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_other_numbers_compile_nothing(caplog):
    solve(algorithm=alg.ProximalADMM(rho=3.0))
    other = unipd.Problem(X[:50, :6], op.Squared(Y[:50]), op.Ridge(0.3))
    with jax.log_compiles():
        assert solve(other, alg.ProximalADMM(rho=1.0), workers=7).converged
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records  # so the log would have shown one


def test_iterate_yields_float64_and_leaves_jax_alone():
    for state in itertools.islice(unipd.iterate(RIDGE, alg.CoCoA(), workers=4, devices=1), 2):
        assert state.w.dtype == state.v.dtype == np.float64
        assert not jax.config.jax_enable_x64


def test_importing_changes_no_setting_and_starts_no_backend():
    program = (
        "import jax; before = dict(jax.config.values)\n"
        "from unipd import *\n"
        "assert before.items() <= dict(jax.config.values).items()\n"
        "jax.config.update('jax_num_cpu_devices', 3); assert jax.device_count() == 3"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


class Faulty(local.CoordinateDescent):
    def on_worker(self, job):
        raise OSError("worker broke")


@pytest.mark.parametrize("devices", [1, 2])
def test_an_error_on_the_host_ends_the_run_with_that_error(devices):
    with pytest.raises(OSError, match="worker broke"):
        solve(algorithm=alg.CoCoA(local=Faulty()), devices=devices)


class Interrupting(local.CoordinateDescent):
    def on_worker(self, job):
        if job.turn.round == 2 and job.members[0] == 0:
            os.kill(os.getpid(), signal.SIGINT)
        return super().on_worker(job)


def test_ctrl_c_raises_keyboard_interrupt():
    assert threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(algorithm=alg.CoCoA(local=Interrupting()), tol=0)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_progress_goes_to_standard_error_only_when_wanted(capsys):
    solve()
    assert capsys.readouterr() == ("", "")
    solve(progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "%" in err
