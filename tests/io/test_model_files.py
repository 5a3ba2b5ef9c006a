"""A saved model predicts on files whose columns differ from those it was fitted on."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score

from unipd import io

W = [1.0, 10.0, 100.0]
NAMED = io.Model(W, feature_names=("a", "b", "c"), target="price")
VERSION_1 = io.Model(
    w=[[1.0, -1.0, 0.0], [0.0, 0.5, 2.0]],
    intercept=[0.0, 0.25, -1.0],
    classes=("ham", "späm", "=1+1"),
    feature_names=("a", "b"),
    target="kind",
    loss="huber",
    loss_parameters={"delta": 2.0},
    penalty="ridge",
    penalty_parameters={"lam": 0.1},
    certificate={"primal": 0.5, "gap": np.inf, "status": "stationary"},
)


def test_a_model_comes_back_as_it_was_saved(tmp_path):
    for model in VERSION_1, io.Model(W, 0.5, ("-1", "+1"), index_base=0):
        model.save(tmp_path / "model")
        assert_equal(asdict(io.load_model(tmp_path / "model")), asdict(model))


def test_a_file_of_version_1_still_loads():
    model = io.load_model(Path(__file__).with_name("version-1.model"))
    assert_equal(asdict(model), asdict(VERSION_1))
    assert model.predict([[1, 0], [-1, 0], [0, 3]]).tolist() == ["ham", "späm", "=1+1"]


@pytest.mark.parametrize(
    ("base", "text", "z"),
    [
        (1, "0 1:1 3:1", 101),
        (1, "0 2:1", 10),
        (1, "0 1:1 200000000:5", 1),
        (0, "0 0:1 2:1", 101),
        (0, "0 1:1", 10),
        (0, "0 2:1 3:5", 100),
        (0, "1:1 2:1", 110),
    ],
)
def test_libsvm_features_line_up_by_index(file, base, text, z):
    model = io.Model(W, index_base=base)
    assert model.predict(model.read(file(text))).tolist() == [z]


def test_an_index_0_unseen_in_training_counts_for_nothing_and_warns(file):
    with pytest.warns(UserWarning, match="Index 0"):
        assert io.Model(W, index_base=1).predict(io.read(file("0 0:5 2:1"))).tolist() == [10]


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("a,b,c,price\n1,2,3,9", [9]),
        ("Price,C,note,A,B\n9,3,some text,1,2", [9]),
        ("c,b,a\n3,2,1", None),
        ("c,b,a,note\n3,2,1,text", None),
        ("c,b,a,price\n3,2,1,\n", None),
        ("1,2,3", None),
    ],
)
def test_table_columns_line_up_by_name(file, text, y):
    data = NAMED.read(file(text))
    assert NAMED.predict(data).tolist() == [321]
    assert_equal(data.y, y)


def test_a_dataset_read_without_the_model_is_matched_too(file):
    assert NAMED.predict(io.read(file("c,d,b,a,y\n3,7,2,1,0"))).tolist() == [321]


def test_columns_without_names_keep_the_position_of_the_target(file):
    model = io.Model(W, target=1)
    data = model.read(file("9,1,2,3"))
    assert (model.predict(data).tolist(), data.y.tolist()) == ([321], [9])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a,c,price\n1,3,9", "no column 'b'"), ("1,2", "3 features"), ("1,2,3,9", "no header")],
)
def test_columns_that_cannot_be_matched_are_refused(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        NAMED.read(file(text))


def test_predictions_keep_their_spelling_and_scores_ignore_it(file):
    model, data = io.Model([1.0], 0, ("-1", "+1")), io.read(file("1.0 1:2\n-1 1:-2\n1\n7 1:1"))
    assert model.predict(data).tolist() == ["+1", "-1", "-1", "+1"]
    assert model.score(data) == 0.5


def test_a_poisson_model_predicts_the_mean(file):
    model, data = io.Model([0.5], 1.0, loss="poisson"), io.read(file("2 1:0\n9 1:2\n4 1:1"))
    assert_allclose(model.predict(data), np.exp([1, 2, 1.5]))
    assert_allclose(model.score(data), r2_score([2, 9, 4], np.exp([1, 2, 1.5])))


def test_a_model_of_a1a_scores_the_wider_test_file(data_file):
    train = io.read(data_file("a1a"))
    classes, codes = train.classes()
    fit = LogisticRegression().fit(train.X, codes)
    model = io.Model(fit.coef_[0], fit.intercept_[0], classes, index_base=train.index_base)
    test = model.read(data_file("a1a.t"))
    assert (train.X.shape[1], test.X.shape[1]) == (119, 123)
    assert model.score(test) == fit.score(test.X[:, :119], test.y > 0) > 0.83


@pytest.mark.parametrize(
    "parts",
    [{"intercept": [1, 2]}, {"intercept": np.nan}, {"classes": "abc"}, {"feature_names": "a"}],
)
def test_parts_that_do_not_fit_are_refused(parts):
    with pytest.raises(ValueError, match=next(iter(parts))):
        io.Model(W, **parts)
