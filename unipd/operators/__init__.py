"""Convex functions that know their prox and their conjugate."""

from unipd.operators.affine import AffineSet, Halfspace, Hyperplane
from unipd.operators.arguments import Dilated, Rotated, Shifted
from unipd.operators.balls import L1Ball, L2Ball, LInfNorm, Max, Simplex
from unipd.operators.cones import SecondOrderCone, SemidefiniteCone
from unipd.operators.envelopes import Distance, Envelope
from unipd.operators.function import Function
from unipd.operators.laws import check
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
from unipd.operators.norms import GroupL1, L2Norm, Nuclear
from unipd.operators.ordered import SortedL1, SumLargest, TotalVariation
from unipd.operators.parameters import parameter, per_coordinate
from unipd.operators.penalties import (
    L1,
    Box,
    ElasticNet,
    Linear,
    LogBarrier,
    NegativeEntropy,
    NonNegative,
    Ridge,
    Zero,
)
from unipd.operators.quadratic import Quadratic
from unipd.operators.separable import Separable
from unipd.operators.smooth_loss import SmoothLoss
from unipd.operators.stacked import Stacked

__all__ = [
    "L1",
    "Absolute",
    "AffineSet",
    "Box",
    "Dilated",
    "Distance",
    "ElasticNet",
    "Envelope",
    "EpsilonInsensitive",
    "Function",
    "GroupL1",
    "Halfspace",
    "Hinge",
    "Huber",
    "Hyperplane",
    "L1Ball",
    "L2Ball",
    "L2Norm",
    "LInfNorm",
    "Linear",
    "LogBarrier",
    "Logistic",
    "Max",
    "Multinomial",
    "NegativeEntropy",
    "NonNegative",
    "Nuclear",
    "Poisson",
    "Quadratic",
    "Quantile",
    "Ridge",
    "Rotated",
    "SecondOrderCone",
    "SemidefiniteCone",
    "Separable",
    "Shifted",
    "Simplex",
    "SmoothLoss",
    "SmoothedHinge",
    "SortedL1",
    "Squared",
    "SquaredHinge",
    "Stacked",
    "SumLargest",
    "TotalVariation",
    "Zero",
    "check",
    "parameter",
    "per_coordinate",
]
