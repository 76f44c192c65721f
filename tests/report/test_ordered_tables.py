"""Tables and figures to order, and what the page offers of them."""

import csv
import io
import logging
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, needs, quick, wait_until
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import stats

import mhbench
from mhbench.report import fonts, markup
from mhbench.report.table import Table


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    out = tmp_path_factory.mktemp("grid") / "out"
    scales = [0.01, 0.5, 1, 2, 4, 8]
    proposals = {"rw_normal": "rw_normal", "=b": "bactrian"}
    return quick(
        targets=["normal", "gamma"],
        proposals=proposals,
        scales=scales,
        n_steps=2000,
        start=9,
        out=out,
        report=True,
    )


def frame(*arguments, **options):
    return pd.read_csv(io.StringIO(mhbench.table(*arguments, format="csv", **options)))


def test_columns_and_rows_to_order(grid):
    found = frame(grid, columns=["scale", "rejection", "q0.9"], where={"target": "gamma", "scale": [1, 4]})
    assert list(found) == ["proposal", "scale", "rejection", "rejection_se", "q0.9", "q0.9_se"]
    stored = grid.summary.query("target == 'gamma' and scale in (1, 4)")
    assert found.rejection.tolist() == pytest.approx(stored.rejection.tolist(), rel=1e-10)
    assert found.proposal.tolist() == ["rw_normal"] * 2 + ["'=b"] * 2


def test_one_column_goes_across_the_top(grid):
    found = frame(grid, columns=["ess"], across="proposal").set_index(["target", "scale"])
    expected = grid.summary.pivot_table("ess_bulk", ["target", "scale"], "proposal").loc[found.index]
    assert found["'=b"].tolist() == pytest.approx(expected["=b"].tolist())
    several = frame(
        grid, columns=["acceptance", "ess"], across="scale", where={"proposal": "=b", "target": "normal"}
    )
    assert several.measure.tolist() == ["acceptance", "ESS"] and "scale 0.5" in several


def test_the_table_of_quantiles_has_the_true_ones(grid):
    found = frame(grid, "quantiles", where={"target": "gamma", "proposal": "rw_normal"})
    assert found["true"].tolist() == pytest.approx(stats.gamma(3).ppf(found.p).tolist())
    assert [name for name in found if not name.endswith("_se")][2:4] == ["scale 0.01", "scale 0.5"]


def test_a_table_that_is_taken_away_names_its_flagged_rows(grid, caplog):
    assert "Flagged as not converged" in mhbench.table(grid, columns=["ess"], format="latex")
    frame(grid, columns=["ess"])
    assert "Flagged as not converged" in caplog.text


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("columns=[acceptence]", "Did you mean 'acceptance'"),
        ("columns=[]", "must list names"),
        ("columns=[ess,ess_bulk]", "twice"),
        ("where.scale=3", "no configuration has scale=3. They have: 0.01; 0.5"),
        ("where.scael=1", "Did you mean 'scale'"),
        ("where=3", "where must map"),
        ("across=acceptance", "Choose from: proposal, scale, target"),
        ("format=docx", "unknown format"),
        ("kind=quantiles", "where.target=normal"),
        ("parameter=y", "unknown parameter"),
        ("columns.a=1", "unknown key"),
    ],
)
def test_a_mistake_gets_one_error(cli, grid, word, cause):
    done = cli("table", grid.folder, word)
    assert done.status == 2 and cause in done.err and not done.out


@pytest.mark.parametrize("folder", ["format_1", "format_1_with_accuracy", "format_1_with_error_curves"])
def test_the_results_of_every_release_give_tables(folder):
    results = mhbench.load(DATA / folder)
    assert frame(results).acceptance.tolist() == pytest.approx(
        results.summary.acceptance.tolist(), nan_ok=True
    )
    assert "quantile error" in " ".join(str(results).split())


@given(st.text(min_size=1).filter(lambda text: text != "–" and "\0" not in text))
def test_any_name_is_one_harmless_field_of_a_csv_file(name):
    rows = list(csv.reader(io.StringIO(markup.to_csv(Table("t", "", [name, "b"], [[name, "x"]])))))
    assert [len(row) for row in rows] == [2, 2] and not rows[1][0].lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_the_headlines_tables_paste_into_an_article_in_one_piece(cli, preamble):
    cli("+sweep=rw_t_scales", "report=false")
    orders = [[], ["columns=[scale,rejection]"], ["columns=[rejection]", "across=scale"], ["kind=quantiles"]]
    tables = [cli("table", "results/rw_t_scales", *words, "format=latex").out for words in orders]
    assert [each.count(r"\begin{tabular}") for each in tables] == [1] * 4
    Path("t.tex").write_text(
        rf"\documentclass{{article}}{preamble}\begin{{document}}" + "".join(tables) + r"\end{document}"
    )
    done = subprocess.run([needs("pdflatex"), "-halt-on-error", "t.tex"], capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout[-600:]


def test_one_figure_is_written_by_its_name(cli):
    quick(scales=[1, 2], out="out")
    assert cli("report", "out", "figure=histogram", "scale=1", "format=pdf").status == 0
    assert [file.name for file in Path("out/figures").iterdir()] == ["histogram-1.pdf"]
    assert cli("report", "out", "figure=ess_per_s", "out=mine.svg").status == 0
    assert Path("mine.svg").read_bytes().startswith(b"<?xml")
    assert "Did you mean 'trace'" in cli("report", "out", "figure=traces").err
    assert "give figure=NAME too" in cli("report", "out", "scale=1").err


def test_the_running_rhat_falls_to_that_of_the_whole_run():
    starts = [[-10], [-5], [5], [10]]
    results = quick(
        targets=["normal"], scales=0.2, start=starts, n_steps=8000, burn_in=0, seeds=1, save_draws=True
    )
    lengths, values = results.plot("rhat").axes[0].lines[0].get_data()
    assert values[-1] == pytest.approx(results.runs.rhat[0], rel=1e-6) and values[2] > 1.5
    # Only the ranks differ, which are taken among all the draws.
    half = mhbench.diagnose(results.draws()[:, : int(lengths[100])]).rhat[0]
    assert values[100] == pytest.approx(half, abs=0.03)


def test_draws_are_found_by_what_made_them():
    results = quick(targets=["normal", "gamma"], scales=[1, 2], seeds=3, save_draws=True)
    (run_id,) = results.runs.query("target == 'gamma' and scale == 2 and seed == 1").run_id
    assert np.array_equal(results.draws(target="gamma", scale=2, seed=1), results.draws(run_id))
    for wrong, cause in [
        ({"scale": 2}, "say which"),
        ({"target": "gamma", "scale": 1, "seed": 7}, "seeds are"),
    ]:
        with pytest.raises(mhbench.InputError, match=cause):
            results.draws(**wrong)
    pytest.importorskip("arviz")
    posterior = results.to_arviz(target="gamma", proposal="rw_normal", scale=2, seed=1).posterior
    assert np.array_equal(posterior["x"], results.draws(run_id)[:, :, 0])


@pytest.mark.slow
def test_every_proposal_has_a_figure_of_its_peaks():
    axes = {"targets.normal.dim": [2, 4]}
    proposals = ["rw_normal", "bactrian"]
    results = quick(targets=["normal"], proposals=proposals, scales=[1, 2], axes=axes)
    page = results.report("page.html").read_text(encoding="utf-8")
    assert all(f"Where efficiency peaks. {name} on" in page for name in proposals)


def test_figures_use_a_font_that_has_the_letters_or_warn(caplog):
    unknown = "\U00016fe4"  # a filler of the Khitan script
    with caplog.at_level(logging.WARNING):
        figure = quick(targets={f"正态{unknown}": "normal"}).plot("trace")
    for letter in f"正{unknown}":
        family = fonts._family_with(letter)
        texts = [text for text in figure.findobj(Text) if letter in text.get_text()]
        assert texts and (
            all(family in text.get_fontfamily() for text in texts) if family else letter in caplog.text
        )


def test_the_pages_tables_in_a_real_browser(grid, browser, tmp_path):
    alone = tmp_path / "alone.html"
    alone.write_bytes((grid.folder / "report.html").read_bytes())
    browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    browser.execute_cdp_cmd(
        "Browser.grantPermissions", {"permissions": ["clipboardReadWrite", "clipboardSanitizedWrite"]}
    )
    browser.set_window_size(700, 800)
    browser.get(alone.as_uri())
    winners = browser.find_element("css selector", "[data-name=winners]")
    assert [row.text for row in winners.find_elements("css selector", "td:first-child")] == [
        "normal",
        "gamma",
    ]

    browser.find_element("link text", "All the tables").click()
    table = browser.find_element("css selector", "[data-name=efficiency]")
    assert table.is_displayed()
    table.find_element("xpath", ".//button[.='Save CSV']").click()
    wait_until((tmp_path / "efficiency.csv").exists, 20)
    assert (tmp_path / "efficiency.csv").read_bytes() == (grid.folder / "tables/efficiency.csv").read_bytes()
    table.find_element("xpath", ".//button[.='Copy LaTeX']").click()
    wait_until(lambda: "is copied" in table.text, 20)
    copied = browser.execute_async_script("navigator.clipboard.readText().then(arguments[0])")
    assert copied == (grid.folder / "tables/efficiency.tex").read_text(encoding="utf-8")

    table.find_element("tag name", "input").send_keys("gamma 2")
    rows = [row for row in table.find_elements("css selector", "tbody tr") if row.is_displayed()]
    assert [row.text.split()[:3] for row in rows] == [["gamma", name, "2"] for name in ("rw_normal", "=b")]
    first, *_, last = rows[0].find_elements("tag name", "td")
    before = first.rect["x"], last.rect["x"]
    browser.execute_script("arguments[0].querySelector('.scroll').scrollLeft = 200", table)
    assert (first.rect["x"], last.rect["x"]) == pytest.approx((before[0], before[1] - 200), abs=1)

    flags = browser.find_elements("css selector", "[data-name=acceptance] td:last-child")
    longest = max(flags, key=lambda cell: len(cell.text))
    assert len(longest.text) > 44 and "warning" in longest.get_attribute("class")
    assert browser.get_log("browser") == []
