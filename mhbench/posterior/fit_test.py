"""Simulation-based calibration (Talts et al. 2018; Modrák et al. 2023).

If a fit gives draws from the posterior, the true parameters are one more such draw. So the rank of any
function of them, among that function of the draws, is uniform.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from mhbench.basics.errors import InputError
from mhbench.diagnostics.autocorrelation import ess_of_mean
from mhbench.model.marginals import ScipyMarginal
from mhbench.posterior import outcome
from mhbench.posterior.model import Model, Watch, copied
from mhbench.posterior.outcome import PosteriorVerification
from mhbench.posterior.parameters import Layout
from mhbench.posterior.pilot import Pilot
from mhbench.posterior.replicates import Replicates
from mhbench.verification.invariance import ERRORS_TO_CATCH, ERRORS_TO_CATCH_AT_ONCE, Averages, Finding
from mhbench.verification.outcome import ERROR, PASS
from mhbench.verification.sequential import STAGES, sequential_test

Fit = Callable[[np.random.Generator, object], object]

_USUAL_REPLICATES = 400
_BLOCK = 2
_MOST_DRAWS = 100
_MOST_FOR_ESS = 4000
_LOW_ESS = 20
_MOST_WITH_LOW_ESS = 0.2
_CLEAR = 1e-3
_BOUND = 0.004  # as that of the scores that are tested


def draws_by_name(output: Any) -> tuple[Mapping[str, object], bool]:
    """A fit's draws, and whether they are known to have chains on their first axis."""
    if hasattr(output, "posterior"):
        output = output.posterior
    if hasattr(output, "data_vars"):
        return {
            str(name): each.transpose("chain", "draw", ...).values for name, each in output.data_vars.items()
        }, True
    if not hasattr(output, "items"):
        raise InputError(
            "fit must return a dict of arrays with the draws on their first axis, or an ArviZ object; "
            f"not {type(output).__name__}."
        )
    return dict(output.items()), False


def _as_rows(output: object, layout: Layout) -> np.ndarray:
    """(chain, draw, element)."""
    draws, has_chains = draws_by_name(output)
    parts = []
    for key, slot in layout.slots.items():
        values = np.asarray(draws[key], float)
        if not has_chains and (values.shape[1:] == slot.shape or values.shape[1:] == (1,)):
            values = values[None]
        size = math.prod(slot.shape)
        if values.shape[2:] != slot.shape and not (
            values.ndim > 1 and size == math.prod(values.shape[2:]) == 1
        ):
            raise InputError(
                f"fit gave {key} the shape {np.asarray(draws[key]).shape}. With the draws first, it "
                "should be "
                f"{('draws', *slot.shape)}."
            )
        if not np.isfinite(values).all():
            raise FloatingPointError(f"the draws of {key} hold {values[~np.isfinite(values)][0]}")
        parts.append(values.reshape(*values.shape[:2], size))
    if len({each.shape[:2] for each in parts}) > 1:
        raise InputError("fit must give every parameter the same number of draws, on the first axis.")
    return np.concatenate(parts, axis=2)


def _least_ess(rows: np.ndarray, is_whole: np.ndarray) -> float:
    """Over the elements' ranks and their distances from the middle, which often mix more slowly."""
    chains, length, _ = rows.shape
    if length < 8:
        return 1.0
    rows = rows[:, :: math.ceil(chains * length / _MOST_FOR_ESS)]
    moves = np.ptp(rows, axis=(0, 1)) > 0
    # A whole number may rightly have only one value.
    if not (moves | is_whole).all():
        return 1.0
    if not moves.any():
        return float(chains * length)
    ranks = stats.rankdata(rows[:, :, moves].reshape(-1, moves.sum()), axis=0).T.reshape(
        moves.sum(), chains, -1
    )
    stack = np.concatenate([ranks, np.abs(ranks - ranks.mean())])
    return float(np.nanmin(np.append(ess_of_mean(np.ascontiguousarray(stack)), chains * length)))


def _nearly_independent(rows: np.ndarray, ess: float) -> np.ndarray:
    """Draws twice the autocorrelation time apart, counted back from each chain's last."""
    chains, length, size = rows.shape
    time = chains * length / ess
    stride = max(math.ceil(2 * time - 2), math.ceil(chains * length / _MOST_DRAWS), 1)
    return rows[:, ::-stride].reshape(-1, size)


def _uniform_ranks(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """Of the first row among all rows. Ties are broken at random, which makes these exactly uniform on (0,
    1).
    """
    below = (values < values[0]).sum(axis=0)
    tied = (values == values[0]).sum(axis=0)
    return (below + tied * rng.random(values.shape[1])) / len(values)


class _Group(NamedTuple):
    names: list[str]
    is_level: bool  # whether a low rank means that a parameter itself is too large


class FitTest:
    def __init__(self, model: Model, layout: Layout, pilot: Pilot, fit: Fit) -> None:
        self._model = model
        self._layout = layout
        self._fit = fit
        self._features = features = pilot.features
        self._is_whole = ~(pilot.rows[:, : len(layout.names)] % 1).any(axis=0)
        self._pairs = np.array(features.pairs, int).reshape(-1, 2)
        main = features.main_names
        elements = [each.name for each in features.columns if each.is_element]
        # The same groups, in the same order, as `_ranks` gives.
        groups = [
            _Group(elements, True),
            _Group([each.name for each in features.columns[len(elements) :]], False),
            _Group([f"the distance of {name} from what the data say" for name in main], False),
            _Group([f"the correlation of {main[i]} and {main[j]}" for i, j in features.pairs], False),
        ]
        self._groups = [group for group in groups if group.names]
        self._names = [name for group in groups for name in group.names]

    def _ranks(self, rng: np.random.Generator, rows: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        """`rows` are the truth and then the draws. Every function treats them all alike."""
        values = self._features.of(rows, np.tile(summaries, (len(rows), 1)))
        paired = values.levels[:, self._features.main[: values.paired.shape[1]]]
        first, second = (stats.rankdata(paired, axis=0) - (len(rows) + 1) / 2).T[self._pairs.T]
        return _uniform_ranks(rng, np.hstack([values.levels, np.abs(values.given_data), (first * second).T]))

    def _block(self, rng: np.random.Generator, count: int, watch: Watch) -> list[tuple[np.ndarray, float]]:
        model = self._model
        layout = self._layout
        found = []
        for _ in range(count):
            with watch.replicate():
                truth, data, arrays = model.draw(rng, watch, model.layout)
                watch.function = "fit"
                draws = _as_rows(self._fit(rng, copied(data)), layout)
                with np.errstate(all="ignore"):
                    ess = _least_ess(draws, self._is_whole)
                    rows = np.vstack([layout.row(truth), _nearly_independent(draws, ess)])
                    if model.quantities:
                        rows = np.hstack(
                            [rows, [model.quantities_at(layout.parameters(row), data, watch) for row in rows]]
                        )
                    found.append((self._ranks(rng, rows, model.data_summaries.row(arrays)), ess))
        return found

    def _p_values(self, ranks: np.ndarray) -> np.ndarray:
        """For each name, corrected for their number. Each group has an equal share of the level."""
        averages = Averages([ScipyMarginal(stats.uniform())], ["rank"])
        p_values = [averages.p_values(averages.of_chains(each[:, None, None])) for each in ranks.T]
        tests = np.concatenate([[len(group.names)] * len(group.names) for group in self._groups])
        return np.array([each.min() * each.size for each in p_values]) * tests * len(self._groups)

    def _diagnosis(self, ranks: np.ndarray) -> tuple[str, str]:
        """The verdict and its words, from the first group in which something is clearly off."""
        p_values = self._p_values(ranks)
        first = 0
        for group in self._groups:
            at = first + int(p_values[first : first + len(group.names)].argmin())
            if p_values[at] <= max(_CLEAR, p_values.min()):
                break
            first += len(group.names)
        name = self._names[at]
        z = special.ndtri(np.clip(ranks[:, at], _BOUND, 1 - _BOUND))
        # Each measure has the standard error 1/√n, so the larger one is the clearer.
        is_shifted = (
            abs(z.mean()) > math.sqrt(2) * abs(math.log(z.std() + 1e-9)) or z.std() < abs(z.mean()) / 2
        )
        side = "small" if z.mean() > 0 else "large"
        if not group.is_level:
            how = f"too {side}" if is_shifted else f"too {'alike' if z.std() > 1 else 'varied'}"
            return outcome.WRONG_SHAPE, f"in your draws, {name} is {how}"
        if is_shifted:
            return (
                outcome.BIASED,
                f"your draws of {name} are too {side}, by about {abs(z.mean()):.2g} posterior standard "
                "deviations",
            )
        verdict = outcome.TOO_NARROW if z.std() > 1 else outcome.TOO_WIDE
        inside = np.mean(np.abs(ranks[:, at] - 0.5) < 0.4)
        return (
            verdict,
            f"your posterior of {name} is {verdict}: its 80% intervals hold the truth {inside:.0%} of the "
            "time",
        )

    def run(self, replicates: Replicates, limit: int | None, level: float) -> PosteriorVerification:
        """A user's `limit` on the replicates makes the first stage the only one."""
        size = limit or _USUAL_REPLICATES
        ranks: list[np.ndarray] = []
        ess: list[float] = []

        def ess_is_too_low() -> bool:
            return bool(np.mean(np.less(ess, _LOW_ESS)) > _MOST_WITH_LOW_ESS)

        def stage() -> Iterator[Finding]:
            ranks.clear()
            while True:
                for block in replicates.run("fit", self._block, size, _BLOCK):
                    ranks.extend(each for each, _ in block)
                    ess.extend(each for _, each in block)
                if not ranks or ess_is_too_low():
                    return
                yield Finding(float(self._p_values(np.array(ranks)).min()), "")

        decision = sequential_test(stage, level, 1 if limit else STAGES)
        if not ranks:
            return PosteriorVerification(ERROR, "")
        found = np.array(ranks)
        result = PosteriorVerification(PASS, "", min(decision.p_value, 1), len(ess))
        result.ranks = {
            self._names[at]: found[:, at]
            for at in np.argsort(np.minimum(self._p_values(found), 1), kind="stable")
        }
        if ess_is_too_low():
            result.verdict = outcome.ESS_TOO_LOW
            result.message = (
                f"the effective sample size (ESS) of {np.mean(np.less(ess, _LOW_ESS)):.0%} of the fits is "
                f"below {_LOW_ESS}, "
                f"and its median is {np.median(ess):.0f}. That is too low to judge them. Run longer "
                "chains, or test one step with step=."
            )
        elif decision.rejected:
            result.verdict, words = self._diagnosis(found)
            result.message = f"{words} (p = {max(decision.p_value, 1e-300):.1g})."
        else:
            shift = (ERRORS_TO_CATCH_AT_ONCE if limit else ERRORS_TO_CATCH) / math.sqrt(size)
            result.message = (
                f"the true values ranked evenly among your draws in {len(found):,} fits. A bias of "
                f"{shift:.2g} posterior "
                f"standard deviations, or a standard deviation {shift / math.sqrt(2):.0%} off, would have "
                "been caught nine times in ten."
            )
        return result
