"""Does a kernel leave its target invariant? A sequential test (Gandy and Scott 2020, arXiv:2001.06465)."""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhbench import validate
from mhbench.checks.invariance import Averages, Crossings, Finding, typical_spread
from mhbench.config.entries import resolve, resolve_pair
from mhbench.errors import InputError, describe
from mhbench.kernels.chains import Chains, CompiledUserCodeError
from mhbench.kernels.streams import Stream
from mhbench.proposals.base import MHProposal
from mhbench.targets.base import Target

LEVEL = 1e-4
_STAGES = 6
# A later stage is three times the first, and is looked at after each third. The looks share its level so.
_LOOKS = (0.1, 0.1, 0.8)
_BLOCK = 1000
_SHORT_STEPS = 2
_FEWEST_MOVERS = 30
_STRETCHES = (1, 4, 16, 64, 256)
_ADAPTATION_STEPS = 2000
# Blocks of short chains, blocks of long chains, and the long chains' steps.
_EFFORT = {"compiled": (60, 12, 64), "interpreted": (24, 4, 40), "slow": (4, 1, 16)}
_SLOW_CALLS = 60
_ADVICE = "Check the Hastings ratio, log q(x|y) - log q(y|x), and the density."


@dataclass(repr=False)
class Verification:
    verdict: str  # "pass", "not invariant", "does not move" or "error"
    message: str
    scale: float = math.nan
    p_value: float = math.nan  # of the last stage, corrected for the number of tests
    acceptance: float = math.nan
    stages: int = 0

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<{self.verdict}: {self.message}>"


class _Trial:
    """Blocks of chains from exact draws, all on one stream."""

    def __init__(
        self, target: Target, proposal: MHProposal, scale: float, seed: int, interpret: bool
    ) -> None:
        self._target, self._stream = target, Stream(f"verify/{seed}")
        self.counts, self._proposal = np.zeros(2, int), proposal
        self._tuned = single = proposal.runner(target, scale, [self._stream], interpret)
        self.effort = "slow" if single.engine != "compiled" and self._is_slow(single) else single.engine
        if single.kernel.adapts:
            # Adapting is not invariant and does not claim to be: it is the frozen kernel that must be.
            single.restart(target.exact_draws(self._stream.rng, 1), burn_in=_ADAPTATION_STEPS * target.dim)
            single.walk(_ADAPTATION_STEPS * target.dim, _ADAPTATION_STEPS)
        self.chains = proposal.runner(target, scale, [self._stream] * _BLOCK, interpret)

    def _is_slow(self, single: Chains) -> bool:
        """By the number of calls that a user's functions make, which unlike time is the same on every run."""
        single.restart(self._target.exact_draws(self._stream.rng, 1))
        single.walk(1, 1)
        own = [getattr(self._proposal, "propose", None), self._target.log_density]
        codes = {getattr(function, "__code__", None) for function in own}
        calls = depth = 0

        def count(frame: Any, event: str, _: Any) -> None:
            nonlocal calls, depth
            if frame.f_code in codes and event in ("call", "return"):
                depth += 1 if event == "call" else -1
            calls += depth > 0 and event in ("call", "c_call")

        # In a thread of its own, which leaves the caller's profiler in place.
        with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(count,)) as thread:
            thread.submit(np.errstate(all="ignore")(single.walk), 4, 1).result()
        return calls > 4 * _SLOW_CALLS

    def restart(self) -> None:
        self.chains.restart(self._target.exact_draws(self._stream.rng, _BLOCK))
        if self.chains.kernel.adapts:
            self.chains.adopt(self._tuned)

    def walk(self, steps: int, thin: int) -> np.ndarray:
        draws = self.chains.walk(steps, thin)
        self.counts += self.chains.counts()
        return draws


def _sequential_test(target: Target, trial: _Trial, level: float) -> Verification:
    trial.restart()
    crossings, averages = Crossings(target, trial.chains.now.x, trial.chains.now.log_p), Averages(target)
    short_blocks, long_blocks, long_steps = _EFFORT[trial.effort]
    long_blocks = max(long_blocks * 8 // max(target.dim, 8), 1)
    short_blocks = max(short_blocks * 8 // max(target.dim, 8), 2)

    def run(blocks: int, steps: int, thin: int) -> tuple[np.ndarray, np.ndarray]:
        counts, means = np.zeros((), int), []
        for _ in range(blocks):
            trial.restart()
            before = crossings.above(trial.chains.now.x, trial.chains.now.log_p)
            draws = trial.walk(steps, thin)
            counts = counts + crossings.count(
                before, crossings.above(trial.chains.now.x, trial.chains.now.log_p)
            )
            means += [averages.of_chains(draws)] if steps > _SHORT_STEPS else []
        return counts, np.concatenate(means, axis=2) if means else np.empty(0)

    # A slow kernel gets longer chains, chosen on a pilot so that the test itself stays valid.
    stretches = _STRETCHES[: 5 if trial.effort == "compiled" else 2]
    for steps, thin in [(1, 1), *((long_steps * stretch, stretch) for stretch in stretches)]:
        trial.restart()
        starts = trial.chains.now.x.copy()
        trial.walk(steps, thin)
        if crossings.stillest(starts, trial.chains.now.x, 0.1)[1] >= _FEWEST_MOVERS:
            break
    name, movers = crossings.stillest(starts, trial.chains.now.x, 0.01)
    if movers < _FEWEST_MOVERS:
        text = (
            f"{name} changed by 1% of its spread in only {movers} of {_BLOCK} "
            f"chains of {long_steps * thin} steps. "
            "Check the proposal and its scale."
        )
        return Verification("does not move", text)
    long_blocks = max(long_blocks // thin, 1)

    def looks(shares: tuple[float, ...]) -> Iterator[Finding]:
        long, short, means = np.zeros((), int), np.zeros((), int), []
        for share in shares:
            counts, block = run(long_blocks, long_steps * thin, thin)
            long, short = long + counts, short + run(short_blocks, _SHORT_STEPS, _SHORT_STEPS)[0]
            means.append(block)
            findings = [
                averages.test(np.concatenate(means, axis=2)),
                crossings.test(long, long_steps * thin),
                crossings.test(short, _SHORT_STEPS),
            ]
            worst = min(findings, key=lambda finding: finding.p_value)
            yield Finding(len(findings) * worst.p_value / share, worst.text)

    threshold = level / _STAGES
    continuation = threshold ** (1 / _STAGES)
    for stage in range(1, _STAGES + 1):
        p_value = 1.0
        for finding in looks((1.0,) if stage == 1 else _LOOKS):
            p_value = min(p_value, finding.p_value)
            if p_value <= threshold:
                text = f"{finding.text} (p = {max(p_value, 1e-300):.1g}). {_ADVICE}"
                return Verification("not invariant", text, p_value=p_value, stages=stage)
        if p_value > continuation + threshold:
            break
        threshold /= continuation
    return Verification("pass", "no departure from the target was found.", p_value=p_value, stages=stage)


def _workable_scale(target: Target, proposal: MHProposal, seed: int) -> float:
    """The largest of a ladder of scales at which a fair share of proposals is accepted."""
    stream = Stream(f"verify/{seed}/scale")
    points = target.exact_draws(stream.rng, 200)
    scale = 4 * float(typical_spread(points).max())
    first = scale = 2.0 ** round(math.log2(scale))
    for _ in range(40):
        if not proposal.objection(target, scale):
            chains = proposal.runner(target, scale, [stream] * len(points))
            chains.restart(points)
            chains.walk(1, 1)
            accepted = np.divide(*chains.counts())
            if min((chains.now.x != points).any(axis=1).mean(), accepted) > 0.25:
                return scale
        scale /= 2
    return first


def verify(
    target: Target | str,
    proposal: MHProposal | str,
    scale: float | None = None,
    seed: int = 0,
    level: float = LEVEL,
) -> Verification:
    """Test that a proposal, put through the MH loop, leaves a target invariant and moves.

    A correct kernel is called not invariant with probability at most `level`. Without a `scale`, one with a
    fair acceptance rate is found. In a test: `assert mhbench.verify(target, proposal).passed`.
    """
    seed, level = validate.whole("seed", seed, 0), validate.between("level", level, 0, 0.05)
    built, method = resolve("targets", target), resolve("proposals", proposal)
    if not isinstance(method, MHProposal):
        raise InputError(
            "verify tests Metropolis-Hastings proposals; measure a whole sampler with run or score."
        )
    if built.truth is None or built.truth.source == "reference":
        raise InputError(
            "verify needs exact draws. Use a built-in target, from_scipy, or a one-dimensional density."
        )
    _, _, used = resolve_pair(built, method, 1e-300 if scale is None else scale)
    try:
        with np.errstate(all="ignore"):
            if scale is None and method.scaled:
                try:
                    used = _workable_scale(built, method, seed)
                except CompiledUserCodeError:
                    used = 1.0
            try:
                result = _sequential_test(built, trial := _Trial(built, method, used, seed, False), level)
            except CompiledUserCodeError:
                result = _sequential_test(built, trial := _Trial(built, method, used, seed, True), level)
    except Exception as error:
        return Verification("error", describe(error), used)
    result.scale, result.acceptance = used, np.divide(*trial.counts)
    if result.passed and (gap := method.misses_support(built)):
        result.message += f" But {gap}."
    return result
