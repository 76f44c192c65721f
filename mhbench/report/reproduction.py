"""The tables and page of `reproduce`."""

from pathlib import Path

import pandas as pd

from mhbench.basics.wording import Number, number
from mhbench.checks.reproduce import PAPER, Reproduction
from mhbench.report.markup import markdown_text, to_markdown
from mhbench.report.page import Page
from mhbench.report.table import Table
from mhbench.store import folder as folders
from mhbench.store.files import write_atomically
from mhbench.store.tabular import write_tables

HOW_TO_READ = (
    "Ours is the mean over seeds ± the spread of one run; a ratio (×) carries its standard error. "
    "A row with nothing published tests our mean against the exact value."
)


HOW_TO_READ_COSTS = (
    "A cost is the number of gradients after burn-in until the median chain's squared error stays below 1% "
    "of "
    "the variance. It passes if our 95% interval comes within 30% of the published figure."
)


def reproduction_tables(table: pd.DataFrame) -> list[Table]:
    tables = []
    for name, rows in table.groupby("experiment", sort=False):
        body = [
            [
                row.what,
                row.source,
                row.published,
                Number(row.ours_text, row.ours) if row.ours == row.ours else row.ours_text,
                number(row.exact, 6),
                row.verdict,
            ]
            for row in rows.itertuples()
        ]
        note = HOW_TO_READ_COSTS if PAPER in set(rows.get("kind", ())) else ""
        tables.append(
            Table(
                name, name, ["figure or claim", "source", "published", "ours", "exact", "verdict"], body, note
            )
        )
    return tables


def write_reproduction_page(reproduction: Reproduction, folder: Path, figure_format: str = "png") -> Path:
    page = Page("Published figures against ours", reproduction.headline, folder, figure_format)
    table = reproduction.table
    failed = [
        (f"{row.experiment}:", "", f"{row.what}: published {row.published}, ours {row.ours_text}.")
        for row in table[table.verdict != "pass"].itertuples()
    ]
    page.section(
        "The answer",
        paragraphs=["These fail:" if failed else "Every figure and claim is reproduced."],
        points=failed,
    )
    from_papers = table.get("kind", pd.Series("", table.index)) == PAPER
    if not from_papers.all():
        textbook = reproduction_tables(table[~from_papers])
        page.section("Textbook experiments", paragraphs=[HOW_TO_READ], tables=textbook)
    if from_papers.any():
        page.section("Research papers", tables=reproduction_tables(table[from_papers]))
    page.provenance(reproduction.details)
    return page.write()


def write_reproduction(reproduction: Reproduction, folder: Path) -> None:
    write_tables({"reproduce": reproduction.table}, folder)
    parts = [
        markdown_text(f"{reproduction.headline} {HOW_TO_READ}") + "\n",
        *map(to_markdown, reproduction_tables(reproduction.table)),
    ]
    write_atomically(folder / "reproduce.md", "\n".join(parts))
    folders.write_manifest(folder, "reproduction", reproduction.details)
    write_reproduction_page(reproduction, folder)
