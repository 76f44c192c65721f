import csv
import html
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import needs, quick
from hypothesis import given
from hypothesis import strategies as st

import mhbench
from mhbench.basics.wording import measured
from mhbench.kernels.chains import Chains
from mhbench.report import answer, latex, markup
from mhbench.report.cell_figures import CellFigures
from mhbench.report.sweep_tables import SweepTables
from mhbench.report.table import Table

NAMES = ["<b>a&b_%</b>", "=1+1", r"../../$\frac{$|é"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "out"
    entries = {
        "targets": {NAMES[0]: "normal"},
        "proposals": dict(zip(NAMES[1:], ["rw_normal", "bactrian"], strict=True)),
    }
    scales = {NAMES[1]: [0.01, 10], NAMES[2]: [2.3]}
    results = quick(**entries, scales=scales, n_steps=3000, seeds=4, name=NAMES[0], exact=True, out=out)
    return results.report().parent


def verdict(**config):
    results = quick(**{"targets": ["normal"], "seeds": 8, "n_steps": 4000} | config)
    return SweepTables(results)


def sentences(tables):
    return " ".join(answer.answers(tables)[0])


def test_the_answer_names_the_winner_its_rivals_and_the_edge():
    clear = verdict(proposals=["rw_normal", "bactrian"], scales=[0.7, 2.3])
    assert "bactrian at scale 2.3 works best" in sentences(clear) and "chance" not in sentences(clear)
    assert "largest tried" in sentences(clear)
    twins = verdict(proposals=dict.fromkeys("abcdef", "rw_normal"))
    assert "could be chance" in sentences(twins)


def test_a_flagged_cell_never_wins():
    fast_but_wrong = mhbench.Sampler(lambda rng, target, starts, n, scale: rng.normal(1, 1, (4, n, 1)))
    (ranking,) = verdict(proposals={"wrong": fast_but_wrong, "rw_normal": "rw_normal"}).rankings
    assert ranking.best.proposal == "rw_normal"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.538319, 0.0004, "0.5383 ± 0.0004"),
        (0.538319, 0.0012, "0.5383 ± 0.0012"),
        (12345.6, 480, "12300 ± 500"),
        (-0.0001, 0.05, "0.00 ± 0.05"),
        (2.08e-6, 4e-8, "(2.08 ± 0.04)e-6"),
        (math.nan, math.nan, "–"),
    ],
)
def test_digits_follow_the_error_bar(value, error, text):
    assert str(measured(value, error)) == text


@pytest.mark.dependencies
def test_the_page_is_self_contained_and_has_every_figure(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    captions = re.findall(r'<img alt="([^"]*)"', page)
    assert len(captions) == len(list((folder / "figures").glob("*.png")))
    for title in (
        "Traces of",
        "Distance to the target",
        "Acceptance rate against scale",
        "ESS per step against scale",
        "ESS per second against acceptance",
        "Quantile error against scale",
        "Error against time",
        "Error against chain length",
        "Trace of",
        "Histogram of",
        "QQ plot",
        "Autocorrelation (ACF and PACF)",
        "Running mean",
        "Running variance",
        "Ranks of",
    ):
        assert any(caption.startswith(title) for caption in captions), title
    assert page.index("The answer") < page.index("Not converged") < page.index("How to reproduce this</h2>")


def test_names_stay_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert NAMES[0] not in page and html.escape(NAMES[0]) in page
    with (folder / "runs.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["proposal"] == "'=1+1"
    assert mhbench.load(folder).runs.proposal[0] == "=1+1"
    assert "&lt;b&gt;a&amp;b\\_%&lt;/b&gt;" in (folder / "tables" / "acceptance.md").read_text(
        encoding="utf-8"
    )
    assert all(re.fullmatch(r"[\w.-]+", file.name, re.ASCII) for file in folder.rglob("*"))
    assert os.listdir(folder.parent) == ["out"]


@pytest.mark.slow
@given(st.text())
def test_any_name_keeps_a_tables_shape(name):
    table = Table("t", "title", [name, "b"], [[name, "x"]])
    row = markup.to_markdown(table).splitlines()[-1]
    assert re.sub(r"\\.", "", row).count("|") == 3 and "<" not in row
    line = re.sub(r"\\[&%$#_{}]", "", latex.to_latex(table).splitlines()[-4])
    assert line.isascii() and line.count("&") == 1 and "%" not in line and line.count("{") == line.count("}")


def test_the_latex_compiles(folder):
    tables = "\n\n".join(file.read_text() for file in sorted((folder / "tables").glob("*.tex")))
    every_character = latex.latex_text("".join(map(chr, range(32, 127))) + "éñστ±×²µ…日")
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
    Path("t.tex").write_text(document % f"\n{tables}\n\\sbox0{{{every_character}}}\n")
    done = subprocess.run([needs("pdflatex"), "-halt-on-error", "t.tex"], capture_output=True, text=True)
    assert done.returncode == 0 and r"\caption" in tables, done.stdout[-600:]
    assert "Overfull" not in done.stdout


@pytest.mark.parametrize(("kind", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
@pytest.mark.slow
def test_report_rebuilds_from_what_is_stored(cli, monkeypatch, kind, start):
    quick(targets=["poisson"], proposals=["rw_integer"], chains=1, out="out")
    shutil.rmtree("out/parts")
    monkeypatch.delattr(Chains, "sample")
    assert cli("report", "out", f"format={kind}").status == 0
    assert next(Path("out/figures").iterdir()).read_bytes().startswith(start)
    assert "True and sampled probabilities" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"targets": ["cars"], "proposals": ["fit_independence"]}, "Posterior curves over the data"),
        ({"scales": [1e12], "seeds": 1}, "cannot be trusted"),
        ({"n_steps": 3, "burn_in": 0, "chains": 1}, "Too short"),
        ({"proposals": {"p": mhbench.Proposal(lambda *_: 1 / 0, compile=False)}}, "ZeroDivisionError"),
        ({"proposals": ["importance"], "n_steps": [50, 500]}, "Quantile error against n_steps"),
    ],
)
@pytest.mark.slow
def test_unusual_sweeps_get_a_page(config, expected):
    quick(**config, report=True, out="out")
    assert expected in Path("out/report.html").read_text(encoding="utf-8")


def test_in_a_real_browser(folder, browser):
    browser.get((folder / "report.html").as_uri())
    assert browser.find_element("tag name", "h1").text == NAMES[0]
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 0)")
    table = browser.find_element("tag name", "table")
    for expected in (["0.01", "2.3", "10"], ["10", "2.3", "0.01"]):
        table.find_element("xpath", ".//button[text()='scale']").click()
        assert [cell.text for cell in table.find_elements("css selector", "td:nth-child(2)")] == expected
    for width in (1366, 375):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.find_element("class name", "phone-flag").is_displayed()
    assert browser.get_log("browser") == []


def test_a_trace_far_from_the_target_still_shows_both_true_limits():
    results = quick(sweep="rw_t_scales", scales=0.05, n_steps=2000)
    (cell,) = results.cells
    trace = next(
        CellFigures(cell.label, cell.burn_in, results.portraits[cell.cell_id], ["x"], "blue").for_parameter(0)
    )
    low, high = trace.figure.axes[0].get_ylim()
    assert low < -2.776 and high > 25


def test_figures_tables_and_the_page_from_python():
    results = quick(
        exact=True, start=9, scales=[1, 3], targets=["banana", "gamma"], proposals=["rw_normal", "bactrian"]
    )
    assert results.plot("law", target="gamma").axes[0].get_ylabel() == "density"
    assert results.plot("histogram", target="banana", parameter="x[1]").axes[0].get_xlabel() == "x[1]"
    assert results.plot().axes[0].images
    assert set(results.table("estimates").groupby(["target", "proposal"]).size()) == {52, 104}
    with pytest.raises(mhbench.InputError, match="histogram"):
        results.plot("histgram")


@pytest.mark.slow
def test_a_notebook_shows_results_comparisons_and_verdicts():
    import nbclient
    import nbformat

    sources = [
        "import mhbench; r = mhbench.run(scales=2, seeds=4, n_steps=2000, "
        "exact=False, name='<i>', question='<i>?'); r",
        "mhbench.compare(r, r)",
        "mhbench.verify('gamma', 'rw_normal', 2)",
        "r.plot()",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbclient.execute(notebook)
    results, comparison, verdict, figure = (cell.outputs[-1].data for cell in notebook.cells)
    assert "independent ones" in results["text/html"] and "<i>" not in results["text/html"]
    assert "PASSED" in comparison["text/html"] and "pass" in verdict["text/html"] and "image/png" in figure


def test_score_writes_a_page():
    mhbench.score(np.random.default_rng(0).normal(1, 1, (4, 500)), target="normal", out="out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "too high" in page and "Histogram of x" in page


def test_the_answer_counts_the_draws_of_every_walker():
    def ensemble(rng, target, starts, n_steps, scale):
        return mhbench.Draws(rng.standard_normal((8 * len(starts), n_steps)), walkers=8)

    found = verdict(proposals={"mine": mhbench.Sampler(ensemble)}, n_steps=1000, burn_in=0, verify=False)
    assert "32,000 draws are worth" in sentences(found)


@pytest.mark.parametrize("length", ["n_steps", "budget"])
def test_the_advice_for_short_runs_names_the_setting_that_lengthens_them(length):
    def independent(rng, target, starts, n_steps, scale):
        return mhbench.Draws(rng.standard_normal((len(starts), n_steps)), n_evaluations=len(starts) * n_steps)

    mine = {"mine": mhbench.Sampler(independent)}
    results = mhbench.run(targets=["normal"], proposals=mine, chains=1, **{length: 80}, verify=False)
    assert f"raise {length}." in sentences(SweepTables(results))
