"""A first sample from the model alone, to which the features are fitted."""

import functools
from typing import NamedTuple

import numpy as np

from mhbench.posterior.features import Features
from mhbench.posterior.model import Model, NoReplicatesError, Watch
from mhbench.posterior.parameters import Layout
from mhbench.posterior.replicates import Replicates

_SIZE = 4000
_SMALLEST = 400
_BLOCK = 200
_FEWEST_THAT_WORK = 50


class Pilot(NamedTuple):
    rows: np.ndarray  # the parameters' elements, and then the user's quantities
    data: np.ndarray  # the summaries of the data
    features: Features


def _block(
    model: Model, layout: Layout, rng: np.random.Generator, count: int, watch: Watch
) -> list[tuple[np.ndarray, np.ndarray]]:
    found = []
    for _ in range(count):
        with watch.replicate():
            parameters, data, arrays = model.draw(rng, watch, model.layout)
            row = np.append(layout.row(parameters), model.quantities_at(parameters, data, watch))
            found.append((row, model.data_summaries.row(arrays)))
    return found


def run_pilot(model: Model, layout: Layout, replicates: Replicates, limit: int | None) -> Pilot:
    """`limit` is the user's own on the replicates of the test. Simulating may be what they find slow."""
    size = _SIZE if limit is None else int(np.clip(4 * limit, _SMALLEST, _SIZE))
    blocks = replicates.run("the model", functools.partial(_block, model, layout), size, _BLOCK)
    found = [each for block in blocks for each in block]
    if len(found) < _FEWEST_THAT_WORK:
        raise NoReplicatesError(replicates.troubles)
    rows, data = map(np.array, zip(*found, strict=True))
    with np.errstate(all="ignore"):
        return Pilot(rows, data, Features(layout, list(model.quantities), rows, data))
