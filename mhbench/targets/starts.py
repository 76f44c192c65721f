"""Where chains start."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import USER_ERRORS, InputError, unknown
from mhbench.targets.adapters.scipy_adapter import named_distribution
from mhbench.targets.base import Target, rounded
from mhbench.targets.mistakes import why_no_density

KINDS = ("dispersed", "cold", "stationary", "nominal")
CANDIDATES = 4
REACH = 2.0  # of starts around the target's own, as in Stan
_NO_ROOM = "random starting points miss its support, as they would a simplex"
_TRIES = 100
# By then the candidates lie within 0.0005 of the target's own start, so its support has no room to speak of.
_TRIES_TO_FIND_ROOM = 48


@dataclass(frozen=True)
class Start:
    kind: str  # "points", "distribution", "stationary", "outlying", "around" or "cold"
    value: Any = None
    note: str = ""  # why it is not the kind that was asked for

    @property
    def key(self) -> object:
        """Differs between any two starts of one target that differ."""
        if self.kind == "distribution":
            return self.value.dist.name, self.value.kwds
        return self.value.tolist() if self.kind == "points" else self.kind

    @property
    def words(self) -> str:
        if self.kind == "points":
            shown = [
                f"{point[0]:g}"
                if np.ptp(point) == 0
                else f"({', '.join([*(f'{each:.4g}' for each in point[:6]), *'…'[: point.size > 6]])})"
                for point in self.value[:4]
            ]
            return f"at {' and '.join(shown)}"
        return {
            "distribution": f"at draws from SciPy's {getattr(getattr(self.value, 'dist', None), 'name', '')}",
            "stationary": "at exact draws from the target",
            "outlying": f"at the most outlying of {CANDIDATES} exact draws (dispersed, using the truth)",
            "around": "within 2 of the target's own start, or of 0, without using the truth",
            "cold": "cold, knowing only the target's support",
        }[self.kind]

    def positions(self, target: Target, rng: np.random.Generator, chains: int) -> np.ndarray:
        """A start for each chain, as rows."""
        if self.kind == "points":
            return np.broadcast_to(self.value, (chains, target.dim))
        if self.kind == "stationary":
            return target.exact_draws(rng, chains)
        if self.kind == "distribution":
            return _first_valid(
                target, chains, lambda n, _: self.value.rvs((n, target.dim), random_state=rng)
            )
        if self.kind == "cold":
            return _first_valid(target, chains, lambda n, attempt: _cold(target, rng, n, attempt))
        if self.kind == "around":
            return _first_valid(target, chains, lambda n, attempt: _around_nominal(target, rng, n, attempt))
        # The most outlying of a few exact draws is overdispersed, yet always inside the support.
        median, spread = self.value
        candidates = target.exact_draws(rng, chains * CANDIDATES).reshape(chains, CANDIDATES, -1)
        distance = (((target.record(candidates) - median) / spread) ** 2).sum(axis=2)
        return candidates[np.arange(chains), distance.argmax(axis=1)]


def _around_nominal(target: Target, rng: np.random.Generator, count: int, attempt: int) -> np.ndarray:
    """Uniform within ±2 of the nominal start, closing in on it if that keeps missing the support."""
    centre = np.clip(0.0 if target.start is None else target.start, target.lower, target.upper)
    reach = REACH if target.start is None else REACH * 0.5 ** (attempt // 4)
    low = np.maximum(centre - reach, target.lower)
    high = np.minimum(centre + reach, target.upper)
    points = rng.uniform(low, high, (count, target.dim))
    return rounded(points, target.whole)


def _cold(target: Target, rng: np.random.Generator, count: int, attempt: int) -> np.ndarray:
    """As in Stan: uniform within ±2 on the unconstrained scale.

    Discrete ones close in on 0 if they keep missing.
    """
    if target.values is not None:
        return rng.choice(target.values, (count, 1))
    lower = target.lower
    upper = target.upper
    u = rng.uniform(-2, 2, (count, target.dim))
    whole = np.clip((np.clip(0, lower, upper) + u * 0.5 ** (attempt // 4)).round(), lower, upper)
    with np.errstate(invalid="ignore"):
        choices = [lower + (upper - lower) / (1 + np.exp(-u)), lower + np.exp(u), upper - np.exp(u)]
    kinds = [target.whole, np.isfinite(upper - lower), np.isfinite(lower), np.isfinite(upper)]
    return np.select(kinds, [whole, *choices], u)


def _near_own_start(target: Target) -> Start:
    """Points at random miss a simplex or any other thin support, which leaves the start itself."""
    assert target.start is not None
    try:
        candidates = functools.partial(_around_nominal, target, np.random.default_rng(0))
        _first_valid(target, 4, candidates, _TRIES_TO_FIND_ROOM)
    except InputError:
        return Start("points", target.start[None], f"{_NO_ROOM}, so all chains begin at the start itself")
    except USER_ERRORS:
        pass  # the user's own code raised: each run records that, with the line
    return Start("around")


def _outlying(target: Target) -> Start:
    assert target.truth is not None
    low, median, high = np.array([each.ppf(np.array([0.25, 0.5, 0.75])) for each in target.truth.marginals]).T
    return Start("outlying", (median, np.where(high > low, high - low, 1)))


def _dispersed(target: Target) -> Start:
    """A user's own start is honoured. A truth that they supply helps their chains only as a last resort."""
    truth = target.truth
    if truth is not None and not (
        target.is_custom and (target.start is not None or truth.source in ("reference", "draws"))
    ):
        return _outlying(target)
    has_draws = truth is not None and truth.draw is not None
    if target.start is not None:
        start = _near_own_start(target)
        _try_out(start, target, 4)
        if not (start.note and has_draws):
            return start
    else:
        try:
            _try_out(Start("around"), target, 4)
            return Start("around")
        except InputError:
            if not has_draws:
                raise
    return replace(_outlying(target), note=f"{_NO_ROOM}, so chains begin at draws of the truth")


def _first_valid(
    target: Target, chains: int, attempt_draws: Callable[[int, int], np.ndarray], tries: int = _TRIES
) -> np.ndarray:
    density = target.density(interpret=True)
    starts = np.empty((chains, target.dim))
    missing = np.arange(chains)
    for attempt in range(tries):
        starts[missing] = attempt_draws(missing.size, attempt)
        is_valid = np.isfinite(density(starts[missing]))
        if density.formula:
            # A solver may fail only when it is asked for the gradient too.
            is_valid &= [not density.formula.why_zero(start) for start in starts[missing]]
        missing = missing[~is_valid]
        if not missing.size:
            return starts
    reason = why_no_density(target, starts[missing[0]])
    raise InputError(
        f"no start of positive density was found in {tries} tries. "
        f"Give start= a point in the support. {reason}".strip()
    )


def is_by_target(given: Any) -> bool:
    """Whether a `start` setting maps targets' names to starts. One target is itself named `distribution`."""
    if not isinstance(given, Mapping):
        return False
    family = given.get("distribution")
    return not (isinstance(family, str) and family not in KINDS) and "parameters" not in given


def read_start(given: Any, target: Target, chains: int) -> Start:
    """Check a `start` setting against a target."""
    if isinstance(given, Mapping):
        if "distribution" not in given or given.keys() - {"distribution", "parameters"}:
            raise InputError("a random start is written {distribution: norm, parameters: {loc: 0}}.")
        start = Start("distribution", named_distribution(given["distribution"], given.get("parameters")))
    elif not isinstance(given, str) or given not in KINDS:
        if isinstance(given, str) and given.isidentifier() and given not in ("nan", "inf"):
            raise unknown("start", given, KINDS)
        start = Start("points", _points(given, target, chains))
    elif given == "nominal":
        if target.start is None:
            raise InputError("start=nominal needs a target that has a start of its own.")
        start = Start("points", target.start[None])
    elif given == "cold":
        start = _near_own_start(target) if target.is_custom and target.start is not None else Start("cold")
    elif given == "dispersed":
        start = _dispersed(target)
    elif target.truth is None or target.truth.draw is None:
        raise InputError(
            "start=stationary needs exact draws, which this target has not. Use a point or dispersed."
        )
    else:
        start = Start("stationary")
    _try_out(start, target, chains)
    return start


def _points(given: Any, target: Target, chains: int) -> np.ndarray:
    if validate.is_list(given) and any(validate.is_list(item) for item in given):
        if len(given) != chains:
            raise InputError(
                f"start lists {len(given)} points for {chains} chains; give one point, or one per chain."
            )
        return np.array([target.point(item) for item in given])
    if validate.is_list(given) and len(given) > target.dim == 1:
        nested = ",".join(f"[{each}]" for each in given)
        raise InputError(
            f"start has {len(given)} values but the state has 1. To start each chain at one of them, "
            f"write each point as a list: chains={len(given)} 'start=[{nested}]'."
        )
    return target.point(given)[None]


def _try_out(start: Start, target: Target, chains: int) -> None:
    try:
        if start.kind != "points":
            start.positions(target, np.random.default_rng(0), min(chains, 4))
            return
        log_p = target.density(interpret=True)(start.value)
    except InputError:
        raise
    except USER_ERRORS:
        return  # the user's own code raised: each run records that, with the line
    off_lattice = target.values is None and (start.value[:, target.whole] % 1).any(axis=1)
    is_bad = ~np.isfinite(log_p) | off_lattice
    if is_bad.any():
        point = start.value[is_bad.argmax()]
        shown = point[0] if point.size == 1 else point.tolist()
        where = "where the density is NaN" if np.isnan(log_p).any() else "outside the support"
        if reason := why_no_density(target, point):
            raise InputError(f"the log density is {log_p[is_bad.argmax()]} at the start {shown}. {reason}")
        raise InputError(f"start {shown} is {where}. Give a point of positive density, or start=dispersed.")
