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
from mhbench.model.truth import Truth

_FEWEST_DRAWS = 100


class ReferenceMarginal(FiniteMarginal):
    def __init__(self, draws: np.ndarray, discrete: bool) -> None:
        super().__init__(*np.unique(draws, return_counts=True))
        self.discrete = discrete
        self._errors = dict(zip(STATISTICS, measure_parameter(draws, discrete).mcse, strict=True))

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
    marginals = [ReferenceMarginal(np.ascontiguousarray(draws[:, :, j]), discrete) for j in range(dim)]
    return names or labels, Truth(
        marginals, functools.partial(_resample, draws.reshape(-1, dim)), "reference"
    )


def _resample(draws: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
    return draws[rng.integers(len(draws), size=n)]
