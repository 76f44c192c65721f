"""A cell's verdict, with the evidence that the tables show beside it."""

from dataclasses import dataclass

from mhbench.model.verdict import Verdict
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.scoring.summary import CellErrors


@dataclass
class Judgement:
    verdict: Verdict
    errors: CellErrors
    accuracy: Accuracy | None  # None if it could not be tested
    verification: str = ""  # the verdict of `verify`, if it was run
    cause: str = ""

    @property
    def flags(self) -> list[str]:
        return self.verdict.names
