"""Adds seeds to both sides, in turns, until the gate can decide or the time is up."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from mhbench.checks.compare import GateResult
from mhbench.checks.gate_metrics import FEWEST_SEEDS
from mhbench.checks.gate_power import not_ruled_out
from mhbench.checks.revision.side import Side
from mhbench.store.results import Results
from mhbench.verification.sequential import Design, share_spent
from mhbench.workers.progress import progress

# A slow spell of the machine mostly lasts longer than this, and so falls on both sides.
_SECONDS_OF_A_TURN = 0.1
_FEWEST_TURNS = 4  # in a round
# More would keep back so much of the level that the first rounds could show nothing.
_MOST_SEEDS = 4096


class Decided(NamedTuple):
    gate: GateResult
    base: Results
    new: Results
    doubts: list[str]  # what was left open when the time was up


class _Turns:
    def __init__(self, old: Side, new: Side, listed: Sequence[int]) -> None:
        self._sides = [old, new]
        self._seeds: Iterator[int] = itertools.chain(listed, itertools.count(listed[-1] + 1))
        self._seconds = 0.0
        self.done = 0

    @property
    def seconds_per_seed(self) -> float:
        """On both sides together."""
        return self._seconds / self.done if self.done else math.inf

    def run(self, count: int, deadline: float) -> None:
        """So many more seeds, or fewer if the time is up."""
        end = self.done + count
        with progress(f"Running up to {end:,} seeds on each side", count, in_logs=True) as meter:
            while self.done < end and (time.monotonic() < deadline or self.done < FEWEST_SEEDS):
                size = min(
                    2 * _SECONDS_OF_A_TURN / self.seconds_per_seed, count / _FEWEST_TURNS, end - self.done
                )
                seeds = list(itertools.islice(self._seeds, max(int(size), 1)))
                began = time.monotonic()
                for side in self._sides:
                    side.run(seeds)
                self._sides.reverse()
                self._seconds += time.monotonic() - began
                self.done += len(seeds)
                meter.advance(len(seeds))


def decide(
    old: Side,
    new: Side,
    seeds: Sequence[int],
    deadline: float,
    gate: Callable[[Results, Results, float], GateResult],
) -> Decided:
    """The first round has the sweep's own `seeds`, and each later one doubles the data.

    `gate` is given the share of the level that its look may spend. The last look gets all that is left, which
    is valid because only the clock chooses it.
    """
    turns = _Turns(old, new, seeds)
    first = max(len(seeds), FEWEST_SEEDS)
    turns.run(first, deadline)
    affordable = turns.done + (deadline - time.monotonic()) / turns.seconds_per_seed
    design = Design(int(max(min(affordable, _MOST_SEEDS), turns.done)), turns.done, stages=1)
    further = design.blocks(1)[1:]
    looked = 0
    while True:
        is_last = not further or time.monotonic() >= deadline
        for side in (old, new):
            side.ask_for_results()
        base, changed = old.results(), new.results()
        found = gate(base, changed, share_spent(looked, design.size if is_last else turns.done, design.size))
        weaknesses = found.details["weaknesses"]
        doubts = not_ruled_out(found.rows)
        is_shown = set(found.problems) - set(weaknesses) and not found.awaits_efficiency
        if is_shown or is_last or not (weaknesses or doubts or found.problems):
            return Decided(found, base, changed, [] if is_shown else doubts)
        looked = turns.done
        turns.run(further.pop(0), deadline)
