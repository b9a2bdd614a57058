"""A numba type for stepping several tiles at once in vector registers.

A `Lanes` value has some rows (compartments, say) and a column for each tile. Arithmetic is element
by element, and a number or a single row is broadcast. Each operation becomes LLVM vector
instructions, so nothing is left to the auto-vectoriser, and no lane can affect another. Given plain
numbers alone, the functions here give a plain number.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

INDEX = ir.IntType(32)
_ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.float32: ir.FloatType(),
    types.uint64: ir.IntType(64),
}


class Lanes(types.Type):
    """With `flags`, it holds the outcomes of comparing such elements."""

    def __init__(self, rows: int, width: int, element: Any, flags: bool = False) -> None:
        self.rows, self.width, self.element, self.flags = rows, width, element, flags
        self.row_type = ir.VectorType(ir.IntType(1) if flags else _ELEMENTS[element], width)
        super().__init__(f"{'Flags' if flags else 'Lanes'}({rows}, {width}, {element})")

    def with_rows(self, rows: int) -> "Lanes":
        return Lanes(rows, self.width, self.element, self.flags)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.row_type, kind.rows))


def pack(builder: Any, rows: list[Any], kind: Lanes | None = None) -> Any:
    """`kind` is needed only if there may be no rows."""
    return cgutils.pack_array(builder, rows, kind and kind.row_type)


def splat(builder: Any, number: Any, width: int) -> Any:
    first = builder.insert_element(
        ir.VectorType(number.type, width)(ir.Undefined), number, INDEX(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, width)(None))


def unpack(context: Any, builder: Any, kind: Any, value: Any, like: Any = None) -> list[Any]:
    """The rows of lanes. A number becomes one row, `like` other lanes if there are any."""
    if isinstance(kind, Lanes):
        return cgutils.unpack_tuple(builder, value, kind.rows)
    if isinstance(kind, types.Boolean) or (like is None and kind == types.uint64):
        return [value]
    if like is None:
        return [context.cast(builder, value, kind, types.float64)]
    if isinstance(value, ir.Constant) and kind == types.float64 and like.element != types.uint64:
        return [filled(ir.VectorType(_ELEMENTS[like.element], like.width), value.constant)]
    return [splat(builder, context.cast(builder, value, kind, like.element), like.width)]


def leader(kinds: Any) -> Lanes | None:
    """The lanes that plain numbers among these are made to match."""
    lanes = [each for each in kinds if isinstance(each, Lanes)]
    return min(lanes, key=lambda each: each.flags, default=None)


def elementwise(
    emit: Callable[..., Any], function: Any = None, flags: bool = False, element: Any = None
) -> Any:
    """Teach numba `function` on lanes, given how to `emit` it for one row.

    It gives `flags`, or elements of type `element`, or by default those of its operands.
    """
    overloads_python = function is not None
    function = function or (lambda *operands: NotImplemented)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            args, like = [types.unliteral(each) for each in args], leader(args)
            if like is None:
                return None if overloads_python else (element or types.float64)(*args)
            counts = {each.rows for each in args if isinstance(each, Lanes)} - {1}
            if len(counts) > 1:
                return None
            gives_flags = flags or (overloads_python and like.flags)
            rows = max(counts, default=1)
            return Lanes(rows, like.width, element or like.element, gives_flags)(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        like, given = leader(signature.args), zip(signature.args, args, strict=True)
        operands = [unpack(context, builder, kind, value, like) for kind, value in given]
        results = [
            emit(builder, *(each[row % len(each)] for each in operands))
            for row in range(signature.return_type.rows if like else 1)
        ]
        return pack(builder, results, signature.return_type) if like else results[0]

    infer_global(function, types.Function(Typing))
    if overloads_python:
        for kinds in ((Lanes,), (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *kinds)(lower)
    else:
        lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def element_of(row: Any) -> Any:
    return getattr(row.type, "element", row.type)


def shaped_like(row: Any, element: Any) -> Any:
    is_vector = isinstance(row.type, ir.VectorType)
    return ir.VectorType(element, row.type.count) if is_vector else element


def filled(kind: Any, number: float) -> Any:
    return kind([kind.element(number)] * kind.count if isinstance(kind, ir.VectorType) else number)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, row: Any, *others: Any) -> Any:
        lanes = f"v{row.type.count}" if isinstance(row.type, ir.VectorType) else ""
        full_name = f"llvm.{name}.{lanes}{element_of(row).intrinsic_name}"
        kind = ir.FunctionType(row.type, [row.type] * (1 + len(others)))
        declared = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return builder.call(declared, [row, *others])

    return emit


def _arithmetic(on_reals: Any, on_integers: Any) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        operation = on_integers if isinstance(element_of(left), ir.IntType) else on_reals
        return operation(builder, left, right)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


def choice(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        if isinstance(right, ir.Constant):  # With 0, choosing would take two instructions.
            return _llvm("maxnum" if sign == ">" else "minnum")(builder, left, right)
        return builder.select(builder.fcmp_ordered(sign, left, right), left, right)

    return emit


def _cast(method: Any, element: Any) -> Any:
    return elementwise(
        lambda builder, row: method(builder, row, shaped_like(row, _ELEMENTS[element])),
        element=element,
    )


_Build = ir.IRBuilder
elementwise(_arithmetic(_Build.fadd, _Build.add), operator.add)
elementwise(_arithmetic(_Build.fsub, _Build.sub), operator.sub)
elementwise(_arithmetic(_Build.fmul, _Build.mul), operator.mul)
elementwise(_Build.fdiv, operator.truediv)
elementwise(_Build.fneg, operator.neg)
elementwise(_comparison("<"), operator.lt, flags=True)
elementwise(_comparison("<="), operator.le, flags=True)
elementwise(_comparison(">"), operator.gt, flags=True)
elementwise(_comparison(">="), operator.ge, flags=True)
elementwise(_comparison("=="), operator.eq, flags=True)
elementwise(_Build.and_, operator.and_)
elementwise(_Build.or_, operator.or_)
elementwise(_Build.xor, operator.xor)
elementwise(_Build.not_, operator.invert)
elementwise(_Build.lshr, operator.rshift)

spread = elementwise(lambda builder, number, like: number)
where = elementwise(_Build.select)
# Both give their second operand if either is NaN.
maximum = elementwise(choice(">"))
minimum = elementwise(choice("<"))
absolute = elementwise(_llvm("fabs"))
sqrt = elementwise(_llvm("sqrt"))
ceil = elementwise(_llvm("ceil"))
nearest = elementwise(_llvm("rint"))
to_float32 = _cast(_Build.fptrunc, types.float32)
to_float64 = _cast(_Build.fpext, types.float64)
to_whole = _cast(_Build.fptoui, types.uint64)
bits_of = _cast(_Build.bitcast, types.uint64)
from_bits = _cast(_Build.bitcast, types.float64)
