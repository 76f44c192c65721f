"""A metric: one number for each run, with all that tables, figures and the gate need to know of it."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from mhbench.basics.errors import USER_ERRORS, InputError, describe
from mhbench.model.draws import Draws
from mhbench.scoring.measured import Measured
from mhbench.user_code.state import seeded_globals

if TYPE_CHECKING:
    import pandas as pd

DIRECTIONS = ("lower", "higher")
BURN_IN_SHARE = "the share of burn-in"  # a metric may depend on it, though it is no key


@dataclass(frozen=True, kw_only=True)
class GateRule:
    """How `compare` and `history` test a metric."""

    name: str  # in their tables and settings
    title: str
    words: str  # its name in a sentence
    scale: Literal["difference", "log", "relative"]
    min_change: float  # a smaller change does not count
    serious: float = math.nan  # a change of this size should not go unseen
    # From a cell's runs, a factor that frees the metric of their length.
    factor: "Callable[[pd.DataFrame], pd.Series] | None" = None
    depends_on: tuple[str, ...] = ()  # settings that change it even in a chain that has converged
    older_column: str = ""  # which stands in on both sides, if one was stored before the metric existed
    is_timed: bool = False  # whether it depends on the machine
    unit: float = 1.0  # it is shown times this


class Batched(NamedTuple):
    """A function that gives a value for each run of a stack, from what has been measured of them already."""

    function: Callable[[Measured], np.ndarray]


@dataclass(frozen=True)
class Metric:
    """A number to be measured of each run, for `metrics=` in a sweep or in `score`.

    Args:
        function: `f(draws)` takes one run's kept draws, of shape (chain, draw, parameter), and returns a
            number.
        better: `lower` or `higher`. With a direction, `compare` and `history` test the metric.
        label: Its name in tables and figures, if that is not its key in `metrics`.
        meaning: A sentence that explains it, for the foot of a table.
        title: A longer label, for figures.
        kind: The values that it takes, which decide the axis of a figure: `real`, `positive`, `share` or
            `count`.
        skewed: Whether a few bad runs can rule its mean, so that `summary` has its median too.
        gate: Set by mhbench: how a built-in metric is tested.

    Example:
        >>> tail_error = mhbench.Metric(lambda draws: abs(np.mean(draws > 1.96) - 0.025), better="lower")
        >>> results = mhbench.run(targets=["normal"], scales=[2], metrics={"tail_error": tail_error})
        >>> bool(results.summary.tail_error[0] < 0.01)
        True
    """

    function: Callable[[np.ndarray], object] | Batched
    better: str | None = None
    label: str = ""
    _: KW_ONLY
    meaning: str = ""
    title: str = ""
    kind: Literal["real", "positive", "share", "count"] = "real"
    skewed: bool = False
    gate: GateRule | None = None

    def __post_init__(self) -> None:
        if not (callable(self.function) or isinstance(self.function, Batched)):
            raise InputError(f"a metric must be a function of the draws, not {self.function!r}.")
        if self.better not in (None, *DIRECTIONS):
            raise InputError(f"better must be 'lower' or 'higher', or left out; not {self.better!r}.")
        if self.kind not in ("real", "positive", "share", "count"):
            raise InputError(f"kind must be real, positive, share or count; not {self.kind!r}.")
        if not all(isinstance(text, str) for text in (self.label, self.meaning, self.title)):
            raise InputError("a metric's label, meaning and title must be text.")

    @property
    def whole(self) -> bool:
        return self.kind == "count"

    def probe(self, parameters: int) -> float:
        """Its value on some fixed draws, which shows a change in anything that its code fetches."""
        draws = Draws(np.random.default_rng(0).standard_normal((4, 100, parameters)))
        with np.errstate(all="ignore"):
            return float(measure({"": self}, [draws])[0][""][0])

    def _of_run(self, draws: Draws) -> float:
        assert not isinstance(self.function, Batched)
        if draws.log_weights is not None:
            raise InputError("these draws have importance weights, which the function would not be given")
        # The function may sort its draws in place, or use a global generator.
        with seeded_globals(draws.values[:, -1].tobytes().hex()):
            value = _as_number(self.function(draws.values.copy()))
        if self.whole and value % 1:
            raise InputError("its kind is count, but it returned a fraction")
        return value


def _as_number(value: object) -> float:
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.size != 1:
            raise InputError(f"it returned an array of shape {array.shape}, and must return one number")
        value = array.item()
    if not isinstance(value, numbers.Real):
        what = "None" if value is None else f"a {type(value).__name__}"
        raise InputError(f"it returned {what}, and must return one number")
    if not math.isfinite(value):
        raise InputError(f"it returned {value}, and must return a finite number")
    return float(value)


def measure(
    metrics: Mapping[str, Metric], runs: Sequence[Draws], measured: Measured | None = None
) -> tuple[dict[str, np.ndarray], list[dict[str, str]]]:
    """Each metric's value for each run; and for each run, why any metric has none."""
    values = {}
    errors: list[dict[str, str]] = [{} for _ in runs]
    for name, metric in metrics.items():
        if isinstance(metric.function, Batched):
            assert measured is not None
            values[name] = metric.function.function(measured)
            continue
        values[name] = np.full(len(runs), math.nan)
        for row, draws in enumerate(runs):
            try:
                values[name][row] = metric._of_run(draws)
            except USER_ERRORS as error:
                errors[row][name] = describe(error)
    return values, errors
