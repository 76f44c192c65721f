"""The values of some runs. Each is declared here, once, as an array with a row for each run."""

import dataclasses
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mhbench.model import findings
from mhbench.model.draws import Draws, Observation, merged
from mhbench.native.fallback import Fallback
from mhbench.user_code.opened_files import Files


def _per_run(missing: object = math.nan, kind: type = float) -> np.ndarray:
    """A value that is `missing` wherever it is not given, as for a run that failed."""
    return field(default_factory=lambda: np.array(missing, kind))


def shaped(values: np.ndarray, *shape: int) -> np.ndarray:
    """With rows of this shape, even if the value is missing for all the runs, and so has no shape yet."""
    if values.ndim > 1 or not shape:
        return values
    return np.full((len(values), *shape), math.nan, np.float32)


@dataclass(kw_only=True)
class Scores:
    """What the draws show."""

    metrics: dict[str, np.ndarray] = field(default_factory=dict)  # by name
    metric_errors: np.ndarray = _per_run({}, object)  # by name, why a metric has no value
    flags: np.ndarray = _per_run({findings.FAILED: []}, object)  # each with the parameters that raised it
    series: np.ndarray = _per_run(0, int)  # how many: the chains, times an ensemble's walkers
    estimates: np.ndarray = _per_run()  # (3, statistic): estimate, mcse, batch-means mcse
    progress: np.ndarray = _per_run()  # the quantile error at each of PROGRESS_SHARES
    evidence: np.ndarray = _per_run()  # for the test of accuracy
    missed: np.ndarray = _per_run()  # a point visited that a numerical truth has missed
    chain_spread: np.ndarray = _per_run()  # for each parameter; see `overstatement.chain_spread`
    last_draws: np.ndarray = _per_run()  # to see whether the chains are independent, if that is in doubt
    real_errors: np.ndarray = _per_run()  # (chain, share); see `RealError.curves`

    def metric(self, name: str) -> np.ndarray:
        return self.metrics[name] if name in self.metrics else np.full(len(self.series), math.nan)


@dataclass(kw_only=True)
class Batch(Scores):
    """Some runs of one cell."""

    seeds: np.ndarray
    n_steps: np.ndarray  # which vary under a budget
    burn_in: np.ndarray  # ... as these may
    burn_in_share: np.ndarray = _per_run()  # of the run's cost
    states: np.ndarray = _per_run()  # at the checkpoints from which burn-in is estimated
    learnt_centre: np.ndarray = _per_run()  # pooled over the run's chains, as the next two are
    learnt_covariance: np.ndarray = _per_run()  # a matrix, or only its diagonal
    learnt_scale: np.ndarray = _per_run()
    learnt_unconstrained: np.ndarray = _per_run(False, bool)
    unsettled: np.ndarray = _per_run(0, int)  # the chains whose warm-up was too short to learn from
    observations: np.ndarray = _per_run("", object)  # as JSON
    calibration: np.ndarray = _per_run()
    engines: np.ndarray = _per_run("", object)
    differed: np.ndarray = _per_run(False, bool)  # whether it ran in Python because compiled code differed
    messages: np.ndarray = _per_run("", object)  # empty unless the run failed
    tracebacks: np.ndarray = _per_run("", object)

    plot_data: dict[str, np.ndarray] = field(default_factory=dict)
    draws: dict[int, Draws] = field(default_factory=dict)
    fallbacks: set[Fallback] = field(default_factory=set)
    seconds_per_run: float = math.nan
    files: Files = field(default_factory=dict)  # those that the user's code read

    def __post_init__(self) -> None:
        for name, values in self.arrays().items():
            if not values.ndim:
                setattr(self, name, values.repeat(len(self.seeds)))

    def arrays(self) -> dict[str, np.ndarray]:
        """All the values but the metrics."""
        return {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}

    @property
    def succeeded(self) -> np.ndarray:
        return self.messages == ""

    @property
    def observed(self) -> list[Observation]:
        """In all the runs together."""
        return merged(
            Observation(*each) for text in filter(None, self.observations) for each in json.loads(text)
        )

    def only(self, seeds: set[int]) -> "Batch":
        rows = np.array([seed in seeds for seed in self.seeds.tolist()], bool)
        return dataclasses.replace(
            self,
            **{name: values[rows] for name, values in self.arrays().items()},  # type: ignore[arg-type]
            metrics={name: values[rows] for name, values in self.metrics.items()},
            plot_data=self.plot_data if self.plot_data and int(self.plot_data["seed"]) in seeds else {},
            draws={},
        )

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """All the runs, in order of seed."""
        order = np.concatenate([batch.seeds for batch in batches]).argsort()

        def joined(parts: list[np.ndarray]) -> np.ndarray:
            shape = max((part.shape[1:] for part in parts), key=len)
            return np.concatenate([shaped(part, *shape) for part in parts])[order]

        names = list(batches[0].arrays())
        metrics = {name: None for batch in batches for name in batch.metrics}
        plotted = [batch.plot_data for batch in batches if batch.plot_data]
        return dataclasses.replace(
            batches[0],
            **{name: joined([getattr(batch, name) for batch in batches]) for name in names},  # type: ignore[arg-type]
            metrics={name: joined([batch.metric(name) for batch in batches]) for name in metrics},
            plot_data=min(plotted, key=lambda plot_data: int(plot_data["seed"]), default={}),
            draws={seed: draws for batch in batches for seed, draws in batch.draws.items()},
            fallbacks={each for batch in batches for each in batch.fallbacks},
        )
