"""The tables that `score` prints."""

import math

from mhbench.checks.score import Scores
from mhbench.report.table import Table
from mhbench.wording import counted, fixed, measured, number

_SHOWN = ("mean", "sd", "q0.05", "q0.5", "q0.95")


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
    title = f"{counted(scores.chains, 'chain')} of {counted(scores.draws, 'draw')}"
    note = scores.verdict
    columns = ["parameter", "mean", "ess_bulk", "ess_tail", "ess_mean", "rhat", "mcse_mean"]
    tables = [Table("diagnostics", title, columns, rows, note).without_empty_columns()]
    known = scores.estimates[scores.estimates.truth.notna() & scores.estimates.statistic.isin(_SHOWN)]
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
        tables.append(
            Table(
                "errors",
                "Against the truth",
                ["parameter", "statistic", "estimate", "truth", "z"],
                rows,
                note,
            )
        )
    return tables
