from pathlib import Path

import pytest
import yaml
from helpers import ROOT, mostly_slow

import mhbench
from mhbench.basics import catalogue
from mhbench.checks import computed
from mhbench.config.compose import compose
from mhbench.sweep.pipeline import plan_sweep

PUBLISHED = (ROOT / "experiments" / "published.yaml").read_text(encoding="utf-8")
EXPERIMENTS = list(yaml.safe_load(PUBLISHED))


def test_every_experiment_is_a_sweep_and_is_documented():
    assert len(EXPERIMENTS) == 21
    others = ("leaderboard", "lecture", "posteriordb", "race", "regression", "shootout")
    assert set(catalogue.options("sweep")) == {*EXPERIMENTS, *others}
    page = (ROOT / "docs" / "experiments.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in page for name in EXPERIMENTS)


@pytest.mark.parametrize("name", mostly_slow([*EXPERIMENTS, "shootout"]))
def test_every_sweep_runs_from_the_command_line(name, cli):
    smaller = ["n_steps=300", "burn_in=50"] if name in ("shootout", "optimal_scaling") else []
    smaller += ["budget=20000"] * name.startswith("gradients")
    smaller += ["scales=1"] * (name == "shootout")
    done = cli(f"+sweep={name}", "seeds=2", "report=false", "exact=false", "n_jobs=1", *smaller)
    assert done.status == 0, done.err
    assert mhbench.load(Path("results", name)).runs.quantile_error.notna().any()


@pytest.mark.slow
def test_the_command_passes_published_figures(cli):
    done = cli("reproduce", "rayleigh", "finite_chain", "seeds=30", "level=1e-4")
    assert "3 of 3 published numbers; 6 of 6 checks against our own exact values" in done.text
    assert done.status == 0 and "about 40% rejected" in done.out and "FAIL" not in done.out
    assert max(map(len, done.out.splitlines())) <= 100
    assert cli("report", "results/reproduce").status == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "right", "wrong"), [("rayleigh", '"0.40"', '"0.46"'), ("cars", "14.81716", "14.81719")]
)
def test_a_wrong_published_figure_fails(cli, name, right, wrong):
    assert right in PUBLISHED
    Path("wrong.yaml").write_text(PUBLISHED.replace(right, wrong), encoding="utf-8")
    done = cli("reproduce", name, "published=wrong.yaml", "seeds=20", "n_steps=10000", "level=1e-4")
    assert done.status == 1 and done.out.count("FAIL") == 1


@pytest.mark.slow
def test_a_wrong_sampler_fails(monkeypatch):
    def without_hastings(rng, x, scale):
        return rng.chisquare(x[0]) + 1e-9, 0.0

    wrong = mhbench.Proposal(without_hastings)
    monkeypatch.setattr(
        mhbench.proposals.ChiSquare, "kernel", lambda self, target, scale: wrong.kernel(target, 1)
    )
    table = mhbench.reproduce("rayleigh", seeds=30, level=1e-4, n_jobs=1).table.set_index("what")
    assert table.verdict["mean, chi-square proposal"] == "FAIL"
    assert table.verdict["mean, gamma proposal"] == "pass"


def test_importance_samplings_variance_ratio():
    cell = plan_sweep(compose({"sweep": "importance_tail"})).grid.cells[-1]
    assert computed.importance_variance_ratio(cell, 10) == [pytest.approx(17.997, abs=1e-3)]


def test_a_textbook_sweep_shows_the_published_figures_only_as_it_is_shipped(cli):
    words = ("+sweep=rayleigh", "seeds=5", "report=false", "exact=false")
    assert "confirm the claim of the source" in cli(*words).text
    assert "claim of the source" not in cli(*words, "targets.rayleigh.sigma=2").text
