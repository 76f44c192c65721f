"""The verdict on some runs from their draws alone, for a sweep's cell and for `score` alike."""

import math
from dataclasses import dataclass

import numpy as np

from mhbench.model import findings
from mhbench.model.verdict import Finding, Verdict, remark
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.scoring.dependence import dependence
from mhbench.scoring.overstatement import MEDIAN, overstatement
from mhbench.scoring.scorer import Scorer
from mhbench.scoring.summary import CellErrors, common_flags
from mhbench.store.batch import Scores, shaped


@dataclass
class Judgement:
    verdict: Verdict
    errors: CellErrors
    accuracy: Accuracy | None  # None if it could not be tested
    verification: str = ""  # the verdict of `verify`, if it was run
    reduced_check: str = ""  # what it could have seen, if it was cut to save time
    cause: str = ""
    main_finding: str = ""  # the one clause that best says what is wrong
    curing_burn_in: float = math.nan  # if the start is the cause, and a burn-in is known to cure it

    @property
    def flags(self) -> list[str]:
        return self.verdict.names


def _claimed_ess(
    scores: Scores, errors: CellErrors, chains: int, is_in_order: bool, is_too_short: bool
) -> list[Finding]:
    """What contradicts the ESS that the runs claim."""
    good = scores.series > 0
    if scores.last_draws.ndim > 1:
        last = scores.last_draws[good]
        if clause := dependence(np.concatenate(last), last.shape[1]):
            return [Finding(findings.DEPENDENT_CHAINS, clause), Finding(findings.ESS_OVERSTATED)]
    factor = math.nan
    if good.any() and not is_too_short:
        medians = errors.statistic == MEDIAN
        factor = overstatement(
            scores.chain_spread[good],
            errors.estimates[good][:, medians],
            errors.mcse[good][:, medians],
            chains,
            is_in_order,
        )
    if factor > 0:
        clause = f"the spread of the chains shows that the ESS is about {factor:.2g} times too large"
        advice = "check that the draws are in order, as (chain, draw, parameter)"
        return [Finding(findings.ESS_OVERSTATED, clause), remark("" if is_in_order else advice)]
    return [Finding(findings.ESS_OVERSTATED)] if errors.overstates(scores.metric("ess_mean")) else []


def judge(
    scorer: Scorer, scores: Scores, quantiles: tuple[float, ...], chains: int, kept: int, is_in_order: bool
) -> Judgement:
    """For runs of so many `chains`, or ensembles, of `kept` draws each.

    `is_in_order` says whether the draws are known to be in the order of their steps.
    """
    good = scores.series > 0
    _, statistics, truth, truth_mcse = map(np.array, zip(*scorer.statistics(quantiles).rows, strict=True))
    estimates = shaped(scores.estimates, 3, statistics.size)
    errors = CellErrors(statistics, truth, truth_mcse, estimates[:, 0], estimates[:, 1])
    verdict = Verdict([Finding(name) for name in common_flags(scores.flags.tolist())])
    verdict.findings += _claimed_ess(scores, errors, chains, is_in_order, findings.TOO_SHORT in verdict.names)
    # The test of accuracy needs independent chains.
    if not good.any() or findings.DEPENDENT_CHAINS in verdict.names:
        return Judgement(verdict, errors, None)
    series = int(scores.series.max())
    accuracy = scorer.accuracy.test(
        scores.evidence[good], scores.metric("ess_bulk")[good], chains, kept * series, series // chains
    )
    if accuracy.misses_truth:
        verdict.findings.append(Finding(findings.MISSES_TRUTH, accuracy.words()))
        return Judgement(verdict, errors, accuracy, main_finding=accuracy.clauses()[0])
    if words := accuracy.words():
        verdict.findings.append(remark(f"{words}, which is far below the error of one run"))
    return Judgement(verdict, errors, accuracy)
