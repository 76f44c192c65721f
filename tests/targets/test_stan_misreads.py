"""Stan programs that are easily misread, each with its right value."""

import re
import types
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_mean, estimates_of, quick
from scipy import stats

import mhbench
from mhbench.kernels.streams import Stream
from mhbench.model.draws import BudgetedSchedule, Schedule
from mhbench.targets.adapters.stan_text import StanText

pytest.importorskip("stanli")
NORMAL = "parameters { real x; } model { x ~ std_normal(); }"


def run(target, proposal="rw_normal", **config):
    return quick(
        **{"targets": {"t": target}, "proposals": [proposal], "n_steps": 2000, "extra_evaluations": 0}
        | config
    )


@pytest.mark.parametrize(
    ("declaration", "right", "wrong"),
    [
        ("matrix[N, 2] X", (3, 2), (2, 3)),
        ("matrix<lower=(N > 2 ? 0 : -1)>[N, 2] X", (3, 2), (6,)),
        ("array[2] vector[N] X", (2, 3), (3, 2)),
        ("array[2] row_vector[N + 1] X", (2, 4), (2, 2, 2)),
        ("array[N, 2, 1] int Y, X", (3, 2, 1), (3, 1, 2)),
        ("vector[N] X /* matrix[2, 2] Z; */", (3,), (3, 1)),
        ("array[0, N] real X", (0,), (1, 3)),
        ("array[N] real X", (3,), (3, 1)),
        ("array[N, 1] real X", (3, 1), (3,)),
        ("array[max(N, 1), N %/% 2] real<lower=0> X", (3, 1), (1, 3)),
        ("array[2] cov_matrix[1] X", (2, 1, 1), (2, 1)),
        ("real X", (), (1,)),
    ],
)
def test_data_must_have_their_declared_shape(declaration, right, wrong):
    def read(shape):
        data = {"N": 3, "X": np.ones(shape, int), "Y": np.ones(right, int), "unused": [1]}
        return mhbench.from_stan(f"data {{ int N; {declaration}; }} {NORMAL}", data)

    assert read(right).names == ["x"]
    with pytest.raises(mhbench.InputError, match=r"'X' have the shape.*declares|variable name=X"):
        read(wrong)


@pytest.mark.parametrize("proposal", ["rw_normal", "stan"])
def test_an_error_in_generated_quantities_leaves_the_parameters_alone(proposal):
    Path("more.stan").write_text('generated quantities { int y = poisson_log_rng(30 * x); print("}"); }')
    results = run(mhbench.from_stan(f"{NORMAL} // }}\n#include more.stan\n"), proposal, seeds=8)
    assert_mean(estimates_of(results, "q0.95").estimate, stats.norm.ppf(0.95))


def test_an_exact_name_comes_first_and_a_generated_quantity_is_no_parameter():
    program = """parameters { real R; real c; } model { [R, c] ~ std_normal(); }
    generated quantities { real r = R + 10; }"""
    z = np.random.default_rng(0).normal(size=(2, 4, 1000))
    both = mhbench.from_stan(program, reference={"r": z[0] + 10, "R": z[0], "c": z[1]})
    assert both.truth.marginals[0].mean == pytest.approx(z[0].mean())
    assert mhbench.from_stan(program, reference={"r": z[0] + 10, "c": z[1]}).names == ["c"]


@pytest.mark.parametrize("value", ["fmax(x - 100, 0)", "(x > 100) * (x - 100)", "step(x - 100) * (x - 100)"])
def test_a_value_that_is_flat_near_zero_is_no_constant(value):
    program = f"""parameters {{ real x; }} transformed parameters {{ real excess = {value}; real two = 2; }}
    model {{ x ~ normal(100, 5); }}"""
    target = mhbench.from_stan(program)
    assert target.names == ["x", "excess"]
    results = run(target, scales=10, seeds=12)
    assert_mean(estimates_of(results, "mean", "excess").estimate, 5 * stats.norm.pdf(0))


def test_a_value_that_stays_flat_in_the_posterior_raises_no_flag():
    program = """parameters { real x; } transformed parameters { real e = fmax(x - 100, 0); }
    model { x ~ std_normal(); }"""
    (cell,) = run(mhbench.from_stan(program)).cells
    assert not cell.flag_list and cell["ess_bulk"] > 100 and cell["efficiency"] > 0


@pytest.mark.parametrize(
    ("block", "flat"),
    [
        ("vector[2] b; b[1] = 0; b[2] = sqrt(square(x));", set()),
        ("real<lower=0> a = exp(x - 900); real b = 2 * a; real c = exp(2);", {"a", "b"}),
        ("real a = 0; real b = 1; if (x > 50) { a = 1; }", {"a", "b"}),
        ("real a = 0; if (x > 50) a = 1;", {"a"}),
        ("real a = 0; real b = 0; for (k in 1:2) { b += a; a = floor(x / 100); }", {"a", "b"}),
    ],
)
def test_the_program_says_what_may_be_flat(block, flat):
    assert (
        StanText(f"parameters {{ real x; }} transformed parameters {{ {block} }}", []).possibly_flat == flat
    )


def test_random_data_are_known_from_the_program():
    program = """transformed data { real m = normal_rng(0, 10); } parameters { real<lower=m> mu; }
    model { mu - m ~ exponential(1); }"""
    with pytest.raises(mhbench.InputError, match="transformed data are random"):
        run(mhbench.from_stan(program), "stan")
    commented = f"transformed data {{ real m = 1; /* normal_rng(0, 1) */ }} {NORMAL}"
    assert not run(mhbench.from_stan(commented), "stan").failures()


@pytest.mark.parametrize("proposal", ["rw_normal", "mala", "stan"])
def test_an_index_out_of_range_is_flagged_with_stans_message(proposal):
    program = "data { vector[2] a; } parameters { real x; } model { x ~ normal(a[x > 2 ? 3 : 1], 1); }"
    results = run(mhbench.from_stan(program, {"a": [0, 0]}), proposal, start=[0], scales=1)
    assert results.cells[0].flag_list[0] == "NaN density"
    words = " ".join(str(results).split())
    assert "index out of range" in words and ("times)" in words) == (proposal != "stan")


def test_a_reject_and_a_domain_error_are_counted_and_not_flagged():
    program = """parameters { real x; }
    model { if (x > 0.5) reject("index out of range: ", x); 0 ~ normal(0, x + 0.5); }"""
    results = run(mhbench.from_stan(program), start=[0], scales=1000, burn_in=0)
    (note,) = (note for note in results.manifest["notes"] if "Stan rejected" in note)
    counts = [int(count.replace(",", "")) for count in re.findall(r"\(([\d,]+) times\)", note)]
    assert len(counts) == 2 and sum(counts) == pytest.approx(2 * 4 * 2000, abs=30)
    assert "NaN density" not in results.cells[0].flag_list


def test_stans_gradients_are_among_the_calls_of_the_density():
    results = run(mhbench.from_stan(NORMAL), "stan")
    assert results.manifest["density_calls"]["sampling"] == pytest.approx(
        results.runs.n_evaluations.sum(), rel=0.02
    )


def test_a_chain_that_stan_will_not_resume_is_made_in_one_piece():
    def runner():
        return mhbench.samplers.Stan().runner(mhbench.from_stan(NORMAL), 1, [Stream("resume")])

    def refuses_to_resume(**settings):
        if "step_size" in settings:
            raise RuntimeError("initialization failed")
        return sample(**settings)

    refusing = runner()
    sample = refusing.model.sample
    refusing.model = types.SimpleNamespace(sample=refuses_to_resume)
    starts = np.zeros((1, mhbench.from_stan(NORMAL).dim))
    draws = refusing.sample(starts, BudgetedSchedule(1, 1000, 200, 1, 3000))
    unbroken = runner().sample(starts, Schedule(1, 200 + draws.values.shape[1], 200, 1))
    assert draws.n_evaluations >= 3000
    np.testing.assert_array_equal(draws.values, unbroken.values)


def test_stan_draws_its_own_start_if_it_refuses_ours():
    target = mhbench.from_stan('parameters { real x; } model { if (x > 5) reject("no"); x ~ std_normal(); }')
    runner = mhbench.samplers.Stan().runner(target, 1, [Stream("start")])
    assert np.abs(runner.sample(np.array([[50.0]]), Schedule(1, 300, 150, 1)).values).max() < 5


def test_a_size_of_seven_digits_is_read_exactly():
    program = f"data {{ int N; array[N] int X; }} {NORMAL}"
    assert mhbench.from_stan(program, {"N": 1_000_003, "X": [1] * 1_000_003}).names == ["x"]
