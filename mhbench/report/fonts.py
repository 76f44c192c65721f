"""Finds installed fonts for the letters that matplotlib's own font lacks, such as Chinese ones."""

import contextlib
import functools
import logging

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text

log = logging.getLogger("mhbench")

_USUAL = "DejaVu Sans"


@functools.cache
def _letters_of(file: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(file).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _installed() -> list[font_manager.FontEntry]:
    """Upright sans-serif fonts come first. Matplotlib's stored list lacks those that were installed later."""
    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(file)
    # "Last Resort" fonts have a box for every letter.
    fonts = [font for font in manager.ttflist if "lastresort" not in font.name.replace(" ", "").lower()]
    return sorted(fonts, key=lambda font: (font.style != "normal", "Sans" not in font.name, font.name))


@functools.cache
def _family_with(letter: str) -> str | None:
    return next((font.name for font in _installed() if ord(letter) in _letters_of(font.fname)), None)


@functools.cache
def _warn_once(letters: str) -> None:
    log.warning(
        f"no installed font has the letters {letters}, so figures show boxes in their place. "
        "Install one that has them, such as a Noto font, and run 'report' on the folder"
    )


def use_installed_fonts(figure: Figure) -> None:
    usual = _letters_of(font_manager.findfont(_USUAL))
    lacking: dict[str, None] = {}
    for text in figure.findobj(Text):
        letters = [each for each in text.get_text() if ord(each) not in usual and each.isprintable()]
        families = {letter: _family_with(letter) for letter in letters}
        if families:
            text.set_fontfamily([_USUAL, *dict.fromkeys(filter(None, families.values()))])
        lacking |= {letter: None for letter, family in families.items() if family is None}
    if lacking:
        _warn_once("".join(sorted(lacking)[:20]))
