"""One configuration of a sweep."""

from dataclasses import dataclass, field

from mhbench.config.entries import Entry
from mhbench.methods.protocol import Method
from mhbench.model.draws import Schedule
from mhbench.native.fallback import Fallback
from mhbench.scoring.metric import Metric
from mhbench.scoring.scorer import scorer_of
from mhbench.scoring.statistics import Statistic
from mhbench.sweep.allowance import Allowance
from mhbench.sweep.batches import BatchSpec
from mhbench.sweep.scale_search import Tuning
from mhbench.targets.base import Target
from mhbench.targets.starts import Start


@dataclass(frozen=True)
class Cell:
    """A phase of the sweep that settles something, such as the scale, returns new cells."""

    id: str
    target: Entry[Target]
    proposal: Entry[Method]
    scale: float  # NaN for a proposal without one
    schedule: Schedule
    start: Start
    start_setting: object
    axes: dict[str, object]  # by column
    support_gap: str | None
    allowance: Allowance  # as its truth left it
    metrics: tuple[Entry[Metric], ...]  # beside the built-in ones
    quantiles: tuple[float, ...]  # beside the usual levels
    is_auto: bool = False  # whether `scale` is found by tuning, before the runs
    start_id: str = ""  # of the stream of its starts, if other cells share that
    fallback: Fallback | None = None  # if a function that it uses was found to differ when compiled
    tuning: Tuning = field(default_factory=Tuning)
    notes: tuple[str, ...] = ()  # for the user, from the phases so far

    @property
    def entries(self) -> tuple[Entry[Target], Entry[Method]]:
        return self.target, self.proposal

    @property
    def label(self) -> str:
        return f"{self.proposal.name} on {self.target.name}"

    @property
    def label_with_scale(self) -> str:
        return self.label + (f" at scale {self.scale:g}" if self.scale > 0 else "")

    @property
    def is_direct(self) -> bool:
        """Whether it makes independent draws, with no chain."""
        return self.proposal.built.is_direct

    @property
    def statistics(self) -> list[Statistic]:
        """Those that its runs estimate."""
        return scorer_of(self.target.built).statistics(self.quantiles).rows

    @property
    def spec(self) -> BatchSpec:
        """All that decides its runs beside its entries, and so all that their key is made from."""
        return BatchSpec(
            cell_id=self.id,
            scale=self.scale,
            schedule=self.schedule,
            start=self.start,
            seeds=[],
            start_id=self.start_id,
            fallback=self.fallback,
            quantiles=self.quantiles,
            metrics=tuple(entry.name for entry in self.metrics),
        )
