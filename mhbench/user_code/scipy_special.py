"""`scipy.special` in compiled code. The functions are SciPy's own C code, called by address."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import get_cython_function_address, overload
from scipy import special
from scipy.special import cython_special


@functools.cache
def compiled_special(name: str) -> Any:
    """A ufunc of up to three real arguments, or None if SciPy does not export one under this name."""
    count = getattr(getattr(special, name, None), "nin", 0)
    wanted = f"double ({'double, ' * count}int __pyx_skip_dispatch)"
    # The table that Cython modules export for other compiled code. Without it, the function runs in Python.
    for symbol, capsule in getattr(cython_special, "__pyx_capi__", {}).items():
        if symbol.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and f'"{wanted}"' in repr(
            capsule
        ):
            address = get_cython_function_address("scipy.special.cython_special", symbol)
            c = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * count, ctypes.c_int)(address)
            return _as_ufunc(c, count)
    return None


def _as_ufunc(c: Callable[..., float], count: int) -> Any:
    forms: dict[int, Callable[..., float]] = {
        1: lambda x: c(x, 0),
        2: lambda x, y: c(x, y, 0),
        3: lambda x, y, z: c(x, y, z, 0),
    }
    return numba.vectorize(forms[count]) if count in forms else None


def numeric(value: Any) -> Any:
    """What SciPy does to its arguments: a list or tuple becomes an array."""


@overload(numeric, strict=False)
def _numeric(value: Any) -> Any:
    if isinstance(value, numba.types.List | numba.types.BaseTuple):
        return lambda value: np.array(value)
    return lambda value: value


@numba.njit
def logsumexp(a: Any) -> float:
    values = numeric(a)
    top = values.max()
    return top + math.log(np.exp(values - top).sum()) if math.isfinite(top) else top
