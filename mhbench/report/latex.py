"""Tables as LaTeX that can be pasted into an `article`. Users' text stays text."""

import itertools
import re
import textwrap
import unicodedata

from mhbench.report.table import Table, TableCell

# Widths are in points, in the \footnotesize of a 10-point `article`, whose line has 345.
_LINE = 340
_GAP = 6
_WIDEST_TEXT = 110
_POINTS = {"0123456789": 4.25, " .,:;()[]'ijlftr-": 3.1, "±×−=+%<>mwMW": 7.1, "ABCDEFGHKLNOPQRSTUVXYZ": 6.4}
_WIDTHS = {character: width for characters, width in _POINTS.items() for character in characters}
_OTHER_WIDTH = 4.7
_SCRIPTSIZE = 0.94  # of those widths
_ROWS_ON_A_PAGE = 32
_LONGEST_WORD = 22
# With these, the table also compiles without the package booktabs.
_RULES = "".join(rf"\providecommand{{\{name}rule}}{{\hline}}" for name in ("top", "mid", "bottom"))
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


def _width(text: str) -> float:
    # A character with no glyph is written as its code.
    return sum(_WIDTHS.get(each, 45 if "U+" in _latex_character(each) else _OTHER_WIDTH) for each in text)


def _plain(cell: TableCell, is_numeric: bool) -> str:
    return str(cell).replace(" ± ", "±") if is_numeric else str(cell)


def _column_widths(table: Table) -> list[float]:
    """Headings wrap at spaces, and long text wraps within its column."""
    widths = []
    for j, (name, numeric) in enumerate(zip(table.columns, table.numeric, strict=True)):
        longest = max((_width(_plain(row[j], numeric)) for row in table.rows), default=0)
        word = max(map(_width, [*name.split(), ""]))
        widths.append(max(longest if numeric else min(longest, _WIDEST_TEXT), min(word, _WIDEST_TEXT), 18))
    return widths


def _column_groups(table: Table, widths: list[float], line: float) -> list[list[int]]:
    """A table that is too wide is cut into several, each of which repeats the columns that name the rows."""
    naming = min(table.naming_columns, len(widths))
    while naming > 1 and sum(widths[:naming]) > line * 0.6:
        naming -= 1
    groups = [list(range(naming))]
    for j in range(naming, len(widths)):
        if sum(widths[k] + _GAP for k in [*groups[-1], j]) - _GAP > line and len(groups[-1]) > naming:
            groups.append(list(range(naming)))
        groups[-1].append(j)
    return groups


def _breakable(text: str) -> str:
    def word(letters: str) -> str:
        if _width(letters) <= _WIDEST_TEXT and len(letters) <= _LONGEST_WORD:
            return latex_text(letters)
        return r"\allowbreak{}".join(latex_text(letters[at : at + 2]) for at in range(0, len(letters), 2))

    return " ".join(map(word, text.split()))


def _heading(name: str, width: float, is_numeric: bool) -> str:
    if _width(name) <= width:
        return latex_text(name)
    letters = len(name)
    while letters > 1 and max(map(_width, textwrap.wrap(name, letters)), default=0) > width:
        letters -= 1
    lines = r"\\".join(map(latex_text, textwrap.wrap(name, letters)))
    return rf"\shortstack[{'r' if is_numeric else 'l'}]{{{lines}}}"


def _cell(cell: TableCell, width: float, is_numeric: bool) -> str:
    text = _plain(cell, is_numeric)
    if is_numeric:
        return re.sub(r"(?<![\w-])-(?=\d)", "$-$", latex_text(text))
    if _width(text) <= width:
        return latex_text(text)
    return rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright {_breakable(text)}\strut}}"


def to_latex(table: Table) -> str:
    """Captioned, and cut to fit an `article` page. It does not float, so it may also go inside a `table`."""
    numeric = table.numeric
    widths = _column_widths(table)
    groups = _column_groups(table, widths, _LINE)
    size = "footnotesize"
    if len(smaller := _column_groups(table, widths, _LINE / _SCRIPTSIZE)) < len(groups):
        groups = smaller
        size = "scriptsize"
    pieces = list(itertools.product(groups, range(0, len(table.rows) or 1, _ROWS_ON_A_PAGE)))
    lines = [r"% The rules look best with \usepackage{booktabs}."]
    for count, (group, first) in enumerate(pieces):
        rows = table.rows[first : first + _ROWS_ON_A_PAGE]
        has_note = table.note and count == len(pieces) - 1
        lines += [
            r"\par\bigskip\noindent\begin{minipage}{\linewidth}\centering",
            _RULES,
            r"\expandafter\def\csname @captype\endcsname{table}",
            rf"\caption{{{_breakable(table.title)}{' (continued)' * (count > 0)}}}\smallskip",
            rf"\{size}\setlength{{\tabcolsep}}{{{_GAP // 2}pt}}",
            rf"\begin{{tabular}}{{@{{}}{''.join('r' if numeric[j] else 'l' for j in group)}@{{}}}}",
            r"\toprule",
            " & ".join(_heading(table.columns[j], widths[j], numeric[j]) for j in group) + r" \\",
            r"\midrule",
            *(" & ".join(_cell(row[j], widths[j], numeric[j]) for j in group) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}",
            *([rf"\par\smallskip\raggedright {_breakable(table.note)}\par"] if has_note else []),
            r"\end{minipage}\par\bigskip",
        ]
    return "\n".join(lines) + "\n"
