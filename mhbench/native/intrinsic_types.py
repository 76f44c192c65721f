"""The types in the signatures of Numba's intrinsics, which write LLVM's intermediate code themselves."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Signature

Context: TypeAlias = BaseContext
Values = Sequence[ir.Value]
# What an intrinsic returns: its signature, and the function that writes its code.
Intrinsic = tuple[Signature, Callable[[Context, ir.IRBuilder, Signature, Values], ir.Value]]

__all__ = ["Context", "Intrinsic", "Signature", "Values"]
