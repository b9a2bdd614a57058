"""A pass before `single_step`, which works out the step's change in float32.

The state stays in float64. Tiles with numbers near the ends of float32's range are left for
`single_step`. A template: see `slots`.
"""

import math
from typing import Any

from gridsim.engine.kernels.adaptive import LEEWAY, animals, kink_caution, relative
from gridsim.engine.kernels.float32 import LARGEST, SMALLEST, least_but_zero, rounded
from gridsim.engine.kernels.jit import inlined, pasted
from gridsim.engine.kernels.single_step import least_wanted, one_step
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    INPUTS,
    TALLIES,
    VARIABLES,
    fetch_ahead,
    prepare,
)
from gridsim.engine.simd.lanes import absolute, maximum, spread, to_float32, to_float64, where
from gridsim.engine.simd.memory import load_wide, peek, poke, store
from gridsim.engine.simd.processor import FLUSH_TO_ZERO, WIDE, swap_float_mode
from gridsim.engine.simd.rows import lane_bits, lane_numbers, row_minimum, row_sum, rows, stack

# If a compartment is empty, the others must be this large, or what they pass to it might underflow.
SMALLEST_TO_FEED: Any = None
_FLOOR = 1e-30


@inlined
def is_in_range(numbers: Any) -> Any:
    smallest = where(row_minimum(numbers) > 0.0, SMALLEST, SMALLEST_TO_FEED)
    return least_but_zero(numbers) >= smallest


@pasted
def single_steps_in_float32(
    chunk: Any, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any
) -> None:
    cells, start, end = chunk
    before, after = states
    inputs = scratch.inputs32
    poke(inputs, 0, rounded(load_wide(scratch.inputs, 0, INPUTS, 0), span, limits))
    dt = rounded(spread(span.duration, load_wide(scratch.inputs, 0, 1, 0)), span, limits)
    usual_mode = swap_float_mode(FLUSH_TO_ZERO)
    for position in range(start, end, WIDE):
        place = cells, position
        fetch_ahead(cells, position, states, tiles, watch)
        fetch_ahead(cells, position + WIDE // 2, states, tiles, watch)
        first = load_wide(before.animals, 0, COMPARTMENTS, place)
        own = load_wide(before.carried, TALLIES, 1, place)
        is_tile = lane_numbers(own) < end - position
        done = is_tile & (own >= least_wanted(span)) & is_in_range(first)
        if lane_bits(done):
            for index in range(len(tiles.mapped)):
                values = rounded(load_wide(tiles.maps, index, 1, place), span, limits)
                poke(inputs, tiles.mapped[index], values)
            constants, size = prepare(peek(inputs, 0, INPUTS))
            tallies = load_wide(before.carried, 0, TALLIES, place)
            now = to_float32(stack((first, tallies))) * (1.0 / size)
            change, error = one_step(dt, dt, now, constants)

            new = animals(now + change)
            excess = relative(error, maximum(new, animals(now)) + _FLOOR)
            excess = excess * kink_caution(dt, dt, now, now + change, constants)
            largest = size + row_sum(new) + row_sum(absolute(constants))
            done = done & (excess * dt <= LEEWAY * limits.tolerance) & (size >= SMALLEST)
            done = done & is_in_range(new) & (largest <= LARGEST)
            change = to_float64(where(done, change * size, 0.0))
            last = first + animals(change)
            done = done & (row_minimum(last) >= 0.0)
            store(after.animals, 0, place, last)
            store(after.carried, 0, place, tallies + rows(change, COMPARTMENTS, VARIABLES))
        store(after.carried, TALLIES, place, where(done | ~is_tile, own, math.nan))
    swap_float_mode(usual_mode)
