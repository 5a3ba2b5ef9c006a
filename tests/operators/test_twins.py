"""The norms and sets that run on the host agree with those in JAX, and with dense algebra."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from unipd import operators as op
from unipd.operators.twins.choice import twin_of
from unipd.operators.twins.jacobians import Clustered, Deflated

SHAPE = ROWS, COLUMNS = 8, 3
LABELS = np.array([7, 2, 7, 5, 2, 2, 9, 7])
WEIGHTS = np.random.default_rng(0).random(SHAPE)
GROUPS = op.GroupL1([2.0, 0.5, 3.0, 1.0], LABELS)
RESTING = {
    "rows": op.GroupL1(1.5),
    "weighted rows": op.GroupL1(3 * WEIGHTS[:, 0]),
    "groups": GROUPS,
    "sparse groups": GROUPS + op.L1(0.4),
    "sparse by row": op.GroupL1(0.7) + op.L1(WEIGHTS[:, :1]),
    "sparse by entry": op.GroupL1([1.0, 0.0, 2.0, 0.5], LABELS) + op.L1(WEIGHTS),
    "ranks": op.SortedL1(np.linspace(2.5, 0.3, ROWS * COLUMNS)),
    "largest": op.LInfNorm(4.0),
}
NORMS = RESTING | {
    "length": op.L2Norm(2.0),
    "sparse length": op.L2Norm(1.0) + op.L1(0.5),
    "chain": op.TotalVariation(0.6),
    "weighted chain": op.TotalVariation(WEIGHTS[1:, 0]),
    "fused": op.TotalVariation(WEIGHTS[1:, 0] * (np.arange(7) != 3)) + op.L1(0.3),
    "spectrum": op.Nuclear(2.0),
}
each_norm = pytest.mark.parametrize("name", NORMS)


def drawn(seed, shape=SHAPE):
    return np.random.default_rng(seed).standard_normal(shape)


def balanced(name, u):
    return u - u.mean(axis=0) if "chain" in name else u


def dense(apply, shape=SHAPE):
    return np.array([apply(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))]).T


def differenced(g, x, steps):
    return dense(lambda e: (g.prox(x + e / 1e6, steps)[0] - g.prox(x, steps)[0]) * 1e6, x.shape)


@each_norm
def test_value_prox_and_gauge_match_jax(name):
    f, g = NORMS[name], twin_of(NORMS[name], *SHAPE)
    both = jax.jit(lambda x, t, u: (f(x), f.prox(x, t), f.conj(u), f.conj(u * (1 + 1e-9))))
    for seed, step in enumerate([0.1, 0.7, 1.3, 30.0]):
        x = drawn(seed).round(1 if seed == 1 else 16)
        u = balanced(name, x)
        with jax.enable_x64(True):
            value, prox, inside, outside = map(np.asarray, both(x, step, u / g.gauge(u)))
        p = g.prox(x, np.full(ROWS, step))[0]
        assert g.value(x) == pytest.approx(value, rel=1e-13)
        assert g.times(3.0).value(x) == pytest.approx(3 * value, rel=1e-13)
        assert_allclose(p, prox, atol=1e-13)
        assert (inside, outside) == (0, np.inf)
        if seed != 1:  # round numbers may lie on a kink
            assert_array_equal(p == 0, prox == 0)
            assert len(np.unique(np.abs(p))) == len(np.unique(np.abs(prox)))


@each_norm
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_sizes_neither_underflow_nor_overflow(name, scale):
    g, x, steps = twin_of(NORMS[name], *SHAPE), balanced(name, drawn(0)), np.ones(ROWS)
    assert g.value(scale * x) / scale == pytest.approx(g.value(x), rel=1e-12)
    assert g.gauge(scale * x) / scale == pytest.approx(g.gauge(x), rel=1e-12)
    assert g.times(scale).gauge(scale * x) == pytest.approx(g.gauge(x), rel=1e-12)
    (p, J), (q, K) = g.prox(x, steps), g.prox(scale * x, scale * steps)
    assert_allclose(q / scale, p, atol=1e-12)
    assert_allclose(K.times(x), J.times(x), atol=1e-12)
    assert g.gauge(0 * x) == g.value(0 * x) == 0
    x[2, 1] = np.nan
    assert not np.isfinite([g.gauge(x), g.value(x), g.prox(x, steps)[0].sum()]).any()


@each_norm
def test_jacobian_matches_differences_and_dense_algebra(name):
    g, x, z = twin_of(NORMS[name], *SHAPE), drawn(5), drawn(6)
    steps = g.evened(0.3 + WEIGHTS[:, 1])
    J = g.prox(x, steps)[1]
    matrix, each = dense(J.times), np.repeat(steps, COLUMNS)
    assert_allclose(matrix, differenced(g, x, steps), atol=1e-5)
    kappa = 5 * (0.3 + WEIGHTS[:, 0] if isinstance(J, Clustered) else steps)
    damping = np.eye(x.size) + np.repeat(kappa, COLUMNS)[:, None] * matrix
    expected = np.linalg.solve(damping, z.ravel())
    assert_allclose(np.ravel(J.damped(z, kappa)), [*expected, *matrix @ expected], atol=1e-12)
    if isinstance(J, Clustered):
        R, M, y = J.rooted(steps, np.eye(x.size)), drawn(7, (x.size, 4)), drawn(8, J.rank)
        assert_allclose(R.T @ R, each[:, None] * matrix, atol=1e-14)
        assert_allclose(J.rooted(steps, M), R @ M, atol=1e-14)
        assert_allclose(J.unrooted(steps, y).ravel(), R.T @ y, atol=1e-14)


@pytest.mark.parametrize("shape", [(3, 5), (3, 3), (4, 1), (1, 4), (1, 1)])
@pytest.mark.parametrize("lam", [0.0, 0.8])
def test_jacobians_of_other_shapes_and_without_weight(shape, lam):
    x, steps = drawn(1, shape), np.ones(shape[0])
    x[1:2] = 0
    for kind in (op.Nuclear, op.LInfNorm, op.GroupL1, op.TotalVariation):
        g = twin_of(kind(lam), *shape)
        p, J = g.prox(x, steps)
        assert all(a.flags.c_contiguous for a in (p, J.times(x), *J.damped(x, steps)))
        assert_allclose(dense(J.times, shape), differenced(g, x, steps), atol=1e-5)
        assert_allclose(J.damped(x + J.times(x), steps)[0], x, atol=1e-13)


def test_a_huge_kappa_cancels_nothing():
    J = twin_of(op.TotalVariation(100.0), 7, 1).prox(drawn(0, (7, 1)), np.ones(7))[1]
    assert_allclose(J.damped(np.full((7, 1), 0.3), np.full(7, 1e12))[1], 0.3 / (1 + 1e12), 1e-13)


def test_long_ranks_skip_only_what_cannot_matter():
    lam, x = np.linspace(2.5, 1.0, 400), drawn(0, (200, 2))
    g = twin_of(op.SortedL1(lam), *x.shape)
    p = g.prox(x, np.full(200, 0.8))[0]
    assert g.value(p) == pytest.approx(lam @ np.sort(np.abs(p), None)[::-1])
    assert g.gauge(x - p) == pytest.approx(0.8)
    assert np.vdot(x - p, p) == pytest.approx(0.8 * g.value(p))
    assert not g.prox(x, np.full(200, 100.0))[0].any()


def test_seminorms_have_no_gauge_along_their_flat_directions():
    u, free = drawn(0), (LABELS == 5)[:, None]
    for f in (op.GroupL1([1, 0, 1, 1], LABELS), op.GroupL1(0.0) + op.L1(1.0 - free)):
        assert twin_of(f, *SHAPE).gauge(np.where(free, 1e-30, u)) == np.inf
        assert twin_of(f, *SHAPE).gauge(np.where(free, 0.0, u)) < np.inf
        assert twin_of(f, *SHAPE).margins(0 * u, 0 * u)[3] == -np.inf
    chain, cut = (twin_of(op.TotalVariation(lam), *SHAPE) for lam in (1, np.arange(7) != 3))
    u -= u.mean(axis=0)
    assert chain.gauge(u + 1e-12) == cut.gauge(u) == np.inf
    u[:4], u[4:] = u[:4] - u[:4].mean(axis=0), u[4:] - u[4:].mean(axis=0)
    assert cut.gauge(u) == chain.gauge(u) < np.inf


@pytest.mark.parametrize("name", RESTING)
def test_margins_lead_a_working_set_to_the_optimum(name):
    """For ½‖x − y‖² + g(x), whose solution on any rows is a prox."""
    g, ones = twin_of(NORMS[name], *SHAPE), np.ones(ROWS)
    sets = LABELS if "groups" in name or "entry" in name else np.arange(ROWS)
    for seed in range(20):
        y, x, chosen = 1.3 * drawn(seed), np.zeros(SHAPE), np.zeros(ROWS, bool)
        assert g.margins(x, y).min() == pytest.approx(1 - g.gauge(y))
        while (waiting := np.where(chosen, 0, g.margins(x, y - x))).min() < 0:
            chosen |= sets == sets[waiting.argmin()]
            rows = np.flatnonzero(chosen)
            x[rows] = g.on(rows).prox(y[rows], ones[rows])[0]
            assert g.on(rows).value(x[rows]) == pytest.approx(g.value(x))
            assert np.all(g.margins(x, y - x)[x.any(axis=1)] == -np.inf)
        assert_allclose(x, g.prox(y, ones)[0], atol=1e-12)


@pytest.mark.parametrize("name", ["ranks", "largest"])
def test_margins_of_ranks_follow_the_pull_and_name_the_rows_that_move(name):
    g, u = twin_of(NORMS[name], *SHAPE), 1.3 * drawn(2)
    margins = g.margins(0 * u, u)
    assert_array_equal(np.argsort(margins), np.argsort(-np.abs(u).max(axis=1)))
    assert_array_equal(margins < 0, g.prox(u, np.ones(ROWS))[0].any(axis=1))


def test_only_known_norms_with_finite_weights_have_twins():
    class Mine(op.GroupL1):
        pass

    infinite = [op.L2Norm(np.inf), op.GroupL1(1.0) + op.L1(np.inf)]
    unfit = [op.SortedL1([2, 1]), op.GroupL1(1.0, [0, 1]), op.TotalVariation([1, 2])]
    for f in [Mine(1.0), Mine(1.0) + op.L1(1.0), op.L1(1.0), *infinite, *unfit]:
        assert twin_of(f, *SHAPE) is None
    for name in NORMS.keys() - RESTING.keys():
        assert not twin_of(NORMS[name], *SHAPE).rests


SETS = [op.L2Ball, op.L1Ball, op.Simplex]


@pytest.mark.parametrize("kind", SETS)
def test_projections_and_supports_match_jax(kind):
    all_three = jax.jit(lambda f, x: (f.prox(x, 1.0), f.conj(x), f(x)))
    for seed, radius in enumerate([1e-3, 2.0, 100.0]):
        g, x = twin_of(kind(radius), *SHAPE), drawn(seed)
        with jax.enable_x64(True):
            prox, support, value = map(np.asarray, all_three(kind(radius), x))
        p = g.prox(x, np.ones(ROWS))[0]
        assert_allclose(p, prox, atol=1e-13)
        assert_array_equal(p == 0, prox == 0)
        assert (g.value(x), g.value(p), g.reach(x)) == (value, 0, 1)
        assert g.times(7.0).conj(x) == pytest.approx(support, rel=1e-13)


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize(("radius", "size"), [(1e-200, 1e-199), (1e200, 1e201), (1e-8, 1e12)])
def test_a_projection_lands_on_the_boundary_from_any_distance(kind, radius, size):
    g, x = twin_of(kind(radius), *SHAPE), size * drawn(0)
    p = g.prox(x, np.ones(ROWS))[0]
    assert (g.value(p), g.value(p * (1 + 1e-9))) == (0, np.inf)
    assert np.linalg.norm(p.ravel() / radius, 2 if kind is op.L2Ball else 1) == pytest.approx(1)


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("radius", [1e-3, 3.0, 100.0])
def test_a_deflated_jacobian_matches_differences_and_dense_algebra(kind, radius):
    g, x, z = twin_of(kind(radius), *SHAPE), drawn(5), drawn(6)
    steps, kappa = np.full(ROWS, 0.7), 5 * (0.3 + WEIGHTS[:, 0])
    J = g.prox(x, steps)[1]
    matrix = dense(J.times)
    assert isinstance(J, Deflated)
    assert_allclose(matrix, differenced(g, x, steps), atol=1e-5)
    damping = np.eye(x.size) + np.repeat(kappa, COLUMNS)[:, None] * matrix
    expected = np.linalg.solve(damping, z.ravel())
    assert_allclose(np.ravel(J.damped(z, kappa)), [*expected, *matrix @ expected], atol=1e-12)
    R, M, y = J.rooted(steps, np.eye(x.size)), drawn(7, (x.size, 4)), drawn(8, J.rank)
    assert_allclose(R.T @ R, 0.7 * matrix, atol=1e-14)
    assert_allclose(J.rooted(steps, M), R @ M, atol=1e-14)
    assert_allclose(J.unrooted(steps, y).ravel(), R.T @ y, atol=1e-14)


@pytest.mark.parametrize("kind", SETS)
def test_a_point_and_a_subclass_of_a_set_have_no_twin(kind):
    class Mine(kind):
        pass

    assert twin_of(kind(0.0), *SHAPE) is twin_of(Mine(1.0), *SHAPE) is None
