"""Figures of one representative run of a cell."""

import itertools
from collections.abc import Iterator

import numpy as np
from matplotlib import ticker

from mhbench.model.levels import RHAT_LIMIT
from mhbench.report.figure import DASHES, GREY, SHADE, TRUTH, Canvas, Plot, shades


def _compress_outliers(canvas: Canvas, which: str, values: np.ndarray, bulk: np.ndarray) -> None:
    """Beyond the bulk the axis turns logarithmic, if far starts or heavy tails would otherwise flatten it."""
    centre = float(np.median(bulk))
    width = float(np.ptp(bulk))
    low = min(np.nanmin(values), bulk.min())
    high = max(np.nanmax(values), bulk.max())
    if not (width > 0 and high - low > 6 * width):
        return
    unit = width / 2

    def forward(x: np.ndarray) -> np.ndarray:
        return np.arcsinh((x - centre) / unit)

    def inverse(u: np.ndarray) -> np.ndarray:
        return centre + unit * np.sinh(np.clip(u, -700, 700))

    getattr(canvas.axes, f"set_{which}scale")("function", functions=(forward, inverse))
    ends = forward(np.array([low, high]))
    getattr(canvas.axes, f"set_{which}lim")(*inverse(ends + np.array([-0.04, 0.04]) * np.ptp(ends)))
    rough = inverse(np.linspace(ends[0], ends[1], 7 if which == "y" else 5))
    steps = 10 ** np.floor(np.log10(np.maximum(np.abs(rough - centre) / 2, unit)))
    axis = getattr(canvas.axes, f"{which}axis")
    axis.set_major_locator(ticker.FixedLocator(sorted(set(np.round(rough / steps) * steps + 0.0))))
    axis.set_major_formatter(ticker.FormatStrFormatter("%.6g"))
    axis.set_label_text(f"{axis.get_label_text()} (tails compressed)")


class CellFigures:
    def __init__(
        self, label: str, burn_in: int, plot_data: dict[str, np.ndarray], names: list[str], colour: str
    ) -> None:
        self._label = label
        self._burn_in = burn_in
        self._plot_data = plot_data
        self._names = names
        self._colour = colour

    def _canvas(self, title: str, x: str, y: str) -> Canvas:
        return Canvas(title, self._label, x, y, height=1.7)

    def for_parameter(self, j: int, every: bool = True) -> Iterator[Plot]:
        """Unless `every`, only the histogram."""
        items = {
            key.partition("/")[0]: value for key, value in self._plot_data.items() if key.endswith(f"/{j}")
        }
        name = self._names[j]
        if not every:
            yield self._histogram(name, items)
            return
        yield self._trace(name, items)
        yield self._histogram(name, items)
        if "qq_true" in items:
            yield self._qq(name, items)
        if "acf" in items:
            yield self._autocorrelation(name, items)
        for which, word in enumerate(("mean", "variance")):
            if np.isfinite(items["running"][which]).any():
                yield self._running(name, items, which, word)
        if "rhat" in items and np.isfinite(items["rhat"][1]).any():
            yield self._running_rhat(name, *items["rhat"])
        if "ranks" in items:
            yield self._ranks(name, items)

    def _trace(self, name: str, items: dict[str, np.ndarray]) -> Plot:
        weighted = bool(self._plot_data["weighted"])
        canvas = self._canvas(f"Trace of {name}" + (", before weighting" if weighted else ""), "step", name)
        axes = canvas.axes
        trace = items["trace"]
        for chain, shade in list(zip(trace, shades(self._colour, len(trace)), strict=True))[::-1]:
            axes.plot(self._plot_data["steps"], chain, color=shade, lw=0.6)
        if self._burn_in:
            canvas.key("burn-in", axes.axvspan(0, self._burn_in, color=SHADE, zorder=0))
        limits = items["truth"][:2] if "truth" in items else np.empty(0)
        for value in limits:
            canvas.key("true 2.5% and 97.5%", axes.axhline(value, color=TRUTH, ls="--", lw=0.9))
        _compress_outliers(
            canvas, "y", np.r_[trace.ravel(), limits], items.get("qq_true", items["qq"])[10:-10]
        )
        return canvas.finish("trace")

    def _histogram(self, name: str, items: dict[str, np.ndarray]) -> Plot:
        if "states" in items:
            canvas = self._canvas(f"Probabilities of {name}", name, "probability")
            states = items["states"]
            width = 0.8 * np.diff(states).min() if states.size > 1 else 0.8
            canvas.key(
                "sampled", canvas.axes.bar(states, items["shares"], width, color=self._colour, alpha=0.6)
            )
            if "true_shares" in items:
                canvas.key("exact", canvas.axes.plot(states, items["true_shares"], "+", color=TRUTH)[0])
            if not (states % 1).any():
                canvas.axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
            return canvas.finish("histogram")
        canvas = self._canvas(f"Histogram of {name}", name, "density")
        edges = items["edges"]
        heights = items["heights"]
        outside = 1 - heights @ np.diff(edges)
        label = f"sampled ({outside:.0%} off the axis)" if outside >= 0.015 else "sampled"
        canvas.key(
            label, canvas.axes.stairs(np.nan_to_num(heights), edges, fill=True, color=self._colour, alpha=0.6)
        )
        if "density" in items:
            canvas.key("true density", canvas.axes.plot(*items["density"], color=TRUTH, lw=1.1)[0])
            true = items["density"][1][np.isfinite(items["density"][1])]
            # Neither a pole of the density nor a stuck chain's spike may flatten the rest.
            top = min(true.max(), 2 * max(np.nanmax(heights, initial=0), np.quantile(true, 0.9)))
            canvas.axes.set_ylim(0, 1.08 * max(top, min(np.nanmax(heights, initial=0), 3 * top)) or 1)
        return canvas.finish("histogram")

    def _qq(self, name: str, items: dict[str, np.ndarray]) -> Plot:
        canvas = self._canvas(f"QQ plot of {name}", "true quantile", "sampled")
        true = items["qq_true"]
        # Discrete quantiles pile up; faint dots keep a lone stray from looking as heavy as a pile.
        dots = canvas.axes.plot(
            true, items["qq"], ".", color=self._colour, alpha=0.3 if "states" in items else 1
        )
        canvas.key("quantiles", dots[0])
        canvas.key("equality", canvas.axes.plot(true, true, color=TRUTH, lw=0.9)[0])
        _compress_outliers(canvas, "x", true, true[10:-10])
        _compress_outliers(canvas, "y", np.r_[items["qq"], true], true[10:-10])
        return canvas.finish("qq")

    def _autocorrelation(self, name: str, items: dict[str, np.ndarray]) -> Plot:
        canvas = self._canvas(
            f"Autocorrelation (ACF and PACF) of {name}", "lag, in kept draws", "correlation"
        )
        acf = items["acf"]
        pacf = items["pacf"]
        canvas.axes.axhline(0, color=GREY, lw=0.6)
        canvas.key("ACF", canvas.axes.plot(acf, color=self._colour)[0])
        canvas.key(
            "PACF",
            canvas.axes.vlines(np.arange(1, pacf.size + 1), 0, pacf, color=shades(self._colour, 2)[1], lw=2),
        )
        return canvas.finish("autocorrelation")

    def _running(self, name: str, items: dict[str, np.ndarray], which: int, word: str) -> Plot:
        canvas = self._canvas(f"Running {word} of {name}", "kept draws per chain", word)
        values = items["running"][which]
        canvas.key("sampled", canvas.axes.plot(self._plot_data["lengths"], values, color=self._colour)[0])
        true = items["truth"][2 + which] if "truth" in items else None
        if true is not None and np.isfinite(true):
            canvas.key(f"true {word}", canvas.axes.axhline(true, color=TRUTH, ls="--", lw=0.9))
        elif true is not None:
            canvas.key(f"the target has no {word}", canvas.axes.plot([], [], " ")[0])
        canvas.log_scale("x")
        return canvas.finish(f"running_{word}")

    def _running_rhat(self, name: str, lengths: np.ndarray, values: np.ndarray) -> Plot:
        canvas = self._canvas(f"Running R-hat (Gelman-Rubin) of {name}", "kept draws per chain", "R-hat")
        canvas.key("of the draws so far", canvas.axes.plot(lengths, values, color=self._colour)[0])
        canvas.key(f"limit: {RHAT_LIMIT}", canvas.axes.axhline(RHAT_LIMIT, color=TRUTH, ls="--", lw=0.9))
        # The first few values are huge, and would flatten the rest.
        top = max(2 * np.nanquantile(values, 0.95) - 1, 2 * RHAT_LIMIT - 1)
        canvas.axes.set_ylim(1 - 0.04 * (top - 1), top)
        return canvas.finish("running_rhat")

    def _ranks(self, name: str, items: dict[str, np.ndarray]) -> Plot:
        canvas = self._canvas(f"Ranks of {name} by chain", "rank among all draws", "relative frequency")
        ranks = items["ranks"]
        edges = np.linspace(0, 1, ranks.shape[1] + 1)
        for chain, (row, shade, dash) in enumerate(
            zip(ranks, shades(self._colour, len(ranks)), DASHES, strict=False)
        ):
            canvas.key(
                f"chain {chain}", canvas.axes.stairs(row, edges, baseline=None, color=shade, ls=dash, lw=1.2)
            )
        canvas.key("if well mixed", canvas.axes.axhline(1, color=TRUTH, lw=0.7))
        canvas.axes.set_ylim(0, max(2, 1.05 * ranks.max()))
        return canvas.finish("ranks")

    def joint(self, count: int, data_labels: list[str] | None) -> Iterator[Plot]:
        if "pairs" in self._plot_data and count > 1:
            yield self._pairs(min(count, self._plot_data["pairs"].shape[1]))
        if "curves" in self._plot_data and data_labels:
            x, y = self._plot_data["data"]
            canvas = self._canvas("Posterior curves over the data", *data_labels)
            grid = np.linspace(x.min(), x.max(), 80)
            curves = np.polynomial.polynomial.polyval(grid, self._plot_data["curves"].T)
            canvas.axes.plot(grid, curves.T, color=self._colour, alpha=0.15, lw=0.8)
            canvas.key("posterior draws", canvas.axes.plot([], [], color=self._colour)[0])
            fit = np.polynomial.polynomial.polyval(grid, self._plot_data["fit"])
            canvas.key("least squares", canvas.axes.plot(grid, fit, color=TRUTH, lw=1.1)[0])
            canvas.key("data", canvas.axes.plot(x, y, ".", color=GREY)[0])
            yield canvas.finish("curves")

    def _pairs(self, count: int) -> Plot:
        canvas = Canvas("Pairs of parameters", self._label, height=1.7 if count == 2 else 2.9)
        canvas.axes.set_axis_off()
        points = self._plot_data["pairs"]
        side = count - 1
        for column, row in itertools.combinations(range(count), 2):
            axes = canvas.axes.inset_axes((column / side, (side - row) / side, 0.94 / side, 0.94 / side))
            axes.plot(points[:, column], points[:, row], ".", color=self._colour, markersize=2, alpha=0.5)
            for which, j, outer in (("x", column, row == side), ("y", row, column == 0)):
                low, high = np.quantile(points[:, j], [0.01, 0.99])
                margin = 0.25 * (high - low) or 0.5
                getattr(axes, f"set_{which}lim")(low - margin, high + margin)
                axis = getattr(axes, f"{which}axis")
                axis.set_major_locator(ticker.MaxNLocator(3 if count > 2 else 5, prune="both"))
                axis.set_label_text(self._names[j][:20] if outer else "")
                axis.set_tick_params(labelsize=7 if count > 2 else 9, label1On=outer)
        return canvas.finish("pairs")
