"""The statistics that are estimated of a target, with their true values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhbench.diagnostics.parameter import PROBABILITIES, STATISTICS, measure_stack, quantile_name
from mhbench.model.marginals import Marginal
from mhbench.model.truth import Truth
from mhbench.targets.base import Target

_MOST_STATES = 80


class Statistic(NamedTuple):
    parameter: str
    statistic: str
    truth: float = math.nan
    truth_mcse: float = math.nan


class ParameterTruth:
    def __init__(self, marginal: Marginal) -> None:
        self.marginal = marginal
        self.quantiles = highest = np.asarray(marginal.ppf(PROBABILITIES), float)
        low, high = marginal.ppf(np.array([0.25, 0.75]))
        self.states = np.empty(0)
        if marginal.discrete:
            # Where the cdf equals p exactly, this value and the next are both true quantiles.
            highest = marginal.ppf(PROBABILITIES + 1e-9)
            atoms = marginal.atoms(1e-5, _MOST_STATES)
            self.states = self.states if atoms is None else atoms
        self.state_probabilities = marginal.pdf(self.states)
        unit = high - low if high > low else marginal.sd if marginal.sd > 0 else 1.0
        self._highest = highest
        self._unit = unit

    def quantile_errors(self, estimates: np.ndarray) -> np.ndarray:
        """For estimated quantiles along the last axis."""
        errors = np.maximum(np.maximum(self.quantiles - estimates, estimates - self._highest), 0)
        return np.sqrt((errors * errors).sum(axis=-1) / PROBABILITIES.size) / self._unit


def parameter_truths(truth: Truth) -> list[ParameterTruth]:
    """Parameters that share a marginal distribution share its work."""
    by_marginal = {id(marginal): marginal for marginal in truth.marginals}
    truths = {key: ParameterTruth(marginal) for key, marginal in by_marginal.items()}
    return [truths[id(marginal)] for marginal in truth.marginals]


def _further_quantiles(truth: Truth, j: int, levels: Sequence[float]) -> list[tuple[float, float]]:
    """Each with its own error. One that lies beyond a reference's draws is withheld."""
    if not levels:
        return []
    marginal = truth.marginals[j]
    values = np.asarray(marginal.ppf(np.array(levels)), float)
    errors = np.zeros(len(levels))
    if truth.sample is not None:
        summary, _ = measure_stack(truth.sample.values[None, :, :, j], marginal.discrete, further=levels)
        errors = summary.mcse[0, len(STATISTICS) :]
        values[np.isnan(errors)] = math.nan
    return list(zip(values.tolist(), errors.tolist(), strict=True))


class Statistics:
    """`rows` has each parameter's mean, sd, quantiles in rising order and states, and then the quantities.

    `columns[j]` are the places there of parameter j's estimates, in the order in which `Summary` has them.
    """

    def __init__(self, target: Target, truths: Sequence[ParameterTruth], further: Sequence[float]) -> None:
        self.further = further
        names = [*STATISTICS, *map(quantile_name, further)]
        order = np.argsort([-2, -1, *PROBABILITIES, *further])
        self.rows: list[Statistic] = []
        firsts = []
        for j, parameter in enumerate(target.names):
            firsts.append(len(self.rows))
            if target.truth is None:
                self.rows += [Statistic(parameter, names[at]) for at in order]
                continue
            truth = truths[j]
            marginal = truth.marginal
            values = map(float, [marginal.mean, marginal.sd, *truth.quantiles])
            known = list(zip(values, map(marginal.own_error, STATISTICS), strict=True))
            known += _further_quantiles(target.truth, j, further)
            self.rows += [Statistic(parameter, names[at], *known[at]) for at in order]
            for state, probability in zip(truth.states, truth.state_probabilities, strict=True):
                name = f"P(X={state:.12g})"
                self.rows.append(Statistic(parameter, name, float(probability), marginal.own_error(name)))
        for name, quantity in target.quantities.items():
            is_known = truths and math.isfinite(quantity.truth)
            error = truths[0].marginal.own_error(name) if is_known else math.nan
            self.rows.append(Statistic(quantity.parameter or target.names[0], name, quantity.truth, error))
        self.columns = np.add.outer(firsts, order.argsort())
        self.first_states = np.add(firsts, len(names))
        self._places = {
            ("" if row.statistic in target.quantities else row.parameter, row.statistic): place
            for place, row in enumerate(self.rows)
        }

    def place(self, parameter: str, statistic: str) -> int:
        """A quantity's parameter is the empty string."""
        return self._places[parameter, statistic]
