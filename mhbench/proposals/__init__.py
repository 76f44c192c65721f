"""Proposals for the Metropolis-Hastings loop."""

from mhbench.proposals.adaptive import Adaptive
from mhbench.proposals.composite import Componentwise, CrankNicolson, DelayedRejection, Gibbs
from mhbench.proposals.discrete import BitFlip, IntegerWalk, Matrix
from mhbench.proposals.exchange import Exchange
from mhbench.proposals.independence import FitIndependence, Independence
from mhbench.proposals.positive import ChiSquare, GammaStep, LogWalk
from mhbench.proposals.user import Proposal
from mhbench.proposals.walks import Bactrian, CovarianceWalk, NormalWalk, StudentWalk, UniformWalk

__all__ = [
    "Adaptive",
    "Bactrian",
    "BitFlip",
    "ChiSquare",
    "Componentwise",
    "CovarianceWalk",
    "CrankNicolson",
    "DelayedRejection",
    "Exchange",
    "FitIndependence",
    "GammaStep",
    "Gibbs",
    "Independence",
    "IntegerWalk",
    "LogWalk",
    "Matrix",
    "NormalWalk",
    "Proposal",
    "StudentWalk",
    "UniformWalk",
]
