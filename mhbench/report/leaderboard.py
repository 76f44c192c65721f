"""The leaderboard as a table, a grid of what can be trusted, and a heat map."""

from typing import TYPE_CHECKING

from mhbench.basics.wording import MISSING, Number, number, roughly
from mhbench.report.table import Table, TableCell
from mhbench.scoring.ranking.leaderboard import PENALTY, Entrant, Score
from mhbench.store.results import Results

if TYPE_CHECKING:
    from mhbench.report.figure import Plot

_MOST_IN_HEAT_MAP = 30


def _settings(entrants: list[Entrant]) -> list[str]:
    return list(
        dict.fromkeys(
            setting for each in sorted(entrants, key=lambda each: -len(each.best)) for setting in each.best
        )
    )


def _name(results: Results, entrant: Entrant) -> str:
    return entrant.method + "*" * results.uses_truth(entrant.proposal)


def _with_interval(score: Score) -> Number:
    interval = f" ({score.low:.3g} to {score.high:.3g})" if score.high > score.low else ""
    return Number(f"{score.value:.3g}{interval}", score.value) if score.value > 0 else Number(MISSING)


def leaderboard_table(results: Results, entrants: list[Entrant]) -> Table:
    count = len(_settings(entrants))
    rows: list[list[TableCell]] = [
        [
            number(each.by_evaluations.rank),
            _name(results, each),
            Number(f"{len(each.trusted)} of {count}", len(each.trusted)),
            _with_interval(each.by_evaluations),
            number(each.by_time.rank),
            _with_interval(each.by_time),
        ]
        for each in entrants
    ]
    note = (
        "A score is the geometric mean, over targets, "
        "of a proposal's efficiency as a share of the best on that target, "
        f"with a 95% interval. Where a proposal is flagged or cannot run, its share is at most {PENALTY}."
    )
    if any(results.uses_truth(each.proposal) for each in entrants):
        note += " A * marks a proposal that is given part of the true distribution."
    if tuning := sum(cell["tuning_evaluations"] for cell in results.cells if cell["tuning_evaluations"] > 0):
        note += f" Finding the scales took {roughly(tuning)} further evaluations in all."
    columns = ["rank", "proposal", "trusted on", "score per evaluation", "rank by time", "score per second"]
    return Table("leaderboard", "Leaderboard", columns, rows, note)


def trust_grid(results: Results, entrants: list[Entrant]) -> Table:
    def state(entrant: Entrant, setting: str) -> str:
        return (
            "cannot run" if setting not in entrant.best else next(iter(entrant.best[setting].flag_list), "ok")
        )

    doubtful = [
        setting for setting in _settings(entrants) if any(setting not in each.trusted for each in entrants)
    ]
    rows = [[_name(results, each), *(state(each, setting) for setting in doubtful)] for each in entrants]
    note = (
        "Each entry is the main flag at the proposal's best scale. "
        "Every proposal can be trusted on the targets that are not shown."
    )
    return Table("trust", "Where each proposal can be trusted", ["proposal", *doubtful], rows, note)


def heat_map(results: Results, entrants: list[Entrant]) -> "Plot":
    import numpy as np
    from matplotlib import colormaps, colors

    from mhbench.report.figure import SHADE, Plot, SlideFigure, clip

    entrants, settings = entrants[:_MOST_IN_HEAT_MAP], _settings(entrants)[:_MOST_IN_HEAT_MAP]
    by_time = not any(each.by_evaluations.shares for each in entrants)
    shares = np.array(
        [
            [
                (each.by_time if by_time else each.by_evaluations).shares.get(setting, np.nan)
                for setting in settings
            ]
            for each in entrants
        ]
    )
    figure = SlideFigure(
        (max(2.6 + 0.55 * len(settings), 6), 2.2 + 0.27 * len(entrants)), layout="constrained"
    )
    axes = figure.add_subplot()
    axes.imshow(shares, colormaps["YlGnBu"].with_extremes(bad=SHADE), colors.LogNorm(0.003, 1), aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        setting = settings[column]
        entrant = entrants[row]
        missing = "×" if setting in entrant.best and setting not in entrant.trusted else "–"
        text = missing if np.isnan(share) else "<1" if share < 0.01 else f"{100 * share:.0f}"
        axes.text(column, row, text, ha="center", va="center", color="white" if share > 0.12 else "black")
    axes.set_xticks(
        range(len(settings)),
        [clip(each, 34) for each in settings],
        rotation=35,
        ha="right",
        rotation_mode="anchor",
    )
    axes.set_yticks(range(len(entrants)), [clip(_name(results, each), 34) for each in entrants])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    title = (
        f"Efficiency per {'second' if by_time else 'evaluation'}, as a percentage of the best on each target"
    )
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=10)
    axes.set_title("× is flagged, and – did not run or has no count", fontsize=8, color="#444444")
    return Plot("leaderboard", title, figure)
