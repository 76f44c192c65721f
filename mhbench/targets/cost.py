"""How long a user's density takes."""

import math
import time

import numpy as np

from mhbench.kernels.density import Density

# Work that takes longer than this is worth cutting down, or announcing.
FEW_SECONDS = 5.0
QUADRATURE_EVALUATIONS = 12_000
_NEGLIGIBLE_SECONDS = 5e-5
_ROWS = 4


def time_density(density: Density, points: np.ndarray) -> float:
    """The seconds for one point, or 0 if they are negligible.

    It is the least of several timings, since only delays are random. Points of zero density count only if
    there are no others, as a function often returns early there.
    """
    # A call costs some time of its own, which a compiled or vectorised density spreads over its rows.
    rows = _ROWS if density.native is not None or density.is_vectorised else 1
    inside: list[float] = []
    outside: list[float] = []
    for point in points:
        began = time.perf_counter()
        value = density.where_defined(np.tile(point, (rows, 1)), compiled=True)[0]
        seconds = (time.perf_counter() - began) / rows
        (inside if math.isfinite(value) else outside).append(seconds)
    seconds = min(inside or outside)
    return seconds if seconds > _NEGLIGIBLE_SECONDS else 0
