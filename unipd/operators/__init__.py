"""Convex functions that know their prox and their conjugate."""

from unipd.operators.function import Function, Separable
from unipd.operators.losses import Absolute, Hinge, Huber, Logistic, Quantile, Squared
from unipd.operators.parameters import per_coordinate
from unipd.operators.penalties import L1, Box, ElasticNet, Ridge, Zero
from unipd.operators.stacked import Stacked

__all__ = [
    "L1",
    "Absolute",
    "Box",
    "ElasticNet",
    "Function",
    "Hinge",
    "Huber",
    "Logistic",
    "Quantile",
    "Ridge",
    "Separable",
    "Squared",
    "Stacked",
    "Zero",
    "per_coordinate",
]
