"""Reduces a recording to the arrays from which the report replays it."""

import numpy as np

from mhbench.basics.errors import USER_ERRORS
from mhbench.methods.protocol import Method
from mhbench.model.draws import Draws, Projection, Schedule
from mhbench.model.recording import Recording
from mhbench.store.plot_data import MOST_PARAMETERS, PlotData
from mhbench.targets.base import Target

GRID_SIDE = 40
_CLOUD_POINTS = 500
_CURVE_POINTS = 300
_PREFIX = "replay_"


def _steps_as_run(recording: Recording, draws: Draws, schedule: Schedule) -> int:
    """How many steps are shown to be those of the real run. A user's own generator may not repeat itself."""
    burn_in = schedule.burn_in if draws.burn_in is None else draws.burn_in
    early = draws.values[0, :0] if draws.burn_in_trace is None else draws.burn_in_trace[0]
    late = draws.values[0, : len(recording.states)]
    steps = np.r_[
        np.arange(len(early)) * schedule.burn_in_stride, burn_in + schedule.thin * np.arange(1, len(late) + 1)
    ]
    is_recorded = steps < len(recording.states)
    steps = steps[is_recorded]
    differs = (recording.states[steps] != np.vstack([early, late])[is_recorded]).any(axis=1)
    return int(steps[max(differs.argmax() - 1, 0)]) if differs.any() else len(recording.ends)


def _as_parameters(recording: Recording, target: Target) -> Recording:
    """A point outside the support may have no parameters, and is then not drawn."""
    if not target.find(Projection):
        return recording
    points = np.full((len(recording.points), len(target.names)), np.nan)
    inside = ((target.lower < recording.points) & (recording.points < target.upper)).all(axis=1)
    try:
        points[inside] = target.record(recording.points[inside])
    except USER_ERRORS:  # a user's function need not work where no chain stays
        points[:] = np.nan
    return recording._replace(states=target.record(recording.states), points=points)


def _background(target: Target, draws: Draws) -> PlotData:
    """The density on a grid, if it has two coordinates; and points that show where its mass is."""
    truth = target.truth
    rng = np.random.default_rng(0)
    found = {}
    if truth is not None and truth.sample is not None:
        cloud = truth.sample.values.reshape(-1, len(target.names))
    elif truth is not None and truth.draw is not None:
        cloud = target.record(target.exact_draws(rng, _CLOUD_POINTS))
    else:
        cloud = draws.values.reshape(-1, len(target.names))
    found["cloud"] = cloud[rng.integers(len(cloud), size=_CLOUD_POINTS), :MOST_PARAMETERS]
    if target.dim == len(target.names) == 2 and target.records_state and not target.whole.any():
        low, high = np.quantile(found["cloud"], [0.005, 0.995], axis=0)
        found["box"] = np.array([low - 0.2 * (high - low), high + 0.2 * (high - low)])
        middles = np.linspace(found["box"][0], found["box"][1], 2 * GRID_SIDE + 1)[1::2]
        grid = np.stack(np.meshgrid(*middles.T), axis=2).reshape(-1, 2)
        found["grid"] = target.density().where_defined(grid, compiled=True)
    return found


def _candidate_density(recording: Recording, target: Target, method: Method, scale: float) -> PlotData:
    """Closely spaced where the chain went, since only there is the plot sure to look."""
    seen = np.r_[recording.points[:, 0], recording.states[:, 0]]
    seen = seen[np.isfinite(seen)]
    low, high = np.quantile(recording.states, [0, 1])
    near = np.linspace(2 * low - high, 2 * high - low, _CURVE_POINTS)
    at = np.union1d(near, np.quantile(seen, np.linspace(0, 1, _CURVE_POINTS // 3)))
    density = method.candidate_density(target, scale, at)
    return {} if density is None else {"candidate_density": np.array([at, density])}


def replay_data_of(
    recording: Recording, draws: Draws, target: Target, method: Method, scale: float, schedule: Schedule
) -> PlotData:
    recording = _as_parameters(recording, target)
    if method.is_stepwise:  # the recording was made by running the first steps again
        recording = recording.first(_steps_as_run(recording, draws, schedule))
    if not recording.ends.size:
        return {}
    shown = slice(MOST_PARAMETERS)
    arrays = recording._replace(
        states=recording.states[:, shown], points=recording.points[:, shown]
    )._asdict()
    if len(target.names) > 1:
        arrays |= _background(target, draws)
    elif target.records_state and not target.whole.any():
        arrays |= _candidate_density(recording, target, method, scale)
    arrays["is_transformed"] = np.array([not target.records_state])
    return {_PREFIX + name: np.asarray(value, float) for name, value in arrays.items()}


def replay_items(plot_data: PlotData) -> PlotData:
    """Empty for a run that was not recorded."""
    return {key.removeprefix(_PREFIX): value for key, value in plot_data.items() if key.startswith(_PREFIX)}
