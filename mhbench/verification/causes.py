"""Why did a sweep miss the truth? A cause is named only if an experiment shows it, and else it is unknown."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhbench.basics.errors import USER_ERRORS, describe
from mhbench.methods.protocol import Method
from mhbench.methods.running import with_python_fallback
from mhbench.model import findings
from mhbench.model.draws import Schedule
from mhbench.model.levels import CAUSE
from mhbench.model.verdict import in_words
from mhbench.scoring.accuracy.evidence import Estimate, welch_p
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals
from mhbench.verification import reach
from mhbench.verification.equivalence import Equivalence
from mhbench.verification.experiment import Experiment, Sample, WeightedDrawsError
from mhbench.verification.long_runs import RunLengths, Suspect
from mhbench.verification.sequential import Design, Evidence, sequential_test
from mhbench.verification.stays import Stays
from mhbench.verification.time_limit import TooCostlyError
from mhbench.verification.verify import verify_kernel, why_unverifiable

# These bound the cost of the search, and so make `unknown` more or less common.
_GROWTH = 4
_SHORTEST_BURN_IN = 50
_LONGEST_BURN_IN = 16  # times the sweep's length
_LONGEST_BURN_IN_IF_SLOW = 4
_FEWEST_CHAINS = 32
_MOST_CHAINS = 512
_LONG_CHAIN = 60_000  # steps, which make a sweep slow already
_CHAINS_IF_LONG = 16
# In standard errors: a gap that is gone, and one that stays in the tails explain. Calibrated by verdicts.py.
_GONE = 2.0
_EXPLAINED = 3.0


@dataclass(frozen=True)
class Cause:
    name: str
    clause: str  # what was found and what to do
    failed: bool = False
    burn_in: float = math.nan  # that cures it, if one is known

    @classmethod
    def failure(cls, message: str) -> "Cause":
        return unknown_cause(f"the runs that would settle it stopped: {message}", failed=True)


def unknown_cause(why: str, failed: bool = False) -> Cause:
    return Cause(findings.CAUSE_UNKNOWN, f"the cause is unknown, since {why}", failed)


@dataclass(frozen=True)
class Miss:
    suspects: tuple[Suspect, ...]
    schedule: Schedule
    runs: int
    verdict: str  # of `verify`, if it was run
    is_compiled: bool
    mixing_steps: float = math.nan  # to forget the start, exactly; ∞ if only known to be more than the run

    @property
    def lengths(self) -> RunLengths:
        plan = self.schedule
        return RunLengths(plan.n_steps, plan.burn_in, self.runs * plan.chains * plan.n_steps, self.suspects)


def _nearer(better: Sample, worse: Sample, suspects: tuple[Suspect, ...]) -> Evidence:
    """That the first sample has less of the sweep's miss than the second."""
    p_values = []
    for check, gap, _ in suspects:
        first, second = (
            Estimate(each.mean[check], each.error[check], each.df)
            for each in (worse.accuracy.found, better.accuracy.found)
        )
        change = first.mean - second.mean
        p_values.append(float(welch_p(change, first, second)) / 2 if change * gap > 0 else 1.0)
    return Evidence(min(p_values, default=1) * len(p_values))


class _Search:
    def __init__(self, experiment: Experiment, scale: float, start: Start, miss: Miss, seed: int) -> None:
        self._experiment = experiment
        self._scale = scale
        self._start = start
        self._miss = miss
        self._seed = seed
        self._burn_in = miss.schedule.burn_in
        self._kept = miss.schedule.n_steps - miss.schedule.burn_in
        self._has_exact_draws = not why_unverifiable(experiment.target)
        self._is_long = miss.schedule.n_steps > _LONG_CHAIN
        # Two samples are compared, so each needs more chains than the sweep had to show the same gap.
        chains = miss.runs * miss.schedule.chains * (4 if miss.is_compiled else 2)
        self._chains = (
            _CHAINS_IF_LONG if self._is_long else int(np.clip(chains, _FEWEST_CHAINS, _MOST_CHAINS))
        )
        self._again: Sample | None = None
        self._settled: Sample | None = None

    def _from_own_start(self, burn_in: int, chains: int) -> Sample:
        experiment = self._experiment
        if self._start.kind == "points":
            starts = np.resize(self._start.value, (chains, experiment.target.dim))
        else:
            starts = self._start.positions(experiment.target, experiment.stream.rng, chains)
        return experiment.sample(starts, burn_in, burn_in, self._kept)

    def _without_the_start(self, chains: int) -> Sample:
        """From exact draws, and with a run-in for any hidden state; or else after a far longer burn-in."""
        length = self._miss.schedule.n_steps
        if not self._has_exact_draws:
            return self._from_own_start(_GROWTH * length, chains)
        return self._experiment.sample(
            self._experiment.exact_starts(chains), self._burn_in, length, self._kept
        )

    def _start_matters(self) -> bool:
        """A gross effect shows in a few chains, so they are run in growing blocks."""

        def stage(_: int, blocks: list[int]) -> Iterator[Evidence]:
            for chains in blocks:
                self._again = self._from_own_start(self._burn_in, chains).joined(self._again)
                self._settled = self._without_the_start(chains).joined(self._settled)
                yield _nearer(self._settled, self._again, self._miss.suspects)

        design = Design(self._chains, min(_FEWEST_CHAINS, self._chains), stages=1)
        return sequential_test(stage, design, CAUSE.share("start")).rejected

    def _curing_burn_in(self) -> tuple[int, bool]:
        """The longest burn-in that was tried, and whether the sweep's number of chains then showed no gap."""
        miss = self._miss
        factor = _LONGEST_BURN_IN if miss.is_compiled else _LONGEST_BURN_IN_IF_SLOW
        chains = int(np.clip(miss.runs * miss.schedule.chains, _FEWEST_CHAINS, 4 * _FEWEST_CHAINS))
        if self._is_long:
            factor = 2
            chains = self._chains
        burn_in = max(2 * self._burn_in, _SHORTEST_BURN_IN)
        tried = self._burn_in
        while burn_in <= factor * miss.schedule.n_steps:
            try:
                accuracy = self._from_own_start(burn_in, chains).accuracy
            except TooCostlyError:
                break
            errors = np.hypot(accuracy.found.error, accuracy.expected.error)
            left = [np.sign(gap) * accuracy.gaps[check] / errors[check] for check, gap, _ in miss.suspects]
            if max(left) < _GONE and not accuracy.misses_truth:
                return burn_in, True
            tried = burn_in
            burn_in *= _GROWTH
        return tried, False

    def _start_cause(self, needs_cure: bool) -> Cause | None:
        needed = self._miss.mixing_steps
        if needed == math.inf:
            return Cause(findings.CAUSE_START, "the cause is the start, which the run is too short to forget")
        if needed > self._burn_in:
            clause = f"the cause is the start, since the burn-in needed is {needed:,.0f} steps"
            return Cause(findings.CAUSE_START, clause, burn_in=needed)
        burn_in, is_cured = self._curing_burn_in()
        if is_cured:
            # Twice as long, since a gap just below chance would still show in some sweeps.
            clause = f"the cause is the start, and a burn-in of about {2 * burn_in:,} steps cures it"
            return Cause(findings.CAUSE_START, clause, burn_in=2 * burn_in)
        if needs_cure:
            return None
        cure = f"it needs a burn-in of more than {burn_in:,} steps, a better start, or a faster kernel"
        return Cause(findings.CAUSE_START, f"the cause is the start, and {cure}")

    def _tails_explain_it(self) -> bool:
        """Whether rare stays make so large a gap likely, and a test that could see it clears the kernel."""
        experiment = self._experiment
        miss = self._miss
        # What an ensemble or a whole sampler learns cannot be started from exact draws.
        if experiment.walkers > 1 or experiment.method.takes_burn_in:
            return False
        stays = Stays(experiment)
        steps = miss.runs * miss.schedule.chains * self._kept
        for check, gap, error in miss.suspects:
            from_stays = math.sqrt(stays.variance(check, miss.schedule.n_steps) / steps)
            if from_stays > error and abs(gap) < _EXPLAINED * math.hypot(from_stays, error):
                equivalence = Equivalence(experiment, miss.schedule.n_steps)
                return equivalence.clears_kernel(miss.suspects, CAUSE.share("tails"))
        return False

    def _unknown(self, verdict: str) -> Cause:
        if not self._has_exact_draws:
            return unknown_cause("verify needs exact draws (draw=) or a larger reference")
        if verdict == findings.NOT_SETTLED:
            return unknown_cause("a fault could be neither proved nor ruled out")
        again = self._again or self._from_own_start(self._burn_in, self._chains)
        if again.accuracy.misses_truth:
            return unknown_cause(
                "the miss came back in fresh runs, but no fault could be shown; try longer runs"
            )
        return unknown_cause(
            "the miss did not come back in fresh runs; it may be chance, so try another seed"
        )

    def run(self) -> Cause:
        target = self._experiment.target
        method = self._experiment.method
        assert target.truth is not None
        verdict = self._miss.verdict
        start_matters = not method.is_direct and self._start_matters()
        settled = self._settled
        if settled and (edge := reach.edge(settled.lowest, settled.highest, target.truth, target.names)):
            return Cause(findings.CAUSE_SAMPLER, f"the cause is the sampler, which must be mended: {edge}")
        # Where nothing of the miss is left without the start, no more is needed.
        is_all_start = start_matters and settled is not None and not settled.accuracy.misses_truth
        if not verdict and self._has_exact_draws and not is_all_start:
            left = self._experiment.limit.left
            found = verify_kernel(
                target, method, self._scale, self._seed, sweep=self._miss.lengths, seconds=left
            )
            verdict = found.verdict
            if verdict in findings.FAULTS:
                clause = (
                    "the cause is the sampler or the density, which must be mended: "
                    f"{in_words(found.findings)}"
                )
                return Cause(findings.CAUSE_SAMPLER, clause)
        is_unsettled = verdict == findings.NOT_SETTLED
        if start_matters and (cause := self._start_cause(needs_cure=is_unsettled)):
            return cause
        if verdict == findings.PASS and not method.is_direct and self._tails_explain_it():
            return Cause(
                findings.CAUSE_TAILS,
                "the cause is the tails, which this kernel visits only in rare, long stays; "
                "try another kernel, or a parameterisation with lighter tails",
            )
        return self._unknown(verdict)


def find_cause(
    target: Target,
    method: Method,
    scale: float,
    start: Start,
    miss: Miss,
    seed: int,
    seconds: float = math.inf,
) -> Cause:
    def attempt(interpret: bool) -> Cause:
        experiment = Experiment(target, method, scale, f"cause/{seed}", interpret, seconds)
        return _Search(experiment, scale, start, miss, seed).run()

    try:
        with np.errstate(all="ignore"), seeded_globals(f"cause/{seed}"):
            return with_python_fallback(attempt)[0]
    except TooCostlyError:
        return unknown_cause(
            f"finding it would take more than {seconds:.0f} s on this machine; "
            "extra_evaluations=all would settle it"
        )
    except WeightedDrawsError:
        return unknown_cause(
            "the draws are weighted; if the miss stays with more draws, the weights are wrong"
        )
    except USER_ERRORS as error:
        return Cause.failure(describe(error))
