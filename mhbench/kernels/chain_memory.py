"""What a chain remembers for a user's proposal: its last move, and the points at which it knows the density.

Python and compiled proposals share this, so both are counted alike. A point costs one evaluation, with or
without its gradient, and is not evaluated again while it is remembered.
"""

import math

import numpy as np

from mhbench.kernels.links import density_link, gradient_link, is_inside
from mhbench.kernels.protocol import TALLY, Setup
from mhbench.native.cache import compiled, jitable
from mhbench.native.callbacks import REQUEST, forward, row_at
from mhbench.native.pointers import record_at

CHAIN = np.dtype(
    [
        *(
            (name, np.int64)
            for name in (
                "step",
                "accepted",
                "row",
                "dim",
                "asked",
                "tally",
                "places",
                "state",
                "lower",
                "upper",
            )
        ),
        *(
            (name, np.int64)
            for name in ("density", "density_request", "gradient", "gradient_request", "extra_cost")
        ),
        ("one", np.int64),  # the mask of a call for one row
        ("acceptance_probability", float),
        ("beta", float),
    ]
)
_ONE = CHAIN.fields["one"][1]  # type: ignore[index]
CHAIN_BYTES = CHAIN.itemsize
# The first place is the current state's. The others take turns, so a trajectory's last points are kept.
PLACES = 8
CURRENT = 0
NOWHERE = -1
# A place holds what is known, the log density, the point, and then the gradient.
KNOWN, LOG_P, POINT = range(3)
NOTHING, COUNTED, DENSITY, GRADIENT = range(4)


class ChainMemory:
    """Of each of a setup's rows. `uses_gradient` is whether the proposal is known to."""

    def __init__(self, setup: Setup, uses_gradient: bool = True) -> None:
        dim = setup.density.dim
        self.dim = dim
        self.tally = setup.tally
        self.places = np.zeros((setup.rows, PLACES, POINT + 2 * dim))
        self.places[:, CURRENT, POINT:] = math.nan
        self.chains = chains = np.zeros(setup.rows, CHAIN)
        chains["row"] = np.arange(setup.rows)
        chains["dim"] = dim
        chains["one"] = 1
        chains["acceptance_probability"] = math.nan
        chains["beta"] = setup.beta
        chains["tally"] = setup.tally.ctypes.data
        chains["places"] = self.places.ctypes.data + self.places[0].nbytes * chains["row"]
        chains["lower"] = setup.view.lower.ctypes.data
        chains["upper"] = setup.view.upper.ctypes.data
        chains["density"], chains["density_request"] = density_link(setup, 1, records=False)
        link = gradient_link(setup, 1, records=False, is_used=uses_gradient)
        chains["gradient"], chains["gradient_request"], chains["extra_cost"] = link
        setup.held.append(self)

    def address(self, row: int) -> int:
        return self.chains.ctypes.data + row * CHAIN_BYTES


@jitable
def place_at(chain: np.record, place: int) -> np.ndarray:
    return row_at(chain.places, place, POINT + 2 * chain.dim)


@jitable
def _holds(chain: np.record, place: int, x: np.ndarray) -> bool:
    held = place_at(chain, place)
    same = 0
    while same < chain.dim and held[POINT + same] == x[same]:
        same += 1
    return same == chain.dim


@jitable
def asked_place(chain: np.record, x: np.ndarray) -> int:
    """That of a point which the proposal has asked about in this move."""
    for place in range(1, min(chain.asked + 1, PLACES)):
        if _holds(chain, place, x):
            return place
    return NOWHERE


@jitable
def remember(chain: np.record, place: int, x: np.ndarray, known: int, log_p: float) -> None:
    held = place_at(chain, place)
    held[KNOWN] = known
    held[LOG_P] = log_p
    for j in range(chain.dim):
        held[POINT + j] = x[j]


@jitable
def begin_move(chain: np.record, x: np.ndarray) -> None:
    """A start has been paid for. A state to which another kernel has moved the chain is paid for again."""
    chain.asked = 0
    if not _holds(chain, CURRENT, x):
        remember(chain, CURRENT, x, NOTHING if record_at(chain.tally, TALLY).step else COUNTED, math.nan)


@jitable
def _evaluate(address: int, place: int, wanted: int) -> bool:
    chain = record_at(address, CHAIN)
    tally = record_at(chain.tally, TALLY)
    dim = chain.dim
    held = place_at(chain, place)
    start = chain.places + 8 * place * (POINT + 2 * dim)
    tally.n_evaluations += held[KNOWN] == NOTHING
    held[LOG_P] = -math.inf
    if is_inside(
        row_at(start + 8 * POINT, 0, dim), row_at(chain.lower, 0, dim), row_at(chain.upper, 0, dim), dim
    ):
        callback = chain.gradient if wanted == GRADIENT else chain.density
        request = chain.gradient_request if wanted == GRADIENT else chain.density_request
        record_at(request, REQUEST).first_row = chain.row
        point = start + 8 * POINT
        gradient = point + 8 * dim if wanted == GRADIENT else 0
        if not forward(
            callback,
            request,
            record_at(request, REQUEST),
            point,
            dim,
            start + 8 * LOG_P,
            address + _ONE,
            gradient,
        ):
            return False
    if wanted == GRADIENT:
        is_finite = math.isfinite(held[LOG_P])
        tally.n_gradients += is_finite
        tally.n_evaluations += is_finite * chain.extra_cost
        for j in range(POINT + dim, POINT + 2 * dim):
            held[j] = held[j] * chain.beta if is_finite else 0.0
    held[KNOWN] = wanted
    return True


@jitable
def look_up(address: int, x: np.ndarray, wanted: int) -> int:
    """The place at which the `wanted` DENSITY or GRADIENT of x is known, or NOWHERE if that raised.

    The log density there is the target's own, and the gradient is tempered. It is 0 where the density is.
    """
    chain = record_at(address, CHAIN)
    place = CURRENT if _holds(chain, CURRENT, x) else asked_place(chain, x)
    if place == NOWHERE:
        place = 1 + chain.asked % (PLACES - 1)
        chain.asked += 1
        remember(chain, place, x, NOTHING, math.nan)
    if place_at(chain, place)[KNOWN] < wanted and not _evaluate(address, place, wanted):
        return NOWHERE
    return place


@compiled("int64(int64, float64[::1], int64)")
def look_up_for_python(address: int, x: np.ndarray, wanted: int) -> int:
    return look_up(address, x, wanted)
