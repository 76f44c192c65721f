"""One table for all the gates of a test run."""

import contextlib
import io
import json
from typing import NamedTuple

from mhbench.cli.terminal import show
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table


class Row(NamedTuple):
    test: str
    verdict: str
    finding: str

    def encoded(self) -> str:
        return json.dumps(self)


def _table(rows: list[str]) -> Table:
    body = sorted(json.loads(row) for row in rows)
    return Table("gates", "mhbench: each test against its baseline", list(Row._fields), body)


def summary_text(rows: list[str]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as text:
        show(_table(rows))
    return text.getvalue().strip()


def summary_markdown(rows: list[str]) -> str:
    return f"\n{to_markdown(_table(rows))}\n"
