"""A wrong sampler never wins a ranking and never passes the gate. `experiments/error_rates` has the rates."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, FALSE_ALARM, mostly_slow, quick
from hypothesis import given
from hypothesis import strategies as st
from samplers import T4, correlated, cut_to, variance_times
from scipy import signal, stats

import mhbench
from mhbench import targets
from mhbench.config.entries import resolve
from mhbench.model.draws import Schedule
from mhbench.model.marginals import FiniteMarginal
from mhbench.samplers import Exact
from mhbench.scoring.accuracy import binned, checklist
from mhbench.scoring.ranking.settings import rank
from mhbench.scoring.scorer import scorer_of
from mhbench.sweep.batches import BatchSpec, run_batch
from mhbench.targets.starts import Start

DEFAULT = {"seeds": 8, "n_steps": 5000, "verify": False}


def winner(results):
    best = rank(results.cells, results.estimate_rows)[0].best
    return best and best.proposal


def independent(draw):
    return mhbench.Sampler(lambda rng, target, starts, n, scale: draw(rng, (len(starts), n)), scaled=False)


def shuffled(rng, target, starts, n, scale):
    return rng.permuted(target.exact_draws(rng, len(starts) * n), axis=0).reshape(len(starts), n, -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "scale", "broken", "words"),
    [
        ("normal", 2.4, variance_times(1.1), "the variance of x is about"),
        ("student_t", 2.5, cut_to(-T4, T4), "far out in its"),
        (targets.normal(8), 0.84, correlated(0.15), "the correlation of x[2] and x[6] is 0.1"),
        ("banana", 2, mhbench.Sampler(shuffled), "the size of x[0] and x[1]"),
    ],
)
def test_a_broken_sampler_is_flagged_in_words_and_fails_the_gate(target, scale, broken, words):
    base, new = (
        quick(targets={"t": target}, proposals={"p": each}, scales=[scale], **DEFAULT)
        for each in ("rw_normal", broken)
    )
    assert "misses truth" in new.summary["flags"][0] and words in new.summary.accuracy_note[0]
    assert winner(new) is None
    comparison = mhbench.compare(base, new, timing=False)
    assert "accuracy was lost" in repr(comparison) and "better" not in set(comparison.table.verdict)


@pytest.mark.slow
@pytest.mark.parametrize("target", mostly_slow(["student_t", "cauchy", "poisson", "funnel", "finite"]))
def test_exact_draws_are_flagged_no_more_often_than_the_level(target):
    """The bound is 84 alarms in 1,000 sweeps at the level 0.05. A tripled rate would give 150 ± 11."""
    built, trials, seeds = resolve("targets", target), 1000, 8
    start = Start("points", np.zeros((1, built.dim)))
    spec = BatchSpec("false alarms", math.nan, Schedule(4, 250, 0, 1), start, list(range(trials * seeds)))
    batch = run_batch(built, Exact(), spec)
    sweeps = zip(np.split(batch.evidence, trials), np.split(batch.metric("ess_bulk"), trials), strict=True)
    p_values = [scorer_of(built).accuracy.test(evidence, ess, 4, 1000).p_value for evidence, ess in sweeps]
    assert 0 < np.sum(np.less(p_values, 0.05)) <= stats.binom.isf(5 * FALSE_ALARM, trials, 0.05)


def test_the_joint_distance_stands_beside_that_of_exact_draws():
    shifted = independent(lambda rng, shape: rng.normal(0.5, 1, shape))
    summary = quick(targets=["normal"], proposals={"exact": "exact", "shifted": shifted}, **DEFAULT).summary
    assert summary.sliced_wasserstein[1] == pytest.approx(0.5 / 1.349, abs=5 / math.sqrt(8 * 2000))
    assert summary.sliced_wasserstein[0] == pytest.approx(summary.sliced_wasserstein_exact[0], abs=5 * 0.003)


@pytest.mark.slow
def test_a_stale_gibbs_step_fails_the_gate_with_or_without_a_truth():
    def gibbs(stale):
        def sample(rng, target, starts, n, scale):
            z = rng.normal(0, math.sqrt(0.75), (len(starts), n, 2))
            if not stale:
                return signal.lfilter([1], [1, -0.5], z.reshape(len(z), -1)).reshape(z.shape)
            u, v = (signal.lfilter([1], [1, -sign / 2], z[..., 0] + sign * z[..., 1]) for sign in (1, -1))
            return np.stack([u + v, u - v], -1) / 2

        return mhbench.Sampler(sample, scaled=False)

    known = targets.correlated_normal(2, 0.5)
    for target in (known, mhbench.Target(known.log_density, 2)):
        base, new = (
            quick(targets={"t": target}, proposals={"g": gibbs(k)}, **DEFAULT) for k in (False, True)
        )
        assert "accuracy was lost: the correlation of x[0] and x[1]" in repr(
            mhbench.compare(base, new, timing=False)
        )


@pytest.mark.slow
def test_verify_tells_a_wrong_kernel_from_a_short_run():
    proposals = {"wrong": variance_times(1.2), "right": variance_times(1.0)}
    results = quick(targets=["normal"], proposals=proposals, start=60, burn_in=0, seeds=8)
    wrong, right = results.summary.itertuples()
    assert wrong.flags.startswith("wrong kernel") and wrong.verify == "not invariant"
    assert "misses truth" in right.flags and "wrong" not in right.flags and right.accuracy_cause == "start"
    assert not mhbench.compare(results, results, timing=False).passed


@pytest.mark.slow
def test_a_bias_far_below_one_runs_error_is_noted_and_not_flagged():
    slight = independent(lambda rng, shape: rng.normal(0.02, 1, shape))
    cell = quick(
        targets=["normal"], proposals={"s": slight}, chains=1, n_steps=200, burn_in=0, seeds=8000
    ).summary.iloc[0]
    assert "misses truth" not in cell["flags"] and "x lies too high" in cell.accuracy_note


def test_without_a_truth_the_odd_one_out_is_flagged_or_else_both():
    def two_modes(rng, shape):
        return rng.normal(size=(*shape, 2)) + 9 * rng.integers(2, size=(*shape, 1))

    samplers = {"both": independent(two_modes), "twin": independent(two_modes)}
    config = {"targets": {"t": mhbench.Target(lambda x: 0.0, 2, compile=False)}, "seeds": 8}
    assert winner(quick(proposals=samplers, **config)) is not None
    one = {"one": independent(lambda rng, shape: rng.normal(size=(*shape, 2)))}
    summary = quick(proposals=samplers | one, **config).summary
    assert list(summary["flags"]) == ["", "", "disagrees"]
    assert "odd one out, since both and twin agree" in summary.accuracy_note[2]
    results = quick(proposals={"both": samplers["both"]} | one, **config)
    assert set(results.summary["flags"]) == {"disagrees"} and winner(results) is None


def test_score_uses_the_same_test():
    draws = targets.banana().exact_draws(np.random.default_rng(0), 4000)
    (
        np.save("right.npy", draws.reshape(2, -1, 2)),
        np.save("wrong.npy", np.c_[draws[:, 0], draws[::-1, 1]][None]),
    )
    assert mhbench.score("right.npy", target="banana").flags == []
    for truth in ({"target": "banana"}, {"reference": "right.npy"}):
        scores = mhbench.score("wrong.npy", **truth)
        assert scores.flags == ["misses truth"] and "the size of x[0] and x[1]" in scores.accuracy_note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "left_out"),
    [
        ({"n_steps": 8000}, "time per step"),
        ({"thin": 10}, "ESS"),
        ({"chains": 3, "burn_in": 900}, "time per step"),
    ],
)
def test_unchanged_code_passes_the_gate_at_another_length_or_thinning(change, left_out):
    shared = {"sweep": "rw_t_scales", "scales": [0.5, 2], "exact": False, "seeds": 100, "n_jobs": 1}
    comparison = mhbench.compare(mhbench.run(**shared), mhbench.run(**shared, **change, seed=1), level=1e-4)
    assert comparison.passed and f"at scale 2: {left_out} is not compared" in " ".join(comparison.notes)
    assert "acceptance" in set(comparison.table.metric)


def test_the_gate_says_where_it_is_too_weak_and_the_seeds_that_would_do():
    def needed(seeds):
        base, new = (quick(targets=["normal"], n_steps=400, seeds=seeds, seed=seed) for seed in (0, 1))
        comparison = mhbench.compare(base, new, timing=False)
        return comparison.table.set_index("metric").seeds_needed["ess"], " ".join(comparison.notes)

    count, notes = needed(10)
    assert count > 10 and "a change of 15% in ESS. About" in notes and "5% in a variance" in notes
    assert "15% in ESS. About" not in needed(int(6 * count))[1]


@pytest.mark.slow
def test_the_first_releases_results_still_catch_a_wrong_sampler():
    base = mhbench.load(DATA / "format_1")
    config = {
        key: base.manifest["config"][key]
        for key in ("targets", "scales", "chains", "n_steps", "burn_in", "seeds")
    }
    assert base.accuracy.empty and mhbench.compare(base, quick(**config), timing=False).passed
    wrong = quick(**config, proposals={"rw_normal": variance_times(0.5)})
    assert "accuracy was lost" in repr(mhbench.compare(base, wrong, timing=False))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 5, 50])
def test_the_interval_for_realised_ess_covers(dim):
    target, trials = targets.normal(dim), 30
    sizes = {"proposals": ["exact"], "seeds": 8, "chains": 1, "n_steps": 300, "burn_in": 0}
    cells = [quick(targets={"t": target}, seed=k, **sizes).summary.iloc[0] for k in range(trials)]
    missed = sum(abs(cell.ess_realised - 300) > 1.96 * cell.ess_realised_se for cell in cells)
    assert missed <= stats.binom.isf(1e-4, trials, 0.1)


def test_three_seeds_tell_a_thirtyfold_difference():
    results = quick(targets=["normal"], scales=[0.2, 0.3, 2.4, 2.5, 30], seeds=3, n_steps=20_000)
    assert {cell.scale for cell in rank(results.cells, results.estimate_rows)[0].within_noise()} <= {2.4, 2.5}


def test_the_median_is_shown_where_a_few_runs_rule_the_mean(cli):
    cli("+sweep=rw_t_scales", "scales=[0.5,2]", "exact=false")
    out = Path("results/rw_t_scales/tables/efficiency.md").read_text(encoding="utf-8")
    summary, runs = (getattr(mhbench.load("results/rw_t_scales"), name) for name in ("summary", "runs"))
    assert summary.quantile_error_median[0] == pytest.approx(runs.quantile_error[:200].median())
    assert f"(median {summary.quantile_error_median[0]:.2g})" in out


def test_a_state_with_nearly_all_the_mass_is_not_stuck():
    config = {
        "targets": {"finite": {"weights": [1999, 1]}},
        "proposals": ["rw_integer"],
        "n_steps": 5000,
        "seeds": 8,
    }
    assert not quick(**config).runs["flags"].str.contains("stuck").any()
    still = mhbench.Proposal(lambda rng, x, scale: (x, 0.0), compile=False)
    assert (
        "stuck" in quick(**config | {"proposals": {"p": still}, "n_steps": 200}, start=1).summary["flags"][0]
    )


@given(st.lists(st.floats(1e-4, 1), min_size=1, max_size=60))
def test_bins_hold_the_probabilities_that_they_claim(weights):
    marginal = FiniteMarginal(np.arange(len(weights)) - 7.0, np.array(weights))
    bins, states = binned.Bins.of(marginal), np.arange(len(weights)) - 7.0
    shares = binned.bin_shares(
        states[None, :, None].copy(), marginal.pdf(states)[None] * len(states), bins.edges[None], 1
    )
    np.testing.assert_allclose(shares[0], bins.probabilities, atol=1e-9)
    kinds, scores = checklist.marginal_scores(bins, True)
    assert np.allclose((scores @ bins.probabilities)[[not kind.is_count for kind in kinds]], 0)


def test_no_correlation_is_said_to_lie_beyond_one():
    def far_and_aligned(rng, target, starts, n_steps, scale):
        return 3 * rng.standard_normal((len(starts), n_steps, 1)).repeat(2, axis=2)

    sampler = {"wide": mhbench.Sampler(far_and_aligned)}
    note = quick(
        targets={"normal": {"dim": 2}}, proposals=sampler, seeds=8, verify=False
    ).summary.accuracy_note
    assert "do not vary together" in note[0] and not re.search(r"correlation of \S+ and \S+ is", note[0])


def test_a_run_that_admits_its_low_ess_does_not_make_the_others_overstated():
    def now_and_then_slow(rng, target, starts, n_steps, scale):
        """A right sampler, which in one run of ten holds each draw for 200 steps."""
        draws = rng.standard_normal((len(starts), n_steps))
        return draws[:, np.arange(n_steps) // 200] if rng.random() < 0.1 else draws

    sampler = {"right": mhbench.Sampler(now_and_then_slow)}
    row = quick(targets=["normal"], proposals=sampler, seeds=200, n_steps=4000, verify=False).summary.iloc[0]
    assert row.ess_mean > 5 * row.ess_realised and "overstated" not in row["flags"]
