"""Statuses, history, warm starts, interrupts and refusals."""

import itertools
import os
import signal
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import unipd
from tests.reference import optimum, sample
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

X, Y, LABELS = sample()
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


def with_entry(array, index, value):
    changed = np.array(array, float)
    changed[index] = value
    return changed


def tampered(field, index, value, kind=sp.csr_array):
    matrix = kind(X)
    getattr(matrix, field)[index] = value
    return matrix


def problem(data=X, loss=RIDGE.loss, penalty=RIDGE.penalty, **options):
    return unipd.Problem(data, loss, penalty, **options)


REFUSED = {
    r"X\[3, 2\] is nan": lambda: problem(with_entry(X, (3, 2), np.nan)),
    r"X\[5, 1\] is inf": lambda: problem(sp.csc_array(with_entry(X, (5, 1), np.inf))),
    r"y\[4\] = nan": lambda: op.Squared(with_entry(Y, 4, np.nan)),
    r"sample_weight\[2\] is -1": lambda: problem(sample_weight=with_entry(np.ones(60), 2, -1)),
    "All sample weights are zero": lambda: problem(sample_weight=np.zeros(60)),
    "59 entries, but X has 60 rows": lambda: problem(loss=op.Squared(Y[1:])),
    "3 entries, but X has 8 columns": lambda: problem(penalty=op.L1([1, 2, 3])),
    "no rows": lambda: problem(X[:0]),
    "reshape": lambda: problem(X[:, 0]),
    "must hold numbers": lambda: problem(np.full(X.shape, "a")),
    "lam ≥ 0": lambda: op.Ridge(-1),
    "labels −1 and": lambda: op.Hinge(LABELS > 0),
    "only one class": lambda: problem(loss=op.Hinge(np.ones(60))),
    "between 0 and 1": lambda: op.Quantile(Y, 1.5),
    "index lies outside": lambda: problem(tampered("indices", 3, 8)),
    "an index lies outside": lambda: problem(tampered("indices", 3, -1, sp.csc_array)),
    "index pointer": lambda: problem(tampered("indptr", 5, 10**6)),
    "its index pointer": lambda: problem(tampered("indptr", -1, 10**6)),
    "malformed": lambda: problem(tampered("col", 0, 99, sp.coo_array)),
    "past the limit": lambda: problem(sp.csr_array((60, 10**12))),
    "L1 is not one. Use ProximalADMM": lambda: solve(problem(penalty=op.L1(1.0))),
    "intercept takes that away": lambda: solve(problem(intercept=True)),
    "same shape": lambda: solve(problem(X[:, :3]), start=solve()),
    "workers has 3 entries": lambda: solve(workers=[0, 1, 2]),
    "from 1 to": lambda: solve(workers=0),
    "tol must be": lambda: solve(tol=-1),
    "split must be": lambda: solve(split="columns"),
    "JAX sees 2": lambda: solve(devices=5),
    "rho > 0": lambda: alg.ProximalADMM(rho=0),
    "ties the w-step": lambda: solve(
        algorithm=alg.ProximalPoint(lambda _, rho: alg.Metric(1 / rho, alg.Identity(rho), (0, 0)))
    ),
    "one CPU worker": lambda: solve(algorithm=alg.MethodOfMultipliers()),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()
