"""Asymmetric proposals for targets on the positive numbers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from mhbench.kernels.metropolis import metropolis
from mhbench.kernels.protocol import Kernel
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import LANDMARK_SCORES, MHProposal, Transition
from mhbench.proposals.walks import Steps, log_normal_pdf
from mhbench.targets.base import Target


@dataclass
class _PositiveProposal(MHProposal):
    def objection(self, target: Target, scale: float) -> str | None:
        if not target.whole.any() and (target.lower < 0).any():
            cure = "; if it is positive, say so with support=(0, inf)" if target.is_users else ""
            return "it proposes positive numbers only, and the target has negative ones" + cure
        return super().objection(target, scale)


class _Rate(NamedTuple):
    rate: float


@jitable
def _gamma_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Rate, row: int) -> float:
    """Gamma(shape rate·x, rate), whose mean is x."""
    rate = state.rate
    log_ratio = 0.0
    for j in range(x.size):
        old = rate * x[j]
        new = rng.standard_gamma(old)
        y[j] = new / rate
        if new > 0:
            log_ratio += (new - 1) * math.log(old) - old - math.lgamma(new)
            log_ratio -= (old - 1) * math.log(new) - new - math.lgamma(old)
        else:
            log_ratio = -math.inf  # underflow, at a tiny shape
    return log_ratio


@dataclass
class GammaStep(_PositiveProposal):
    """The candidate is drawn from a gamma distribution with shape x and rate 1.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.GammaStep()
        >>> results = mhbench.run(targets=["rayleigh"], proposals={"mine": method})
    """

    scaled = False
    rate = 1.0

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(_gamma_step, _Rate(self.rate), self.rule)

    def transition(self, target: Target, scale: float) -> Transition:
        rate = self.rate

        def log_q(y: np.ndarray, x: np.ndarray) -> np.ndarray:
            return (rate * x - 1) * np.log(rate * y) - rate * y - special.gammaln(rate * x) + math.log(rate)

        return Transition(
            log_q, lambda x: special.gammaincinv(rate * x, special.ndtr(LANDMARK_SCORES)) / rate
        )


@dataclass
class ChiSquare(GammaStep):
    """χ² with the current state as its degrees of freedom.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.ChiSquare()
        >>> results = mhbench.run(targets=["rayleigh"], proposals={"mine": method})
    """

    rate = 0.5


@jitable
def _log_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: Steps, row: int) -> float:
    log_jacobian = 0.0
    for j in range(x.size):
        step = state.scale * variates.normal(rng)
        y[j] = x[j] * math.exp(step)
        log_jacobian += step if 0 < y[j] < math.inf else -math.inf
    return log_jacobian


@dataclass
class LogWalk(_PositiveProposal):
    """Normal steps of standard deviation `scale` in log x. The Hastings ratio is y/x.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.LogWalk()
        >>> results = mhbench.run(targets=["gamma"], proposals={"mine": method}, scales=[1])
    """

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(_log_step, Steps(float(scale)), self.rule)

    def transition(self, target: Target, scale: float) -> Transition:
        return Transition(
            lambda y, x: log_normal_pdf(np.log(y / x) / scale) - np.log(scale * y),
            lambda x: x * np.exp(scale * LANDMARK_SCORES),
        )
