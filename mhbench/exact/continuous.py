"""Exact answers for a continuous one-dimensional target.

With the flux F(x, y) = π(x)q(y|x)α(x, y), which is symmetric, the acceptance rate is ∬F. For a centred f,
τ = 2⟨f, g⟩/Var f − 1, where g maximises 2⟨f, g⟩ − ½∬F(x, y)(g(x) − g(y))². Here g is piecewise linear on a
mesh, with a jump at the median (a Galerkin method). The mesh follows the target, while the integral over y
also follows the proposal, so steps may be far smaller or larger than the mesh.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from mhbench.exact.settling import ACCEPTANCE_TOLERANCE, ROUGH, TIME_TOLERANCE, Answer, settle_widening
from mhbench.model.marginals import Marginal
from mhbench.native.cache import compiled, jitable
from mhbench.proposals.base import Transition

LogDensity = Callable[[np.ndarray], np.ndarray]

GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_LOGITS = np.r_[np.arange(0, 3, 0.2), np.arange(3, 8, 0.5), np.arange(8, 74, 1.5)]
_MOST_ELEMENTS = 2600
_ROWS_AT_ONCE = 128


class Mesh:
    """Knots that follow a target, and three ever wider ranges within them."""

    def __init__(self, marginal: Marginal, log_density: LogDensity) -> None:
        self.marginal = marginal
        self.log_density = log_density
        self.has_variance = math.isfinite(marginal.sd)
        tails = special.expit(-_LOGITS)
        lows = np.array(marginal.ppf(tails))
        highs = np.array(marginal.isf(tails))
        self.median = highs[0] = float(lows[0])
        self.spread = float(marginal.ppf(0.75) - marginal.ppf(0.25))
        sides = [self._usable(lows, -1), self._usable(highs, 1)]
        self.missing_mass = sum(tails[side.size - 1] for side in sides)
        # Each range reaches equally much farther, on the log scale of tail probability.
        self.ranges = [
            [side[np.searchsorted(_LOGITS, share * _LOGITS[side.size - 1])] for side in sides]
            for share in (0.6, 0.8, 1)
        ]
        self.knots = self._follow_density(np.unique(np.concatenate(sides)))

    def _usable(self, quantiles: np.ndarray, direction: int) -> np.ndarray:
        """Quantiles up to where floating point, or the quantile function, gives out."""
        gaps = direction * np.diff(quantiles)
        good = (gaps > 1e-14 * np.abs(quantiles[1:])) & (
            np.abs(quantiles[1:] - self.median) < 1e10 * self.spread
        )
        good[good] = np.isfinite(self.log_density(quantiles[1:][good]))
        return quantiles[: 1 + (good.size if good.all() else good.argmin())]

    def _follow_density(self, knots: np.ndarray) -> np.ndarray:
        """Split elements over which the density changes much, as in a valley between modes."""
        for _ in range(10):
            middles = _middles(knots)
            at_knots = self.log_density(knots)
            at_middles = self.log_density(middles)
            values = np.maximum(
                [at_knots[:-1], at_middles, at_knots[1:]], np.median(at_knots[np.isfinite(at_knots)]) - 150
            )
            mass = values.max(axis=0) + np.log(np.diff(knots))
            heavy = mass > special.logsumexp(mass) - 9
            bend = np.abs(values[0] + values[2] - 2 * values[1])
            steep = (np.ptp(values, axis=0) > np.where(heavy, 0.7, 2)) | (bend > np.where(heavy, 0.1, 0.5))
            if not steep.any() or knots.size + steep.sum() > _MOST_ELEMENTS / 4:
                break
            knots = np.union1d(knots, middles[steep])
        return knots


def _middles(knots: np.ndarray) -> np.ndarray:
    return knots[:-1] + np.diff(knots) / 2


def _inner_nodes(knots: np.ndarray, xs: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each x, Gauss nodes over y < x, on panels cut at the knots and at that x's marks.

    Returns the nodes, their weights, the places of their x, and their elements.
    """
    below = knots[: knots.searchsorted(xs.max()) + 1]
    edges = np.hstack([np.broadcast_to(below, (xs.size, below.size)), marks])
    edges = np.sort(np.clip(edges, knots[0], xs[:, None]), kind="stable")
    widths = np.diff(edges)
    rows, panels = np.nonzero(widths > 0)
    lefts = edges[rows, panels]
    widths = widths[rows, panels]
    elements = knots.searchsorted(lefts, "right") - 1
    ys = np.column_stack([lefts + point * widths for point in GAUSS]).ravel()
    return ys, np.repeat(widths / 2, 2), np.repeat(rows, 2), np.repeat(elements, 2)


@jitable
def _first_unknown(element: int, centre: int) -> int:
    """The knot at the median has two unknowns, one for each side."""
    return element + (element >= centre)


@compiled("void(f8[::1], i8, f8[::1], i8[::1], f8[::1], i8[::1], f8[::1], i8[::1], f8[:, :, ::1])")
def _assemble(
    knots: np.ndarray,
    centre: int,
    xs: np.ndarray,
    x_elements: np.ndarray,
    ys: np.ndarray,
    y_elements: np.ndarray,
    flux: np.ndarray,
    shells: np.ndarray,
    forms: np.ndarray,
) -> None:
    """Add F·(g(x) − g(y))² to the quadratic form of the narrowest range that holds both points."""
    for k in range(flux.size):
        if flux[k] == 0:
            continue
        e = x_elements[k]
        f = y_elements[k]
        form = forms[shells[e] if shells[e] > shells[f] else shells[f]]
        i = _first_unknown(e, centre)
        j = _first_unknown(f, centre)
        width = knots[e + 1] - knots[e]
        other = knots[f + 1] - knots[f]
        s = (xs[k] - knots[e]) / width
        rest = (knots[f + 1] - ys[k]) / other
        # Differences are formed before squaring, or short steps in wide elements would cancel to nothing.
        if e == f:
            step = (xs[k] - ys[k]) / width
            count = 2
            unknowns = (i, i + 1, i, i)
            slopes = (-step, step, 0.0, 0.0)
        elif j + 1 == i:
            count = 3
            unknowns = (j, i, i + 1, i)
            slopes = (-rest, rest - s, s, 0.0)
        else:
            count = 4
            unknowns = (j, j + 1, i, i + 1)
            slopes = (-rest, rest - 1, 1 - s, s)
        for a in range(count):
            for b in range(a + 1):
                form[unknowns[a], unknowns[b]] += flux[k] * slopes[a] * slopes[b]


class _Discretisation:
    def __init__(self, mesh: Mesh, knots: np.ndarray, transition: Transition, barker: bool) -> None:
        self._mesh = mesh
        self._knots = knots
        widths = np.diff(knots)
        self._elements = np.repeat(np.arange(widths.size), 2)
        self._positions = np.tile(GAUSS, widths.size)
        self._x = x = knots[self._elements] + self._positions * widths[self._elements]
        log_p = mesh.log_density(x)
        x_weights = widths[self._elements] / 2
        log_total = special.logsumexp(log_p, b=x_weights)
        self._mass = np.exp(log_p - log_total) * x_weights
        self._centre = int(np.searchsorted(knots, mesh.median))
        self._shells = sum(
            ((knots[:-1] < low) | (knots[1:] > high)).astype(np.int64) for low, high in mesh.ranges[:-1]
        )
        forms = np.zeros((len(mesh.ranges), knots.size + 1, knots.size + 1))
        self.acceptance = 0.0
        for first in range(0, x.size, _ROWS_AT_ONCE):
            xs = x[first : first + _ROWS_AT_ONCE]
            ys, weights, rows, y_elements = _inner_nodes(knots, xs, transition.landmarks(xs[:, None]))
            rows += first
            log_q = transition.log_q(ys, x[rows])
            # Pairs that are almost never proposed carry no flux, and are most of the pairs.
            live = np.flatnonzero(log_q + np.log(weights) > -120)
            ys, weights, rows, y_elements, log_q = (
                each[live] for each in (ys, weights, rows, y_elements, log_q)
            )
            forward = log_p[rows] + log_q
            backward = mesh.log_density(ys) + (
                log_q if transition.symmetric else transition.log_q(x[rows], ys)
            )
            log_flux = -np.logaddexp(-forward, -backward) if barker else np.minimum(forward, backward)
            flux = np.nan_to_num(np.exp(log_flux - log_total) * weights * x_weights[rows], posinf=0)
            self.acceptance += 2 * float(flux.sum())
            _assemble(
                knots, self._centre, x[rows], self._elements[rows], ys, y_elements, flux, self._shells, forms
            )
        self.times = np.array(
            [self._solve(form, shell) for shell, form in enumerate(np.cumsum(forms, axis=0))]
        ).T

    def _solve(self, form: np.ndarray, shell: int) -> np.ndarray:
        """τ of the mean and of the median's indicator, for the chain confined to one range."""
        mass = self._mass * (self._shells[self._elements] <= shell)  # type: ignore[index]
        functions = np.array([(self._x - self._mesh.median) / self._mesh.spread, self._x < self._mesh.median])
        functions -= (functions @ mass / mass.sum())[:, None]
        first = self._elements + (self._elements >= self._centre)

        def project(values: np.ndarray) -> np.ndarray:
            left = np.bincount(first, values * (1 - self._positions), len(form))
            return left + np.bincount(first + 1, values * self._positions, len(form))

        free = project(mass) > 0
        # g matters only up to a constant, so it is pinned where the chain moves most.
        free[np.argmax(np.diag(form))] = False
        scaling = 1 / np.sqrt(np.diag(form)[free])
        loads = np.array([project(f * mass)[free] * scaling for f in functions]).T
        try:
            factor = linalg.cholesky(form[np.ix_(free, free)] * scaling * scaling[:, None], lower=True)
        except (linalg.LinAlgError, ValueError):
            return np.full(2, math.inf)
        return (
            2 * (linalg.solve_triangular(factor, loads, lower=True) ** 2).sum(axis=0) / (functions**2 @ mass)
            - 1
        )


def _with_landmarks(mesh: Mesh, transition: Transition) -> np.ndarray:
    """Add the knots that resolve the proposal from the median, where g jumps."""
    knots = mesh.knots
    marks = transition.landmarks(np.array([[mesh.median]])).ravel()
    for mark in np.unique(marks[(marks > knots[0]) & (marks < knots[-1])]):
        at = np.searchsorted(knots, mark)
        if min(mark - knots[at - 1], knots[at] - mark) > 1e-9 * mesh.spread + 1e-11 * abs(mark):
            knots = np.insert(knots, at, mark)
    return knots


def rough_continuous_answers(mesh: Mesh, transition: Transition, barker: bool) -> np.ndarray:
    """The same three from the coarsest grid, unchecked: good to about 1%, for a search or a figure."""
    coarse = _Discretisation(mesh, _with_landmarks(mesh, transition), transition, barker)
    return np.r_[coarse.acceptance, coarse.times[:, -1]]


def continuous_answers(mesh: Mesh, transition: Transition, barker: bool) -> list[Answer]:
    """The acceptance rate, τ of the mean, and τ of the median's indicator."""
    if mesh.missing_mass > 1e-5:
        return [Answer(reason="the target's tails lie beyond the reach of floating point")] * 3
    knots = _with_landmarks(mesh, transition)
    coarse = _Discretisation(mesh, knots, transition, barker)
    answers = [Answer(reason=ROUGH)] * 3
    while 2 * knots.size <= _MOST_ELEMENTS and any(answer.reason == ROUGH for answer in answers):
        knots = np.union1d(knots, _middles(knots))
        fine = _Discretisation(mesh, knots, transition, barker)
        # Errors fall fourfold with each halving, so a third of the change remains, and can be added.
        change = (fine.acceptance - coarse.acceptance) / 3
        if abs(change) < ACCEPTANCE_TOLERANCE / 2:
            answers[0] = Answer(min(max(fine.acceptance + change, 0), 1))
        for which, (before, after) in enumerate(zip(coarse.times, fine.times, strict=True), start=1):
            answers[which] = settled = settle_widening(after)
            if not settled.reason:
                change = (after[-1] - before[-1]) / 3
                steady = abs(change) < TIME_TOLERANCE * max(settled.value, 0.01)
                answers[which] = Answer(settled.value + float(change)) if steady else Answer(reason=ROUGH)
        if not mesh.has_variance:
            answers[1] = Answer(reason="the target has no variance")
        coarse = fine
    return answers
