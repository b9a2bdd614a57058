"""Gillespie's direct method across lanes: in each step, every tile has one event of its own.

A tile that grows crowded, or whose rates go wrong, is left for `leaping`. The method's own row then
says after how many steps, counting from 1; otherwise it is 0. A template: see `slots`.
"""

import math
from typing import Any

from gridsim.engine.kernels.crossings import watch_lanes
from gridsim.engine.kernels.interface import CHUNK, DEFERRED, OK, ROUNDING_ERROR
from gridsim.engine.kernels.jit import entry_point, inlined, pasted
from gridsim.engine.kernels.random_draws import GOLDEN, stream_of, uniform_lanes
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    CONSTANTS,
    LANES,
    LEFT,
    NOW,
    PREPARED,
    SIZE,
    SLOT,
    TALLIES,
    VARIABLES,
    levels_of,
    load_block,
    read_block_inputs,
    spread_inputs,
    work_through,
)
from gridsim.engine.kernels.threads import claim
from gridsim.engine.kernels.totals import account
from gridsim.engine.simd.functions import log_of_positive
from gridsim.engine.simd.lanes import bits_of, from_bits, minimum, spread, where
from gridsim.engine.simd.memory import broadcast, peek, poke, store
from gridsim.engine.simd.rows import (
    lane_bits,
    lane_numbers,
    row_minimum,
    row_sum,
    rows,
    running_sums,
    stack,
)
from gridsim.engine.simd.tracing import traced

TRANSFERS: Any = None
LAST_TRANSFER: Any = None
TIMED: Any = None  # whether a rate depends on t
IN_PLACE: Any = None  # whether it is for `contagion`, whose states before and after are one

# More rows of a slot.
ELAPSED: Any = None
STEPS: Any = None  # taken so far, or their negative less 1 once the tile is deferred
HAZARD: Any = None  # the next event comes when the summed rate has used this up
STREAM: Any = None
PER_SIZE: Any = None
WINDOW: Any = None  # which one the tile is in
# These hold only for the step in hand.
NEXT_HAZARD: Any = None
CHOICE: Any = None  # a draw, and then the running sum that it picks; NaN if nothing happens
RUNNING: Any = None  # sums of the propensities
LOWEST: Any = None  # of them

propensities_of: Any = None  # the events a year of each transfer, in each reference area
after_event: Any = None  # whether there is one, transfers passed over, state, constants -> state

MOST_STEPS = 5e7
BRIEF = 1 / 40  # years. In a shorter span, most blocks of small tiles have no event at all.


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
    work, at, (before, after), (_, position) = scratch.work, slot * SLOT, states, place
    constants, size = read_block_inputs(scratch.inputs, tiles, place)
    is_tile = lane_numbers(size) < count
    duration = spread(span.duration, size)
    if len(tiles.durations):
        duration = load_block(tiles.durations, 0, 1, position)
    first = load_block(before.animals, 0, COMPARTMENTS, place)
    stream = stream_of(load_block(tiles.streams, 0, 1, position), span.start) + GOLDEN
    left, draw = where(is_tile & (size > 0.0), duration, 0.0), uniform_lanes(stream)
    tallies = load_block(before.carried, 0, TALLIES, place)
    if span.record and not IN_PLACE:
        note_crossings(watch, place, lane_bits(is_tile), first, spread(span.start, size))
    if not TIMED and span.duration < BRIEF and is_quiet(first, constants, size, left, draw, limits):
        if not IN_PLACE:
            store(after.animals, 0, place, first)
            store(after.carried, 0, place, stack((tallies, spread(0.0, size))))
        return False
    poke(work, at + LEFT, left)
    poke(work, at + ELAPSED, 0.0)
    poke(work, at + STEPS, 0.0)
    poke(work, at + HAZARD, -log_of_positive(draw))
    poke(work, at + STREAM, from_bits(stream))
    poke(work, at + SIZE, size)
    poke(work, at + PER_SIZE, 1.0 / size)
    poke(work, at + NOW, stack((first, tallies)))
    poke(work, at + PREPARED, constants)
    if TIMED:
        poke(work, at + WINDOW, 0.0)
    return True


@traced
def is_quiet(counts: Any, constants: Any, size: Any, left: Any, draw: Any, limits: Any) -> bool:
    """Whether no lane can have an event, or a fault. A hazard of -log(u) is more than 1 - u."""
    propensities = propensities_of(left, counts * (1.0 / size), constants)
    is_sound = (row_minimum(propensities) >= 0.0) & (row_sum(counts) <= limits.crowd)
    has_none = row_sum(propensities) * size * left * (1 + 1e-9) < 1.0 - draw
    return lane_bits((left > 0.0) & ~(is_sound & has_none)) == 0


@inlined
def note_crossings(watch: Any, place: Any, lanes: int, counts: Any, time: Any) -> None:
    """In the lanes whose bits are set."""
    for index in range(len(watch.thresholds)):
        level = row_sum(broadcast(watch.weights, index, COMPARTMENTS, counts) * counts)
        was_above = load_block(watch.above, index, 1, place)
        crossed = (level >= watch.thresholds[index]) ^ was_above
        watch_lanes(watch, index, place, lane_bits(crossed) & lanes, level, time)


@traced
def has_crossed(old: Any, new: Any, threshold: float) -> int:
    return lane_bits(row_minimum((old - threshold) * (new - threshold)) < 0.0)


@pasted
def take_step(scratch: Any, busy: int, watch: Any, span: Any, limits: Any) -> Any:
    work = scratch.work
    # Each stage has a short loop of its own, so that the latencies of the slots overlap.
    for turn in range(busy):
        at = scratch.slots[turn] * SLOT
        stream = bits_of(peek(work, at + STREAM, 1)) + GOLDEN
        poke(work, at + NEXT_HAZARD, uniform_lanes(stream))
        poke(work, at + CHOICE, uniform_lanes(stream + GOLDEN))
    for turn in range(busy):
        at = scratch.slots[turn] * SLOT
        poke(work, at + NEXT_HAZARD, -log_of_positive(peek(work, at + NEXT_HAZARD, 1)))
    for turn in range(busy):
        at = scratch.slots[turn] * SLOT
        counts, time = peek(work, at + NOW, COMPARTMENTS), peek(work, at + LEFT, 1)
        if TIMED:
            time = span.start + (peek(work, at + WINDOW, 1) + 0.5) * limits.window
        constants = peek(work, at + PREPARED, CONSTANTS)
        propensities = propensities_of(time, counts * peek(work, at + PER_SIZE, 1), constants)
        poke(work, at + RUNNING, running_sums(propensities))
        poke(work, at + LOWEST, row_minimum(propensities))
    for turn in range(busy):
        at = scratch.slots[turn] * SLOT
        left, elapsed = peek(work, at + LEFT, 1), peek(work, at + ELAPSED, 1)
        counts, size = peek(work, at + NOW, COMPARTMENTS), peek(work, at + SIZE, 1)
        room = left
        if TIMED:
            window = peek(work, at + WINDOW, 1)
            room = minimum((window + 1.0) * limits.window - elapsed, left)
        total = peek(work, at + RUNNING + LAST_TRANSFER, 1)
        rate, hazard = total * size, peek(work, at + HAZARD, 1)

        steps = peek(work, at + STEPS, 1)
        sound = (peek(work, at + LOWEST, 1) * size >= ROUNDING_ERROR) & (rate < math.inf)
        going = (left > 0.0) & sound & (row_sum(counts) <= limits.crowd) & (steps < MOST_STEPS)
        # As a sum, since a choice that may keep `steps` would become a slow masked store.
        stopping = where(left > 0.0, -1.0 - 2.0 * steps, 0.0)
        poke(work, at + STEPS, steps + where(going, 1.0, stopping))

        happens = going & (rate * room > hazard)
        length = where(happens, hazard / rate, where(going, room, 0.0))
        poke(work, at + LEFT, where(going, left - length, 0.0))
        poke(work, at + ELAPSED, elapsed + length)
        poke(work, at + CHOICE, where(happens, peek(work, at + CHOICE, 1) * total, math.nan))
        stream = bits_of(peek(work, at + STREAM, 1)) + GOLDEN + GOLDEN
        next_hazard = peek(work, at + NEXT_HAZARD, 1)
        if TIMED:  # A tile that reaches the end of its window goes on, with the same draws.
            poke(work, at + WINDOW, where(happens, window, window + 1.0))
            next_hazard = where(happens, next_hazard, hazard - rate * room)
            stream = where(happens, stream, bits_of(peek(work, at + STREAM, 1)))
        poke(work, at + HAZARD, next_hazard)
        poke(work, at + STREAM, from_bits(stream))
    for turn in range(busy):
        slot = scratch.slots[turn]
        at = slot * SLOT
        now, choice = peek(work, at + NOW, VARIABLES), peek(work, at + CHOICE, 1)
        passed_over = peek(work, at + RUNNING, TRANSFERS) <= choice
        constants = peek(work, at + PREPARED, CONSTANTS)
        new = after_event(choice >= 0.0, passed_over, now, constants)
        poke(work, at + NOW, new)

        old_levels, new_levels = levels_of(now), levels_of(new)
        crossed = has_crossed(old_levels, new_levels, limits.tile_threshold)
        if limits.threshold != limits.tile_threshold:
            crossed |= has_crossed(old_levels, new_levels, limits.threshold)
        if crossed and span.record:
            place, time = (scratch.cells, slot * LANES), span.start + peek(work, at + ELAPSED, 1)
            note_crossings(watch, place, crossed, rows(new, 0, COMPARTMENTS), time)
    return OK, 0


@inlined
def put_away(scratch: Any, slot: int, states: Any, span: Any) -> int:
    work, at, place = scratch.work, slot * SLOT, (scratch.cells, slot * LANES)
    now, steps = peek(work, at + NOW, VARIABLES), peek(work, at + STEPS, 1)
    own = where(steps < 0.0, -steps, 0.0)
    _, after = states
    store(after.animals, 0, place, rows(now, 0, COMPARTMENTS))
    store(after.carried, 0, place, stack((rows(now, COMPARTMENTS, VARIABLES), own)))
    scratch.deferred[0] |= lane_bits(steps < 0.0)
    return OK


@entry_point
def kernel(
    queue: Any, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any, sums: Any
) -> Any:
    spread_inputs(scratch.inputs, tiles)
    scratch.deferred[0] = 0
    while True:
        index = claim(queue, len(sums))
        if index < 0:
            return DEFERRED if scratch.deferred[0] else OK, 0
        chunk = tiles.cells, index * CHUNK, min((index + 1) * CHUNK, tiles.number)
        work_through(chunk, scratch, states, tiles, watch, span, limits)
        if sums.shape[1]:
            account(chunk, scratch.sums, states, watch, span, sums[index])
