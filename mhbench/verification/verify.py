"""Does a sampler sample its target? Chooses the tests that are valid for it, and weighs their results.

1. `ShortRuns` tests the frozen kernel exactly.
2. A fault that they find is proved if `is_markov` shows that the sampler has no hidden state.
3. Otherwise `LongRuns` asks whether a departure persists. If not, it must be seen to die away.
"""

import dataclasses
import math

import numpy as np

from mhbench.basics.errors import USER_ERRORS, InputError, describe, whole_traceback
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.methods.running import ChainRunner, with_python_fallback
from mhbench.model import findings
from mhbench.model.draws import merged, share_of_moves
from mhbench.model.levels import VERIFY
from mhbench.model.verdict import Finding, Verdict, remark
from mhbench.scoring.accuracy.checklist import power_clause
from mhbench.scoring.dependence import dependence
from mhbench.targets.base import Target
from mhbench.targets.truth.reference import ReferenceMarginal
from mhbench.user_code.state import seeded_globals
from mhbench.verification.experiment import Experiment, Speed, settled_at_truth
from mhbench.verification.hidden_state import is_markov
from mhbench.verification.invariance import typical_spread
from mhbench.verification.long_runs import FEWEST_CHAINS, LongRuns, RunLengths
from mhbench.verification.short_runs import BLOCK, ShortRuns, independent_draws, usual_size
from mhbench.verification.time_limit import LEAST_SECONDS, TooCostlyError

# These set the effort, which limits the power of the tests and never raises their level.
_USUAL_SWEEP = RunLengths(length=1000, burn_in=500, steps=160_000)  # stands in where no real one asks
_USUAL_SWEEP_OF_ENSEMBLES = RunLengths(length=500, burn_in=250, steps=160_000)  # whose steps are costly
# These set the effort, and so the power, but never the level. Calibrated by verdicts.py.
_SMALL_SWEEP = 1e5  # one of fewer steps gets the fewest short runs of interpreted code
_SWEEPS_OF_LONG_RUNS = {Speed.FAST: 16, Speed.INTERPRETED: 2, Speed.SLOW: 2}
_LONG_RUNS_TO_SETTLE = 8
_MOST_VALUES = 16_000_000
_SHORTEST_LENGTH = 200
_FEWEST_REFERENCE_DRAWS = 4 * BLOCK
_CHAINS_TO_SEE_DEPENDENCE = 4
_STEPS_TO_SEE_DEPENDENCE = 400

# The share of the time limit for the first stage of a reduced test. A doubtful result brings two more.
_SHARE_OF_A_STAGE = 1 / 5

_PROPOSAL_ADVICE = remark("check the Hastings ratio, log q(x|y) - log q(y|x), and the density")
_ADAPTATION_ADVICE = remark(
    "if it adapts, stop adapting after burn-in: adaptation that never stops leaves such a bias"
)
_STORING_ADVICE = remark("after a rejection, Metropolis-Hastings stores the current state again")


def why_unverifiable(target: Target) -> str:
    """Why no kernel can be verified on a target, if so."""
    if target.truth is None:
        why = f" ({target.truth_problem})" if target.truth_problem else ""
        return (
            f"verify needs draws from the target, which has no truth{why}. Give it draw= or reference=. "
            "If it is the posterior of a model that you can simulate, use mhbench.verify_posterior."
        )
    if target.truth.draw is None:
        return "verify needs whole states, and the reference holds only some of their coordinates."
    if target.truth.source != "reference":
        return ""
    marginals = [each for each in target.truth.marginals if isinstance(each, ReferenceMarginal)]
    bulk_ess = min((each.bulk_ess for each in marginals if each.bulk_ess > 0), default=math.inf)
    # An estimate of the ESS is noisy, so it may fall somewhat short.
    if bulk_ess < _FEWEST_REFERENCE_DRAWS * 2 / 3 or not len(independent_draws(target)):
        return (
            f"verify needs a reference worth {_FEWEST_REFERENCE_DRAWS:,} independent draws, "
            f"and this one is worth {target.truth_sample().ess:.0f}."
        )
    return ""


def _workable_scale(target: Target, method: Method, seed: int, interpret: bool) -> float:
    """The largest of a ladder of scales at which a fair share of proposals is accepted."""
    stream = Stream(f"verify/{seed}/scale")
    points = target.exact_draws(stream.rng, 200)
    points = points[np.isfinite(target.density(interpret)(points))]
    first = 2.0 ** round(math.log2(4 * float(typical_spread(points).max())))
    scale = max(first, 4.0)  # a scale need not be in the target's units: that of rw_log is not
    if not method.is_stepwise:
        return first / 2
    for _ in range(120):
        if not method.objection(target, scale):
            runner = ChainRunner(method, target, scale, stream, interpret=interpret, whole_states=True)
            draws = runner.run(points, 1)
            if min((draws.values[:, 0] != points).any(axis=1).mean(), draws.acceptance) > 0.25:
                return scale
        scale /= 2
    return first


def usual_evaluations(method: Method, sweep: RunLengths) -> float:
    """Roughly, for a density that runs in Python."""
    short_runs = 60_000 if sweep.steps < _SMALL_SWEEP else 350_000
    return short_runs + (0 if method.is_stepwise else _SWEEPS_OF_LONG_RUNS[Speed.INTERPRETED] * sweep.steps)


class _Verifier:
    def __init__(self, experiment: Experiment, scale: float, sweep: RunLengths | None, level: float) -> None:
        self._experiment = experiment
        self._target = experiment.target
        self._method = experiment.method
        self._scale = scale
        self._sweep = sweep
        self._level = level
        self._starts = experiment.exact_starts(BLOCK)
        self._speed = experiment.speed(self._starts)
        self._lengths = self._lengths_of_long_runs()
        self._is_reduced = False
        self._never_repeats = False

    def _lengths_of_long_runs(self) -> RunLengths:
        sweep = self._sweep or (_USUAL_SWEEP if self._experiment.walkers == 1 else _USUAL_SWEEP_OF_ENSEMBLES)
        steps = min(
            _SWEEPS_OF_LONG_RUNS[self._speed] * sweep.steps, _MOST_VALUES / max(len(self._target.names), 4)
        )
        length = max(min(sweep.length, int(steps / 32)), _SHORTEST_LENGTH)
        return dataclasses.replace(sweep, length=length, steps=steps)

    def _affordable(self, lengths: RunLengths) -> RunLengths:
        """Fewer long runs, and then shorter ones, if the usual ones would take too long."""
        limit = self._experiment.limit
        if self._experiment.affords(
            self._starts, lengths.steps / lengths.length, lengths.steps, limit.left / 2
        ):
            return lengths
        self._is_reduced = True
        seconds = _SHARE_OF_A_STAGE * limit.seconds
        longest = (seconds / FEWEST_CHAINS - limit.per_chain) / limit.per_step
        length = int(np.clip(longest, _SHORTEST_LENGTH, lengths.length))
        steps = min(length * seconds / limit.cost(1, length), lengths.steps)
        return dataclasses.replace(lengths, length=length, steps=steps)

    def _dependence(self) -> str:
        """Says so if the chains of one call are not independent, as every test here assumes."""
        if self._method.is_stepwise:
            return ""
        starts = self._experiment.exact_starts(_CHAINS_TO_SEE_DEPENDENCE)
        draws = self._experiment.frozen_run(starts, _STEPS_TO_SEE_DEPENDENCE)
        self._never_repeats = share_of_moves(draws.values) == 1
        seen = [each.clause for each in draws.observations if each.flag == findings.DEPENDENT_CHAINS]
        return seen[0] if seen else dependence(draws.values[:: draws.walkers, :, 0])

    def _short_runs(self) -> ShortRuns | None:
        """None where exact draws cannot be a chain's whole state, or would cost far more than the sweep."""
        speed = self._speed
        if self._experiment.walkers > 1 or self._target.is_noisy:
            return None
        if self._sweep and speed is Speed.SLOW and not self._method.is_stepwise:
            return None
        if self._sweep and speed is Speed.INTERPRETED and self._sweep.steps < _SMALL_SWEEP:
            speed = Speed.SLOW
        for affordable in (speed, Speed.SLOW):
            if self._experiment.affords(
                self._starts, *usual_size(affordable), self._experiment.limit.left / 2
            ):
                return ShortRuns(self._experiment, affordable)
            self._is_reduced = True
        return None

    def _is_markov(self, steps: int) -> bool:
        level = VERIFY.share("no hidden state", self._level)
        # Each of its calls is seeded afresh, so a restart always gives other draws.
        if self._method.runs_elsewhere:
            return False
        try:
            return is_markov(self._experiment, self._speed, self._lengths.length, steps, level)
        except TooCostlyError:
            self._is_reduced = True
            return False

    def _may_go_wrong_later(self) -> bool:
        """Whether a pass of the short runs leaves something untested: a bias that takes time to build up."""
        if not self._method.is_stepwise:
            return True
        is_stateful = not self._method.is_tested and self._method.adapts(self._target, self._scale)
        return is_stateful and not self._is_markov(0)

    def _long_runs(self) -> tuple[Verdict, int]:
        """Their verdict, and the length of their last chains."""
        level = VERIFY.share("long runs", self._level)
        self._lengths = self._affordable(self._lengths)
        runs = LongRuns(self._experiment, self._lengths)
        result = runs.run(level)
        learns = self._method.takes_burn_in or self._method.tunes_its_scale
        if result.verdict != findings.NOT_INVARIANT or not learns or runs.chains_roam:
            return result, runs.length
        # Adapting leaves a transient, which a slow kernel may keep for longer than any run.
        unadapted = LongRuns(self._experiment, dataclasses.replace(self._lengths, burn_in=0)).run(level)
        if unadapted.verdict != findings.NOT_INVARIANT:
            result.findings = [
                result.findings[0]._replace(name=findings.NOT_SETTLED),
                remark(
                    "that was shown only after adapting in burn-in, and the chains mix too slowly to tell "
                    "whether the kernel that they learn is wrong"
                ),
            ]
        return result, runs.length

    def _settled(self, result: Verdict, short_runs: ShortRuns, departure: Finding, length: int) -> None:
        """The long runs found nothing, which excuses an early departure only if it is seen to die away."""
        steps = short_runs.settling_steps(length // 2, _LONG_RUNS_TO_SETTLE * self._lengths.steps)
        result.settling_steps = steps
        if steps > 0:
            result.findings = [
                remark(
                    "the chains left the target at first, as those of a sampler with hidden state or a start "
                    f"of its own do, but that had died away within {steps:,} steps. If it adapts its step "
                    "size, that is such a state; it is safest to stop adapting after burn-in"
                )
            ]
        else:
            result.findings = [
                departure._replace(name=findings.NOT_SETTLED),
                remark(
                    "that was not seen to die away, but hidden state that settles slowly could explain it"
                ),
                _ADAPTATION_ADVICE,
            ]

    def _tests(self) -> Verdict:
        if clause := self._dependence():
            return Verdict([Finding(findings.DEPENDENT_CHAINS, clause)])
        short_runs = self._short_runs()
        short = None
        if short_runs is not None:
            short = short_runs.run(VERIFY.share("short runs", self._level))
            short.proved = short.verdict in findings.FAULTS and self._is_markov(short_runs.steps)
            if short.proved or short.verdict not in (findings.PASS, findings.NOT_INVARIANT):
                return short
            if short.passed and not self._may_go_wrong_later():
                return short
        result, length = self._long_runs()
        if result.verdict == findings.NOT_INVARIANT:
            is_untried = short is None or short.passed
            result.proved = is_untried and not self._method.takes_burn_in and self._is_markov(0)
            result.findings += [] if result.proved else [_ADAPTATION_ADVICE]
        if short is not None and short_runs is not None:
            result.acceptance = short.acceptance
            if result.passed and not short.passed:
                self._settled(result, short_runs, short.findings[0], length)
        return result

    def _storing_mistake(self, is_markov: bool) -> str:
        """Metropolis-Hastings repeats its state at each rejection, so draws that never repeat are odd."""
        if self._method.is_stepwise or self._method.is_tested or self._experiment.walkers > 1:
            return ""
        if self._target.whole.any() or not self._never_repeats:
            return ""
        # A stored candidate hides the chain's real state, which shows as a memory.
        if is_markov:
            return "its draws never repeat, so it may store only the accepted moves, or reject nothing"
        return "its draws never repeat, so it may store the candidates, or only the accepted moves"

    def run(self) -> Verdict:
        result = self._tests()
        if result.verdict in (findings.NOT_INVARIANT, findings.NOT_SETTLED):
            result.mistake = self._storing_mistake(result.proved)
        if result.mistake:
            others = [each for each in result.findings if each is not _ADAPTATION_ADVICE]
            result.findings = [*others, remark(result.mistake), _STORING_ADVICE]
        result.findings += [remark(each.words) for each in merged(self._experiment.observations)]
        result.is_reduced = self._is_reduced
        if self._is_reduced:
            result.findings.append(
                remark(f"the test was reduced to fit in {self._experiment.limit.seconds:g} s")
            )
        if result.passed and (gap := self._method.misses_support(self._target)):
            return Verdict([Finding(findings.CANNOT_REACH, gap)], proved=True)
        if result.passed:
            result.findings.append(remark(power_clause(result.detectable_variance_error)))
        if result.verdict == findings.NOT_INVARIANT and self._method.is_stepwise:
            result.findings.insert(1, _PROPOSAL_ADVICE)
        if self._target.is_noisy:
            result.findings.append(
                remark("the density is noisy, so the sampler was treated as pseudo-marginal")
            )
        return result


def verify_kernel(
    target: Target,
    method: Method,
    scale: float | None,
    seed: int,
    level: float = VERIFY.default,
    sweep: RunLengths | None = None,
    seconds: float | None = None,
) -> Verdict:
    """The effort is in proportion to the `sweep`, if one asks, and is cut to fit in the `seconds`.

    By default, only another program's time is limited.
    """
    limit = seconds or (LEAST_SECONDS if method.runs_elsewhere else math.inf)
    used = 1.0 if scale is None else scale

    def attempt(interpret: bool) -> Verdict:
        nonlocal used
        frozen = settled_at_truth(target, method, f"verify/{seed}")
        used = _workable_scale(target, frozen, seed, interpret) if scale is None else scale
        experiment = Experiment(target, frozen, used, f"verify/{seed}", interpret, limit)
        return _Verifier(experiment, used, sweep, level).run()

    try:
        with np.errstate(all="ignore"), seeded_globals(f"verify/{seed}"):
            result, _ = with_python_fallback(attempt)
    except InputError:
        raise
    except TooCostlyError:
        clause = f"the sampler is too slow for a test within {limit:.0f} s"
        result = Verdict([Finding(findings.NOT_TESTED, clause)], is_reduced=True)
    except USER_ERRORS as error:
        result = Verdict([Finding(findings.ERROR, describe(error))], traceback=whole_traceback(error))
    result.scale = used
    return result
