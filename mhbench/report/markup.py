"""Tables as HTML, Markdown and CSV. Users' text stays text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from mhbench.basics.encoding import spreadsheet_text
from mhbench.basics.wording import MISSING, Number, shown
from mhbench.report.table import Table, TableCell, is_filled


def to_html(table: Table) -> str:
    """Plain, for a notebook."""

    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = row("th", list(table.columns)) + "".join(row("td", each) for each in table.rows)
    title = html.escape(table.title)
    note = html.escape(table.note)
    return f"<p><strong>{title}</strong></p><table>{body}</table><p><small>{note}</small></p>"


def markdown_text(text: object) -> str:
    plain = " ".join(str(text).split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is no emphasis, and names such as rw_normal stay searchable.
    return re.sub(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|^[-+]", r"\\\g<0>", plain)


def to_markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    numeric = table.numeric
    rows = [
        [
            str(value) if right and hasattr(value, "value") else markdown_text(value)
            for value, right in zip(row, numeric, strict=True)
        ]
        for row in table.rows
    ]
    lines = [
        line([markdown_text(name) for name in table.columns]),
        line(["---:" if right else ":---" for right in numeric]),
    ]
    parts = [
        f"**{markdown_text(table.title)}**",
        "\n".join([*lines, *map(line, rows)]),
        markdown_text(table.note),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _csv_columns(key: str, cells: list[TableCell]) -> Iterator[list[object]]:
    """With its heading first. Numbers keep all their digits, and their errors get a column of their own."""
    present = filter(is_filled, cells)
    if not all(isinstance(cell, Number) and cell.is_plain for cell in present):
        texts = (cell.value if isinstance(cell, Number) and cell.is_plain else str(cell) for cell in cells)
        yield [key, *("" if text == MISSING else text for text in texts)]
        return
    numbers = [cell if isinstance(cell, Number) else Number(MISSING) for cell in cells]
    yield [key, *(each.value for each in numbers)]
    if not all(math.isnan(each.error) for each in numbers):
        yield [f"{key}_se", *(each.error for each in numbers)]


def to_csv(table: Table) -> str:
    def field(value: object) -> str:
        return spreadsheet_text(" ".join(value.splitlines())) if isinstance(value, str) else shown(value)

    columns = [
        column
        for j, key in enumerate(table.keys or table.columns)
        for column in _csv_columns(key, [row[j] for row in table.rows])
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(field, row) for row in zip(*columns, strict=True))
    return text.getvalue()


def render(template: str, **values: object) -> str:
    """One of the templates beside this file, with all its values escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(**values)
