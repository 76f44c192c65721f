"""The one test of accuracy: do a cell's draws follow the whole truth?

Each check is a score whose true mean is known, exactly or from exact or reference draws. Chains are
independent replicates, so a t test across them needs no estimate of the autocorrelation.
"""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mhbench.basics import calls
from mhbench.basics.errors import USER_ERRORS
from mhbench.model.marginals import FiniteMarginal
from mhbench.model.truth import TruthSample
from mhbench.scoring.accuracy import binned, checklist, evidence
from mhbench.scoring.accuracy.binned import BINS, Bins
from mhbench.scoring.accuracy.checklist import Check
from mhbench.scoring.accuracy.evidence import Estimate
from mhbench.scoring.accuracy.significance import Accuracy, Expected, SampleSize, significance
from mhbench.targets.base import Target

# The log density is evaluated at this many draws of a chain, and of the truth: fewer if it is interpreted.
_DENSITY_POINTS = {True: (2048, 60_000), False: (64, 2000)}
_SUM_POINTS = (1024, 60_000)
_NO_WEIGHTS = np.empty((0, 0))


def _thinned(values: np.ndarray, most: int) -> np.ndarray:
    return values[:, :: math.ceil(values.shape[1] / most)] if values.size else values


def _as_chains(values: np.ndarray) -> np.ndarray:
    """The chains of all runs, one after another."""
    return values.reshape(-1, *values.shape[2:])


def _empirical_bins(values: np.ndarray) -> Bins:
    with np.errstate(invalid="ignore"):  # a log density may be −∞
        return Bins.of(FiniteMarginal(*np.unique(values, return_counts=True)))


class _WholeState:
    """One number that sums up a draw, such as its log density. It is checked as if it were a parameter."""

    def __init__(
        self, function: Callable[[np.ndarray], np.ndarray], sample: np.ndarray, points: tuple[int, int]
    ) -> None:
        """`function` maps (chain, draw, parameter) to (chain, draw, 1), and `sample` is the truth's."""
        self.function = function
        self._per_chain, size = points
        self.of_truth = function(_thinned(sample, math.ceil(size / len(sample))))
        self.bins = _empirical_bins(self.of_truth)
        self.kinds, table = checklist.marginal_scores(self.bins, False)
        self._table = np.ascontiguousarray(table.T)

    def averages_of(self, found: np.ndarray, weights: np.ndarray, pieces: int) -> np.ndarray:
        shares = binned.bin_shares(_as_chains(found), weights, self.bins.edges[None], pieces)
        return shares.reshape(len(found), -1, BINS) @ self._table

    def averages(self, values: np.ndarray, weights: np.ndarray, pieces: int) -> np.ndarray:
        found = self.function(_thinned(_as_chains(values), self._per_chain))
        some_weights = _thinned(weights, self._per_chain).copy()
        return self.averages_of(found.reshape(*values.shape[:2], -1, 1), some_weights, pieces)


class AccuracyTest:
    """The checks for one target. Without a truth, they only serve to compare one cell with another."""

    def __init__(self, target: Target, sample: TruthSample | None) -> None:
        self._target = target
        self._sample = sample
        self._pairs = binned.pairs_among(len(target.names))
        self.checks: list[Check] = []
        self._tables: list[np.ndarray] = []
        self._bins: list[Bins] = []
        self._whole_state: dict[str, _WholeState] = {}
        self._scores_of = functools.cache(checklist.marginal_scores)
        if target.truth is None:
            self.checks += [Check(kind, (name,)) for name in target.names for kind in checklist.SUMMARY_KINDS]
        else:
            # Parameters often share one marginal.
            bins_of = functools.cache(Bins.of)
            for name, marginal in zip(target.names, target.truth.marginals, strict=True):
                self._add(name, bins_of(marginal), marginal.discrete)
            self._edges = np.array([bins.edges for bins in self._bins])
            self._pair_scores = np.array(list(map(functools.cache(checklist.pair_scores), self._bins)))
            self._add_log_density()
            self._add_sum()
            for subject, summary in self._whole_state.items():
                self.checks += [Check(kind, (subject,)) for kind in summary.kinds]
        names = target.names
        self.checks += [
            Check(kind, (names[i], names[j])) for i, j in self._pairs for kind in checklist.PAIR_KINDS
        ]
        self._known = [name for name, quantity in target.quantities.items() if math.isfinite(quantity.truth)]
        self.checks += [Check(checklist.QUANTITY, (name,)) for name in self._known]
        # The (parameter, statistic) of the estimates that some checks are made of.
        self.needs = (
            [] if target.truth else [(name, kind.name) for name in names for kind in checklist.SUMMARY_KINDS]
        )
        self.needs += [("", name) for name in self._known]

    def _add(self, subject: str, bins: Bins, discrete: bool) -> None:
        kinds, table = self._scores_of(bins, discrete)
        self.checks += [Check(kind, (subject,)) for kind in kinds]
        self._bins.append(bins)
        self._tables.append(np.ascontiguousarray(table.T))

    def _add_log_density(self) -> None:
        target = self._target
        if self._sample is None or not target.records_state or not target.has_density or target.is_noisy:
            return
        if not target.checks_log_density:
            return
        self._density = target.density()
        points = _DENSITY_POINTS[self._density.native is not None]
        # If the user's code raises, a run that meets the same fault reports it.
        with contextlib.suppress(*USER_ERRORS):
            self._whole_state[checklist.LOG_DENSITY] = _WholeState(
                self._log_densities, self._sample.values, points
            )

    def _add_sum(self) -> None:
        """The sum sees dependence among three or more parameters that no pair of them shows."""
        if self._sample is None or len(self._target.names) < 3:
            return
        low, median, high = np.quantile(_thinned(self._sample.values, 2000), [0.1, 0.5, 0.9], axis=(0, 1))
        weights = 1 / np.where(high > low, high - low, 1)

        def total(values: np.ndarray) -> np.ndarray:
            # Rounded, so that the ties of a discrete target stay ties.
            return np.round(values @ weights - median @ weights, 9)[..., None]

        self._whole_state[checklist.SUM] = _WholeState(total, self._sample.values, _SUM_POINTS)

    def _log_densities(self, values: np.ndarray) -> np.ndarray:
        with calls.purpose("testing accuracy"):
            log_p = self._density(values[:, :, : self._target.dim]).reshape(*values.shape[:2], 1)
        # Single precision merges values that differ only by rounding, as a discrete target's ties do.
        if self._target.all_whole:
            log_p = log_p.astype(np.float32).astype(float)
        return np.where(np.isnan(log_p), -np.inf, log_p)

    # The averages below go from (run, chain, draw, parameter) to (run, piece of a chain, check).

    def _marginal_averages(self, values: np.ndarray, weights: np.ndarray, pieces: int) -> list[np.ndarray]:
        shares = binned.bin_shares(_as_chains(values), weights, self._edges, pieces)
        shares = shares.reshape(len(values), -1, len(self._edges), BINS)
        return [shares[:, :, j] @ self._tables[j] for j in range(len(self._edges))]

    def _pair_averages(self, values: np.ndarray, weights: np.ndarray, pieces: int) -> np.ndarray:
        found = []
        for run in values:
            if self._target.truth is not None:
                edges = self._edges
                scores = self._pair_scores
            else:
                bins = [_empirical_bins(column) for column in np.moveaxis(_thinned(run, 1024), 2, 0)]
                edges = np.array([each.edges for each in bins])
                scores = np.array(list(map(checklist.pair_scores, bins)))
            found.append(binned.pair_averages(run, weights, edges, scores, self._pairs, pieces))
        return np.array(found)

    def _averages(self, values: np.ndarray, weights: np.ndarray, pieces: int, walkers: int) -> np.ndarray:
        """Of all the checks but the quantities. The walkers of an ensemble count as one chain."""
        runs, rows = values.shape[:2]
        averages = [np.empty((runs, rows * pieces, 0))]
        if self._target.truth is not None:
            averages += self._marginal_averages(values, weights, pieces)
        averages += [summary.averages(values, weights, pieces) for summary in self._whole_state.values()]
        if self._pairs.size:
            averages.append(self._pair_averages(values, weights, pieces))
        joined = np.concatenate(averages, axis=2)
        chains = rows // walkers
        if walkers > 1:
            joined = joined.reshape(runs, chains, walkers, pieces, joined.shape[2]).mean(axis=2)
        return joined.reshape(runs, chains * pieces, joined.shape[-1])

    def chain_averages(self, values: np.ndarray, walkers: int = 1) -> np.ndarray:
        """Each chain's average of each check, from (chain, draw, parameter). The target must have a truth."""
        values = np.require(values, float, ["C", "W"])
        averages = self._averages(values[None], _NO_WEIGHTS, 1, walkers)[0]
        quantities = (
            np.asarray(self._target.quantities[name].function(values), float) for name in self._known
        )
        return np.column_stack(
            [averages, *(each.reshape(len(averages), -1).mean(axis=1) for each in quantities)]
        )

    def values_of(self, name: str, values: np.ndarray) -> np.ndarray:
        """What one of a check's `names` stands for, at each of (chain, draw, parameter)."""
        if name in self._target.names:
            return values[:, :, self._target.names.index(name)]
        if name in self._whole_state:
            return self._whole_state[name].function(values)[:, :, 0]
        return np.asarray(self._target.quantities[name].function(values), float)

    def measure(
        self,
        values: np.ndarray,
        weights: np.ndarray | None,
        walkers: int,
        ess: np.ndarray,
        needed: np.ndarray,
    ) -> np.ndarray:
        """Each run's evidence, from (run, chain, draw, parameter). Weighted runs come one at a time.

        `ess` is (parameter, run), and `needed` holds each run's estimates of `needs`, and then their errors.
        """
        runs, rows, kept, _ = values.shape
        chains = rows // walkers
        alike = defaultdict(list)
        for run, (least, best) in enumerate(zip(ess.min(axis=0), np.fmax.reduce(ess), strict=True)):
            # Where even the fastest parameter is slow, ten draws for each effective one lose nothing.
            stride = max(int(rows * kept / best / 10), 1) if weights is None and best > 25 * rows else 1
            alike[
                stride, evidence.pieces_for(least / walkers, chains, min(math.ceil(kept / stride), 32))
            ].append(run)
        averaged = np.empty((runs, 3, len(self.checks) - len(self.needs)))
        for (stride, pieces), some in alike.items():
            thinned = values[:, :, ::stride] if len(some) == runs else values[some, :, ::stride]
            thinned = np.require(thinned, float, ["C", "W"])
            averages = self._averages(thinned, _NO_WEIGHTS if weights is None else weights, pieces, walkers)
            averaged[some] = evidence.summarise(averages, chains)
        given = evidence.from_estimates(needed[:, 0], needed[:, 1], chains)
        split = len(self.needs) - len(self._known)
        return np.concatenate([given[:, :, :split], averaged, given[:, :, split:]], axis=2)

    @functools.cached_property
    def expected(self) -> Expected:
        """The checks' true means."""
        truth = self._target.truth
        parts = []

        def exact(values: np.ndarray) -> None:
            parts.append([values, np.zeros(values.size), np.full(values.size, np.inf)])

        def sampled(averages: np.ndarray, size: float) -> None:
            mean, _, variance = evidence.summarise(averages, 1)[0]
            parts.append([mean, np.sqrt(variance), np.full(mean.size, size)])

        df = 1e9
        if truth is None:
            exact(np.full(len(self.checks) - len(self._known), np.nan))
        elif truth.has_exact_marginals:
            exact(
                np.concatenate(
                    [self._bins[j].probabilities @ self._tables[j] for j in range(len(truth.marginals))]
                )
            )
        if truth is not None and self._sample is not None:
            sample, ess, _ = self._sample
            pieces = max(int(min(ess / 25, 128) / len(sample)), 1 if len(sample) > 3 else 4)
            df = len(sample) * pieces - 1
            if not truth.has_exact_marginals:
                sampled(
                    np.concatenate(self._marginal_averages(sample[None], _NO_WEIGHTS, pieces), axis=2), ess
                )
            for summary in self._whole_state.values():
                averages = summary.averages_of(summary.of_truth[None], _NO_WEIGHTS, pieces)
                sampled(averages, min(ess, summary.of_truth.size))
            if self._pairs.size:
                # Cut into short chains first, so that none of the draws is thinned away.
                cut = sample[:, : sample.shape[1] // pieces * pieces].reshape(df + 1, -1, sample.shape[2])
                sampled(self._pair_averages(np.ascontiguousarray(cut)[None], _NO_WEIGHTS, 1), ess)
        exact(np.array([self._target.quantities[name].truth for name in self._known], float))
        mean, error, sizes = np.concatenate(parts, axis=1)
        if self._known and truth is not None and not truth.has_exact_marginals:
            # A probability such as P(X<3) is then read off the truth's draws.
            values = [self._target.quantities[name].function(sample) for name in self._known]
            error[-len(values) :] = [np.std(each) / math.sqrt(ess) for each in values]
        return Expected(mean, error, df, sizes)

    def test(self, runs: np.ndarray, ess: np.ndarray, chains: int, kept: int, walkers: int = 1) -> Accuracy:
        """From the evidence and the ESS of some runs, each of `chains` chains with `kept` draws in all."""
        most_pieces = min(kept // chains, 32)
        pieces = sum(
            chains * evidence.pieces_for(each / walkers, chains, most_pieces) for each in ess.tolist()
        )
        size = SampleSize(len(runs), kept * len(runs), max(kept / np.nanmean(np.r_[ess, kept]), 1))
        return significance(self.checks, evidence.pool(runs, chains, pieces), self.expected, size)

    def test_chains(self, averages: np.ndarray, draws: int) -> Accuracy:
        """From the `chain_averages` of independent chains that have this many draws in all."""
        chains = len(averages)
        found = Estimate(averages.mean(axis=0), averages.std(axis=0, ddof=1) / math.sqrt(chains), chains - 1)
        return significance(self.checks, found, self.expected, SampleSize(1, draws, 1))
