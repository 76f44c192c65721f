"""A truth taken from trusted draws, which carries Monte Carlo error of its own."""

import dataclasses
import functools
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import listing
from mhbench.diagnostics.parameter import STATISTICS, measure_stack
from mhbench.formats.draws_files import read_draws
from mhbench.formats.matching import MismatchError, match
from mhbench.formats.named_draws import NamedDraws
from mhbench.model.marginals import FiniteMarginal, Numbers
from mhbench.model.truth import ExactDraws, Truth, TruthSample
from mhbench.targets.derived import Derived

_FEWEST_DRAWS = 100
_MOST_DRAWS = 120_000
_MOST_VALUES = 4_000_000


class ReferenceMarginal(FiniteMarginal):
    def __init__(self, draws: np.ndarray, discrete: bool) -> None:
        super().__init__(*np.unique(draws, return_counts=True))
        self.discrete = discrete
        summary = measure_stack(draws[None], discrete)[0]
        self._errors = dict(zip(STATISTICS, summary.mcse[0], strict=True))
        self.bulk_ess = min(float(summary.ess_bulk[0]), draws.size)
        # Draws that jump from side to side, as NUTS's do, say far less of the spread than of the centre.
        self.ess = float(np.fmin.reduce([self.bulk_ess, summary.ess_tail[0], summary.ess_spread[0]]))

    def pdf(self, x: Numbers) -> np.ndarray:
        if self.discrete:
            return super().pdf(x)
        width = 2 * float(self.ppf(0.75) - self.ppf(0.25)) * self._values.size ** (-1 / 5)
        return (self.cdf(x + width / 2) - self.cdf(x - width / 2)) / width

    def own_error(self, statistic: str) -> float:
        return float(self._errors.get(statistic, math.nan))


def read_reference(reference: Any, dim: int) -> tuple[NamedDraws, str]:
    is_files = (
        isinstance(reference, list | tuple)
        and reference
        and all(isinstance(each, str | os.PathLike) for each in reference)
    )
    is_array = isinstance(reference, np.ndarray | list | tuple) and not is_files
    layout = "chain,draw,parameter" if is_array and np.ndim(reference) == 3 else None
    found = read_draws(*(reference if is_files else [reference]), layout=layout, columns_are_parameters=dim)
    # Nothing had to be guessed of an array, or of draws that were read before.
    return found, "" if is_array or isinstance(reference, NamedDraws) else found.account


def _checked(draws: np.ndarray) -> np.ndarray:
    if draws[:, :, 0].size < _FEWEST_DRAWS or not np.isfinite(draws).all():
        raise InputError(f"the reference must hold at least {_FEWEST_DRAWS} draws, all of them finite.")
    return draws


def reference_truth(
    reference: object, dim: int, names: Sequence[str] | None, discrete: np.ndarray
) -> tuple[Sequence[str] | None, Truth, str]:
    """The parameters' names, their truth, and what was read.

    Named columns are matched by name, others by position.
    """
    found, account = read_reference(reference, dim)
    draws = found.values
    labels = found.names if found.named else None
    if names is not None and found.named:
        try:
            draws = draws[:, :, list(match(found, names, "target", need_all=True).values())]
        except MismatchError as error:
            raise InputError(f"the reference does not fit names=: {error.cause}.") from None
    if draws.shape[2] != dim:
        raise InputError(
            f"the reference has {draws.shape[2]} parameters but the target has {dim}. "
            "Give names= to pick its columns, or an array of shape (chain, draw, parameter)."
        )
    return (
        names or labels,
        _from_sample(
            _checked(draws), functools.partial(_resample, draws.reshape(-1, dim)), "reference", discrete
        ),
        account,
    )


def derived_reference_truth(
    reference: object, state_names: list[str], derived: Derived, discrete: np.ndarray
) -> tuple[list[str], Truth, str]:
    """The same for a target with derived quantities. Only what the reference can judge is recorded."""
    names = [*state_names, *derived.names]
    dim = len(state_names)
    found, account = read_reference(reference, dim)
    if not found.named and found.values.shape[2] in (dim, len(names)):
        matched = {j: j for j in range(found.values.shape[2])}
    else:
        matched = match(found, names, "target", need_all=False)
    draws = _checked(found.values[:, :, list(matched.values())])
    discrete = np.r_[discrete, [discrete.all()] * len(derived.names)].astype(bool)
    draw = None
    if all(j in matched for j in range(dim)):
        draw = functools.partial(_resample, draws[:, :, :dim].reshape(-1, dim))
        # The reference's own values are kept where it has them, so that they test the user's function.
        given = draws
        draws = derived(draws[:, :, :dim])
        draws[:, :, list(matched)] = given
    else:
        derived.columns = list(matched)
        account += (
            f" It lacks {listing(name for j, name in enumerate(names) if j not in matched)}, "
            "which are not reported."
        )
        names = [names[j] for j in matched]
        discrete = discrete[list(matched)]
    return names, _from_sample(draws, draw, "reference", discrete), account.strip()


def _from_sample(draws: np.ndarray, draw: ExactDraws | None, source: str, discrete: np.ndarray) -> Truth:
    marginals = [
        ReferenceMarginal(np.ascontiguousarray(column), is_whole)
        for column, is_whole in zip(np.moveaxis(draws, 2, 0), discrete.tolist(), strict=True)
    ]
    ess = min((each.ess for each in marginals if each.ess > 0), default=draws[:, :, 0].size)
    return Truth(marginals, draw, source, TruthSample(np.array(draws, float, order="C"), ess))


def sampled_truth(parameters: np.ndarray, states: np.ndarray | None) -> Truth:
    """From a reference's continuous parameters, and its states as rows, if they are known."""
    draw = None if states is None else functools.partial(_resample, states)
    truth = _from_sample(_checked(parameters), draw, "reference", np.zeros(parameters.shape[2], bool))
    assert truth.sample is not None
    by_chain = None if states is None else states.reshape(*parameters.shape[:2], -1)
    return dataclasses.replace(truth, sample=truth.sample._replace(states=by_chain))


def exact_sample(draw: ExactDraws, dim: int) -> np.ndarray:
    """So many independent states, as rows, that their error is small beside a sweep's.

    Always the same ones.
    """
    count = max(min(_MOST_DRAWS, _MOST_VALUES // dim), 4000)
    states = np.asarray(draw(np.random.default_rng(2718), count), float)
    if states.shape != (count, dim) and (*states.shape, 1) != (count, dim):
        raise InputError(f"draw(rng, {count}) must return the shape {(count, dim)}, not {states.shape}.")
    return states.reshape(count, dim)


def drawn_truth(draw: ExactDraws, parameters: np.ndarray, discrete: np.ndarray) -> Truth:
    """From a user's exact sampler, and the parameters recorded of its `exact_sample`."""
    if not np.isfinite(parameters).all():
        raise InputError("draw(rng, n) returned values that are NaN or infinite.")
    return _from_sample(parameters[None], draw, "draws", discrete)


def _resample(draws: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
    return draws[rng.integers(len(draws), size=n)]
