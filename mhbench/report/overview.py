"""What a sweep shows first, in the terminal, on its page and in a notebook alike."""

from dataclasses import dataclass, field

from mhbench.model import findings
from mhbench.report.answer import answers, tally_of_winners
from mhbench.report.doubts import flag_lines, verify_lines
from mhbench.report.labels import power_of_passes
from mhbench.report.leaderboard import advice, class_tables, leaderboard_table, leaderboard_verdict
from mhbench.report.sweep_tables import MOST_ROWS, SweepTables
from mhbench.report.table import Table
from mhbench.report.text import as_text, fitted, wrapped
from mhbench.report.truth_tables import TruthTables
from mhbench.scoring.ranking.leaderboard import is_tournament, leaderboard
from mhbench.store.results import Results

_MOST_VERDICTS = 5
_MOST_FULL_VERDICTS = 2
_MOST_FLAG_LINES = 5  # in a sweep too large to show every row


@dataclass
class Overview:
    headlines: list[str] = field(default_factory=list)  # the answer over all settings, if one is needed
    points: list[tuple[str, str, str]] = field(default_factory=list)  # the answer in each, if they are few
    leaderboard: list[Table] = field(default_factory=list)  # if it is the answer
    tables: list[Table] = field(default_factory=list)  # the main ones, unless the leaderboard stands in
    remarks: list[str] = field(default_factory=list)  # what can be trusted, and what not

    def __str__(self) -> str:
        words = [wrapped(headline) for headline in self.headlines]
        words += [wrapped(" ".join(filter(None, point)), "  " if point[0] else "") for point in self.points]
        tables = [as_text(fitted(table)) for table in self.leaderboard + self.tables]
        remarks = [wrapped(remark, "  ") for remark in self.remarks]
        return "\n\n".join(filter(None, ["\n".join(words), *tables, "\n".join(remarks)]))


def claims_table(rows: list[list[str]]) -> Table:
    note = (
        "Ours is the mean over seeds ± the spread of single runs, "
        "since a published figure is one run. A claim in words is given as the range that it implies."
    )
    if any(row[3:] == [findings.UNDECIDED] for row in rows):
        note += " The command 'reproduce' makes further runs for a true value that is undecided."
    columns = ["figure or claim", "published", "ours", "verdict"][: len(rows[0])]
    return Table("published", "The source's figures and claims beside our results", columns, rows, note)


def _add_claims(found: Overview, rows: list[list[str]]) -> None:
    """Those that hold take one line. Older results do not say which do."""
    doubtful = [row for row in rows if row[3:] != [findings.PASS]]
    holding = len(rows) - len(doubtful)
    if doubtful:
        found.tables.append(claims_table(doubtful))
    if holding:
        share = f"{holding} of the" if doubtful else "all"
        claims = f"{share} {len(rows)} claims" if len(rows) > 1 else "the claim"
        found.remarks.append(f"These runs confirm {claims} of the source.")


def overview(tables: SweepTables) -> Overview:
    results = tables.results
    cells = results.cells
    found = Overview()
    is_short = len(cells) <= MOST_ROWS
    if is_tournament(cells):
        entrants = leaderboard(cells)
        found.headlines += [*advice(cells), leaderboard_verdict(entrants)]
        found.leaderboard += [leaderboard_table(results, entrants), *class_tables(results, entrants)]
    if found.leaderboard and not is_short:
        found.leaderboard += tables.added_metrics()
    else:
        if len(tables.rankings) <= _MOST_VERDICTS:
            found.points = answers(tables, brief=len(tables.rankings) > _MOST_FULL_VERDICTS)
        else:
            found.headlines.append(tally_of_winners(tables))
        found.points += [
            ("", words, "") for words in results.manifest.get("advice", [])[:_MOST_FULL_VERDICTS]
        ]
        found.tables = [tables.main_table(), *TruthTables(tables).asked_for()]
    found.remarks += [] if is_short else verify_lines(cells)
    found.remarks += flag_lines(results, MOST_ROWS if is_short else _MOST_FLAG_LINES)
    found.remarks += filter(None, [power_of_passes(cells)])
    _add_claims(found, results.manifest.get("published", []))
    return found


def overview_of(results: Results) -> Overview:
    return overview(SweepTables(results))
