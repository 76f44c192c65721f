"""The few machine-level operations that Numba does not offer."""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mhbench.native.intrinsic_types import Context, Intrinsic, Signature, Values

_BITS = types.NumPyRandomBitGeneratorType("bit_generator")


@intrinsic
def pointer_to(_: object, address: types.Type, dtype: types.Type) -> Intrinsic:
    """An integer address as a typed pointer."""
    pointer = types.CPointer(dtype.dtype)

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(address, dtype), build


@intrinsic
def record_at(_: object, address: types.Type, dtype: types.Type) -> Intrinsic:
    """The record of a structured dtype that lies at an address."""

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        return builder.inttoptr(arguments[0], context.get_value_type(dtype.dtype))

    return dtype.dtype(address, dtype), build


@intrinsic
def call_address(_: object, address: types.Type, argument: types.Type) -> Intrinsic:
    """Call the C function `void f(int64)` at an address."""

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        prototype = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return types.void(address, argument), build


@intrinsic
def call_status(_: object, address: types.Type, arguments: types.Type) -> Intrinsic:
    """Call a C function that returns an `int`, with a tuple of integers, booleans and addresses."""

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, given: Values) -> ir.Value:
        values = cgutils.unpack_tuple(builder, given[1])
        prototype = ir.FunctionType(ir.IntType(32), [ir.IntType(64)] * len(values))
        return builder.call(builder.inttoptr(given[0], prototype.as_pointer()), values)

    return types.int32(address, arguments), build


@intrinsic
def generator_at(_: object, address: types.Type) -> Intrinsic:
    """The `numpy.random.Generator` whose `bitgen_t` (NumPy's public C struct) is at an address."""
    generator_type = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        word = ir.IntType(64)
        fields = builder.inttoptr(arguments[0], word.as_pointer())
        bits = cgutils.create_struct_proxy(_BITS)(context, builder)
        for index, name in enumerate(
            ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")
        ):
            setattr(bits, name, builder.load(builder.gep(fields, [word(index)])))
        generator = cgutils.create_struct_proxy(generator_type)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return generator_type(address), build


@intrinsic
def state_of(_: object, rng: types.Type) -> Intrinsic:
    """A pointer to the words of a generator's state."""
    pointer = types.CPointer(types.uint64)

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        generator = cgutils.create_struct_proxy(rng)(context, builder, arguments[0])
        bits = cgutils.create_struct_proxy(_BITS)(context, builder, generator.bit_generator)
        return builder.inttoptr(bits.state, context.get_value_type(pointer))

    return pointer(rng), build


@intrinsic
def count_ones(_: object, word: types.Type) -> Intrinsic:
    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), build


@intrinsic
def choose(_: object, condition: types.Type, if_true: types.Type, if_false: types.Type) -> Intrinsic:
    """Pick one of two floats by masking: a branch on acceptance is mispredicted half the time.

    A whole run in one dimension is about 1.1 times as fast as with a conditional expression.
    """

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        word = ir.IntType(64)
        # The empty assembly hides the mask from LLVM, which would turn it back into a branch.
        mask = builder.asm(
            ir.FunctionType(word, [word]), "", "=r,0", [builder.sext(arguments[0], word)], False
        )
        first, second = (builder.bitcast(value, word) for value in arguments[1:])
        picked = builder.xor(second, builder.and_(builder.xor(first, second), mask))
        return builder.bitcast(picked, ir.DoubleType())

    return types.float64(types.boolean, types.float64, types.float64), build


@intrinsic
def mark_as_rare(_: object) -> Intrinsic:
    """Keep the calling function out of line, where it takes no registers from the loops that call it."""

    def build(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("cold")
        return context.get_dummy_value()

    return types.void(), build
