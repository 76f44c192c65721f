"""A user's model, and replicates from it: parameters from the prior, and data simulated from those."""

import contextlib
import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mhbench.basics.errors import USER_ERRORS, InputError
from mhbench.kernels.streams import Stream
from mhbench.posterior.data import Arrays, DataLayout, arrays_in, require_finite
from mhbench.posterior.data_summaries import DataSummaries
from mhbench.posterior.failures import FailureLog, NoReplicatesError
from mhbench.posterior.parameters import Layout, Parameters, copied
from mhbench.posterior.resemblance import Resemblance
from mhbench.user_code.state import seeded_globals

Prior = Callable[[np.random.Generator], Parameters]
Simulate = Callable[[np.random.Generator, Parameters], object]
TestQuantity = Callable[[Parameters, object], float]

_EXAMPLES = 200
_MOST_TRIES = 1000
_VALUES_IN_A_BLOCK = 2_000_000


@dataclass
class Replicates:
    states: list[Parameters]
    rows: np.ndarray  # the same, as the model's layout has them
    data: list[object]
    stacks: Arrays  # the numbers in the data

    def __len__(self) -> int:
        return len(self.states)

    def without(self, places: Mapping[int, object]) -> "Replicates":
        if not places:
            return self
        kept = [at for at in range(len(self)) if at not in places]
        return Replicates(
            [self.states[at] for at in kept],
            self.rows[kept],
            [self.data[at] for at in kept],
            {place: stack[kept] for place, stack in self.stacks.items()},
        )


def _of_some(quantity: TestQuantity, keys: Sequence[str], state: Parameters, data: object) -> float:
    return quantity({key: state[key] for key in keys}, data)


class Model:
    def __init__(
        self,
        prior: Prior,
        simulate: Simulate,
        quantities: Mapping[str, TestQuantity],
        seed: int,
        log: FailureLog,
    ) -> None:
        """Some first replicates show the forms of the parameters and the data."""
        self.prior = prior
        self.simulate = simulate
        self.quantities = quantities
        key = f"posterior/{seed}/examples"
        rng = Stream(key).rng
        with seeded_globals(key), log.listening():
            states, arrays = self._examples(rng, log)
            self.layout = Layout(states)
            self.data_layout = DataLayout(arrays)
            stacks = self.data_layout.stacks(arrays)
            self.examples = Replicates(states, self.layout.rows(states)[0], [None] * len(states), stacks)
            again = self.simulate_again(rng, [copied(states)])[0]
        with np.errstate(all="ignore"):
            self.data_summaries = DataSummaries(stacks)
            self.resemblance = Resemblance(stacks, again)
        self.largest_block = max(_VALUES_IN_A_BLOCK // (self.data_layout.size + len(self.layout.names)), 1)

    def _examples(self, rng: np.random.Generator, log: FailureLog) -> tuple[list[Parameters], list[Arrays]]:
        states: list[Parameters] = []
        arrays: list[Arrays] = []
        while len(states) < _EXAMPLES and log.replicates < _MOST_TRIES:
            for state in self.from_prior(rng, 1, log):
                try:
                    found = arrays_in(self.simulate(rng, copied(state)))
                    require_finite(found, bool(log.numpy_errors))
                except USER_ERRORS as error:
                    log.record("simulate", error, state)
                else:
                    log.note_overflow(state)
                    states.append(state)
                    arrays.append(copied(found))
        if not states:
            raise NoReplicatesError
        return states, arrays

    def from_prior(self, rng: np.random.Generator, count: int, log: FailureLog) -> list[Parameters]:
        log.replicates += count
        states = []
        for _ in range(count):
            try:
                state = self.prior(rng)
            except USER_ERRORS as error:
                log.record("prior", error, None)
                continue
            if not (type(state) is dict or isinstance(state, Mapping)) or not state:
                raise InputError(
                    f"prior must return a dict of numbers and arrays, such as {{'mu': 0.3}}; "
                    f"not {state!r:.80}."
                )
            states.append(copied(dict(state)))
        log.numpy_errors.clear()
        return states

    def draw(self, rng: np.random.Generator, count: int, log: FailureLog) -> Replicates:
        """Those of `count` new replicates that work."""
        states = self.from_prior(rng, count, log)
        rows, errors = self.layout.rows(states)
        data: list[object] = [None] * len(states)
        arrays: list[Arrays] = [{}] * len(states)
        for at, state in enumerate(states):
            if at in errors:
                log.record("prior", errors[at], state)
                continue
            try:
                # A copy, since `simulate` may fill the same array again.
                data[at] = copied(self.simulate(rng, copied(state)))
                arrays[at] = arrays_in(data[at])
                if log.numpy_errors:
                    require_finite(arrays[at], had_numpy_error=True)
                    log.note_overflow(state)
            except USER_ERRORS as error:
                errors[at] = error
                log.record("simulate", error, state)
        stacks = self.data_layout.stacks(arrays)
        is_finite = np.ones(len(states), bool)
        for stack in stacks.values():
            is_finite &= np.isfinite(stack).all(axis=tuple(range(1, stack.ndim)))
        for at in set(np.flatnonzero(~is_finite).tolist()) - errors.keys():
            try:
                require_finite(arrays[at], had_numpy_error=False)
            except FloatingPointError as error:
                errors[at] = error
                log.record("simulate", error, states[at])
        return Replicates(states, rows, data, stacks).without(errors)

    def simulate_again(
        self, rng: np.random.Generator, versions: Sequence[Sequence[Parameters]]
    ) -> list[Arrays]:
        """New data from each version of some states, which are used up. Where it fails, the data are zeros.

        The versions of one state share their random numbers, so that their data differ only as they do.
        """
        stream = Stream()
        words = stream.words
        seeds = rng.integers(2**64, size=(len(versions[0]), words.size), dtype=np.uint64)
        seeds[:, -1] = 0  # the word for a spare draw
        stacks = []
        for states in versions:
            arrays: list[Arrays] = [{}] * len(states)
            for at, state in enumerate(states):
                words[:] = seeds[at]
                with contextlib.suppress(*USER_ERRORS):
                    arrays[at] = copied(arrays_in(self.simulate(stream.rng, state)))
            stacks.append(self.data_layout.stacks(arrays))
        return stacks

    def knowing_only(self, keys: Sequence[str], example: Replicates) -> "Model":
        """With the test quantities that can be computed from these parameters alone.

        Any other would mix a fit's draws with the true values of the rest, and so accuse an exact fit.
        """
        narrow = copy.copy(self)
        narrow.quantities = {}
        for name, quantity in self.quantities.items():
            restricted = functools.partial(_of_some, quantity, keys)
            try:
                with np.errstate(all="ignore"):
                    restricted(copied(example.states[0]), copied(example.data[0]))
            except (LookupError, TypeError):
                continue
            except USER_ERRORS:
                pass  # the replicates will fail as well, and are counted
            narrow.quantities[name] = restricted
        return narrow

    def quantities_at(
        self, states: Sequence[Parameters], data: Sequence[object]
    ) -> tuple[np.ndarray, dict[int, tuple[str, BaseException]]]:
        """The user's own test quantities as (state, quantity), and any that failed, by the state's place."""
        values = np.zeros((len(states), len(self.quantities)))
        errors: dict[int, tuple[str, BaseException]] = {}
        for column, (name, quantity) in enumerate(self.quantities.items()):
            for at, (state, data_set) in enumerate(zip(states, data, strict=True)):
                try:
                    value = quantity(copied(state), copied(data_set))
                    value = value if isinstance(value, float) else float(np.sum(value))
                    if value != value:
                        raise FloatingPointError("it gave nan")
                    values[at, column] = value
                except USER_ERRORS as error:
                    errors[at] = name, error
        return values, errors
