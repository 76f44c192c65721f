"""Which step of a wrong sweep is at fault? The sweep has been judged already, and this only says where.

A step need not be invariant by itself. One that sums a parameter out is right if the next step draws that
parameter afresh, and one may need a latent value from an earlier step. So such steps are tested in pairs, and
the order of the two then matters (Del Negro and Primiceri 2015, doi:10.1093/restud/rdv024).
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

from mhbench.basics.wording import joined
from mhbench.model.levels import CULPRIT
from mhbench.model.verdict import Finding, remark
from mhbench.posterior.failures import FailureLog
from mhbench.posterior.step_test import FIRST_BLOCK, StepTest, SweepResult
from mhbench.posterior.sweeps import Sweep
from mhbench.verification.sequential import Design, Evidence, sequential_test

# The places in the sweep of some steps that are applied together, in this order.
Unit = tuple[int, ...]

# These are multiples of the replicates that found the fault. Calibrated by posterior.py.
_SEARCH = 8
_CLEARING = 4
# A fault that needed more replicates than this gets a search of only twice as many.
_LARGE = 4096
_TRIES_TO_RUN = 4
_SUSPICIOUS = 1e-3  # a pair with a p-value below this is not cleared


def _multiple(replicates: int, factor: int) -> int:
    return max(min(factor * replicates, 2 * _LARGE), 2 * replicates)


@dataclass
class Culprits:
    """By the places of the steps."""

    wrong: dict[Unit, Evidence] = field(default_factory=dict)
    pairs: list[Unit] = field(default_factory=list)  # whose steps are invariant only together
    cleared: list[int] = field(default_factory=list)  # no fault was found in each of these alone

    @property
    def out_of_order(self) -> list[Unit]:
        """The pairs that the sweep does not apply one right after the other, if no step itself is wrong."""
        return [] if self.wrong else [pair for pair in self.pairs if pair[-1] != pair[0] + len(pair) - 1]

    @property
    def blamed(self) -> list[int]:
        return sorted({at for unit in self.wrong for at in unit} | {pair[0] for pair in self.out_of_order})


class _Search:
    def __init__(self, test: StepTest, rejected: SweepResult) -> None:
        self._test = test
        self._sweep = rejected.sweep
        self._steps = list(rejected.sweep.steps.items())
        self._size = max(rejected.last_stage.replicates, FIRST_BLOCK)

    def _only(self, unit: Unit) -> Sweep:
        return dataclasses.replace(self._sweep, steps=dict(self._steps[at] for at in unit))

    def _name(self, unit: Unit) -> str:
        return joined(self._only(unit).steps, len(unit))

    def _runs(self, unit: Unit) -> bool:
        log = FailureLog()
        list(self._test.tallies(self._name(unit), self._only(unit), [_TRIES_TO_RUN], log))
        return not log.of_sampler

    def _smallest_that_runs(self, at: int) -> Unit:
        """The step alone, or after one earlier step, or after all of them."""
        candidates = [(at,), *((earlier, at) for earlier in reversed(range(at)))]
        return next(filter(self._runs, candidates), tuple(range(at + 1)))

    def _failing(self, units: list[Unit]) -> tuple[dict[Unit, Evidence], int]:
        """All are tested side by side, until one is clearly wrong. The replicates of each are given too."""
        latest: dict[Unit, Evidence] = {}

        def stage(_: int, blocks: list[int]) -> Iterator[Evidence]:
            tallies = [
                self._test.tallies(self._name(unit), self._only(unit), blocks, FailureLog()) for unit in units
            ]
            for found in zip(*tallies, strict=True):
                latest.update(zip(units, map(self._test.evidence, found), strict=True))
                yield Evidence(min(latest.values()).p_value * len(units))

        decision = sequential_test(
            stage, Design(_multiple(self._size, _SEARCH), FIRST_BLOCK, stages=1), CULPRIT.default / 2
        )
        if not decision.rejected:
            return {}, decision.size
        level = CULPRIT.default / 2 / len(units)
        return {unit: found for unit, found in latest.items() if found.p_value < level}, decision.size

    def _is_invariant(self, unit: Unit, replicates: int) -> bool:
        log = FailureLog()
        blocks = Design(_multiple(replicates, _CLEARING), FIRST_BLOCK).blocks(1)
        tallies = self._test.tallies(self._name(unit), self._only(unit), blocks, log)
        return all(self._test.evidence(each).p_value > _SUSPICIOUS and not log.of_sampler for each in tallies)

    def _repaired(self, unit: Unit, replicates: int) -> Unit | None:
        """With another step after it that makes it invariant, if any does. The next is tried first."""
        count = len(self._steps)
        others = [at % count for at in range(unit[-1] + 1, unit[-1] + count) if at % count not in unit]
        for other in others:
            pair = (*unit, other)
            is_whole_sweep = pair == tuple(range(count))
            if not is_whole_sweep and self._is_invariant(pair, replicates):
                return pair
        return None

    def run(self) -> Culprits:
        found = Culprits()
        units = list(dict.fromkeys(map(self._smallest_that_runs, range(len(self._steps)))))
        found.pairs = [unit for unit in units if len(unit) > 1]
        while units and not found.wrong:
            failing, replicates = self._failing(units)
            units = [unit for unit in units if unit not in failing]
            if not failing:
                break
            for unit, evidence in failing.items():
                if pair := self._repaired(unit, replicates):
                    found.pairs.append(pair)
                else:
                    found.wrong[unit] = evidence
        found.pairs = [pair for pair in found.pairs if pair not in found.wrong]
        in_pairs = {at for unit in (*found.wrong, *found.pairs) for at in unit}
        found.cleared = [unit[0] for unit in units if unit[0] not in in_pairs]
        return found


def find_culprits(test: StepTest, rejected: SweepResult, names: list[str]) -> tuple[list[str], list[Finding]]:
    """The names of the steps at fault, and what was found. The first finding has no name yet."""
    found = _Search(test, rejected).run()

    def quoted(unit: Unit, word: str = "and") -> str:
        return joined((f"'{names[at]}'" for at in unit), word=word)

    clauses = []
    for unit, (p_value, clause, _) in found.wrong.items():
        steps = (
            f"step {quoted(unit)}" if len(unit) == 1 else f"steps {quoted(unit)}, which work only together"
        )
        clauses.append(Finding("", f"after your {steps}, {clause}", p_value))
    if not clauses:
        p_value, clause, _ = rejected.decision.evidence
        clauses.append(Finding("", f"after a whole sweep of your steps, {clause}", p_value))
    for pair in found.pairs:
        clause = f"{quoted(pair)} are invariant only as a pair, in that order"
        if pair in found.out_of_order:
            clause += f", so {quoted(pair[-1:])} must come right after {quoted(pair[:-1])}"
        clauses.append(remark(clause))
    if found.cleared:
        clauses.append(remark(f"no fault was found in {quoted(tuple(found.cleared), 'or')}"))
    if not found.blamed:
        clauses.append(
            remark("no single step could be blamed, so check their order, and what one leaves for another")
        )
    return [names[at] for at in found.blamed], clauses
