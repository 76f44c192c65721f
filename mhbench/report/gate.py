"""The regression gate's verdict: passed or failed, the rows that changed, and what to do next."""

import math
import shlex
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mhbench.basics.wording import MISSING, Number, counted, paragraphs_html, roughly_long
from mhbench.checks.gate_metrics import (
    BETTER,
    HARMLESS,
    NO_CHANGE,
    WORSE,
    GateMetric,
    gate_metrics,
    size_in_words,
)
from mhbench.report.markup import markdown_text, to_html, to_markdown
from mhbench.report.table import Flag, Table, TableCell
from mhbench.report.text import as_text, wrapped
from mhbench.store.schema import Manifest

_MOST_CHANGED_ROWS = 30
_LONGER = 5  # times the time limit


@dataclass(repr=False)
class Comparison:
    """`table` has a row for each cell and metric. `problems` fail the gate; `notes` do not."""

    table: pd.DataFrame
    problems: list[str]
    notes: list[str]
    details: Manifest
    folder: Path | None = None  # in which its files are

    @property
    def weaknesses(self) -> list[str]:
        """Serious changes that this comparison might have missed. With `strict`, they are problems."""
        return self.details.get("weaknesses", [])

    @property
    def accuracy(self) -> pd.DataFrame:
        """Each cell's verdict on accuracy, with what is off."""
        return pd.DataFrame(self.details.get("accuracy", []), columns=["cell", "verdict", "finding"])

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def better(self) -> bool:
        """Whether it passed, and some configuration became more efficient."""
        return self.passed and bool(self.details.get("improved"))

    @property
    def identical(self) -> bool:
        """Whether both sides gave the same draws in every configuration."""
        return 0 < len(self.details.get("identical", [])) == len(self.accuracy)

    @property
    def headline(self) -> str:
        scope = f"{counted(len({*self.table.cell, *self.accuracy.cell}), 'configuration')} compared"
        if against := self.details.get("against"):
            scope += f" with {against['revision']} ({against['commit'][:7]}) over {against['seeds']:,} seeds"
        scope += f", at a false-alarm rate of at most {100 * self.details['level']:.3g}%"
        if not self.passed:
            return f"FAILED: {counted(len(self.problems), 'problem')}; {scope}."
        found = "the new side is better" if self.better else "no regression detected"
        if self.identical and not self.better:
            found = "the draws are identical"
        return f"PASSED: {found}{', but on weak evidence' if self.weaknesses else ''}; {scope}."

    @property
    def findings(self) -> list[str]:
        """The problems that no row of the table shows."""
        return [line for line in self.problems if line not in self.details.get("problems_in_rows", [])]

    @property
    def _shows_a_change(self) -> bool:
        return bool(set(self.problems) - set(self.weaknesses))

    @property
    def _main_notes(self) -> list[str]:
        """Once a regression is shown, what else could have been seen is for the page alone."""
        of_power = [*self.weaknesses, *self.details.get("detectable", [])] if self._shows_a_change else []
        return [note for note in self.notes if note not in of_power]

    def next_step(self) -> tuple[str, str]:
        """In words, and as a command if there is one."""
        against = self.details.get("against")
        is_weak_only = not self._shows_a_change
        if self.weaknesses and is_weak_only and against:
            words = f"give it longer than the {roughly_long(against['seconds'])} that it had"
            return words, self._against(
                against["revision"], f"time_limit={_LONGER * against['time_limit']:g}"
            )
        if self.weaknesses and is_weak_only:
            words = "run both sweeps with more seeds. In a git repository, this adds them as needed"
            return words, "python -m mhbench compare --against main SWEEP.yaml"
        if not self.passed and against:
            commit = against["commit"][:12]
            bisection = f"git bisect start HEAD {commit} && git bisect run {self._against(commit)}"
            return "mend the change. If it is committed, this finds the commit that brought it", bisection
        if not self.passed:
            return "mend the change or, if it is intended, keep the new results as the baseline", ""
        if self.identical and not against:
            words = "to be sure that each side runs its own code, let mhbench run both"
            return words, "python -m mhbench compare --against main SWEEP.yaml"
        return "", ""

    def _against(self, revision: str, *settings: str) -> str:
        """The command that made this comparison, with another revision or further settings."""
        given = shlex.split(self.details.get("command") or "")
        replaced = ("--against=", *(setting.partition("=")[0] + "=" for setting in settings))
        places = [at for at, word in enumerate(given) if word == "--against"]
        kept = [
            word
            for at, word in enumerate(given)
            if not word.startswith(replaced) and at not in places and at - 1 not in places
        ]
        return shlex.join([*kept, "--against", revision, *settings])

    def to_text(self) -> str:
        """As the terminal shows it."""
        words, command = self.next_step()
        parts = [
            "\n".join(wrapped(line, "  ") for line in [self.headline, *self.findings]),
            *map(as_text, short_tables(self)),
            "\n".join(wrapped(line, "  ") for line in self._main_notes),
            words
            and wrapped(f"Next: {words}{':' if command else '.'}") + (f"\n  {command}" if command else ""),
        ]
        return "\n\n".join(filter(None, parts))

    def to_markdown(self) -> str:
        """For a pull request, with all the measurements folded away."""
        words, command = self.next_step()
        everything = "\n".join(map(to_markdown, full_tables(self)))
        parts = [
            f"### mhbench: {markdown_text(self.headline)}",
            "\n".join(f"- **{markdown_text(line)}**" for line in self.findings),
            *(to_markdown(table).rstrip() for table in short_tables(self)),
            "\n".join(f"- {markdown_text(line)}" for line in self._main_notes),
            words and f"**Next:** {markdown_text(words)}{':' if command else '.'}",
            command and f"````sh\n{' '.join(command.splitlines())}\n````",
            everything and f"<details><summary>All the measurements</summary>\n\n{everything}\n</details>",
        ]
        return "\n\n".join(filter(None, parts)) + "\n"

    def _repr_html_(self) -> str:
        tables = "".join(map(to_html, short_tables(self)))
        return (
            paragraphs_html(self.headline, *self.findings) + tables + paragraphs_html("", *self._main_notes)
        )

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return " ".join([self.headline, *self.problems, *self.details.get("improved", [])])


def _change(metric: GateMetric, value: float) -> str:
    if metric.is_added and math.isfinite(value):
        return f"{value:+z.3g}"
    if not abs(value) < 1000:
        return MISSING if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:+z.4f}" if metric.scale == "difference" else f"{value:+z.1%}"


def verdicts_in_words(comparison: Comparison) -> list[str]:
    """For each row of its table. An interval that leaves out zero is never said to show no change."""
    metrics = gate_metrics(comparison.details)
    found = []
    for row in comparison.table.itertuples():
        metric = metrics[row.metric]
        words = row.verdict
        if row.verdict == NO_CHANGE and (row.low > 0 or row.high < 0):
            least = getattr(row, "min_change", metric.min_change)
            words = f"may be under the {size_in_words(metric, least)} that counts"
        elif (
            row.verdict == NO_CHANGE
            and row.change == 0
            and row.cell in comparison.details.get("identical", [])
        ):
            words = "identical"
        elif row.verdict == HARMLESS:
            words = "changed, as efficiency rose"
        elif row.verdict == BETTER and comparison.details.get("strict") and not metric.is_timed:
            words = "better, but strict allows no change"
        found.append(words + ("" if row.counts else " (other CPU)"))
    return found


def _rows(comparison: Comparison) -> list[list[TableCell]]:
    """Each has the configuration, the metric, base, new, change, interval, detectable change and verdict."""
    metrics = gate_metrics(comparison.details)
    rows: list[list[TableCell]] = []
    for row, verdict in zip(comparison.table.itertuples(), verdicts_in_words(comparison), strict=True):
        metric = metrics[row.metric]
        rows.append(
            [
                row.cell,
                metric.title,
                *(metric.shown(value) for value in (row.base, row.new)),
                Number(_change(metric, row.change), row.change, is_plain=True),
                Number(f"{_change(metric, row.low)} to {_change(metric, row.high)}", row.low),
                Number(
                    _change(metric, row.detectable).replace("+", "+" if metric.bad else "±"), row.detectable
                ),
                Flag(verdict) if row.verdict == WORSE else verdict,
            ]
        )
    return rows


def short_tables(comparison: Comparison) -> list[Table]:
    """The rows that changed, the worse ones first, and what differs in the set-up."""
    table = comparison.table
    is_changed = (table.verdict != NO_CHANGE) | (table.low > 0) | (table.high < 0)
    changed = [[*row[:-2], row[-1]] for row, keep in zip(_rows(comparison), is_changed, strict=True) if keep]
    changed.sort(key=lambda row: not isinstance(row[-1], Flag))
    columns = ["configuration", "metric", "base", "new", "change", "interval", "verdict"]
    title = "What changed"
    if len({row[0] for row in changed}) == 1:
        title += f" in {changed[0][0]}"
        columns = columns[1:]
        changed = [row[1:] for row in changed]
    left_out = len(changed) - _MOST_CHANGED_ROWS
    note = f"{left_out:,} more rows changed; comparison.csv has them all." if left_out > 0 else ""
    differences = comparison.details["config_differences"]
    tables = [
        Table("changes", title, columns, changed[:_MOST_CHANGED_ROWS], note),
        Table("config", "What differs between the two sides", ["key", "base", "new"], differences),
    ]
    return [each for each in tables if each.rows]


def full_tables(comparison: Comparison) -> list[Table]:
    tables = []
    if accuracy := comparison.details.get("accuracy"):
        columns = ["configuration", "verdict", "what is off"]
        tables.append(Table("accuracy", "Accuracy", columns, accuracy).without_empty_columns())
    columns = ["configuration", "base", "new", "change", "interval", "detectable change", "verdict"]
    rows = list(zip(comparison.table.metric, _rows(comparison), strict=True))
    for name, metric in gate_metrics(comparison.details).items():
        if own := [[row[0], *row[2:]] for of, row in rows if of == name]:
            tables.append(Table(name, metric.title, columns, own))
    return tables
