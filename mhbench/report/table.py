"""A table as text, ready for any output."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mhbench.basics.wording import MISSING, Number

TableCell = str | Number


@dataclass
class Table:
    name: str  # for file names; may hold users' text
    title: str
    columns: list[str]
    rows: Sequence[Sequence[TableCell]] = field(default_factory=list)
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
