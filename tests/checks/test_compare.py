import copy
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from helpers import FALSE_ALARM, quick
from scipy import stats

import mhbench
from mhbench.checks.gate_metrics import GATE_METRICS, NO_CHANGE, compare_metric
from mhbench.scoring.intervals import difference

SIZES = {"seeds": 24, "n_steps": 5000, "start": "stationary", "targets": ["normal"], "scales": [1, 2.4]}


@pytest.fixture(scope="module")
def base():
    return quick(**SIZES)


def altered(results, cpu=None, **factors):
    """The same results with some columns multiplied, and with time made steady."""
    tables = dict(results.tables)
    wobble = np.exp(0.02 * np.random.default_rng(0).normal(size=len(results.runs)))
    runs = results.runs.assign(wall_time_s=1e-3 * wobble)
    timing = results.timing.assign(calibration_s=1e-4 * factors.pop("calibration_s", 1))
    tables["runs"] = pa.Table.from_pandas(
        runs.assign(**{name: runs[name] * by for name, by in factors.items()})
    )
    tables["timing"] = pa.Table.from_pandas(timing)
    return mhbench.Results(tables, copy.deepcopy(results.manifest) | ({"cpu": cpu} if cpu else {}), None, {})


def verdicts(comparison, metric):
    return set(comparison.table.verdict[comparison.table.metric == metric])


def test_intervals_are_welchs_and_yuens():
    first, second = np.random.default_rng(0).normal(size=(2, 20)) * [[1], [3]]
    for trim in (0, 0.2):
        found, expected = (
            difference(first, second[:15], trim),
            stats.ttest_ind(second[:15], first, equal_var=False, trim=trim),
        )
        assert (found.value / found.error, found.df) == pytest.approx((expected.statistic, expected.df))


@pytest.mark.slow
@pytest.mark.parametrize("name", GATE_METRICS)
def test_a_metric_keeps_its_level_and_the_power_it_states(name):
    rng, trials, metric = np.random.default_rng(1), 1500, GATE_METRICS[name]

    def rows(change):
        samples = rng.normal(1, 0.03, (trials, 2, 20))
        return [compare_metric(metric, old, new * (1 + change), 0.05, 0) for old, new in samples]

    unchanged = rows(0)
    assert sum(row.verdict != NO_CHANGE for row in unchanged) <= stats.binom.isf(FALSE_ALARM, trials, 0.05)
    stated = np.mean([row.detectable for row in unchanged])
    assert sum(row.verdict == "worse" for row in rows(stated)) >= stats.binom.ppf(FALSE_ALARM, trials, 0.88)


def test_an_independent_repeat_passes_and_says_what_it_could_have_seen(base):
    comparison = mhbench.compare(base, quick(**SIZES, seed=1), timing=False, level=1e-4)
    assert comparison.passed and "caught nine times in ten" in comparison.notes[-1]
    assert set(comparison.table.metric) == {"acceptance", "ess", "efficiency", "quantile_error"}


def test_a_worse_proposal_under_the_same_name_fails_and_the_difference_is_shown(base):
    barker = quick(**SIZES, proposals={"rw_normal": {"rule": "barker"}})
    comparison = mhbench.compare(base, barker, timing=False)
    assert not comparison.passed and verdicts(comparison, "ess") == {"worse"}
    assert "| proposals.rw_normal.rule | metropolis | barker |" in comparison.to_markdown()
    reverse = mhbench.compare(barker, base, timing=False)
    assert (verdicts(reverse, "ess"), verdicts(reverse, "acceptance")) == ({"better"}, {"changed"})
    assert mhbench.compare(base, barker, timing=False, min_change=0.9).passed


def test_the_level_is_shared_among_cells_and_can_be_set_by_metric(base):
    def widths(results, **options):
        table = mhbench.compare(results, results, timing=False, **options).table
        return table.high[table.scale == 1].to_numpy()

    assert (widths(base) > widths(quick(**SIZES | {"scales": [1]}))).all()
    assert list(widths(base, level={"ess": 1e-6}) > widths(base)) == [False, True, False, False]


def test_time_is_judged_against_the_calibration_and_only_on_the_same_cpu(base):
    steady = altered(base)
    assert verdicts(mhbench.compare(steady, altered(base, wall_time_s=1.5)), "time") == {"worse"}
    assert not mhbench.compare(steady, altered(base, wall_time_s=1.5)).passed
    assert mhbench.compare(steady, altered(base, wall_time_s=2, calibration_s=2)).passed
    assert mhbench.compare(steady, altered(base, wall_time_s=2), timing=False).passed
    elsewhere = mhbench.compare(steady, altered(base, "other", wall_time_s=2))
    assert (
        elsewhere.passed and verdicts(elsewhere, "time") == {"worse"} and "CPUs differ" in elsewhere.notes[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"seeds": 2}, "too few seeds"),
        ({"targets": ["laplace"]}, "no configuration in common"),
        ({"scales": [1]}, "1 configuration vanished"),
        ({"proposals": {"rw_normal": mhbench.Proposal(lambda *_: 1 / 0, compile=False)}}, "runs failed"),
        ({"proposals": {"rw_normal": mhbench.Proposal(lambda rng, x, scale: (x, 0.0))}}, "newly stuck"),
    ],
)
def test_nothing_passes_silently(base, change, problem):
    comparison = mhbench.compare(base, quick(**SIZES | change), timing=False)
    assert not comparison.passed and problem in repr(comparison)


def test_the_command_writes_its_table_markdown_and_page(cli):
    quick(**SIZES, out="base"), quick(**SIZES, out="new", proposals={"rw_normal": "rw_uniform"})
    failed = cli("compare", "base", "new", "--no-timing", "min_change.ess=0.1")
    assert failed.status == 1 and "FAILED" in failed.out and "worse" in failed.out
    written = {file.name for file in Path("new/comparison").iterdir()}
    assert {"comparison.csv", "comparison.md", "report.html"} <= written
    assert cli("report", "new/comparison").status == 0
    assert cli("compare", "base", "base", "report=false").status == 0
    assert "Did you mean 'ess'" in cli("compare", "base", "new", "level.es=0.1").err


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("proposals.independence.distribution", ["norm", "cauchy", "laplace"]),
        ("targets.student_t.df", [4, 4 + 1e-8, 4 + 2e-8]),
    ],
)
@pytest.mark.slow
def test_cells_are_matched_by_identity_whatever_their_axis_is_called(axis, values):
    def sweep(count):
        return quick(proposals=["independence"], axes={axis: values[:count]}, seeds=4)

    whole = sweep(3)
    assert len({cell.label for cell in whole.cells}) == 3
    assert "2 configurations vanished" in repr(mhbench.compare(whole, sweep(1), timing=False))


def test_a_weak_pass_warns_and_strict_fails(cli):
    base, new = (quick(seeds=4, n_steps=2000, seed=seed, out=f"side{seed}") for seed in (0, 1))
    with pytest.warns(mhbench.WeakGateWarning, match="a change of 15% in ESS"):
        assert mhbench.compare(base, new, timing=False, level=1e-4).passed
    strict = mhbench.compare(base, new, timing=False, level=1e-4, strict=True)
    assert strict.problems == strict.weaknesses != []
    assert cli("compare", "side0", "side1", "--no-timing", "--strict").status == 1


def test_a_baseline_whose_runs_failed_is_named_as_the_cause():
    def fails(rng, target, starts, n_steps, scale):
        raise RuntimeError("no licence")

    base = quick(seeds=8, proposals={"mine": mhbench.Sampler(fails)})
    (problem,) = mhbench.compare(base, quick(seeds=8, proposals={"mine": "rw_normal"})).problems
    assert "8 of the baseline's 8 runs had failed" in problem and "no licence" in problem
