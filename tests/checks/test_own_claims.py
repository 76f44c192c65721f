"""`reproduce` on a user's paper."""

import contextlib
import math
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import mhbench
from mhbench.checks.claim_format import read_claims
from mhbench.sweep.pipeline import plan_sweep

WALKS = {
    "targets": ["normal"],
    "proposals": ["rw_uniform", "rw_normal"],
    "scales": {"rw_uniform": [3.81], "rw_normal": [2.5]},
    "start": "stationary",
    "burn_in": 0,
    "n_steps": 20_000,
    "chains": 1,
    "n_jobs": 1,
}
NORMAL = {"where": {"proposal": "rw_normal"}}
QUANTITIES = [
    NORMAL | {"metric": "acceptance"},
    NORMAL | {"metric": "ess_per_step"},
    {"where": {"proposal": "rw_uniform"}, "metric": "iact_mean", "transform": "reciprocal"},
]


def paper(claims, **config):
    Path("mine.yaml").write_text(yaml.safe_dump(WALKS | config | {"claims": claims}))
    return "mine.yaml"


def stating(key, figures):
    return [quantity | {key: figure} for quantity, figure in zip(QUANTITIES, figures, strict=False)]


def test_true_values_are_held_to_the_exact_answers(cli):
    acceptance = f"{2 / math.pi * math.atan(2 / 2.5):.3f}"
    done = cli("reproduce", paper(stating("true_value", [acceptance, "0.23", "0.28"])))
    assert done.status == 0 and "3 of 3 true values" in done.text
    wrong = mhbench.reproduce(Path(paper(stating("true_value", ["0.429", "0.250", "0.250"]))))
    assert wrong.table.verdict.tolist() == ["FAIL"] * 3


def test_a_pass_of_one_runs_figure_says_how_wrong_it_could_be(cli):
    (row,) = mhbench.reproduce(paper(stating("published", ["0.432"]))).table.itertuples()
    assert row.verdict == "pass"
    for share, verdict in [(0.95, "pass"), (1.05, "FAIL")]:
        figure = f"{row.ours + share * row.margin:.4f}"
        claims = [QUANTITIES[0] | {"published": figure, "rounding": 0.0005}]
        assert mhbench.reproduce(paper(claims)).table.verdict[0] == verdict
    assert "margin" in cli("reproduce", paper(stating("published", ["0.432"]))).out


def test_without_an_exact_answer_runs_decide_the_last_digit_or_it_is_undecided():
    claims = [QUANTITIES[0] | {"true_value": figure} for figure in ("0.43", "0.44", "0.429553")]
    found = mhbench.reproduce(paper(claims, exact=False), time_limit=3, level=1e-5)
    assert found.table.verdict.tolist() == ["pass", "FAIL", "undecided"] and not found.passed
    assert "does not decide the last digit" in found.remarks[0] and "(1 undecided)" in found.headline


def test_a_sweep_shows_its_own_claims_and_a_file_of_figures_serves_a_sweep_file(cli):
    done = cli(paper(stating("true_value", ["0.430", "0.250"])), "report=false")
    assert "confirm 1 of the 2 claims" in done.text and "FAIL" in done.text
    figures = {"mine": {"source": "nobody", "claims": stating("true_value", ["0.440"])}}
    Path("figures.yaml").write_text(yaml.safe_dump(figures))
    assert cli("reproduce", paper([]), "published=figures.yaml").status == 1


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ([], "has no claims"),
        ({"metric": "acceptance"}, "must be a list"),
        (["acceptance"], "must be a mapping"),
        ([NORMAL | {"metric": "acceptence", "published": "0.4"}], "Did you mean 'acceptance'"),
        ([NORMAL | {"statistic": "q0.25", "published": "0.4"}], "unknown statistic"),
        ([NORMAL | {"published": "0.4"}], "say what it is about"),
        ([QUANTITIES[0] | {"published": "44%"}], "must be a number"),
        ([QUANTITIES[0] | {"true_value": 0.43}], "in quotes"),
        ([QUANTITIES[0] | {"true_vale": "0.43"}], "Did you mean 'true_value'"),
        ([QUANTITIES[0] | {"true_value": "0.43", "published": "0.43"}], "only one of"),
        ([QUANTITIES[0] | {"between": [0.5]}], "a lower and a higher end"),
        ([QUANTITIES[0] | {"by": 2}], "no effect without exceeds"),
        ([{"metric": "acceptance", "published": "0.4"}], "Give their proposal and scale"),
        ([{"where": {"scale": 7}, "metric": "acceptance"}], "no configuration has scale=7"),
    ],
)
def test_a_mistake_gets_one_error_before_any_run(cli, claims, cause):
    done = cli("reproduce", paper(claims))
    assert done.status == 2 and cause in done.err and done.err.count("\n") == 1
    assert not Path("results").exists()


@pytest.mark.parametrize("text", ["", "[1, 2]", "mine: {source: x}", "mine: [", "claims: []"])
def test_a_file_of_figures_of_another_shape_gets_one_error(cli, text):
    Path("figures.yaml").write_text(text)
    done = cli("reproduce", paper([]), "published=figures.yaml")
    assert done.status == 2 and "figures.yaml" in done.err


KEYS = "where metric statistic flag each published true_value between exceeds by rounding transform with"
VALUES = st.recursive(
    st.sampled_from([None, True, 1, 2.5, math.nan, "", "0.4", "1e999", "acceptance", "mean", "rw_normal"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["scale", "mean", 1]), inner),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def cells():
    return plan_sweep({"targets": ["normal"], "scales": [2.5]}).grid.cells


@given(st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=2))
def test_any_claim_is_read_or_refused(cells, entry):
    with contextlib.suppress(mhbench.InputError):
        assert all(
            claim.cell_id == cells[0].id
            for claim in read_claims([{"metric": "rhat"} | entry], "", cells, "x")
        )
