"""The problems behind the files that releases stored. Neither they nor the files may change."""

import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier

import unipd
from unipd import algorithms as alg
from unipd import estimators as est
from unipd import local
from unipd import operators as op


def data(n, d):
    """Numbers that are exact in binary, so that no platform changes their checksum."""
    i, j = np.arange(n)[:, None], np.arange(d)
    X = ((7 * i * i + 3 * i * j + 5 * j * j + j) % 17 - 8) / 16 * ((i * i + 3 * j + i * j) % 11 < 2)
    y = X @ ((j % 5 - 2) / 4) + (np.arange(n) % 7 - 3) / 8
    return X, y, np.where(y > 0, 1.0, -1.0)


def classifier(loss, penalty, d=240, **options):
    X, _, labels = data(60, d)
    return unipd.Problem(sp.csr_array(X), loss(labels), penalty, **options)


#: By the method that release c314d8c chose: the problem, and the options of `solve`.
CHECKPOINTS = {
    "admm": (lambda: classifier(op.Hinge, op.L1(1 / 64), 8, intercept=True), {"workers": 3}),
    "cocoa": (lambda: classifier(op.Hinge, op.Ridge(1 / 8)), {}),
    "centred": (lambda: classifier(op.Hinge, op.Ridge(1 / 8), intercept=True), {}),
    "newton": (lambda: classifier(op.Logistic, op.L1(1 / 256)), {}),
    "multipliers": (lambda: classifier(op.Hinge, op.L1(1 / 256), 8), {}),
}


def estimators():
    """Fitted estimators that hold each kind of function, method and local solver, with their X."""
    X, y, labels = data(40, 6)
    d, ones = X.shape[1], np.ones(X.shape[1])
    penalties = [
        *(op.L1(0.01), op.ElasticNet(0.01), op.Ridge(0.1) + op.Linear(0.01), op.Zero()),
        *(op.L1(0.01) + op.NonNegative(), 0.1 * op.NegativeEntropy(), 0.01 * op.LogBarrier()),
        *(op.GroupL1(0.01, np.arange(d) // 2) + op.L1(0.01), op.TotalVariation(0.01) + op.L1(0.01)),
        *(op.SortedL1(np.linspace(0.02, 0.01, d)), op.L2Norm(0.01) + op.Ridge(0.1)),
        *(op.LInfNorm(0.01), op.L1Ball(1.0), op.L2Ball(1.0), op.Simplex(), op.L1(2.0).conj),
        *(op.Hyperplane(ones, 1.0), op.Halfspace(ones, 0.0), op.SecondOrderCone()),
        *(op.Shifted(op.L1(0.01), 0.5), op.Dilated(op.L1(0.01), 2.0), op.Quadratic(np.eye(d))),
        *(op.Envelope(op.L1(0.01), 1.0), op.Stacked((op.L1(0.01), op.Ridge(0.1)), (2, d - 2))),
    ]
    solvers = (
        local.Exact(),
        local.APCG(),
        local.Wild(1),
        local.ProximalGradient(),
        local.WorkingSet(),
    )
    methods = [
        *(alg.MethodOfMultipliers(), alg.ProximalNewton(), alg.CentredADMM(0.1), alg.PrimalCoCoA()),
        *(
            alg.ConsensusADMM(),
            alg.LinearizedProximalADMM(),
            alg.DisAPCG(),
            alg.DisDCA(),
            alg.DSO(),
        ),
        *(alg.DualFreeSDCA(), alg.AsyncSVRG(), alg.SDCA(), alg.SGD(), alg.BMRM(), alg.OWLQN()),
        *(alg.CoCoA(local=solver) for solver in solvers),
    ]
    quick = {"max_iter": 3, "fit_intercept": False}
    found = [
        *(est.LinearRegressor(penalty=penalty, **quick) for penalty in penalties),
        *(est.Ridge(algorithm=method, **quick) for method in methods),
        *(est.LinearRegressor(loss=op.Huber), est.Lasso(0.01, warm_start=True), est.LassoCV(cv=2)),
        *(
            est.LinearClassifier(loss=op.Logistic, penalty=op.L1),
            est.LogisticRegressionCV(cv=2, Cs=2),
        ),
        *(est.LinearSVC(), est.LogisticRegression(), est.QuantileRegressor(alpha=0.01)),
    ]
    return X, [(model, labels if is_classifier(model) else y) for model in found]
