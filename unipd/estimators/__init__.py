"""Estimators for scikit-learn, with a certified gap and workers."""

from unipd.estimators.classifiers import LinearClassifier, LinearSVC, LogisticRegression
from unipd.estimators.cross_validation import ElasticNetCV, LassoCV, LogisticRegressionCV
from unipd.estimators.regressors import (
    ElasticNet,
    Lasso,
    LinearRegressor,
    PoissonRegressor,
    QuantileRegressor,
    Ridge,
)

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "LinearClassifier",
    "LinearRegressor",
    "LinearSVC",
    "LogisticRegression",
    "LogisticRegressionCV",
    "PoissonRegressor",
    "QuantileRegressor",
    "Ridge",
]
