"""The methods that `solve` runs, and the parts from which to make your own."""

from unipd.algorithms.admm import (
    ConsensusADMM,
    LinearizedConsensusADMM,
    LinearizedProximalADMM,
    ProximalADMM,
)
from unipd.algorithms.algorithm import Algorithm
from unipd.algorithms.asynchronous.dual_free import DualFreeSDCA
from unipd.algorithms.asynchronous.svrg import AsyncSVRG
from unipd.algorithms.baselines.bundle import BMRM
from unipd.algorithms.baselines.descent import OWLQN, GradientDescent
from unipd.algorithms.baselines.sdca import SDCA
from unipd.algorithms.baselines.sgd import SGD
from unipd.algorithms.centred import CentredADMM
from unipd.algorithms.cocoa import CoCoA, PrimalCoCoA, ProxCoCoA, sigma_min
from unipd.algorithms.dso.method import DSO
from unipd.algorithms.generic.geometry import Geometry
from unipd.algorithms.generic.method import ProximalPoint
from unipd.algorithms.generic.metric import BlockGram, Identity, Metric, Sizes
from unipd.algorithms.minibatch.disapcg import DisAPCG
from unipd.algorithms.minibatch.disdca import DisDCA
from unipd.algorithms.multipliers import MethodOfMultipliers
from unipd.algorithms.proximal_newton import ProximalNewton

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
