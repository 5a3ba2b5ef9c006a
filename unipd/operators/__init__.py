"""Convex functions that know their prox and their conjugate."""

from unipd.operators.laws import check
from unipd.operators.losses.multinomial import Multinomial
from unipd.operators.losses.scalar import (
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
from unipd.operators.losses.smooth import SmoothLoss
from unipd.operators.penalties.elementwise import (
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
from unipd.operators.penalties.norms import GroupL1, L2Norm, Nuclear
from unipd.operators.penalties.ordered import SortedL1, SumLargest, TotalVariation
from unipd.operators.protocol.function import Function
from unipd.operators.protocol.parameters import parameter, per_coordinate
from unipd.operators.protocol.separable import Separable
from unipd.operators.rules import addition as _  # noqa: F401  # it gives + and * their meaning
from unipd.operators.rules.arguments import Dilated, Rotated, Shifted
from unipd.operators.rules.envelopes import Distance, Envelope
from unipd.operators.rules.quadratic import Quadratic
from unipd.operators.rules.stacked import Stacked
from unipd.operators.sets.affine import AffineSet, Halfspace, Hyperplane
from unipd.operators.sets.balls import L1Ball, L2Ball, LInfNorm, Max, Simplex
from unipd.operators.sets.cones import SecondOrderCone, SemidefiniteCone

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
