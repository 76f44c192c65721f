"""Decides the last digit of a true value that has no exact answer, by making more and more runs."""

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from mhbench.basics.errors import InputError
from mhbench.checks.claim_format import SQUARED_ERROR, TIMES, Claim
from mhbench.checks.claimed_quantity import place_of, transformed
from mhbench.model.draws import Schedule
from mhbench.scoring.summary import common_flags
from mhbench.store.batch import Batch
from mhbench.sweep.cell import Cell
from mhbench.sweep.pipeline import Plan, further_runs

# A finite run is biased, by its start and by the estimator of the ESS. Where the law of the run is not known,
# this share of one run's spread is allowed for that. true_values.py checks this choice.
BIAS = 0.25
_SEEDS = 32
_GROWTH = 4
_MOST_SEEDS = 150_000
_LEAST_BURN_IN = 0.1  # of the steps
# These have a limit as the chain grows. Of any other, it is the mean over runs of the given length.
_OF_THE_LIMIT = ("acceptance", "acceptance_kept", "rejection", "move_rate", "ess_per_step", "esjd", *TIMES)


class Interval(NamedTuple):
    mean: float = math.nan
    half_width: float = math.nan
    steps: int = 0  # of all the runs behind it


def _has_a_limit(claim: Claim) -> bool:
    return claim.metric in _OF_THE_LIMIT or bool(claim.statistic and claim.transform != SQUARED_ERROR)


def _values(claim: Claim, cell: Cell, batch: Batch) -> np.ndarray:
    if claim.flag:
        return np.array([claim.flag in flags for flags in batch.flags], float)
    if claim.statistic:
        place = place_of(claim, cell)
        return transformed(claim, batch.estimates[:, 0, place], cell.statistics[place].truth)
    if claim.metric in TIMES:
        steps = batch.metric("ess_bulk") / batch.metric("ess_per_step")
        return transformed(claim, steps / batch.metric(TIMES[claim.metric]))
    if claim.metric in ("acceptance", "rejection"):
        after_burn_in = batch.metric("acceptance_kept")
        rate = np.where(np.isnan(after_burn_in), batch.metric("acceptance"), after_burn_in)
        return transformed(claim, rate if claim.metric == "acceptance" else 1 - rate)
    return transformed(claim, batch.metric(claim.metric))


def _lengthened(cell: Cell, factor: int) -> Cell:
    plan = cell.schedule
    n_steps = plan.n_steps * factor
    burn_in = max(plan.burn_in * factor, int(_LEAST_BURN_IN * n_steps))
    return dataclasses.replace(cell, schedule=Schedule(plan.chains, n_steps, burn_in, plan.thin))


class FurtherRuns:
    """Rounds of runs, each four times as large as the last. Claims about one configuration share them."""

    def __init__(self, plan: Plan, seconds: float) -> None:
        self._plan = plan
        self._seconds = seconds
        self._rounds: dict[tuple[str, bool], list[tuple[Batch, float]]] = {}

    def _batches(self, cell: Cell, lengthen: bool) -> Iterator[Batch]:
        rounds = self._rounds.setdefault((cell.id, lengthen), [])
        yield from (batch for batch, _ in list(rounds))
        # The first round also waits for compilers and workers, so it says little about the next.
        while len(rounds) < 2 or sum(each for _, each in rounds) + _GROWTH * rounds[-1][1] < self._seconds:
            factor = _GROWTH ** len(rounds)
            seeds = _SEEDS if lengthen else _SEEDS * factor
            if seeds > _MOST_SEEDS or (rounds and rounds[0][1] > self._seconds):
                return
            began = time.perf_counter()
            try:
                batch = further_runs(
                    self._plan, _lengthened(cell, factor) if lengthen else cell, range(seeds)
                )
            except InputError:  # they would not fit in memory
                return
            rounds.append((batch, time.perf_counter() - began))
            yield batch

    def intervals(self, claim: Claim, cell: Cell, level: float) -> Iterator[Interval]:
        """Ever narrower ones, which all hold the true value together with a probability of 1 − `level`."""
        has_a_limit = _has_a_limit(claim)
        for count, batch in enumerate(self._batches(cell, has_a_limit), start=1):
            if not batch.succeeded.all():
                return
            if has_a_limit and common_flags(batch.flags.tolist()):
                continue
            values = _values(claim, cell, batch)
            if not np.isfinite(values).all():
                return
            runs = values.size
            own_level = level / (count * (count + 1))
            width = -special.stdtrit(runs - 1, own_level / 2) / math.sqrt(runs) + BIAS * has_a_limit
            half_width = float(width * values.std(ddof=1))
            # An event that no run or few runs met may still be this common.
            if claim.flag:
                half_width += -math.log(own_level / 2) / runs
            yield Interval(float(values.mean()), half_width, int(batch.n_steps.sum()) * cell.schedule.chains)
