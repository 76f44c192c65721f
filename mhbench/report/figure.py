"""One small figure for each plot, so that a page can reflow them and a paper can take any one."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colors, style, ticker
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.container import Container
from matplotlib.figure import Figure

from mhbench.report.fonts import use_installed_fonts

TRUTH = "black"
GREY = "#777777"
SHADE = "#e8e8e8"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_STYLE: dict[Any, object] = {
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mhbench",
}
_WIDTH = 4.2
_LEFT = 0.82
_RIGHT = 0.2
_BOTTOM = 0.48
_LINE = 0.17
DPI = 200


def house_style() -> AbstractContextManager[None]:
    """A context in which figures look the same whatever the user's matplotlib settings."""
    return style.context(["default", _STYLE])


class SlideFigure(Figure):
    """Shows itself in a notebook, which a figure made without pyplot does not."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()


def shades(colour: str, count: int) -> list[tuple[float, ...]]:
    """Up to six lines of one proposal are told apart by lightness, so that hue keeps meaning the proposal."""
    base = np.array(colors.to_rgb(colour))
    lighter = [1 - (1 - base) * strength for strength in (0.55, 0.3)]
    return [tuple(each) for each in (base, base * 0.5, *lighter, base * 0.25, base * 0.75)][:count]


def clip(text: str, width: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width // 2] + "…" + text[-(width // 2 - 1) :]


def _short(value: float, _: object = None) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if 1e3 * size > abs(value) >= max(size, 1e4):
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


@dataclass
class Plot:
    """A finished figure; `name` becomes its file name and `caption` its alternative text."""

    name: str
    caption: str
    figure: Figure
    kind: str = ""  # by which `Results.plot` picks it

    def __post_init__(self) -> None:
        use_installed_fonts(self.figure)

    def pixels(self) -> np.ndarray:
        self.figure.set_dpi(DPI)
        canvas = FigureCanvasAgg(self.figure)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            canvas.draw()
        return np.asarray(canvas.buffer_rgba())

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind, {})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.figure.savefig(buffer, format=kind, dpi=DPI, metadata=undated)
        return buffer.getvalue()


class Canvas:
    """Axes with fixed margins, a wrapped title above and the legend below."""

    def __init__(
        self, title: str, subject: str, x: str = "", y: str = "", left: float = _LEFT, height: float = 2.05
    ) -> None:
        self._title = title
        self._subject = subject
        self._left = left
        self._height = height
        self.figure = SlideFigure()
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set(xlabel=clip(x, 50), ylabel=textwrap.fill(clip(y, 56), 30))
        self.axes.set_title("", y=1)  # a fixed place spares matplotlib from measuring every label
        self._entries: dict[str, Any] = {}

    def key(self, label: str, artist: Artist | Container) -> None:
        self._entries.setdefault(label, artist)

    def log_scale(self, which: str, ticks: Iterable[float] | None = None) -> None:
        """Call after plotting. Tick labels are plain numbers, however narrow the range."""
        axis = getattr(self.axes, f"{which}axis")
        if not axis.get_data_interval().max() > 0:
            return
        getattr(self.axes, f"set_{which}scale")("log")
        low, high = axis.get_view_interval()
        decades = math.log10(high / low)
        given = sorted(set(ticks or []))
        if 1 < len(given) <= 8 and np.diff(np.log10(given)).min() > decades / 9:
            axis.set_major_locator(ticker.FixedLocator(given))
        elif decades < 0.9:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        else:
            roomy = decades < (2.4 if which == "y" else 1.3)
            subs = (1, 2, 5) if roomy else (1, 3) if decades < 2.4 else (1,)
            axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=7))
        axis.set_major_formatter(ticker.FuncFormatter(_short))
        axis.set_minor_locator(ticker.NullLocator())

    def finish(self, kind: str = "") -> Plot:
        titles = textwrap.wrap(clip(self._title, 100), 52)
        lines = [*titles, *textwrap.wrap(clip(self._subject, 180), 64)]
        labels = [clip(label, 58) for label in self._entries][:16]
        longest = max(map(len, labels), default=0)
        columns = 3 if longest <= 15 else 2 if longest <= 27 else 1
        below = _BOTTOM + (_LINE * math.ceil(len(labels) / columns) + 0.08 if labels else 0)
        total = below + self._height + _LINE * len(lines) + 0.2
        self.figure.set_size_inches(_WIDTH, total)
        self.axes.set_position(
            (self._left / _WIDTH, below / total, 1 - (self._left + _RIGHT) / _WIDTH, self._height / total)
        )
        for row, line in enumerate(lines):
            look: dict[str, Any] = (
                {"fontweight": "bold"} if row < len(titles) else {"fontsize": 8, "color": "#444444"}
            )
            self.figure.text(0.02, 1 - (0.05 + row * _LINE) / total, line, va="top", **look)
        for axis in (self.axes.xaxis, self.axes.yaxis):
            if isinstance(axis.get_major_locator(), ticker.AutoLocator):
                axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        if labels:
            legend = self.figure.legend(
                list(self._entries.values())[:16],
                ["x"] * len(labels),
                loc="lower left",
                ncols=columns,
                columnspacing=1,
                labelspacing=0.35,
            )
            # Set afterwards: matplotlib would drop a label that starts with an underscore.
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)
        return Plot(f"{self._title} {self._subject}", f"{self._title}. {self._subject}", self.figure, kind)
