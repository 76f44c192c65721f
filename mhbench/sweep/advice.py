"""Names two causes for which whole targets fail, each with the setting that cures it."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mhbench.basics import calls
from mhbench.basics.wording import joined, number, roughly
from mhbench.config.entries import Entry
from mhbench.model import findings
from mhbench.proposals.reparameterised import why_unplaceable
from mhbench.scoring.judgement import Judgement
from mhbench.scoring.summary import median
from mhbench.sweep.cell import Cell
from mhbench.targets.base import Target
from mhbench.targets.starts import REACH
from mhbench.user_code.state import seeded_globals

_SLOW_TO_MIX = {findings.NOT_CONVERGED, findings.TOO_SHORT, findings.STUCK}
# Derived: one step size for all costs the widest parameter the square of this ratio, so a thousand times.
_UNEQUAL_SIZES = 30
# Derived: a well-tuned walk closes about one sd in three steps, and one that is still being tuned far less.
_FAR_START = 30
_MOST_PROBED = 20
_PROBES = 4


def _size_along(target: Target, point: np.ndarray, peak: float, j: int) -> float:
    """A coordinate's sd given the others, from how fast the log density bends. NaN if it does not."""
    density = target.density(interpret=True)
    room = min(point[j] - target.lower[j], target.upper[j] - point[j]) / 2
    size = 0.01 * (abs(point[j]) or 1)
    for _ in range(_PROBES):
        step = min(size, room) * (np.arange(target.dim) == j)
        bend = 2 * peak - density.where_defined(np.array([point - step, point + step])).sum()
        if not (bend > 0 and step[j] > 0):
            return math.nan
        size = step[j] / min(math.sqrt(bend), 100)
        if 0.25 < bend < 4:
            break
    return size


def _sizes(target: Target, judgement: Judgement) -> np.ndarray:
    """Of the first coordinates: at the user's start, at a draw of the truth, or where the chains were."""
    if target.start is not None:
        point = target.start
    elif target.truth is not None and target.truth.draw is not None:
        point = target.exact_draws(np.random.default_rng(0), 1)[0]
    elif target.records_state:
        errors = judgement.errors
        point = median(errors.estimates[:, errors.statistic == "q0.5"])[: target.dim]
    else:
        return np.full(1, math.nan)
    peak = target.density(interpret=True).where_defined(point[None])[0]
    return np.array([_size_along(target, point, peak, j) for j in range(min(target.dim, _MOST_PROBED))])


def _advice(target: Target, failed: list[Cell], sizes: np.ndarray) -> Iterator[str]:
    names = target.state_names
    narrow, wide = np.nanargmin(sizes), np.nanargmax(sizes)
    is_scattered = target.start is not None and any(cell.start.kind == "around" for cell in failed)
    if is_scattered and REACH / sizes[narrow] > _FAR_START:
        yield (
            f"the chains started up to {REACH:g} away from your start, which is about "
            f"{roughly(REACH / sizes[narrow])} standard deviations of {names[narrow]}. "
            "Give start=nominal to begin at your start itself."
        )
    curable = {
        cell.proposal.name: None
        for cell in failed
        if cell.proposal.built.warm_up in ("none", "own")
        and not why_unplaceable(cell.proposal.built, target, None, "dense")
    }
    if curable and sizes[wide] > _UNEQUAL_SIZES * sizes[narrow]:
        yield (
            f"the parameters' sizes differ, from about {number(sizes[narrow], 1)} for {names[narrow]} "
            f"to {number(sizes[wide], 1)} for {names[wide]}, and no one step size suits both. "
            f"Give precondition=diagonal or dense, so that a warm-up learns them for {joined(curable, 3)}."
        )


def advice_for(cells: list[Cell], judgements: dict[str, Judgement]) -> list[str]:
    """For each target on which some proposal mixed too slowly at all its scales."""
    groups: dict[tuple[Entry, Entry], list[Cell]] = defaultdict(list)
    for cell in cells:
        groups[cell.entries].append(cell)
    failed: dict[Entry, list[Cell]] = defaultdict(list)
    for (entry, _), members in groups.items():
        if not members[0].is_direct and all(
            _SLOW_TO_MIX.intersection(judgements[cell.id].flags) for cell in members
        ):
            failed[entry] += members
    found: dict[tuple[str, int], str] = {}
    for entry, members in failed.items():
        target = entry.built
        if target.whole.any() or target.is_noisy or (target.dim == 1 and target.start is None):
            continue
        with (
            np.errstate(all="ignore"),
            seeded_globals("advice"),
            calls.purpose("finding the parameters' sizes"),
        ):
            sizes = _sizes(target, judgements[members[0].id])
        if np.isfinite(sizes).any():
            found |= {
                (entry.name, k): f"On {entry.name}, {words}"
                for k, words in enumerate(_advice(target, members, sizes))
            }
    return list(found.values())
