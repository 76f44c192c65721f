"""Replicates in which a user's function failed, and what that does to a verdict."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mhbench.basics.errors import InputError, describe, whole_traceback
from mhbench.basics.wording import counted
from mhbench.model import findings
from mhbench.model.verdict import Failure, Finding, Verdict, in_words, remark, weakness
from mhbench.posterior.parameters import Parameters, flattened, parameters_in_words

SIMULATION = ("prior", "simulate")
_MOST_KEPT = 200
# Beyond this share of failed simulations, a pass would say too little. Calibrated by posterior.py.
_MOST_FAILED_SIMULATIONS = 0.02
_EXTREME = 1e6
_VAGUE_PRIOR = (
    "the prior seems so vague that it often gives values too extreme to compute with. "
    "For this test, use a narrower one in both the prior and your sampler"
)


@dataclass
class FailureLog:
    """All failures are counted, and the first few are kept."""

    replicates: int = 0  # that were tried
    counts: Counter[str] = field(default_factory=Counter)  # by function
    failures: list[Failure] = field(default_factory=list)
    overflows: int = 0  # in calls whose results were finite all the same
    first_overflow: Parameters | None = None
    numpy_errors: list[str] = field(default_factory=list)  # since the last call began

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        with np.errstate(
            over="call", invalid="call", divide="ignore", call=lambda kind, _: self.numpy_errors.append(kind)
        ):
            yield

    def note_overflow(self, parameters: Parameters) -> None:
        """After a call that succeeded although NumPy complained."""
        if "overflow" in self.numpy_errors:
            self.overflows += 1
            self.first_overflow = self.first_overflow or parameters
        self.numpy_errors.clear()

    def record(self, function: str, error: BaseException, parameters: Parameters | None) -> None:
        if isinstance(error, InputError):
            raise error
        self.numpy_errors.clear()
        self.counts[function] += 1
        if self.counts[function] <= _MOST_KEPT:
            self.failures.append(Failure(function, describe(error), parameters, whole_traceback(error)))

    def add(self, other: "FailureLog") -> None:
        room = {function: _MOST_KEPT - self.counts[function] for function in other.counts}
        for failure in other.failures:
            room[failure.function] -= 1
            if room[failure.function] >= 0:
                self.failures.append(failure)
        self.replicates += other.replicates
        self.counts += other.counts
        self.overflows += other.overflows
        self.first_overflow = self.first_overflow or other.first_overflow

    @property
    def of_sampler(self) -> int:
        """The failures of anything but the simulation."""
        return sum(count for function, count in self.counts.items() if function not in SIMULATION)


class NoReplicatesError(Exception):
    """The model itself hardly ever works."""


def _is_extreme(failure: Failure) -> bool:
    sizes = np.abs(flattened(failure.parameters))
    return bool((~(sizes < _EXTREME) | ((sizes > 0) & (sizes < 1 / _EXTREME))).any())


def _account(log: FailureLog) -> list[str]:
    clauses = []
    for function, count in log.counts.items():
        first = next(each for each in log.failures if each.function == function)
        clauses.append(
            f"{function} failed in {counted(count, 'replicate')}, "
            f"first at {parameters_in_words(first.parameters)}, with {first.message}"
        )
    is_common = _MOST_FAILED_SIMULATIONS * log.replicates <= log.counts.total() < log.replicates
    if is_common and 2 * sum(map(_is_extreme, log.failures)) > len(log.failures):
        clauses.append(_VAGUE_PRIOR)
    return clauses


def add_failures(result: Verdict, log: FailureLog) -> None:
    """Dropping a failed replicate selects on the parameters, which could hide a departure or make one."""
    result.failures = log.failures
    result.n_failed = log.counts.total()
    if result.n_failed:
        first, *others = _account(log)
        is_rare = result.n_failed <= _MOST_FAILED_SIMULATIONS * log.replicates
        if result.findings and not result.names and is_rare and not log.of_sampler:
            result.findings += [weakness(f"{first}, so the test says nothing of such parameters")]
            result.findings += map(remark, others)
        else:
            suggestion = in_words(result.findings) if result.names else ""
            result.findings = [Finding(findings.ERROR, first), *map(remark, others)]
            result.wrong_steps = []
            result.p_value = np.nan
            if not log.of_sampler:
                clause = "no sampler can be judged on the replicates that are left, so mend that first"
                result.findings.append(remark(clause))
            elif suggestion and log.of_sampler == result.n_failed:
                clause = (
                    f"the other replicates suggest this, though the failures may be its cause: {suggestion}"
                )
                result.findings.append(remark(clause))
    if log.overflows:
        result.findings.append(
            remark(
                f"NumPy overflowed in {counted(log.overflows, 'call')} whose results were still finite, "
                f"first at {parameters_in_words(log.first_overflow)}"
            )
        )
