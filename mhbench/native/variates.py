"""NumPy's own uniform, normal and exponential draws from an SFC64 generator, value for value, but inlined.

Numba's versions call through a pointer and branch on the sign, which costs more than the rest of a step.
These take the next word if the ziggurat accepts it at once; if not, Numba's version takes over.
That is called directly, since the generator's methods take longer to compile.
"""

import numpy as np
from numba.extending import register_jitable
from numba.np.random._constants import ke_double, ki_double, we_double, wi_double
from numba.np.random.distributions import random_standard_exponential, random_standard_normal

from mhbench.native.cache import jitable
from mhbench.native.pointers import mark_as_rare, state_of

_NORMAL_WIDTHS = np.r_[wi_double, -wi_double]  # the ninth bit of a word is the sign
_NORMAL_LIMITS = ki_double.astype(np.int64)
_EXPONENTIAL_LIMITS = ke_double.astype(np.int64)
_out_of_line = register_jitable(error_model="numpy", forceinline=False, _nrt=False)


@_out_of_line
def _rare_normal(rng: np.random.Generator) -> float:
    mark_as_rare()
    return random_standard_normal(rng.bit_generator)


@_out_of_line
def _rare_exponential(rng: np.random.Generator) -> float:
    mark_as_rare()
    return random_standard_exponential(rng.bit_generator)


@jitable
def _next_word(rng: np.random.Generator) -> np.uint64:
    state = state_of(rng)
    return state[0] + state[1] + state[3]


@jitable
def _following(b: np.uint64, c: np.uint64, count: np.uint64, word: np.uint64) -> tuple[np.uint64, ...]:
    """The state after the one that gave this word."""
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, count + np.uint64(1)


@jitable
def _consume(rng: np.random.Generator, word: np.uint64) -> None:
    state = state_of(rng)
    state[0], state[1], state[2], state[3] = _following(state[1], state[2], state[3], word)


@jitable
def uniform(rng: np.random.Generator) -> float:
    word = _next_word(rng)
    _consume(rng, word)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@jitable
def normal(rng: np.random.Generator) -> float:
    word = _next_word(rng)
    size = np.int64(word >> np.uint64(9)) & (2**52 - 1)
    if size < _NORMAL_LIMITS[word & np.uint64(255)]:
        _consume(rng, word)
        return size * _NORMAL_WIDTHS[word & np.uint64(511)]
    return _rare_normal(rng)


@jitable
def exponential(rng: np.random.Generator) -> float:
    word = _next_word(rng)
    layer = (word >> np.uint64(3)) & np.uint64(255)
    size = np.int64(word >> np.uint64(11))
    if size < _EXPONENTIAL_LIMITS[layer]:
        _consume(rng, word)
        return size * we_double[layer]
    return _rare_exponential(rng)


@jitable
def fill_with_normals(rng: np.random.Generator, out: np.ndarray) -> None:
    """As `normal` would, but the generator's state stays in registers between draws."""
    state = state_of(rng)
    a = state[0]
    b = state[1]
    c = state[2]
    count = state[3]
    for j in range(out.size):
        word = a + b + count
        size = np.int64(word >> np.uint64(9)) & (2**52 - 1)
        if size < _NORMAL_LIMITS[word & np.uint64(255)]:
            a, b, c, count = _following(b, c, count, word)
            out[j] = size * _NORMAL_WIDTHS[word & np.uint64(511)]
        else:
            state[0] = a
            state[1] = b
            state[2] = c
            state[3] = count
            out[j] = _rare_normal(rng)
            a = state[0]
            b = state[1]
            c = state[2]
            count = state[3]
    state[0] = a
    state[1] = b
    state[2] = c
    state[3] = count
