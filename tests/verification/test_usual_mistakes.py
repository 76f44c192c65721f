"""A beginner's mistake gets its name, and an awkward reference or level accuses nobody."""

import numpy as np
import pytest
from helpers import mostly_slow, quick
from scipy import signal, stats

import mhbench
from mhbench.targets.mistakes import likely_mistake
from mhbench.verification.short_runs import independent_draws


def walk(mistake=None, report=None, proposals_per_step=1):
    def sample(rng, target, starts, n_steps, scale):
        x = starts
        kept = []
        moves = []
        for step in range(n_steps * proposals_per_step):
            y = x + scale * rng.standard_normal(x.shape)
            accepted = np.log(rng.random(x.shape)) < (x * x - y * y) / 2
            x = np.where(accepted, y, x)
            moves.append(accepted[:, 0])
            if step % proposals_per_step == 0:
                kept.append(y if mistake == "candidates" else x)
        values = np.stack(kept, axis=1)
        if mistake == "rejections":
            return [chain[own].tolist() for chain, own in zip(values, np.transpose(moves), strict=True)]
        return mhbench.Draws(values, acceptance=report(np.mean(moves))) if report else values

    return mhbench.Sampler(sample)


def words(results):
    return " ".join(str(results).split())


@pytest.mark.parametrize("chains", [1, 4])
def test_rejections_that_are_not_stored_are_named(chains):
    results = quick(targets=["normal"], proposals={"mine": walk("rejections")}, chains=chains)
    assert "Rejections seem not to be stored" in words(results)


def test_candidates_that_are_stored_are_named():
    verdict = mhbench.verify("normal", walk("candidates"), scale=1)
    assert "may store the candidates" in verdict.message and "adapt" not in verdict.message


@pytest.mark.slow
def test_a_chain_of_accepted_moves_is_named():
    def sample(rng, target, starts, n_steps, scale):
        draws = np.empty((len(starts), n_steps))
        for chain, (x,) in enumerate(starts):
            for step in range(n_steps):
                while np.log(rng.random()) > (x * x - (y := x + scale * rng.standard_normal()) ** 2) / 2:
                    pass
                draws[chain, step] = x = y
        return draws

    results = quick(targets=["normal"], proposals={"mine": mhbench.Sampler(sample)}, n_steps=2000)
    assert "may store only the accepted moves" in words(results)


@pytest.mark.parametrize(
    ("sampler", "said"),
    [
        (walk(report=lambda rate: 1 - rate), "seems to count rejections"),
        (walk(report=lambda rate: 100 * rate), "which is no share"),
        (walk(report=lambda rate: 0.95), "but its chains move at 7"),
        (walk(report=lambda rate: rate), None),
        (walk(report=lambda rate: rate, proposals_per_step=2), None),
        (walk(report=lambda rate: rate, proposals_per_step=9), None),
    ],
)
def test_a_reported_acceptance_rate_is_held_to_the_moves(sampler, said):
    results = quick(targets=["normal"], proposals={"mine": sampler}, scales=1, n_steps=1500, verify=False)
    assert ("wrong acceptance" in results.cells[0].flag_list) == bool(said)
    assert not said or said in words(results)


DATA = np.random.default_rng(0).normal(10, 3, 1000)


@pytest.mark.parametrize("start", [[10.0], None])
def test_a_product_that_underflows_is_named(start):
    def density(x):
        return np.log(np.prod(stats.norm.pdf(DATA, x[0], 3)))

    with pytest.raises(mhbench.InputError, match="underflows"):
        quick(targets={"t": mhbench.Target(density, dim=1, start=start, compile=False)})


@pytest.mark.parametrize(
    ("density", "support", "is_wrong"),
    [
        (lambda x: np.sum((DATA - x[0]) ** 2) / 18, None, True),
        (lambda x: x[0] * DATA.sum() - 1000 * np.log(x[0]), [0, np.inf], True),
        (lambda x: -7 * np.log(x[0]) - 3 * np.log1p(-x[0]), [0, 1], True),
        (lambda x: -((x[0] - 5e7) ** 2), None, False),
        (lambda x: -0.99 * np.log(x[0]) - 0.99 * np.log1p(-x[0]) - 9, [0, 1], False),
    ],
)
def test_a_log_likelihood_with_the_wrong_sign_is_named(density, support, is_wrong):
    target = mhbench.Target(density, start=[0.5], support=support or [-np.inf, np.inf], compile=False)
    assert ("wrong sign" in likely_mistake(target)) == is_wrong


def antithetic(seed, rho=-0.9):
    noise = np.random.default_rng(seed).normal(size=(4, 1100)) * np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise)[:, 100:, None]


def test_a_reference_that_jumps_from_side_to_side_is_thinned_for_its_spread():
    target = mhbench.Target(lambda x: -0.5 * x[0] ** 2, dim=1, reference=antithetic(0))
    # The squares have an autocorrelation time of (1 + 0.81) / (1 - 0.81).
    assert 0 < independent_draws(target).size <= 4000 / 9.5 * 1.5
    assert mhbench.verify(target, "rw_normal", scale=2.4).passed


@pytest.mark.parametrize("seeds", mostly_slow([range(4), range(4, 60)]))
def test_a_loose_level_gives_a_verdict(seeds):
    def sample(rng, target, starts, n_steps, scale):
        return signal.lfilter([0.75**0.5], [1, -0.5], rng.normal(size=(len(starts), n_steps)))

    mine = mhbench.Sampler(sample, scaled=False)
    assert "error" not in {mhbench.verify("normal", mine, level=0.04, seed=seed).verdict for seed in seeds}
