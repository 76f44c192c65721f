"""The tables and page of `reproduce`."""

import math
from pathlib import Path

import pandas as pd

from mhbench.basics.wording import Number, number
from mhbench.checks.reproduce import PAPER, TRUE_VALUE, Reproduction
from mhbench.report.markup import markdown_text, to_markdown
from mhbench.report.page import Page
from mhbench.report.table import Flag, Table
from mhbench.store import folder as folders
from mhbench.store.files import write_atomically
from mhbench.store.tabular import write_tables

# How to read the rows of each kind.
_READINGS = {
    "published": "A published number is taken for one run, so any within the margin of ours would pass. "
    "If it is meant as the true value, give it as true_value.",
    TRUE_VALUE: "A true value passes only if the truth rounds to it, so it is off by the margin at most. "
    "Where it has no exact value, ours is an interval from further runs.",
    "claim": "For a claim in words, the margin is how far our mean could be off; "
    "a ratio (×) carries its standard error.",
    "exact": "A row with nothing published tests our mean against the exact value, within the margin.",
}


HOW_TO_READ_COSTS = (
    "A cost is the number of gradients after burn-in until the median chain's squared error stays below 1% "
    "of "
    "the variance. It passes if our 95% interval comes within 30% of the published figure."
)


def how_to_read(table: pd.DataFrame) -> str:
    kinds = set(table.get("kind", ()))
    readings = [words for kind, words in _READINGS.items() if kind in kinds]
    return " ".join(["Ours is the mean over seeds ± the spread of one run.", *readings])


def reproduction_tables(table: pd.DataFrame) -> list[Table]:
    tables = []
    for name, rows in table.groupby("experiment", sort=False):
        sources = set(rows.source)
        body = [
            [
                row.what,
                row.source if len(sources) > 1 else "",
                row.published,
                Number(row.ours_text, row.ours) if row.ours == row.ours else row.ours_text,
                number(row.exact, 6),
                number(getattr(row, "margin", math.nan) if row.verdict == "pass" else math.nan, 2),
                row.verdict if row.verdict == "pass" else Flag(row.verdict),
            ]
            for row in rows.itertuples()
        ]
        note = HOW_TO_READ_COSTS if PAPER in set(rows.get("kind", ())) else ""
        title = f"{name}, from {min(sources)}" if len(sources) == 1 and min(sources) else name
        columns = ["figure or claim", "source", "published", "ours", "exact", "margin", "verdict"]
        tables.append(Table(name, title, columns, body, note).without_empty_columns())
    return tables


def write_reproduction_page(reproduction: Reproduction, folder: Path, figure_format: str = "png") -> Path:
    page = Page("Published figures against ours", reproduction.headline, folder, figure_format)
    table = reproduction.table
    failed = [
        (f"{row.experiment}:", f"{row.what}: published {row.published}, ours {row.ours_text}.", row.verdict)
        for row in table[table.verdict != "pass"].itertuples()
    ]
    page.section(
        "The answer",
        paragraphs=[
            "These do not pass:" if failed else "Every figure and claim is reproduced.",
            *reproduction.remarks,
        ],
        points=failed,
    )
    from_papers = table.get("kind", pd.Series("", table.index)) == PAPER
    if not from_papers.all():
        textbook = reproduction_tables(table[~from_papers])
        page.section("Figures and claims", paragraphs=[how_to_read(table)], tables=textbook)
    if from_papers.any():
        page.section("Costs from research papers", tables=reproduction_tables(table[from_papers]))
    page.provenance(reproduction.details)
    return page.write()


def write_reproduction(reproduction: Reproduction, folder: Path) -> None:
    write_tables({"reproduce": reproduction.table}, folder)
    parts = [
        markdown_text(f"{reproduction.headline} {how_to_read(reproduction.table)}") + "\n",
        *map(to_markdown, reproduction_tables(reproduction.table)),
    ]
    write_atomically(folder / "reproduce.md", "\n".join(parts))
    folders.write_manifest(folder, "reproduction", reproduction.details)
    write_reproduction_page(reproduction, folder)
