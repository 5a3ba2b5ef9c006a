"""What users read from results: the history's columns, JSON keys and fitted attributes.

They are found by running a tiny problem, so the record holds what really comes out.
"""

import contextlib
import functools
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, is_classifier

import unipd
from unipd import algorithms as alg
from unipd import estimators
from unipd import operators as op
from unipd.cli import main
from unipd.cli.arguments import LOSS_FLAGS

X = np.sin(np.arange(60.0) ** 2).reshape(20, 3)
LABELS = np.arange(20) % 2


@functools.cache
def sections():
    with warnings.catch_warnings(action="ignore"):
        return [*_history()], [*_json()], [*_fitted()]


def _history():
    """Only a method that overrides `report` adds columns, so one of each such family runs."""
    problem = unipd.Problem(X, op.Squared(LABELS), op.Ridge(0.1))

    def columns(algorithm, **options):
        return list(unipd.solve(problem, algorithm, max_rounds=0, **options).history)

    common, added = columns(alg.OWLQN()), {alg.Algorithm.report: []}
    yield from (f"history.{column}" for column in common)
    slowed = columns(alg.OWLQN(), stragglers=unipd.Stragglers())
    yield from (f"history.{column} with stragglers" for column in slowed if column not in common)
    for name in sorted(alg.__all__):
        kind = getattr(alg, name)
        if inspect.isclass(kind) and issubclass(kind, alg.Algorithm):
            if kind.report not in added:
                added[kind.report] = [x for x in columns(_example(kind)) if x not in common]
            yield from (f"history.{column} of {name}" for column in added[kind.report])


def _example(kind):
    return kind(1.0) if kind is alg.CentredADMM else kind()


def _json():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        rows = (",".join(map(str, [*x, y])) for x, y in zip(X, LABELS, strict=True))
        Path("data.csv").write_text("\n".join(["a,b,c,y", *rows]))
        flags = [["--loss", loss, "--penalty", "elastic-net"] for loss, *_ in LOSS_FLAGS.values()]
        keys = (key for more in flags for key in _keys(_printed("fit", *more)))
        yield from (f"unipd fit --json {key}" for key in dict.fromkeys(keys))
        yield from (f"unipd compare --json {key}" for key in _keys(_printed("compare")))


def _printed(command, *flags):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        main([command, "data.csv", "--target", "y", "--json", "--max-rounds", "0", *flags])
    return json.loads(out.getvalue())


def _keys(found):
    for key, value in found.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in _keys(value))
        elif isinstance(value, list):
            yield from (f"{key}[].{inner}" for inner in _keys(value[0]))


def _fitted():
    for name in sorted(estimators.__all__):
        if issubclass(kind := getattr(estimators, name), BaseEstimator):
            model = kind()
            small = {"cv": 2, "Cs": 2, "alphas": 2, "max_iter": 1}
            model.set_params(**{key: x for key, x in small.items() if key in model.get_params()})
            model.fit(X, LABELS if is_classifier(model) else LABELS + 1.0)
            attributes = (x for x in sorted(vars(model)) if x.endswith("_") and x[0] != "_")
            yield from (f"unipd.estimators.{name}.{attribute}" for attribute in attributes)
