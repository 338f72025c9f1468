"""A SIMD vector type for Numba: sixteen floats, called lanes, held in vector registers.

Kriging's rows are short, and a loop that the compiler vectorises by itself spends most of its time
getting started. Arithmetic on these lanes has no such cost, and compiles sooner. Each function's
Python body says what it means; the second half of the file tells Numba the same.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from geoconformal.common.arrays import Floats

LANES = 16
PIECE = 8
"""The length of a row of a table for `look_up`: six coefficients, padded to a cache line."""
_CACHE_LINE = 64


def whole_lanes(count: int) -> int:
    """Round a count up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector of it straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE // 8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(spare.data))  # `spare.ctypes` is slower.
    return spare[-address % _CACHE_LINE // 8 :][:size].reshape(shape)


def load(array: Floats, *index: int) -> Floats:
    """Read `LANES` values from an index onward, along the last axis of a contiguous array."""
    return np.array(array[index[:-1]][index[-1] : index[-1] + LANES])


def store(lanes: Floats, array: Floats, *index: int) -> None:
    """Write lanes where `load` would read them."""
    array[index[:-1]][index[-1] : index[-1] + LANES] = lanes


def filled(value: float) -> Floats:
    """Lanes that all hold one value."""
    return np.full(LANES, value)


def total(lanes: Floats) -> float:
    """The sum of the lanes."""
    return float(lanes.sum())


def greatest(lanes: Floats) -> float:
    """The greatest of the lanes."""
    return float(lanes.max())


def at_most(lanes: Floats, bound: float) -> int:
    """An integer whose bit i is set if lane i is at most the bound."""
    return int((lanes <= bound) @ 2 ** np.arange(LANES))


def lowest_bit(bits: int) -> int:
    """The number of the lowest bit that is set."""
    return int(bits & -bits).bit_length() - 1


def root(lanes: Floats) -> Floats:
    """The square root of each lane."""
    return np.sqrt(lanes)


def larger(first: Floats, second: Floats | float) -> Floats:
    """The lane-wise maximum."""
    return np.maximum(first, second)


def look_up(keys: Floats, pieces: Floats, number: int, shift: int, first: int) -> Floats:
    """Evaluate table `number` of a `CovarianceTable`, a piecewise quintic, at each key."""
    leading, trailing = np.divmod(keys.view(np.int64), 1 << shift)
    rows = pieces[number, np.clip(leading - first, 0, pieces.shape[1] - 1)]
    return np.asarray(np.polyval(rows.T[::-1], trailing / (1 << shift)))


def not_in_lanes() -> None:
    """Keep the enclosing loop from being vectorised, which would slow a short one."""


class _LanesType(types.Type):  # type: ignore[misc]
    """The type that compiled code gives to lanes."""


_TYPE, _VECTOR = _LanesType("lanes"), ir.VectorType(ir.DoubleType(), LANES)
_lane = ir.IntType(32)


@extending.register_model(_LanesType)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _compiles(function: Any, result: Any, *kinds: Any) -> Callable[[Any], Any]:
    """A decorator that registers the LLVM code for a function with these leading argument types."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, _: Any) -> Any:
            fits = len(given) >= len(kinds) and all(map(isinstance, given, kinds))
            return result(*given) if fits else None

    def register(emit: Any) -> Any:
        templates.infer_global(function)(Typing)
        extending.lower_builtin(function, *kinds, types.VarArg(types.Integer))(emit)
        return emit

    return register


def _shuffled(builder: Any, vector: Any, lanes: list[int], second: Any = None) -> Any:
    """Select lanes by number from a vector, or from the concatenation of two."""
    numbers = ir.VectorType(ir.IntType(32), len(lanes))(lanes)
    return builder.shuffle_vector(vector, vector if second is None else second, numbers)


def _repeated(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(ir.Undefined)
    return _shuffled(builder, builder.insert_element(empty, number, _lane(0)), [0] * LANES)


def _joined(builder: Any, vectors: list[Any]) -> Any:
    if len(vectors) == 1:
        return vectors[0]
    half = len(vectors) // 2
    first, second = _joined(builder, vectors[:half]), _joined(builder, vectors[half:])
    return _shuffled(builder, first, [*range(2 * first.type.count)], second)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with each number repeated in every lane."""
    return [
        value
        if kind == _TYPE
        else _repeated(builder, context.cast(builder, value, kind, types.float64))
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """A pointer to the lanes at an index of an array."""
    # Loops over lanes are short. Unrolling them gains nothing, and trebles the code to compile.
    builder.function.attributes.add("optsize")
    array = context.make_array(kinds[0])(context, builder, values[0])
    pairs = zip(values[1:], kinds[1:], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    if context.enable_boundscheck:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(LANES - 1))]
        cgutils.get_item_pointer(context, builder, kinds[0], array, last, boundscheck=True)
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(first, _VECTOR.as_pointer())


@_compiles(load, _TYPE, types.Array)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args, values), align=8)


@_compiles(store, types.none, _LanesType, types.Array)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[0], _address(context, builder, signature.args[1:], values[1:]), align=8)
    return context.get_dummy_value()


@_compiles(filled, _TYPE, types.Number)
def _filled(*call: Any) -> Any:
    return _vectors(*call)[0]


def _reduced(builder: Any, vector: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    while half := vector.type.count // 2:
        halves = (_shuffled(builder, vector, [*range(start, start + half)]) for start in (0, half))
        vector = combine(builder, *halves)
    return builder.extract_element(vector, _lane(0))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), second, first)


@_compiles(total, types.float64, _LanesType)
def _total(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return _reduced(builder, values[0], ir.IRBuilder.fadd)


@_compiles(greatest, types.float64, _LanesType)
def _greatest(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return _reduced(builder, values[0], _larger)


@_compiles(at_most, types.int64, _LanesType, types.Float)
def _at_most(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    flags = builder.fcmp_ordered("<=", *_vectors(context, builder, signature, values))
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@_compiles(lowest_bit, types.int64, types.Integer)
def _lowest_bit(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.false_bit)


@_compiles(root, _TYPE, _LanesType)
def _root(_: Any, builder: Any, __: Any, values: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@_compiles(look_up, _TYPE, _LanesType, types.Array)
def _look_up(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    keys, pieces, number, shift, first = values
    array, integer = context.make_array(signature.args[1])(context, builder, pieces), number.type
    count = builder.extract_value(array.shape, 1)
    zero, last = (_repeated(builder, e) for e in (integer(0), builder.sub(count, integer(1))))
    bits = builder.bitcast(keys, zero.type)
    rows = builder.sub(builder.lshr(bits, _repeated(builder, shift)), _repeated(builder, first))
    for sign, end in ("<", zero), (">", last):
        rows = builder.select(builder.icmp_signed(sign, rows, end), end, rows)
    # The trailing bits become the mantissa of a number from 1 to 2.
    trailing = builder.shl(bits, _repeated(builder, builder.sub(integer(64), shift)))
    one = _repeated(builder, ir.DoubleType()(1))
    mantissa = builder.lshr(trailing, _repeated(builder, integer(12)))
    position = builder.or_(mantissa, builder.bitcast(one, zero.type))
    position = builder.fsub(builder.bitcast(position, _VECTOR), one)

    # Whole rows are loaded and then transposed, which is quicker than gathering each coefficient.
    table = builder.bitcast(array.data, ir.VectorType(ir.DoubleType(), PIECE).as_pointer())
    rows = builder.add(rows, _repeated(builder, builder.mul(number, count)))
    starts = [builder.gep(table, [builder.extract_element(rows, _lane(i))]) for i in range(LANES)]
    found = [builder.load(each, align=8) for each in starts]
    blocks = [_transposed(builder, found[i : i + PIECE]) for i in range(0, LANES, PIECE)]
    result, *lower = (_joined(builder, [each[k] for each in blocks]) for k in range(5, -1, -1))
    for coefficients in lower:
        result = builder.fadd(builder.fmul(result, position), coefficients)
    return result


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of a square matrix. Each round swaps one bit of the row's and column's number."""
    size = len(rows)
    for bit in (1 << k for k in range(size.bit_length() - 1)):
        rows = [
            _shuffled(
                builder,
                rows[i & ~bit],
                [(j & ~bit | i & bit) + size * bool(j & bit) for j in range(size)],
                rows[i | bit],
            )
            for i in range(size)
        ]
    return rows


@_compiles(not_in_lanes, types.none)
def _not_in_lanes(context: Any, builder: Any, *_: Any) -> Any:
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
    return context.get_dummy_value()


def _compile_pairwise(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        _compiles(function, _TYPE, *kinds)(lambda *call: emit(call[1], *_vectors(*call)))


_compile_pairwise(larger, _larger)
for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _compile_pairwise(_function, getattr(ir.IRBuilder, _emit))
