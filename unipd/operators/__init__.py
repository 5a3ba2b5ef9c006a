"""Convex functions that know their prox and their conjugate."""

from unipd.operators.function import Function, Separable
from unipd.operators.losses import (
    Absolute,
    EpsilonInsensitive,
    Hinge,
    Huber,
    Logistic,
    Poisson,
    Quantile,
    SmoothedHinge,
    Squared,
    SquaredHinge,
)
from unipd.operators.multinomial import Multinomial
from unipd.operators.parameters import per_coordinate
from unipd.operators.penalties import L1, Box, ElasticNet, NonNegative, Ridge, Zero
from unipd.operators.stacked import Stacked

__all__ = [
    "L1",
    "Absolute",
    "Box",
    "ElasticNet",
    "EpsilonInsensitive",
    "Function",
    "Hinge",
    "Huber",
    "Logistic",
    "Multinomial",
    "NonNegative",
    "Poisson",
    "Quantile",
    "Ridge",
    "Separable",
    "SmoothedHinge",
    "Squared",
    "SquaredHinge",
    "Stacked",
    "Zero",
    "per_coordinate",
]
