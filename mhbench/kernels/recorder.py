"""Notes where a sampler evaluates its density. That serves every kernel alike, and changes no draw."""

import contextlib
import math
import threading
from collections.abc import Iterator

import numpy as np

from mhbench.model.recording import MOST_POINTS, Recording

# A whole sampler's calls for all its chains are mixed, so more of them are needed.
_MOST_CALLS = 4 * MOST_POINTS
Evaluation = tuple[np.ndarray, float]  # a point, and its log density


class _Listener(threading.local):
    calls: list[Evaluation] | None = None


_listener = _Listener()


@contextlib.contextmanager
def listening() -> Iterator[list[Evaluation]]:
    """The list receives the first calls that a whole sampler makes of its target's density."""
    calls = _listener.calls = []
    try:
        yield calls
    finally:
        _listener.calls = None


def note_call(x: object, log_p: object) -> None:
    calls = _listener.calls
    if calls is not None and len(calls) < _MOST_CALLS:
        with contextlib.suppress(TypeError, ValueError, IndexError):
            calls.append((np.array(x, float).ravel(), float(np.ravel(np.asarray(log_p, float))[0])))


def _calls_of_steps(made_by: np.ndarray, moves: np.ndarray, steps: int, is_alone: bool) -> list[range]:
    """For each step, its calls. `made_by` holds the call that gave the state of each step in `moves`.

    A sampler does not say which chain or step a call is for. If its moves show a fixed number of calls in a
    step, that places the rejected candidates too.
    """
    rates = np.diff(made_by) / np.diff(moves)
    if rates.size > 1 and not np.ptp(rates) and rates[0] >= 1 and not rates[0] % 1:
        calls = (made_by[0] + int(rates[0]) * (np.arange(steps) - moves[0])).tolist()
        return [range(max(call, 0), call + 1) for call in calls]
    found = [range(0)] * steps
    for k, (step, call) in enumerate(zip(moves.tolist(), made_by.tolist(), strict=True)):
        follows_a_move = is_alone and k > 0 and moves[k - 1] == step - 1 and made_by[k - 1] < call
        found[step] = range(made_by[k - 1] + 1 if follows_a_move else call, call + 1)
    return found


def recording_from_calls(states: np.ndarray, calls: list[Evaluation]) -> Recording:
    """Of a whole sampler, whose `states` (chain, step, coordinate) begin with the starts."""
    own = states[0]
    steps = len(own) - 1
    calls = [each for each in calls if each[0].size == own.shape[1]]
    first_call = {point.tobytes(): at for at, (point, _) in reversed(list(enumerate(calls)))}
    made_by = np.array([first_call.get(state.tobytes(), -1) for state in own])
    moved = (own[1:] != own[:-1]).any(axis=1)
    moves = np.flatnonzero(moved & (made_by[1:] >= 0))
    others = (first_call.get(state.tobytes(), math.inf) for chain in states[1:] for state in chain[1:])
    is_alone = not any(len(states) <= call < made_by.max() for call in others)
    ranges = _calls_of_steps(made_by[1:][moves], moves, steps, is_alone)
    ranges = [each if each.stop <= len(calls) else range(0) for each in ranges]
    log_ratio = [
        calls[each[-1]][1] - calls[before][1] if each and before >= 0 else math.nan
        for each, before in zip(ranges, made_by[:-1], strict=True)
    ]
    return Recording.from_arrays(
        {
            "states": own,
            "points": np.reshape([calls[at][0] for each in ranges for at in each], (-1, own.shape[1])),
            "ends": np.cumsum(list(map(len, ranges))),
            "log_ratio": np.array(log_ratio),
            "log_density": np.array([calls[at][1] if at >= 0 else math.nan for at in made_by[:-1]]),
            "accepted": moved.astype(float),
            "proposed": np.ones(steps),
        }
    )
