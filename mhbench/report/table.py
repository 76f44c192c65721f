"""A table as text, ready for any output, with numbers whose digits follow their error bars."""

import math
from dataclasses import dataclass, field
from typing import Any

MISSING = "–"


@dataclass(frozen=True)
class Number:
    """Text that is aligned and sorted as a number."""

    text: str
    value: float = math.nan

    def __str__(self) -> str:
        return self.text


@dataclass
class Table:
    name: str  # for file names; may hold users' text
    title: str
    columns: list[str]
    rows: list[list[Any]] = field(default_factory=list)
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        return [any(isinstance(row[j], Number) for row in self.rows) for j in range(len(self.columns))]

    def without_empty_columns(self) -> "Table":
        kept = [
            j for j in range(len(self.columns)) if any(str(row[j]) not in ("", MISSING) for row in self.rows)
        ]
        return Table(
            self.name,
            self.title,
            [self.columns[j] for j in kept],
            [[row[j] for j in kept] for row in self.rows],
            self.note,
        )


def number(value: float, digits: int = 4) -> Number:
    if math.isnan(value):
        return Number(MISSING)
    value = 0.0 if abs(value) < 1e-300 else value
    return Number(f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}", value)


def fixed(value: float, decimals: int = 4) -> Number:
    return Number(MISSING) if math.isnan(value) else Number(f"{value:z.{decimals}f}", value)


def measured(value: float, error: float) -> Number:
    """`value ± error`, both cut where the error has one digit, or two if it starts with 1 or 2."""
    if not (math.isfinite(value) and 0 < error < math.inf and error > 1e-12 * abs(value)):
        return number(value, 6 if error == error else 3)
    place = math.floor(math.log10(error / 2.95))
    size = math.floor(math.log10(max(abs(value), error)))
    if size >= 7 or size < -4:
        unit, decimals = 10.0**size, max(size - place, 0)
        return Number(f"({value / unit:z.{decimals}f} ± {error / unit:.{decimals}f})e{size}", value)
    decimals = max(-place, 0)
    return Number(f"{round(value, -place):z.{decimals}f} ± {round(error, -place):.{decimals}f}", value)


def duration(seconds: float) -> Number:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.995 * size or (unit == "µs" and seconds >= 0):
            return Number(f"{seconds / size:.{0 if seconds / size >= 9.95 else 1}f} {unit}", seconds)
    return Number(MISSING)
