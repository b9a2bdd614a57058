"""Moving lanes between arrays and registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gridsim.engine.kernels.jit import intrinsic
from gridsim.engine.simd.lanes import INDEX, Lanes, pack, splat, unpack
from gridsim.engine.simd.processor import VECTOR_BYTES, WIDE, WIDTH

_BYTE = ir.IntType(8)


def _addresses(context: Any, builder: Any, kind: Any, array: Any, row: Any, count: int) -> Any:
    """Where `count` rows of a C-ordered array begin, from `row` on."""
    array = context.make_array(kind)(context, builder, array)
    length = builder.extract_value(array.shape, kind.ndim - 1)
    starts = [builder.mul(builder.add(row, row.type(each)), length) for each in range(count)]
    return [builder.gep(array.data, [start]) for start in starts]


def _by_place(
    context: Any, builder: Any, kind: Any, place: Any, in_a_run: Any, scattered: Any
) -> None:
    """Emit `in_a_run(first column)` or `scattered(columns)`, whichever suits `place`.

    A place is a first column, or a pair: an array of columns and a position in it.
    """
    if isinstance(kind, types.Integer):
        in_a_run(place)
        return
    array, position = cgutils.unpack_tuple(builder, place)
    start = builder.gep(context.make_array(kind[0])(context, builder, array).data, [position])

    def column(index: int) -> Any:
        return builder.load(builder.gep(start, [INDEX(index)]))

    first = column(0)
    columns, mask = ir.VectorType(INDEX, WIDTH), ir.IntType(WIDTH)
    listed = builder.load(builder.bitcast(start, columns.as_pointer()), align=4)
    offsets = builder.sub(listed, builder.shuffle_vector(listed, listed, columns(None)))
    in_step = builder.icmp_signed("==", offsets, columns(list(range(WIDTH))))
    adjacent = builder.icmp_signed("==", builder.bitcast(in_step, mask), mask(-1))
    with builder.if_else(adjacent) as (then, otherwise):
        with then:
            in_a_run(first)
        with otherwise:
            scattered([column(index) for index in range(WIDTH)])


def _blocks(builder: Any, kind: Any, place: Any, width: int) -> list[Any]:
    """A place for each WIDTH of the lanes. Near a coast, one may be in a run and the next not."""
    if isinstance(kind, types.Integer):
        return [builder.add(place, place.type(first)) for first in range(0, width, WIDTH)]
    position = builder.extract_value(place, 1)
    moved = [builder.add(position, position.type(first)) for first in range(0, width, WIDTH)]
    return [builder.insert_value(place, each, 1) for each in moved]


def _picked(builder: Any, left: Any, right: Any, lanes: range) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(INDEX, len(lanes))(list(lanes)))


def _load_block(context: Any, builder: Any, starts: list[Any], kind: Any, place: Any) -> list[Any]:
    """Each row as a vector or, since vectors of bytes are slow to pass on, as one long integer."""
    if not starts:
        return []
    in_bytes = starts[0].type.pointee == _BYTE
    whole = ir.IntType(8 * WIDTH) if in_bytes else ir.VectorType(starts[0].type.pointee, WIDTH)
    slots = [cgutils.alloca_once(builder, whole) for _ in starts]

    def in_a_run(first: Any) -> None:
        for start, slot in zip(starts, slots, strict=True):
            address = builder.bitcast(builder.gep(start, [first]), slot.type)
            builder.store(builder.load(address, align=1), slot)

    def scattered(columns: list[Any]) -> None:
        for start, slot in zip(starts, slots, strict=True):
            found = whole(None)
            for index, column in enumerate(columns):
                number = builder.load(builder.gep(start, [column]))
                if in_bytes:
                    shifted = builder.shl(builder.zext(number, whole), whole(8 * index))
                    found = builder.or_(found, shifted)
                else:
                    found = builder.insert_element(found, number, INDEX(index))
            builder.store(found, slot)

    _by_place(context, builder, kind, place, in_a_run, scattered)
    vector = ir.VectorType(starts[0].type.pointee, WIDTH)
    return [builder.bitcast(builder.load(slot), vector) for slot in slots]


def _loading(width: int) -> Any:
    def load(typing: Any, array: Any, row: Any, count: Any, place: Any) -> Any:
        """`count` rows (a constant) of a 2-D array, from `row` on.

        Unsigned bytes become flags, and signed ones float64.
        """

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            starts = _addresses(context, builder, array, args[0], args[1], count.literal_value)
            kind = signature.args[3]
            places = _blocks(builder, kind, args[3], width)
            loaded, *more = (_load_block(context, builder, starts, kind, each) for each in places)
            if more:
                halves = zip(loaded, *more, strict=True)
                loaded = [_picked(builder, left, right, range(width)) for left, right in halves]
            if lanes.flags:
                loaded = [builder.icmp_signed(">", each, each.type(None)) for each in loaded]
            elif array.dtype == types.int8:
                loaded = [builder.sitofp(each, lanes.row_type) for each in loaded]
            return pack(builder, loaded, lanes)

        element = types.float64 if array.dtype.bitwidth == 8 else array.dtype
        lanes = Lanes(count.literal_value, width, element, flags=array.dtype == types.uint8)
        return lanes(array, types.intp, count, types.unliteral(place)), lower

    return intrinsic(prefer_literal=True)(load)


load, load_wide = _loading(WIDTH), _loading(WIDE)


def _store_block(context: Any, builder: Any, pairs: list[Any], kind: Any, place: Any) -> None:
    def in_a_run(first: Any) -> None:
        for start, numbers in pairs:
            address = builder.bitcast(builder.gep(start, [first]), numbers.type.as_pointer())
            builder.store(numbers, address, align=8)

    def scattered(columns: list[Any]) -> None:
        for start, numbers in pairs:
            for index, column in enumerate(columns):
                number = builder.extract_element(numbers, INDEX(index))
                builder.store(number, builder.gep(start, [column]))

    if pairs:
        _by_place(context, builder, kind, place, in_a_run, scattered)


@intrinsic
def store(typing: Any, array: Any, row: Any, place: Any, value: Any) -> Any:
    """The reverse of `load` and `load_wide`, for floats."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = _addresses(context, builder, array, args[0], args[1], value.rows)
        whole, kind = unpack(context, builder, value, args[3]), signature.args[2]
        for at, block in enumerate(_blocks(builder, kind, args[2], value.width)):
            lanes = range(at * WIDTH, (at + 1) * WIDTH)
            parts = [_picked(builder, each, each, lanes) for each in whole]
            _store_block(context, builder, list(zip(starts, parts, strict=True)), kind, block)

    assert value.element == array.dtype
    return types.none(array, types.intp, types.unliteral(place), value), lower


@intrinsic(prefer_literal=True)
def broadcast(typing: Any, array: Any, row: Any, count: Any, like: Any) -> Any:
    """The first `count` numbers in one row of an array, each as a row as wide as `like`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (start,) = _addresses(context, builder, array, args[0], args[1], 1)
        numbers = [builder.gep(start, [INDEX(each)]) for each in range(count.literal_value)]
        return pack(builder, [splat(builder, builder.load(each), like.width) for each in numbers])

    lanes = Lanes(count.literal_value, like.width, array.dtype)
    return lanes(array, types.intp, count, like), lower


def _scratch_lanes(array: Any, rows: int) -> Lanes:
    """A row of a scratch array is one vector."""
    return Lanes(rows, VECTOR_BYTES * 8 // array.dtype.bitwidth, array.dtype)


def _whole_rows(context: Any, builder: Any, kind: Any, array: Any, row: Any, count: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    first = builder.bitcast(data, _scratch_lanes(kind, 1).row_type.as_pointer())
    return [builder.gep(builder.gep(first, [row]), [INDEX(each)]) for each in range(count)]


@intrinsic(prefer_literal=True)
def peek(typing: Any, array: Any, row: Any, count: Any) -> Any:
    """`count` whole rows (a constant) of a scratch array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _whole_rows(context, builder, array, args[0], args[1], lanes.rows)
        return pack(builder, [builder.load(each, align=8) for each in addresses], lanes)

    lanes = _scratch_lanes(array, count.literal_value)
    return lanes(array, types.intp, count), lower


@intrinsic
def poke(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """The reverse of `peek`. A number fills one row."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = unpack(context, builder, signature.args[2], args[2], _scratch_lanes(array, 1))
        addresses = _whole_rows(context, builder, array, args[0], args[1], len(found))
        for numbers, address in zip(found, addresses, strict=True):
            builder.store(numbers, address, align=8)

    return types.none(array, types.intp, value), lower


@intrinsic
def poke_where(typing: Any, flags: Any, array: Any, row: Any, value: Any) -> Any:
    """`poke` the flagged lanes alone."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (chosen,) = unpack(context, builder, flags, args[0])
        found = unpack(context, builder, signature.args[3], args[3], _scratch_lanes(array, 1))
        addresses = _whole_rows(context, builder, array, args[1], args[2], len(found))
        held = [builder.load(address, align=8) for address in addresses]
        # Else LLVM would make masked stores, which AMD's processors are slow at.
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)
        for new, old, address in zip(found, held, addresses, strict=True):
            builder.store(builder.select(chosen, new, old), address, align=8)

    return types.none(flags, array, types.intp, value), lower


@intrinsic(prefer_literal=True)
def copy_lane(typing: Any, array: Any, count: Any, source: Any, target: Any) -> Any:
    """Copy `count` rows (a constant) of one lane of a scratch array. Places count numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = context.make_array(array)(context, builder, args[0]).data
        old, new = (builder.gep(first, [each]) for each in args[2:])
        for row in range(count.literal_value):
            down = [INDEX(row * _scratch_lanes(array, 1).width)]
            builder.store(builder.load(builder.gep(old, down)), builder.gep(new, down))

    return types.none(array, count, types.intp, types.intp), lower


@intrinsic(prefer_literal=True)
def prefetch(typing: Any, array: Any, row: Any, count: Any, column: Any) -> Any:
    """Start fetching what `load` or `store` will soon want. A column out of range is harmless."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
        declared = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for start in _addresses(context, builder, array, args[0], args[1], count.literal_value):
            address = builder.bitcast(builder.gep(start, [args[3]]), cgutils.voidptr_t)
            builder.call(declared, [address, INDEX(0), INDEX(2), INDEX(1)])  # read, to L2, data

    return types.none(array, types.intp, count, types.intp), lower
