"""Bad input is refused with its cause and the way out, at every door that it can come in by."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp

import unipd
from tests import processes
from tests.reference import sample
from unipd import algorithms as alg
from unipd import estimators as est
from unipd import local
from unipd import operators as op
from unipd.data import checks

X, Y, LABELS = sample()
N, D = X.shape
SQUARED, RIDGE = op.Squared(Y), op.Ridge(0.05)


def problem(data=X, loss=SQUARED, penalty=RIDGE, **options):
    return unipd.Problem(data, loss, penalty, **options)


def solve(posed=None, algorithm=None, **options):
    options = {"workers": 4, "devices": 1} | options
    return unipd.solve(posed or problem(), algorithm or alg.CoCoA(), **options)


def fitted():
    model = est.Lasso()
    model.coef_, model.intercept_, model.n_features_in_ = np.ones(D), 0.0, D
    return model


def with_entry(array, index, value):
    changed = np.array(array, float)
    changed[index] = value
    return changed


FITS = {
    "Problem": lambda X, y, s: problem(X, op.Squared(y), sample_weight=s),
    "path": lambda X, y, s: unipd.path(X, op.Squared(y), op.L1, sample_weight=s),
    "Lasso": lambda X, y, s: est.Lasso().fit(X, y, s),
    "LassoCV": lambda X, y, s: est.LassoCV().fit(X, y, s),
    "LinearSVC": lambda X, y, s: est.LinearSVC().fit(X, y, s),
}
BAD_DATA = {
    r"X\[3, 2\] is nan. Drop": (with_entry(X, (3, 2), np.nan), LABELS, None),
    r"X\[5, 1\] is inf. Drop": (sp.csc_array(with_entry(X, (5, 1), np.inf)), LABELS, None),
    r"X\[7, 0\] is -inf. Drop": (sp.coo_array(with_entry(X, (7, 0), -np.inf)), LABELS, None),
    r"y\[4\] .* nan.*Drop": (X, with_entry(LABELS, 4, np.nan), None),
    r"y\[6\] .* inf.*Drop": (X, with_entry(LABELS, 6, np.inf), None),
    r"sample_weight\[1\] is nan": (X, LABELS, with_entry(np.ones(N), 1, np.nan)),
    r"sample_weight\[3\] is inf": (X, LABELS, with_entry(np.ones(N), 3, np.inf)),
    r"sample_weight\[2\] is -1.*≥ 0": (X, LABELS, with_entry(np.ones(N), 2, -1)),
    "All sample weights are zero. Give": (X, LABELS, np.zeros(N)),
    r"shape \(59,\), but X has 60 rows": (X, LABELS, np.ones(N - 1)),
    "59 entries, but X has 60 rows|inconsistent numbers of samples": (X, LABELS[1:], None),
    "no rows|0 sample": (X[:0], LABELS[:0], None),
    "reshape": (X[:, 0], LABELS, None),
    "must hold numbers|convert string": (np.full(X.shape, "a"), LABELS, None),
}


@pytest.mark.parametrize("door", FITS)
@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data(message, door):
    with pytest.raises(ValueError, match=message):
        FITS[door](*BAD_DATA[message])


def uncoupled(_, rho):
    return alg.Metric(1 / rho, alg.Identity(rho), (0, 0))


BAD_REQUESTS = {
    r"X\[3, 2\] is nan": lambda: fitted().predict(with_entry(X, (3, 2), np.nan)),
    "3 entries, but X has 8 columns": lambda: problem(penalty=op.L1([1, 2, 3])),
    "lam ≥ 0": lambda: op.Ridge(-1),
    r"lam\[1\] = -2": lambda: op.L1([1, -2]),
    r"labels −1 and \+1. Convert": lambda: op.Hinge(LABELS > 0),
    "only one class": lambda: problem(loss=op.Hinge(np.ones(N))),
    r"label \+1, so": lambda: problem(loss=op.Logistic(LABELS), sample_weight=LABELS > 0),
    "label 2, so": lambda: problem(loss=op.Multinomial(np.full(N, 2))),
    "two classes or more": lambda: est.LinearSVC().fit(X, np.ones(N)),
    r"y\[0\] = -1, but needs counts ≥ 0": lambda: op.Poisson(with_entry(Y**2, 0, -1)),
    "counts ≥ 0": lambda: est.PoissonRegressor().fit(X, Y),
    "q = 1.5, .* between 0 and 1": lambda: op.Quantile(Y, 1.5),
    "q = 0, .* between 0 and 1": lambda: op.Quantile(Y, 0),
    "between 0 and 1": lambda: est.QuantileRegressor(quantile=1).fit(X, Y),
    "same shape": lambda: solve(problem(X[:, :3]), start=solve()),
    "L1 is not one. Use ProximalADMM": lambda: solve(problem(penalty=op.L1(1.0))),
    "intercept takes that away": lambda: solve(problem(intercept=True)),
    "Use ProximalADMM": lambda: est.Ridge(algorithm=alg.CoCoA()).fit(X, Y),
    "one CPU worker": lambda: solve(algorithm=alg.ProximalPoint(uncoupled, local=local.Newton())),
    "budget=-1; give": lambda: alg.MethodOfMultipliers(budget=-1),
    "ties the w-step": lambda: solve(algorithm=alg.ProximalPoint(uncoupled)),
    "workers has 3 entries": lambda: solve(workers=[0, 1, 2]),
    "at least one worker": lambda: solve(workers=0),
    "tol must be": lambda: solve(tol=-1),
    "split must be": lambda: solve(split="columns"),
    "JAX sees 2": lambda: solve(devices=5),
    "rho > 0": lambda: alg.ProximalADMM(rho=0),
}


@pytest.mark.parametrize("message", BAD_REQUESTS)
def test_a_bad_request(message):
    with pytest.raises(ValueError, match=message):
        BAD_REQUESTS[message]()


def put(index, value):
    def change(array):
        array[index] = value
        return array

    return change


POINTED = {
    "index too large": ("indices", put(3, N)),
    "negative index": ("indices", put(3, -1)),
    "index that wraps in 32 bits": ("indices", lambda x: x.astype(np.int64) + 2**32),
    "fractional indices": ("indices", lambda x: x + 0.5),
    "pointer that falls": ("indptr", put(2, 10**6)),
    "negative pointer": ("indptr", put(2, -5)),
    "pointer past the end": ("indptr", put(-1, 10**6)),
    "pointer that ends at 0": ("indptr", put(-1, 0)),
    "pointer that starts at 1": ("indptr", put(0, 1)),
    "short pointer": ("indptr", lambda x: x[:-1]),
    "few indices": ("indices", lambda x: x[:-1]),
    "few values": ("data", lambda x: x[:-1]),
}
MALFORMED = {(kind, name): how for kind in ("csr", "csc", "bsr") for name, how in POINTED.items()}
MALFORMED |= {
    ("coo", "row too large"): ("row", put(0, N)),
    ("coo", "negative column"): ("col", put(0, -1)),
    ("coo", "few rows"): ("row", lambda x: x[:-1]),
    ("coo", "few values"): ("data", lambda x: x[:-1]),
    ("lil", "index too large"): ("rows", lambda rows: put(0, [D] * len(rows[0]))(rows)),
    ("lil", "many values"): ("data", put(0, [1.0] * 1000)),
    ("lil", "few rows"): ("rows", lambda x: x[:-1]),
    ("dia", "few diagonals"): ("data", lambda x: x[:-1]),
    ("dia", "repeated offset"): ("offsets", put(0, 0)),
    ("dok", "negative index"): ("_dict", put((0, -1), 1.0)),
}
DOORS = [lambda X, fit=fit: fit(X, LABELS, None) for fit in FITS.values()]
DOORS += [fitted().predict, unipd.io.Model(np.ones(D)).predict]


@pytest.mark.parametrize("case", MALFORMED, ids=" ".join)
def test_malformed_structure_reaches_no_kernel(case, monkeypatch):
    monkeypatch.delattr(checks, "rows_of")  # no kernel sees X before it
    field, change = MALFORMED[case]
    matrix = sp.coo_array(X.astype(np.float32)).asformat(case[0])
    setattr(matrix, field, change(getattr(matrix, field)))
    for door in DOORS:
        with pytest.raises(ValueError, match=r"malformed: .* Build it again"):
            door(matrix)


def test_sizes_past_the_limits_are_refused_under_a_cap_on_memory():
    pytest.importorskip("resource")
    (end,) = processes.succeed(
        [processes.start(sys.executable, "-m", "tests.problems.oversize_program")]
    )
    assert end.stdout.strip() == "all refused"
