"""Noting when the tiles of a block cross their thresholds."""

from typing import Any

from gridsim.engine.interface import note_level
from gridsim.engine.jit import compiled, inlined
from gridsim.engine.lane_memory import load
from gridsim.engine.lanes import WIDTH, lane_bits, lane, maximum, row_minimum, stack, where

_PIECES = 64


@inlined
def watch_ends(watch: Any, index: int, place: Any, span: Any, first: Any, last: Any) -> None:
    """Note a jump before the span, and a crossing between its ends by linear interpolation."""
    threshold = watch.thresholds[index]
    was_above = load(watch.above, index, 1, place) > 0.0
    if lane_bits(((first >= threshold) ^ was_above) | ((last >= threshold) ^ was_above)):
        cells, position = place
        crossing = span.start + span.duration * maximum((threshold - first) / (last - first), 0.0)
        for at in range(WIDTH):
            note_level(watch, index, cells[position + at], lane(first, at), span.start)
            note_level(watch, index, cells[position + at], lane(last, at), lane(crossing, at))


@inlined
def watch_step(
    watch: Any, index: int, place: Any, taken: Any, time: Any, dt: Any, levels: Any, slopes: Any
) -> None:
    """Note every crossing of the cubic that has these levels and slopes at the ends of a step."""
    first, last = levels
    second, third = first + slopes[0] * dt * (1 / 3), last - slopes[1] * dt * (1 / 3)
    hull, threshold = stack((first, second, third, last)), watch.thresholds[index]
    near = taken & (row_minimum(hull) < threshold) & (-row_minimum(-hull) >= threshold)
    if lane_bits(near):
        cells, position = place
        for at in range(WIDTH):
            if lane(where(near, 1.0, 0.0), at):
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
