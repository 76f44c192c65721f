"""Where a target has no truth, its cells are compared with each other."""

import itertools
import math
from collections import defaultdict

from mhbench.basics.wording import joined
from mhbench.model import findings
from mhbench.model.verdict import Finding, remark
from mhbench.scoring.accuracy.significance import disagreement
from mhbench.scoring.judgement import Judgement
from mhbench.sweep.cell import Cell


def _odd_one_out(pairs: list[tuple[Cell, Cell]]) -> str | None:
    """The one proposal that is in every pair that disagrees, if it differs from several others."""
    names = [{cell.proposal.name for cell in pair} for pair in pairs]
    for name in set.intersection(*names):
        if len(set.union(*names) - {name}) > 1:
            return name
    return None


def _compare(group: list[Cell], judgements: dict[str, Judgement], runs: int) -> None:
    found = []
    for ours, theirs in itertools.permutations(group, 2):
        first, second = (judgements[cell.id].accuracy for cell in (ours, theirs))
        assert first is not None and second is not None
        if words := disagreement(first, second, runs, math.comb(len(group), 2)):
            scale = f" at {theirs.scale:.3g}" if theirs.scale > 0 else ""
            found.append((ours, theirs, f"{words} for {theirs.proposal.name}{scale}"))
    odd = _odd_one_out([(ours, theirs) for ours, theirs, _ in found]) if found else None
    for ours, _, words in found:
        verdict = judgements[ours.id].verdict
        if findings.DISAGREES in verdict.names or odd not in (None, ours.proposal.name):
            continue
        verdict.findings.append(Finding(findings.DISAGREES, words))
        if odd:
            others = dict.fromkeys(cell.proposal.name for cell in group if cell.proposal.name != odd)
            verdict.findings.append(
                remark(f"it is the odd one out, since {joined(others)} agree with each other")
            )


def flag_disagreements(cells: list[Cell], judgements: dict[str, Judgement], runs: int) -> None:
    """Flag the otherwise unflagged cells of one target that disagree."""
    groups = defaultdict(list)
    for cell in cells:
        if cell.target.built.truth is None and not judgements[cell.id].flags:
            groups[cell.target].append(cell)
    for group in groups.values():
        _compare(group, judgements, runs)
