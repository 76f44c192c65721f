"""Draws as R's packages, Turing and nested samplers write them."""

import bz2
import gzip
import json
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mhbench
from mhbench.formats.element_names import unmangled

RNG = np.random.default_rng(0)
DRAWS = RNG.normal(size=(3, 200, 3))
NAMES = ["mu", "beta[1]", "b[1,2]"]
MANGLED = ["mu", "beta.1.", "b.1..2."]


@pytest.mark.parametrize(
    "form", ["chain{c}.{n}", "samples.chain{c}.{n}", "chain:{c}.{n}", "{n}_chain{c}", "X{c}.{n}"]
)
def test_chains_side_by_side_are_chains(form):
    columns = {
        form.format(c=c + 1, n=name): DRAWS[c, :, j] for c in range(3) for j, name in enumerate(MANGLED)
    }
    pd.DataFrame(columns, index=range(1, 201)).to_csv("draws.csv")
    found = mhbench.read_draws("draws.csv")
    assert found.names == NAMES
    np.testing.assert_array_equal(found.values, DRAWS)
    assert len(mhbench.read_draws("draws.csv", chain=False).names) == 9


def test_a_list_without_names_is_read_with_a_doubt(caplog):
    frame = pd.DataFrame(np.hstack(DRAWS[:2, :, :2]), columns=["mu", "tau", "mu.1", "tau.1"])
    np.testing.assert_array_equal(mhbench.read_draws(frame).values, DRAWS[:2, :, :2])
    assert "chain=false" in caplog.text


def test_chains_with_different_columns_are_refused():
    with pytest.raises(mhbench.InputError, match=r"side by side.*chain=false"):
        mhbench.read_draws(pd.DataFrame(DRAWS[0], columns=["chain1.mu", "chain2.mu", "chain2.tau"]))


@given(
    st.from_regex(r"[a-z]+(\.[a-z]+)?", fullmatch=True), st.lists(st.integers(1, 99), min_size=1, max_size=3)
)
def test_mangled_indices_come_back(name, index):
    for separator in (".", ".."):
        assert (
            unmangled(f"{name}.{separator.join(map(str, index))}.") == f"{name}[{','.join(map(str, index))}]"
        )
    assert unmangled(name) == name


def test_the_long_form_of_tidybayes_with_an_index():
    ids = {
        ".chain": np.repeat([1, 2, 3], 200),
        ".iteration": np.tile(np.arange(1, 201), 3),
        ".draw": np.arange(1, 601),
    }
    parts = [("NA", "mu"), (1, "b"), (2, "b")]
    frames = [
        pd.DataFrame({"i": i, **ids, ".variable": name, ".value": DRAWS[:, :, j].ravel()})
        for j, (i, name) in enumerate(parts)
    ]
    pd.concat(frames).to_csv("long.csv", index=False)
    found = mhbench.read_draws("long.csv")
    assert found.names == ["mu", "b[1]", "b[2]"]
    np.testing.assert_array_equal(found.values, DRAWS)


def test_turings_statistics_are_no_parameters():
    frame = pd.DataFrame(DRAWS[0], columns=["mu", "step_size", "lp"])
    assert mhbench.read_draws(frame).names == ["mu", "step_size", "lp"]
    assert mhbench.read_draws(frame.assign(numerical_error=0, tree_depth=3)).names == ["mu"]
    assert mhbench.read_draws(frame.assign(iteration=range(200), chain=1)).names == ["mu"]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, bytes])
@pytest.mark.parametrize(("head", "words"), [(b"", r"\.rds.*readRDS"), (b"RDX3\n", r"\.RData.*load\(")])
def test_rs_own_formats_are_named(compress, head, words, caplog):
    Path("fit").write_bytes(compress(head + b"X\n\0\0\0\3\0\4\3\1" + RNG.bytes(200)))
    with pytest.raises(mhbench.InputError, match=words):
        mhbench.read_draws("fit")
    assert not caplog.records


# Dead points of a N(1, 1) likelihood under a uniform prior, sorted as nested sampling leaves them.
POINTS = np.array(sorted(RNG.uniform(-5, 7, 3000), key=lambda x: -abs(x - 1)))
LIKE = -((POINTS - 1) ** 2) / 2
WEIGHTS = np.exp(LIKE) / np.exp(LIKE).sum()


def cosmosis(sampler, column, weights, stale=0):
    rows = np.c_[POINTS, LIKE, weights]
    header = f"a--x\tpost\t{column}\nsampler={sampler}"
    np.savetxt(
        "run.txt",
        np.vstack([rows[:stale] + 9, rows]),
        delimiter="\t",
        header=header,
        footer="nsample=3000",
        comments="#",
    )


WRITERS = {
    "MultiNest": lambda: np.savetxt("run.txt", np.c_[WEIGHTS, -2 * LIKE, POINTS]),
    "PolyChord": lambda: np.savetxt("run.txt", np.c_[WEIGHTS / WEIGHTS.max(), -2 * LIKE, POINTS]),
    "CosmoSIS": lambda: cosmosis("multinest", "weight", WEIGHTS, stale=500),
    "CosmoSIS with logarithms": lambda: cosmosis("nautilus", "log_weight", LIKE - 700),
    "a table": lambda: pd.DataFrame({"x": POINTS, "logL": LIKE, "weights": WEIGHTS}).to_csv("run.txt"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_nested_sampling_uses_its_weights_and_has_no_rhat(name):
    WRITERS[name]()
    scores = mhbench.score("run.txt", target={"normal": {"mean": 1}}, out="out")
    mean, sd = scores.estimates.estimate[:2]
    assert mean == pytest.approx(WEIGHTS @ POINTS)
    assert sd == pytest.approx(np.sqrt(np.cov(POINTS, aweights=WEIGHTS, ddof=0)))
    assert not scores.flags and scores.diagnostics.rhat.isna().all()
    assert not [
        file for file in Path("out/figures").iterdir() if "trace" in file.name or "autocorr" in file.name
    ]
    with pytest.raises(mhbench.InputError, match="no burn-in"):
        mhbench.score("run.txt", burn_in=0.1)


@pytest.mark.parametrize(("sampler", "is_chain"), [("dynesty", False), ("emcee", True)])
def test_bilbys_sampler_says_whether_it_is_a_chain(sampler, is_chain):
    posterior = {"__dataframe__": True, "content": {"a": DRAWS[0, :, 0].tolist()}}
    Path("result.json").write_text(json.dumps({"sampler": sampler, "posterior": posterior}))
    assert mhbench.diagnose("result.json").rhat.notna().all() == is_chain


def test_a_sorted_table_of_unknown_layout_is_refused_with_the_key():
    np.savetxt("equal.dat", np.c_[POINTS, LIKE])
    with pytest.raises(mhbench.InputError, match=r"column 2 is sorted.*ordered=false"):
        mhbench.score("equal.dat")
    assert mhbench.diagnose("equal.dat", ordered=False, columns=[1]).rhat.isna().all()


def test_dead_points_without_weights_are_not_taken_for_draws():
    with pytest.raises(mhbench.InputError, match="has no weights"):
        mhbench.score(pd.DataFrame({"x": POINTS, "logL": LIKE}))
