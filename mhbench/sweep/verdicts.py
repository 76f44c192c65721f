"""Decides which cells can be trusted: from their runs' flags, the test of accuracy, `verify`, and
each other.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.config.settings import Settings
from mhbench.methods.protocol import Method
from mhbench.model import flags
from mhbench.scoring.accuracy.significance import Accuracy, disagreement
from mhbench.scoring.metrics import by_name
from mhbench.scoring.summary import CellErrors, common_flags
from mhbench.store.parts import Batch
from mhbench.sweep.batches import scorer_of
from mhbench.sweep.dispatch import Dispatcher, Question
from mhbench.sweep.grid import Cell
from mhbench.sweep.running import Runs
from mhbench.targets.base import Target
from mhbench.verification import verify
from mhbench.verification.verify import Verification


@dataclass
class Verdict:
    flags: list[str]
    errors: CellErrors
    accuracy: Accuracy | None  # None if every run failed
    note: str = ""
    verification: str = ""


def _verdict_of_runs(cell: Cell, batch: Batch) -> Verdict:
    scorer = scorer_of(cell.target.built)
    metrics = by_name(batch.metrics)
    good = batch.messages == ""
    _, statistics, truth, truth_mcse = map(np.array, zip(*scorer.statistics, strict=True))
    errors = CellErrors(statistics, truth, truth_mcse, batch.estimates[:, 0], batch.estimates[:, 1])
    verdict = Verdict(common_flags(list(batch.flags)), errors, None)
    if errors.overstates(metrics["ess_mean"]):
        verdict.flags.append(flags.ESS_OVERSTATED)
    if good.any():
        draws = cell.schedule.kept * int(batch.series.max())
        found = scorer.accuracy.test(
            batch.evidence[good], metrics["ess_bulk"][good], cell.schedule.chains, draws
        )
        verdict.accuracy = found
        verdict.note = found.words()
        if found.misses_truth:
            verdict.flags.append(flags.MISSES_TRUTH)
    return verdict


def wants_verifying(cell: Cell, verdict: Verdict) -> bool:
    """A right sampler that adapts is not invariant, so there `verify` only explains a miss."""
    method = cell.proposal.built
    if not method.is_users or flags.FAILED in verdict.flags or verify.obstacle(cell.target.built):
        return False
    return not method.adapts(cell.target.built, cell.scale) or flags.MISSES_TRUTH in verdict.flags


def add_verification(cell: Cell, verdict: Verdict, found: Verification) -> None:
    verdict.verification = found.verdict
    unsure = (
        cell.proposal.built.adapts(cell.target.built, cell.scale) and flags.NOT_CONVERGED in verdict.flags
    )
    if found.verdict in (verify.NOT_INVARIANT, verify.CONFINED, verify.NAN_RATIO) and not unsure:
        verdict.flags.insert(0, flags.WRONG_KERNEL)
        verdict.note = "; ".join(
            filter(None, [verdict.note, f"verify says '{found.verdict}': {found.message[:-1]}"])
        )
    elif found.passed and flags.MISSES_TRUTH in verdict.flags:
        verdict.note += "; the kernel passes verify, so the run is probably too short for its start"


def compare_cells(cells: list[Cell], verdicts: dict[str, Verdict], runs: int) -> None:
    """Where there is no truth, flag the otherwise unflagged cells of one target that disagree."""
    groups = defaultdict(list)
    for cell in cells:
        if cell.target.built.truth is None and not verdicts[cell.id].flags:
            groups[cell.target].append(cell)
    for group in groups.values():
        for pair in itertools.permutations(group, 2):
            ours, theirs = (verdicts[cell.id] for cell in pair)
            if flags.DISAGREES in ours.flags or ours.accuracy is None or theirs.accuracy is None:
                continue
            if words := disagreement(
                ours.accuracy, theirs.accuracy, runs, len(group) * (len(group) - 1) // 2
            ):
                ours.flags.append(flags.DISAGREES)
                ours.note = f"{words} for {pair[1].proposal.name}" + (
                    f" at {pair[1].scale:.3g}" if pair[1].scale > 0 else ""
                )


def verification(target: Target, method: Method, scale: float, seed: int, steps: int) -> Verification:
    try:
        return verify.verify_kernel(target, method, scale, seed, most_steps=steps)
    except InputError as error:
        return Verification(verify.ERROR, str(error))


def judge_cells(
    cells: list[Cell], runs: Runs, settings: Settings, dispatcher: Dispatcher
) -> dict[str, Verdict]:
    verdicts = {cell.id: _verdict_of_runs(cell, runs.batches[cell.id]) for cell in cells}
    doubtful = [cell for cell in cells if settings.verify and wants_verifying(cell, verdicts[cell.id])]
    questions = {}
    for cell in doubtful:
        steps = 10 ** int(math.log10(cell.schedule.chains * cell.schedule.n_steps * 8))
        questions[cell.id] = Question(
            verification, *cell.entries, cell.scale, settings.seed, min(steps, 10**5)
        )
    found = dispatcher.ask(questions, 0.7)
    for cell in doubtful:
        add_verification(cell, verdicts[cell.id], found[cell.id])
    compare_cells(cells, verdicts, len(settings.seeds))
    return verdicts
