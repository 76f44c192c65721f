"""The normal quantile function by Wichura's AS 241 (1988), as in R: several times as fast as SciPy's."""

import math

import numpy as np

from mhbench.native.cache import compiled, jitable

_BLOCK = 512
# Coefficients of the numerator and the denominator, highest power first.
# fmt: off
_CENTRE = (
    (
        2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
        13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665,
    ),
    (
        5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
        5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0,
    ),
)
_TAIL = (
    (
        0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
        3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835,
    ),
    (
        1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
        0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0,
    ),
)
# fmt: on


@jitable
def _polynomial(x: float, c: tuple[float, ...]) -> float:
    return ((((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]) * x + c[7]


@jitable
def _rational(x: float, coefficients: tuple[tuple[float, ...], ...]) -> float:
    return _polynomial(x, coefficients[0]) / _polynomial(x, coefficients[1])


@compiled("void(f8[::1])", fastmath={"contract"})
def to_normal_scores(fractions: np.ndarray) -> None:
    """In place. Exact to rounding for fractions from 1e-11, far below any rank's that fits in memory."""
    places, tails = np.empty(_BLOCK + 1, np.uint64), np.empty(_BLOCK + 1)
    for first in range(0, fractions.size, _BLOCK):
        block, count = fractions[first : first + _BLOCK], 0
        # The tails are set aside, so that the centre's formula can be vectorised over everything.
        for i in range(block.size):
            places[count], tails[count] = i, block[i]
            count += abs(block[i] - 0.5) > 0.425
        for i in range(block.size):
            q = block[i] - 0.5
            block[i] = q * _rational(0.180625 - q * q, _CENTRE)
        for k in range(count):
            p = tails[k]
            block[places[k]] = math.copysign(
                _rational(math.sqrt(-math.log(min(p, 1 - p))) - 1.6, _TAIL), p - 0.5
            )
