"""Proposals for the Metropolis-Hastings loop."""

from mhbench.proposals.adaptive import Adaptive
from mhbench.proposals.combinations import Cycle, Mixture, Tempering
from mhbench.proposals.directional import Directional
from mhbench.proposals.discrete import BitFlip, IntegerWalk, Matrix
from mhbench.proposals.exchange import Exchange
from mhbench.proposals.gradient import Mala, Refractive
from mhbench.proposals.hamiltonian import Hmc, Mams, Nuts
from mhbench.proposals.independence import FitIndependence, Independence
from mhbench.proposals.multistage import Componentwise, CrankNicolson, DelayedRejection, Gibbs
from mhbench.proposals.positive import ChiSquare, GammaStep, LogWalk
from mhbench.proposals.slice import Slice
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
    "Cycle",
    "DelayedRejection",
    "Directional",
    "Exchange",
    "FitIndependence",
    "GammaStep",
    "Gibbs",
    "Hmc",
    "Independence",
    "IntegerWalk",
    "LogWalk",
    "Mala",
    "Mams",
    "Matrix",
    "Mixture",
    "NormalWalk",
    "Nuts",
    "Proposal",
    "Refractive",
    "Slice",
    "StudentWalk",
    "Tempering",
    "UniformWalk",
]
