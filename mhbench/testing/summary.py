"""One table for all the gates of a test run."""

import json
from typing import NamedTuple

import pytest

from mhbench.basics.encoding import printable
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table
from mhbench.report.text import as_text


class Row(NamedTuple):
    test: str
    verdict: str
    finding: str
    time: float  # when the gate was called, which tells in which subtest that was

    def encoded(self) -> str:
        return json.dumps(self)


def rows_of(reports: list[pytest.TestReport], property_name: str) -> list[Row]:
    """Each row once. The report of a subtest comes before its test's, and repeats all the earlier rows."""
    rows: dict[str, Row] = {}
    for report in reports:
        is_subtest = hasattr(report, "context")
        subtest = (report.head_line or "").removeprefix(report.location[2]) if is_subtest else ""
        for name, value in report.user_properties:
            row = Row(*json.loads(str(value))) if name == property_name else None
            if row and (not is_subtest or row.time >= report.start):
                rows.setdefault(str(value), row._replace(test=row.test + subtest))
    return sorted(rows.values())


def _table(rows: list[Row]) -> Table:
    body = [[row.test, row.verdict, row.finding] for row in rows]
    return Table("gates", "mhbench: each test against its baseline", ["test", "verdict", "finding"], body)


def summary_lines(rows: list[Row]) -> list[str]:
    """pytest escapes a whole line if the terminal's encoding lacks one of its characters."""
    return printable(as_text(_table(rows))).splitlines()


def summary_markdown(rows: list[Row]) -> str:
    return f"\n{to_markdown(_table(rows))}\n"
