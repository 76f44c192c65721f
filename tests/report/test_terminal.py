"""What a sweep prints: short, with the four measures, and with sentences that agree with its table."""

import math
import re

import numpy as np
import pytest
from helpers import QUICK_WORDS, quick
from hypothesis import given
from hypothesis import strategies as st

import mhbench
from mhbench.basics.wording import measured
from mhbench.model.draws import Schedule
from mhbench.report import doubts
from mhbench.report.sweep_tables import SweepTables
from mhbench.scoring import settling


def words(results):
    return " ".join(str(results).split())


def test_the_headline_fits_a_screen_and_has_the_four_measures(cli):
    done = cli("+sweep=rw_t_scales", "report=false")
    lines = done.out.splitlines()
    assert len(lines) < 30 and max(map(len, lines)) <= 100 and not done.err
    assert "scale acceptance rejection exact ESS quantile error time" in done.text
    # The catalogue's simulation of 40,000 runs rejects 0.4519 at this step size.
    (row,) = (line.split() for line in lines if line.split()[:1] == ["2"])
    assert float(row[3]) == pytest.approx(0.4519, abs=3e-4)
    assert [line.split(":")[0] for line in lines if " of runs, as " in line] == [
        f"Step size {scale}" for scale in (0.05, 0.5, 16)
    ]
    assert "note" not in done.text


def test_twenty_configurations_show_every_row():
    scales = np.geomspace(0.5, 8, 21).round(2).tolist()
    assert len(SweepTables(quick(scales=scales[:20])).main_table().rows) == 20
    assert "2 of 21 rows" in words(quick(scales=scales, n_steps=3000))


def test_columns_choose_the_main_table_and_are_checked_before_any_run(cli, monkeypatch):
    assert "scale rejection R-hat mean of x" in cli(*QUICK_WORDS, "columns=[rejection,rhat,mean]").text
    monkeypatch.delattr(mhbench.sweep.pipeline, "run_cells")
    done = cli(*QUICK_WORDS, "columns=[rejction]")
    assert done.status == 2 and "Did you mean 'rejection'" in done.err


def test_the_column_that_decides_is_shown():
    results = quick(sweep="rw_t_scales", scales=[2, 16], seeds=1, n_steps=6000)
    table = SweepTables(results).main_table()
    best, other = sorted((row[table.keys.index("efficiency")].value for row in table.rows), reverse=True)
    ratio = re.search(r"In efficiency it is ([\d.]+) times", words(results))[1]
    assert float(ratio) == pytest.approx(best / other, abs=0.051)


@pytest.mark.parametrize("scales", [[2.3, 2.4], [0.7, 2.4], [0.3, 1, 1.8, 2.4, 3.2, 20]])
def test_a_lead_could_be_chance_only_if_its_interval_holds_one(scales):
    results = quick(targets=["normal"], scales=scales, seeds=6, n_steps=4000)
    rival, low = re.search(r"as good as step size (\S+) \(95% interval (\S+)", words(results)).groups()
    tied = re.search(r"Its lead over step size (.*) could be chance", words(results))
    assert (rival in re.split(", | and ", tied[1]) if tied else False) == (float(low) < 1)


@pytest.mark.parametrize(
    ("mean", "sd", "said", "unsaid"),
    [
        (17, 0.5, "far too high, above 99", "spread|standard deviations|variance|kurtosis"),
        (0.7, 1, "too high, by about 0.", "spread|variance|kurtosis|skewness"),
        (0, 2, "far too spread out", "too high|too low"),
    ],
)
def test_a_shift_is_not_called_a_spread(mean, sd, said, unsaid):
    draws = np.random.default_rng(0).normal(mean, sd, (4, 5000))
    note = mhbench.score(draws, target="normal").accuracy_note
    assert said in note and not re.search(unsaid, note)


def test_the_winner_on_each_target_is_that_of_the_heat_map():
    results = quick(
        targets=["normal", "gamma", "laplace"],
        proposals=["rw_normal", "bactrian", "rw_uniform"],
        scales=[2, 3],
        seeds=4,
        n_steps=6000,
    )
    summary = results.summary
    first = summary.loc[summary.groupby("target", sort=False).evaluations_to_accuracy.idxmin()]
    winners = [f"{row.proposal} at scale {row.scale:g}" for row in first.itertuples()]
    assert [row[1] for row in SweepTables(results).winners().rows] == winners
    for target, winner in zip(first.target, winners, strict=True):
        assert f"{target}: {winner} works best" in words(results)


@pytest.mark.slow
def test_a_users_sampler_shows_the_verdict_of_verify():
    def walk(rng, x, scale):
        return x + scale * rng.standard_normal(x.size), 0.0

    def drift(rng, x, scale):
        return x + scale * (rng.standard_normal(x.size) + 0.2), 0.0

    proposals = {name: mhbench.Proposal(f) for name, f in {"right": walk, "wrong": drift}.items()}
    results = quick(targets=["normal"], proposals=proposals, n_steps=3000)
    table = SweepTables(results).main_table()
    assert [row[table.keys.index("verify")] for row in table.rows] == ["pass", "not invariant"]
    assert re.search(r"wrong at scale 2: wrong kernel, as .*too high.* is at fault", words(results))


def test_no_burn_in_is_estimated_for_chains_that_show_no_start():
    plan = Schedule(4, 20_000, 0, 1)
    shape = (8, 4, settling.checkpoints(plan).size, 4)
    states = np.random.default_rng(0).standard_normal(shape)
    states[:, :, 18] += 2  # as chance now and then has it
    assert math.isnan(settling.estimate_burn_in(states, plan))
    states[:, :, :6] += 5
    assert settling.estimate_burn_in(states, plan) == settling.checkpoints(plan)[6]


@pytest.mark.slow
def test_no_burn_in_is_estimated_for_a_kernel_that_learns():
    results = quick(
        targets=["banana"], proposals=["rw_normal", "adaptive"], start=[8, 8], seeds=8, n_steps=20_000
    )
    walk, adaptive = results.summary.mixing_steps_estimate
    assert walk > 0 and math.isnan(adaptive)


@pytest.mark.slow
def test_chance_explains_the_odd_flag_of_a_large_grid_but_not_a_wrong_sampler():
    def sampler(rng, target, starts, n_steps, scale):
        return rng.normal(0.5 * (scale == 1), 1, (len(starts), n_steps))

    config = {
        "proposals": {"mine": mhbench.Sampler(sampler)},
        "scales": list(range(1, 4001)),
        "verify": False,
    }
    results = quick(targets=["normal"], **config, n_steps=300, burn_in=0, chains=4, seeds=2)
    lines = doubts.flag_lines(results, 5)
    assert len(lines) == 2 and lines[0].startswith("Step size 1: misses truth")
    assert "Chance alone would flag up to" in lines[1] and "no sign of a fault" in lines[1]


@given(st.floats(-1e12, 1e12), st.floats(1e-9, 1e9))
def test_a_number_without_its_error_is_still_that_number(value, error):
    assert float(measured(value, error).without_error.text) == pytest.approx(value, abs=2 * error, rel=1e-5)


@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize(("spread", "flag"), [(0, "stuck"), (0.01, "not converged")])
def test_another_scale_is_advised_only_to_a_sampler_that_has_one(scaled, spread, flag):
    def sample(rng, target, starts, n_steps, scale):
        return starts[:, None] + spread * rng.standard_normal((len(starts), n_steps, 1))

    target = mhbench.Target(lambda x: -0.5 * np.sum(x**2), 2)
    mine = mhbench.Sampler(sample, scaled=scaled)
    scales = {"scales": [1]} if scaled else {}
    results = mhbench.run(
        targets={"mine": target}, proposals={"mine": mine}, **scales, n_steps=300, seeds=2, verify=False
    )
    (line,) = doubts.flag_lines(results, 5)
    assert flag in line and ("another scale" in line) == scaled
