"""A first pass for spans so short that one step will do for nearly every tile.

That step needs no slot, so a block goes straight from memory through the registers and back. Each
tile takes the cheapest form of it that it can: without the infected if it has none, or in float32,
or else whole. Tiles for which it is not accurate enough are left for `ode`, with the step that it
should try in the method's own row. A template: see `slots`.
"""

import math
from typing import Any

from gridsim.engine.kernels.adaptive import (
    FLOOR,
    LEEWAY,
    animals,
    kink_caution,
    relative,
    wanted_after,
)
from gridsim.engine.kernels.float32 import LARGEST, SMALLEST, least_but_zero, rounded
from gridsim.engine.kernels.jit import inlined, pasted
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    INPUTS,
    TALLIES,
    VARIABLES,
    defer,
    fetch_ahead,
    prepare,
    read_wide_maps,
)
from gridsim.engine.kernels.step_control import MOST_ANIMALS
from gridsim.engine.simd.functions import rough_log2
from gridsim.engine.simd.lanes import absolute, maximum, spread, to_float32, to_float64, where
from gridsim.engine.simd.memory import load_wide, peek, poke, store
from gridsim.engine.simd.processor import FLUSH_TO_ZERO, WIDE, swap_float_mode
from gridsim.engine.simd.rows import lane_bits, lane_numbers, row_minimum, row_sum, rows, stack
from gridsim.engine.simd.tracing import traced

one_step: Any = None  # time, step, state, constants -> the change, and the error for each year
HAS_UNINFECTED_FORM: Any = None
one_uninfected_step: Any = None
without_infected: Any = None  # the state -> it with its infected set to 0, and their number
IN_FLOAT32: Any = None
SIZE_ROW: Any = None  # of the inputs
# If a compartment is empty, the others must be this large, or what they pass to it might underflow.
SMALLEST_TO_FEED: Any = None

_FLOAT32_FLOOR = 1e-30


@traced
def start_of_step(inputs: Any, first: Any, span: Any) -> Any:
    constants, size = prepare(load_wide(inputs, 0, INPUTS, 0))
    now = first * (1.0 / size)
    return (spread(span.start, size), spread(span.duration, size), now, constants), size


@traced
def judged(start: Any, size: Any, step: Any, limits: Any) -> Any:
    """The new numbers, where they will do, and their error as a multiple of what is allowed."""
    (time, dt, now, constants), (change, error) = start, step
    new = now + change
    levels = animals(maximum(new, now)) + FLOOR / limits.tolerance
    excess = relative(error, levels) * kink_caution(time, dt, now, new, constants)
    last = animals(new) * size
    sound = (row_minimum(last) >= 0.0) & (row_sum(last) <= MOST_ANIMALS)
    last = stack((where(last < FLOOR, 0.0, last), rows(new, COMPARTMENTS, VARIABLES) * size))
    excess = excess * (dt * (1.0 / limits.tolerance))
    return last, sound & (excess <= LEEWAY), excess


@traced
def step_uninfected(inputs: Any, first: Any, span: Any, limits: Any) -> Any:
    start, size = start_of_step(inputs, first, span)
    return judged(start, size, one_uninfected_step(*start), limits)


@traced
def step_in_float64(inputs: Any, first: Any, span: Any, limits: Any) -> Any:
    start, size = start_of_step(inputs, first, span)
    return judged(start, size, one_step(*start), limits)


@traced
def is_in_range(numbers: Any) -> Any:
    smallest = where(row_minimum(numbers) > 0.0, SMALLEST, SMALLEST_TO_FEED)
    return least_but_zero(numbers) >= smallest


@traced
def step_in_float32(inputs: Any, first: Any, dt: Any, limits: Any) -> Any:
    """Only the change is worked out in float32."""
    constants, size = prepare(peek(inputs, 0, INPUTS))
    now = to_float32(first) * (1.0 / size)
    change, error = one_step(dt, dt, now, constants)
    new = animals(now + change)
    excess = relative(error, maximum(new, animals(now)) + _FLOAT32_FLOOR)
    excess = excess * kink_caution(dt, dt, now, now + change, constants)
    largest = size + row_sum(new) + row_sum(absolute(constants))
    done = (excess * dt <= LEEWAY * limits.tolerance) & (size >= SMALLEST)
    last = first + to_float64(change * size)
    return last, done & is_in_range(new) & (largest <= LARGEST) & (row_minimum(last) >= 0.0)


@inlined
def round_maps(scratch: Any, tiles: Any, span: Any, limits: Any) -> None:
    for index in range(len(tiles.mapped)):
        row = tiles.mapped[index]
        poke(scratch.inputs32, row, rounded(load_wide(scratch.inputs, row, 1, 0), span, limits))


@pasted
def single_steps(
    chunk: Any, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any
) -> int:
    """Gives the number of tiles that it has listed in `scratch.deferred`."""
    (cells, start, end), (before, after), inputs = chunk, states, scratch.inputs
    is_short, deferred = rough_log2(span.duration) <= limits.log2_longest, 0
    least_size = 0.0 if is_short else math.inf
    if IN_FLOAT32:
        poke(scratch.inputs32, 0, rounded(load_wide(inputs, 0, INPUTS, 0), span, limits))
        dt = rounded(spread(span.duration, load_wide(inputs, 0, 1, 0)), span, limits)
    usual_mode = swap_float_mode(FLUSH_TO_ZERO)
    for position in range(start, end, WIDE):
        place = cells, position
        fetch_ahead(place, WIDE, states, tiles, watch)
        read_wide_maps(inputs, tiles, place)
        tallies = load_wide(before.carried, 0, TALLIES, place)
        last = first = stack((load_wide(before.animals, 0, COMPARTMENTS, place), tallies))
        size = load_wide(inputs, SIZE_ROW, 1, 0)
        left, able = lane_numbers(size) < end - position, size > least_size
        excess = spread(0.0, size)

        if HAS_UNINFECTED_FORM:
            uninfected, infected = without_infected(first)
            trying = left & able & (infected == 0.0)
            if lane_bits(trying):
                last, done, excess = step_uninfected(inputs, uninfected, span, limits)
                left, able = left & ~(trying & done), able & ~trying
        if IN_FLOAT32 and lane_bits(left & able):
            trying = left & able & is_in_range(animals(first))
            if lane_bits(trying):
                round_maps(scratch, tiles, span, limits)
                new, done = step_in_float32(scratch.inputs32, first, dt, limits)
                last, left = where(left, new, last), left & ~(trying & done)
        if lane_bits(left & able):
            new, done, its_excess = step_in_float64(inputs, first, span, limits)
            excess = where(able, its_excess, excess)
            last, left = where(left, new, last), left & ~(able & done)

        if end - position < WIDE:
            last = where(lane_numbers(size) < end - position, last, 0.0)  # The padding stays empty.
        store(after.animals, 0, place, animals(last))
        store(after.carried, 0, place, rows(last, COMPARTMENTS, VARIABLES))
        if lane_bits(left):
            wanted = wanted_after(spread(span.duration, size), excess)
            store(after.carried, TALLIES, place, wanted)
            deferred = defer(scratch.deferred, deferred, place, lane_bits(left))
    swap_float_mode(usual_mode)
    return deferred
