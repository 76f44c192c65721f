"""Signs that a kernel, though invariant, can never reach all of its target.

A slow kernel is no fault, so each sign is an exact one: a quantity that never changes, steps that stay on a
lattice, or a line that many chains come up to and none crosses. `paths` are (chain, step, coordinate).
"""

import itertools

import numpy as np

from mhbench.model.marginals import Marginal
from mhbench.model.truth import Truth
from mhbench.verification.invariance import typical_spread

# These are calibrated by verdicts.py: a slow kernel must not be taken for a confined one.
FEWEST_MOVERS = 10
_NEAREST = 10
_EDGE_WIDTH = 1.15  # as a ratio of tail probabilities
_THINNEST_QUARTER = 0.6  # of that width, by mass; even in the Cauchy's tail it has 0.8 of the thickest's
_MOST_FOR_PRODUCTS = 12
_MOST_FOR_SQUARES = 100


def stillest(paths: np.ndarray, share: float) -> tuple[int, int]:
    """The coordinate that moved by this share of its spread in the fewest chains, and in how many."""
    starts = paths[:, 0]
    moved = (np.ptp(paths, axis=1) > share * typical_spread(starts)).sum(axis=0)
    # A coordinate that all but a few exact draws agree on gives a chain no reason to move.
    moved[(starts != np.median(starts, axis=0)).sum(axis=0) < FEWEST_MOVERS] = len(paths)
    return int(moved.argmin()), int(moved.min())


def _conserved(paths: np.ndarray, names: list[str]) -> str:
    """Looks for a combination of coordinates, their products and their logarithms that no step changes."""
    distances = np.abs(paths - paths[:, :1]).max(axis=2)
    paths = paths[distances.any(axis=1)]
    if len(paths) < 4 * FEWEST_MOVERS:
        return ""
    farthest = paths[np.arange(len(paths)), distances[distances.any(axis=1)].argmax(axis=1)]
    points = np.concatenate([paths[:, :: max(paths.shape[1] // 3, 1)], farthest[:, None]], axis=1)
    z = (points - np.median(farthest, axis=0)) / typical_spread(points.reshape(-1, len(names)))
    # One chain far out in a heavy tail would outweigh all the others.
    sizes = np.abs(z).max(axis=(1, 2))
    central = sizes <= max(np.median(sizes), 50)
    points = points[central]
    z = z[central]
    dim = len(names)
    terms: list[tuple[tuple[int, ...], np.ndarray]] = [((j,), z[..., j]) for j in range(dim)]
    if dim <= _MOST_FOR_SQUARES:
        terms += [((j,), z[..., j] ** 2) for j in range(dim)]
        terms += [((j,), np.log(np.abs(points[..., j]))) for j in range(dim) if points[..., j].all()]
    if dim <= _MOST_FOR_PRODUCTS:
        terms += [((i, j), z[..., i] * z[..., j]) for i, j in itertools.combinations(range(dim), 2)]
    for count in (dim, len(terms)):
        features = np.stack([values for _, values in terms[:count]], axis=2)
        flat = features.reshape(-1, count)
        if len(points) < 2 * count:
            break
        units = flat.std(axis=0) + 1e-300 + 1e-9 * np.abs(flat.mean(axis=0))
        _, sizes, axes = np.linalg.svd(
            (flat - flat.mean(axis=0)) / units / len(flat) ** 0.5, full_matrices=False
        )
        whitening = axes[sizes > 1e-5].T / sizes[sizes > 1e-5]
        changes = ((features[:, 1:] - features[:, :1]) / units).reshape(-1, count) @ whitening
        # Each change counts alike, or small steps would pass for none.
        lengths = np.linalg.norm(changes, axis=1, keepdims=True)
        changes = (changes / lengths)[lengths[:, 0] > 1e-6]
        if len(changes) < max(2 * count, 4 * FEWEST_MOVERS):
            break
        direction = np.linalg.svd(changes, full_matrices=False)[2][-1]
        if np.abs(changes @ direction).max() < 1e-3:
            weights = np.abs(whitening @ direction)
            used = sorted({j for at in np.flatnonzero(weights > 0.01 * weights.max()) for j in terms[at][0]})
            listed = ", ".join(names[j] for j in used[:4]) + (" and others" if len(used) > 4 else "")
            if count == dim:
                return f"a weighted sum of {listed} never changes. Draw a separate step for each coordinate"
            return (
                f"a function of {listed} never changes, "
                "so each chain keeps to the points that share its value"
            )
    return ""


def _lattice(paths: np.ndarray, names: list[str], whole: np.ndarray) -> str:
    series = [(name, paths[:, :, j], whole[j]) for j, name in enumerate(names)]
    for name, values, discrete in [*series, ("the sum of the coordinates", paths.sum(axis=2), whole.all())]:
        steps = np.abs(np.diff(values, axis=1)).ravel()
        steps = steps[steps > 1e-12 * np.abs(values[:, 1:]).ravel()]
        if steps.size < 5 * FEWEST_MOVERS:
            continue
        unit = steps.min()
        if discrete and not (steps % 1).any():
            unit = np.gcd.reduce(steps.astype(np.int64))
        elif steps.max() > 1e4 * unit or np.abs(steps / unit - np.round(steps / unit)).max() > 1e-6:
            continue
        places = (values[:, 0] - values[0, 0]) / unit
        if np.abs(places - places.round()).max() > 1e-3:
            return (
                f"every step in {name} is a multiple of {unit:.6g}, "
                "so a chain never reaches the values between"
            )
    return ""


def _barrier(paths: np.ndarray, names: list[str], whole: np.ndarray) -> str:
    for name, discrete, lows, highs in zip(
        names, whole, paths.min(axis=1).T, paths.max(axis=1).T, strict=True
    ):
        order = np.argsort(lows, kind="stable")
        lows = lows[order]
        highs = highs[order]
        for cut in np.flatnonzero(np.maximum.accumulate(highs)[:-1] < lows[1:]) + 1:
            if not _NEAREST <= cut <= len(lows) - _NEAREST:
                continue
            near = np.r_[np.argpartition(highs[:cut], -_NEAREST)[-_NEAREST:], cut : cut + _NEAREST]
            below = highs[near[:_NEAREST]]
            above = lows[near[_NEAREST:]]
            gap = above.max() - below.min()
            ranges = highs[near] - lows[near]
            # Between two modes few chains come near, and those that do stay well apart.
            close = gap <= 1 if discrete else gap < 0.3 * min(np.median(half) for half in np.split(ranges, 2))
            if close and (ranges > 0).mean() > 0.5:
                place = (below.max() + above.min()) / 2
                return (
                    f"no chain ever crosses {name} = {round(place, 1 - int(np.log10(gap))):zg}, "
                    "though many come up to it"
                )
    return ""


def limit_of(paths: np.ndarray, names: list[str], whole: np.ndarray) -> str:
    """What confines the chains, if anything does."""
    return _conserved(paths, names) or _lattice(paths, names, whole) or _barrier(paths, names, whole)


def _is_in_a_valley(marginal: Marginal, farthest: float, inner_share: float, ess: float) -> bool:
    """Whether the target thins out steeply between its `inner_share` quantile and `farthest`.

    Between two modes there is hardly any mass, so points that lie far apart leave the same mass beyond them.
    `ess` is that of the draws from which the marginal is known.
    """
    inner = float(marginal.ppf(inner_share))
    quarters = np.abs(np.diff(marginal.cdf(np.linspace(farthest, inner, 5))))
    chance = 2 * np.sqrt(quarters.mean() / ess)
    return bool(quarters.min() + chance < _THINNEST_QUARTER * quarters.max())


def edge(lowest: np.ndarray, highest: np.ndarray, truth: Truth, names: list[str]) -> str:
    """A sharp edge inside the target, as when a tail is cut off. The arrays are (chain, parameter).

    Chains that are merely slow to reach a tail get to quite different depths of it. At a cut, the farthest
    points of many chains leave nearly the same true mass beyond them.
    """
    ess = np.inf if truth.sample is None else truth.sample.ess
    least_mass = max(20 / ess, 5e-4)
    for name, marginal, lows, highs in zip(names, truth.marginals, lowest.T, highest.T, strict=True):
        median = marginal.ppf(0.5)
        came_inside = (lows < median) & (median < highs)
        if marginal.discrete or came_inside.sum() < _NEAREST:
            continue
        for side, points, beyond in (("below", lows, marginal.cdf), ("above", highs, marginal.sf)):
            masses = beyond(points[came_inside])
            least = masses.min()
            at_edge, within_twice = ((masses < least * _EDGE_WIDTH**k).sum() for k in (1, 2))
            if not (least > least_mass and at_edge >= _NEAREST and within_twice - at_edge <= 1.5 * at_edge):
                continue
            farthest = points[came_inside][masses.argmin()]
            inner_share = least * _EDGE_WIDTH if side == "below" else 1 - least * _EDGE_WIDTH
            if not _is_in_a_valley(marginal, farthest, inner_share, ess):
                return (
                    f"no chain goes {side} {name} = {farthest:.3g}, though many come up to it, "
                    f"and {100 * least:.2g}% of the target lies beyond"
                )
    return ""
