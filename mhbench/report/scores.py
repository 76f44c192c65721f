"""The tables and the page of `score`."""

import math
from pathlib import Path

import numpy as np

from mhbench.basics.wording import counted, fixed, measured, number
from mhbench.checks.score import Scores
from mhbench.diagnostics.parameter import quantile_name
from mhbench.report.page import Page
from mhbench.report.table import Table, TableCell
from mhbench.scoring.metrics import METRICS
from mhbench.store.plot_data import MOST_PARAMETERS

_SHOWN = ("mean", "sd", "q0.05", "q0.5", "q0.95")
_TERMS = (
    "ESS is the number of independent draws that these are worth, R-hat is near 1 when the chains agree, "
    "and MCSE is the Monte Carlo standard error."
)
_TERMS_WITHOUT_ORDER = (
    "ESS is the number of independent draws that these are worth, "
    "and MCSE is the Monte Carlo standard error. "
    "Neither allows for the error of nested sampling's own weights."
)
_ALWAYS_MOVES = (
    "These draws moved at every step, as those of Gibbs sampling or of a heavily thinned chain may. "
    "A Metropolis-Hastings chain repeats its state when it rejects, so check that those repeats are stored."
)


def _of_all_parameters(scores: Scores) -> list[Table]:
    """The move rate and the user's metrics."""
    rows: list[list[TableCell]] = [[name, number(value)] for name, value in scores.metrics.items()]
    note = ""
    if scores.move_rate >= 0:
        metric = METRICS["move_rate"]
        rows.insert(0, [metric.label, fixed(scores.move_rate)])
        note = f"{metric.meaning} {_ALWAYS_MOVES}" if scores.move_rate == 1 else metric.meaning
    return [Table("metrics", "Of all the parameters", ["metric", "value"], rows, note)] if rows else []


def score_tables(scores: Scores) -> list[Table]:
    means = scores.estimates[scores.estimates.statistic == "mean"].set_index("parameter").estimate
    rows = [
        [
            row.parameter,
            measured(means.get(row.parameter, math.nan), row.mcse_mean),
            *(fixed(ess, 1) for ess in (row.ess_bulk, row.ess_tail, row.ess_mean)),
            fixed(row.rhat, 4),
            number(row.mcse_mean, 3),
        ]
        for row in scores.diagnostics.itertuples()
    ]
    title = counted(scores.draws, "draw")
    title = (
        f"{counted(scores.chains, 'chain')} of {title}" if scores.is_ordered else f"{title} without an order"
    )
    note = f"{scores.verdict} {_TERMS if scores.is_ordered else _TERMS_WITHOUT_ORDER}"
    columns = ["parameter", "mean", "bulk ESS", "tail ESS", "ESS of mean", "R-hat", "MCSE of mean"]
    tables = [Table("diagnostics", title, columns, rows, note).without_empty_columns()]
    tables += _of_all_parameters(scores)
    estimates = scores.estimates
    is_asked_for = estimates.statistic.isin([quantile_name(level) for level in scores.quantiles])
    known = estimates[is_asked_for | (estimates.truth.notna() & estimates.statistic.isin(_SHOWN))]
    if len(known):
        rows = [
            [
                row.parameter,
                row.statistic,
                measured(row.estimate, row.mcse),
                measured(row.truth, row.truth_mcse),
                fixed(row.z, 1),
            ]
            for row in known.itertuples()
        ]
        note = (
            f"z is the error over its standard error. Worst quantile error {scores.quantile_error:.3g}; "
            f"worst KS distance {scores.ks_distance:.3g}; sliced Wasserstein distance "
            f"{scores.sliced_wasserstein:.2g}, where exact draws give {scores.sliced_wasserstein_exact:.2g}."
        )
        columns = ["parameter", "statistic", "estimate", "truth", "z"]
        table = Table("errors", "Against the truth", columns, rows, note)
        if known.truth.isna().all():
            table = Table("quantiles", "Quantiles ± their MCSE", columns, rows).without_empty_columns()
        tables.append(table)
    return tables


def write_score_page(scores: Scores, folder: Path) -> Path:
    from mhbench.report.cell_figures import CellFigures  # matplotlib is slow to import
    from mhbench.report.figure import house_style
    from mhbench.report.palette import hues

    page = Page(
        "Scored draws",
        "",
        folder,
        opening=[("Question", "Can these draws be trusted?"), ("Draws", scores.account)],
    )
    names = list(scores.estimates.parameter[scores.estimates.statistic == "mean"])[:MOST_PARAMETERS]
    with np.errstate(all="ignore"), house_style():
        figures = CellFigures("your draws", 0, scores.plot_data(), names, hues(1)[0])
        plots = [figures.for_parameter(j, scores.is_ordered) for j in range(len(names))]
        page.section("The answer", plots=[next(each) for each in plots], paragraphs=[scores.verdict])
        page.section("Tables", tables=score_tables(scores))
        page.section("More figures", plots=figures.joint(MOST_PARAMETERS, None), folded=True)
        for name, rest in zip(names, plots, strict=True):
            page.section(name, 3, rest)
    return page.write()
