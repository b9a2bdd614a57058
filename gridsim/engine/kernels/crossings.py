"""Noting when the tiles of a block cross their thresholds."""

import math
from typing import Any

from gridsim.engine.kernels.jit import compiled, inlined, lowest_bit
from gridsim.engine.simd.lanes import where
from gridsim.engine.simd.memory import load
from gridsim.engine.simd.rows import lane, lane_bits, row_minimum, stack
from gridsim.engine.simd.tracing import traced

_PIECES, _OUTBREAK_PIECES = 64, 8


@compiled
def note_level(watch: Any, index: int, cell: int, level: float, time: float) -> None:
    """Record a crossing at `time`, if `level` is on the other side from the last one seen."""
    above = level >= watch.thresholds[index]
    if above == (watch.above[index, cell] == 1):
        return
    watch.above[index, cell] = above
    if above and watch.extinction[index, cell] <= time:
        watch.returned[index, cell] = 1
    else:
        _keep_earliest(watch.arrival if above else watch.extinction, index, cell, time)


@inlined
def _keep_earliest(times: Any, index: int, cell: int, time: float) -> None:
    if time == time and not times[index, cell] <= time:  # NaN is "not yet"
        times[index, cell] = time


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
    was_above = load(watch.above, index, 1, place)
    lanes = lane_bits(((first >= threshold) ^ was_above) | ((last >= threshold) ^ was_above))
    cells, position = place
    while lanes:
        at, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        cell, old, new = cells[position + at], lane(first, at), lane(last, at)
        note_level(watch, index, cell, old, span.start)
        time = span.start + span.duration * ((threshold - old) / (new - old))
        # An outbreak's crossing may have been dated already, and better.
        dated = (watch.arrival if new >= threshold else watch.extinction)[index, cell]
        note_level(watch, index, cell, new, dated if dated > time else time)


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
    first, second, third, last = points = bezier_points(dt, levels, derivatives)
    lanes = lane_bits(taken & may_cross(points, watch.thresholds[index]))
    cells, position = place
    while lanes:
        at, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        curve = lane(first, at), lane(second, at), lane(third, at), lane(last, at)
        _trace(watch, index, cells[position + at], lane(time, at), lane(dt, at), curve)


@inlined
def watch_outbreak(
    watch: Any, place: Any, lanes: int, span: Any, step: Any, threshold: Any, points: Any
) -> None:
    """Date a tile's first rise and fall of infection, which may both come inside one span.

    It keeps the earliest that it sees and nothing else, so a tile may be taken twice.
    """
    index, (cells, position), (left, dt) = span.outbreaks, place, step
    rise, fall = _first_crossings(points, threshold)
    lanes &= lane_bits((rise == rise) | (fall == fall))
    while lanes:
        at, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        cell, time = cells[position + at], span.start + span.duration - lane(left, at)
        if not watch.extinction[index, cell] <= time:
            _keep_earliest(watch.arrival, index, cell, time + lane(dt * rise, at))
            _keep_earliest(watch.extinction, index, cell, time + lane(dt * fall, at))


@traced
def _first_crossings(points: Any, threshold: Any) -> Any:
    """The share of the step at which the cubic first rises, and first falls, or NaN."""
    rise = fall = math.nan
    late = points[-1] - threshold
    for piece in range(_OUTBREAK_PIECES - 1, -1, -1):
        early = _on_cubic(points, piece / _OUTBREAK_PIECES) - threshold
        share = (piece + early / (early - late)) * (1 / _OUTBREAK_PIECES)
        rise = where((early < 0.0) & (late >= 0.0), share, rise)
        fall = where((early >= 0.0) & (late < 0.0), share, fall)
        late = early
    return rise, fall


@traced
def bezier_points(dt: Any, levels: Any, derivatives: Any) -> Any:
    (first, last), third_of_step = levels, dt * (1 / 3)
    return (
        first,
        first + derivatives[0] * third_of_step,
        last - derivatives[1] * third_of_step,
        last,
    )


@traced
def may_cross(points: Any, threshold: Any) -> Any:
    hull = stack(points)
    return (row_minimum(hull) < threshold) & (-row_minimum(-hull) >= threshold)


@traced
def _on_cubic(curve: Any, x: float) -> float:
    (a, b, c, d), y = curve, 1 - x
    return y * y * y * a + 3 * y * y * x * b + 3 * y * x * x * c + x * x * x * d


@compiled
def _trace(watch: Any, index: int, cell: int, time: float, dt: float, curve: Any) -> None:
    """`curve` holds the cubic's Bezier points."""
    previous = _on_cubic(curve, 0.0)
    for piece in range(1, _PIECES + 1):
        x = piece / _PIECES
        level = _on_cubic(curve, x)
        back = (level - watch.thresholds[index]) / (level - previous)
        back = back if 0 <= back <= 1 else 0.0
        note_level(watch, index, cell, level, time + dt * (x - back / _PIECES))
        previous = level
