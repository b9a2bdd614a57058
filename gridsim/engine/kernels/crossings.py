"""Noting when the tiles of a block cross their thresholds."""

from typing import Any

from gridsim.engine.kernels.jit import compiled, inlined, lowest_bit
from gridsim.engine.simd.memory import load
from gridsim.engine.simd.rows import lane, lane_bits, row_minimum, stack

_PIECES = 64


@compiled
def note_level(watch: Any, index: int, cell: int, level: float, time: float) -> None:
    """Record a crossing at `time`, if `level` is on the other side from the last one seen."""
    above = level >= watch.thresholds[index]
    if above == (watch.above[index, cell] == 1):
        return
    watch.above[index, cell] = above
    gone = watch.extinction[index, cell] == watch.extinction[index, cell]
    if not above:
        if not gone:
            watch.extinction[index, cell] = time
    elif gone:
        watch.returned[index, cell] = 1
    else:
        watch.arrival[index, cell] = time


@inlined
def watch_lanes(watch: Any, index: int, place: Any, lanes: int, level: Any, time: Any) -> None:
    """Note the level of each lane whose bit is set."""
    cells, position = place
    while lanes:
        at, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        note_level(watch, index, cells[position + at], lane(level, at), lane(time, at))


@inlined
def watch_ends(watch: Any, index: int, place: Any, span: Any, first: Any, last: Any) -> None:
    """Note a jump before the span, and a crossing between its ends by linear interpolation."""
    threshold = watch.thresholds[index]
    was_above = load(watch.above, index, 1, place) > 0.0
    lanes = lane_bits(((first >= threshold) ^ was_above) | ((last >= threshold) ^ was_above))
    cells, position = place
    while lanes:
        at, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        cell, old, new = cells[position + at], lane(first, at), lane(last, at)
        note_level(watch, index, cell, old, span.start)
        share = (threshold - old) / (new - old)
        note_level(watch, index, cell, new, span.start + span.duration * share)


@inlined
def watch_step(
    watch: Any,
    index: int,
    place: Any,
    taken: Any,
    time: Any,
    dt: Any,
    levels: Any,
    derivatives: Any,
) -> None:
    """Note every crossing of the cubic with these levels and derivatives at a step's ends."""
    first, last = levels
    second, third = first + derivatives[0] * dt * (1 / 3), last - derivatives[1] * dt * (1 / 3)
    hull, threshold = stack((first, second, third, last)), watch.thresholds[index]
    lanes = lane_bits(taken & (row_minimum(hull) < threshold) & (-row_minimum(-hull) >= threshold))
    cells, position = place
    while lanes:
        at, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        curve = lane(first, at), lane(second, at), lane(third, at), lane(last, at)
        _trace(watch, index, cells[position + at], lane(time, at), lane(dt, at), curve)


@compiled
def _trace(watch: Any, index: int, cell: int, time: float, dt: float, curve: Any) -> None:
    """`curve` holds the cubic's Bezier points."""
    a, b, c, d = curve
    previous = a
    for piece in range(1, _PIECES + 1):
        x = piece / _PIECES
        y = 1 - x
        level = y * y * (y * a + 3 * x * b) + x * x * (3 * y * c + x * d)
        back = (level - watch.thresholds[index]) / (level - previous)
        back = back if 0 <= back <= 1 else 0.0
        note_level(watch, index, cell, level, time + dt * (x - back / _PIECES))
        previous = level
