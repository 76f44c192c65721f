"""A user's model, and replicates from it: parameters from the prior, and data simulated from those."""

import contextlib
import copy
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mhbench.basics.errors import InputError, describe, whole_traceback
from mhbench.kernels.streams import Stream
from mhbench.posterior.data_summaries import Arrays, DataSummaries, arrays_in
from mhbench.posterior.parameters import Layout, Parameters
from mhbench.user_code.state import seeded_globals

Prior = Callable[[np.random.Generator], Parameters]
Simulate = Callable[[np.random.Generator, Parameters], object]
TestQuantity = Callable[[Parameters, object], float]

SIMULATION = ("prior", "simulate")
_EXAMPLES = 40
_MOST_FAILURES_KEPT = 200


def copied(value: object) -> object:
    """A deep copy, so that a user's function may change its arguments. The usual kinds are done quickly."""
    if isinstance(value, numbers.Number):
        return value
    if type(value) is np.ndarray and value.dtype != object:
        return value.copy()
    if type(value) is dict:
        return {key: copied(each) for key, each in value.items()}
    return copy.deepcopy(value)


def copied_parameters(parameters: Mapping[str, ArrayLike]) -> Parameters:
    return {
        key: value if isinstance(value, float | int) else copy.deepcopy(value)
        for key, value in parameters.items()
    }


@dataclass(frozen=True)
class Failure:
    """What went wrong in one replicate."""

    function: str  # the user's function in which it happened
    message: str
    parameters: Parameters | None  # from the prior, unless that failed
    traceback: str = field(default="", repr=False)


@dataclass
class Troubles:
    """The replicates that failed or overflowed. All are counted, and the first few are kept."""

    replicates: int = 0
    counts: dict[str, int] = field(default_factory=dict)  # of failures, by function
    failures: list[Failure] = field(default_factory=list)
    overflows: int = 0  # in replicates whose results were finite all the same
    first_overflow: Parameters | None = None

    def add(self, other: "Troubles") -> None:
        self.replicates += other.replicates
        for function, count in other.counts.items():
            self.counts[function] = self.counts.get(function, 0) + count
        for failure in other.failures:
            if sum(each.function == failure.function for each in self.failures) < _MOST_FAILURES_KEPT:
                self.failures.append(failure)
        self.overflows += other.overflows
        self.first_overflow = self.first_overflow or other.first_overflow


class Replicate(NamedTuple):
    parameters: Parameters
    data: object
    arrays: Arrays  # the numbers in the data


class Watch:
    """Runs replicates, and notes in which function each one fails."""

    def __init__(self) -> None:
        self.troubles = Troubles()
        self.function = ""
        self.parameters: Parameters | None = None
        self.numpy_errors: set[str] = set()

    @contextlib.contextmanager
    def replicate(self) -> Iterator[None]:
        """An exception ends the block, and is counted."""
        self.troubles.replicates += 1
        self.parameters = None
        self.numpy_errors.clear()
        try:
            with np.errstate(
                over="call", invalid="call", divide="ignore", call=lambda kind, _: self.numpy_errors.add(kind)
            ):
                yield
        except InputError:
            raise
        except Exception as error:
            failure = Failure(self.function, describe(error), self.parameters, whole_traceback(error))
            self.troubles.add(Troubles(counts={self.function: 1}, failures=[failure]))
        else:
            if "overflow" in self.numpy_errors:
                self.troubles.add(Troubles(overflows=1, first_overflow=self.parameters))


def _require_finite(arrays: Arrays, had_numpy_error: bool) -> None:
    """A NaN among other numbers may stand for a missing value, unless arithmetic has just made one."""
    for values in arrays.values():
        if np.isfinite(values).all():
            continue
        if np.isinf(values).any() or np.isnan(values).all() or had_numpy_error:
            raise FloatingPointError(f"the data hold {values[~np.isfinite(values)].flat[0]}")


class Model:
    def __init__(
        self, prior: Prior, simulate: Simulate, quantities: Mapping[str, TestQuantity], seed: int
    ) -> None:
        self._prior = prior
        self._simulate = simulate
        self.quantities = quantities
        self.layout, examples = self._examples(seed)
        self.data_summaries = DataSummaries([each.arrays for each in examples])

    def _examples(self, seed: int) -> tuple[Layout, list[Replicate]]:
        watch = Watch()
        rng = Stream(f"posterior/{seed}/examples").rng
        examples: list[Replicate] = []
        with seeded_globals(f"posterior/{seed}/examples"):
            while len(examples) < _EXAMPLES and watch.troubles.replicates < 25 * _EXAMPLES:
                with watch.replicate():
                    examples.append(self.draw(rng, watch))
        if not examples:
            raise NoReplicatesError(watch.troubles)
        layouts = [Layout(each.parameters) for each in examples]
        if any(each.names != layouts[0].names for each in layouts):
            raise InputError("prior must give the same parameters every time, each with one fixed shape.")
        # A prior may give a whole number now and then for a parameter that is real.
        return max(
            layouts, key=lambda each: sum(slot.dtype.kind == "f" for slot in each.slots.values())
        ), examples

    def draw(self, rng: np.random.Generator, watch: Watch, layout: Layout | None = None) -> Replicate:
        watch.function = "prior"
        given = self._prior(rng)
        layout = layout or Layout(given)
        parameters = watch.parameters = copied_parameters(given)
        layout.row(parameters)
        watch.function = "simulate"
        data = self._simulate(rng, copied_parameters(parameters))
        arrays = arrays_in(data)
        _require_finite(arrays, bool(watch.numpy_errors))
        return Replicate(parameters, data, arrays)

    def quantities_at(self, parameters: Parameters, data: object, watch: Watch) -> list[float]:
        values = []
        for name, quantity in self.quantities.items():
            watch.function = name
            values.append(float(np.sum(quantity(copied_parameters(parameters), copied(data)))))
            if np.isnan(values[-1]):
                raise FloatingPointError("it gave nan")
        return values


class NoReplicatesError(Exception):
    def __init__(self, troubles: Troubles) -> None:
        super().__init__(troubles)
        self.troubles = troubles
