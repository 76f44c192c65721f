"""One self-contained HTML page, with its tables and figures also saved as files."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mhbench.basics.errors import unknown
from mhbench.report import markup
from mhbench.report.latex import to_latex
from mhbench.report.table import Table
from mhbench.store.files import slug
from mhbench.store.report_files import ReportFiles
from mhbench.store.schema import Manifest

if TYPE_CHECKING:
    from mhbench.report.figure import Plot

FIGURE_FORMATS = ("png", "pdf", "svg")
MOST_ROWS = 1200


class Picture(NamedTuple):
    data: str  # a PNG, in base64
    alt: str
    size: tuple[int, int]


class Export(NamedTuple):
    """What a table's buttons copy or save."""

    name: str
    csv: str
    latex: str


@dataclass
class Section:
    heading: str
    level: int = 2
    folded: bool = False  # with the sections of level 3 that follow it
    wide: bool = False  # whether its figures keep their own size
    paragraphs: list[str] = field(default_factory=list)
    points: list[tuple[str, str, str]] = field(default_factory=list)  # lead, text, warning
    tables: list[Table] = field(default_factory=list)
    figures: list[Picture] = field(default_factory=list)
    code: list[tuple[str, str]] = field(default_factory=list)
    html: str = ""  # from one of our own templates


def _png(plot: "Plot") -> tuple[bytes, tuple[int, int]]:
    """With a palette a plot takes a third of the room, and looks the same."""
    from PIL import Image

    buffer = io.BytesIO()
    image = Image.fromarray(plot.pixels()).convert("RGB")
    paletted = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # This method is the fastest by far, but averages the white background with the palest edges.
    paletted.putpalette([255 if level > 252 else level for level in paletted.getpalette() or []])
    paletted.save(buffer, "png", compress_level=4)
    return buffer.getvalue(), image.size


class Page:
    def __init__(
        self,
        title: str,
        lead: str,
        folder: Path,
        figure_format: str = "png",
        opening: Iterable[tuple[str, str]] = (),
    ) -> None:
        if figure_format not in FIGURE_FORMATS:
            raise unknown("format", figure_format, FIGURE_FORMATS)
        self._title = title
        self._lead = lead
        self._folder = folder
        self._format = figure_format
        self._sections: list[Section] = []
        self._figure_count = 0
        self._opening = list(opening)
        self._files = ReportFiles(folder)

    def section(self, heading: str, level: int = 2, plots: Iterable["Plot"] = (), **content: Any) -> Section:
        """Plots are rendered one at a time, so memory does not grow with their number."""
        section = Section(heading, level, **content)
        for plot in plots:
            self._figure_count += 1
            name = f"figures/{self._figure_count:03}-{slug(plot.name).lower()}.{self._format}"
            png, size = _png(plot)
            self._files.write(name, png if self._format == "png" else plot.render(self._format))
            section.figures.append(Picture(base64.b64encode(png).decode(), plot.caption, size))
        if level == 2 or section.figures or section.tables or section.html or section.paragraphs:
            self._sections.append(section)
        return section

    def has(self, table: Table) -> bool:
        return any(table.name == each.name for section in self._sections for each in section.tables)

    def provenance(self, manifest: Manifest) -> None:
        import yaml

        code = [("Command", manifest.get("command") or "Run from Python, with the config below as keywords.")]
        if "config" in manifest:
            code.append(
                (
                    "Config",
                    yaml.safe_dump(
                        manifest["config"], sort_keys=False, allow_unicode=True, default_flow_style=None
                    )[:50_000],
                )
            )
        keys = ("created", "cpu", "cores", "system", "git_commit", "versions")
        code.append(
            ("Environment", yaml.safe_dump({key: manifest.get(key) for key in keys}, sort_keys=False))
        )
        self.section("How to reproduce this", folded=True, code=code)

    def write(self) -> Path:
        tables = [table for section in self._sections for table in section.tables]
        taken: set[str] = set()
        exports = {}
        for table in tables:
            name = base = slug(table.name).lower()
            while name in taken:
                name = f"{base}-{len(taken)}" if name == base else name + "-"
            taken.add(name)
            export = exports[id(table)] = Export(name, markup.to_csv(table), to_latex(table))
            self._files.write(f"tables/{name}.md", markup.to_markdown(table))
            self._files.write(f"tables/{name}.csv", export.csv)
            self._files.write(f"tables/{name}.tex", export.latex)
        groups: list[list[Section]] = []
        for section in self._sections:
            if section.level == 2:
                groups.append([])
            groups[-1].append(section)
        html = markup.render(
            "page.html.j2",
            title=self._title,
            lead=self._lead,
            opening=self._opening,
            groups=groups,
            most_rows=MOST_ROWS,
            export_of=lambda table: exports[id(table)],
        )
        self._files.write("report.html", html)
        return self._folder / "report.html"
