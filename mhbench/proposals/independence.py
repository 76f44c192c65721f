"""Independence proposals: the candidate does not depend on the state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special, stats
from scipy.stats.distributions import rv_frozen

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import pack
from mhbench.kernels.external import external
from mhbench.kernels.metropolis import metropolis
from mhbench.kernels.protocol import Kernel
from mhbench.native import families, variates
from mhbench.native.cache import jitable
from mhbench.native.callbacks import Call
from mhbench.proposals.base import LANDMARK_SCORES, MHProposal, Transition
from mhbench.targets.adapters.scipy_adapter import log_pdf_of, mismatch, named_distribution, support_gap
from mhbench.targets.base import Target
from mhbench.targets.builtin.polynomial import Fit
from mhbench.targets.gaussian import whitened_square


class _Families(NamedTuple):
    members: np.ndarray


@jitable
def _family_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Families, row: int) -> float:
    log_ratio = 0.0
    members = state.members
    for j in range(x.size):
        at = j * families.MEMBER_SIZE
        y[j] = families.draw(rng, members, at)
        forward = families.log_pdf(y[j], members, at)
        # A draw that rounds to the edge of the support has no usable density.
        log_ratio += families.log_pdf(x[j], members, at) - forward if math.isfinite(forward) else -math.inf
    return log_ratio


class _BufferedDraws:
    """Candidates from any SciPy distribution, drawn ahead in blocks because each SciPy call is slow."""

    def __init__(self, frozen: rv_frozen, rngs: Sequence[np.random.Generator]) -> None:
        self._frozen = frozen
        self._rngs = rngs
        self._log_pdf = log_pdf_of(frozen)
        self._ahead: list[tuple[np.ndarray, np.ndarray]] = []
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._block = 16

    def __call__(self, call: Call) -> None:
        states = call.states
        if self._last is None:
            self._log_q_state = self._log_pdf(states).sum(axis=1)
        else:
            moved = (states == self._last[0]).all(axis=1)
            self._log_q_state = np.where(moved, self._last[1], self._log_q_state)
        if not self._ahead:
            uniforms = np.stack([rng.random((self._block, states.shape[1])) for rng in self._rngs], axis=1)
            draws = self._frozen.ppf(uniforms)
            self._ahead = list(zip(draws, self._log_pdf(draws).sum(axis=2), strict=True))
            self._block = min(2 * self._block, 1024)
        self._last = self._ahead.pop()
        call.points[:] = self._last[0]
        call.log_values[:] = np.where(np.isfinite(self._last[1]), self._log_q_state - self._last[1], -np.inf)


@dataclass
class Independence(MHProposal):
    """Each coordinate is drawn afresh from a named `scipy.stats` distribution.

    With no name, it is a Cauchy with the median and quartiles of that coordinate of the target.

    A candidate y is accepted by the ratio p(y)·q(x) / (p(x)·q(y)) (Hastings 1970,
    doi:10.1093/biomet/57.1.97).

    Args:
        distribution: Its name in `scipy.stats`.
        parameters: Its keywords, as a dict.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Independence("t", {"df": 3})
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method})
    """

    distribution: str | None = None
    parameters: Mapping[str, float] | None = None
    scaled = False

    @property
    def uses_truth(self) -> bool:
        return self.distribution is None

    def validate(self) -> None:
        if self.distribution is None and self.parameters:
            raise InputError("parameters need a distribution; name one, as in distribution=norm.")
        self._named = (
            None if self.distribution is None else named_distribution(self.distribution, self.parameters)
        )

    def _by_coordinate(self, target: Target) -> list[rv_frozen]:
        if self._named is not None:
            return [self._named] * target.dim
        assert target.truth is not None
        quartiles = (marginal.ppf(np.array([0.25, 0.5, 0.75])) for marginal in target.truth.marginals)
        return [stats.cauchy(median, (high - low) / 2) for low, median, high in quartiles]

    def objection(self, target: Target, scale: float) -> str | None:
        if self._named is None:
            unfitted = None if target.truth else "the target's quartiles are not known; name a distribution="
            return super().objection(target, scale) or unfitted
        if reason := mismatch(self._named, target):
            return reason
        if target.values is not None and (target.values % 1).any():
            return "it proposes whole numbers, and the target's states are not"
        return None

    def misses_support(self, target: Target) -> str | None:
        return None if self._named is None else support_gap(self._named, target)

    def kernel(self, target: Target, scale: float) -> Kernel:
        members = [families.encode(frozen) for frozen in self._by_coordinate(target)]
        compiled = [member for member in members if member is not None]
        if len(compiled) < len(members):
            return external(lambda setup: _BufferedDraws(self._named, setup.rngs), target.dim, self.rule)
        return metropolis(_family_step, _Families(pack(*compiled)), self.rule)

    def transition(self, target: Target, scale: float) -> Transition:
        frozen = self._by_coordinate(target)[0]
        log_pdf = log_pdf_of(frozen)
        marks = np.r_[frozen.ppf(special.ndtr(LANDMARK_SCORES[1:-1])), frozen.support()]
        return Transition(lambda y, x: log_pdf(y), lambda x: np.broadcast_to(marks, (len(x), marks.size)))


def independence_from(frozen: rv_frozen) -> Independence:
    """The independence sampler that proposes from a frozen SciPy distribution, such as `stats.beta(2, 2)`."""
    name = frozen.dist.name if isinstance(frozen, rv_frozen) else ""
    if not isinstance(getattr(stats, str(name), None), type(getattr(frozen, "dist", frozen))):
        raise InputError(
            "a SciPy distribution serves as a proposal if it is one of SciPy's own, frozen and in one "
            "dimension, such as stats.beta(2, 2). For any other, write a mhbench.Proposal."
        )
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return Independence(frozen.dist.name, dict(zip(names, frozen.args, strict=False)) | frozen.kwds)


class _AroundFit(NamedTuple):
    df: float  # zero for a normal
    shape: float  # of the variance's inverse gamma
    scale: float
    factor: np.ndarray  # the coefficients' covariance's square root
    centre_and_whitening: np.ndarray


@jitable
def _fit_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _AroundFit, row: int) -> float:
    df = state.df
    shape = state.shape
    scale = state.scale
    count = x.size - 1
    stretch = math.sqrt(df / (2 * rng.standard_gamma(df / 2))) if df > 0 else 1.0
    new = 0.0
    for j in range(count):
        y[j] = stretch * variates.normal(rng)
        new += y[j] ** 2
    for i in range(count - 1, -1, -1):
        offset = 0.0
        for j in range(i + 1):
            offset += state.factor[i, j] * y[j]
        y[i] = state.centre_and_whitening[i] + offset
    y[count] = scale / rng.standard_gamma(shape)
    old = whitened_square(x, state.centre_and_whitening, count, 0)
    log_ratio = (df + count) / 2 * math.log((df + new) / (df + old)) if df > 0 else (new - old) / 2
    return log_ratio + (shape + 1) * math.log(y[count] / x[count]) + scale * (1 / y[count] - 1 / x[count])


@dataclass
class FitIndependence(MHProposal):
    """For a regression: coefficients around the least-squares fit, σ² from inverse gamma (n/2, RSS/2).

    Args:
        correlated: Whether to use the fit's full covariance, and not only its diagonal.
        df: Degrees of freedom, for a t in place of the normal.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.FitIndependence(df=5)
        >>> results = mhbench.run(targets=["cars"], proposals={"mine": method})
    """

    correlated: bool = True
    df: float | None = None
    scaled = False

    @property
    def uses_truth(self) -> bool:
        return True

    def validate(self) -> None:
        self.correlated = validate.switch("correlated", self.correlated)
        self.df = None if self.df is None else validate.positive("df", self.df)

    def objection(self, target: Target, scale: float) -> str | None:
        return None if target.find(Fit) else "it needs a regression's least-squares fit"

    def kernel(self, target: Target, scale: float) -> Kernel:
        fit = target.require(Fit)
        factor = fit.factor if self.correlated else np.diag(fit.standard_errors)
        whitened = pack(fit.coefficients, np.linalg.inv(factor))
        state = _AroundFit(self.df or 0.0, fit.y.size / 2, fit.residual_squares / 2, factor.copy(), whitened)
        return metropolis(_fit_step, state, self.rule)
