"""What some targets know beyond their density, for the proposals and exact answers that can use it.

`target.find(Kind)` gives a target's capability of a kind, or None. A family may add kinds, such as `Fit`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Covariance:
    matrix: np.ndarray


@dataclass(frozen=True)
class Gaussian(Covariance):
    """The target is N(mean, matrix)."""

    mean: np.ndarray


@dataclass(frozen=True)
class FiniteStates:
    values: np.ndarray  # sorted


@dataclass(frozen=True)
class FullConditionals:
    """`draw` is a kernel's `Propose`, whose state is a `ScanState` with this `data`."""

    draw: Callable[..., float]
    data: np.ndarray
    blocks: int


@dataclass(frozen=True)
class Labels:
    """The elements of a model's arrays: each name by position, such as `b[0]`, with the model's own."""

    names: dict[str, str]


@dataclass(frozen=True)
class MayBeConstant:
    """Derived values that were constant wherever they were tried, but need not be so everywhere."""

    names: list[str]
