"""The methods that the papers compare with, under the same driver and certificate."""

from unipd.algorithms.baselines.bundle import BMRM
from unipd.algorithms.baselines.descent import OWLQN, GradientDescent
from unipd.algorithms.baselines.sdca import SDCA
from unipd.algorithms.baselines.sgd import SGD
from unipd.algorithms.baselines.svrg import AsyncSVRG

__all__ = ["BMRM", "OWLQN", "SDCA", "SGD", "AsyncSVRG", "GradientDescent"]
