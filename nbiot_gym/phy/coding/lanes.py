"""A SIMD vector of int16 or int8 for numba, one block a lane, as wide as the processor's registers.

Vectors live in the rows of an array (rows, lanes), whose dtype decides their kind: `LANES` lanes of int16, or
twice as many of int8. They support +, -, *, &, |, ^, >> and the functions below; a plain integer on the right
stands for itself in every lane. In int8, + and - saturate: they stop at -128 and 127.
"""

import operator
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from nbiot_gym.utils.jit import inline

Lanes = Any
Rows = NDArray[np.signedinteger[Any]]  # of int16 or int8, a vector in each row


def _lane_count() -> int:
    features = config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return 32 if "+avx512bw" in features else 16 if "+avx2" in features else 8


LANES = _lane_count()
_ALIGNMENT_BYTES = 64
_STAGES = LANES.bit_length() - 1


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        self.count = LANES * 16 // element.bitwidth
        super().__init__(name=f"{element}x{self.count}")

    def vector(self, bits: int | None = None) -> Any:
        """LLVM's type for as many lanes, of our own width or of `bits`."""
        return ir.VectorType(ir.IntType(bits or self.element.bitwidth), self.count)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector())


def lanes_of(dtype: DTypeLike) -> int:
    """How many numbers of this type fill a vector."""
    return 2 * LANES // np.dtype(dtype).itemsize


def empty_rows(rows: int, dtype: DTypeLike = np.int16) -> Rows:
    """Zeroed rows, aligned so that no vector straddles a cache line."""
    size_bytes = 2 * LANES * rows
    raw = np.zeros(size_bytes + _ALIGNMENT_BYTES, dtype=np.int8)
    start = -raw.ctypes.data % _ALIGNMENT_BYTES
    return raw[start : start + size_bytes].view(dtype).reshape(rows, lanes_of(dtype))


def _as_vector(context: Any, builder: Any, kind: _LanesType, numba_type: Any, value: Any) -> Any:
    if numba_type == kind:
        return value
    first = builder.insert_element(
        kind.vector()(ir.Undefined), context.cast(builder, value, numba_type, kind.element), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, kind.vector(32)(None))


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = isinstance(left, _LanesType) and (right == left or isinstance(right, types.Integer))
        return left if fits else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, right_type = signature.args
        return emit(builder, arguments[0], _as_vector(context, builder, kind, right_type, arguments[1]))

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _LanesType, _LanesType)(lower)
    lower_builtin(function, _LanesType, types.Integer)(lower)


def _saturating_in_int8(operation: str) -> Callable[[Any, Any, Any], Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        if left.type.element.width > 8:
            return getattr(builder, operation)(left, right)
        name = f"llvm.s{operation}.sat.v{left.type.count}i8"
        kind = ir.FunctionType(left.type, [left.type, left.type])
        return builder.call(builder.module.declare_intrinsic(name, fnty=kind), [left, right])

    return emit


def _emit_sixteenths(builder: Any, value: Any, count: Any) -> Any:
    wide = ir.VectorType(ir.IntType(16), value.type.count)  # int8 cannot hold the product
    product = builder.mul(builder.sext(value, wide), builder.sext(count, wide))
    return builder.trunc(builder.ashr(builder.add(product, wide(8)), wide(4)), value.type)


def sixteenths_of(value: Lanes, count: int) -> Lanes:
    """`count` sixteenths of each lane, rounded to the nearest whole number, and halves upwards."""
    return (value * count + 8) >> 4


def plus(left: Lanes, right: Lanes) -> Lanes:
    """The sum in each lane, where it is known to fit. Processors do more of these at once than saturating ones."""
    return left + right


def filled(like: Lanes, value: int) -> Lanes:
    """An integer in every lane of a vector of the same kind as `like`."""
    return np.full_like(like, value)


def larger(left: Lanes, right: Lanes) -> Lanes:
    """The maximum in each lane."""
    return np.maximum(left, right)


def smaller(left: Lanes, right: Lanes) -> Lanes:
    """The minimum in each lane."""
    return np.minimum(left, right)


_define(operator.add, _saturating_in_int8("add"))
_define(operator.sub, _saturating_in_int8("sub"))
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.rshift, ir.IRBuilder.ashr)
_define(sixteenths_of, _emit_sixteenths)
_define(filled, lambda _builder, _like, value: value)
_define(plus, ir.IRBuilder.add)
_define(larger, lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
_define(smaller, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = _LanesType(signature.args[0].dtype).vector()
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row], source_etype=vector)


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, rows: Any, row: Any) -> Any:
    """The vector in a row of an array (rows, lanes), with no check of bounds."""
    kind = _LanesType(rows.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=1, typ=kind.vector())

    return kind(rows, row), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """Write a vector to a row of an array (rows, lanes), with no check of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=1)

    return (types.void(rows, row, value), generate) if value.element == rows.dtype else None


@intrinsic  # type: ignore[untyped-decorator]
def splat(_: Any, value: Any) -> Any:
    """An integer in every lane of an int16 vector."""
    kind = _LanesType(types.int16)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, kind, signature.args[0], arguments[0])

    return kind(value), generate


@intrinsic  # type: ignore[untyped-decorator]
def align_stack(_: Any) -> Any:
    """For a kernel with more vectors than registers: keep those on its stack from straddling cache lines."""

    def generate(_context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.alignstack = 2 * LANES
        builder.function.attributes.add("nounwind")  # llvmlite writes `alignstack` only beside another

    return types.void(), generate


@intrinsic  # type: ignore[untyped-decorator]
def lane_bits(_: Any, value: Any) -> Any:
    """16 or 8. It is a constant, so a branch on it costs nothing."""
    return types.intp(value), lambda context, *_: context.get_constant(types.intp, value.element.bitwidth)


@intrinsic  # type: ignore[untyped-decorator]
def negative_lanes(_: Any, value: Any) -> Any:
    """A uint32, or for 64 lanes a uint64, whose bit i says that lane i is below zero."""
    word = types.uint64 if value.count > 32 else types.uint32

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        signs = builder.icmp_signed("<", arguments[0], value.vector()(None))
        return builder.zext(builder.bitcast(signs, ir.IntType(value.count)), ir.IntType(word.bitwidth))

    return word(value), generate


@intrinsic  # type: ignore[untyped-decorator]
def _zip(_: Any, left: Any, right: Any) -> Any:
    """Two vectors that hold left[0], right[0], left[1], right[1] and so on."""
    lanes = left.count

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [lane + side for lane in range(lanes) for side in (0, lanes)]
        halves = [
            builder.shuffle_vector(*arguments, left.vector(32)(half))
            for half in (order[:lanes], order[lanes:])
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(left, 2)(left, right), generate


@inline
def _zip_halves(source: Rows, start: int, stride: int, target: Rows, to: int) -> None:
    half = LANES * 8 // lane_bits(load(source, start))
    for i in range(half):
        low, high = _zip(load(source, start + i * stride), load(source, start + (i + half) * stride))
        store(target, to + 2 * i, low)
        store(target, to + 2 * i + 1, high)


@inline
def transpose(by_lane: Rows, by_position: Rows, spare: Rows) -> None:
    """From (lanes, n) to (n, lanes), with n a multiple of the lanes. `spare` is two square tiles of scratch.

    Zipping the halves of a square tile log2(lanes) times transposes it.
    """
    lanes, stages = (2 * LANES, _STAGES + 1) if lane_bits(load(spare, 0)) == 8 else (LANES, _STAGES)
    tiles = len(by_position) // lanes
    for tile in range(tiles):
        _zip_halves(by_lane, tile, tiles, spare, 0)
        for stage in range(stages - 2):
            _zip_halves(spare, lanes * (stage & 1), 1, spare, lanes * (1 - (stage & 1)))
        _zip_halves(spare, lanes * (stages & 1), 1, by_position, lanes * tile)


def staging(length: int, dtype: DTypeLike = np.int16) -> tuple[Rows, Rows, Rows]:
    """The three arrays of `transpose`, for blocks of this many soft bits."""
    lanes = lanes_of(dtype)
    rows = -(-length // lanes) * lanes
    return empty_rows(rows, dtype).reshape(lanes, rows), empty_rows(rows, dtype), empty_rows(2 * lanes, dtype)
