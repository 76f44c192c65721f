"""A truth taken from trusted draws, which carries Monte Carlo error of its own."""

import functools
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from mhbench.diagnostics.parameter import STATISTICS, measure_parameter
from mhbench.errors import InputError
from mhbench.formats.draws_files import draws_from_frame, read_draws
from mhbench.model.draws import as_draws
from mhbench.model.marginals import FiniteMarginal
from mhbench.model.truth import ExactDraws, Truth, TruthSample

_FEWEST_DRAWS = 100
_MOST_DRAWS, _MOST_VALUES = 120_000, 4_000_000


class ReferenceMarginal(FiniteMarginal):
    def __init__(self, draws: np.ndarray, discrete: bool) -> None:
        super().__init__(*np.unique(draws, return_counts=True))
        self.discrete = discrete
        summary = measure_parameter(draws, discrete)
        self._errors = dict(zip(STATISTICS, summary.mcse, strict=True))
        self.ess = min(summary.diagnostics.ess_bulk, draws.size)

    def pdf(self, x: Any) -> np.ndarray:
        if self.discrete:
            return super().pdf(x)
        width = 2 * float(self.ppf(0.75) - self.ppf(0.25)) * self._values.size ** (-1 / 5)
        return (self.cdf(x + width / 2) - self.cdf(x - width / 2)) / width

    def own_error(self, statistic: str) -> float:
        return float(self._errors.get(statistic, math.nan))


def reference_truth(
    reference: Any, dim: int, names: Sequence[str] | None, discrete: bool
) -> tuple[Sequence[str] | None, Truth]:
    """The parameters' names, and their truth. Named columns are matched by name, others by position."""
    files = reference if isinstance(reference, list | tuple) else [reference]
    labels: list[str] | None = None
    if files and all(isinstance(file, str | os.PathLike) for file in files):
        found = read_draws(*files, columns_are_parameters=dim)
        draws, labels = found.values, found.names if found.named else None
    elif hasattr(reference, "columns"):
        found = draws_from_frame(reference)
        draws, labels = found.values, found.names
    else:
        draws = np.asarray(reference)
        draws = as_draws(draws[None] if draws.ndim == 2 and draws.shape[1] == dim else draws)
    if names is not None and labels is not None and set(names) <= set(labels):
        draws = draws[:, :, [labels.index(name) for name in names]]
    elif names is not None and labels is not None and set(names) & set(labels):
        raise InputError(f"the reference has {labels} but names asks for {list(names)}; make them agree.")
    if draws.shape[2] != dim:
        raise InputError(
            f"the reference has {draws.shape[2]} parameters but the target has {dim}. "
            "Give names= to pick its columns, or an array of shape (chain, draw, parameter)."
        )
    if draws[:, :, 0].size < _FEWEST_DRAWS or not np.isfinite(draws).all():
        raise InputError(f"the reference must hold at least {_FEWEST_DRAWS} draws, all of them finite.")
    return names or labels, _from_sample(
        draws, functools.partial(_resample, draws.reshape(-1, dim)), "reference", discrete
    )


def _from_sample(draws: np.ndarray, draw: ExactDraws, source: str, discrete: bool) -> Truth:
    marginals = [
        ReferenceMarginal(np.ascontiguousarray(column), discrete) for column in np.moveaxis(draws, 2, 0)
    ]
    ess = min((each.ess for each in marginals if each.ess > 0), default=draws[:, :, 0].size)
    return Truth(marginals, draw, source, TruthSample(np.array(draws, float, order="C"), ess))


def exact_sample(draw: ExactDraws, dim: int) -> np.ndarray:
    """So many independent states, as rows, that their error is small beside a sweep's.

    Always the same ones.
    """
    count = max(min(_MOST_DRAWS, _MOST_VALUES // dim), 4000)
    states = np.asarray(draw(np.random.default_rng(2718), count), float)
    if states.shape != (count, dim) and (*states.shape, 1) != (count, dim):
        raise InputError(f"draw(rng, {count}) must return the shape {(count, dim)}, not {states.shape}.")
    return states.reshape(count, dim)


def drawn_truth(draw: ExactDraws, parameters: np.ndarray, discrete: bool) -> Truth:
    """From a user's exact sampler, and the parameters recorded of its `exact_sample`."""
    if not np.isfinite(parameters).all():
        raise InputError("draw(rng, n) returned values that are NaN or infinite.")
    return _from_sample(parameters[None], draw, "draws", discrete)


def _resample(draws: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
    return draws[rng.integers(len(draws), size=n)]
