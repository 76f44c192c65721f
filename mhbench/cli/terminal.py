"""Prints tables and text. Users' text is never read as markup."""

import re
import shutil
import sys
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mhbench.report.table import Number, Table

WIDTH = 100
_UNBROKEN = ("flags", "verdict")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _width() -> int:
    return max(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def say(text: str, indent: str = "") -> None:
    print(
        textwrap.fill(
            _CONTROL.sub(" ", text),
            _width(),
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
    )


def show(table: Table) -> None:
    """Numbers are never cut or wrapped: words wrap first, and then the table grows past the width."""
    rows = [
        [
            cell.text.replace(" ± ", "±") if isinstance(cell, Number) else _CONTROL.sub(" ", str(cell))
            for cell in row
        ]
        for row in table.rows
    ]
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    least, most = [], []
    for j, (name, numeric) in enumerate(zip(table.columns, table.numeric, strict=True)):
        texts = [row[j] for row in rows]
        pieces = (
            texts
            if numeric
            else [piece for text in texts for piece in ([text] if name in _UNBROKEN else text.split())]
        )
        least.append(max(map(len, [*pieces, *name.split(), " "])))
        most.append(max(map(len, [*texts, name])))
    widths, spare = list(least), _width() - sum(least) - 2 * (len(least) - 1)
    for j in sorted(range(len(widths)), key=lambda j: most[j] - least[j]):
        extra = max(min(most[j] - least[j], spare), 0)
        widths[j], spare = widths[j] + extra, spare - extra
    for name, numeric, width in zip(table.columns, table.numeric, widths, strict=True):
        grid.add_column(
            Text(_CONTROL.sub(" ", name)),
            justify="right" if numeric else "left",
            width=width,
            overflow="fold",
        )
    for row in rows:
        grid.add_row(*map(Text, row))
    print()
    say(table.title)
    console = Console(width=sum(widths) + 2 * len(widths), highlight=False)
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
    if table.note:
        say(table.note)
