"""What release c314d8c stored still opens. `released/cases.py` says how the files were made."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from tests.released import cases
from unipd import io

FOLDER = Path(cases.__file__).parent


@pytest.fixture(scope="module")
def pickled():
    """Each estimator, what it predicted, and how it printed."""
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, if its version differs
        return pickle.loads((FOLDER / "c314d8c-estimators.pickle").read_bytes())


def test_pickled_estimators_open_whole(pickled):
    X, fresh = cases.estimators()
    for (model, predictions, _), (same, _) in zip(pickled, fresh, strict=True):
        assert_allclose(model.predict(X), predictions, rtol=1e-12, atol=1e-15)
        for name, value in same.get_params().items():
            stored = getattr(model, name)
            assert type(stored) is type(value) and repr(stored) == repr(value)


@pytest.mark.filterwarnings("ignore::unipd.ConvergenceWarning")
@pytest.mark.parametrize(
    "which", ["Regressor", "MethodOfMultipliers", "ProximalNewton", "warm_start"]
)
def test_pickled_estimators_fit_again(pickled, which):
    X, fresh = cases.estimators()
    model, (same, y) = next(
        (x[0], pair) for x, pair in zip(pickled, fresh, strict=True) if which in x[2]
    )
    assert_allclose(
        pickle.loads(pickle.dumps(model)).fit(X, y).coef_, same.fit(X, y).coef_, atol=1e-5
    )
    assert repr(clone(model)) == repr(same)


def test_a_model_file_opens_whole():
    model, (X, _, labels) = io.load_model(FOLDER / "c314d8c.model"), cases.data(40, 6)
    assert_array_equal(model.feature_names, list("abcdef"))
    assert_array_equal(model.classes, ["no", "yes"])
    value = np.logaddexp(0, -labels * model.decision_function(X)).mean() + 0.01 * abs(model.w).sum()
    assert value == pytest.approx(model.certificate["primal"], rel=1e-12)
