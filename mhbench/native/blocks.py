"""Arithmetic on *blocks* of neighbouring floats, which LLVM keeps in vector registers.

A loop that LLVM vectorises by itself first checks for overlap, and leaves a remainder to do one by one. For a
short state that costs more than the arithmetic. A row that is padded to whole blocks needs neither.
"""

import math
import operator

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mhbench.native.cache import jitable
from mhbench.native.intrinsic_types import Context, Intrinsic, Signature, Values
from mhbench.native.vectors import repeated, vector_at

LENGTH = 8
_BYTES = 8 * LENGTH


class Block(types.Type):
    """Numba's type for a block. No global holds an instance, whose state would unsettle the cache's keys."""

    def __init__(self) -> None:
        super().__init__("Block")


@register_model(Block)
def _model(manager: object, kind: Block) -> models.PrimitiveModel:
    return models.PrimitiveModel(manager, kind, ir.VectorType(ir.DoubleType(), LENGTH))


def padded(*shape: int, fill: float = 0.0) -> np.ndarray:
    """An array whose last axis is lengthened to whole blocks, none of which straddles two cache lines."""
    shape = (*shape[:-1], math.ceil(shape[-1] / LENGTH) * LENGTH)
    memory = np.full(math.prod(shape) + LENGTH, fill)
    first = -memory.ctypes.data % _BYTES // 8
    return memory[first : first - LENGTH].reshape(shape)


def _address(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, block = arguments[1:3]
    # An empty call keeps LLVM from unrolling the loop, which would slow both the compiler and short rows.
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
    start = builder.mul(row, builder.extract_value(array.shape, 1))
    return vector_at(builder, array.data, builder.add(start, builder.mul(block, block.type(LENGTH))), LENGTH)


@intrinsic
def load(_: object, array: types.Type, row: types.Type, block: types.Type) -> Intrinsic:
    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return Block()(types.float64[:, ::1], types.int64, types.int64), build


@intrinsic
def store(_: object, array: types.Type, row: types.Type, block: types.Type, values: types.Type) -> Intrinsic:
    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(types.float64[:, ::1], types.int64, types.int64, Block()), build


@intrinsic
def full(_: object, value: types.Type) -> Intrinsic:
    """A block that repeats one number."""

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        return repeated(builder, arguments[0], LENGTH)

    return Block()(types.float64), build


@intrinsic
def total(_: object, block: types.Type) -> Intrinsic:
    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        number = ir.DoubleType()
        prototype = ir.FunctionType(number, [number, arguments[0].type])
        add = cgutils.get_or_insert_function(
            builder.module, prototype, f"llvm.vector.reduce.fadd.v{LENGTH}f64"
        )
        return builder.call(add, [number(-0.0), arguments[0]], fastmath=["reassoc"])

    return types.float64(Block()), build


@intrinsic
def has_nan(_: object, block: types.Type) -> Intrinsic:
    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        bits = builder.bitcast(builder.fcmp_unordered("uno", arguments[0], arguments[0]), ir.IntType(LENGTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(Block()), build


def _define(operation: object, instruction: str) -> None:
    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    type_callable(operation)(lambda _: lambda first, second: Block() if first == second == Block() else None)
    lower_builtin(operation, Block(), Block())(build)


for _operation, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_operation, _instruction)


@jitable
def blocks_of(array: np.ndarray) -> range:
    return range(np.int64(np.uint64(array.shape[1]) // np.uint64(LENGTH)))


@jitable
def copy_row(source: np.ndarray, destination: np.ndarray, row: int) -> None:
    for block in blocks_of(source):
        store(destination, row, block, load(source, row, block))


@jitable
def clear_padding(array: np.ndarray, row: int) -> None:
    """Before a row is filled element by element. It clears the whole last block."""
    store(array, row, array.shape[1] // LENGTH - 1, full(0.0))
