"""Tables and paragraphs as plain text, for a terminal. Users' text is never read as markup."""

import dataclasses
import io
import re
import shutil
import sys
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mhbench.basics.encoding import printable
from mhbench.basics.wording import Number
from mhbench.report.table import Table

WIDTH = 100
_UNBROKEN = ("flags", "main flag", "verdict", "verify")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _clean(text: str) -> str:
    return printable(_CONTROL.sub(" ", text))


def _width() -> int:
    return max(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        _clean(text), _width(), subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _column_widths(table: Table, rows: list[list[str]]) -> list[int]:
    columns = [[row[j] for row in rows] for j in range(len(table.columns))]

    def narrowest(unbroken: tuple[str, ...]) -> list[int]:
        widths = []
        for name, numeric, texts in zip(table.columns, table.numeric, columns, strict=True):
            pieces = texts if numeric or name in unbroken else " ".join(texts).split()
            widths.append(max(map(len, [*pieces, *name.split(), " "])))
        return widths

    room = _width() - 2 * (len(columns) - 1)
    widths = narrowest(_UNBROKEN if sum(narrowest(_UNBROKEN)) <= room else ())
    wanted = [
        max(map(len, [*texts, name])) - width
        for name, texts, width in zip(table.columns, columns, widths, strict=True)
    ]
    for j in sorted(range(len(widths)), key=wanted.__getitem__):
        widths[j] += max(min(wanted[j], room - sum(widths)), 0)
    return widths


def _texts(table: Table) -> list[list[str]]:
    return [
        [_clean(cell.text.replace(" ± ", "±") if isinstance(cell, Number) else str(cell)) for cell in row]
        for row in table.rows
    ]


def _is_too_wide(table: Table) -> bool:
    return sum(_column_widths(table, _texts(table))) + 2 * (len(table.columns) - 1) > _width()


def fitted(table: Table) -> Table:
    """Standard errors are left out, from the first column on, until the table fits the screen."""
    narrow = table
    for j in range(len(table.columns)):
        if _is_too_wide(narrow):
            rows = [
                [
                    each.without_error if k == j and isinstance(each, Number) else each
                    for k, each in enumerate(row)
                ]
                for row in narrow.rows
            ]
            narrow = dataclasses.replace(table, rows=rows)
    return narrow


def as_text(table: Table) -> str:
    """Numbers are never cut or wrapped: words wrap first, and then the table grows past the width."""
    rows = _texts(table)
    table = dataclasses.replace(table, columns=list(map(_clean, table.columns)))
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    widths = _column_widths(table, rows)
    for name, numeric, width in zip(table.columns, table.numeric, widths, strict=True):
        grid.add_column(
            Text(name),
            justify="right" if numeric else "left",
            width=width,
            overflow="fold",
        )
    for row in rows:
        grid.add_row(*map(Text, row))
    console = Console(width=sum(widths) + 2 * len(widths), highlight=False, file=io.StringIO())
    with console.capture() as captured:
        console.print(grid)
    # Older versions of rich draw the rule under the heading a little past the last column.
    lines = (
        line[: sum(widths) + 2 * (len(widths) - 1)] if set(line) == {"─"} else line
        for line in captured.get().splitlines()
    )
    return "\n".join([wrapped(table.title), *map(str.rstrip, lines), wrapped(table.note)]).strip()
