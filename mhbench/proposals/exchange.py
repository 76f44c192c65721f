"""The exchange algorithm (Murray, Ghahramani and MacKay 2006), which never computes a normaliser."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from mhbench.kernels.density import pack
from mhbench.kernels.metropolis import metropolis
from mhbench.kernels.protocol import Kernel
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import MHProposal
from mhbench.proposals.discrete import random_index
from mhbench.targets.base import Target
from mhbench.targets.builtin.discrete import IntractableLikelihood
from mhbench.targets.capabilities import FiniteStates


@jitable
def _log_term(w: float, rate: float) -> float:
    return w * math.log(rate) - math.lgamma(w + 1)


@jitable
def _simulate_outcome(rng: np.random.Generator, power: float, rate: float) -> float:
    """An exact draw from P(w) ∝ (rate^w / w!)^power, by rejection from a geometric distribution."""
    decay = math.log1p(1 / (rate + 0.5 / power))
    peak = np.floor(rate * math.exp(decay / power))
    bound = power * _log_term(peak, rate) + decay * peak
    while True:
        w = np.floor(variates.exponential(rng) / decay)
        if power * _log_term(w, rate) + decay * w - bound > -variates.exponential(rng):
            return w


class _Model(NamedTuple):
    rate: float
    values: np.ndarray


@jitable
def _exchange_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Model, row: int) -> float:
    rate, values = state
    y[0] = values[random_index(rng, values.size)]
    return (x[0] - y[0]) * _log_term(_simulate_outcome(rng, y[0], rate), rate)


@dataclass
class Exchange(MHProposal):
    """Propose any x′, simulate an outcome w from it, and use f(w|x)/f(w|x′) in place of Z(x)/Z(x′).

    This is the exchange algorithm (Murray, Ghahramani and MacKay 2006, arXiv:1206.6848).

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Exchange()
        >>> results = mhbench.run(targets=["unknown_normaliser"], proposals={"mine": method})
    """

    scaled = False

    def objection(self, target: Target, scale: float) -> str | None:
        fits = target.find(IntractableLikelihood)
        return None if fits else "it needs a likelihood that can be simulated, as unknown_normaliser has"

    def kernel(self, target: Target, scale: float) -> Kernel:
        likelihood = target.require(IntractableLikelihood)
        kernel = metropolis(
            _exchange_step, _Model(likelihood.rate, pack(target.require(FiniteStates).values)), self.rule
        )
        return replace(kernel, density=likelihood.unnormalised)

    def accepted_moves(self, target: Target, scale: float, states: np.ndarray) -> sparse.sparray | None:
        assert target.values is not None
        likelihood = target.require(IntractableLikelihood)
        values = states[:, 0]
        terms, log_outcomes = likelihood.outcomes(values)
        log_f = np.array([likelihood.unnormalised(value) for value in values])
        rows = []
        for value, own in zip(values, log_f, strict=True):
            log_ratio = (log_f - own)[:, None] + (value - values)[:, None] * terms
            rows.append((np.exp(log_outcomes) * self.acceptance_probability(log_ratio)).sum(axis=1))
        return sparse.csr_array(np.array(rows) / target.values.size)
