"""Fills in the comments that stand for a site's own parts, so that each page stays readable as a file."""

import json
import re
from collections import Counter
from pathlib import Path

from pasteable import with_imports
from sphinx.application import Sphinx
from sphinx.config import Config

import mhbench
from mhbench.report.replay import replay_html

DOCS = Path(__file__).parent
ROOT = DOCS.parent
_LINK = re.compile(r"(?<!!)\[([^\]]*)\]\((?!https:|#)([^)#]+)\)")
_NAVIGATION = re.compile(r"^\*\*(.+?)\*\*\n\n((?:- .*\n(?:  .*\n)*)+)", re.MULTILINE)
_PICTURE = re.compile(r"^!\[([^\]]*)\]\(([^)]+)\)$", re.MULTILINE)
_FIRST_CELL = re.compile(r"^\|[^|]*", re.MULTILINE)
_CODE = re.compile(r"`(\w+)[^`]*`")
_MEMBERS = {
    "Results": "plot, report, table, draws, to_arviz, tuned, steps_needed, leaderboard, leaderboard_by_class",
    "MarkovChain": "",
    "Chain": "log_density, gradient",
}


def _entry(module: str, name: str, export: object) -> str:
    if not isinstance(export, type):
        return f".. autofunction:: {module}.{name}\n"
    members = f"   :members: {_MEMBERS[name]}\n   :inherited-members:\n" if name in _MEMBERS else ""
    return f".. autoclass:: {module}.{name}\n{members}"


def _api_reference() -> str:
    parts = []
    for module in (mhbench, mhbench.targets, mhbench.proposals, mhbench.samplers):
        names = [name for name in module.__all__ if module is mhbench or name not in mhbench.__all__]
        entries = "\n".join(_entry(module.__name__, name, getattr(module, name)) for name in names)
        parts.append(f"## `{module.__name__}`\n\n```{{eval-rst}}\n{entries}```\n")
    return "\n".join(parts)


def _with_links_to_entries(text: str) -> str:
    """Each name in the first column of the API's tables leads to its entry."""

    def link(code: re.Match[str], section: str) -> str:
        name = f"Results.{code[1]}" if section.startswith("Results") else code[1]
        has_entry = name in mhbench.__all__ or name.removeprefix("Results.") in _MEMBERS["Results"].split(
            ", "
        )
        return f'<a href="#mhbench.{name}">{code[0]}</a>' if has_entry else code[0]

    def linked(section: str) -> str:
        return _FIRST_CELL.sub(lambda cell: _CODE.sub(lambda code: link(code, section), cell[0]), section)

    return "\n## ".join(map(linked, text.split("\n## ")))


def _complete_examples(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    lines[:] = with_imports(lines)


def _write_scorer(app: Sphinx, config: Config) -> None:
    """Sphinx gives one score to all pages that hold a word. This one prefers those that use it often."""
    counts = {}
    for page in DOCS.rglob("*.md"):
        words = Counter(re.findall(r"[a-z]{3,}", re.sub(r"[-_]", "", page.read_text("utf-8").lower())))
        counts[page.relative_to(DOCS).with_suffix("").as_posix()] = {
            word: count for word, count in words.items() if count > 1
        }
    scorer = Path(app.doctreedir) / "scorer.js"
    scorer.parent.mkdir(parents=True, exist_ok=True)
    scorer.write_text(f"var WORD_COUNTS = {json.dumps(counts)};\n" + (DOCS / "scorer.js").read_text("utf-8"))
    config.html_search_scorer = str(scorer)


def _replay(match: re.Match[str]) -> str:
    return f"```{{raw}} html\n{replay_html(mhbench.run(sweep=match[1], out='build/docs-replay'))}\n```"


def _navigation(index: str) -> str:
    """The sidebar follows the lists of the first page."""
    trees = []
    for caption, items in _NAVIGATION.findall(index):
        pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\.md\)", items, re.MULTILINE))
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n")
    return "\n".join(trees)


def _with_outside_links(text: str, page: Path, site: Path) -> str:
    """A file of the project that is no page is copied into the site. A missing one is left for Sphinx to
    report.
    """

    def link(match: re.Match[str]) -> str:
        file = (page.parent / match[2]).resolve()
        if file.is_relative_to(DOCS.resolve()) or not file.is_file():
            return match[0]
        copy = site / "files" / f"{file.relative_to(ROOT.resolve())}.txt"
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(file.read_text("utf-8"), "utf-8-sig")  # or a browser would guess the encoding
        up = "../" * len(page.relative_to(DOCS).parent.parts)
        return f'<a href="{up}{copy.relative_to(site).as_posix()}">{match[1].strip("`")}</a>'

    return _LINK.sub(link, text)


def _fill_in(app: Sphinx, name: str, source: list[str]) -> None:
    text = _with_outside_links(source[0], DOCS / f"{name}.md", Path(app.outdir))
    text = re.sub(r"<!-- replay: (\w+) -->.*?<!-- end -->", _replay, text, flags=re.DOTALL)
    # A picture that is given a width is linked to its full size.
    text = _PICTURE.sub(r"```{image} \2\n:alt: \1\n:width: 100%\n```", text)
    if "<!-- docstrings -->" in text:
        text = _with_links_to_entries(text).replace("<!-- docstrings -->", _api_reference())
    source[0] = f"{text}\n{_navigation(text)}" if name == "index" else text


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill_in)
    app.connect("autodoc-process-docstring", _complete_examples)
    app.connect("config-inited", _write_scorer)
