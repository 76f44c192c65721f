import re
import shlex

import pytest
import refresh
from helpers import ROOT, mostly_slow
from scipy import stats

import mhbench

PAGES = {
    page.relative_to(ROOT).as_posix(): page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}


def shows_output(page):
    return bool(re.search(r"```\n\n```text", page.read_text("utf-8")))


def snippets(page):
    """A tutorial's snippets build on each other. A page that shows its output has another test."""
    found = (
        [] if shows_output(page) else re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    )
    if found and page.parent.name == "tutorials":
        return ["\n".join(found)]
    return [code for code in found if "SLURM" not in code]


SNIPPETS = {
    f"{name}-{number}": code for name, page in PAGES.items() for number, code in enumerate(snippets(page))
}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.dependencies
def test_every_link_leads_somewhere(name):
    page = PAGES[name]
    for link in re.findall(r'(?:\]\(|src=")(?!https:)([^)"]+)', page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        destination = page.parent / path if path else page
        assert destination.exists() and (not anchor or anchor in anchors(destination)), link


@pytest.mark.parametrize("name", mostly_slow(SNIPPETS, fast=["README.md-0"]))
def test_every_python_snippet_runs_and_no_run_fails(name, caplog, request):
    if "mhbench_gate" in SNIPPETS[name]:
        # Only here, since it forgets the modules that a test imports, which Numba cannot import twice.
        pytester = request.getfixturevalue("pytester")
        pytester.makepyfile(SNIPPETS[name])
        assert pytester.runpytest_subprocess("--mhbench-update", "--benchmark-disable").ret == 0
        return
    space = {"__name__": "__main__"}
    exec(SNIPPETS[name], space)
    for key, function in list(space.items()):
        if key.startswith("test_"):
            function()
    assert not caplog.records


def test_the_api_reference_has_every_exported_name():
    page = PAGES["docs/api.md"].read_text("utf-8")
    assert [name for name in mhbench.__all__ if f"`{name}" not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if shows_output(page)])
def test_a_page_shows_what_its_code_prints(name):
    def words(text):
        """The last digits may differ between processors, and with them a table's layout. So may times."""
        return re.sub(r"[\d.,±─-]+|e[+-]\d+|\b[µm]?s\b", " ", text).split()

    text = PAGES[name].read_text("utf-8")
    if "import emcee" in text:
        pytest.importorskip("emcee")
    assert words(refresh.with_output(text)) == words(text), "run docs/refresh.py"


@pytest.mark.parametrize("name", PAGES)
def test_the_tables_are_those_of_the_source(name):
    text = PAGES[name].read_text("utf-8")
    assert refresh.with_tables(text) == text, "run docs/refresh.py"


def test_every_work_that_the_source_cites_is_in_the_bibliography():
    source = "".join(file.read_text("utf-8") for file in (ROOT / "mhbench").rglob("*.py"))
    cited = set(re.findall(r"doi:10\.[^\s,;)]*\w|arXiv:[\d.]+\d", source))
    bibliography = PAGES["docs/bibliography.md"].read_text("utf-8")
    assert cited and [each for each in cited if each not in bibliography] == []


def test_the_numbers_of_the_worked_step_are_right():
    text = PAGES["docs/metropolis-hastings.md"].read_text("utf-8")
    p_x, p_y = stats.norm.pdf([0.5, 1.5]) / stats.norm.pdf(0)
    hastings = stats.norm.pdf(0.5, scale=2) / stats.norm.pdf(1.5, scale=2)
    assert f"p(x) = {p_x:.4f} and p(y) = {p_y:.4f}" in text
    assert f"r = {p_y / p_x:.3f} × {hastings:.3f} = {p_y / p_x * hastings:.3f}" in text


@pytest.mark.slow
def test_the_exercises_can_be_done(cli):
    text = PAGES["docs/metropolis-hastings.md"].read_text("utf-8").partition("## Exercises")[2]
    far_start, two_peaks = map(shlex.split, re.findall(r"`python -m mhbench (.*?)`", text))
    assert "needed" in cli(*far_start, "out=far").text
    lecture = mhbench.load("far").summary
    assert (
        lecture.mixing_steps[lecture.scale == 0.5].item()
        > 3 * lecture.mixing_steps[lecture.scale == 8].item()
    )
    assert 0.3 < lecture.acceptance[lecture.ess_per_step.idxmax()] < 0.6
    assert cli(*two_peaks, "out=peaks").status == 0
    peaks = mhbench.load("peaks").summary.set_index("scale")
    assert peaks.acceptance.idxmax() == 0.5 and peaks["flags"][0.5] and not peaks["flags"][8]
