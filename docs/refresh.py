"""Writes the parts of the manual that come from the code: tables of the source and of the reference
results, and tutorials' real output.

    python docs/refresh.py [PAGE ...]

A table lies between `<!-- table: NAME -->` and `<!-- end -->`. A block marked `text` right after a block of
Python holds what that code prints, and a picture that the code saves is copied to `docs/figures`.
"""

import contextlib
import io
import re
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

import mhbench
from mhbench.basics.catalogue import config_keys
from mhbench.model.findings import KINDS
from mhbench.model.levels import LEVELS

DOCS = Path(__file__).resolve().parent
_CODE = re.compile(r"(```python\n((?:(?!```).)*)```\n)(?:(\n```text\n).*?```\n)?", re.DOTALL)
_WIDEST_PICTURE = 1100


def _table(heading: str, rows: Iterable[Iterable[str]]) -> str:
    columns = heading.split(", ")
    return "".join(f"| {' | '.join(row)} |\n" for row in (columns, ["---"] * len(columns), *rows))


def _quoted(name: str) -> str:
    return f"`{name}`" if name else ""


def _tables() -> dict[str, str]:
    findings = [
        (
            _quoted(kind.flag),
            _quoted(kind.verdict),
            f"{kind.meaning[0].upper()}{kind.meaning[1:]}.",
            kind.advice,
            kind.rule,
        )
        for kind in KINDS
    ]
    levels = [
        (
            level.verdict,
            f"{level.default:g}",
            ", ".join(f"{test} {level.share(test, 1):.0%}" for test in level.weights),
        )
        for level in LEVELS
    ]
    reference = DOCS.parent / "results" / "reference"
    return {file.stem: file.read_text("utf-8").strip() + "\n" for file in reference.glob("*.md")} | {
        "keys": _table(
            "Key, Default, Meaning",
            ((f"`{key.name}`", f"`{key.default}`", key.meaning) for key in config_keys()),
        ),
        "findings": _table("Flag, Verdict, Meaning, What to do, When it is given", findings),
        "levels": _table("Verdict, Level, Shared among", levels),
    }


def with_tables(text: str) -> str:
    tables = _tables()
    pattern = r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)"
    return re.sub(pattern, lambda found: f"{found[1]}\n{tables[found[2]]}\n{found[3]}", text, flags=re.DOTALL)


def with_output(text: str) -> str:
    """Runs a page's code from top to bottom, in the working directory."""
    space = {"__name__": "__main__"}

    def run(found: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(found[2], space)
        return f"{found[1]}{found[3]}{printed.getvalue()}```\n" if found[3] else found[1]

    return _CODE.sub(run, text)


def _keep_picture(file: Path) -> None:
    picture = Image.open(file).convert("RGB")
    picture.thumbnail((_WIDEST_PICTURE, _WIDEST_PICTURE), Image.Resampling.LANCZOS)
    picture.quantize(128, dither=Image.Dither.NONE).save(DOCS / "figures" / file.name, optimize=True)


def refresh(page: Path) -> None:
    text = with_tables(page.read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if "```python" in text and re.search(r"```text|figures/", text):
            text = with_output(text)
        for name in re.findall(r"<!-- sweep: (\w+) -->", text):
            mhbench.run(sweep=name).plot().savefig(f"{name}.png", dpi=120)
        for file in Path().glob("*.png"):
            if f"figures/{file.name}" in text:
                _keep_picture(file)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.rglob("*.md")):
        refresh(each)
