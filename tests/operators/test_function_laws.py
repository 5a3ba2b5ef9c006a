"""Every function, and random compositions of the rules, against the laws and against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from tests.operators.catalogue import CASES, FUNCTIONS, ROTATION, WEIGHTS, Y
from unipd import operators as op
from unipd.operators.laws import probe, violations

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


#: As many points as `op.check` takes, so that each function is compiled once.
POINTS = 56
ENTRIES = st.sampled_from([0.0, 1.0, -1.0, 0.5, 0.01]) | st.floats(-10, 10, width=16)


def assert_lawful(f, shape, data):
    """Four drawn points at seven drawn steps, as they are and at the scale of the step."""
    points = data.draw(arrays(float, (4, *shape), elements=ENTRIES))
    steps = np.repeat(10.0 ** data.draw(arrays(int, 7, elements=st.integers(-8, 8))), 8)
    scales = np.where(np.arange(POINTS) % 8 < 4, 1.0, steps)
    points = (np.concatenate([points] * 14).T * scales).T
    assert violations(f, points, steps) == []
    # Users' functions are forgiven a conj_prox that misses the domain by a rounding error.
    assert np.isfinite(probe(f, points, steps).conj_u[:, 0]).all() or "Own" in repr(f)


def test_the_catalogue_is_complete():
    assert set(op.__all__) - set(CASES) == {"Separable", "check", "parameter", "per_coordinate"}


@every_case
def test_passes_the_public_check(case):
    op.check(case.f, case.shape)


@every_case
@settings(max_examples=settings().max_examples // 3)
@given(data=st.data())
def test_obeys_the_laws(case, data):
    assert_lawful(case.f, case.shape, data)


def minimum(case, extra):
    """The minimiser and the minimum of the cvxpy twin plus extra(x)."""
    x = cp.Variable(case.shape)
    twin = case.twin(x)
    value, *constraints = twin if isinstance(twin, list) else [twin]
    # SCS needs at least one constraint.
    problem = cp.Problem(cp.Minimize(value + extra(x)), [*constraints, cp.Variable() == 0])
    problem.solve(cp.SCS, eps=1e-10)
    return x.value, problem.value


@every_case
def test_matches_cvxpy(case):
    """Both proxes, the value and the conjugate, at a point near 0 and at a distant one."""
    points = np.random.default_rng(1).normal(size=(POINTS, *case.shape))
    points[0], points[1], step = 0.2 * points[0], 2 * points[1], 0.8
    seen = probe(case.f, points, np.full(POINTS, step))
    for i, x in enumerate(points[:2]):
        p, least = minimum(case, lambda z, x=x: cp.sum_squares(z - x) / (2 * step))
        assert_allclose(seen.p[i], p, atol=1e-6)
        assert_allclose(seen.u[i], (x - p) / step, atol=1e-6)
        assert_allclose(seen.value_p[i], least - np.sum((p - x) ** 2) / (2 * step), atol=1e-6)
        for u, conj in ((seen.u[i], seen.conj_u[i, 0]), (x, seen.conj_x[i])):
            least = minimum(case, lambda z, u=u: -cp.sum(cp.multiply(u, z)))[1]
            assert_allclose(conj, -least, atol=1e-6)


def within_box(f):
    lower, upper = f.domain
    return f + op.Box(np.minimum(-1, upper - 1), np.maximum(2, lower + 1)) if f.separable else f


STEPS = [
    lambda f: 2.5 * f,
    lambda f: WEIGHTS * f if f.separable else 0.3 * f,
    lambda f: f.conj,
    lambda f: op.Shifted(f, Y),
    lambda f: f + op.Linear(Y[::-1]),
    lambda f: f + op.Ridge(0.5),
    lambda f: op.Dilated(f, -1.7),
    lambda f: op.Rotated(f, ROTATION),
    lambda f: op.Envelope(f, 0.3),
    lambda f: op.Distance(f) if f.is_set else within_box(f),
    lambda f: op.Stacked([f], [5]),
]
BUILT_IN = [
    case.f
    for name, case in FUNCTIONS.items()
    if case.shape == (5,) and name not in ("Function", "SmoothLoss")
]


@settings(max_examples=settings().max_examples // 3)
@given(
    st.sampled_from(BUILT_IN), st.lists(st.sampled_from(STEPS), min_size=2, max_size=4), st.data()
)
def test_random_compositions_obey_the_laws(f, rules, data):
    for rule in rules:
        f = rule(f)
    op.check(f, 5)
    assert_lawful(f, (5,), data)
