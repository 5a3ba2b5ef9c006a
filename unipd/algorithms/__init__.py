"""Distributed methods, each as `init` and `step` under the one driver."""

from unipd.algorithms.admm import (
    ConsensusADMM,
    LinearizedConsensusADMM,
    LinearizedProximalADMM,
    ProximalADMM,
)
from unipd.algorithms.cocoa import CoCoA, PrimalCoCoA, ProxCoCoA, sigma_min
from unipd.algorithms.method import ProximalPoint
from unipd.algorithms.metric import BlockGram, Identity, Metric
from unipd.algorithms.multipliers import MethodOfMultipliers
from unipd.algorithms.newton import ProximalNewton

__all__ = [
    "BlockGram",
    "CoCoA",
    "ConsensusADMM",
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
    "sigma_min",
]
