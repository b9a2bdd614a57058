"""A first pass in float32, which fits twice the tiles in a register.

It keeps only tiles whose every number stays well within float32's range, and whose steps give no
trouble. The rest are left for `ode`, which starts their span again. A template: see `slots`.
"""

import math
from typing import Any

from gridsim.engine.kernels.adaptive import (
    AWAITED,
    DERIVATIVE,
    DT,
    EXCESS,
    HAS_INFECTED,
    LEEWAY,
    NEW,
    OWN,
    accept,
    animals,
    awaited_level,
    next_step,
    note_outbreaks,
    rates,
    take_stages,
    wanted_after,
)
from gridsim.engine.kernels.float32 import LARGEST, SMALLEST, least_but_zero, rounded
from gridsim.engine.kernels.interface import CHUNK, DEFERRED, OK
from gridsim.engine.kernels.jit import entry_point, inlined, pasted
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    LEFT,
    NOW,
    PREPARED,
    SIZE,
    SLOT,
    TALLIES,
    VARIABLES,
    read_wide_inputs,
    spread_inputs,
    work_through,
)
from gridsim.engine.kernels.threads import claim
from gridsim.engine.simd.lanes import absolute, maximum, spread, to_float32, to_float64, where
from gridsim.engine.simd.memory import load_wide, peek, poke, poke_where, store
from gridsim.engine.simd.processor import FLUSH_TO_ZERO, WIDE, swap_float_mode
from gridsim.engine.simd.rows import lane_bits, lane_numbers, row_minimum, row_sum, rows, stack
from gridsim.engine.simd.tracing import traced

SHORTEST_STEP = 1e-4  # of the span
MOST_STEPS = 2000


@inlined
def admit(
    scratch: Any,
    slot: int,
    place: Any,
    count: int,
    states: Any,
    tiles: Any,
    watch: Any,
    span: Any,
    limits: Any,
) -> bool:
    """The start is worked out in float64, to see whether it is in range."""
    work, at, (before, after) = scratch.work, slot * SLOT, states
    constants, size = read_wide_inputs(scratch.inputs, tiles, place)
    is_open = (size > 0.0) & (lane_numbers(size) < count)
    size = to_float64(rounded(where(is_open, maximum(size, SMALLEST / 2), 1.0), span, limits))
    first = load_wide(before.animals, 0, COMPARTMENTS, place) * (1.0 / size)
    # Tallies count from 0 here, so that a large one does not swallow small additions.
    now = stack((first, spread(0.0, load_wide(before.carried, 0, TALLIES, place))))
    derivative = rates(size, now, constants)
    # What an empty compartment is about to receive must be in range too.
    amounts = where(now == 0.0, absolute(derivative), now)
    least = least_but_zero(stack((amounts, size)))
    now, constants = to_float32(now), rounded(constants, span, limits)
    most = to_float32(size) + row_sum(now) + row_sum(absolute(constants))
    deferred = is_open & ~((least >= SMALLEST) & (most <= LARGEST))
    if lane_bits(~deferred) == 0:
        store(after.carried, TALLIES, place, spread(math.nan, size))
        return False
    left = rounded(where(is_open & ~deferred, span.duration, 0.0), span, limits)
    own = to_float32(where(deferred, math.nan, load_wide(before.carried, TALLIES, 1, place)))
    poke(work, at + LEFT, stack((left, next_step(left, own, limits), own, to_float32(size))))
    poke(work, at + NOW, now)
    poke(work, at + PREPARED, constants)
    poke(work, at + DERIVATIVE, to_float32(derivative))
    if HAS_INFECTED and span.outbreaks >= 0:
        faded = load_wide(watch.extinction, span.outbreaks, 1, place)
        poke(work, at + AWAITED, to_float32(awaited_level(watch, span, faded, size)))
    return True


@pasted
def take_step(scratch: Any, busy: int, watch: Any, span: Any, limits: Any) -> Any:
    work = scratch.work
    take_stages(work, scratch.slots, busy, span, limits)
    for index in range(busy):
        slot = scratch.slots[index]
        at, steps = slot * SLOT, scratch.steps[slot]
        running, dt = peek(work, at + LEFT, 1) > 0.0, peek(work, at + DT, 1)
        new, excess = peek(work, at + NEW, COMPARTMENTS), peek(work, at + EXCESS, 1)
        excess = where(row_minimum(new) < 0.0, maximum(32 * LEEWAY, excess), excess)
        wanted, taken = wanted_after(dt, excess), running & (excess <= LEEWAY)
        if steps == 0:
            poke_where(running, work, at + OWN, wanted)

        is_in_use = maximum(new, peek(work, at + NOW, COMPARTMENTS)) > 0.0
        too_small = row_minimum(where(is_in_use, new, 1.0)) < SMALLEST
        shortest = SHORTEST_STEP * span.duration if steps < MOST_STEPS else math.inf
        deferred = (taken & too_small) | (running & (dt < shortest))
        if HAS_INFECTED and span.outbreaks >= 0:
            note_outbreaks(taken, work, at, watch, (scratch.cells, slot * WIDE), span)
        left = accept(taken, work, at)
        if lane_bits(deferred):
            poke_where(deferred, work, at + OWN, math.nan)
            left = where(deferred, 0.0, left)
            poke(work, at + LEFT, left)
        poke(work, at + DT, next_step(left, wanted, limits))
    return OK, 0


@traced
def put_away(scratch: Any, slot: int, states: Any, span: Any) -> int:
    work, at, place = scratch.work, slot * SLOT, (scratch.cells, slot * WIDE)
    before, after = states
    size, now = to_float64(peek(work, at + SIZE, 1)), peek(work, at + NOW, VARIABLES)
    variables, first = to_float64(now) * size, load_wide(before.animals, 0, COMPARTMENTS, place)
    # What rounding took off the start is put back, so that a tile at rest loses nothing.
    rounded_off = first - to_float64(to_float32(first * (1.0 / size))) * size
    last = animals(variables) + where(animals(variables) > 0.5 * first, rounded_off, 0.0)
    tallies = load_wide(before.carried, 0, TALLIES, place) + rows(
        variables, COMPARTMENTS, VARIABLES
    )
    own = where(row_sum(animals(now)) > LARGEST, math.nan, peek(work, at + OWN, 1))
    store(after.animals, 0, place, last)
    store(after.carried, 0, place, stack((tallies, to_float64(own))))
    return OK


@entry_point
def kernel(
    queue: Any, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any, sums: Any
) -> Any:
    spread_inputs(scratch.inputs, tiles)
    usual_mode = swap_float_mode(FLUSH_TO_ZERO)
    while True:
        index = claim(queue, len(sums))
        if index < 0:
            break
        chunk = tiles.cells, index * CHUNK, min((index + 1) * CHUNK, tiles.number)
        work_through(chunk, scratch, states, tiles, watch, span, limits)
    swap_float_mode(usual_mode)
    return DEFERRED, 0
