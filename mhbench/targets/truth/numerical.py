"""The truth of a one-dimensional target from its log density alone. It is right, or it is withheld."""

import math

import numpy as np
from scipy import special

from mhbench.basics.errors import USER_ERRORS, InputError
from mhbench.kernels.density import Density
from mhbench.model.marginals import FiniteMarginal, Marginal
from mhbench.model.truth import Truth
from mhbench.targets.truth.quadrature import LogDensity, NoTruthError, QuadratureMarginal, initial_knots

_MOST_SUMMED = 2**20
_MOST_SCANNED_IF_COMPILED = 2**25
_WIDEST_MODE = 2**17
_MOST_MODES = 50
_NEGLIGIBLE = -92.0  # the log of a probability, relative to the largest
_LOG_OF_SMALLEST_FLOAT = -700.0


class SummedMarginal(FiniteMarginal):
    def __init__(self, values: np.ndarray, log_p: np.ndarray) -> None:
        weights = np.exp(log_p - log_p.max())
        super().__init__(values, np.where(weights > 1e-60, weights, 0))
        self.log_normaliser = float(special.logsumexp(log_p))


def numerical_truth(density: Density, discrete: bool, hints: list[float]) -> Truth:
    """`hints` are points at which the density is known to be positive."""

    def log_density(x: np.ndarray) -> np.ndarray:
        values = density.where_defined(x.reshape(-1, 1)).reshape(x.shape)
        return np.where(np.isfinite(values), values, -math.inf)

    lower = float(density.lower[0])
    upper = float(density.upper[0])
    hints = np.clip(hints or [0.0], lower, upper).tolist()
    marginal: SummedMarginal | QuadratureMarginal
    with np.errstate(all="ignore"):
        if discrete:
            values, log_p = _states(density, log_density, np.ceil(lower), np.floor(upper), hints)
            marginal = SummedMarginal(values, log_p)
            inside = np.isfinite(log_p)
            changes = np.flatnonzero((inside[1:] != inside[:-1]) & (np.diff(values) == 1))[:200]
            edges = [(values[i + 1 - inside[i]], values[i + inside[i]]) for i in changes]
        else:
            knots, edges = initial_knots(log_density, lower, upper, hints)
            marginal = QuadratureMarginal(log_density, knots)
        for good, bad in edges:
            log_p_good = float(log_density(np.array([good]))[0])
            matters = np.exp(log_p_good - marginal.log_normaliser) * abs(good) > 1e-9
            if matters and _leaves_floating_point(density, good, bad, log_p_good):
                raise NoTruthError(
                    f"its density overflows or underflows near {good:.6g}, where it is not yet negligible. "
                    "Write it in logarithms, and check that it has a finite integral"
                )
    return Truth([marginal], marginal.draw, "summation" if discrete else "quadrature")


def _leaves_floating_point(density: Density, good: float, bad: float, log_p_good: float) -> bool:
    """Whether the density stops between two points because a number is out of range, not because
    it is zero.
    """

    def faults(x: float) -> set[str]:
        found: set[str] = set()
        try:
            with np.errstate(all="call", call=lambda fault, _: found.add(fault)):
                if density.interpret(np.array([[x]]))[0] == math.inf:
                    found.add("overflow")
        except OverflowError:
            found.add("overflow")
        except USER_ERRORS:
            found.add("invalid value")
        return found

    new = faults(bad) - faults(good)
    # Python's `math.exp` underflows in silence, and the logarithm then fails.
    return bool(new & {"overflow", "underflow"}) or (bool(new) and -746 < log_p_good < _LOG_OF_SMALLEST_FLOAT)


def _states(
    density: Density, log_density: LogDensity, lower: float, upper: float, hints: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """All the whole numbers that matter, with their log densities."""
    if upper - lower < _MOST_SUMMED:
        values = np.arange(lower, upper + 1)
        log_p = log_density(values)
    else:
        found: dict[float, float] = {}
        for centre in [*map(round, hints), *_far_modes(density, log_density, lower, upper, round(hints[0]))]:
            if centre not in found:
                found |= _around(log_density, lower, upper, centre, max(found.values(), default=-math.inf))
        values, log_p = np.array(sorted(found.items())).T
    if not np.isfinite(log_p).any():
        raise NoTruthError("no point of positive probability was found; give the target start= or support=")
    return values, log_p


def _far_modes(
    density: Density, log_density: LogDensity, lower: float, upper: float, centre: int
) -> list[float]:
    """The highest local maxima of a support that is too long to sum."""
    if density.native is not None and upper - lower < _MOST_SCANNED_IF_COMPILED:
        x = np.arange(lower, upper + 1)
        log_p = np.nan_to_num(density.where_defined(x[:, None], compiled=True), nan=-np.inf, neginf=-np.inf)
    else:
        steps = np.unique(np.geomspace(1, 2**52, 3000).round())
        x = np.unique(np.clip(np.r_[centre - steps, centre, centre + steps], lower, upper))
        log_p = log_density(x)
    padded = np.r_[-np.inf, log_p, -np.inf]
    modes = []
    peaks = np.flatnonzero((log_p > padded[:-2]) & (log_p >= padded[2:]))
    for at in peaks[np.argsort(-log_p[peaks])][:_MOST_MODES]:
        left = x[max(at - 1, 0)]
        right = x[min(at + 1, x.size - 1)]
        while right - left > 8:
            grid = np.linspace(left, right, 9).round()
            best = int(np.argmax(log_density(grid)))
            left = grid[max(best - 1, 0)]
            right = grid[min(best + 1, 8)]
        # Beyond this, rounding makes peaks of its own in a sum of large terms.
        if abs(left) < 1e12:
            modes.append(left)
    return modes


def _around(
    log_density: LogDensity, lower: float, upper: float, centre: float, peak: float
) -> dict[float, float]:
    reach = 512
    while reach <= _WIDEST_MODE:
        values = np.arange(max(lower, centre - reach), min(upper, centre + reach) + 1)
        log_p = log_density(values)
        if not (log_p[np.abs(values - centre) > reach / 2] > max(peak, log_p.max()) + _NEGLIGIBLE).any():
            return dict(zip(values.tolist(), log_p.tolist(), strict=True))
        reach *= 4
    raise NoTruthError(f"its probabilities do not die out within {_WIDEST_MODE} of {centre:g}")


def require_agreement(marginal: Marginal, draws: np.ndarray) -> None:
    """By the Dvoretzky-Kiefer-Wolfowitz bound, which right draws exceed once in a billion times."""
    points = np.quantile(draws, np.linspace(0.005, 0.995, 199), method="lower")
    gap = np.abs(np.searchsorted(np.sort(draws), points, "right") / draws.size - marginal.cdf(points)).max()
    if gap > math.sqrt(math.log(2e9) / (2 * draws.size)):
        raise InputError(
            "draw and log_density describe different distributions: "
            f"their distribution functions differ by {gap:.2g}."
        )


def missed_mass(truth: Truth | None, density: Density, points: np.ndarray) -> float:
    """A point among these where the density has mass that a numerical truth lacks, or else NaN."""
    marginal = truth.marginals[0] if truth else None
    if not isinstance(marginal, SummedMarginal | QuadratureMarginal):
        return math.nan
    values = np.exp(density.where_defined(points[:, None], compiled=True) - marginal.log_normaliser)
    width = 1 if marginal.discrete else np.maximum(np.abs(points), np.ptp(points))
    missed = (values > 100 * marginal.pdf(points)) & (values * width > 1e-6) & (values < np.inf)
    missed &= (points % 1 == 0) | (not marginal.discrete)
    if not missed.any():
        return math.nan
    point = points[missed][values[missed].argmax()]
    in_python = np.exp(density.where_defined(np.array([[point]]))[0] - marginal.log_normaliser)
    return float(point) if in_python > values[missed].max() / 2 else math.nan
