"""The one type for a verdict. Tests add findings to it as data, and its words are made from them last."""

import base64
import io
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mhbench.basics.errors import InputError
from mhbench.basics.wording import capitalised, paragraphs_html
from mhbench.model.findings import BY_NAME, ERROR, NOT_TESTED, PASS, explanation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Finding(NamedTuple):
    """One thing that was seen."""

    name: str  # in the table of findings; empty for a remark, which decides nothing
    clause: str = ""  # with no capital and no full stop
    p_value: float = math.nan
    is_weakness: bool = False  # whether it is a gross fault that a pass could have missed

    @property
    def words(self) -> str:
        return self.clause + (f" (p = {max(self.p_value, 1e-300):.1g})" if self.p_value >= 0 else "")


def remark(clause: str) -> Finding:
    return Finding("", clause)


def weakness(clause: str) -> Finding:
    return Finding("", clause, is_weakness=True)


def in_words(findings: Iterable[Finding]) -> str:
    """Sentences with neither the first capital nor the last full stop, so that they can follow a label."""
    # An error's own message may end in a full stop.
    clauses = [each.words.removesuffix(".") for each in findings if each.clause]
    return ". ".join([*clauses[:1], *map(capitalised, clauses[1:])])


@dataclass(frozen=True)
class Failure:
    """What went wrong in one replicate of `verify_posterior`."""

    function: str  # the user's function in which it happened
    message: str
    parameters: Mapping[str, ArrayLike] | None  # from the prior, unless that failed
    traceback: str = field(default="", repr=False)


@dataclass(repr=False)
class Verdict:
    """What a test of a sampler concluded. It is true if the sampler passed.

    Attributes:
        findings: What was seen. The first that has a name gives the `verdict`.
        p_value: That of the last stage, corrected for the number of tests and looks.
        stages: How many stages the sequential test took.
        scale, acceptance: At which `verify` ran the sampler.
        proved: Whether a fault is that of a Markov kernel, which no longer run could mend.
        settling_steps: By when an early departure had died away, if there was one.
        detectable_variance_error: The share that a pass of `verify` would have caught nine times in ten.
        traceback: Of an `error`.
        replicates: How many data sets `verify_posterior` tested on.
        wrong_steps: Of a dict of steps, those at fault.
        unmoved: The parameters that no step ever changed.
        ranks: Of a `fit`: for each quantity, the share of the draws below the truth in each replicate.
        n_failed, failures: How many replicates failed, and the first 200 failures of each function.
        mistake: The likely mistake behind a fault, if one of the usual ones shows.
        is_reduced: Whether the test was made smaller, or left out, because the sampler is slow.
        strict: Whether a weak pass counts as a failure.
    """

    findings: list[Finding] = field(default_factory=list)
    p_value: float = math.nan
    stages: int = 0
    scale: float = math.nan
    acceptance: float = math.nan
    proved: bool = False
    settling_steps: float = math.nan
    detectable_variance_error: float = math.nan
    traceback: str = ""
    replicates: int = 0
    wrong_steps: list[str] = field(default_factory=list)
    unmoved: list[str] = field(default_factory=list)
    ranks: dict[str, np.ndarray] = field(default_factory=dict)
    n_failed: int = 0
    failures: list[Failure] = field(default_factory=list)
    strict: bool = False
    draw_ranks: "Callable[[dict[str, np.ndarray]], Figure] | None" = None  # given by a layer that may draw
    mistake: str = ""
    is_reduced: bool = False

    def __post_init__(self) -> None:
        self.findings = [Finding(*each) for each in self.findings]  # JSON gives them back as lists

    @classmethod
    def failure(cls, message: str) -> "Verdict":
        return cls([Finding(ERROR, message)])

    @property
    def names(self) -> list[str]:
        """Of all the findings. In a sweep, these are the flags."""
        return list(dict.fromkeys(each.name for each in self.findings if each.name))

    @property
    def verdict(self) -> str:
        """`pass`, or the name of the first finding."""
        return next(iter(self.names), NOT_TESTED if self.strict and self.weaknesses else PASS)

    @property
    def message(self) -> str:
        """All that was found, in sentences."""
        words = in_words(self.findings)
        return f"{words}." if words else ""

    @property
    def weaknesses(self) -> list[str]:
        """The gross faults that a pass could have missed, each with what to do about it."""
        return [f"{capitalised(each.words)}." for each in self.findings if each.is_weakness]

    @property
    def passed(self) -> bool:
        return self.verdict == PASS

    @property
    def failed(self) -> bool:
        """Whether the test itself could not be made."""
        return self.verdict == ERROR

    def plot(self) -> "Figure":
        """The rank ECDFs of a `fit`, with simultaneous 95% bands."""
        if not self.ranks or self.draw_ranks is None:
            raise InputError(
                "there are no ranks to plot. Only a test of fit= has them, once a fit has worked."
            )
        return self.draw_ranks(self.ranks)

    def _repr_html_(self) -> str:
        message = (
            f"At scale {self.scale:.3g}, {self.message}" if self.scale > 0 else capitalised(self.message)
        )
        meaning = explanation(self.verdict) if self.verdict in BY_NAME else ""
        text = paragraphs_html(f"Verdict: {self.verdict}", message, meaning)
        if not self.ranks:
            return text
        picture = io.BytesIO()
        self.plot().savefig(picture, format="png", dpi=120)
        data = base64.b64encode(picture.getvalue()).decode()
        return f'{text}<img alt="Rank ECDFs with simultaneous bands" src="data:image/png;base64,{data}">'

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<{self.verdict}: {self.message}>"
