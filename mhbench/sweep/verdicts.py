"""Decides which cells can be trusted, from their flags, the test of accuracy, `verify` and each other."""

import logging
import math

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import steps_to_mix
from mhbench.config.settings import Settings
from mhbench.methods.protocol import Method
from mhbench.model import findings
from mhbench.model.verdict import Finding, Verdict, in_words, remark
from mhbench.scoring.accuracy.significance import LEVEL
from mhbench.scoring.dependence import dependence
from mhbench.scoring.metrics import by_name
from mhbench.scoring.overstatement import MEDIAN, overstatement
from mhbench.scoring.scorer import scorer_of
from mhbench.scoring.summary import CellErrors, common_flags
from mhbench.store.parts import Batch
from mhbench.sweep.disagreement import flag_disagreements
from mhbench.sweep.dispatch import Dispatcher, Task
from mhbench.sweep.grid import Cell
from mhbench.sweep.judgement import Judgement
from mhbench.sweep.running import Runs
from mhbench.targets.base import Target
from mhbench.verification.causes import Cause, Miss, find_cause, unknown_cause
from mhbench.verification.experiment import WeightedDrawsError
from mhbench.verification.long_runs import RunLengths, suspects_of
from mhbench.verification.verify import usual_evaluations, verify_kernel, why_unverifiable

log = logging.getLogger("mhbench")

_SECONDS_TO_VERIFY = 0.7
_SECONDS_TO_FIND_A_CAUSE = 0.7
_SWEEPS_TO_FIND_A_CAUSE = 20  # in evaluations, roughly


def _claimed_ess(cell: Cell, batch: Batch, errors: CellErrors, is_too_short: bool) -> list[Finding]:
    """What contradicts the ESS that the runs claim."""
    good = batch.messages == ""
    last = batch.last_draws[good]
    if last.size and (clause := dependence(np.concatenate(last), last.shape[1])):
        return [Finding(findings.DEPENDENT_CHAINS, clause), Finding(findings.ESS_OVERSTATED)]
    factor = math.nan
    if good.any() and not is_too_short:
        medians = errors.statistic == MEDIAN
        factor = overstatement(
            batch.chain_spread[good],
            errors.estimates[good][:, medians],
            errors.mcse[good][:, medians],
            cell.schedule.chains,
            cell.proposal.built.is_users,
        )
    if factor > 0:
        clause = f"the spread of the chains shows that the ESS is about {factor:.2g} times too large"
        advice = "check that the draws are in order, as (chain, draw, parameter)"
        return [Finding(findings.ESS_OVERSTATED, clause), remark(advice if cell.is_users_sampler else "")]
    return [Finding(findings.ESS_OVERSTATED)] if errors.overstates(by_name(batch.metrics)["ess_mean"]) else []


def _judge_runs(cell: Cell, batch: Batch) -> Judgement:
    scorer = scorer_of(cell.target.built)
    good = batch.messages == ""
    _, statistics, truth, truth_mcse = map(np.array, zip(*scorer.statistics, strict=True))
    errors = CellErrors(statistics, truth, truth_mcse, batch.estimates[:, 0], batch.estimates[:, 1])
    verdict = Verdict([Finding(name) for name in common_flags(list(batch.flags))])
    verdict.findings += _claimed_ess(cell, batch, errors, findings.TOO_SHORT in verdict.names)
    # The test of accuracy needs independent chains.
    if not good.any() or findings.DEPENDENT_CHAINS in verdict.names:
        return Judgement(verdict, errors, None)
    series = int(batch.series.max())
    accuracy = scorer.accuracy.test(
        batch.evidence[good],
        by_name(batch.metrics)["ess_bulk"][good],
        cell.schedule.chains,
        cell.schedule.kept * series,
        series // cell.schedule.chains,
    )
    if accuracy.misses_truth:
        verdict.findings.append(Finding(findings.MISSES_TRUTH, accuracy.words()))
    elif words := accuracy.words():
        verdict.findings.append(remark(f"{words}, which is far below the error of one run"))
    return Judgement(verdict, errors, accuracy)


def _wants_verifying(cell: Cell, flags: list[str]) -> bool:
    """Users' own samplers always do, and a library's does if it has missed the truth."""
    if findings.FAILED in flags or findings.DEPENDENT_CHAINS in flags:
        return False
    method = cell.proposal.built
    is_suspect = not method.is_stepwise and not method.is_direct and findings.MISSES_TRUTH in flags
    return (method.is_users or is_suspect) and not why_unverifiable(cell.target.built)


def _add_verification(judgement: Judgement, found: Verdict) -> None:
    judgement.verification = found.verdict
    verdict = judgement.verdict
    account = remark(f"the verdict of verify is '{found.verdict}': {in_words(found.findings)}")
    if found.verdict in (findings.ERROR, findings.NOT_SETTLED, findings.DEPENDENT_CHAINS):
        verdict.findings.append(account)
    if found.verdict not in findings.FAULTS:
        return
    judgement.cause = findings.CAUSE_SAMPLER
    verdict.findings += [remark("the cause is the sampler, which must be mended"), account]
    if found.proved:
        verdict.findings.insert(0, Finding(findings.WRONG_KERNEL))
    else:
        verdict.findings.append(Finding(findings.MISSES_TRUTH))


def _add_cause(judgement: Judgement, cause: Cause) -> None:
    judgement.cause = cause.name
    verdict = judgement.verdict
    verdict.findings.append(remark(cause.clause))
    if cause.name == findings.CAUSE_TAILS:
        verdict.findings = [
            each._replace(name=findings.TAILS_UNEXPLORED) if each.name == findings.MISSES_TRUTH else each
            for each in verdict.findings
        ]


def verification(target: Target, method: Method, scale: float, seed: int, sweep: RunLengths) -> Verdict:
    try:
        return verify_kernel(target, method, scale, seed, sweep=sweep)
    except InputError as error:
        name = findings.NOT_TESTED if isinstance(error, WeightedDrawsError) else findings.ERROR
        return Verdict([Finding(name, str(error))])


def _miss_of(cell: Cell, runs: Runs, judgement: Judgement) -> Miss:
    batch = runs.batches[cell.id]
    accuracy = judgement.accuracy
    finite_run = runs.theory[cell.id].finite_run
    mixing_words = ""
    if finite_run.mixes_beyond_run or finite_run.mixing_steps > cell.schedule.burn_in:
        mixing_words = steps_to_mix(finite_run.mixing_steps, cell.schedule.n_steps)
    return Miss(
        suspects=suspects_of(accuracy, LEVEL) if accuracy and accuracy.misses_truth else (),
        schedule=cell.schedule,
        runs=len(batch.seeds),
        verdict=judgement.verification,
        is_compiled=set(batch.engines) == {"compiled"},
        mixing_words=mixing_words,
    )


def _verify_cells(
    cells: list[Cell], runs: Runs, judgements: dict[str, Judgement], seed: int, dispatcher: Dispatcher
) -> None:
    tasks = {}
    for cell in cells:
        judgement = judgements[cell.id]
        if not _wants_verifying(cell, judgement.flags):
            continue
        lengths = _miss_of(cell, runs, judgement).lengths
        if cell.allowance.grant("verify", usual_evaluations(cell.proposal.built, lengths)):
            tasks[cell.id] = Task(verification, *cell.entries, cell.scale, seed, lengths)
        else:
            judgement.verification = findings.NOT_TESTED
    for cell_id, found in dispatcher.ask(tasks, _SECONDS_TO_VERIFY, "verifying").items():
        _add_verification(judgements[cell_id], found)
        if found.failed:
            label = next(cell.label for cell in cells if cell.id == cell_id)
            log.warning(f"verify could not test {label}: {in_words(found.findings)}")


def _explain_misses(
    cells: list[Cell], runs: Runs, judgements: dict[str, Judgement], seed: int, dispatcher: Dispatcher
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
        elif cell.allowance.grant(
            "finding the cause of a miss", _SWEEPS_TO_FIND_A_CAUSE * miss.lengths.steps
        ):
            tasks[cell.id] = Task(find_cause, *cell.entries, cell.scale, cell.start, miss, seed)
        else:
            _add_cause(
                judgement, unknown_cause("the search would be costly; extra_evaluations=all would settle it")
            )
    for cell_id, cause in dispatcher.ask(
        tasks, _SECONDS_TO_FIND_A_CAUSE, "finding the cause of a miss"
    ).items():
        _add_cause(judgements[cell_id], cause)


def judge_cells(
    cells: list[Cell], runs: Runs, settings: Settings, dispatcher: Dispatcher
) -> dict[str, Judgement]:
    judgements = {cell.id: _judge_runs(cell, runs.batches[cell.id]) for cell in cells}
    if settings.verify:
        _verify_cells(cells, runs, judgements, settings.seed, dispatcher)
    _explain_misses(cells, runs, judgements, settings.seed, dispatcher)
    flag_disagreements(cells, judgements, len(settings.seeds))
    return judgements
