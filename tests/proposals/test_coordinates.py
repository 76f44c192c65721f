"""`unconstrained=`, `precondition=`, and what a sweep hands on of what it learnt."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK_WORDS, assert_mean, assert_same_tables, estimates_of, mostly_slow, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from twins import TWINS, langevin
from warm_up import normal

import mhbench
from mhbench.model.shape import Shape
from mhbench.proposals.shape_estimates import from_gradients
from mhbench.scoring.ranking.settings import rank


def python_walk(rng, x, scale):
    return x + scale * rng.standard_normal(x.size), 0.0


WALK = mhbench.Proposal(python_walk, compile=False)
STATIONARY = {"start": "stationary", "seeds": 24, "n_steps": 2000, "verify": False}


def ratios(found, covariance):
    """The variances of a learnt covariance in the units of the true one."""
    root = np.linalg.cholesky(covariance)
    return np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, found).T))


def test_a_walk_on_the_unconstrained_scale_is_a_walk_on_the_logarithm():
    exact = mhbench.exact_answers("gamma", "rw_log", 1.5).acceptance
    proposals = {"rw_normal": "rw_normal", "mine": WALK}
    results = quick(targets=["gamma"], proposals=proposals, scales=[1.5], unconstrained=True, **STATIONARY)
    for _, rates in results.runs.groupby("proposal").acceptance:
        assert_mean(rates, exact)
    assert results.summary.moves_in.tolist() == ["unconstrained"] * 2
    assert not any(results.summary["flags"])


@pytest.mark.slow
@pytest.mark.parametrize("unconstrained", [True, False])
def test_twins_in_one_space_accept_alike(unconstrained):
    proposals = {"mala": "mala", "mine": TWINS["mala"]}
    results = quick(
        targets=["gamma"], proposals=proposals, scales=[1], unconstrained=unconstrained, **STATIONARY
    )
    ours, mine = (rates.to_numpy() for _, rates in results.runs.groupby("proposal").acceptance)
    assert_mean(ours - mine, 0)
    assert "different spaces" not in str(results)


def test_a_table_says_where_its_proposals_move_in_different_spaces():
    text = " ".join(str(quick(targets=["gamma"], proposals=["mala", "rw_normal"], scales=[1])).split())
    assert "different spaces: mala on the unconstrained scale" in text
    assert "rw_normal on the original scale" in text
    assert "different spaces" not in str(quick(targets=["normal"], proposals=["mala", "rw_normal"]))


BOUNDED = {
    "between two bounds": lambda: mhbench.from_scipy(stats.beta(2, 5, loc=-3, scale=7)),
    "below one": lambda: mhbench.Target(lambda x: x[0] - 4, support=(-np.inf, 4)),
}
KERNELS = ["rw_normal", "mala", "nuts", "hmc", "mams", "slice", "adaptive", "directional", "tempering", "pcn"]


@pytest.mark.parametrize("name", mostly_slow(BOUNDED))
def test_the_jacobian_is_right(name):
    assert mhbench.verify(BOUNDED[name](), "rw_normal", unconstrained=True).passed
    assert mhbench.verify(BOUNDED[name](), "mala", precondition="diagonal").passed


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("setting", [{"precondition": "dense"}, {"unconstrained": False}])
def test_every_kernel_is_right_in_other_coordinates(kernel, setting):
    assert mhbench.verify("normal_mean_variance", kernel, **setting).passed


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "unconstrained"), [("rw_normal", True), ("mala", True), ("mala", None)])
def test_tempering_is_right_inside_and_outside_a_change_of_coordinates(kernel, unconstrained):
    tempering = mhbench.proposals.Tempering(kernel, [1, 4])
    assert mhbench.verify(stats.gamma(0.7), tempering, 1, unconstrained=unconstrained).passed


def test_verify_finds_a_wrong_hastings_term_behind_a_warm_up():
    def careless(rng, x, scale):
        return 0.5 * x + scale * rng.standard_normal(x.size), 0.0

    wrong = mhbench.Proposal(careless, compile=False)
    results = quick(
        targets=["correlated_normal"], proposals={"mine": wrong}, scales=[1], precondition="dense"
    )
    assert results.summary.verify[0] == "not invariant" and "wrong kernel" in results.summary["flags"][0]


@pytest.mark.parametrize("has_gradient", mostly_slow([True, False]))
def test_a_far_start_and_sizes_that_differ_by_a_million_cost_nothing_after_the_warm_up(has_gradient, caplog):
    mean = np.array([5, 0, 1e4])
    target, covariance = normal(mean, [1e-3, 1, 1e3], 0.9, has_gradient)
    config = {"scales": [1.4], "seeds": 8, "n_steps": 14_000, "burn_in": 10_000}
    results = quick(targets={"t": target}, precondition="dense", **config)
    plain = quick(targets={"normal": {"dim": 3}}, **config)
    assert not caplog.text and not results.summary["flags"][0]
    assert results.summary.ess_bulk[0] > 0.8 * plain.summary.ess_bulk[0]
    assert results.summary.n_evaluations[0] == pytest.approx(plain.summary.n_evaluations[0], rel=0.01)
    for j, name in enumerate(target.names):
        assert_mean(estimates_of(results, "mean", name).estimate, mean[j])
    tuned = results.tuned()
    assert tuned.scale == 1.4 and np.abs(np.log(ratios(tuned.covariance, covariance))).max() < 0.4
    assert np.abs((tuned.mean - mean) / np.sqrt(np.diag(covariance))).max() < 0.2


def test_a_diagonal_shape_has_the_marginal_variances_on_the_unconstrained_scale():
    tuned = quick(targets=["correlated_normal"], precondition="diagonal", n_steps=4000).tuned()
    assert tuned.covariance == pytest.approx(np.eye(2), abs=0.02)
    tuned = quick(targets={"g": stats.gamma(30)}, precondition="diagonal", n_steps=20_000).tuned()
    assert tuned.mean == pytest.approx([special.digamma(30)], abs=0.04)
    assert tuned.covariance[0, 0] == pytest.approx(special.polygamma(1, 30), rel=0.25)


def test_a_proposal_sees_a_standard_normal_with_its_gradient():
    seen = Path("seen").open("w")  # noqa: SIM115
    write = seen.write

    def watching(rng, x, scale, chain):
        if chain.step > 2000:
            write(" ".join(map(str, [*x, *chain.gradient(x)])) + "\n")
        return langevin(rng, x, scale, chain)

    target, _ = normal([50, -3], [20, 0.01], 0.95, has_gradient=True)
    with seen:
        proposals = {"mine": mhbench.Proposal(watching, compile=False)}
        quick(
            targets={"t": target},
            proposals=proposals,
            precondition="dense",
            scales=[1.2],
            n_steps=5000,
            seeds=1,
        )
    points, gradients = np.hsplit(np.loadtxt("seen"), 2)
    assert np.cov(points.T) == pytest.approx(np.eye(2), abs=0.15)
    assert np.cov((points + gradients).T) == pytest.approx(np.zeros((2, 2)), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("burn_in", [0, 3, 40])
def test_a_burn_in_with_fewer_draws_than_dimensions_runs_and_is_called_too_short(
    burn_in, has_gradient, caplog
):
    target, _ = normal(np.zeros(60), np.geomspace(0.1, 10, 60), 0.5, has_gradient)
    results = quick(targets={"t": target}, precondition="dense", burn_in=burn_in, scales=[0.05], n_steps=200)
    assert set(results.runs.status) == {"ok"} and results.runs.acceptance.min() > 0
    assert "the burn-in was too short to learn the target's shape for rw_normal" in caplog.text


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_gradients_give_a_normals_covariance_from_any_points(seed, dim):
    rng = np.random.default_rng(seed)
    root = np.eye(dim) + 0.3 * np.tril(rng.uniform(-1, 1, (dim, dim)))
    points = 100 + rng.exponential(size=(1, 400, dim))
    gradients = -points @ np.linalg.inv(root @ root.T)
    (found,) = from_gradients(points, gradients, np.ones((1, 400)), is_dense=True)
    assert ratios(found @ found.T, root @ root.T) == pytest.approx(1, abs=0.02)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_shapes_compose_as_maps_do(seed, first_is_dense, second_is_dense):
    rng = np.random.default_rng(seed)
    outer, inner = (
        Shape(
            rng.normal(size=(1, 3)),
            np.tril(rng.normal(size=(1, 3, 3))) if is_dense else rng.normal(size=(1, 3)),
        )
        for is_dense in (first_is_dense, second_is_dense)
    )

    def apply(shape, z):
        return shape.centre[0] + shape.dense().factor[0] @ z

    z = rng.normal(size=3)
    assert apply(outer.after(inner), z) == pytest.approx(apply(outer, apply(inner, z)))


@pytest.mark.parametrize("kernel", mostly_slow(["nuts", "hmc"]))
def test_a_hamiltonian_kernel_gets_a_dense_metric_within_its_budget(kernel):
    config = {
        "targets": {"correlated_normal": {"rho": 0.999}},
        "budget": 40_000,
        "n_steps": 5000,
        "scales": [1],
    }
    results = quick(proposals=[kernel], precondition=["none", "dense"], **config)
    plain, dense = results.summary.itertuples()
    assert (plain.precondition, dense.precondition) == ("none", "dense")
    assert dense.efficiency > 5 * plain.efficiency
    assert results.runs.n_evaluations.between(39_500, 41_000).all()
    assert dense.evaluations_in_burn_in == pytest.approx(2000, rel=0.15)


def test_what_makes_no_sense_is_skipped_with_the_reason_unless_it_is_only_a_default():
    whole = mhbench.Sampler(lambda rng, target, starts, n_steps, scale: rng.gamma(3, size=(4, n_steps)))
    config = {"targets": ["gamma", "poisson"], "verify": False}
    config["proposals"] = {
        "rw_normal": "rw_normal",
        "rw_log": "rw_log",
        "rw_integer": "rw_integer",
        "mine": whole,
    }
    results = quick(precondition="dense", **config)
    reasons = {(each["target"], each["proposal"]): each["reason"] for each in results.manifest["skipped"]}
    assert results.summary.proposal.tolist() == ["rw_normal"]
    assert "whole sampler" in reasons["gamma", "mine"] and "no bounds" in reasons["gamma", "rw_log"]
    assert "real numbers" in reasons["poisson", "rw_integer"]
    results = quick(precondition={"default": "dense"}, **config)
    assert results.summary.warm_up_kind.tolist() == ["dense", "none", "none", "none", "none"]
    assert "The warm-ups differ" in " ".join(str(results).split())


def test_the_settings_go_by_proposal_and_as_axes_on_the_command_line(cli):
    words = ["targets=[gamma]", "proposals=[rw_normal,rw_uniform]", *QUICK_WORDS, "out=out"]
    assert cli(*words, "precondition.rw_uniform=none,diagonal", "axes.unconstrained=true,false").status == 0
    summary = mhbench.load("out").summary
    assert summary.precondition.tolist() == ["none"] * 3 + ["diagonal", "none", "diagonal"]
    assert (
        summary.moves_in.tolist() == ["unconstrained", "original"] + ["unconstrained"] * 2 + ["original"] * 2
    )
    assert mhbench.load("out").tuned(precondition="diagonal", unconstrained=False).unconstrained is False


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"precondition": "diag"}, "unknown precondition 'diag'"),
        ({"precondition": True}, "must be none, diagonal, dense"),
        ({"precondition": {"rw": "dense"}}, "unknown proposal or target under precondition"),
        ({"unconstrained": "log"}, "unconstrained"),
        ({"precondition": {"mean": [0, 0], "covariance": [1, 1]}}, "has 2 coordinates, and the target has 1"),
        ({"precondition": {"mean": [0], "covariance": [-1]}}, "not positive definite"),
    ],
)
def test_bad_input_is_named(config, cause):
    with pytest.raises(mhbench.InputError, match=cause):
        quick(**config)


def test_a_users_parameter_of_the_same_name_keeps_its_axis():
    def propose(rng, x, scale, precondition=1.0):
        return x + precondition * scale * rng.standard_normal(), 0.0

    proposals = {"mine": mhbench.Proposal(propose, compile=False)}
    summary = quick(proposals=proposals, axes={"precondition": [0.1, 3]}, verify=False).summary
    assert summary.precondition.tolist() == [0.1, 3] and summary.acceptance[0] > 2 * summary.acceptance[1]


@pytest.mark.slow
def test_workers_and_stored_runs_give_the_same_tables_and_the_same_shape():
    config = {"targets": ["normal_mean_variance"], "precondition": "dense", "scales": "auto", "seeds": 4}
    first = quick(**config)
    quick(**config, n_jobs=2, out="out")
    assert quick(**config, out="out").manifest["runs_reused"] == 4
    assert_same_tables(first, mhbench.load("out"))
    assert np.array_equal(first.tuned().covariance, mhbench.load("out").tuned().covariance)
    assert first.tuned().scale == first.summary.scale_tuned[0]


RESUMED = [
    ("adaptive", "none"),
    ("rw_normal", "dense"),
    ("nuts", "none"),
    ("nuts", "dense"),
    ("directional", "none"),
]


@pytest.mark.parametrize(("proposal", "precondition"), mostly_slow(RESUMED, fast=RESUMED[:2]))
def test_a_later_sweep_starts_where_the_first_ended_and_learns_nothing(proposal, precondition):
    target, covariance = normal(
        [3, 100], [0.1, 30], 0 if precondition == "none" and proposal == "nuts" else 0.9, True
    )
    config = {"targets": {"t": target}, "proposals": [proposal], "seeds": 6, "start": [3, 100]}
    first = quick(**config, precondition=precondition, scales=[1.5], n_steps=8000, burn_in=0.5, out="first")
    tuned = mhbench.load("first").tuned(target="t", proposal=proposal)
    assert np.abs(np.log(ratios(tuned.covariance, covariance))).max() < 0.4
    assert tuned.mean == pytest.approx([3, 100], rel=0.05)
    later = quick(**config, precondition=tuned, scales=None, n_steps=4000, burn_in=0)
    assert later.summary.scale[0] == tuned.scale
    assert later.summary.acceptance[0] == pytest.approx(first.summary.acceptance_kept[0], abs=0.03)
    assert later.summary.ess_bulk[0] == pytest.approx(first.summary.ess_bulk[0], rel=0.3)
    again = quick(**config, precondition=tuned, scales=None, n_steps=600, burn_in=500).tuned()
    assert again.scale == tuned.scale and again.covariance == pytest.approx(tuned.covariance)


def test_tuned_says_what_it_needs():
    with pytest.raises(mhbench.InputError, match="hold nothing that rw_normal learnt"):
        quick().tuned()
    with pytest.raises(mhbench.InputError, match="say which you mean"):
        quick(targets=["normal", "laplace"], proposals=["adaptive"]).tuned()
    tuned = quick(targets=["normal"], scales="auto").tuned()
    assert tuned.covariance is None
    assert quick(targets=["normal"], precondition=tuned, scales=None).summary.scale[0] == tuned.scale


@pytest.mark.parametrize("kernel", ["mala", "rw_normal", "rw_uniform", "bactrian"])
@pytest.mark.slow
def test_a_users_copy_is_tuned_as_ours_is_to_nearly_the_best_efficiency(kernel):
    config = {"targets": ["normal"], "seeds": 16, "n_steps": 20_000, "verify": False}
    results = quick(proposals={kernel: kernel, "copy": TWINS[kernel]}, scales="auto", **config)
    grid = quick(
        proposals=[kernel], scales=results.summary.scale_tuned[0] * np.geomspace(0.7, 1.4, 7), **config
    )
    assert results.summary.efficiency.min() > 0.95 * grid.summary.efficiency.max()
    (ranking,) = rank(results.cells, results.estimate_rows)
    assert ranking.within_noise()


@pytest.mark.parametrize("evaluations", ["all", 20_000, 0])
@pytest.mark.slow
def test_auto_finds_a_scale_behind_a_warm_up_with_no_rate_to_aim_at(evaluations):
    def autoregressive(rng, x, scale):
        # It is best where it makes independent draws, and then accepts all of them.
        keep = math.cos(min(scale, math.pi))
        y = keep * x + math.sqrt(1 - keep**2) * rng.standard_normal(x.size)
        return y, (y @ y - x @ x) / 2

    target, _ = normal([3, 100], [0.1, 30], 0.9, has_gradient=True)
    config = {"precondition": "dense", "scales": "auto", "extra_evaluations": evaluations, "n_steps": 5000}
    summary = quick(
        targets={"t": target}, proposals={"p": mhbench.Proposal(autoregressive)}, **config
    ).summary
    assert summary.efficiency[0] > 0.5 and summary.acceptance[0] > 0.8
