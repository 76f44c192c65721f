"""Adaptive quadrature of a one-dimensional density."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.polynomial import legendre

from mhbench.model.marginals import Marginal, Numbers, invert

LogDensity = Callable[[np.ndarray], np.ndarray]

_ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_REACH = 1e40
_MOST_PANELS = 20_000


class NoTruthError(Exception):
    """The density cannot be integrated with confidence; the message says why."""


def _ladder(centre: float, per_decade: int, smallest: float) -> np.ndarray:
    decades = math.log10(_REACH / smallest)
    steps = np.geomspace(smallest, _REACH, int(decades * per_decade))
    return np.r_[centre - steps, centre, centre + steps]


def initial_knots(
    log_density: LogDensity, lower: float, upper: float, hints: list[float]
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Knots that close in on every mode and edge; and, at each edge that was found, the points
    either side.
    """
    near = np.geomspace(1e-3, 1e5, 1000)
    scan = [_ladder(0, 3, 1e-12), hints[0] - near, hints[0] + near, np.array(hints)]
    scan += [_ladder(hint, 1, max(abs(hint), 1e-6) * 1e-11) for hint in hints[1:]]
    scan += [_ladder(bound, 2, 1e-12) for bound in (lower, upper) if math.isfinite(bound)]
    if math.isfinite(upper - lower):
        scan.append(np.linspace(lower, upper, 513))
    x = np.unique(np.clip(np.concatenate(scan), lower, upper))
    log_p = log_density(x)
    inside = np.isfinite(log_p)
    if not inside.any():
        raise NoTruthError("no point of positive density was found; give the target start= or support=")

    edges = [bound for bound in (lower, upper) if math.isfinite(bound)]
    found = []
    for i in np.flatnonzero(inside[1:] != inside[:-1])[:20]:
        good, bad = (x[i], x[i + 1]) if inside[i] else (x[i + 1], x[i])
        for _ in range(200):
            middle = np.array([good + (bad - good) / 2])
            if middle[0] in (good, bad):
                break
            good, bad = (middle[0], bad) if np.isfinite(log_density(middle)[0]) else (good, middle[0])
        edges.append(good)
        found.append((good, bad))

    peaks = np.flatnonzero((log_p[1:-1] > log_p[:-2]) & (log_p[1:-1] >= log_p[2:])) + 1
    modes = []
    for i in peaks[np.argsort(-log_p[peaks])][:20]:
        left = x[i - 1]
        right = x[i + 1]
        for _ in range(20):
            grid = np.linspace(left, right, 9)
            best = int(np.argmax(log_density(grid)))
            left = grid[max(best - 1, 0)]
            right = grid[min(best + 1, 8)]
        modes.append(left)

    knots = [x[::8], x[-1:], *(_ladder(mode, 1, max(abs(mode), 1e-6) * 1e-11) for mode in modes)]
    knots += [_ladder(edge, 1, max(abs(edge) * 1e-15, 1e-60)) for edge in edges]
    return np.unique(np.clip(np.concatenate(knots), max(lower, -_REACH), min(upper, _REACH))), found


class QuadratureMarginal(Marginal):
    """The density as Legendre series on panels, halved until each series has converged."""

    def __init__(self, log_density: LogDensity, knots: np.ndarray) -> None:
        left, right, x, log_p = self._refine(log_density, knots)
        peak = float(log_p.max())
        density = np.exp(log_p - peak)
        mass = density * _WEIGHTS * ((right - left) / 2)[:, None]
        total = mass.sum()
        far = np.abs(x) > _REACH**0.75
        if not total > 0 or mass[far].sum() > 1e-8 * total:
            raise NoTruthError("its density does not integrate to a finite number")
        # A density that overflows to zero while it still matters gives no sign of what lay beyond.
        held = mass > 0
        outermost = np.abs(x) > np.abs(x[held]).max() / 100
        if np.abs(x[held]).max() > 1e20:
            far = far | outermost
        mass /= total
        self.log_normaliser = peak + math.log(total)
        self._left = left
        self._right = right
        self._series = (density / total) @ _TO_SERIES.T
        self._integrals = legendre.legint(self._series, lbnd=-1, axis=1) * ((right - left) / 2)[:, None]
        self._mass = mass.sum(axis=1)
        self._before = np.r_[0, np.cumsum(self._mass)]
        self._after = np.r_[np.cumsum(self._mass[::-1])[::-1], 0]

        def moment(values: np.ndarray) -> float:
            terms = values * mass
            return float(terms.sum()) if np.abs(terms[far]).sum() <= 1e-6 * np.abs(terms).sum() else math.nan

        self.mean = moment(x)
        self.sd = math.sqrt(moment((x - self.mean) ** 2))

    @staticmethod
    def _refine(log_density: LogDensity, knots: np.ndarray) -> tuple[np.ndarray, ...]:
        left = knots[:-1]
        right = knots[1:]

        def nodes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return left[:, None] + (right - left)[:, None] * (_NODES + 1) / 2

        log_p = log_density(nodes(left, right))
        for _ in range(60):
            density = np.exp(log_p - log_p.max())
            width = right - left
            mass = density @ _WEIGHTS * width / 2
            error = np.abs(density @ _TO_SERIES[-2:].T).sum(axis=1) * width
            # Tails need relative accuracy, for far quantiles; the bulk needs absolute accuracy too.
            rough = (error > 1e-10 * mass.sum()) | ((error > 1e-4 * mass) & (mass > 1e-45 * mass.sum()))
            rough &= width > 1e-12 * np.maximum(np.abs(left), np.abs(right)) + 1e-66
            if not rough.any() or left.size > _MOST_PANELS:
                break
            middle = left[rough] + width[rough] / 2
            new_left = np.r_[left[rough], middle]
            new_right = np.r_[middle, right[rough]]
            log_p = np.r_[log_p[~rough], log_density(nodes(new_left, new_right))]
            left = np.r_[left[~rough], new_left]
            right = np.r_[right[~rough], new_right]
        if not error.sum() <= 1e-5 * mass.sum() or rough.size != left.size:
            raise NoTruthError("its density is too rough to integrate")
        order = np.argsort(left)
        return left[order], right[order], nodes(left, right)[order], log_p[order]

    def _evaluate(self, series: np.ndarray, x: Numbers, panel: np.ndarray) -> np.ndarray:
        left = self._left[panel]
        right = self._right[panel]
        position = np.clip(2 * (x - left) / (right - left) - 1, -1, 1)
        return legendre.legval(position, np.moveaxis(series[panel], -1, 0), tensor=False)

    def _panel(
        self, sorted_values: np.ndarray, values: Numbers, side: Literal["left", "right"] = "left"
    ) -> np.ndarray:
        return np.clip(np.searchsorted(sorted_values, values, side) - 1, 0, self._left.size - 1)

    def pdf(self, x: Numbers) -> np.ndarray:
        inside = (x >= self._left[0]) & (x <= self._right[-1])
        return inside * np.maximum(self._evaluate(self._series, x, self._panel(self._left, x, "right")), 0)

    def cdf(self, x: Numbers) -> np.ndarray:
        panel = self._panel(self._left, x, "right")
        return np.clip(self._before[panel] + self._evaluate(self._integrals, x, panel), 0, 1)

    def sf(self, x: Numbers) -> np.ndarray:
        panel = self._panel(self._left, x, "right")
        return np.clip(self._after[panel] - self._evaluate(self._integrals, x, panel), 0, 1)

    def _within(self, panel: np.ndarray, mass: np.ndarray) -> np.ndarray:
        return invert(
            lambda x: self._evaluate(self._integrals, x, panel), mass, self._left[panel], self._right[panel]
        )

    def ppf(self, p: Numbers) -> np.ndarray:
        panel = self._panel(self._before, p)
        return self._within(panel, p - self._before[panel])

    def isf(self, p: Numbers) -> np.ndarray:
        panel = self._panel(-self._after, -np.asarray(p))
        return self._within(panel, self._after[panel] - p)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Rejection from each panel's own envelope, which is far quicker than inverting the series."""
        ceiling = np.abs(self._series).sum(axis=1)
        envelope = np.cumsum(ceiling * (self._right - self._left))
        draws = np.empty(0)
        while draws.size < n:
            u = rng.random((3, 2 * (n - draws.size) + 8))
            panel = np.searchsorted(envelope, u[0] * envelope[-1])
            x = self._left[panel] + u[1] * (self._right[panel] - self._left[panel])
            draws = np.r_[draws, x[u[2] * ceiling[panel] < self._evaluate(self._series, x, panel)]]
        return draws[:n]
