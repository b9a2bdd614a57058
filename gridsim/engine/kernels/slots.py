"""Keeps the lanes busy while tiles take different numbers of steps, or of events.

A few slots of the scratch array `work` each hold a block of tiles, and take a step together. A slot
is given up for the next block once most of its lanes are done; its stragglers move to a slot that
collects them. No tile's result depends on the company it keeps.

This file is a template: `codegen` joins it to others, which define the names set to None here.
"""

from typing import Any

import numpy as np

from gridsim.engine.kernels.interface import OK, SLOTS
from gridsim.engine.kernels.jit import bit_count, inlined, lowest_bit, pasted
from gridsim.engine.simd.lanes import where
from gridsim.engine.simd.memory import (
    broadcast,
    copy_lane,
    load,
    load_wide,
    peek,
    poke,
    prefetch,
    store,
)
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane_bits, lane_numbers, row_sum, stack

COMPARTMENTS: Any = None
TALLIES: Any = None
CARRIED: Any = None  # the tallies, and the method's own row
VARIABLES: Any = None  # compartments, then tallies
INPUTS: Any = None
CONSTANTS: Any = None
LANES: Any = None  # tiles in a block

# Where each thing lies within a slot, in rows.
LEFT: Any = None  # years still to go
SIZE: Any = None
NOW: Any = None
PREPARED: Any = None  # the constants of the rates
LASTING: Any = None  # the rows before this one are all that a tile keeps between steps
SLOT: Any = None

prepare: Any = None  # inputs -> constants, size
admit: Any = None  # fills a slot, and says whether any of its tiles has a step to take
take_step: Any = None
put_away: Any = None  # stores every lane. A straggler's numbers are stored again when it is done.
watch_span: Any = None


@inlined
def fetch_ahead(cells: Any, position: int, states: Any, tiles: Any, watch: Any) -> None:
    """A block touches too many rows for the processor to guess what comes next."""
    for line in range(0, LANES, 8):
        cell = cells[min(position + line + 32, len(cells) - 1)]
        for state in states:
            prefetch(state.animals, 0, COMPARTMENTS, cell)
            prefetch(state.carried, 0, CARRIED, cell)
        for index in range(len(tiles.mapped)):
            prefetch(tiles.maps, index, 1, cell)
        for index in range(len(watch.thresholds)):
            prefetch(watch.above, index, 1, cell)


@inlined
def move_tile(work: Any, cells: Any, slot: int, lane: int, to_slot: int, to_lane: int) -> None:
    copy_lane(work, LASTING, slot * SLOT * LANES + lane, to_slot * SLOT * LANES + to_lane)
    cells[np.uint64(to_slot * LANES + to_lane)] = cells[np.uint64(slot * LANES + lane)]


@pasted
def work_through(
    todo: Any, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any
) -> Any:
    """`todo` is some cells, a first position and an end. Gives a status, and the slot at fault."""
    cells, waiting, end = todo
    work, slots, steps = scratch.work, scratch.slots, scratch.steps
    for slot in range(SLOTS + 1):
        slots[slot] = slot
    busy = 0  # the first `busy` of `slots` are in use
    collector, room = SLOTS + 1, LANES
    while busy > 0 or waiting < end or room < LANES:
        while busy < SLOTS and waiting < end:
            slot = slots[busy]
            fetch_ahead(cells, waiting, states, tiles, watch)
            for lane in range(LANES):
                scratch.cells[np.uint64(slot * LANES + lane)] = cells[np.uint64(waiting + lane)]
            steps[slot] = 0
            place = cells, waiting
            busy += admit(scratch, slot, place, end - waiting, states, tiles, watch, span, limits)
            waiting += LANES
        if busy < SLOTS and room < LANES:
            # No more will come. Spare lanes idle as copies of the last, which is stored after them.
            for lane in range(room):
                move_tile(work, scratch.cells, collector, LANES - 1, collector, lane)
            left = peek(work, collector * SLOT + LEFT, 1)
            poke(work, collector * SLOT + LEFT, where(lane_numbers(left) < room, 0.0, left))
            steps[collector], slots[busy], collector = 1, collector, slots[busy]
            busy, room = busy + 1, LANES

        status, slot = take_step(scratch, busy, watch, span, limits)
        if status != OK:
            return status, slot

        for index in range(busy - 1, -1, -1):
            slot = slots[index]
            running = lane_bits(peek(work, slot * SLOT + LEFT, 1) > 0.0)
            steps[slot] += 1
            if bit_count(running) > (LANES // 2 if waiting < end else 0):
                continue
            status = put_away(scratch, slot, states, span)
            if status != OK:
                return status, slot
            while running:
                room -= 1
                move_tile(work, scratch.cells, slot, lowest_bit(running), collector, room)
                running &= running - 1
                if room == 0:
                    steps[collector], slots[busy], collector = 1, collector, slots[busy]
                    busy, room = busy + 1, LANES
            busy -= 1
            slots[index], slots[busy] = slots[busy], slot
    return OK, 0


@inlined
def spread_inputs(inputs: Any, tiles: Any) -> None:
    """Fill in those that are the same in every tile."""
    uniform = broadcast(tiles.constants, 0, INPUTS)
    store(inputs, 0, 0, uniform)
    store(inputs, 0, WIDTH, uniform)


@inlined
def read_inputs(inputs: Any, tiles: Any, place: Any) -> Any:
    """The constants and sizes of a block."""
    for index in range(len(tiles.mapped)):
        store(inputs, tiles.mapped[index], 0, load(tiles.maps, index, 1, place))
    return prepare(load(inputs, 0, INPUTS, 0))


@inlined
def read_wide_inputs(inputs: Any, tiles: Any, place: Any) -> Any:
    for index in range(len(tiles.mapped)):
        store(inputs, tiles.mapped[index], 0, load_wide(tiles.maps, index, 1, place))
    return prepare(load_wide(inputs, 0, INPUTS, 0))


@pasted
def account(chunk: Any, running: Any, states: Any, watch: Any, span: Any, sums: Any) -> None:
    """Put each watched sum at both ends of the span in `sums`, and let the method see crossings."""
    cells, start, end = chunk
    for index in range(len(sums)):
        poke(running, index, 0.0)
    for position in range(start, end, WIDTH):
        place = cells, position
        first = load(states[0].animals, 0, COMPARTMENTS, place)
        last = load(states[1].animals, 0, COMPARTMENTS, place)
        for index in range(len(watch.thresholds)):
            weights = broadcast(watch.weights, index, COMPARTMENTS)
            ends = row_sum(weights * first), row_sum(weights * last)
            poke(running, 2 * index, peek(running, 2 * index, 2) + stack(ends))
            watch_span(watch, index, place, span, ends[0], ends[1])
    for index in range(len(sums)):
        total = 0.0
        for lane in range(WIDTH):
            total += running[index, lane]
        sums[index] = total
