"""A table as text, ready for any output."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mhbench.basics.wording import MISSING, Number


class Flag(str):
    """Text that a page shows as a warning."""

    is_warning = True


TableCell = str | Number


def is_filled(cell: TableCell) -> bool:
    return str(cell) not in ("", MISSING)


@dataclass
class Table:
    name: str  # for file names; may hold users' text
    title: str
    columns: list[str]
    rows: Sequence[Sequence[TableCell]] = field(default_factory=list)
    note: str = ""
    keys: Sequence[str] = ()  # the columns' names in a CSV file, if they are not their headings

    @property
    def numeric(self) -> list[bool]:
        return [any(isinstance(row[j], Number) for row in self.rows) for j in range(len(self.columns))]

    @property
    def naming_columns(self) -> int:
        """How many of the first columns it takes to tell the rows apart."""
        for count in range(1, min(len(self.columns), 5)):
            if len({tuple(map(str, row[:count])) for row in self.rows}) == len(self.rows):
                return count
        return 1

    def without_empty_columns(self) -> "Table":
        kept = [j for j in range(len(self.columns)) if any(is_filled(row[j]) for row in self.rows)]
        return replace(
            self,
            columns=[self.columns[j] for j in kept],
            rows=[[row[j] for j in kept] for row in self.rows],
            keys=[self.keys[j] for j in kept] if self.keys else (),
        )
