"""Confidence intervals for the difference between two samples of runs.

The interval is m₂ − m₁ ± t·√(v₁ + v₂), where v is a mean's squared standard error, on (v₁ + v₂)² / Σ vᵢ²/(nᵢ
− 1) degrees of freedom (Welch 1947, doi:10.1093/biomet/34.1-2.28). For trimmed means, v comes from the
winsorised values (Yuen 1974, doi:10.1093/biomet/61.1.165).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Difference:
    """New minus base."""

    base: float
    new: float
    error: float
    df: float

    @property
    def value(self) -> float:
        return self.new - self.base

    def margin(self, tail: float) -> float:
        """The distance that chance exceeds, in one direction, with probability `tail`."""
        return float(-special.stdtrit(self.df, tail) * self.error) if self.error != 0 else 0.0


def _location(values: np.ndarray, trim: float) -> tuple[float, float, int]:
    """A trimmed mean, its squared standard error, and its degrees of freedom."""
    cut = int(trim * values.size)
    kept = np.sort(values)[cut : values.size - cut]
    if kept.size < 2:
        return float(kept.mean()), math.nan, 0
    winsorised = np.clip(values, kept[0], kept[-1])
    return (
        float(kept.mean()),
        float(winsorised.var() * values.size / (kept.size * (kept.size - 1))),
        kept.size - 1,
    )


def difference(base: np.ndarray, new: np.ndarray, trim: float = 0.0) -> Difference:
    """Welch's comparison of means or, with `trim`, Yuen's of trimmed means."""
    (first, first_variance, first_df) = _location(base, trim)
    (second, second_variance, second_df) = _location(new, trim)
    total = first_variance + second_variance
    df = total**2 / (first_variance**2 / first_df + second_variance**2 / second_df) if total > 1e-150 else 1.0
    return Difference(first, second, math.sqrt(total), df)
