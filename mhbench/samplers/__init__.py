"""Samplers that do not go through the Metropolis-Hastings loop."""

from mhbench.samplers.adapters import BlackJax, Emcee
from mhbench.samplers.direct import Exact, Grid, Importance, InverseTransform
from mhbench.samplers.outside import Sampler
from mhbench.samplers.rejection import Rejection
from mhbench.samplers.stan import Stan

__all__ = [
    "BlackJax",
    "Emcee",
    "Exact",
    "Grid",
    "Importance",
    "InverseTransform",
    "Rejection",
    "Sampler",
    "Stan",
]
