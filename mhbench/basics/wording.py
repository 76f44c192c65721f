"""Numbers and lists as people read them. Digits follow their error bars."""

import html
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = "–"


@dataclass(frozen=True)
class Number:
    """Text that is aligned and sorted as a number."""

    text: str
    value: float = math.nan
    error: float = math.nan
    is_plain: bool = False  # whether `value` and `error` say all that the text does

    @property
    def without_error(self) -> "Number":
        """With the digits that its error allows."""
        if math.isnan(self.error):
            return self
        return Number(re.sub(r"^\(| ± [\d.]+\)?", "", self.text), self.value, is_plain=True)

    def __str__(self) -> str:
        return self.text


def number(value: float, digits: int = 4) -> Number:
    if math.isnan(value):
        return Number(MISSING)
    value = 0.0 if abs(value) < 1e-300 else value
    text = f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"
    return Number(text, value, is_plain=True)


def fixed(value: float, decimals: int = 4) -> Number:
    return Number(MISSING) if math.isnan(value) else Number(f"{value:z.{decimals}f}", value, is_plain=True)


def measured(value: float, error: float) -> Number:
    """`value ± error`, both cut where the error has one digit, or two if it starts with 1 or 2."""
    if not (math.isfinite(value) and 0 < error < math.inf and error > 1e-12 * abs(value)):
        return number(value, 6 if error == error else 3)
    place = math.floor(math.log10(error / 2.95))
    size = math.floor(math.log10(max(abs(value), error)))
    if size >= 7 or size < -4:
        unit = 10.0**size
        decimals = max(size - place, 0)
        text = f"({value / unit:z.{decimals}f} ± {error / unit:.{decimals}f})e{size}"
    else:
        decimals = max(-place, 0)
        text = f"{round(value, -place):z.{decimals}f} ± {round(error, -place):.{decimals}f}"
    return Number(text, value, error, is_plain=True)


def duration(seconds: float) -> Number:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.995 * size or (unit == "µs" and seconds >= 0):
            text = f"{seconds / size:.{0 if seconds / size >= 9.95 else 1}f} {unit}"
            return Number(text, seconds, is_plain=True)
    return Number(MISSING)


def roughly_long(seconds: float) -> str:
    """A wait, such as "40 seconds" or "3 minutes"."""
    for unit, size in (("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size:
            return counted(round(seconds / size), unit)
    return counted(round(seconds), "second")


def listing(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    return "; ".join(names[:most]) + (f"; and {len(names) - most} more" if len(names) > most else "")


def joined(names: Iterable[str], most: int = 6, word: str = "and") -> str:
    """As in a sentence: "a, b and c"."""
    names = list(names)
    names = names if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def roughly(value: float) -> str:
    """Two significant digits, with commas."""
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 10 else f"{value:.2g}"


def paragraphs_html(headline: str, *lines: str) -> str:
    """For a notebook."""
    opening = f"<p><strong>{html.escape(headline)}</strong></p>" if headline else ""
    return opening + "".join(f"<p>{html.escape(line)}</p>" for line in lines if line)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shown(value: object, digits: int = 12) -> str:
    """A setting's value, or nothing if it is not set."""
    if value is None or value != value:
        return ""
    if not isinstance(value, float):
        return str(value)
    return str(int(value)) if value % 1 == 0 and abs(value) < 1e15 else f"{value:.{digits}g}"


def capitalised(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}"


def sentence(words: str) -> str:
    """With a capital and a full stop."""
    return f"{capitalised(words)}."
