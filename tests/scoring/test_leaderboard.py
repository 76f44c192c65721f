"""Tuned scales, equal budgets, honest costs and the ranking over targets."""

import math
from collections import Counter

import numpy as np
import pytest
from helpers import QUICK_WORDS, assert_mean, mostly_slow, quick
from scipy import signal, stats

import mhbench
from mhbench import Draws, InputError, Sampler
from mhbench.config.compose import compose
from mhbench.config.entries import resolve
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule
from mhbench.report.answer import answers
from mhbench.report.leaderboard import leaderboard_verdict
from mhbench.report.sweep_tables import SweepTables
from mhbench.scoring.ranking.leaderboard import leaderboard
from mhbench.sweep.pipeline import plan_sweep


def jump(dim, scale):
    """The mean squared jump of a normal walk on N(0, I), up to a constant. Efficiency follows it closely."""
    squares = stats.chi2.ppf((np.arange(2000) + 0.5) / 2000, dim) * scale**2
    return np.mean(squares * stats.norm.cdf(-np.sqrt(squares) / 2))


@pytest.mark.parametrize(("dim", "sd"), mostly_slow([(1, 1000), (2, 0.001), (10, 1000), (50, 1)]))
def test_auto_reaches_nearly_the_best_efficiency(dim, sd):
    row = quick(targets={"normal": {"dim": dim, "sd": sd}}, scales="auto").summary.iloc[0]
    best = max(jump(dim, scale / math.sqrt(dim)) for scale in np.linspace(2, 3, 11))
    assert jump(dim, row.scale_tuned / sd) > 0.95 * best
    assert math.isnan(row.scale) and row.tuning_time_s > 0 and row.tuning_evaluations > 0


@pytest.mark.slow
def test_the_gate_matches_two_tunings_of_one_sampler():
    base, new = (
        quick(targets=["banana"], scales="auto", seeds=8, n_steps=5000, seed=seed) for seed in (0, 1)
    )
    assert base.summary.scale_tuned[0] != new.summary.scale_tuned[0]
    assert mhbench.compare(base, new, timing=False, level=1e-4).passed


def test_scales_and_starts_for_each_target(cli):
    done = cli(
        "targets=[gamma,laplace]",
        "scales.gamma=[1,2]",
        "scales.laplace.rw_normal=3",
        "start={gamma:40}",
        "seeds=1",
        "n_steps=50",
        "exact=false",
        "report=false",
        "out=out",
    )
    results = mhbench.load("out")
    assert done.status == 0 and results.summary.scale.tolist() == [1, 2, 3]
    assert results.manifest["starts"]["at 40"] == ["gamma"]
    with pytest.raises(InputError, match="under start"):
        quick(start={"gama": 1})


@pytest.mark.slow
def test_every_run_spends_its_budget():
    proposals = ["rw_normal", "componentwise", "delayed_rejection", "nuts", "slice", "tempering"]
    runs = quick(targets=["banana"], proposals=proposals, budget=40_000, n_steps=5000).runs
    assert runs.n_evaluations.between(39_600, 40_400).all()
    assert runs.groupby("proposal").n_steps.first()[["rw_normal", "componentwise"]].tolist() == [9999, 4999]


def autoregression(rho, counted=True):
    def sample(rng, target, starts, n_steps, scale):
        noise = rng.standard_normal((len(starts), n_steps)) * math.sqrt(1 - rho**2)
        values = signal.lfilter([1], [1, -rho], noise, zi=rho * starts)[0]
        return Draws(values, n_evaluations=values.size if counted else math.nan)

    return Sampler(sample, scaled=False)


def board(proposals, **config):
    return quick(
        **{"targets": ["normal"], "proposals": proposals, "seeds": 4, "n_steps": 6000, "start": "stationary"}
        | config
    )


def test_an_antithetic_chain_cannot_game_the_ranking():
    results = board({"antithetic": autoregression(-0.95), "honest": autoregression(0.3)})
    assert results.summary.ess_bulk[0] > 3 * results.summary.ess_bulk[1]
    assert results.leaderboard.proposal[0] == "honest"


@pytest.mark.slow
def test_thinning_hides_no_difference():
    runs = board(
        {"rw_normal": "rw_normal"}, scales=[0.5, 2.4], axes={"thin": [1, 50]}, seeds=8, n_steps=20_000
    ).runs
    for _, rows in runs.groupby("scale"):
        plain, thinned = (each.to_numpy() for _, each in rows.groupby("thin").efficiency)
        assert_mean(np.log(thinned / plain), 0, slack=0.05)


@pytest.mark.slow
def test_an_uncounted_sampler_reorders_no_other():
    results = board(
        {"slice": "slice", "rw_normal": "rw_normal", "free": autoregression(0, counted=False)},
        seeds=100,
        n_steps=2000,
    )
    assert results.leaderboard.proposal.tolist() == ["rw_normal", "slice", "free"]
    assert (
        answers(SweepTables(results))[0][1].startswith("rw_normal")
        and "Only the clock can rank free" in answers(SweepTables(results))[0][1]
    )


def test_the_answer_says_when_the_clock_disagrees():
    def slow(rng, target, starts, n_steps, scale):
        return Draws(
            rng.standard_normal((len(starts), n_steps)), n_evaluations=len(starts) * n_steps, seconds=1000.0
        )

    results = board({"slow": Sampler(slow, scaled=False), "rw_normal": "rw_normal"})
    assert results.leaderboard.set_index("proposal").loc["slow", ["rank", "rank_by_time"]].tolist() == [1, 2]
    assert "The clock disagrees: rw_normal" in answers(SweepTables(results))[0][1]


@pytest.mark.parametrize(("seconds", "words"), [(0.95, "about level with costly"), (0.5, "clock disagrees")])
def test_the_leaderboard_takes_no_small_lead_on_the_clock_for_a_disagreement(seconds, words):
    def sampler(cost, seconds):
        def sample(rng, target, starts, n_steps, scale):
            values = rng.standard_normal((len(starts), n_steps))
            return Draws(values, n_evaluations=cost * values.size, seconds=seconds)

        return Sampler(sample, scaled=False)

    proposals = {"cheap": sampler(1, 1.0), "costly": sampler(2, seconds)}
    results = board(proposals, targets={"a": "normal", "b": "normal"}, verify=False, seeds=100, n_steps=1000)
    assert words in leaderboard_verdict(leaderboard(results.cells))


def test_proposals_that_share_no_targets_get_no_leaderboard(cli):
    words = "targets=[normal,poisson]", "proposals=[rw_normal,rw_integer]"
    assert "ranks first" not in cli(*QUICK_WORDS, *words).text
    assert (
        "ranks first" in cli(*QUICK_WORDS, "targets=[normal,laplace]", "proposals=[rw_normal,bactrian]").text
    )


def test_a_sampler_whose_bias_is_shown_cannot_win():
    proposals = {"only normal": autoregression(0), "rw_covariance": "rw_covariance"}
    results = board(proposals, targets=["normal", "laplace"], report=True, out="out")
    table = results.leaderboard
    assert table[["proposal", "rank", "biased", "uses_truth"]].to_numpy().tolist() == [
        ["rw_covariance", 1, False, True],
        ["only normal", 2, True, False],
    ]
    assert table.score_low[0] < table.score[0] < table.score_high[0]
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert "<title>only normal and rw_covariance on normal and laplace" in page
    assert page.index("Leaderboard") < page.index("<img") < page.index("Where each proposal can be trusted")


def test_a_new_entrant_changes_no_score_and_twins_are_tied():
    proposals = {"slow": autoregression(0.999), "one": autoregression(0.8), "twin": autoregression(0.8)}
    config = {"targets": {"a": "normal", "b": "normal"}, "verify": False, "seeds": 8}
    before = board(proposals, **config).leaderboard.set_index("proposal")
    after = board(proposals | {"best": autoregression(0)}, **config).leaderboard.set_index("proposal")
    assert after.score[1:].to_dict() == before.score.to_dict()
    assert after["rank"].to_dict() == {"best": 1, "one": 2, "twin": 2, "slow": 4}
    assert after.n_reached.tolist() == [2, 2, 2, 0]
    assert (after.rank_low <= after["rank"]).all() and (after["rank"] <= after.rank_high).all()


@pytest.mark.slow
def test_the_page_opens_with_advice_for_each_class_of_target(cli):
    words = "targets=[laplace,normal]", "targets.normal.dim=30", "proposals=[rw_normal,mala]", "scales=auto"
    done = cli(*words, "n_steps=20000", "seeds=2", "exact=false", "n_jobs=1", "out=out")
    assert done.text.index("For high dimensions, use mala") < done.text.index("Over all targets")
    results = mhbench.load("out")
    table = results.leaderboard_by_class
    assert table[table.target_class == "high dimensions"].proposal.tolist() == ["mala", "rw_normal"]
    for kind in ("leaderboard", "profile", "real_error"):
        assert results.plot(kind).axes


@pytest.mark.slow
def test_the_standard_suite_has_four_classes_of_four_targets_with_exact_truths():
    cells = plan_sweep(compose({"sweep": "leaderboard"})).grid.cells
    targets = {cell.target.name: cell.target.built for cell in cells}.values()
    assert list(Counter(target.problem_class for target in targets).values()) == [4] * 4
    assert all(target.truth.source != "reference" and target.truth.draw for target in targets)
    assert len(cells) == 16 * 16 and all(cell.is_auto and cell.start.kind == "cold" for cell in cells)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("proposal", "acceptance", "power"), [("rw_normal", 0.234, 1), ("mala", 0.574, 1 / 3)]
)
def test_optimal_scaling_follows_the_theory(proposal, acceptance, power):
    """Roberts, Gelman and Gilks (1997), and Roberts and Rosenthal (1998).

    The cost is 1/(jump per coordinate).
    """
    costs, rates = [], []
    for dim in (64, 512):
        target, scales = (
            mhbench.targets.normal(dim),
            np.geomspace(0.8, 1.25, 5) * (2.38 if power == 1 else 1.65) * dim ** (-power / 2),
        )
        jumps, accepted = [], []
        for scale in scales:
            streams = [Stream(f"{dim}/{scale}/{chain}") for chain in range(200)]
            draws = (
                resolve("proposals", proposal)
                .runner(target, scale, streams)
                .sample(target.exact_draws(streams[0].rng, 200), Schedule(200, 150, 0, 1))
            )
            jumps.append(np.log(np.mean(np.diff(draws.values[:, :, :64], axis=1) ** 2)))
            accepted.append(draws.acceptance)
        bend, slope, _ = np.polyfit(np.log(scales), jumps, 2)
        rates.append(np.interp(-slope / (2 * bend), np.log(scales), accepted))
        costs.append(-max(jumps))
    # Each jump is known to 1%, which puts errors of about 0.012 on the best rate and 0.007 on the power.
    assert rates[1] == pytest.approx(acceptance, abs=0.06)
    assert (costs[1] - costs[0]) / math.log(8) == pytest.approx(power, abs=0.05)
