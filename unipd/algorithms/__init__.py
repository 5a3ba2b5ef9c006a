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

__all__ = [
    "BlockGram",
    "CoCoA",
    "ConsensusADMM",
    "Identity",
    "LinearizedConsensusADMM",
    "LinearizedProximalADMM",
    "Metric",
    "PrimalCoCoA",
    "ProxCoCoA",
    "ProximalADMM",
    "ProximalPoint",
    "sigma_min",
]
