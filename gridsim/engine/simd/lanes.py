"""A numba type for stepping several tiles at once in vector registers.

A `Lanes` value has some rows (compartments, say) and WIDTH columns, one for each tile. Arithmetic
is element by element, and a number or a single row is broadcast. Each operation becomes LLVM vector
instructions, so nothing is left to the auto-vectoriser, and no lane can affect another.
"""

import operator
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from gridsim.engine.kernels.jit import intrinsic

# One AVX-512 register, or two of AVX2. More would idle while a block's slowest tile finishes.
WIDTH = 8

REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, rows: int, flags: bool = False) -> None:
        self.rows, self.flags = rows, flags
        super().__init__(f"{'Flags' if flags else 'Lanes'}({rows})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_FLAGS if kind.flags else REALS, kind.rows))


def pack(builder: Any, rows: list[Any], row_type: Any = REALS) -> Any:
    return cgutils.pack_array(builder, rows, row_type)


def splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(REALS(ir.Undefined), number, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, WIDTH)(None))


def unpack(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    if isinstance(kind, Lanes):
        return cgutils.unpack_tuple(builder, value, kind.rows)
    return [splat(builder, context.cast(builder, value, kind, types.float64))]


def _elementwise(emit: Callable[..., Any], function: Any = None, flags: bool = False) -> Any:
    """Teach numba `function` on lanes, given how to `emit` it for one row."""
    overloads_python = function is not None
    function = function or (lambda *operands: NotImplemented)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            counts = {each.rows for each in args if isinstance(each, Lanes)}
            if len(counts - {1}) > 1 or (overloads_python and not counts):
                return None
            return Lanes(max(counts - {1}, default=1), flags)(*map(types.unliteral, args))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [unpack(context, builder, *at) for at in zip(signature.args, args, strict=True)]
        results = [
            emit(builder, *(each[row % len(each)] for each in operands))
            for row in range(signature.return_type.rows)
        ]
        return pack(builder, results, _FLAGS if flags else REALS)

    infer_global(function, types.Function(Typing))
    if overloads_python:
        for kinds in ((Lanes,), (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *kinds)(lower)
    else:
        lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, row: Any) -> Any:
        declared = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(REALS, [REALS]), f"llvm.{name}.v{WIDTH}f64"
        )
        return builder.call(declared, [row])

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


_elementwise(ir.IRBuilder.fadd, operator.add)
_elementwise(ir.IRBuilder.fsub, operator.sub)
_elementwise(ir.IRBuilder.fmul, operator.mul)
_elementwise(ir.IRBuilder.fdiv, operator.truediv)
_elementwise(ir.IRBuilder.fneg, operator.neg)
_elementwise(_comparison("<"), operator.lt, flags=True)
_elementwise(_comparison("<="), operator.le, flags=True)
_elementwise(_comparison(">"), operator.gt, flags=True)
_elementwise(_comparison(">="), operator.ge, flags=True)
_elementwise(_comparison("=="), operator.eq, flags=True)
_elementwise(ir.IRBuilder.and_, operator.and_, flags=True)
_elementwise(ir.IRBuilder.or_, operator.or_, flags=True)
_elementwise(ir.IRBuilder.xor, operator.xor, flags=True)
_elementwise(ir.IRBuilder.not_, operator.invert, flags=True)

spread = _elementwise(lambda builder, row: row)
where = _elementwise(ir.IRBuilder.select)
# Both give their second operand if either is NaN.
maximum = _elementwise(_choice(">"))
minimum = _elementwise(_choice("<"))
absolute = _elementwise(_llvm("fabs"))
sqrt = _elementwise(_llvm("sqrt"))
ceil = _elementwise(_llvm("ceil"))
nearest = _elementwise(_llvm("rint"))
bits_of = _elementwise(lambda builder, row: builder.sitofp(builder.bitcast(row, _BITS), REALS))
from_bits = _elementwise(lambda builder, row: builder.bitcast(builder.fptosi(row, _BITS), REALS))


@intrinsic
def stack(typing: Any, parts: Any) -> Any:
    """All the rows of a tuple of lanes or numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = zip(parts, cgutils.unpack_tuple(builder, args[0]), strict=True)
        return pack(builder, [row for each in values for row in unpack(context, builder, *each)])

    return Lanes(sum(getattr(each, "rows", 1) for each in parts))(parts), lower


@intrinsic(prefer_literal=True)
def rows(typing: Any, value: Any, start: Any, stop: Any) -> Any:
    """Rows `start` to `stop`, which must be constants."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return pack(builder, unpack(context, builder, value, args[0])[first:last])

    first, last = start.literal_value, stop.literal_value
    return Lanes(last - first)(value, start, stop), lower


@intrinsic(prefer_literal=True)
def slide(typing: Any, value: Any, by: Any) -> Any:
    """Take the rows as one long line, and move it back `by` lanes (a constant). One row is lost."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = unpack(context, builder, value, args[0])
        picks = ir.VectorType(INDEX, WIDTH)([by.literal_value + each for each in range(WIDTH)])
        return pack(builder, [builder.shuffle_vector(*pair, picks) for pair in pairwise(line)])

    return Lanes(value.rows - 1)(value, by), lower


def _across_rows(emit: Callable[..., Any]) -> Any:
    def define(typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left = unpack(context, builder, value, args[0])
            while len(left) > 1:
                left = [*left[2:], emit(builder, left[0], left[1])]
            return pack(builder, left)

        return Lanes(1)(value), lower

    return intrinsic(define)


row_sum = _across_rows(ir.IRBuilder.fadd)
row_minimum = _across_rows(_choice("<"))


@intrinsic
def lane_bits(typing: Any, flags: Any) -> Any:
    """A bit for each lane that is flagged, and so 0 if none is."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.extract_value(args[0], 0), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(flags), lower


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One tile's number from the first row."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(builder.extract_value(args[0], 0), args[1])

    return types.float64(value, types.intp), lower
