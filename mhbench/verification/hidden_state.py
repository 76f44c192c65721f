"""Does a sampler remember anything but its position? A proof from short runs assumes that it does not.

Chains are run whole, and then again on the same random numbers, but stopped at random steps and started
afresh from where they stand. A fresh start forgets any hidden state, so a sampler that has some gives other
draws.

Two kinds of hidden state could slip through, and the number of chains allows for both.

- State that changes a share q of the runs escapes n runs with probability (1 − q)ⁿ, which is kept below the
  level.
- State that changes very seldom, such as the direction of a lifted walk on a wide target. If the sampler is
  right, such a change must one day undo each crossing that the short runs found in excess. So as many steps
  as they took hold about as many changes as there were excess crossings, and that many are needed to reject.

The converse fails: a sampler that draws all its random numbers in advance also gives other draws.
"""

import math

import numpy as np

from mhbench.user_code.state import seeded_globals
from mhbench.verification.experiment import Experiment, Speed

# The q above. Calibrated by verdicts.py, on samplers that hide a sign, a counter or a refresh.
_LEAST_SHARE = 0.1
_LENGTHS = {Speed.FAST: 1024, Speed.INTERPRETED: 512, Speed.SLOW: 128}
_RESTARTS = 24
_CHAINS_AT_ONCE = 50
# The first runs have the full length that is asked for, in case something happens only late.
_FULL_RUNS = 2


def _pieces(rng: np.random.Generator, steps: int) -> list[int]:
    """Lengths that add up to `steps`. The cuts are random, so that no period of a sampler's fits them."""
    cuts = np.unique(np.r_[0, 1, rng.integers(1, steps, _RESTARTS), steps])
    return np.diff(cuts).tolist()


def _path(experiment: Experiment, key: str, starts: np.ndarray, lengths: list[int]) -> np.ndarray:
    experiment.stream.reset(key)
    path = [starts[:, None]]
    with seeded_globals(key):
        for steps in lengths:
            path.append(experiment.frozen_run(path[-1][:, -1], steps).values)
    return np.hstack(path)


def _restarts_change_nothing(experiment: Experiment, chains: int, lengths: list[int]) -> bool:
    """For one call of this many chains at each of the `lengths`."""
    rng = np.random.default_rng(0)
    experiment.frozen_run(experiment.exact_starts(chains), 1)  # a kernel that adapts learns here
    for call, steps in enumerate(lengths):
        key = f"{experiment.key}/restarts/{chains}/{call}"
        starts = experiment.exact_starts(chains)
        whole = _path(experiment, key, starts, [steps])
        if not np.allclose(whole, _path(experiment, key, starts, _pieces(rng, steps)), rtol=1e-9, atol=0):
            return False
    return True


def is_markov(experiment: Experiment, speed: Speed, full_length: int, steps: int, level: float) -> bool:
    """Whether the sampler was shown to have no hidden state. `steps` are those that found it at fault."""
    if experiment.walkers > 1 or experiment.target.is_noisy:
        return False
    length = _LENGTHS[speed]
    runs = math.ceil(max(math.log(level) / math.log1p(-_LEAST_SHARE), steps / length))
    if not _restarts_change_nothing(experiment, 1, [max(full_length, length)] * _FULL_RUNS):
        return False
    # Many chains at once are quicker, but agree only if the sampler moves them all in each step.
    calls = math.ceil(runs / _CHAINS_AT_ONCE)
    if _restarts_change_nothing(experiment, _CHAINS_AT_ONCE, [length] * calls):
        return True
    return _restarts_change_nothing(experiment, 1, [length] * runs)
