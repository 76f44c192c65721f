"""Why did a sweep miss the truth? Each cause is found by an experiment."""

import math
from dataclasses import dataclass

import numpy as np

from mhbench.basics.errors import describe
from mhbench.methods.protocol import Method
from mhbench.model import flags
from mhbench.model.draws import Schedule
from mhbench.native.fallback import CompiledUserCodeError
from mhbench.scoring.accuracy.evidence import Estimate, welch_p
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals
from mhbench.verification import outcome, reach
from mhbench.verification.experiment import Experiment, Sample, TooCostlyError
from mhbench.verification.inspection import WeightedDrawsError
from mhbench.verification.long_runs import LongRuns, Size, Suspect
from mhbench.verification.verify import long_run_size, obstacle

_LEVEL = 0.005
_GROWTH = 4
_SHORTEST_BURN_IN = 50
# Longer burn-ins are tried up to this many times the sweep's length.
_LONGEST_BURN_IN = 16
_LONGEST_BURN_IN_IF_SLOW = 4
_FEWEST_CHAINS = 32
_MOST_CHAINS = 512
# Longer chains than this make a sweep slow already, so their experiments have fewer chains and burn-ins.
_LONG_CHAIN = 60_000
_CHAINS_IF_LONG = 16
# In standard errors: a gap that is within chance.
_GONE = 2.0
_EXPLAINED = 3.0


@dataclass(frozen=True)
class Cause:
    name: str
    cure: str  # what was found and what to do, with no full stop
    failed: bool = False


@dataclass(frozen=True)
class Miss:
    suspects: tuple[Suspect, ...]
    schedule: Schedule
    runs: int
    verdict: str  # of `verify`, if it was run
    is_compiled: bool
    has_chain: bool  # False for independent draws, which have no start and make no stays

    @property
    def size(self) -> Size:
        return Size(
            self.schedule.n_steps, self.runs * self.schedule.chains * self.schedule.n_steps, self.suspects
        )


def _only(estimate: Estimate, check: int) -> Estimate:
    return Estimate(estimate.mean[check], estimate.error[check], estimate.df)


class _Search:
    def __init__(self, experiment: Experiment, start: Start, miss: Miss) -> None:
        self._experiment = experiment
        self._start = start
        self._miss = miss
        self._burn_in = miss.schedule.burn_in
        self._kept = miss.schedule.n_steps - miss.schedule.burn_in
        self._has_exact_draws = not obstacle(experiment.target)
        # Two samples are compared, so each needs more chains than the sweep had to show the same gap.
        chains = miss.runs * miss.schedule.chains * (4 if miss.is_compiled else 2)
        self._is_long = miss.schedule.n_steps > _LONG_CHAIN
        self._chains = (
            _CHAINS_IF_LONG if self._is_long else int(np.clip(chains, _FEWEST_CHAINS, _MOST_CHAINS))
        )

    def _from_own_start(self, burn_in: int, chains: int) -> Sample:
        return self._experiment.run(self._experiment.starts_like(self._start, chains), burn_in, self._kept)

    def _without_the_start(self) -> Sample:
        """From exact draws, and with a run-in for any hidden state; or else after a far longer burn-in."""
        length = self._miss.schedule.n_steps
        if self._has_exact_draws:
            return self._experiment.run(self._experiment.exact_starts(self._chains), length, self._kept)
        return self._from_own_start(_GROWTH * length, self._chains)

    def _is_nearer(self, better: Sample, worse: Sample) -> bool:
        for check, gap, _ in self._miss.suspects:
            first, second = (_only(each.accuracy.found, check) for each in (worse, better))
            change = first.mean - second.mean
            if change * gap > 0 and welch_p(change, first, second) / 2 < _LEVEL / len(self._miss.suspects):
                return True
        return False

    def _burn_in_cure(self) -> str:
        """Tries longer and longer burn-ins, until the sweep's own number of chains would show no gap."""
        factor = _LONGEST_BURN_IN if self._miss.is_compiled else _LONGEST_BURN_IN_IF_SLOW
        chains = int(
            np.clip(self._miss.runs * self._miss.schedule.chains, _FEWEST_CHAINS, 4 * _FEWEST_CHAINS)
        )
        if self._is_long:
            factor = 2
            chains = self._chains
        burn_in = max(2 * self._burn_in, _SHORTEST_BURN_IN)
        tried = self._burn_in
        while burn_in <= factor * self._miss.schedule.n_steps:
            try:
                accuracy = self._from_own_start(burn_in, chains).accuracy
            except TooCostlyError:
                break
            errors = np.hypot(accuracy.found.error, accuracy.expected.error)
            left = [
                np.sign(gap) * accuracy.gaps[check] / errors[check] for check, gap, _ in self._miss.suspects
            ]
            if max(left) < _GONE and not accuracy.misses_truth:
                # Twice as long, since a gap just below chance would still show in some sweeps.
                return f"a burn-in of about {2 * burn_in:,} steps cures it"
            tried = burn_in
            burn_in *= _GROWTH
        return f"it needs a burn-in of more than {tried:,} steps, a better start, or a faster kernel"

    def _start_cause(self) -> Cause:
        return Cause(flags.CAUSE_START, f"The cause is the start, and {self._burn_in_cure()}")

    def _stays_explain_it(self) -> bool:
        miss = self._miss
        steps = miss.runs * miss.schedule.chains * self._experiment.walkers * self._kept
        for check, gap, error in miss.suspects:
            from_stays = math.sqrt(self._experiment.variance_from_stays(check, miss.schedule.n_steps) / steps)
            if from_stays > error and abs(gap) < _EXPLAINED * math.hypot(from_stays, error):
                return True
        return False

    def _verdict(self) -> tuple[str, str]:
        """That of `verify` if it was run, and else that of its long runs."""
        if self._miss.verdict or not self._has_exact_draws:
            return self._miss.verdict, ""
        size = long_run_size(self._experiment.target, self._miss.size)
        found = LongRuns(self._experiment, size).run(outcome.LEVEL)
        return found.verdict, found.message[:-1]

    def run(self) -> Cause:
        target = self._experiment.target
        assert target.truth is not None
        verdict, message = self._verdict()
        if verdict in outcome.FAULTS:
            return Cause(
                flags.CAUSE_SAMPLER,
                f"The cause is the sampler or the density, which must be mended: {message}",
            )
        again = self._from_own_start(self._burn_in, self._chains)
        if self._miss.has_chain:
            settled = self._without_the_start()
            if edge := reach.edge(settled.lowest, settled.highest, target.truth, target.names):
                return Cause(flags.CAUSE_SAMPLER, f"The cause is the sampler, which must be mended: {edge}")
            if verdict == outcome.NOT_SETTLED or self._is_nearer(settled, again):
                return self._start_cause()
            if verdict == outcome.PASS and self._stays_explain_it():
                return Cause(
                    flags.CAUSE_TAILS,
                    "The cause is the tails, which this kernel visits only in rare, long stays; "
                    "try another kernel, or a parameterisation with lighter tails",
                )
        if not self._has_exact_draws:
            cure = "exact draws (draw=) or a larger reference would let verify settle it"
        elif again.accuracy.misses_truth:
            cure = "it came back in fresh runs, but no fault could be shown, and longer runs would settle it"
        else:
            cure = "it did not come back in fresh runs, so it may be chance, and another seed would settle it"
        return Cause(flags.CAUSE_UNKNOWN, f"The cause is unknown: {cure}")


def find_cause(target: Target, method: Method, scale: float, start: Start, miss: Miss, seed: int) -> Cause:
    def attempt(interpret: bool) -> Cause:
        experiment = Experiment(target, method, scale, f"cause/{seed}", interpret, miss.size.steps)
        return _Search(experiment, start, miss).run()

    try:
        with np.errstate(all="ignore"), seeded_globals(f"cause/{seed}"):
            try:
                return attempt(interpret=False)
            except CompiledUserCodeError:
                return attempt(interpret=True)
    except TooCostlyError:
        why = "finding it would take far longer than the sweep; mhbench.verify would settle it"
    except WeightedDrawsError:
        why = "the draws are weighted; if the miss stays with more draws, the weights are wrong"
    except Exception as error:
        why = f"the runs that would settle it stopped: {describe(error).rstrip('.')}"
        return Cause(flags.CAUSE_UNKNOWN, f"The cause is unknown, since {why}", failed=True)
    return Cause(flags.CAUSE_UNKNOWN, f"The cause is unknown, since {why}")
