"""The output of ensemble samplers, and of programs that have layouts of their own."""

import json

import numpy as np
import pytest
from helpers import mostly_slow
from hypothesis import given
from hypothesis import strategies as st

import mhbench
from mhbench.formats.element_names import with_brackets
from mhbench.formats.text_table import parse


def autoregressive(walkers, steps, rho, seed=0):
    """(step, walker, parameter)"""
    x = np.random.default_rng(seed).standard_normal((steps, walkers, 2))
    for step in range(1, steps):
        x[step] = rho * x[step - 1] + (1 - rho**2) ** 0.5 * x[step]
    return x


def flat_table(path, x):
    np.savetxt(path, x.reshape(-1, 2), delimiter=",", header="a,b", comments="")
    return path


def test_a_cosmosis_header_gives_the_names_and_the_walkers(tmp_path):
    x = autoregressive(64, 200, 0.98)
    rows = np.c_[x.reshape(-1, 2), np.ones(64 * 200)][:-5]
    header = "model--a\tmodel--b\tpost\nsampler=emcee\nwalkers=64\n# [zeus]\n# walkers = 8"
    np.savetxt(tmp_path / "chain.txt", rows, delimiter="\t", header=header, comments="#")
    found = mhbench.read_draws(tmp_path / "chain.txt")
    assert (found.names, found.walkers) == (["model--a", "model--b"], 64)
    assert np.array_equal(found.values, x[:-1].swapaxes(0, 1))
    assert "last 59 rows" in found.account
    scores = mhbench.score(tmp_path / "chain.txt")
    assert {"not converged", "too short"} <= set(scores.flags)
    assert (scores.diagnostics.ess_bulk < 2 * 64 * 200 / 99).all()


@pytest.mark.parametrize(("walkers", "rho"), mostly_slow([(8, 0.5), (3, 0.9), (64, 0.98), (250, 0.9)]))
def test_interleaved_walkers_are_named_and_can_be_confirmed(tmp_path, caplog, walkers, rho):
    x = autoregressive(walkers, 200, rho)
    path = flat_table(tmp_path / "flat.csv", x)
    scores = mhbench.score(path)
    assert "interleaved walkers" in scores.flags
    assert f"walkers={walkers} " in scores.verdict
    assert np.array_equal(mhbench.read_draws(path, walkers=walkers).values, x.swapaxes(0, 1))
    assert "interleaved walkers" not in mhbench.score(path, walkers=False).flags
    with pytest.raises(mhbench.InputError, match=f"walkers={walkers}"):
        mhbench.read_draws(path, walkers=2 * walkers)


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5, 0.999])
def test_one_chain_is_not_taken_for_walkers(rho):
    for seed in range(30):
        chain = autoregressive(1, 50 * (seed + 1), rho, seed)[:, 0]
        assert not mhbench.read_draws(chain, layout="draw,parameter").doubts


def test_walkers_in_blocks_are_not_read_as_interleaved(tmp_path):
    path = flat_table(tmp_path / "blocks.csv", autoregressive(8, 200, 0.9).swapaxes(0, 1))
    with pytest.raises(mhbench.InputError, match="in a block"):
        mhbench.read_draws(path, walkers=8)


def test_walkers_that_move_together_are_worth_one_chain():
    common = autoregressive(1, 4000, 0.5, seed=1)
    walkers = (common + 0.1 * autoregressive(16, 4000, 0.5)).swapaxes(0, 1)
    # The ESS of an AR(1) series is n(1 − ρ)/(1 + ρ), and its estimate has an error of about 8%.
    assert mhbench.diagnose(walkers, walkers=16).ess_mean.tolist() == pytest.approx([4000 / 3] * 2, rel=0.35)


def test_emcees_backend_is_read_as_far_as_it_has_run(tmp_path):
    emcee = pytest.importorskip("emcee")
    pytest.importorskip("h5py")
    backend = emcee.backends.HDFBackend(tmp_path / "backend.h5")
    sampler = emcee.EnsembleSampler(8, 2, lambda x: -0.5 * x @ x, backend=backend)
    sampler.run_mcmc(np.random.default_rng(0).standard_normal((8, 2)), 30)
    backend.grow(10, None)
    found = mhbench.read_draws(tmp_path / "backend.h5")
    assert found.walkers == 8
    assert np.array_equal(found.values, backend.get_chain().swapaxes(0, 1))


def test_bilbys_result_is_read_without_its_own_columns(tmp_path):
    draws = np.random.default_rng(0).standard_normal(50).tolist()
    content = {"mass": draws, "log_likelihood": draws, "waveform": ["IMR"] * 50}
    result = {"label": "run", "posterior": {"__dataframe__": True, "content": content}}
    (tmp_path / "result.json").write_text(json.dumps(result))
    found = mhbench.read_draws(tmp_path / "result.json")
    assert (found.names, found.values.ravel().tolist()) == (["mass"], draws)
    assert "log_likelihood" in found.account


def test_dots_are_indices_only_if_they_fill_an_array():
    names = ["b_x0.5", "b_x0.25", "z.1.1", "z.2.1", "p.05"]
    assert with_brackets(names) == ["b_x0.5", "b_x0.25", "z[1,1]", "z[2,1]", "p.05"]


@given(st.lists(st.text('ab,"\n', max_size=6), min_size=3, max_size=6), st.sampled_from([1, -1]))
def test_a_quoted_cell_may_hold_line_breaks(cells, order):
    cells = [f"x{cell}x" for cell in cells]
    rows = [
        ("name", "height"),
        *(('"' + cell.replace('"', '""') + '"', f"{k}.5") for k, cell in enumerate(cells)),
    ]
    table = parse("\n".join(",".join(row[::order]) for row in rows), "table")
    assert list(table.columns[table.position("name")]) == cells
    assert table.numbers(table.position("height")).tolist() == [k + 0.5 for k in range(len(cells))]
