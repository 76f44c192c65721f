"""Does a kernel sample its target? A sequential test of invariance (Gandy and Scott 2020,
arXiv:2001.06465).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhbench.basics.errors import InputError, describe
from mhbench.basics.wording import paragraphs_html
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.native.fallback import CompiledUserCodeError
from mhbench.proposals.base import MHProposal
from mhbench.targets.base import Target
from mhbench.user_code.state import seeded_globals
from mhbench.verification import reach
from mhbench.verification.invariance import Averages, Crossings, Finding, typical_spread
from mhbench.verification.trial import BLOCK, Trial

LEVEL = 1e-4
PASS = "pass"
NOT_INVARIANT = "not invariant"
STILL = "does not move"
CONFINED = "cannot reach"
NAN_RATIO = "NaN ratio"
ERROR = "error"
_STAGES = 6
# A later stage is three times the first, and is looked at after each third. The looks share its level so.
_LOOKS = (0.1, 0.1, 0.8)
_SHORT_STEPS = 2
_STRETCHES = (1, 4, 16, 64, 256)
_ADVICE = "Check the Hastings ratio, log q(x|y) - log q(y|x), and the density."
_SAMPLER_ADVICE = "A right sampler that adapts, or that ignores its starts, would fail this test too."


@dataclass(frozen=True)
class _Effort:
    """Blocks of chains of each kind, and the steps of the long ones."""

    pilot: int
    short: int
    long: int
    steps: int


_EFFORTS = {
    "compiled": _Effort(8, 60, 12, 64),
    "interpreted": _Effort(3, 24, 4, 40),
    "slow": _Effort(1, 4, 2, 16),
}


@dataclass(repr=False)
class Verification:
    verdict: str
    message: str
    scale: float = math.nan
    p_value: float = math.nan  # of the last stage, corrected for the number of tests
    acceptance: float = math.nan
    stages: int = 0

    @property
    def passed(self) -> bool:
        return self.verdict == PASS

    @property
    def failed(self) -> bool:
        """Whether the test itself could not be made."""
        return self.verdict == ERROR

    def _repr_html_(self) -> str:
        return paragraphs_html(f"Verdict: {self.verdict}", f"At scale {self.scale:.3g}, {self.message}")

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<{self.verdict}: {self.message}>"


def _independent_draws(target: Target) -> np.ndarray:
    """A reference's draws, thinned until they are nearly independent, in whole blocks."""
    values, ess = target.truth_sample()
    draws = values[:, :: max(round(values[:, :, 0].size / ess), 1), : target.dim].reshape(-1, target.dim)
    return (
        np.random.default_rng(0)
        .permutation(draws)[: len(draws) // BLOCK * BLOCK]
        .reshape(-1, BLOCK, target.dim)
    )


def obstacle(target: Target) -> str:
    """Why no kernel can be verified on a target, if so."""
    if target.truth is None:
        why = f" ({target.truth_problem})" if target.truth_problem else ""
        return f"verify needs draws from the target, which has no truth{why}. Give it draw= or reference=."
    if target.truth.draw is None:
        return "verify needs whole states, and the reference holds only some of their coordinates."
    if target.truth.source == "reference" and not len(_independent_draws(target)):
        ess = target.truth_sample().ess
        return f"verify needs a reference worth {BLOCK:,} independent draws, and this one is worth {ess:.0f}."
    return ""


class _Test:
    def __init__(self, target: Target, trial: Trial, effort: _Effort, advice: str) -> None:
        assert target.truth is not None
        self._target = target
        self._trial = trial
        self._advice = advice
        self._names = target.state_names
        self._reference = _independent_draws(target) if target.truth.source == "reference" else None
        self._averages = Averages(target) if target.truth.has_exact_marginals else None
        self._effort = effort
        self._thin = 1

    def _blocks(self, count: int, least: int = 1) -> Iterator[np.ndarray]:
        count = max(count * 8 // max(self._target.dim, 8), least)
        if self._reference is None:
            return (self._trial.draw() for _ in range(count))
        return iter(self._reference[:count])

    def _pilot(self) -> np.ndarray:
        """A slow kernel gets longer chains, chosen here so that the test itself stays valid."""
        for stretch in _STRETCHES[: 5 if self._trial.effort == "compiled" else 2]:
            self._thin = stretch
            blocks = self._blocks(max(self._effort.pilot // self._thin, 1))
            walks = [
                self._trial.walk(starts, self._effort.steps * self._thin, self._thin) for starts in blocks
            ]
            paths = np.concatenate([walk.path for walk in walks])
            if reach.stillest(paths, 0.1)[1] >= 0.03 * len(paths):
                break
        self._crossings = Crossings(self._names, walks[0].path[:, 0], walks[0].log_p[0])
        return paths

    def _looks(self, shares: tuple[float, ...]) -> Iterator[Finding]:
        long = np.zeros((), int)
        short = np.zeros((), int)
        means = []
        steps = self._effort.steps * self._thin
        for share in shares:
            for starts in self._blocks(max(self._effort.long // self._thin, 1)):
                walk = self._trial.walk(starts, steps, self._thin)
                long = long + self._crossings.count(walk)
                if self._averages:
                    means.append(self._averages.of_chains(self._target.record(walk.path[:, 1:])))
            for starts in self._blocks(self._effort.short, least=2):
                short = short + self._crossings.count(self._trial.walk(starts, _SHORT_STEPS, _SHORT_STEPS))
            findings = [self._averages.test(np.concatenate(means, axis=2))] if self._averages else []
            findings += [self._crossings.test(long, steps), self._crossings.test(short, _SHORT_STEPS)]
            worst = min(findings, key=lambda finding: finding.p_value)
            yield Finding(len(findings) * worst.p_value / share, worst.text)

    def _invariance(self, level: float) -> Verification:
        # A second stage would use a reference's draws again, and so magnify their own error.
        stages = _STAGES if self._reference is None else 1
        threshold = level / stages
        continuation = threshold ** (1 / stages)
        for stage in range(1, stages + 1):
            p_value = 1.0
            for finding in self._looks((1.0,) if stage == 1 else _LOOKS):
                p_value = min(p_value, finding.p_value)
                if p_value <= threshold:
                    text = f"{finding.text} (p = {max(p_value, 1e-300):.1g}). {self._advice}"
                    return Verification(NOT_INVARIANT, text, p_value=p_value, stages=stage)
            if p_value > continuation + threshold:
                break
            threshold /= continuation
        return Verification(PASS, "no departure from the target was found.", p_value=p_value, stages=stage)

    def run(self, level: float) -> Verification:
        paths = self._pilot()
        if self._trial.nan_ratios:
            text = (
                f"the candidate or its Hastings term was NaN {self._trial.nan_ratios:,} times, "
                "and those moves are never made."
            )
            return Verification(NAN_RATIO, text)
        coordinate, movers = reach.stillest(paths, 0.01)
        if movers < reach.FEWEST_MOVERS:
            text = (
                f"{self._names[coordinate]} changed by 1% of its spread "
                f"in only {movers} of {len(paths):,} chains "
                f"of {self._effort.steps * self._thin:,} steps. Check the proposal and its scale."
            )
            return Verification(STILL, text)
        result = self._invariance(level)
        if result.passed and (limit := reach.limit_of(paths, self._names, self._target.discrete)):
            result.verdict = CONFINED
            result.message = f"{limit}."
        elif result.passed and self._trial.nan_densities:
            result.message += " The density was NaN at some candidates, which were rejected; give support=."
        return result


def _workable_scale(target: Target, method: Method, seed: int) -> float:
    """The largest of a ladder of scales at which a fair share of proposals is accepted."""
    stream = Stream(f"verify/{seed}/scale")
    points = target.exact_draws(stream.rng, 200)
    points = points[np.isfinite(target.density()(points))]
    first = 2.0 ** round(math.log2(4 * float(typical_spread(points).max())))
    scale = max(first, 4.0)  # a scale need not be in the target's units: that of rw_log is not
    if not isinstance(method, MHProposal):
        return first / 2
    for _ in range(120):
        if not method.objection(target, scale):
            chains = method.chains(target, scale, [stream] * len(points))
            chains.restart(points)
            moved = (chains.walk(1, 1)[:, 0] != points).any(axis=1).mean()
            if min(moved, np.divide(*chains.counts())) > 0.25:
                return scale
        scale /= 2
    return first


def verify_kernel(
    target: Target,
    method: Method,
    scale: float | None,
    seed: int,
    level: float = LEVEL,
    most_steps: float = math.inf,
) -> Verification:
    """`most_steps` makes do with fewer chains where interpreted code would take longer than that."""

    def attempt(interpret: bool) -> Verification:
        trial = Trial(target, method, used, seed, interpret)
        effort = _EFFORTS["slow" if trial.effort == "interpreted" and most_steps < 1e5 else trial.effort]
        result = _Test(
            target, trial, effort, _ADVICE if isinstance(method, MHProposal) else _SAMPLER_ADVICE
        ).run(level)
        trial.check_agreement()
        result.scale = used
        result.acceptance = float(np.divide(*trial.counts))
        return result

    used = 1.0 if scale is None else scale
    try:
        with np.errstate(all="ignore"), seeded_globals(f"verify/{seed}"):
            try:
                used = _workable_scale(target, method, seed) if scale is None else scale
                result = attempt(False)
            except CompiledUserCodeError:
                result = attempt(True)
    except InputError:
        raise
    except Exception as error:
        return Verification(ERROR, describe(error), used)
    if result.passed and (gap := method.misses_support(target)):
        result.verdict = CONFINED
        result.message = f"{gap}."
    return result
