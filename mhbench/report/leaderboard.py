"""The leaderboard in words and tables."""

import math

import numpy as np

from mhbench.basics.wording import MISSING, Number, counted, joined, roughly
from mhbench.report.footing import footing_note
from mhbench.report.table import Flag, Table, TableCell
from mhbench.scoring.ranking.leaderboard import CLOCK_MARGIN, Entrant, Score, leaderboards_by_class
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary
from mhbench.targets.descriptions import CLASSES

ACCURACY_MEANS = (
    "A chain is accurate once its squared error stays below 1% of the true variance, "
    "for the centre and the spread of every parameter."
)


def settings_of(entrants: list[Entrant]) -> list[str]:
    """Those of one class are together."""
    cells = [
        cell for each in sorted(entrants, key=lambda each: -len(each.best)) for cell in each.best.values()
    ]
    order = {name: place for place, name in enumerate(CLASSES)}
    cells.sort(key=lambda cell: order.get(cell.shown("target_class"), 0))
    return list(dict.fromkeys(cell.setting for cell in cells))


def name_of(results: Results, entrant: Entrant) -> str:
    return entrant.method + "*" * results.uses_truth(entrant.proposal)


def _is_by_evaluations(entrants: list[Entrant]) -> bool:
    return entrants[0].by_evaluations.value > 0


def _winner_words(entrants: list[Entrant]) -> str:
    """Such as "mams, which is tied with nuts"."""
    first, *others = entrants
    if not _is_by_evaluations(entrants):
        return first.method
    tied = [each.method for each in others if each.by_evaluations.rank == 1]
    return first.method + (f" (tied with {joined(tied, 4)})" if tied else "")


def _reach_words(entrants: list[Entrant]) -> str:
    first = entrants[0]
    has_truth = any(cell.curve for cell in first.best.values())
    verb = "reaches the accuracy" if has_truth else "can be trusted"
    return f"{verb} on {first.by_evaluations.reached} of {counted(len(settings_of(entrants)), 'target')}"


def advice(cells: list[CellSummary]) -> list[str]:
    """Which sampler to use on which kind of problem, if the sweep has several kinds."""
    boards = leaderboards_by_class(cells)
    if len(boards) < 2:
        return []
    return [
        f"For {name}, use {_winner_words(entrants)}. It {_reach_words(entrants)}."
        if entrants[0].by_evaluations.reached
        else f"For {name}, no proposal can be advised from runs of this length."
        for name, entrants in boards.items()
    ]


def _clock_words(entrants: list[Entrant]) -> str:
    first = entrants[0]
    timed = [each for each in entrants if each.by_time.value > 0]
    fastest = max(timed, key=lambda each: (each.by_time.tier, each.by_time.value), default=first)
    if fastest is first:
        return " It ranks first by the clock too." if _is_by_evaluations(entrants) else ""
    if first.by_time.rank == 1 or fastest.by_time.value < CLOCK_MARGIN * first.by_time.value:
        return f" By the clock, it is about level with {fastest.method}."
    return f" The clock disagrees: by time, {fastest.method} ranks first."


def leaderboard_verdict(entrants: list[Entrant]) -> str:
    if not any(each.by_evaluations.reached and each.by_evaluations.tier for each in entrants):
        return "No proposal can be trusted on any target, so there is no winner."
    cost = "evaluations" if _is_by_evaluations(entrants) else "time"
    text = f"Over all targets, {_winner_words(entrants)} ranks first by {cost}, and {_reach_words(entrants)}."
    text += _clock_words(entrants)
    if biased := [each.method for each in entrants if each.by_evaluations.is_biased]:
        text += f" A bias was found in {joined(biased)}, which therefore cannot win."
    return text


def _score_words(score: Score) -> TableCell:
    if score.is_biased:
        return "biased"
    interval = f" ({score.low:#.2g} to {score.high:#.2g})" if score.high > score.low else ""
    return Number(f"{score.value:#.2g}{interval}", score.value) if score.value > 0 else Number(MISSING)


def _rank_words(score: Score, with_range: bool = True) -> Number:
    if math.isnan(score.rank):
        return Number(MISSING)
    text = f"{score.rank:.0f}" + "=" * score.is_tied
    if with_range and score.rank_high > score.rank_low:
        text += f" ({score.rank_low:.0f} to {score.rank_high:.0f})"
    return Number(text, score.rank)


def _typical(entrant: Entrant, column: str) -> Number:
    """The median over the targets."""
    median = float(np.median([np.nan_to_num(cell[column]) for cell in entrant.best.values()]))
    return Number(roughly(median), median) if median else Number(MISSING)


def leaderboard_table(results: Results, entrants: list[Entrant]) -> Table:
    count = len(settings_of(entrants))
    rows: list[list[TableCell]] = [
        [
            _rank_words(each.by_evaluations),
            name_of(results, each),
            Number(f"{each.by_evaluations.reached} of {count}", each.by_evaluations.reached),
            _score_words(each.by_evaluations),
            _typical(each, "evaluations_in_burn_in"),
            _typical(each, "tuning_evaluations"),
            _rank_words(each.by_time, with_range=False),
        ]
        for each in entrants
    ]
    note = (
        "The score is the number of independent draws that one evaluation is worth, as a geometric mean over "
        "the targets, with the interval in which 95% of repeats would fall. A rank with = is tied, and its "
        f"range allows for another choice of targets. {ACCURACY_MEANS} The evaluations of one chain's "
        "burn-in "
        "and of the search for a scale are medians over the targets, and are not counted in the "
        "score. Where a chain did not become accurate, it is charged all that it spent, "
        "and is credited with what its last error is worth."
    )
    if not all(cell.curve for each in entrants for cell in each.best.values()):
        note += " Where the real error is not known, the ESS stands in for it, and accurate means unflagged."
    if any(0 < len(each.by_evaluations.performances) < count for each in entrants):
        note += " A proposal that could not be measured on some target ranks below those that could."
    if any(results.uses_truth(each.proposal) for each in entrants):
        note += " A * marks a proposal that is given part of the true distribution."
    note = f"{note} {footing_note(results.cells)}".strip()
    columns = ["rank", "proposal", "accurate on", "score", "burn-in", "search", "rank by time"]
    return Table("leaderboard", "Leaderboard", columns, rows, note).without_empty_columns()


def class_tables(results: Results, entrants: list[Entrant]) -> list[Table]:
    """One table, or none if all targets are of one class."""
    boards = leaderboards_by_class(results.cells)
    if len(boards) < 2:
        return []
    ranks = [{each.method: _rank_words(each.by_evaluations) for each in board} for board in boards.values()]
    rows: list[list[TableCell]] = [
        [name_of(results, each), *(of_class.get(each.method, Number(MISSING)) for of_class in ranks)]
        for each in entrants
    ]
    note = "A rank with = is tied. A few targets say little about their class, so the ranges are wide."
    return [Table("classes", "Ranks for each class of target", ["proposal", *boards], rows, note)]


def cost_words(cell: CellSummary) -> Number:
    """The evaluations to accuracy with their 95% interval, or the lower bound if it was not reached."""
    cost, low, high = (cell[f"evaluations_to_accuracy{ending}"] for ending in ("", "_low", "_high"))
    whole_run = cell["evaluations_after_burn_in"]
    if not cell.curve or not whole_run > 0:
        return Number(MISSING)
    if math.isnan(cost):
        return Number(f"not reached in {roughly(whole_run)}", whole_run)
    if math.isnan(low):
        return Number(roughly(cost), cost)
    end = roughly(high) if high > 0 else f"over {roughly(whole_run)}"
    return Number(f"{roughly(cost)} ({roughly(low)} to {end})", cost)


def trust_grid(results: Results, entrants: list[Entrant]) -> Table:
    def state(entrant: Entrant, setting: str) -> str:
        if setting not in entrant.best:
            return Flag("cannot run")
        return next(map(Flag, entrant.best[setting].flag_list), "ok")

    doubtful = [
        setting for setting in settings_of(entrants) if any(setting not in each.trusted for each in entrants)
    ]
    rows = [[name_of(results, each), *(state(each, setting) for setting in doubtful)] for each in entrants]
    note = (
        "Each entry is the main flag at the proposal's best scale. "
        "Every proposal can be trusted on the targets that are not shown."
    )
    return Table("trust", "Where each proposal can be trusted", ["proposal", *doubtful], rows, note)
