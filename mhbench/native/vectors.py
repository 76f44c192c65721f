"""Two vector operations that LLVM does not find by itself. It fits them to each processor's registers."""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mhbench.native.intrinsic_types import Context, Intrinsic, Signature, Values

WINDOW = 32


def _data(
    context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values, which: int
) -> ir.Value:
    return context.make_array(signature.args[which])(context, builder, arguments[which]).data


def vector_at(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, length: int) -> ir.Value:
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(ir.DoubleType(), length).as_pointer())


def repeated(builder: ir.IRBuilder, value: ir.Value, length: int) -> ir.Value:
    word = ir.IntType(32)
    blank = ir.VectorType(value.type, length)(None)
    first = builder.insert_element(blank, value, word(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(word, length)(None))


@intrinsic
def bits_above(_: object, values: types.Type, cut: types.Type) -> Intrinsic:
    """The word whose bit k says whether `values[k] > cut`. All 64 values must exist."""

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        data = _data(context, builder, signature, arguments, 0)
        block = builder.load(vector_at(builder, data, ir.IntType(64)(0), 64), align=8)
        above = builder.fcmp_ordered(">", block, repeated(builder, arguments[1], 64))
        return builder.bitcast(above, ir.IntType(64))

    return types.uint64(types.float64[::1], types.float64), build


@intrinsic
def add_windows(
    _: object, total: types.Type, table: types.Type, starts: types.Type, weights: types.Type
) -> Intrinsic:
    """`total[:WINDOW] += weight * table[start : start + WINDOW]` for each start and weight."""

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        total, table, starts, weights = (_data(context, builder, signature, arguments, k) for k in range(4))
        count = context.make_array(signature.args[2])(context, builder, arguments[2]).nitems
        destination = vector_at(builder, total, count.type(0), WINDOW)
        sums = cgutils.alloca_once_value(builder, builder.load(destination, align=8))
        with cgutils.for_range(builder, count) as loop:
            start = builder.zext(builder.load(builder.gep(starts, [loop.index])), count.type)
            weight = repeated(builder, builder.load(builder.gep(weights, [loop.index])), WINDOW)
            window = builder.load(vector_at(builder, table, start, WINDOW), align=8)
            product = builder.fmul(weight, window, flags=["contract"])
            builder.store(builder.fadd(builder.load(sums), product, flags=["contract"]), sums)
        builder.store(builder.load(sums), destination, align=8)
        return context.get_dummy_value()

    floats = types.float64[::1]
    return types.void(floats, floats, types.uint32[::1], floats), build
