"""Extreme weights, long vectors, derivatives, and functions that are wrong."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.special import xlogy

from tests.operators.catalogue import CASES, GROUPS, INF, LogCosh, Y
from unipd import operators as op
from unipd.kernels.taut_string import contacts
from unipd.operators.penalties import taut_string

pytestmark = pytest.mark.usefixtures("x64")
RANDOM = np.random.default_rng(3)


@pytest.mark.parametrize("weight", [0.0, INF, 1e-9, 1e9])
@pytest.mark.parametrize(
    "name",
    ["L2Norm", "LInfNorm", "SortedL1", "TotalVariation", "Nuclear", "L1Ball", "L2Ball", "fused"],
)
def test_weights_from_zero_to_infinity(name, weight):
    f = jax.tree.map(lambda lam: np.full_like(lam, weight), CASES[name].f)
    op.check(f, CASES[name].shape)


def test_large_counts_and_margins():
    counts, x = np.array([0, 1e6, 1, 0, 1e6]), np.array([1e4, -1e4, 0, -20, 14])
    for step in (1e-8, 1.0, 1e8):
        p = op.Poisson(counts).prox(x, step)
        assert_allclose(np.exp(p) * step + p, x + step * counts, rtol=1e-13, atol=1e-13)
    z = np.array([[1e4, -1e4, 0.0], [-1e4, 1e4, 0.0]])
    assert_allclose(op.Multinomial([0, 0], classes=3).terms(z), [[0], [2e4]])


def test_bounded_l1_has_the_conjugate_of_the_thesis():
    u = np.linspace(-3, 3, 13)
    terms = jax.jit(lambda f: f.conj_terms(u))(op.L1(0.5) + op.Box(-4, 4))
    assert_allclose(terms, 4 * np.maximum(0, abs(u) - 0.5))


@pytest.mark.parametrize("name", ["L2Norm", "SortedL1", "sparse group", "fused", "Nuclear"])
def test_dual_balls_forgive_only_rounding_error(name):
    f, x = CASES[name].f, 100 * RANDOM.normal(size=CASES[name].shape)
    scales = np.array([0, 1 - 1e-12, 1, 1 + 1e-12])
    values = jax.jit(jax.vmap(lambda t: f.conj(t * f.conj_prox(x, 1.0))))(scales)
    assert_array_equal(values, [0, 0, 0, INF])


@pytest.mark.parametrize("name", ["L2Norm", "GroupL1 of rows"])
def test_lengths_survive_numbers_whose_squares_do_not(name):
    f, _, shape = CASES[name]
    x, values = 9 * np.ones(shape), jax.jit(lambda f, x: (f(x), f.conj(x)))
    for unit in (1e-170, 1e170):
        assert_allclose(values(f, unit * x)[0] / unit, values(f, x)[0], rtol=1e-14)
        assert values(dataclasses.replace(f, lam=unit), unit * x)[1] == INF


def test_the_kernel_and_its_twin_find_the_same_string():
    twin = jax.jit(taut_string.contacts)
    for _ in range(100):
        sums = np.append(0, np.cumsum(RANDOM.normal(size=60)))
        below, above = np.pad(RANDOM.choice([0.1, 0.5, 2, INF], (2, 59)), ((0, 0), (1, 1)))
        walls = np.stack([sums - below, sums + above])
        assert_array_equal(contacts(walls), twin(*walls))


@pytest.mark.parametrize("f", [op.SumLargest(100), op.TotalVariation(3.0)], ids=repr)
def test_long_projections_land_inside_the_dual_set(f):
    points = np.round(RANDOM.normal(size=(4, 3000))) * np.array([[0], [1e-4], [0.03], [1]])
    assert_array_equal(jax.jit(jax.vmap(lambda x: f.conj(f.conj_prox(x, 1.0))))(points), 0)


def test_long_vectors():
    size = 20_000
    x = np.round(RANDOM.normal(size=(size, 2)) + np.sin(np.arange(size) / 50)[:, None], 1)
    prox = jax.jit(lambda f, x: f.prox(x, 1.0))

    p = np.asarray(prox(op.TotalVariation(2.0), x))
    dual, jumps = np.cumsum(p - x, axis=0), np.diff(p, axis=0)
    assert abs(dual).max() <= 2 + 1e-10
    assert_allclose(dual[-1], 0, atol=1e-10)
    assert_allclose(dual[:-1] * jumps, 2 * abs(jumps), atol=1e-10)

    x, lam = x[:, 0], np.linspace(2, 0, size)
    order = np.argsort(-abs(x))
    sizes = np.maximum(isotonic_regression(abs(x)[order] - lam, increasing=False).x, 0)
    assert_allclose(prox(op.SortedL1(lam), x)[order], np.sign(x[order]) * sizes, atol=1e-11)


def assert_differentiable(f, x, direction, reading):
    def along(h):
        return jnp.vdot(reading, f.prox(x + h * direction, 0.4 + h))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(along)))(np.array([-1e-6, 0, 1e-6]))
    assert_allclose(slopes[1], (values[2] - values[0]) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    ["Logistic", "Multinomial", "SmoothLoss", "sparse group", "fused", "Simplex", "Nuclear"],
)
def test_proxes_can_be_differentiated(name):
    f, _, shape = CASES[name]
    assert_differentiable(f, *np.random.default_rng(4).normal(size=(3, *shape)))


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (op.Nuclear(1.5), 2 * np.eye(5, 4) * [1, 1, 0, 0]),
        (op.Nuclear(1.5).conj, np.eye(3, 5) * [2, 2, 1, 0, 0]),
        (op.SemidefiniteCone(), np.diag([1.0, 1.0, -2.0, -2.0])),
    ],
    ids=["Nuclear", "its conjugate", "SemidefiniteCone"],
)
def test_spectral_proxes_can_be_differentiated_at_repeated_values(f, x):
    assert_differentiable(f, x, *np.random.default_rng(4).normal(size=(2, *x.shape)))


def test_functions_can_be_built_from_traced_weights():
    def value(lam):
        return (op.L1(lam) + 2 * op.GroupL1(lam, GROUPS) + op.Ridge(lam))(Y)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(np.array([1.0, 3.0]))
    expected = 4 + 2 * (0.5 + 1.25**0.5 + 2) + 5.5 / 2
    assert_allclose([values, slopes], [[expected, 3 * expected], [expected, expected]])


class PseudoHuber(op.SmoothLoss):
    def terms(self, z):
        return jnp.hypot(1, z - self.y)


class Overflowing(op.SmoothLoss):
    def terms(self, z):
        return jnp.log(1 + jnp.exp(z - self.y))


@pytest.mark.parametrize(
    ("kind", "ends", "exact"),
    [
        (PseudoHuber, (-1, 1), lambda u: -np.sqrt(1 - u**2)),
        (Overflowing, (0, 1), lambda u: xlogy(u, u) + xlogy(1 - u, 1 - u)),
        (LogCosh, (-1, 1), lambda u: sum(xlogy(q, q) for q in ((1 + u) / 2, (1 - u) / 2))),
    ],
)
def test_a_derived_conjugate_is_never_too_low(kind, ends, exact):
    inside = ends[0] + np.ptp(ends) * np.array([0, 1e-15, 1e-9, 0.3, 0.5, 1 - 1e-9, 1 - 1e-15, 1])
    u = np.append(inside, [ends[0] - 1e-9, ends[1] + 1e-9, 100])
    terms = jax.jit(lambda f, u: f.conj_terms(u))(kind(3.0), u)
    excess = terms[:-3] - (exact(inside) + 3 * inside)
    assert excess.min() >= -1e-14
    assert excess.max() <= 1e-6
    assert_array_equal(terms[-3:], INF)


def wrong(**changes):
    return type("Wrong", (op.Squared,), changes)(Y)


@pytest.mark.parametrize(
    ("f", "law"),
    [
        (wrong(prox=lambda self, x, step: (x + self.y) / 2), "Moreau"),
        (wrong(prox=lambda self, x, step: -x, conj_prox=lambda self, u, step: 2 * u), "firmly"),
        (wrong(conj_terms=lambda self, u: u**2 / 2 + u * self.y - 1e-6), "too low"),
        (wrong(conj_terms=lambda self, u: u**2 / 2 + u * self.y + 1e-6), "disagree"),
        (wrong(smoothness=property(lambda self: 0.99)), "smoothness"),
        (wrong(strong_convexity=property(lambda self: 1.01)), "strong_convexity"),
        (wrong(lipschitz=property(lambda self: 1.0)), "lipschitz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_check_names_what_is_wrong(f, law):
    with pytest.raises(ValueError, match=law):
        op.check(f)
