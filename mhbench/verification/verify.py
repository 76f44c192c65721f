"""Does a sampler sample its target? Chooses the tests that are valid for it, and weighs their results."""

import math

import numpy as np

from mhbench.basics.errors import InputError, describe, whole_traceback
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.native.fallback import CompiledUserCodeError
from mhbench.proposals.base import MHProposal
from mhbench.scoring.accuracy.checklist import power_words
from mhbench.targets.base import Target
from mhbench.user_code.state import seeded_globals
from mhbench.verification import outcome
from mhbench.verification.experiment import Experiment, TooCostlyError
from mhbench.verification.inspection import Inspection
from mhbench.verification.invariance import typical_spread
from mhbench.verification.long_runs import LongRuns, Size
from mhbench.verification.outcome import LEVEL, Verification
from mhbench.verification.short_runs import ShortRuns, independent_draws
from mhbench.verification.trial import BLOCK, Trial

# The effort is that for a sweep of this size, unless there is a real one.
_USUAL_SIZE = Size(length=1000, steps=160_000)
_USUAL_SIZE_OF_ENSEMBLES = Size(length=500, steps=160_000)  # whose steps are costly
# The long runs take this many times a sweep's steps.
_LONG_RUNS_FACTOR = 2
_LONG_RUNS_FACTOR_IF_VECTORISED = 16
_MOST_VALUES = 16_000_000
_SHORTEST_LENGTH = 200
# A sweep of fewer steps gets the fewest short runs of interpreted code.
_SMALL_SWEEP = 1e5
_PROPOSAL_ADVICE = "Check the Hastings ratio, log q(x|y) - log q(y|x), and the density."
_ADAPTATION_ADVICE = (
    "If it adapts, stop adapting after burn-in: adaptation that never stops leaves such a bias."
)


def obstacle(target: Target) -> str:
    """Why no kernel can be verified on a target, if so."""
    if target.truth is None:
        why = f" ({target.truth_problem})" if target.truth_problem else ""
        return (
            f"verify needs draws from the target, which has no truth{why}. Give it draw= or reference=. "
            "If it is the posterior of a model that you can simulate, use mhbench.verify_posterior."
        )
    if target.truth.draw is None:
        return "verify needs whole states, and the reference holds only some of their coordinates."
    if target.truth.source == "reference" and not len(independent_draws(target)):
        ess = target.truth_sample().ess
        return f"verify needs a reference worth {BLOCK:,} independent draws, and this one is worth {ess:.0f}."
    return ""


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


def long_run_size(target: Target, sweep: Size, factor: float = _LONG_RUNS_FACTOR) -> Size:
    steps = min(factor * sweep.steps, _MOST_VALUES / max(len(target.names), 4))
    return Size(max(min(sweep.length, int(steps / 32)), _SHORTEST_LENGTH), steps, sweep.suspects)


def usual_evaluations(method: Method, sweep: Size) -> float:
    """Roughly, for a density that runs in Python."""
    short_runs = 60_000 if sweep.steps < _SMALL_SWEEP else 350_000
    return short_runs + (0 if isinstance(method, MHProposal) else _LONG_RUNS_FACTOR * sweep.steps)


class _Verifier:
    def __init__(
        self, target: Target, method: Method, scale: float, seed: int, sweep: Size | None, interpret: bool
    ) -> None:
        self._target = target
        self._method = method
        self._scale = scale
        self._seed = seed
        self._sweep = sweep
        self._interpret = interpret
        self._is_small = sweep is not None and sweep.steps < _SMALL_SWEEP

    def _short_runs(self, level: float, effort: str | None = None) -> Verification:
        trial = Trial(self._target, self._method, self._scale, self._seed, self._interpret)
        effort = effort or trial.effort
        if effort == "interpreted" and self._is_small:
            effort = "slow"
        result = ShortRuns(self._target, trial, effort).run(level)
        trial.check_agreement()
        result.acceptance = float(np.divide(*trial.counts))
        return result

    def _long_runs(
        self, level: float, short: Verification | None, size: Size, walkers: int = 1
    ) -> Verification:
        """For a sampler that may have hidden state, these overrule the `short` runs' test of invariance."""
        if short is not None and short.verdict not in (outcome.PASS, outcome.NOT_INVARIANT):
            return short
        experiment = Experiment(
            self._target,
            self._method,
            self._scale,
            f"verify/{self._seed}/long",
            self._interpret,
            self._sweep.steps if self._sweep else math.inf,
        )
        experiment.walkers = walkers
        long_runs = LongRuns(experiment, size)
        result = long_runs.run(level)
        if short is not None:
            result.acceptance = short.acceptance
        if result.passed:
            result.settling_steps = long_runs.settling_steps(short is not None and not short.passed)
        if result.settling_steps > 0:
            result.message = (
                "the chains left the target at first, as those of a right sampler with hidden state or a "
                "start "
                f"of its own do, but that had died away within {result.settling_steps:,} steps."
            )
        return result

    def _of_proposal(self, level: float) -> Verification:
        size = long_run_size(self._target, self._sweep or _USUAL_SIZE)
        keeps_state = self._method.is_users and self._method.adapts(self._target, self._scale)
        if self._target.is_noisy:
            result = self._long_runs(level, None, size)
        elif keeps_state:
            result = self._long_runs(level, self._short_runs(level), size)
        else:
            result = self._short_runs(level)
            result.proved = result.verdict in outcome.FAULTS
        if result.verdict == outcome.NOT_INVARIANT:
            result.message += f" {_PROPOSAL_ADVICE}" + (f" {_ADAPTATION_ADVICE}" if keeps_state else "")
        return result

    def _of_whole_sampler(self, level: float) -> Verification:
        found = Inspection(self._target, self._method, self._scale, self._seed, self._interpret)
        if dependence := found.dependence():
            return Verification(outcome.DEPENDENT_CHAINS, f"{dependence}.")
        factor = _LONG_RUNS_FACTOR_IF_VECTORISED if found.is_vectorised else _LONG_RUNS_FACTOR
        usual = _USUAL_SIZE if found.walkers == 1 else _USUAL_SIZE_OF_ENSEMBLES
        size = long_run_size(self._target, self._sweep or usual, factor)

        # Thousands of calls of a slow sampler would cost far more than the sweep that asked.
        too_costly = found.is_slow and self._sweep is not None
        short = None
        if found.walkers == 1 and not too_costly and not self._target.is_noisy:
            effort = "slow" if found.is_slow else "compiled" if found.is_vectorised else "interpreted"
            short = self._short_runs(level / 2, effort)
        if short is not None and short.verdict in outcome.FAULTS and found.is_markov(size.length):
            short.proved = True
            return short

        result = self._long_runs(level / 2, short, size, found.walkers)
        if result.verdict == outcome.NOT_INVARIANT and found.walkers == 1:
            result.proved = found.is_markov(size.length)
            if not result.proved:
                result.message += f" {_ADAPTATION_ADVICE}"
        return result

    def run(self, level: float) -> Verification:
        is_proposal = isinstance(self._method, MHProposal)
        result = self._of_proposal(level) if is_proposal else self._of_whole_sampler(level)
        if result.passed and (gap := self._method.misses_support(self._target)):
            return Verification(outcome.CONFINED, f"{gap}.", proved=True)
        if result.passed:
            result.message = f"{result.message} {power_words(result.detectable_variance_error)}".strip()
        if self._target.is_noisy:
            result.message += " The density is noisy, so the sampler was treated as pseudo-marginal."
        return result


def verify_kernel(
    target: Target,
    method: Method,
    scale: float | None,
    seed: int,
    level: float = LEVEL,
    sweep: Size | None = None,
) -> Verification:
    """The effort is in proportion to the `sweep`, if one asks."""
    used = 1.0 if scale is None else scale
    try:
        with np.errstate(all="ignore"), seeded_globals(f"verify/{seed}"):
            try:
                used = _workable_scale(target, method, seed) if scale is None else scale
                result = _Verifier(target, method, used, seed, sweep, interpret=False).run(level)
            except CompiledUserCodeError:
                result = _Verifier(target, method, used, seed, sweep, interpret=True).run(level)
    except InputError:
        raise
    except TooCostlyError:
        return Verification(
            outcome.NOT_TESTED, "that would take far longer than the sweep; call mhbench.verify.", used
        )
    except Exception as error:
        return Verification(outcome.ERROR, describe(error), used, traceback=whole_traceback(error))
    result.scale = used
    return result
