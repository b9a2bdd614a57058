"""A first pass for spans so short that one step will do for nearly every tile.

That step needs no slot, so a block goes straight from memory through the registers and back. Tiles
for which it is not accurate enough are left for `ode`. A template: see `slots`.
"""

import math
from typing import Any

from gridsim.engine.kernels.adaptive import FLOOR, LEEWAY, animals, kink_caution, relative
from gridsim.engine.kernels.jit import inlined, pasted
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    TALLIES,
    VARIABLES,
    fetch_ahead,
    read_inputs,
)
from gridsim.engine.kernels.step_control import MOST_ANIMALS
from gridsim.engine.simd.functions import rough_log2
from gridsim.engine.simd.lanes import maximum, spread, where
from gridsim.engine.simd.memory import load, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane_bits, lane_numbers, row_minimum, row_sum, rows, stack

one_step: Any = None  # time, step, state, constants -> the change, and the error for each year


@inlined
def least_wanted(span: Any) -> float:
    """A tile that last wanted under half this step is not tried."""
    return rough_log2(span.duration) - 1.0


@pasted
def single_steps(
    chunk: Any, inputs: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any
) -> None:
    cells, start, end = chunk
    before, after = states
    short_enough = rough_log2(span.duration) <= limits.log2_longest
    for position in range(start, end, WIDTH):
        place = cells, position
        fetch_ahead(cells, position, states, tiles, watch)
        constants, size = read_inputs(inputs, tiles, place)
        is_open = (size > 0.0) & (lane_numbers(size) < end - position)
        own = load(before.carried, TALLIES, 1, place)
        done = is_open & (own >= least_wanted(span))
        if short_enough and lane_bits(done):
            size = where(is_open, size, 1.0)
            first = load(before.animals, 0, COMPARTMENTS, place)
            now = stack((first, load(before.carried, 0, TALLIES, place))) * (1.0 / size)
            time, dt = spread(span.start, size), spread(span.duration, size)
            change, error = one_step(time, dt, now, constants)
            new = now + change

            levels = animals(maximum(new, now)) + FLOOR / limits.tolerance
            excess = relative(error, levels) * kink_caution(time, dt, now, new, constants)
            last = where(is_open, new, now) * size
            done = done & (excess * span.duration <= LEEWAY * limits.tolerance)
            done = done & (row_minimum(animals(last)) >= 0.0)
            done = done & (row_sum(animals(last)) <= MOST_ANIMALS)
            store(after.animals, 0, place, where(animals(last) < FLOOR, 0.0, animals(last)))
            store(after.carried, 0, place, rows(last, COMPARTMENTS, VARIABLES))
            own = where(done, own, math.nan)
        else:
            own = spread(math.nan, own)
        store(after.carried, TALLIES, place, where(lane_numbers(own) < end - position, own, 0.0))
