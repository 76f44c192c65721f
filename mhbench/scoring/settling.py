"""An estimate of the burn-in, from the ensemble of a cell's chains, for where there is no exact law.

At each of some steps, the chains' states are ranked among their own late states. The estimate is the
step at which those ranks, which the start puts off, become uniform in centre and spread. It sees only what
so many chains can show, so it errs low.
"""

import functools
import math

import numpy as np

from mhbench.model.draws import Draws, Schedule

# These give a rough estimate, which decides no verdict.
_EARLY = 20
_LATE = 6
_MOST_CHAINS = 4
_MOST_PARAMETERS = 4
_FEWEST_CHAINS = 16
_LIMIT = 3.8  # standard errors
_SETTLED = 4  # checkpoints in a row


@functools.cache
def checkpoints(plan: Schedule) -> np.ndarray:
    early = np.r_[0, np.geomspace(1, max(plan.n_steps / 2, 1), _EARLY - 1)]
    return np.r_[early, np.linspace(0.6, 1, _LATE) * plan.n_steps].round().astype(int)


@functools.cache
def _places(plan: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """The checkpoints' places in the trace of burn-in, and then among the kept draws."""
    steps = checkpoints(plan)
    early = steps <= plan.burn_in
    return steps[early] // plan.burn_in_stride, np.maximum((steps[~early] - plan.burn_in) // plan.thin - 1, 0)


def states_at_checkpoints(draws: Draws, plan: Schedule) -> np.ndarray:
    early = (
        draws.values[:, :1]
        if draws.burn_in_trace is None or not draws.burn_in_trace.size
        else draws.burn_in_trace
    )
    chains = min(plan.chains, _MOST_CHAINS)
    parts = (
        each[:chains, np.minimum(at, each.shape[1] - 1), :_MOST_PARAMETERS]
        for each, at in zip((early, draws.values), _places(plan), strict=True)
    )
    return np.concatenate(list(parts), axis=1, dtype=np.float32)


def estimate_burn_in(states: np.ndarray, plan: Schedule) -> float:
    """From (run, chain, checkpoint, parameter). NaN if the chains are few, show no start, or keep it."""
    states = states.reshape(-1, *states.shape[2:])
    if len(states) < _FEWEST_CHAINS:
        return math.nan
    off = np.zeros(_EARLY + _LATE, bool)
    for values in np.moveaxis(states, 2, 0):
        late = np.sort(values[:, _EARLY:], axis=None)
        ranks = np.add(late.searchsorted(values, "left"), late.searchsorted(values, "right")) / (
            2 * late.size
        )
        for score in (ranks, np.abs(ranks - 0.5)):
            error = score[:, _EARLY:].std() * math.sqrt((1 + 1 / _LATE) / len(states))
            off |= np.abs(score.mean(axis=0) - score[:, _EARLY:].mean()) > _LIMIT * error + 1e-12
    # A checkpoint that is off long after the others is so by chance, and says nothing of the start.
    steps = checkpoints(plan)
    first = next((at for at in range(_EARLY) if not off[at : at + _SETTLED].any()), 0)
    return float(steps[first]) if steps[first] > 0 else math.nan
