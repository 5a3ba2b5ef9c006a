"""The slopes that a line search gets at many lengths at once, against one length at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from unipd import operators as op
from unipd.kernels.newton import response
from unipd.newton import search
from unipd.operators.twins.responses import table_of

RNG = np.random.default_rng(0)
Y, Z, STEP, CENTRE = RNG.standard_normal((4, 50))


@pytest.mark.parametrize(
    "loss", [op.Hinge(np.sign(Y)), op.EpsilonInsensitive(Y, 0.3), op.Huber(Y, 0.5), op.Squared(Y)]
)
def test_the_rises_are_those_of_the_prox(loss, x64):
    table, m = table_of(loss.conj_form, 50, ())[:, 0].copy(), RNG.uniform(0.1, 1, 50)
    responses = [loss.conj.prox(CENTRE + (Z + s * STEP) / m, 1 / m) for s in search.FINE[::5]]
    rises = response.rises(table, CENTRE, m, Z, STEP, search.FINE)[::5]
    assert_allclose(rises, (np.array(responses) - responses[0]) @ STEP, atol=1e-11)


@pytest.mark.parametrize("loss", [op.Logistic(np.sign(Y)), op.Poisson(np.round(Y**2))])
def test_a_bare_entropy_responds_with_the_slope_of_its_loss(loss, x64):
    table = table_of(loss.conj_form, 50, ())[:, 0].copy()
    u, rates = np.empty((2, 50))
    response.respond(table, CENTRE, np.zeros(50), 5 * Z, u, rates)
    assert_allclose(u, loss.grad(5 * Z), rtol=1e-12, atol=1e-15)
    assert_allclose(
        rates, (loss.grad(5 * Z + 1e-5) - loss.grad(5 * Z - 1e-5)) / 2e-5, atol=1e-9, rtol=1e-6
    )


def test_the_slopes_are_differences_of_the_penalty(x64):
    penalty, x = op.ElasticNet(0.7, 0.5), Z * (Y > 0)
    table, shares = table_of(penalty.form, 50, ())[:, 0].copy(), np.linspace(0, 2, 21)
    ends = [(s - 1e-7, s) if s else (0, 1e-7) for s in shares]
    expected = [(penalty(x + b * STEP) - penalty(x + a * STEP)) / 1e-7 for a, b in ends]
    assert_allclose(response.slopes(table, x, STEP, shares), expected, atol=1e-5)


@pytest.mark.parametrize("shares", [search.FINE, search.COARSE])
@pytest.mark.parametrize("root", [1e-11, 3e-4, 0.37, 1.4])
def test_the_search_comes_near_the_root_of_a_steep_slope(shares, root):
    def slopes(at):
        return np.maximum(-1.0, 1e3 * (at / root - 1))

    share, opening = search.length(slopes, shares, exact_end=False)
    assert opening == -1 and 0.5 * root < share < 1.01 * root
