"""Tables as Markdown and as booktabs LaTeX. Users' text stays text in both."""

import html
import itertools
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from mhbench.report.table import Table

# An `article` line is 345 points, which holds this many characters of \footnotesize with some room to spare.
_LINE_CHARACTERS = 73
_CHARACTER_POINTS = 4.6
_GAP = 2
_WIDEST_TEXT = 24
_ROWS_ON_A_PAGE = 24
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "–": "--{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "²": "$^2$",
    "µ": r"$\mu$",
    "…": r"\dots{}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu "
    "xi pi rho sigma tau upsilon phi chi psi omega"
)
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u0327": "c",
    "\u030c": "v",
    "\u030a": "r",
}


def _latex_character(character: str) -> str:
    if character in _LATEX or " " <= character <= "~":
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    name = (
        unicodedata.name(character, "").lower().replace("lamda", "lambda").removeprefix("greek small letter ")
    )
    # Plain pdfLaTeX has no glyph for anything else, and would stop.
    return f"$\\{name}$" if name in _GREEK.split() else f"{{[}}U+{ord(character):04X}{{]}}"


def latex_text(text: object) -> str:
    return "".join(map(_latex_character, " ".join(str(text).split()).replace("--", "-\u200b-"))).replace(
        "{[}U+200B{]}", "{}"
    )


def _column_widths(table: Table) -> list[int]:
    """In characters. Headings wrap at spaces, and long text wraps within its column."""
    widths = []
    for j, (name, numeric) in enumerate(zip(table.columns, table.numeric, strict=True)):
        longest = max((len(str(row[j])) for row in table.rows), default=0)
        word = max(map(len, [*name.split(), ""]))
        widths.append(max(longest if numeric else min(longest, _WIDEST_TEXT), min(word, _WIDEST_TEXT), 4))
    return widths


def _column_groups(table: Table, widths: list[int]) -> list[list[int]]:
    """A table that is too wide is cut into several, each of which repeats the columns that name the rows."""
    naming = next(
        (
            count
            for count in (1, 2, 3)
            if len({tuple(map(str, row[:count])) for row in table.rows}) == len(table.rows)
        ),
        1,
    )
    naming = min(naming, len(widths))
    while naming > 1 and sum(widths[:naming]) > _LINE_CHARACTERS * 0.6:
        naming -= 1
    groups = [list(range(naming))]
    for j in range(naming, len(widths)):
        if sum(widths[k] + _GAP for k in [*groups[-1], j]) > _LINE_CHARACTERS and len(groups[-1]) > naming:
            groups.append(list(range(naming)))
        groups[-1].append(j)
    return groups


def to_latex(table: Table) -> str:
    """Captioned, and cut to fit an `article` page. It does not float, so it may also go inside a `table`."""
    numeric = table.numeric
    widths = _column_widths(table)

    def breakable(text: object) -> str:
        words = (
            "".join(
                latex_text(word[at : at + 12]) + r"\allowbreak{}" * (at + 12 < len(word))
                for at in range(0, len(word), 12)
            )
            if len(word) > _WIDEST_TEXT
            else latex_text(word)
            for word in str(text).split()
        )
        return " ".join(words)

    def heading(j: int) -> str:
        lines = r"\\".join(map(latex_text, textwrap.wrap(table.columns[j], widths[j])))
        return (
            rf"\shortstack[{'r' if numeric[j] else 'l'}]{{{lines}}}"
            if len(table.columns[j]) > widths[j]
            else lines
        )

    def cell(value: object, j: int) -> str:
        if numeric[j]:
            return re.sub(r"(?<![\w-])-(?=\d)", "$-$", latex_text(value))
        if len(str(value)) <= widths[j]:
            return latex_text(value)
        return (
            rf"\parbox[t]{{{widths[j] * _CHARACTER_POINTS:.0f}pt}}{{\raggedright {breakable(value)}\strut}}"
        )

    lines = [r"% Needs \usepackage{booktabs}."]
    pieces = itertools.product(_column_groups(table, widths), range(0, len(table.rows) or 1, _ROWS_ON_A_PAGE))
    for count, (group, first) in enumerate(pieces):
        lines += [
            r"\par\bigskip\noindent\begin{minipage}{\linewidth}\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            r"\expandafter\def\csname @captype\endcsname{table}",
            rf"\caption{{{breakable(table.title)}{' (continued)' * (count > 0)}}}\smallskip",
            rf"\begin{{tabular}}{{{''.join('r' if numeric[j] else 'l' for j in group)}}}",
            r"\toprule",
            " & ".join(map(heading, group)) + r" \\",
            r"\midrule",
            *(
                " & ".join(cell(row[j], j) for j in group) + r" \\"
                for row in table.rows[first : first + _ROWS_ON_A_PAGE]
            ),
            r"\bottomrule",
            r"\end{tabular}\end{minipage}",
        ]
    return "\n".join(lines) + "\n"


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
