"""Simulation-based calibration (Modrák et al. 2023, arXiv:2211.02383).

If a fit gives draws from the posterior, the true parameters are one more such draw. So the rank of any
function of them, among that function of the draws, is uniform.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from mhbench.basics.errors import USER_ERRORS
from mhbench.model import findings
from mhbench.model.levels import FEWEST_EFFECTIVE_DRAWS_OF_A_FIT
from mhbench.model.marginals import ScipyMarginal
from mhbench.model.verdict import Finding, Verdict, remark, weakness
from mhbench.posterior.failures import FailureLog
from mhbench.posterior.features import Features
from mhbench.posterior.fit_draws import independent_draws
from mhbench.posterior.labels import Components
from mhbench.posterior.measurements import Measurer, Pilot, Version
from mhbench.posterior.model import Replicates
from mhbench.posterior.parameters import Parameters, copied
from mhbench.posterior.planted import ADD_QUANTITIES
from mhbench.posterior.simulator import Simulator
from mhbench.verification.invariance import Averages
from mhbench.verification.sequential import Design, Evidence, sequential_test

Fit = Callable[[np.random.Generator, object], object]

# These affect the power and the cost, and never the level. Calibrated by posterior.py.
_USUAL_REPLICATES = 400
_FIRST_BLOCK = 25
_PIECE = 2
_SIMULATED_AGAIN = 16  # of the draws of each fit
_MOST_WITH_LOW_ESS = 0.2
_CLEAR = 1e-3
_BOUND = 0.004  # as that of the scores that are tested
_PLANTED_SHIFTS = (0.15, 0.25, 0.35, 0.5, 0.75, 1.0, 2.0)  # in posterior standard deviations


class _Group(NamedTuple):
    names: list[str]
    is_level: bool  # whether a low rank means that a parameter itself is too large


class _Ranks(NamedTuple):
    """Of one replicate."""

    real: np.ndarray
    ess: float
    of_prior: np.ndarray  # with a planted fault: the draws are the prior's
    of_shifted: np.ndarray  # ... or are shifted by each of `_PLANTED_SHIFTS`; the elements only


def _uniform_ranks(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """Of the first row among all rows. Ties are broken at random, which makes these exactly uniform."""
    below = (values < values[0]).sum(axis=0)
    tied = (values == values[0]).sum(axis=0)
    return (below + tied * rng.random(values.shape[1])) / len(values)


class FitTest:
    def __init__(
        self, measurer: Measurer, pilot: Pilot, fit: Fit, shuffled: Components | None = None
    ) -> None:
        """The `shuffled` components get random labels in the truth and in each draw."""
        self._measurer = measurer
        self._model = measurer.model
        self._pilot = pilot
        self._fit = fit
        self._shuffled = shuffled
        self._keys = list(measurer.layout.slots)
        # Data cannot be simulated from draws that lack some parameters.
        self._simulated = _SIMULATED_AGAIN if len(self._keys) == len(self._model.layout.slots) else 0
        with np.errstate(all="ignore"):
            self._features = features = Features(measurer, pilot)
        self._pairs = np.array(features.pairs, int).reshape(-1, 2)
        self._averages = Averages([ScipyMarginal(stats.uniform())], ["rank"])
        main = features.main_names
        elements = [each.name for each in features.columns if each.is_element]
        distance = "the distance of data that they simulate from the real data, in {}"
        # The same groups, in the same order, as `_ranks` gives.
        groups = [
            _Group(elements, True),
            _Group([each.name for each in features.columns[len(elements) :]], False),
            _Group([f"the distance of {name} from what the data say" for name in main], False),
            _Group([f"the correlation of {main[i]} and {main[j]}" for i, j in features.pairs], False),
            _Group(
                list(map(distance.format, self._model.resemblance.names if self._simulated else ())), False
            ),
        ]
        self._groups = [group for group in groups if group.names]
        self._names = [name for group in groups for name in group.names]

    def _ranks(
        self, rng: np.random.Generator, one: Replicates, draws: list[Parameters], log: FailureLog
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The ranks, and the elements of the truth and then the draws, which are all treated alike."""
        (truth,) = one.states
        states = [truth, *(truth | draws[at] for at in rng.permutation(len(draws)))]
        count = len(states)
        layout = self._model.layout
        rows = layout.rows(states)[0]
        states = layout.states(rows, states)
        if self._shuffled:
            states = [self._shuffled.shuffled(each, rng) for each in states]
            rows = layout.rows(states)[0]
        stacks = {place: np.repeat(stack, count, axis=0) for place, stack in one.stacks.items()}
        repeated = Replicates([truth] * count, rows, one.data * count, stacks)
        own_log = FailureLog()
        (measured,), kept = self._measurer.measure(
            rng, repeated, [Version(states, rows)], self._simulated, own_log
        )
        if not kept.all():
            log.add(FailureLog(counts=Counter([own_log.failures[0].function]), failures=own_log.failures[:1]))
            return None
        with np.errstate(all="ignore"):
            predictors = self._features.predictors(self._measurer.summaries(one))
            values = self._features.of(measured, np.repeat(predictors, count, axis=0))
        paired = values.levels[:, self._features.main[: values.paired.shape[1]]]
        first, second = (stats.rankdata(paired, axis=0) - (count + 1) / 2).T[self._pairs.T]
        ranks = [
            _uniform_ranks(rng, np.hstack([values.levels, np.abs(values.given_data), (first * second).T]))
        ]
        if self._simulated:
            ranks.append(_uniform_ranks(rng, values.distances[: self._simulated]))
        return np.concatenate(ranks), values.levels[:, : len(self._groups[0].names)]

    def _piece(self, rng: np.random.Generator, count: int, log: FailureLog) -> list[_Ranks]:
        model = self._model
        unordered = [*self._shuffled.axes, self._shuffled.labels or ""] if self._shuffled else []
        found = []
        for _ in range(count):
            one = model.draw(rng, 1, log)
            if not len(one):
                continue
            try:
                output = self._fit(rng, copied(one.data[0]))
                draws, ess = independent_draws(output, model.layout, self._keys, self._pilot.rows, unordered)
            except USER_ERRORS as error:
                log.record("fit", error, one.states[0])
                continue
            log.note_overflow(one.states[0])
            if (real := self._ranks(rng, one, draws, log)) is None:
                continue
            ranks, elements = real
            chosen = rng.choice(
                len(model.examples), min(_SIMULATED_AGAIN, len(model.examples)), replace=False
            )
            of_prior = [{key: model.examples.states[at][key] for key in self._keys} for at in chosen]
            planted = self._ranks(rng, one, of_prior, FailureLog())
            is_draw = np.arange(len(elements))[:, None] > 0
            with np.errstate(all="ignore"):
                unit = is_draw * np.nan_to_num(elements[1:].std(axis=0))
            shifted = [_uniform_ranks(rng, elements + shift * unit) for shift in _PLANTED_SHIFTS]
            found.append(_Ranks(ranks, ess, ranks if planted is None else planted[0], np.array(shifted)))
        return found

    def _p_values(self, ranks: np.ndarray) -> np.ndarray:
        """For the first so many names, corrected for their number.

        Each group has an equal share of the level.
        """
        averages = self._averages
        p_values = [averages.p_values(averages.of_chains(each[:, None, None])) for each in ranks.T]
        tests = np.concatenate([[len(group.names)] * len(group.names) for group in self._groups])
        return (
            np.array([each.min() * each.size for each in p_values])
            * tests[: len(p_values)]
            * len(self._groups)
        )

    def _diagnosis(self, ranks: np.ndarray) -> Finding:
        """From the first group in which something is clearly off."""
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
            return Finding(findings.WRONG_SHAPE, f"in your draws, {name} is {how}")
        if is_shifted:
            size = f"about {abs(z.mean()):.2g} posterior standard deviations"
            return Finding(findings.BIASED, f"your draws of {name} are too {side}, by {size}")
        verdict = findings.TOO_NARROW if z.std() > 1 else findings.TOO_WIDE
        inside = np.mean(np.abs(ranks[:, at] - 0.5) < 0.4)
        return Finding(
            verdict,
            f"your posterior of {name} is {verdict}: "
            f"its 80% intervals hold the truth {inside:.0%} of the time",
        )

    def _earned_claims(self, found: list[_Ranks], level: float) -> list[Finding]:
        """What the same test says of the same replicates, with faults planted in their draws."""
        if self._p_values(np.array([each.of_prior for each in found])).min() > level:
            clause = "a planted fault went unseen: a fit that ignores the data and draws from the prior"
            return [weakness(f"{clause}. {ADD_QUANTITIES}, or more replicates=")]
        claim = "planted faults show what would have been caught: a fit that ignores the data"
        varies = self._features.varies
        for shift, ranks in zip(
            _PLANTED_SHIFTS, np.array([each.of_shifted for each in found]).swapaxes(0, 1), strict=True
        ):
            if self._p_values(ranks)[varies].max(initial=0) < level:
                return [
                    remark(
                        f"{claim}, and a bias of {shift:g} posterior standard deviations in any one parameter"
                    )
                ]
        return [remark(claim)]

    def run(self, simulator: Simulator, limit: int | None, level: float, log: FailureLog) -> Verdict:
        """A user's `limit` on the replicates makes the first stage the only one."""
        found: list[_Ranks] = []
        ess: list[float] = []

        def share_with_low_ess() -> float:
            return float(np.mean(np.less(ess, FEWEST_EFFECTIVE_DRAWS_OF_A_FIT)))

        def stage(_: int, blocks: list[int]) -> Iterator[Evidence]:
            found.clear()
            for pieces in simulator.blocks("fit", self._piece, blocks, _PIECE, log):
                new = [each for piece in pieces for each in piece]
                found.extend(new)
                ess.extend(each.ess for each in new)
                if not found or (
                    len(ess) > 2 * _FIRST_BLOCK and share_with_low_ess() > 2 * _MOST_WITH_LOW_ESS
                ):
                    return
                p_value = float(self._p_values(np.array([each.real for each in found])).min())
                yield Evidence(p_value, is_conclusive=share_with_low_ess() <= _MOST_WITH_LOW_ESS)

        design = Design(_USUAL_REPLICATES, _FIRST_BLOCK)
        if limit:
            design = Design(limit, min(_FIRST_BLOCK, limit), stages=1)
        decision = sequential_test(stage, design, level)
        result = Verdict(p_value=decision.evidence.p_value, stages=decision.stages, replicates=len(ess))
        if not found:
            return result
        ranks = np.array([each.real for each in found])
        order = np.argsort(np.minimum(self._p_values(ranks), 1), kind="stable")
        result.ranks = {self._names[at]: ranks[:, at] for at in order}
        if share_with_low_ess() > _MOST_WITH_LOW_ESS:
            clause = (
                f"the effective sample size (ESS) of {share_with_low_ess():.0%} of the fits is below "
                f"{FEWEST_EFFECTIVE_DRAWS_OF_A_FIT}, and its median is {np.median(ess):.0f}. "
                "That is too low to "
                "judge them. Run longer chains, or test one step with step="
            )
            result.findings = [Finding(findings.ESS_TOO_LOW, clause)]
        elif decision.rejected:
            result.findings = [self._diagnosis(ranks)._replace(p_value=result.p_value)]
        else:
            result.findings = [
                remark(f"the true values ranked evenly among your draws in {len(found):,} fits")
            ]
            result.findings += self._earned_claims(found, level / design.stages)
        return result
