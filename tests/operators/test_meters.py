"""What a certificate measures on the host agrees with the functions in JAX."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import unipd
from unipd import operators as op
from unipd.operators.twins import meters
from unipd.problems.twins import LossTwin, PenaltyTwin, is_built_in

pytestmark = pytest.mark.usefixtures("x64")

#: All arrays have one shape, so that JAX compiles each operation once.
N, COLUMNS = 6, 3
RNG = np.random.default_rng(0)
X, Y, Z = np.eye(N), *RNG.standard_normal((2, N, COLUMNS))
LABELS, COUNTS, CLASSES = np.sign(Y), np.floor(3 * np.abs(Y)), np.arange(N) % COLUMNS
WEIGHTS = {"even": None, "wild": np.array([0, 1e-9, 1, 3, 1e9, 0])}

LOSSES = {
    "Squared": lambda k: op.Squared(Y[:, k]),
    "Absolute": lambda k: op.Absolute(Y[:, k]),
    "Quantile": lambda k: op.Quantile(Y[:, k], 0.2),
    "Huber": lambda k: op.Huber(Y[:, k], 0.5),
    "EpsilonInsensitive": lambda k: op.EpsilonInsensitive(Y[:, k], 0.3),
    "Poisson": lambda k: op.Poisson(COUNTS[:, k]),
    "Hinge": lambda k: op.Hinge(LABELS[:, k]),
    "SquaredHinge": lambda k: op.SquaredHinge(LABELS[:, k]),
    "SmoothedHinge": lambda k: op.SmoothedHinge(LABELS[:, k], 0.4),
    "Logistic": lambda k: op.Logistic(LABELS[:, k]),
    "Scaled": lambda k: 2.5 * op.Logistic(LABELS[:, k]),
    "Multinomial": lambda k: op.Multinomial(CLASSES),
}
LAMS, ALL = np.array([0, 0.3, np.inf, 2, 1e-3, 0.5]), slice(None)
BOX = op.Box([-np.inf, -1, 0, -2, 0.1, 0.2], [0.5, np.inf, 0, -1, 3, 0.2])
PENALTIES = {
    "Zero": op.Zero(),
    "Ridge": op.Ridge(LAMS),
    "L1": op.L1(LAMS),
    "ElasticNet": op.ElasticNet(LAMS, 0.3),
    "Linear": op.Linear(Y[:, 0]),
    "Box": BOX,
    "NonNegative": op.NonNegative(),
    "Scaled": 3.0 * op.ElasticNet(0.2),
    "Ridged": op.L1(0.3) + op.Ridge(LAMS),
    "Boxed": op.L1(0.3) + BOX,
    "Tilted": op.L1(0.3) + op.Linear(0.25 * LABELS[:, 0]),
    "nested": 0.5 * (op.L1(0.3) + op.NonNegative() + op.Ridge(0.1)),
    "Stacked": op.Stacked([op.L1(0.2), op.Ridge([0.0, 2.0]), op.Box(-1.0, 0.5)], [2, 2, 2]),
}


def loss_meter(loss, weights=None):
    return LossTwin(unipd.Problem(X, loss, op.Zero(), sample_weight=weights), N).meter


def penalty_meter(penalty):
    return PenaltyTwin(unipd.Problem(X, op.Squared(Y), penalty), np.arange(N), N).meter


def summed(terms, shares):
    """Down each column. A row without weight counts for nothing, even if its term is infinite."""
    return shares[shares > 0] @ np.asarray(terms).reshape(N, -1)[shares > 0]


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_and_its_conjugate(name, weights):
    loss, meter = LOSSES[name](ALL), loss_meter(LOSSES[name](ALL), WEIGHTS[weights])
    s = np.ones(N) if weights == "even" else WEIGHTS[weights] / WEIGHTS[weights].mean()
    assert isinstance(meter, meters.TableMeter | meters.SoftmaxMeter)
    for size in (0, 1e-9, 1, 30, 200, *[1e4, 1e100] * (name != "Poisson")):
        z = size * Z
        value, blur = meter.blurred(z)
        assert_allclose(value, summed(loss.terms(z), s), rtol=1e-12)
        assert_allclose(meter.conj(z), value, rtol=0)
        assert np.all(blur >= 0) and (size > 1e4 or np.all(blur <= 1e-10 * (value + N * size)))
        # Fenchel's inequality is an equality at a slope.
        v = meter.nearest(meter.slopes(z))
        products = (v * z).sum(axis=0) if loss.separable else np.vdot(v, z)
        assert_allclose(meter.value(v) + value, products, rtol=1e-11, atol=1e-11 * value.max())
        if size <= 1:
            inside = 0.9 * v / np.where(s > 0, s, 1.0)[:, None]
            assert_allclose(meter.value(0.9 * v), summed(loss.conj_terms(inside), s), 1e-9, 1e-14)


@pytest.mark.parametrize("name", LOSSES)
def test_a_dual_point_outside_the_domain_has_no_value(name):
    loss, meter = LOSSES[name](ALL), loss_meter(LOSSES[name](ALL))
    for v in (5 * Z, -5 * Z):
        assert_allclose(meter.value(v), summed(loss.conj_terms(v), np.ones(N)), rtol=1e-12)
        assert np.isfinite(meter.value(meter.nearest(v))).all() or name == "Multinomial"


@pytest.mark.parametrize("name", [name for name in LOSSES if name != "Multinomial"])
def test_one_column_and_one_level_are_measured_like_many(name):
    many, one = (loss_meter(LOSSES[name](k), WEIGHTS["wild"]) for k in (ALL, 1))
    assert_allclose(one.conj(np.array(Z[:, 1:2])), many.conj(Z)[1], rtol=1e-14)
    z = np.tile(Z[0], (N, 1))
    assert_allclose(many.level(Z[0], N), [many.conj(z), many.slopes(z).sum(axis=0)], rtol=1e-12)


@pytest.mark.parametrize("margin", [20.0, 40.0, 600.0])
def test_tiny_losses_keep_their_digits(margin):
    tiny, own = np.exp(-margin), np.eye(COLUMNS)[CLASSES]
    for meter, z, rivals in [
        (loss_meter(op.Logistic(LABELS)), margin * LABELS, 1),
        (loss_meter(op.Multinomial(CLASSES)), margin * own + 3, COLUMNS - 1),
    ]:
        (value, blur), p = meter.blurred(z), tiny / (1 + rivals * tiny)
        assert_allclose(value, N * np.log1p(rivals * tiny), rtol=1e-12)
        assert np.all(blur < 1e-10 * value)
        entropy = rivals * p * np.log(p) + (1 - rivals * p) * np.log1p(-rivals * p)
        assert_allclose(meter.value(meter.nearest(meter.slopes(z))), N * entropy, rtol=1e-12)


def test_a_nearly_sharp_kink_is_not_taken_for_rounding_error():
    value, blur = loss_meter(op.SmoothedHinge(LABELS, 1e-26)).blurred(Z)
    assert np.all(blur <= 1e-12 * value)


def test_a_squared_loss_far_from_zero_keeps_its_digits():
    y = 1e8 + Y
    z = y + 1e-6 * Z
    assert_allclose(loss_meter(op.Squared(y)).conj(z), np.sum((z - y) ** 2, axis=0) / 2, 1e-13)


@pytest.mark.parametrize("name", PENALTIES)
def test_a_penalty_and_its_conjugate(name):
    g, meter = PENALTIES[name], penalty_meter(PENALTIES[name])
    assert isinstance(meter, meters.TableMeter)
    for x in (0 * Z, 1e-3 * Z, Z, 1e50 * Z):
        inside, u = meter.nearest(x), N * x
        for w in (x, inside):
            assert_allclose(meter.value(w), [N * g(column) for column in w.T], rtol=1e-13)
        assert np.isfinite(meter.value(inside)).all()
        assert_allclose(meter.conj(u), [N * g.conj(column) for column in x.T], 1e-12, 1e-15)


@pytest.mark.parametrize("g", [op.L1(LAMS + 0.1), PENALTIES["Tilted"], op.ElasticNet(0.1)])
def test_the_reach_ends_at_the_edge_of_the_domain(g):
    meter, u = penalty_meter(g), N * Z * [1e-4, 1, 1e9]
    t = meter.reach(u)
    assert np.isfinite(meter.conj(t * u)).all() and t[0] == 1
    for share, column in zip(t, u.T / N, strict=True):
        assert np.isfinite(g.conj(share * (1 - 1e-12) * column))
        assert share == 1 or g.conj(share * (1 + 1e-9) * column) == np.inf


def raised(kind):
    """A subclass with 1 added to each term, which leaves its prox and its form as they are."""

    class Raised(kind):
        def terms(self, x):
            return super().terms(x) + 1

        def conj_terms(self, u):
            return super().conj_terms(u) - 1

    return Raised


def test_a_subclass_is_measured_by_its_own_terms():
    loss, g = raised(op.Squared)(Y), raised(op.L1)(0.3)
    assert_allclose(loss_meter(loss).conj(Z), np.sum((Z - Y) ** 2 / 2 + 1, axis=0))
    assert_allclose(penalty_meter(g).value(Z), N * np.sum(0.3 * np.abs(Z) + 1, axis=0))
    assert isinstance(loss_meter(2 * loss), meters.Compiled)
    assert isinstance(loss_meter(raised(op.Multinomial)(CLASSES)), meters.Compiled)
    assert not is_built_in(unipd.Problem(X, loss, op.Zero()))
    wrapped = 2 * g, g + op.Ridge(1.0), g + BOX, op.Stacked([op.Zero(), g], [3, 3])
    for f in (*wrapped, op.L1(0.3) + raised(op.Ridge)(1.0), 2 * raised(op.L2Norm)(1.0)):
        assert isinstance(penalty_meter(f), meters.Compiled)
