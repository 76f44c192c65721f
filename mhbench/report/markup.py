"""Tables as Markdown and as booktabs LaTeX. Users' text stays text in both."""

import re
import unicodedata

from mhbench.report.table import Table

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


def to_latex(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def cell(value: object, numeric: bool) -> str:
        return re.sub(r"(?<![\w-])-(?=\d)", "$-$", latex_text(value)) if numeric else latex_text(value)

    numeric = table.numeric
    return "\n".join(
        [
            f"% {latex_text(table.title)} (needs \\usepackage{{booktabs}})",
            f"\\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}",
            r"\toprule",
            line([latex_text(name) for name in table.columns]),
            r"\midrule",
            *(line(list(map(cell, row, numeric))) for row in table.rows),
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )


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
