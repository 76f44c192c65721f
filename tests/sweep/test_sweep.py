import json
import os

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_mean, assert_same_tables, quick, untimed
from threadpoolctl import threadpool_info

import mhbench
from mhbench.store import migrations
from mhbench.store.folder import FORMAT_VERSION
from mhbench.sweep import running, scheduling

GRID = {"targets": ["student_t", "laplace"], "proposals": ["rw_normal", "rw_uniform"], "scales": [1, 3]}
PROMISED = {
    "runs": "run_id target proposal scale seed chains n_steps status flags acceptance acceptance_kept "
    "ess_bulk ess_tail ess_mean rhat quantile_error ks_distance esjd n_evaluations wall_time_s ess_per_s",
    "estimates": "run_id parameter statistic estimate truth error mcse",
    "summary": "target proposal scale n_runs acceptance acceptance_se ess_bulk ess_bulk_se quantile_error_se "
    "ess_realised acceptance_exact iact_exact_mean iact_exact_median",
}


def test_the_headline_sweep_has_the_short_runs_rejection_rates():
    results = mhbench.run(sweep="rw_t_scales")
    # Mean and sd over 40,000 independently simulated runs.
    for scale, (mean, sd) in {
        0.05: (0.0040, 0.0014),
        0.5: (0.1138, 0.0259),
        2: (0.4519, 0.0152),
        16: (0.9000, 0.0081),
    }.items():
        assert_mean(results.runs.rejection[results.runs.scale == scale], mean, slack=5e-5 + 4 * sd / 200)
    flags = results.summary.set_index("scale")["flags"]
    assert "not converged" in flags[0.05] and flags[2] == ""
    assert os.listdir() == []


@pytest.mark.dependencies
def test_workers_change_nothing():
    assert_same_tables(quick(**GRID, seeds=5), quick(**GRID, seeds=5, n_jobs=2))


def test_the_rest_of_the_grid_changes_nothing_and_the_root_seed_everything():
    whole, one = quick(**GRID, seeds=8).runs, {"targets": ["laplace"], "scales": [3], "seeds": [7, 3]}
    part = quick(**one).runs
    pd.testing.assert_frame_equal(
        untimed(part), untimed(whole[whole.run_id.isin(part.run_id)]).reset_index(drop=True), check_exact=True
    )
    assert (quick(**one, seed=1).runs.esjd != part.esjd).all()


@pytest.mark.slow
def test_workers_use_one_blas_thread():
    def report_threads(rng, target, starts, n_steps, scale):
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return mhbench.Draws(rng.normal(size=(len(starts), n_steps, 1)), n_evaluations=threads)

    assert set(quick(proposals={"probe": mhbench.Sampler(report_threads)}, n_jobs=2).runs.n_evaluations) == {
        1
    }


def test_stored_tables_are_the_returned_ones_in_parquet_and_csv():
    results = quick(**GRID, out="out", exact=True)
    loaded, manifest = mhbench.load("out"), json.loads((results.folder / "manifest.json").read_text())
    for name, columns in PROMISED.items():
        table = getattr(results, name)
        assert set(columns.split()) <= set(table.columns)
        pd.testing.assert_frame_equal(getattr(loaded, name), table)
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(pd.read_csv(f"out/{name}.csv")[numbers.columns], numbers, rtol=1e-12)
    assert manifest["config"]["targets"]["student_t"]["df"] == 4
    assert manifest["versions"]["numpy"] == np.__version__ and manifest["cpu"]


def test_column_types_do_not_depend_on_what_happened():
    healthy, stuck = quick(), quick(scales=[1e12], n_steps=3, burn_in=0, seeds=1)
    assert all(table.schema == stuck.tables[name].schema for name, table in healthy.tables.items())


def test_any_key_can_be_an_axis_and_becomes_a_column():
    axes = {"start": [0, 5], "targets.student_t.df": [3, 9], "proposals.bactrian.m": [0.5, 0.9]}
    summary = quick(proposals=["bactrian"], thin=[1, 2], axes=axes).summary
    assert len(summary.drop_duplicates(["start", "df", "m", "thin"])) == len(summary) == 16


def test_a_proposal_without_a_scale_runs_once_and_a_senseless_pair_is_skipped():
    results = quick(targets=["poisson", "normal"], proposals=["rw_integer"], scales=[1, 2])
    assert list(results.summary.target) == ["poisson"] and results.summary.scale.isna().all()
    assert "continuous target" in results.manifest["skipped"][0]["reason"]


def test_an_independence_proposal_that_misses_support_is_called_out():
    results = quick(targets=["normal"], proposals={"independence": {"distribution": "expon"}}, start=1)
    assert "misses support" in results.summary["flags"][0]
    assert "missing 0.5 of its mass" in results.manifest["notes"][0]


@pytest.mark.slow
def test_light_tails_are_exposed_from_a_far_start_and_from_a_central_one():
    results = mhbench.run(sweep="cauchy_independence", n_steps=5000, exact=False, n_jobs=1)
    flags = results.summary.set_index(["proposal", "start"])["flags"]
    assert "stuck" in flags["normal", 10] and "misses truth" in flags["normal", 0]
    assert set(flags["t_half"]) == {""}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.dependencies
def test_saved_draws_open_in_arviz_and_in_score():
    arviz = pytest.importorskip("arviz")
    run = quick(targets=["cars"], proposals=["fit_independence"], save_draws=True, out="out").runs.iloc[0]
    ess = arviz.ess(mhbench.load("out").to_arviz())
    assert min(float(ess[name]) for name in ("a", "b", "c", "sigma2")) == pytest.approx(run.ess_bulk)
    scores = mhbench.score(f"out/draws/{run.run_id}.parquet", target="cars")
    assert scores.quantile_error == pytest.approx(run.quantile_error)


@pytest.mark.parametrize("version", [*range(1, FORMAT_VERSION + 1), "1_with_accuracy", "1_with_error_curves"])
@pytest.mark.dependencies
def test_every_released_format_opens_whole(version, cli, tmp_path):
    import shutil

    folder = shutil.copytree(DATA / f"format_{version}", tmp_path / "old")
    results = mhbench.load(folder)
    for name in results.tables:
        stored = pd.read_csv(folder / f"{name}.csv", engine="pyarrow")
        stored = stored.select_dtypes("number").dropna(axis=1, how="all")
        np.testing.assert_allclose(getattr(results, name)[stored.columns], stored, rtol=1e-12)
    assert results.draws().shape == (2, 160, 1) and len(results.portraits) == 2
    assert cli("report", folder).status == 0
    assert mhbench.compare(folder, results).passed


def test_a_mixing_time_that_was_stored_as_a_sentence_is_still_infinite():
    results = mhbench.load(DATA / "format_1_with_accuracy")
    notes = ["mixing takes longer than the run", ""]
    old = results.tables["summary"].drop_columns(["mixing_note", "mixes_beyond_run"])
    migrated = migrations.add_mixes_beyond_run(old.append_column("mixing_note", [notes]))
    assert migrated["mixes_beyond_run"].to_pylist() == [True, False]


def test_independent_draws_are_never_unconverged_and_claim_no_error_from_a_few_lucky_runs():
    results = quick(sweep="importance_tail", proposals=["exact"], n_steps=[10, 10_000], seeds=200)
    assert list(results.summary["flags"].str.contains("too short")) == [True, False]
    assert not results.runs["flags"].str.contains("not converged|stuck").any()
    short, long = results.cell_estimates.query("statistic == 'P(X>10)'").mcse
    assert np.isnan(short) and long == pytest.approx((0.00208726 / 10_000) ** 0.5, rel=0.06)


def test_cells_take_turns_so_that_a_slow_spell_falls_on_all(monkeypatch):
    calls, run_batch = [], running.run_batch

    def recorded(target, method, spec):
        calls.append(spec.scale)
        return run_batch(target, method, spec)

    monkeypatch.setattr(running, "run_batch", recorded)
    monkeypatch.setattr(scheduling, "_SHORTEST_TURN_SECONDS", 0)
    monkeypatch.setattr(scheduling, "_BATCH_SECONDS", 1e9)
    monkeypatch.setattr(scheduling, "_CELLS_IN_TURN", 2)
    runs = quick(scales=[1, 2, 3], seeds=16).runs
    assert calls == [1, 2] * 8 + [3] * 8
    assert list(runs.seed) == list(range(16)) * 3
