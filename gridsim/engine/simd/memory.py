"""Moving lanes between arrays and registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gridsim.engine.kernels.jit import intrinsic
from gridsim.engine.simd.lanes import INDEX, REALS, WIDTH, Lanes, pack, splat, unpack


def _addresses(context: Any, builder: Any, kind: Any, array: Any, row: Any, count: int) -> Any:
    """Where `count` rows of a C-ordered 2-D array begin, from `row` on."""
    array = context.make_array(kind)(context, builder, array)
    length = builder.extract_value(array.shape, 1)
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
    columns = ir.VectorType(INDEX, WIDTH)
    listed = builder.load(builder.bitcast(start, columns.as_pointer()), align=4)
    offsets = builder.sub(listed, builder.shuffle_vector(listed, listed, columns(None)))
    in_step = builder.icmp_signed("==", offsets, columns(list(range(WIDTH))))
    adjacent = builder.icmp_signed(
        "==", builder.bitcast(in_step, ir.IntType(WIDTH)), ir.IntType(WIDTH)(-1)
    )
    with builder.if_else(adjacent) as (then, otherwise):
        with then:
            in_a_run(first)
        with otherwise:
            scattered([column(index) for index in range(WIDTH)])


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, row: Any, count: Any, place: Any) -> Any:
    """`count` rows (a constant) of a 2-D array of floats or bytes, from `row` on, at `place`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
        starts = _addresses(context, builder, array, args[0], args[1], count.literal_value)
        slots = [cgutils.alloca_once(builder, stored) for _ in starts]

        def in_a_run(first: Any) -> None:
            for start, slot in zip(starts, slots, strict=True):
                address = builder.bitcast(builder.gep(start, [first]), stored.as_pointer())
                builder.store(builder.load(address, align=1), slot)

        def scattered(columns: list[Any]) -> None:
            for start, slot in zip(starts, slots, strict=True):
                found = stored(ir.Undefined)
                for index, column in enumerate(columns):
                    number = builder.load(builder.gep(start, [column]))
                    found = builder.insert_element(found, number, INDEX(index))
                builder.store(found, slot)

        _by_place(context, builder, signature.args[3], args[3], in_a_run, scattered)
        loaded = [builder.load(slot) for slot in slots]
        if array.dtype != types.float64:
            loaded = [builder.uitofp(each, REALS) for each in loaded]
        return pack(builder, loaded)

    return Lanes(count.literal_value)(array, types.intp, count, types.unliteral(place)), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, place: Any, value: Any) -> Any:
    """The reverse of `load`, for floats."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = _addresses(context, builder, array, args[0], args[1], value.rows)
        pairs = list(zip(starts, unpack(context, builder, value, args[3]), strict=True))

        def in_a_run(first: Any) -> None:
            for start, numbers in pairs:
                address = builder.bitcast(builder.gep(start, [first]), REALS.as_pointer())
                builder.store(numbers, address, align=8)

        def scattered(columns: list[Any]) -> None:
            for start, numbers in pairs:
                for index, column in enumerate(columns):
                    number = builder.extract_element(numbers, INDEX(index))
                    builder.store(number, builder.gep(start, [column]))

        _by_place(context, builder, place, args[2], in_a_run, scattered)

    return types.none(array, types.intp, place, value), lower


@intrinsic(prefer_literal=True)
def broadcast(typing: Any, array: Any, row: Any, count: Any) -> Any:
    """The first `count` numbers in one row of a 2-D array, each filling a row of lanes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (start,) = _addresses(context, builder, array, args[0], args[1], 1)
        numbers = [builder.gep(start, [INDEX(each)]) for each in range(count.literal_value)]
        return pack(builder, [splat(builder, builder.load(each)) for each in numbers])

    return Lanes(count.literal_value)(array, types.intp, count), lower


def _whole_rows(context: Any, builder: Any, kind: Any, array: Any, row: Any, count: int) -> Any:
    first = builder.bitcast(
        context.make_array(kind)(context, builder, array).data, REALS.as_pointer()
    )
    return [builder.gep(builder.gep(first, [row]), [INDEX(each)]) for each in range(count)]


@intrinsic(prefer_literal=True)
def peek(typing: Any, array: Any, row: Any, count: Any) -> Any:
    """`count` whole rows (a constant) of a scratch array, which is WIDTH floats wide."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _whole_rows(context, builder, array, args[0], args[1], count.literal_value)
        return pack(builder, [builder.load(each, align=8) for each in addresses])

    return Lanes(count.literal_value)(array, types.intp, count), lower


@intrinsic
def poke(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """The reverse of `peek`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _whole_rows(context, builder, array, args[0], args[1], value.rows)
        for numbers, address in zip(
            unpack(context, builder, value, args[2]), addresses, strict=True
        ):
            builder.store(numbers, address, align=8)

    return types.none(array, types.intp, value), lower


@intrinsic(prefer_literal=True)
def copy_lane(typing: Any, array: Any, count: Any, source: Any, target: Any) -> Any:
    """Copy `count` rows (a constant) of one lane of a scratch array. Places count numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = context.make_array(array)(context, builder, args[0]).data
        old, new = (builder.gep(first, [each]) for each in args[2:])
        for row in range(count.literal_value):
            down = [INDEX(row * WIDTH)]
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
