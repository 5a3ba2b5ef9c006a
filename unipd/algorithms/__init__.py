"""Distributed methods, each as `init` and `step` under the one driver."""

from unipd.algorithms.admm import (
    CentredADMM,
    ConsensusADMM,
    LinearizedConsensusADMM,
    LinearizedProximalADMM,
    ProximalADMM,
)
from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.baselines import BMRM, OWLQN, SDCA, SGD, AsyncSVRG, GradientDescent
from unipd.algorithms.cocoa import CoCoA, PrimalCoCoA, ProxCoCoA, sigma_min
from unipd.algorithms.disapcg import DisAPCG
from unipd.algorithms.dso import DSO
from unipd.algorithms.dual_free import DualFreeSDCA
from unipd.algorithms.geometry import Geometry
from unipd.algorithms.method import ProximalPoint
from unipd.algorithms.metric import BlockGram, Identity, Metric, Sizes
from unipd.algorithms.minibatch import DisDCA
from unipd.algorithms.multipliers import MethodOfMultipliers
from unipd.algorithms.newton import ProximalNewton

__all__ = [
    "BMRM",
    "DSO",
    "OWLQN",
    "SDCA",
    "SGD",
    "Algorithm",
    "AsyncSVRG",
    "BlockGram",
    "CentredADMM",
    "CoCoA",
    "ConsensusADMM",
    "DisAPCG",
    "DisDCA",
    "DualFreeSDCA",
    "Geometry",
    "GradientDescent",
    "Identity",
    "LinearizedConsensusADMM",
    "LinearizedProximalADMM",
    "MethodOfMultipliers",
    "Metric",
    "PrimalCoCoA",
    "ProxCoCoA",
    "ProximalADMM",
    "ProximalNewton",
    "ProximalPoint",
    "Sizes",
    "sigma_min",
]
