"""Keeps the lanes busy while tiles take different numbers of steps, or of events.

A few slots of the scratch array `work` each hold a block of tiles, and take a step together. A slot
is given up for the next block once most of its lanes are done; its stragglers move to a slot that
collects them. No tile's result depends on the company it keeps.

This file is a template: `codegen` joins it to others, which define the names set to None here.
"""

from typing import Any

import numpy as np

from gridsim.engine.kernels.interface import OK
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
from gridsim.engine.simd.processor import CACHE_LINE, WIDTH
from gridsim.engine.simd.rows import lane_bits, lane_numbers
from gridsim.engine.simd.tracing import traced

COMPARTMENTS: Any = None
TALLIES: Any = None
CARRIED: Any = None  # the tallies and, if every tile uses it, the method's own row
VARIABLES: Any = None  # compartments, then tallies
GROUPS: Any = None  # the species, then the infected, and then any classes
INPUTS: Any = None
CONSTANTS: Any = None
LANES: Any = None  # tiles in a block
SLOTS: Any = None  # blocks in hand

# Where each thing lies within a slot, in rows.
LEFT: Any = None  # years still to go
SIZE: Any = None
NOW: Any = None
PREPARED: Any = None  # the constants of the rates
LASTING: Any = None  # the rows before this one are all that a tile keeps between steps
SLOT: Any = None

load_block: Any = None  # these two are the plain or the wide ones, to suit LANES
read_block_inputs: Any = None
prepare: Any = None  # inputs -> constants, size
levels_of: Any = None  # the state -> the watched sum of each group
admit: Any = None  # fills a slot, and says whether any of its tiles has a step to take
take_step: Any = None
put_away: Any = None  # stores every lane. A straggler's numbers are stored again when it is done.

LEAD = 32  # how many tiles ahead to fetch
MOST_MAPS_FETCHED = 8  # A loop of unknown length would be unrolled a hundredfold.


@traced
def fetch_line(cell: Any, states: Any, watch: Any) -> None:
    for state in states:
        prefetch(state.animals, 0, COMPARTMENTS, cell)
        prefetch(state.carried, 0, CARRIED, cell)
    prefetch(watch.above, 0, GROUPS, cell)


@inlined
def fetch_ahead(place: Any, lanes: int, states: Any, tiles: Any, watch: Any) -> None:
    """A block touches too many rows for the processor to guess what comes next."""
    cells, position = place
    if position + LEAD + lanes < len(cells):
        for line in range(0, lanes, CACHE_LINE):
            cell = cells[np.uint64(position + LEAD + line)]
            fetch_line(cell, states, watch)
            for index in range(MOST_MAPS_FETCHED):
                if index < len(tiles.mapped):
                    prefetch(tiles.maps, index, 1, cell)


@inlined
def defer(deferred: Any, count: int, place: Any, lanes: int) -> int:
    """Add the lanes whose bits are set to a list of `count` cells. Gives the new count."""
    cells, position = place
    while lanes:
        deferred[np.uint64(count)] = cells[np.uint64(position + lowest_bit(lanes))]
        count, lanes = count + 1, lanes & (lanes - 1)
    return count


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
            place = cells, waiting
            fetch_ahead(place, LANES, states, tiles, watch)
            for lane in range(LANES):
                scratch.cells[np.uint64(slot * LANES + lane)] = cells[np.uint64(waiting + lane)]
            steps[slot] = 0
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


@traced
def spread_inputs(inputs: Any, tiles: Any) -> None:
    """Fill in those that are the same in every tile."""
    uniform = broadcast(tiles.constants, 0, INPUTS, load(inputs, 0, 1, 0))
    store(inputs, 0, 0, uniform)
    store(inputs, 0, WIDTH, uniform)


@inlined
def read_inputs(inputs: Any, tiles: Any, place: Any) -> Any:
    """The constants and sizes of a block."""
    for index in range(len(tiles.mapped)):
        store(inputs, tiles.mapped[index], 0, load(tiles.maps, index, 1, place))
    return prepare(load(inputs, 0, INPUTS, 0))


@inlined
def read_wide_maps(inputs: Any, tiles: Any, place: Any) -> None:
    for index in range(len(tiles.mapped)):
        store(inputs, tiles.mapped[index], 0, load_wide(tiles.maps, index, 1, place))


@inlined
def read_wide_inputs(inputs: Any, tiles: Any, place: Any) -> Any:
    read_wide_maps(inputs, tiles, place)
    return prepare(load_wide(inputs, 0, INPUTS, 0))
