"""Decides which cells can be trusted: from their runs' flags, the test of accuracy, `verify`, and
each other.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import joined, sentence
from mhbench.config.settings import Settings
from mhbench.methods.protocol import Method
from mhbench.model import flags
from mhbench.samplers.outside import WholeSampler
from mhbench.scoring.accuracy.significance import LEVEL, Accuracy, disagreement
from mhbench.scoring.dependence import dependence
from mhbench.scoring.metrics import by_name
from mhbench.scoring.overstatement import MEDIAN, overstatement
from mhbench.scoring.scorer import scorer_of
from mhbench.scoring.summary import CellErrors, common_flags
from mhbench.store.parts import Batch
from mhbench.sweep.dispatch import Dispatcher, Question
from mhbench.sweep.grid import Cell
from mhbench.sweep.running import Runs
from mhbench.targets.base import Target
from mhbench.verification import outcome, verify
from mhbench.verification.causes import Cause, Miss, find_cause
from mhbench.verification.inspection import WeightedDrawsError
from mhbench.verification.long_runs import Size, Suspect, suspects_of
from mhbench.verification.outcome import Verification

_SECONDS_TO_VERIFY = 0.7
_SECONDS_TO_FIND_A_CAUSE = 0.7
_SWEEPS_TO_FIND_A_CAUSE = 20  # in evaluations, roughly


@dataclass
class Verdict:
    flags: list[str]
    errors: CellErrors
    accuracy: Accuracy | None  # None if every run failed
    note: str = ""
    verification: str = ""
    cause: str = ""

    @property
    def suspects(self) -> tuple[Suspect, ...]:
        return suspects_of(self.accuracy, LEVEL) if self.accuracy and self.accuracy.misses_truth else ()

    def add_note(self, words: str) -> None:
        """A new sentence. Notes have no last full stop."""
        self.note = f"{self.note}. {sentence(words)[:-1]}" if self.note else words


def _check_claimed_ess(cell: Cell, batch: Batch, verdict: Verdict) -> None:
    good = batch.messages == ""
    errors = verdict.errors
    factor = math.nan
    if good.any() and flags.TOO_SHORT not in verdict.flags:
        medians = errors.statistic == MEDIAN
        factor = overstatement(
            batch.chain_spread[good],
            errors.estimates[good][:, medians],
            errors.mcse[good][:, medians],
            cell.schedule.chains,
            cell.proposal.built.is_users,
        )
    last = batch.last_draws[good]
    dependent = dependence(np.concatenate(last), last.shape[1]) if last.size else ""
    if dependent:
        verdict.flags.append(flags.DEPENDENT_CHAINS)
        verdict.add_note(dependent)
    elif factor > 0:
        advice = (
            ". Check that the draws are in order, as (chain, draw, parameter)"
            if cell.is_users_sampler
            else ""
        )
        verdict.add_note(
            f"the spread of the chains shows that the ESS is about {factor:.2g} times too large{advice}"
        )
    if dependent or factor > 0 or errors.overstates(by_name(batch.metrics)["ess_mean"]):
        verdict.flags.append(flags.ESS_OVERSTATED)


def _verdict_of_runs(cell: Cell, batch: Batch) -> Verdict:
    scorer = scorer_of(cell.target.built)
    good = batch.messages == ""
    _, statistics, truth, truth_mcse = map(np.array, zip(*scorer.statistics, strict=True))
    errors = CellErrors(statistics, truth, truth_mcse, batch.estimates[:, 0], batch.estimates[:, 1])
    verdict = Verdict(common_flags(list(batch.flags)), errors, None)
    _check_claimed_ess(cell, batch, verdict)
    # The test of accuracy needs independent chains.
    if good.any() and flags.DEPENDENT_CHAINS not in verdict.flags:
        draws = cell.schedule.kept * int(batch.series.max())
        ess = by_name(batch.metrics)["ess_bulk"][good]
        found = verdict.accuracy = scorer.accuracy.test(
            batch.evidence[good],
            ess,
            cell.schedule.chains,
            draws,
            int(batch.series.max()) // cell.schedule.chains,
        )
        if found.misses_truth:
            verdict.flags.append(flags.MISSES_TRUTH)
        if words := found.words():
            verdict.add_note(
                words if found.misses_truth else f"{words}, which is far below the error of one run"
            )
    return verdict


def wants_verifying(cell: Cell, verdict: Verdict) -> bool:
    """Users' own samplers always do, and a library's does if it has missed the truth."""
    if {flags.FAILED, flags.DEPENDENT_CHAINS} & set(verdict.flags):
        return False
    method = cell.proposal.built
    is_suspect = (
        isinstance(method, WholeSampler) and not cell.is_direct and flags.MISSES_TRUTH in verdict.flags
    )
    return (method.is_users or is_suspect) and not verify.obstacle(cell.target.built)


def add_verification(verdict: Verdict, found: Verification) -> None:
    verdict.verification = found.verdict
    if found.verdict not in outcome.FAULTS:
        return
    verdict.cause = flags.CAUSE_SAMPLER
    verdict.add_note("the cause is the sampler, which must be mended")
    verdict.add_note(f"the verdict of verify is '{found.verdict}': {found.message[:-1]}")
    if found.proved:
        verdict.flags.insert(0, flags.WRONG_KERNEL)
    elif flags.MISSES_TRUTH not in verdict.flags:
        verdict.flags.append(flags.MISSES_TRUTH)


def add_cause(verdict: Verdict, cause: Cause) -> None:
    verdict.cause = cause.name
    verdict.add_note(cause.cure)
    if cause.name == flags.CAUSE_TAILS:
        verdict.flags[verdict.flags.index(flags.MISSES_TRUTH)] = flags.TAILS_UNEXPLORED


def _odd_one_out(pairs: list[tuple[Cell, Cell]]) -> str | None:
    """The one proposal that is in every pair that disagrees, if it differs from several others."""
    names = [{cell.proposal.name for cell in pair} for pair in pairs]
    for name in set.intersection(*names):
        if len(set.union(*names) - {name}) > 1:
            return name
    return None


def _flag_disagreements(group: list[Cell], verdicts: dict[str, Verdict], runs: int) -> None:
    found = []
    for ours, theirs in itertools.permutations(group, 2):
        first, second = (verdicts[cell.id].accuracy for cell in (ours, theirs))
        assert first is not None and second is not None
        if words := disagreement(first, second, runs, math.comb(len(group), 2)):
            scale = f" at {theirs.scale:.3g}" if theirs.scale > 0 else ""
            found.append((ours, theirs, f"{words} for {theirs.proposal.name}{scale}"))
    odd = _odd_one_out([(ours, theirs) for ours, theirs, _ in found]) if found else None
    for ours, _, words in found:
        verdict = verdicts[ours.id]
        if flags.DISAGREES in verdict.flags or odd not in (None, ours.proposal.name):
            continue
        verdict.flags.append(flags.DISAGREES)
        verdict.add_note(words)
        if odd:
            others = dict.fromkeys(cell.proposal.name for cell in group if cell.proposal.name != odd)
            verdict.add_note(f"it is the odd one out, since {joined(others)} agree with each other")


def compare_cells(cells: list[Cell], verdicts: dict[str, Verdict], runs: int) -> None:
    """Where there is no truth, flag the otherwise unflagged cells of one target that disagree."""
    groups = defaultdict(list)
    for cell in cells:
        if cell.target.built.truth is None and not verdicts[cell.id].flags:
            groups[cell.target].append(cell)
    for group in groups.values():
        _flag_disagreements(group, verdicts, runs)


def verification(target: Target, method: Method, scale: float, seed: int, sweep: Size) -> Verification:
    try:
        return verify.verify_kernel(target, method, scale, seed, sweep=sweep)
    except WeightedDrawsError as error:
        return Verification(outcome.NOT_TESTED, str(error))
    except InputError as error:
        return Verification(outcome.ERROR, str(error))


def _verify_cells(
    cells: list[Cell], verdicts: dict[str, Verdict], settings: Settings, dispatcher: Dispatcher
) -> None:
    questions = {}
    for cell in cells:
        if not wants_verifying(cell, verdicts[cell.id]):
            continue
        plan = cell.schedule
        size = Size(
            plan.n_steps, len(settings.seeds) * plan.chains * plan.n_steps, verdicts[cell.id].suspects
        )
        if cell.allowance.grant("verify", verify.usual_evaluations(cell.proposal.built, size)):
            questions[cell.id] = Question(verification, *cell.entries, cell.scale, settings.seed, size)
        else:
            verdicts[cell.id].verification = outcome.NOT_TESTED
    for cell_id, found in dispatcher.ask(questions, _SECONDS_TO_VERIFY, "verifying").items():
        add_verification(verdicts[cell_id], found)


def _miss_of(cell: Cell, batch: Batch, verdict: Verdict) -> Miss:
    return Miss(
        suspects=verdict.suspects,
        schedule=cell.schedule,
        runs=len(batch.seeds),
        verdict=verdict.verification,
        is_compiled=set(batch.engines) == {"compiled"},
        has_chain=not cell.is_direct,
    )


def _explain_misses(
    cells: list[Cell], runs: Runs, verdicts: dict[str, Verdict], seed: int, dispatcher: Dispatcher
) -> None:
    questions = {}
    for cell in cells:
        verdict = verdicts[cell.id]
        if flags.MISSES_TRUTH not in verdict.flags or verdict.cause:
            continue
        if cell.support_gap:
            add_cause(
                verdict, Cause(flags.CAUSE_SAMPLER, f"The cause is the sampler, since {cell.support_gap}")
            )
            continue
        miss = _miss_of(cell, runs.batches[cell.id], verdict)
        if cell.allowance.grant("finding the cause of a miss", _SWEEPS_TO_FIND_A_CAUSE * miss.size.steps):
            questions[cell.id] = Question(find_cause, *cell.entries, cell.scale, cell.start, miss, seed)
        else:
            cure = "The cause is unknown, since the density is slow; extra_evaluations=all would settle it"
            add_cause(verdict, Cause(flags.CAUSE_UNKNOWN, cure))
    for cell_id, cause in dispatcher.ask(
        questions, _SECONDS_TO_FIND_A_CAUSE, "finding the cause of a miss"
    ).items():
        add_cause(verdicts[cell_id], cause)


def judge_cells(
    cells: list[Cell], runs: Runs, settings: Settings, dispatcher: Dispatcher
) -> dict[str, Verdict]:
    verdicts = {cell.id: _verdict_of_runs(cell, runs.batches[cell.id]) for cell in cells}
    if settings.verify:
        _verify_cells(cells, verdicts, settings, dispatcher)
    _explain_misses(cells, runs, verdicts, settings.seed, dispatcher)
    compare_cells(cells, verdicts, len(settings.seeds))
    return verdicts
