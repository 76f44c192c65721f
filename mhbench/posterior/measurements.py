"""What is measured of a state and its data, before any feature is fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhbench.posterior.failures import FailureLog, NoReplicatesError
from mhbench.posterior.labels import Components
from mhbench.posterior.model import Model, Replicates
from mhbench.posterior.parameters import Layout, Parameters
from mhbench.posterior.simulator import Simulator

PIECE = 250  # replicates
_PILOT = 4000
_SMALLEST_PILOT = 400
_FEWEST_THAT_WORK = 50
_SINGLE_PRECISION = 2e-7


class Measurements(NamedTuple):
    """Each array has a row for each replicate."""

    rows: np.ndarray  # the parameters' elements, and then the user's quantities
    distances: np.ndarray  # from the real data to data that are simulated again; see `Resemblance`

    def only(self, chosen: np.ndarray) -> "Measurements":
        return Measurements(self.rows[chosen], self.distances[chosen])


class Version(NamedTuple):
    """Some states, such as those after a step, with their rows in the model's layout."""

    states: list[Parameters]
    rows: np.ndarray


class Pilot(NamedTuple):
    """A first sample from the model alone, to which the features are fitted."""

    measured: Measurements
    summaries: np.ndarray  # of the data
    rows: np.ndarray  # in the model's own layout


def _atoms_of(rows: np.ndarray) -> dict[int, np.ndarray]:
    """For each column that is not of whole numbers, the values that it takes again and again."""
    found = {}
    for column in np.flatnonzero((np.nan_to_num(rows, posinf=0, neginf=0) % 1).any(axis=0)).tolist():
        values, counts = np.unique(rows[:, column], return_counts=True)
        atoms = values[(counts > 1) & np.isfinite(values)]
        if atoms.size > 1:
            found[column] = atoms
    return found


class Measurer:
    def __init__(
        self, model: Model, components: Components | None, keys: Sequence[str] | None = None
    ) -> None:
        """The `components` are numbered by appearance first. If `keys` are given, only they are measured."""
        self.model = model
        self.components = components
        self._is_plain = components is None and keys is None
        self._atoms: dict[int, np.ndarray] = {}  # by column: the values of a prior on a grid
        examples = model.examples.states
        if components:
            examples = [components.only_in_use(components.by_appearance(each)) for each in examples]
        self.layout = Layout([{key: each[key] for key in keys or each} for each in examples])

    def _on_the_grid(self, version: Version) -> Version:
        """A value that differs from one of the prior's only by rounding becomes that one."""
        rows = version.rows.copy() if self._atoms else version.rows
        for column, atoms in self._atoms.items():
            nearest = atoms[((atoms[1:] + atoms[:-1]) / 2).searchsorted(rows[:, column])]
            tolerance = min(_SINGLE_PRECISION * np.abs(atoms).max(), np.diff(atoms).min() / 100)
            rows[:, column] = np.where(
                np.abs(rows[:, column] - nearest) <= tolerance, nearest, rows[:, column]
            )
        if not self._atoms or np.array_equal(rows, version.rows, equal_nan=True):
            return version
        return Version(self.model.layout.states(rows, version.states), rows)

    def _numbered(self, version: Version) -> tuple[np.ndarray, list[Parameters]]:
        """The rows that are measured, and the states from which data are simulated again."""
        states, rows = version
        if self.components:
            states = [self._by_appearance(each) for each in states]
            rows = self.model.layout.rows(states)[0]
        # As the prior would give them, since `simulate` may not take a step's lists or floats.
        for_simulate = self.model.layout.states(rows, states)
        if self._is_plain:
            return rows, for_simulate
        if self.components:
            states = [self._only_in_use(each) for each in states]
        return self.layout.rows(states)[0], for_simulate

    def _by_appearance(self, state: Parameters) -> Parameters:
        assert self.components is not None
        try:
            return self.components.by_appearance(state)
        except (LookupError, TypeError, ValueError):
            return state  # its labels do not fit its components, which the test will show

    def _only_in_use(self, state: Parameters) -> Parameters:
        assert self.components is not None
        try:
            return self.components.only_in_use(state)
        except (LookupError, TypeError, ValueError):
            return state

    def measure(
        self,
        rng: np.random.Generator,
        replicates: Replicates,
        versions: list[Version],
        simulated: int,
        log: FailureLog,
    ) -> tuple[list[Measurements], np.ndarray]:
        """Of each version of the replicates' states, and which replicates could be measured.

        Data are simulated again for the first `simulated` replicates. The others' distances are zero.
        """
        model = self.model
        count = len(replicates)
        is_usable = np.ones(count, bool)
        all_rows = []
        for_simulate = []
        for version in map(self._on_the_grid, versions):
            rows, states = self._numbered(version)
            values, errors = model.quantities_at(version.states, replicates.data)
            for at, (name, error) in errors.items():
                if is_usable[at]:
                    log.record(name, error, replicates.states[at])
                is_usable[at] = False
            all_rows.append(np.hstack([rows, values]))
            for_simulate.append(states[:simulated])
        distances = np.zeros((len(versions), count, len(model.resemblance.names)))
        if simulated := min(simulated, count):
            with np.errstate(all="ignore"):
                real = {place: stack[:simulated] for place, stack in replicates.stacks.items()}
                again = model.simulate_again(rng, for_simulate)
                distances[:, :simulated] = model.resemblance.distances(real, again, simulated)
        return list(map(Measurements, all_rows, distances)), is_usable

    def summaries(self, replicates: Replicates) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.model.data_summaries.rows(replicates.stacks, len(replicates))

    def _pilot_piece(self, rng: np.random.Generator, count: int, log: FailureLog) -> Pilot | None:
        replicates = self.model.draw(rng, count, log)
        if not len(replicates):
            return None
        (measured,), kept = self.measure(
            rng, replicates, [Version(replicates.states, replicates.rows)], count, log
        )
        return Pilot(measured.only(kept), self.summaries(replicates)[kept], replicates.rows[kept])

    def pilot(self, simulator: Simulator, limit: int | None, log: FailureLog) -> Pilot:
        """`limit` is the user's own on the replicates of the test. Simulating may be what they find slow."""
        size = _PILOT if limit is None else int(np.clip(4 * limit, _SMALLEST_PILOT, _PILOT))
        piece = min(PIECE, self.model.largest_block)
        (found,) = simulator.blocks("the model", self._pilot_piece, [size], piece, log)
        pieces = [each for each in found if each is not None]
        if sum(len(each.rows) for each in pieces) < _FEWEST_THAT_WORK:
            raise NoReplicatesError
        measured = Measurements(*map(np.vstack, zip(*(each.measured for each in pieces), strict=True)))
        rows = np.vstack([each.rows for each in pieces])
        self._atoms = _atoms_of(rows)
        return Pilot(measured, np.vstack([each.summaries for each in pieces]), rows)
