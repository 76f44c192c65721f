"""Decides which cells can be trusted, from their flags, the test of accuracy, `verify` and each other."""

import logging
import math
from collections.abc import Collection

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.config.settings import Settings
from mhbench.methods.protocol import Method
from mhbench.model import findings
from mhbench.model.verdict import Finding, Verdict, in_words, remark
from mhbench.scoring.accuracy.checklist import power_clause
from mhbench.scoring.accuracy.significance import LEVEL
from mhbench.scoring.judgement import Judgement, judge
from mhbench.scoring.scorer import scorer_of
from mhbench.store.batch import Batch
from mhbench.sweep.cell import Cell
from mhbench.sweep.disagreement import flag_disagreements
from mhbench.sweep.dispatch import Dispatcher, Task
from mhbench.sweep.running import Runs
from mhbench.targets.base import Target
from mhbench.verification.causes import Cause, Miss, find_cause, unknown_cause
from mhbench.verification.experiment import WeightedDrawsError
from mhbench.verification.long_runs import RunLengths, suspects_of
from mhbench.verification.time_limit import seconds_for_checks
from mhbench.verification.verify import usual_evaluations, verify_kernel, why_unverifiable
from mhbench.workers.progress import counted_through

log = logging.getLogger("mhbench")

_SECONDS_TO_VERIFY = 0.7
_SECONDS_TO_FIND_A_CAUSE = 0.7
_SWEEPS_TO_FIND_A_CAUSE = 20  # in evaluations, roughly
_SHARE_TO_FIND_A_CAUSE = 2 / 3  # of the time for checks, of which `verify` has had some


def _judge_runs(cell: Cell, batch: Batch) -> Judgement:
    scorer = scorer_of(cell.target.built)
    plan = cell.schedule
    found = judge(scorer, batch, cell.quantiles, plan.chains, plan.kept, cell.proposal.built.keeps_order)
    flagged = [each for each in batch.observed if each.flag]
    found.verdict.findings += [Finding(each.flag, each.words) for each in flagged]
    for each in reversed(flagged):
        if each.flag == found.flags[0]:
            found.main_finding = each.words
    return found


def _wants_verifying(cell: Cell, flags: list[str]) -> bool:
    """Users' own samplers always do, and a library's does if it has missed the truth."""
    if findings.FAILED in flags or findings.DEPENDENT_CHAINS in flags:
        return False
    method = cell.proposal.built
    is_suspect = not method.is_stepwise and not method.is_direct and findings.MISSES_TRUTH in flags
    return (is_suspect or not method.is_tested) and not why_unverifiable(cell.target.built)


def _main_finding(found: Verdict) -> str:
    if found.mistake:
        return found.mistake
    clause = next(each.clause for each in found.findings if each.name)
    may_adapt = found.verdict == findings.NOT_INVARIANT and not found.proved
    return f"{clause} (adaptation that never stops can do this)" if may_adapt else clause


def _add_verification(judgement: Judgement, found: Verdict) -> None:
    judgement.verification = found.verdict
    if found.is_reduced and found.verdict not in findings.FAULTS:
        power = power_clause(found.detectable_variance_error) if found.passed else ""
        judgement.reduced_check = power or f"its verdict is '{found.verdict}'"
    verdict = judgement.verdict
    account = remark(f"the verdict of verify is '{found.verdict}': {in_words(found.findings)}")
    if found.verdict in (findings.ERROR, findings.NOT_SETTLED, findings.DEPENDENT_CHAINS):
        verdict.findings.append(account)
    if found.verdict not in findings.FAULTS:
        return
    judgement.cause = findings.CAUSE_SAMPLER
    judgement.main_finding = _main_finding(found)
    verdict.findings += [remark("the cause is the sampler, which must be mended"), account]
    if found.proved:
        verdict.findings.insert(0, Finding(findings.WRONG_KERNEL))
    else:
        verdict.findings.append(Finding(findings.MISSES_TRUTH))


def _add_cause(judgement: Judgement, cause: Cause) -> None:
    judgement.cause = cause.name
    judgement.curing_burn_in = cause.burn_in
    verdict = judgement.verdict
    verdict.findings.append(remark(cause.clause))
    if cause.name == findings.CAUSE_TAILS:
        verdict.findings = [
            each._replace(name=findings.TAILS_UNEXPLORED) if each.name == findings.MISSES_TRUTH else each
            for each in verdict.findings
        ]


def verification(
    target: Target, method: Method, scale: float, seed: int, sweep: RunLengths, seconds: float
) -> Verdict:
    try:
        return verify_kernel(target, method, scale, seed, sweep=sweep, seconds=seconds)
    except InputError as error:
        name = findings.NOT_TESTED if isinstance(error, WeightedDrawsError) else findings.ERROR
        return Verdict([Finding(name, str(error))])


def _miss_of(cell: Cell, runs: Runs, judgement: Judgement) -> Miss:
    batch = runs.batches[cell.id]
    accuracy = judgement.accuracy
    finite_run = runs.theory[cell.id].finite_run
    is_only_bounded = finite_run.mixes_beyond_run and math.isnan(finite_run.mixing_steps)
    return Miss(
        suspects=suspects_of(accuracy, LEVEL) if accuracy and accuracy.misses_truth else (),
        schedule=cell.schedule,
        runs=len(batch.seeds),
        verdict=judgement.verification,
        is_compiled=set(batch.engines) == {"compiled"},
        mixing_steps=math.inf if is_only_bounded else finite_run.mixing_steps,
    )


def _seconds_for_checks(cell: Cell, runs: Runs, settings: Settings) -> float:
    if settings.extra_evaluations_of(cell.target.name) == math.inf:
        return math.inf
    return seconds_for_checks(float(np.nansum(runs.batches[cell.id].metric("wall_time_s"))))


def _verify_cells(
    cells: list[Cell],
    runs: Runs,
    judgements: dict[str, Judgement],
    settings: Settings,
    dispatcher: Dispatcher,
) -> None:
    tasks = {}
    for cell in cells:
        judgement = judgements[cell.id]
        if not _wants_verifying(cell, judgement.flags):
            continue
        lengths = _miss_of(cell, runs, judgement).lengths
        if dispatcher.grant(cell, "verify", usual_evaluations(cell.proposal.built, lengths)):
            seconds = _seconds_for_checks(cell, runs, settings)
            tasks[cell.id] = Task(verification, *cell.entries, cell.scale, settings.seed, lengths, seconds)
        else:
            judgement.verification = findings.NOT_TESTED
    for cell_id, found in dispatcher.ask(tasks, _SECONDS_TO_VERIFY, "verifying").items():
        _add_verification(judgements[cell_id], found)
        if found.failed:
            label = next(cell.label for cell in cells if cell.id == cell_id)
            log.warning(f"verify could not test {label}: {in_words(found.findings)}")


def _explain_misses(
    cells: list[Cell],
    runs: Runs,
    judgements: dict[str, Judgement],
    settings: Settings,
    dispatcher: Dispatcher,
) -> None:
    tasks = {}
    for cell in cells:
        judgement = judgements[cell.id]
        if findings.MISSES_TRUTH not in judgement.flags or judgement.cause:
            continue
        miss = _miss_of(cell, runs, judgement)
        if cell.support_gap:
            clause = f"the cause is the sampler, since {cell.support_gap}"
            _add_cause(judgement, Cause(findings.CAUSE_SAMPLER, clause))
        elif dispatcher.grant(
            cell, "finding the cause of a miss", _SWEEPS_TO_FIND_A_CAUSE * miss.lengths.steps
        ):
            seconds = _SHARE_TO_FIND_A_CAUSE * _seconds_for_checks(cell, runs, settings)
            tasks[cell.id] = Task(
                find_cause, *cell.entries, cell.scale, cell.start, miss, settings.seed, seconds
            )
        else:
            _add_cause(
                judgement, unknown_cause("the search would be costly; extra_evaluations=all would settle it")
            )
    for cell_id, cause in dispatcher.ask(
        tasks, _SECONDS_TO_FIND_A_CAUSE, "finding the cause of a miss"
    ).items():
        _add_cause(judgements[cell_id], cause)


def judge_cells(
    cells: list[Cell], runs: Runs, settings: Settings, dispatcher: Dispatcher, passed: Collection[str] = ()
) -> dict[str, Judgement]:
    judged = counted_through("Testing the accuracy", cells)
    judgements = {cell.id: _judge_runs(cell, runs.batches[cell.id]) for cell in judged}
    for cell_id in passed:
        # A miss is new evidence, with which `verify` looks again.
        if findings.MISSES_TRUTH not in judgements[cell_id].flags:
            judgements[cell_id].verification = findings.PASS
    if settings.verify:
        unverified = [cell for cell in cells if not judgements[cell.id].verification]
        _verify_cells(unverified, runs, judgements, settings, dispatcher)
    _explain_misses(cells, runs, judgements, settings, dispatcher)
    flag_disagreements(cells, judgements, len(settings.seeds))
    return judgements
