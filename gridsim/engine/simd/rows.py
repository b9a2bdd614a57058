"""Joining, cutting and summing the rows of lanes, and looking at single lanes."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

from llvmlite import ir
from numba import types

from gridsim.engine.kernels.jit import intrinsic
from gridsim.engine.simd.lanes import INDEX, Lanes, choice, leader, pack, unpack

_GROUP = 4


@intrinsic
def stack(typing: Any, parts: Any) -> Any:
    """All the rows of a tuple of lanes and numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = []
        for index, kind in enumerate(parts):
            found += unpack(context, builder, kind, builder.extract_value(args[0], index), like)
        return pack(builder, found)

    like = leader(parts)
    assert like is not None
    return like.with_rows(sum(getattr(each, "rows", 1) for each in parts))(parts), lower


@intrinsic(prefer_literal=True)
def rows(typing: Any, value: Any, start: Any, stop: Any) -> Any:
    """Rows `start` to `stop`, which must be constants."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return pack(builder, unpack(context, builder, value, args[0])[first:last], value)

    first, last = start.literal_value, stop.literal_value
    return value.with_rows(last - first)(value, start, stop), lower


@intrinsic(prefer_literal=True)
def slide(typing: Any, value: Any, by: Any) -> Any:
    """Take the rows as one long line, and move it back `by` lanes (a constant). One row is lost."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = unpack(context, builder, value, args[0])
        places = [by.literal_value + each for each in range(value.width)]
        picks = ir.VectorType(INDEX, value.width)(places)
        return pack(builder, [builder.shuffle_vector(*pair, picks) for pair in pairwise(line)])

    return value.with_rows(value.rows - 1)(value, by), lower


def _across_rows(emit: Callable[..., Any]) -> Any:
    def define(typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left = unpack(context, builder, value, args[0])
            while len(left) > 1:
                left = [*left[2:], emit(builder, left[0], left[1])]
            return pack(builder, left)

        return value.with_rows(1)(value), lower

    return intrinsic(define)


row_sum = _across_rows(ir.IRBuilder.fadd)
row_minimum = _across_rows(choice("<"))
any_row = _across_rows(ir.IRBuilder.or_)  # of flags


@intrinsic
def running_sums(typing: Any, value: Any) -> Any:
    """In groups, which shortens the chain of additions. A row of 0 still changes nothing."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = unpack(context, builder, value, args[0])
        sums = [*accumulate(parts[:_GROUP], builder.fadd)]
        for first in range(_GROUP, len(parts), _GROUP):
            within = accumulate(parts[first : first + _GROUP], builder.fadd)
            sums += [builder.fadd(sums[first - 1], each) for each in within]
        return pack(builder, sums)

    return value(value), lower


@intrinsic
def lane_bits(typing: Any, flags: Any) -> Any:
    """A bit for each lane that is flagged, and so 0 if none is."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.extract_value(args[0], 0), ir.IntType(flags.width))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(flags), lower


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One tile's number from the first row."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(builder.extract_value(args[0], 0), args[1])

    return value.element(value, types.intp), lower


@intrinsic
def lane_numbers(typing: Any, like: Lanes) -> Any:
    """A row of 0, 1, 2 and so on."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = like.row_type
        return pack(builder, [kind([kind.element(float(each)) for each in range(like.width)])])

    return like.with_rows(1)(like), lower
