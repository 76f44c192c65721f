import re

import pytest
from helpers import ROOT, mostly_slow

import mhbench

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}


def snippets(page):
    """A tutorial's snippets build on each other."""
    found = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return (
        ["\n".join(found)]
        if page.parent.name == "tutorials"
        else [code for code in found if "SLURM" not in code]
    )


SNIPPETS = {
    f"{name}-{number}": code for name, page in PAGES.items() for number, code in enumerate(snippets(page))
}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_every_link_leads_somewhere(name):
    page = PAGES[name]
    for link in re.findall(r'(?:\]\(|src=")(?!https:)([^)"]+)', page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        destination = page.parent / path if path else page
        assert destination.exists() and (not anchor or anchor in anchors(destination)), link


@pytest.mark.parametrize("name", mostly_slow(SNIPPETS, fast=["README.md-0"]))
def test_every_python_snippet_runs_and_no_run_fails(name, caplog, pytester):
    if "mhbench_gate" in SNIPPETS[name]:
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
    page = PAGES["api.md"].read_text("utf-8")
    assert [name for name in mhbench.__all__ if f"`{name}" not in page] == []
