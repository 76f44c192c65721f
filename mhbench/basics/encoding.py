"""Spells out the symbols that a pipe's encoding lacks, as ASCII and Windows-1252 lack τ and ≤."""

import codecs
import re
import sys
import unicodedata

HANDLER = "mhbench.spell_out"
_SPELLINGS = {
    "±": "+/-", "×": "x", "−": "-", "–": "-", "—": "-", "─": "-", "≤": "<=", "≥": ">=", "≈": "~", "∞": "inf",
    "√": "sqrt ", "²": "^2", "µ": "u", "…": "...", "·": "*", "→": "->", "∝": "~", "½": "1/2", "÷": "/",
}  # fmt: skip


def _spelling(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return (
        unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        or f"\\u{ord(character):04x}"
    )


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


codecs.register_error(HANDLER, _spell_out)


def printable(text: str) -> str:
    """Text as standard output will show it, so that columns can be measured."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, HANDLER).decode(encoding)


# Text that begins so would be run by a spreadsheet as a formula.
FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def spreadsheet_text(text: str) -> str:
    return re.sub(FORMULA, r"'\1", text)
