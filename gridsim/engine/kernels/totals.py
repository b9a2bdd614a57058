"""Sums each group over a chunk's tiles, once they are advanced. A template: see `slots`."""

from typing import Any

from gridsim.engine.kernels.crossings import watch_ends
from gridsim.engine.kernels.jit import inlined
from gridsim.engine.kernels.slots import COMPARTMENTS, GROUPS, levels_of
from gridsim.engine.simd.lanes import spread
from gridsim.engine.simd.memory import broadcast, load, peek, poke
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import any_row, lane_bits, stack
from gridsim.engine.simd.tracing import traced


@traced
def levels_at_ends(states: Any, watch: Any, place: Any) -> Any:
    """Also gives a bit for each lane in which one is not on the side where it was last seen."""
    before, after = states
    first = levels_of(load(before.animals, 0, COMPARTMENTS, place))
    last = levels_of(load(after.animals, 0, COMPARTMENTS, place))
    thresholds = broadcast(watch.thresholds, 0, GROUPS, first)
    was_above = load(watch.above, 0, GROUPS, place)
    crossed = ((first >= thresholds) ^ was_above) | ((last >= thresholds) ^ was_above)
    return first, last, lane_bits(any_row(crossed))


@inlined
def account(chunk: Any, spare: Any, states: Any, watch: Any, span: Any, sums: Any) -> None:
    """`sums` gets each group's total at the start of the span, and then each one's at the end.

    Tiles' crossings are noted here, unless the method has done that step by step.
    """
    cells, start, end = chunk
    firsts = lasts = spread(0.0, peek(spare, 0, GROUPS))
    for position in range(start, end, WIDTH):
        place = cells, position
        first, last, crossed = levels_at_ends(states, watch, place)
        firsts, lasts = firsts + first, lasts + last
        if crossed and span.record and not span.every_step:
            poke(spare, 0, stack((first, last)))
            for index in range(GROUPS):
                first_of_group = peek(spare, index, 1)
                last_of_group = peek(spare, GROUPS + index, 1)
                watch_ends(watch, index, place, span, first_of_group, last_of_group)
    poke(spare, 0, stack((firsts, lasts)))
    for index in range(2 * GROUPS):
        total = 0.0
        for lane in range(WIDTH):
            total += spare[index, lane]
        sums[index] = total
