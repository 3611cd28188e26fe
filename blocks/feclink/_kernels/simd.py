"""A vector type for Numba kernels, as portable LLVM IR.

Left to itself, LLVM vectorises our loops four or eight lanes wide, or not at all. With `load`, a
kernel chooses the width, and then writes ordinary arithmetic: a scalar operand takes the vector's
type, and integers wrap. Nothing here names a CPU; LLVM lowers each vector to what the CPU has.
Addresses are raw pointers from `pointer`, with offsets in elements and no bounds checks.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_I32, _I64 = ir.IntType(32), ir.IntType(64)
Lanes = Any  # annotates a vector inside a kernel
Lowering = tuple[Any, Any]


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes, self.is_float = dtype, lanes, isinstance(dtype, types.Float)
        self.ir = ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(dtype.bitwidth), lanes)
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.ir)


def _count(constant: Any) -> int:
    """A number known when compiling: a literal, or the length of a `constant` tuple."""
    return int(constant.literal_value) if isinstance(constant, types.IntegerLiteral) else len(constant)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _address(builder: Any, base: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments, with each scalar converted and repeated to match the result."""
    vector, spread = signature.return_type, []
    for value, kind in zip(args, signature.args, strict=True):
        if not isinstance(kind, _Vector):
            lane = builder.insert_element(
                vector.ir(None), context.cast(builder, value, kind, vector.dtype), _I32(0)
            )
            value = _shuffle(builder, lane, lane, [0] * vector.lanes)
        spread.append(value)
    return spread


def _lanewise(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Define `function` for a vector followed by vectors of its type or scalars."""

    def result(*args: Any) -> Any:
        fits = all(arg == args[0] or isinstance(arg, types.Number) for arg in args)
        return args[0] if fits and isinstance(args[0], _Vector) else None

    typers = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
        4: lambda a, b, c, d: result(a, b, c, d),
    }
    type_callable(function)(lambda context: typers[arity])
    lower_builtin(function, _Vector, *[types.Any] * (arity - 1))(
        lambda c, builder, s, args: emit(builder, s.return_type, *_operands(c, builder, s, args))
    )


def _instruction(integer: str, real: str = "") -> Callable[..., Any]:
    return lambda builder, vector, a, b: getattr(builder, real if vector.is_float else integer)(a, b)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: _Vector, *args: Any) -> Any:
        kind = ir.FunctionType(vector.ir, [vector.ir] * len(args))
        element = "f32" if vector.is_float else f"i{vector.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.{name}.v{vector.lanes}{element}"
        )
        return builder.call(function, args)

    return emit


def _choose(comparison: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: _Vector, a: Any, b: Any) -> Any:
        compare = builder.fcmp_ordered if vector.is_float else builder.icmp_signed
        return builder.select(compare(comparison, a, b), a, b)

    return emit


def _shift_right(builder: Any, vector: _Vector, a: Any, b: Any) -> Any:
    return builder.ashr(a, b) if vector.dtype.signed else builder.lshr(a, b)


def _negated(builder: Any, vector: _Vector, a: Any, b: Any) -> Any:
    zero = vector.ir(None)
    return builder.select(builder.icmp_signed("<", b, zero), builder.sub(zero, a), a)


def _where_equal(builder: Any, vector: _Vector, a: Any, b: Any, equal: Any, other: Any) -> Any:
    return builder.select(builder.icmp_signed("==", a, b), equal, other)


def _kernel_only(arity: int, emit: Callable[..., Any]) -> Any:
    def function(*args: Any) -> None:
        raise TypeError("vector operations exist only inside kernels")

    _lanewise(function, arity, emit)
    return function


for _operators, _emit in {
    (operator.add, operator.iadd): _instruction("add", "fadd"),
    (operator.sub, operator.isub): _instruction("sub", "fsub"),
    (operator.mul, operator.imul): _instruction("mul", "fmul"),
    (operator.and_, operator.iand): _instruction("and_"),
    (operator.or_, operator.ior): _instruction("or_"),
    (operator.xor, operator.ixor): _instruction("xor"),
    (operator.lshift,): _instruction("shl"),
    (operator.rshift,): _shift_right,
}.items():
    for _operator in _operators:
        _lanewise(_operator, 2, _emit)
_lanewise(operator.truediv, 2, _instruction("sdiv", "fdiv"))
_lanewise(abs, 1, _llvm("fabs"))
sqrt = _kernel_only(1, _llvm("sqrt"))
nearest = _kernel_only(1, _llvm("rint"))
fma = _kernel_only(3, _llvm("fma"))  # a * b + c; spelt out, so that every CPU gives the same bits
saturated_sum = _kernel_only(2, _llvm("sadd.sat"))
saturated_difference = _kernel_only(2, _llvm("ssub.sat"))
minimum = _kernel_only(2, _choose("<"))  # the second operand where the first is NaN
maximum = _kernel_only(2, _choose(">"))
where_equal = _kernel_only(4, _where_equal)  # of integers: the third operand where the first two are equal
negated_where_negative = _kernel_only(2, _negated)  # of integers: the first operand, by the second's sign
filled = _kernel_only(2, lambda builder, vector, like, value: value)


@intrinsic
def pointer(_: Any, array: Any) -> Lowering:
    """A contiguous array as a flat pointer, whose indexing skips the test for negative indices."""
    return types.CPointer(array.dtype)(array), lambda c, b, s, args: c.make_array(array)(c, b, args[0]).data


@intrinsic(prefer_literal=True)
def load(_: Any, base: Any, offset: Any, lanes: Any) -> Lowering:
    vector = _Vector(base.dtype, _count(lanes))
    signature = vector(base, types.int64, lanes)
    return signature, lambda c, b, s, args: b.load(_address(b, args[0], args[1], vector.ir), align=1)


@intrinsic
def store(_: Any, base: Any, offset: Any, vector: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(builder, args[0], args[1], vector.ir), align=1)

    return types.void(base, types.int64, vector), lower


@intrinsic(prefer_literal=True)
def load_before(_: Any, base: Any, offset: Any, lanes: Any, end: Any) -> Lowering:
    """`load` at the tail of an array: lanes from `end` on are zero, and their memory is not read."""
    vector = _Vector(base.dtype, _count(lanes))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        spare, left = cgutils.alloca_once(builder, vector.ir), builder.sub(args[3], args[1])
        source, inside = _address(builder, args[0], args[1], vector.ir), builder.block
        with builder.if_then(builder.icmp_signed("<", left, _I64(vector.lanes)), likely=False):
            builder.store(vector.ir(None), spare)
            cgutils.raw_memcpy(builder, spare, source, left, base.dtype.bitwidth // 8)
            tail = builder.block
        chosen = builder.phi(source.type)
        chosen.add_incoming(source, inside)
        chosen.add_incoming(spare, tail)
        return builder.load(chosen, align=1)

    return vector(base, types.int64, lanes, types.int64), lower


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Lowering:
    """Each lane's value in another type. Narrowing keeps the low bits; floats round toward zero."""
    result = _Vector(dtype.instance_type, vector.lanes)
    if vector.is_float or result.is_float:
        name = "fptosi" if vector.is_float else "sitofp"
    elif result.dtype.bitwidth < vector.dtype.bitwidth:
        name = "trunc"
    else:
        name = "sext" if vector.dtype.signed else "zext"
    return result(vector, dtype), lambda c, builder, s, args: getattr(builder, name)(args[0], result.ir)


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Lowering:
    """The same bits as lanes of another type, like ndarray.view."""
    element = dtype.instance_type
    result = _Vector(element, vector.lanes * vector.dtype.bitwidth // element.bitwidth)
    return result(vector, dtype), lambda c, builder, s, args: builder.bitcast(args[0], result.ir)


@intrinsic
def negative_mask(_: Any, vector: Any) -> Lowering:
    """An integer whose bit i is the top bit of lane i, for up to 64 integer lanes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_signed("<", args[0], vector.ir(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.lanes)), _I64)

    return types.int64(vector), lower


@intrinsic
def where_bits(_: Any, bits: Any, value: Any) -> Lowering:
    """64 lanes: `value` where the integer has a bit set, lowest bit first, and else zero."""
    result, flags = _Vector(value, 64), ir.VectorType(ir.IntType(1), 64)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        repeated = _operands(context, builder, result(value), args[1:])[0]
        return builder.select(builder.bitcast(args[0], flags), repeated, result.ir(None))

    return result(types.int64, value), lower


@intrinsic
def select_bits(_: Any, bits: Any, where_set: Any, elsewhere: Any) -> Lowering:
    """64 lanes, each from one of two vectors by a bit of the integer, lowest bit first."""
    signature, flags = where_set(types.int64, where_set, elsewhere), ir.VectorType(ir.IntType(1), 64)
    return signature, lambda c, b, s, args: b.select(b.bitcast(args[0], flags), args[1], args[2])


def _reduced(builder: Any, name: str, vector: Any) -> Any:
    element = vector.type.element
    full_name = f"llvm.vector.reduce.{name}.v{vector.type.count}i{element.width}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(element, [vector.type]), full_name
    )
    return builder.sext(builder.call(function, [vector]), _I64)


@intrinsic
def byte_sum(_: Any, vector: Any) -> Lowering:
    """The sum of all lanes, as bytes without a sign."""
    wide = ir.VectorType(_I32, vector.lanes)
    return types.int64(vector), lambda c, b, s, args: _reduced(b, "add", b.zext(args[0], wide))


@intrinsic
def least_lane(_: Any, vector: Any) -> Lowering:
    """Of integers with a sign."""
    return types.int64(vector), lambda c, builder, s, args: _reduced(builder, "smin", args[0])


@intrinsic
def as_integer(_: Any, vector: Any) -> Lowering:
    """A vector of 64 bits in all, as one integer."""
    return types.int64(vector), lambda c, builder, s, args: builder.bitcast(args[0], _I64)


@intrinsic(prefer_literal=True)
def every(_: Any, vector: Any, start: Any, step: Any, lanes: Any) -> Lowering:
    """vector[start::step][:lanes]."""
    order = range(_count(start), vector.lanes, _count(step))[: _count(lanes)]
    signature = _Vector(vector.dtype, len(order))(vector, start, step, lanes)
    return signature, lambda c, builder, s, args: _shuffle(builder, args[0], args[0], order)


@intrinsic
def interleave(_: Any, four: Any, used: Any) -> Lowering:
    """The lanes of the first `used` of four vectors, in turn: a0 b0 a1 b1 ... for two."""
    lanes, count = four.dtype.lanes, _count(used)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, args[0])
        halves = _shuffle(builder, a, b, range(2 * lanes)), _shuffle(builder, c, d, range(2 * lanes))
        return _shuffle(builder, *halves, [i // count + lanes * (i % count) for i in range(count * lanes)])

    return _Vector(four.dtype.dtype, lanes * count)(four, used), lower


@intrinsic
def transpose_tile(_: Any, target: Any, to: Any, source: Any, start: Any, stride: Any) -> Lowering:
    """Transpose 16 rows of 32 bytes into 32 rows of 16, by four rounds of perfect shuffles."""
    wide, narrow = _Vector(types.int8, 32).ir, _Vector(types.int8, 16).ir
    # Each 16-byte half is shuffled apart, since that is what vector units do in one instruction.
    zips = [[h + s + i // 2 + 32 * (i % 2) for h in (0, 16) for i in range(16)] for s in (0, 8)]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(base: Any, offset: Any, index: int, vector: Any) -> Any:
            return _address(builder, base, builder.add(offset, builder.mul(args[4], _I64(index))), vector)

        rows = [builder.load(row(args[2], args[3], i, wide), align=1) for i in range(16)]
        for _round in range(4):
            rows = [_shuffle(builder, rows[i], rows[i + 8], order) for i in range(8) for order in zips]
        for i, both in enumerate(rows):
            for half in 0, 16:
                part = _shuffle(builder, both, both, range(half, half + 16))
                builder.store(part, row(args[0], args[1], half + i, narrow), align=1)

    return types.void(target, types.int64, source, types.int64, types.int64), lower


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Lowering:
    """The index of the lowest set bit of an integer that is not zero."""
    return types.int64(types.int64), lambda c, builder, s, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def count_ones(_: Any, bits: Any) -> Lowering:
    return types.int64(types.int64), lambda c, builder, s, args: builder.ctpop(args[0])


@intrinsic(prefer_literal=True)
def on_stack(_: Any, dtype: Any, count: Any, factor: Any) -> Lowering:
    """A pointer to count * factor values that last as long as the kernel's call."""
    element = dtype.instance_type

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, context.get_data_type(element), _count(count) * _count(factor))
        memory.align = 64
        return memory

    return types.CPointer(element)(dtype, count, factor), lower
