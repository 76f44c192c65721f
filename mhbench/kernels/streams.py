"""Random streams that depend on names alone, never on position, order or worker."""

import ctypes
import hashlib

import numpy as np

from mhbench.native.user_callbacks import GENERATOR_WORDS


class Stream:
    """A NumPy generator that can be re-keyed cheaply, with the address that compiled code draws from."""

    def __init__(self, key: str = "") -> None:
        self._bits = np.random.SFC64(0)
        self.rng = np.random.Generator(self._bits)
        self.address: int = self._bits.ctypes.bit_generator.value
        self.reset(key)

    @property
    def words(self) -> np.ndarray:
        """The generator's state as compiled code sees it."""
        return np.ctypeslib.as_array(
            (ctypes.c_uint64 * GENERATOR_WORDS).from_address(self._bits.ctypes.state_address)
        )

    def reset(self, key: str) -> None:
        """Take the whole 256-bit state from a hash, so streams with different keys never meet in practice."""
        state = np.frombuffer(hashlib.blake2b(key.encode(), digest_size=32).digest(), "<u8")
        self._bits.state = {
            "bit_generator": "SFC64",
            "state": {"state": state},
            "has_uint32": 0,
            "uinteger": 0,
        }
