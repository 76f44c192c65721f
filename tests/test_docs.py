import re

import pytest
from helpers import ROOT

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
SNIPPETS = {
    f"{name}-{number}": code
    for name, page in PAGES.items()
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    if "SLURM" not in code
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


@pytest.mark.parametrize("name", SNIPPETS)
def test_every_python_snippet_runs_and_no_run_fails(name, caplog):
    space = {"__name__": "__main__"}
    exec(SNIPPETS[name], space)
    for key, function in space.items():
        if key.startswith("test_"):
            function()
    assert not caplog.records
