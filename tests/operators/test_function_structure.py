"""What the solvers read from a function besides its prox: forms, labels and per-coordinate data."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.operators.catalogue import CASES, COUNTS, GROUPS, INF, SIGNS, WEIGHTS, WITH_INF, Y
from unipd import operators as op
from unipd.operators.protocol.parameters import map_coordinates

pytestmark = pytest.mark.usefixtures("x64")
X = 2 * np.random.default_rng(2).normal(size=5)
STEPS = np.array([0.1, 1.0, 3.0, 0.5, 20.0])

SEPARABLE = {name: case.f for name, case in CASES.items() if case.f.separable} | {
    "composed penalty": op.Dilated(op.Shifted(WEIGHTS * op.L1(1), Y), Y - 1)
    + op.Linear(Y)
    + op.Ridge(0.3)
    + op.Box(-1, 2),
    "composed loss": op.Envelope(
        op.Dilated(op.Shifted(WEIGHTS * op.Poisson(COUNTS), Y), Y - 1) + op.Linear(Y), 0.3
    ),
    "stacked losses": op.Stacked([op.Logistic(SIGNS[:2]), op.Huber(Y[2:])], [2, 3]),
}
del SEPARABLE["SmoothLoss"], SEPARABLE["LogBarrier"], SEPARABLE["loss + Box"]


@pytest.mark.parametrize("f", SEPARABLE.values(), ids=SEPARABLE)
def test_forms_describe_the_function_after_any_reordering(f):
    """The form of a shuffled function gives the shuffled prox, and the value up to a constant."""
    order = np.array([3, 0, 4, 4, 1])
    shuffled = map_coordinates(f, lambda values: values[order])
    forms = shuffled.form, shuffled.conj_form
    assert forms != (None, None)
    assert not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(forms))

    @jax.jit
    def differences(f, forms, x):
        out = []
        for side, form in zip((f, f.conj), forms, strict=True):
            if form is not None:
                p, q = side.prox(x, STEPS), side.prox(-x, STEPS)
                rise = (side.terms(p) - side.terms(q))[order]
                out.append(form.prox(x[order], STEPS[order]) - p[order])
                out.append(form.terms(p[order]) - form.terms(q[order]) - rise)
        return out

    assert_allclose(differences(f, forms, X), 0, atol=1e-11)


def test_built_in_losses_and_penalties_reach_the_kernels():
    for name in ("Squared", "EpsilonInsensitive", "SquaredHinge", "SmoothedHinge", "Poisson"):
        assert SEPARABLE[name].conj_form is not None
    for name in ("ElasticNet", "NonNegative", "L1 + Box", "separable Stacked", "composed penalty"):
        assert SEPARABLE[name].form is not None


@pytest.mark.parametrize(
    ("f", "flat", "coupled"),
    [
        (op.L1(WITH_INF), [-1, 0, -1, -1, -1], range(5)),
        (op.TotalVariation(1), [0] * 5, [0] * 5),
        (2 * op.TotalVariation([1, 0, 1, 0]), [0, 0, 1, 1, 2], [0] * 5),
        (op.TotalVariation([1, 0, 1, 0]) + op.Linear([1, 1, 1, -1, 0]), [-1, -1, 0, 0, 1], [0] * 5),
        (op.TotalVariation(1) + op.L1(0), [0] * 5, [0] * 5),
        (op.TotalVariation(1) + op.L1(1), [-1] * 5, [0] * 5),
        (op.TotalVariation(1) + op.Ridge(1), [-1] * 5, [0] * 5),
        (op.GroupL1([0, 1, 1], GROUPS), [-1, 0, -1, -1, 1], [1, 0, 1, 2, 0]),
        (op.GroupL1([0, 1, 1], GROUPS) + op.L1(WEIGHTS), [-1, 0, -1, -1, -1], [1, 0, 1, 2, 0]),
        (op.Shifted(op.GroupL1(1), Y).conj, [-1] * 5, range(5)),
        (op.Stacked([op.TotalVariation(1), op.Zero()], [3, 2]), [0, 0, 0, 1, 2], [0, 0, 0, 1, 2]),
        (op.LInfNorm(0), range(5), [0] * 5),
    ],
    ids=lambda value: repr(value) if isinstance(value, op.Function) else "",
)
def test_flat_directions_and_coupled_rows(f, flat, coupled):
    assert_array_equal(f.flat_directions(5), flat)
    assert_array_equal(f.coupled(5), coupled)


def test_constants_of_the_rules_are_sharp():
    f = op.Dilated(3 * op.Squared(Y), 2) + op.Ridge(1)
    assert (f.smoothness, f.strong_convexity, f.conj.smoothness) == (13, 13, 1 / 13)
    assert op.Envelope(op.L1(3), 0.5).smoothness == 2
    assert op.Envelope(op.L1(3), 0.5).lipschitz == 3
    assert (op.L1(1) + op.Box(-2, 1)).conj.lipschitz == 2
    assert (op.Poisson(COUNTS) + op.Linear(1)).differentiable
    quadratic = op.Quadratic([[2, 1], [1, 2]])
    assert_allclose([quadratic.strong_convexity, quadratic.smoothness], [1, 3])


def test_sample_weights_scale_the_rows_of_a_matrix_loss():
    loss = [1, 3] * op.Multinomial([0, 1])
    assert_allclose(loss.terms(np.zeros((2, 2))), np.log(2) * np.array([[1], [3]]))


def test_a_function_takes_a_list():
    assert op.L1(0.5)([1, -2]) == 1.5


def test_blocks_share_a_step_that_broadcasts():
    f = op.Stacked([op.L2Norm(1), op.L1(1)], [3, 2])
    both = jax.jit(lambda x: (f.prox(x, np.full(1, 0.5)), f.prox(x, 0.5)))
    assert_array_equal(*both(X))


def test_conjugating_twice_gives_the_function_back():
    assert all(case.f.conj.conj is case.f for name, case in CASES.items() if name != "Function")


@pytest.mark.parametrize(
    ("f", "text"),
    [
        (op.L1(0.1) + op.Box(-1, INF), "Σ 0.1·|x| + ι(-1 ≤ x ≤ inf)"),
        (2 * op.Shifted(op.L2Norm(1), 3), "2·(1·‖x − 3‖₂)"),
        (op.Dilated(op.Hinge(SIGNS), 2), "Σ max(0, 1 − y·2·x)"),
        (op.Stacked([op.Max(), op.NonNegative()], [2, 1]), "max(x[0:2]) + ι(x[2:3] ≥ 0)"),
        (op.Max().conj, "(u ↦ max(u))*(x)"),
    ],
    ids=lambda value: "",
)
def test_functions_print_as_formulas(f, text):
    assert repr(f) == text


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: op.L1([1, -1]), r"lam\[1\] = -1"),
        (lambda: op.L2Norm(np.nan), "lam ≥ 0"),
        (lambda: op.Nuclear([1, 2]), "one lam"),
        (lambda: op.L2Ball(-1), "L2Ball got radius"),
        (lambda: -1 * op.L1(1), "multiple ≥ 0"),
        (lambda: WEIGHTS * op.L2Norm(1), "one multiple"),
        (lambda: op.Box(1, 0), "box is empty"),
        (lambda: op.Box(0, 1) + op.Box(2, 3), "is empty"),
        (lambda: op.Box(1, 2) + op.Ridge(INF), "is empty"),
        (lambda: op.GroupL1([1, 2], GROUPS), "3 groups"),
        (lambda: op.GroupL1(1, [[0, 1], [2]]), "one group label for each row"),
        (lambda: op.GroupL1(1, GROUPS) + op.L1([1, 2]), "5 coordinates"),
        (lambda: op.GroupL1(1, GROUPS)(np.ones(4)), "groups for 5 rows"),
        (lambda: op.SortedL1([1, 2]), "never rise"),
        (lambda: op.Quadratic([[1, 2], [2, 1]]), "eigenvalue -1"),
        (lambda: op.AffineSet([[1, 1], [2, 2]], [1, 1]), "no solution"),
        (lambda: op.Hyperplane([0, 0], 1), "no solution"),
        (lambda: op.Halfspace([0, 0], 1), "not 0"),
        (lambda: op.Rotated(op.L1(1), [[1, 1], [0, 1]]), "orthogonal"),
        (lambda: op.Dilated(op.L1(1), 0), "other than 0"),
        (lambda: op.Shifted(op.L1([1, 2]), Y), r"lengths \[2, 5\]"),
        (lambda: op.Distance(op.L1(1)), "needs a set"),
        (lambda: op.Stacked([op.L1(Y**2)], [4]), "its block has 4"),
        (lambda: op.L2Norm(1) + op.Box(0, 1), "no exact prox"),
        (lambda: op.L2Norm(1) + op.Ridge(WEIGHTS), "one weight"),
        (lambda: op.TotalVariation(1) + op.L1(WEIGHTS), "one weight"),
        (lambda: op.Poisson([1, -1]), "counts ≥ 0"),
        (lambda: op.SquaredHinge([0, 1]), "np.where"),
        (lambda: op.Multinomial([-1, 1]), "np.unique"),
        (lambda: op.Multinomial([0, 3], classes=3), "below classes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_parameters_are_refused_with_their_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
