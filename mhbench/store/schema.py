"""The one declaration of what a results folder holds: the columns of each table, and the manifest."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypedDict

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from mhbench.basics.catalogue import Config

Columns = dict[str, pa.DataType]


@dataclass(frozen=True)
class EstimateRow:
    cell_id: str
    parameter: str
    statistic: str
    estimate: float
    estimate_se: float
    truth: float
    truth_mcse: float
    rmse: float
    mcse: float
    estimate_median: float


@dataclass(frozen=True)
class ProgressRow:
    cell_id: str
    draws: float
    time_s: float
    quantile_error: float
    quantile_error_se: float
    exact_draws: float
    exact_quantile_error: float
    exact_time_s: float


@dataclass(frozen=True)
class CurveRow:
    cell_id: str
    share: float
    evaluations: float
    time_s: float
    error: float
    error_low: float
    error_high: float


@dataclass(frozen=True)
class AccuracyRow:
    cell_id: str
    subject: str
    check: str
    value: float
    value_se: float
    df: float
    truth: float
    truth_se: float
    p_value: float


def _texts(names: str) -> Columns:
    return dict.fromkeys(names.split(), pa.string())


def _numbers(names: str) -> Columns:
    return dict.fromkeys(names.split(), pa.float64())


def _counts(names: str) -> Columns:
    return dict.fromkeys(names.split(), pa.int64())


def _fields_of(row: type) -> Columns:
    return {each.name: pa.string() if each.type is str else pa.float64() for each in dataclasses.fields(row)}


# The tables whose columns are the same in every sweep.
FIXED: dict[str, Columns] = {
    "estimates": _texts("run_id parameter statistic")
    | _numbers("estimate truth error mcse mcse_batch truth_mcse"),
    "cell_estimates": _fields_of(EstimateRow),
    "progress": _fields_of(ProgressRow),
    "timing": _texts("run_id") | _numbers("calibration_s"),
    "accuracy": _fields_of(AccuracyRow),
    "error_curves": _fields_of(CurveRow),
    "learnt": _texts("cell_id")
    | _numbers("scale_learnt")
    | {"is_unconstrained": pa.bool_(), "mean": pa.list_(pa.float64()), "covariance": pa.list_(pa.float64())},
}
TABLES = (
    "runs",
    "estimates",
    "summary",
    "cell_estimates",
    "progress",
    "timing",
    "accuracy",
    "error_curves",
    "learnt",
)


class MetricColumn(Protocol):
    @property
    def whole(self) -> bool: ...
    @property
    def skewed(self) -> bool: ...


class Schema(NamedTuple):
    """`runs` and `summary` have a column for each further axis, and some for each metric."""

    axes: Columns
    metrics: Mapping[str, MetricColumn]

    def _configuration(self) -> Columns:
        return (
            _texts("cell_id target proposal")
            | _numbers("scale")
            | self.axes
            | _counts("chains n_steps burn_in thin")
        )

    def _runs(self) -> Columns:
        columns = (
            _texts("run_id") | self._configuration() | _counts("seed") | _texts("status flags engine message")
        )
        columns |= {name: pa.int64() if each.whole else pa.float64() for name, each in self.metrics.items()}
        return columns | _numbers("scale_tuned") | _texts("traceback")

    def _summary(self) -> Columns:
        columns = self._configuration() | _counts("n_runs n_failed n_flagged")
        for name in (*self.metrics, "ess_realised"):
            columns |= {name: pa.float64(), f"{name}_se": pa.float64()}
        columns |= {f"{name}_median": pa.float64() for name, each in self.metrics.items() if each.skewed}
        columns |= _numbers("sliced_wasserstein_exact accuracy_p detectable_variance_error")
        columns |= _numbers("acceptance_exact iact_exact_mean iact_exact_median")
        columns |= _numbers(
            "acceptance_expected acceptance_kept_expected mean_expected mean_bias mixing_steps"
        )
        columns |= _numbers("scale_tuned tuning_evaluations tuning_time_s mixing_steps_estimate")
        columns |= _texts(
            "engine flags exact_note flagged_parameters accuracy_note verify mixing_note accuracy_cause"
        )
        columns |= {"mixes_beyond_run": pa.bool_()}
        columns |= _numbers(
            "evaluations_to_accuracy evaluations_to_accuracy_low evaluations_to_accuracy_high"
        )
        columns |= _numbers("independent_draws_to_accuracy evaluations_in_burn_in evaluations_after_burn_in")
        columns |= _texts("target_class") | _counts("n_dimensions") | _texts("moves_in warm_up_kind")
        return columns | _texts("main_finding") | _numbers("curing_burn_in")

    def columns(self, table: str) -> Columns:
        """In their order."""
        return self._runs() if table == "runs" else self._summary() if table == "summary" else FIXED[table]

    def table(self, name: str, values: Mapping[str, pa.Array | ArrayLike]) -> pa.Table:
        """From the values of exactly its columns. NaN becomes a missing value."""
        columns = self.columns(name)
        assert values.keys() == columns.keys(), values.keys() ^ columns.keys()
        return pa.table({column: _converted(values[column], kind) for column, kind in columns.items()})


def _converted(values: pa.Array | ArrayLike, kind: pa.DataType) -> pa.Array:
    if isinstance(values, pa.Array):
        return values
    if kind == pa.string():
        return pa.array(values, kind)
    return pa.array(np.asarray(values), from_pandas=True).cast(kind, safe=False)


def empty_table(name: str) -> pa.Table:
    """For results that were stored before a table existed."""
    return pa.schema(FIXED[name]).empty_table()


class TargetFacts(TypedDict):
    discrete: bool
    truth: str | None  # its source
    data_labels: list[str] | None


class ProposalFacts(TypedDict, total=False):
    adapts: bool
    uses_truth: bool
    is_random_walk: bool


class MetricFacts(TypedDict):
    better: str | None
    label: str
    meaning: str
    title: str
    kind: Literal["real", "positive", "share", "count"]


class AgainstFacts(TypedDict):
    """Of a comparison of the working copy with a revision."""

    revision: str  # as it was typed
    commit: str
    sweep: str
    seeds: int
    seconds: float
    time_limit: float


class Manifest(TypedDict, total=False):
    """`manifest.json`. Which keys it has depends on the kind of folder, and on the release that wrote it."""

    program: str
    format_version: int
    kind: str  # sweep, multirun, comparison, history, reproduction or score
    stamp: str  # which the tables carry too, once they are all written
    command: str | None
    config: Config
    metrics: dict[str, MetricFacts]  # those that were added to the built-in ones

    # The software and the machine.
    created: str
    versions: dict[str, str]
    cpu: str
    cores: int | None
    system: str
    git_commit: str | None

    # Of a sweep.
    name: str
    axes: dict[str, str]  # column -> "run", "target" or "proposal"
    targets: dict[str, TargetFacts]
    models: list[str]
    proposals: dict[str, ProposalFacts]
    starts: dict[str, list[str]]  # in words -> the targets
    user_code: dict[str, str]
    advice: list[str]
    skipped: list[dict[str, str]]
    notes: list[str]
    runs_reused: int
    density_calls: dict[str, int]
    published: list[list[str]]  # what, the source's figure, ours and, from the fifth release, the verdict
    is_timed: bool  # of a test's baseline

    # Of a comparison, a history or a reproduction.
    level: float
    problems: list[str]
    weaknesses: list[str]
    detectable: list[str]
    identical: list[str]  # the configurations whose draws are
    improved: list[str]  # in sentences
    problems_in_rows: list[str]  # those that only put a row of the table into words
    strict: bool
    against: AgainstFacts
    accuracy: list[list[str]]
    config_differences: list[list[str]]
    labels: list[str]  # of the versions
    # Of a score.
    files: list[str]
    read: str
    flags: list[str]
    accuracy_note: str
    quantile_error: float | None
    ks_distance: float | None
    sliced_wasserstein: float | None
    sliced_wasserstein_exact: float | None
    move_rate: float | None
    metric_values: dict[str, float | None]
