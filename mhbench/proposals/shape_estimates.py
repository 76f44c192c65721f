"""Estimates of a target's shape from a few draws, in coordinates that already hold the last estimate.

Arrays are (chain, draw, coordinate). Each draw has a weight of 1 or 0. Whatever the draws say nothing about
keeps its unit size, so fewer draws than dimensions do no harm. The constants are calibrated by warm_up.py.
"""

import numpy as np

# In one update. Draws on a straight slope would ask for an endless size.
_MOST_GROWTH = 30.0
_MOST_SHRINKING = 1e-6
_RIDGE = 0.02
# A sweep over the axes of a standard normal is worth about so many independent draws.
_WORTH_OF_A_SWEEP = 0.6
_FEWEST_SWEEPS = 16


def mean_of(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (values * weights[:, :, None]).sum(axis=1) / weights.sum(axis=1)[:, None]


def _deviations(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From the mean, scaled so that their squares add up to the variance."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    return (values - mean_of(values, weights)[:, None]) * np.sqrt(shares)[:, :, None]


def limited(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, np.clip(sizes, _MOST_SHRINKING, _MOST_GROWTH), 1)


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-14 * values[:, -1:])
    return (vectors * values[:, None] ** exponent) @ vectors.swapaxes(1, 2)


def _cross(deviations: np.ndarray) -> np.ndarray:
    return deviations.swapaxes(1, 2) @ deviations


def from_gradients(
    draws: np.ndarray, gradients: np.ndarray, weights: np.ndarray, is_dense: bool
) -> np.ndarray:
    """A square root of the Σ that solves Σ·Cov(gradient)·Σ = Cov(draw), or that of its diagonal form.

    This brings the target closest to a standard normal in Fisher divergence, as the sampler nutpie does.
    For a normal target it is exact from dim + 1 points, wherever they lie.
    """
    of_draws = _deviations(draws, weights)
    of_gradients = _deviations(gradients, weights)
    spread = np.linalg.norm(of_draws, axis=1)
    steepness = np.linalg.norm(of_gradients, axis=1)
    sizes = limited(np.sqrt(spread / steepness))
    if not is_dense:
        return sizes
    dim = draws.shape[2]
    unit = np.sqrt(np.mean(spread * steepness, axis=1))[:, None, None]
    ridge = (_RIDGE * dim / weights.sum(axis=1))[:, None, None] * np.eye(dim)
    wide, steep = (_cross(each / unit) for each in (of_draws / sizes[:, None], of_gradients * sizes[:, None]))
    is_usable = np.isfinite(wide + steep).all(axis=(1, 2), keepdims=True)
    wide, steep = (np.where(is_usable, each, 0) + ridge for each in (wide, steep))
    root = _power(steep, 0.5)
    return sizes[:, :, None] * (_power(steep, -0.5) @ _power(root @ wide @ root, 0.25))


def effective_draws(draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of each chain, roughly: from the correlation of successive draws, as if they were autoregressive."""
    deviations = _deviations(draws, weights)
    correlations = (deviations[:, 1:] * deviations[:, :-1]).sum(axis=1) / (deviations**2).sum(axis=1)
    count = weights.sum(axis=1)
    typical = np.nan_to_num(correlations, nan=1).mean(axis=1)
    typical = np.clip(typical + (1 + 4 * typical) / count, 0, 1)  # less its bias in a short series
    return count * (1 - typical) / (1 + typical)


def _beyond_noise(variances: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """The standard deviations, less what noise between those limits explains."""
    is_narrow = (variances < lowest) & (variances > 0)
    return limited(
        np.sqrt(
            np.where(variances > highest, variances / highest, np.where(is_narrow, variances / lowest, 1))
        )
    )


def from_draws(draws: np.ndarray, guesses: np.ndarray, weights: np.ndarray, is_dense: bool) -> np.ndarray:
    """The same without gradients, from sweeps over the axes and `guesses` of each one's conditional sd.

    They stand, but for directions whose variance lies outside the band that noise would fill (Marchenko and
    Pastur 1967, doi:10.1070/SM1967v001n04ABEH001994). A chain that mixes slowly can show that a direction is
    wide, but not that it is narrow.
    """
    guesses = limited(guesses)
    deviations = _deviations(draws, weights) / guesses[:, None]
    # The draws of a chain that is still on its way in lie along its path, which is no shape.
    deviations[weights.sum(axis=1) < _FEWEST_SWEEPS] = 0
    width = draws.shape[2] if is_dense else 1
    highest = (1 + np.sqrt(width / (_WORTH_OF_A_SWEEP * weights.sum(axis=1, keepdims=True)))) ** 2
    lowest = np.maximum(1 - np.sqrt(width / effective_draws(draws, weights)[:, None]), 0) ** 2
    if not is_dense:
        return guesses * _beyond_noise((deviations**2).sum(axis=1), lowest, highest)
    variances, directions = np.linalg.eigh(np.nan_to_num(_cross(deviations)))
    sizes = _beyond_noise(variances, lowest, highest)
    return guesses[:, :, None] * (directions * sizes[:, None]) @ directions.swapaxes(1, 2)
