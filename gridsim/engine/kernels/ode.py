"""Integrates each tile's equations over a span, with a step of its own. See also `step_control`.

A few slots take a step together, each lane accepting or rejecting its own. A slot is given up for
the next block of tiles once most of its lanes are done; its stragglers move to a slot that collects
them, so that few lanes idle. No tile's result depends on the company it keeps.
"""

from typing import Any

import numpy as np

from gridsim.engine.kernels.crossings import watch_ends
from gridsim.engine.kernels.interface import CHUNK, FAILED_LANES, NOT_FINITE, OK, SLOTS, STALLED
from gridsim.engine.kernels.jit import bit_count, claim, entry_point, inlined, lowest_bit
from gridsim.engine.kernels.step_control import (
    COMPARTMENTS,
    DERIVATIVE,
    FLOOR,
    INPUTS,
    LASTING,
    LEFT,
    NOW,
    OWN,
    PREPARED,
    SIZE,
    SLOT,
    TALLIES,
    VARIABLES,
    animals,
    begin,
    conclude,
    give_up,
    prepare,
    rates,
    take_stages,
)
from gridsim.engine.simd.lanes import WIDTH, lane_bits, row_sum, rows, spread, stack, where
from gridsim.engine.simd.memory import broadcast, copy_lane, load, peek, poke, prefetch, store

STRAGGLERS = WIDTH // 2
MOST_STEPS = 1_000_000
MOST_ANIMALS = 1e30
AHEAD = 8 * WIDTH
LANE_NUMBERS = np.arange(float(WIDTH)).reshape(1, WIDTH)


@inlined
def fetch_ahead(position: int, states: Any, tiles: Any, watch: Any) -> None:
    """A block touches too many rows for the processor to guess what comes next."""
    cell = tiles.cells[min(position + AHEAD, len(tiles.cells) - 1)]
    for state in states:
        prefetch(state.animals, 0, COMPARTMENTS, cell)
        prefetch(state.carried, 0, TALLIES, cell)
        prefetch(state.carried, TALLIES, 1, cell)
    for index in range(len(tiles.mapped)):
        prefetch(tiles.maps, index, 1, cell)
    for index in range(len(watch.thresholds)):
        prefetch(watch.above, index, 1, cell)


@inlined
def admit(
    scratch: Any, slot: int, position: int, before: Any, tiles: Any, watch: Any, span: Any
) -> None:
    work, at, place = scratch.work, slot * SLOT, (tiles.cells, position)
    for lane in range(WIDTH):
        scratch.cells[np.uint64(slot * WIDTH + lane)] = tiles.cells[np.uint64(position + lane)]
    scratch.steps[slot] = 0
    for index in range(len(tiles.mapped)):
        poke(scratch.inputs, tiles.mapped[index], load(tiles.maps, index, 1, place))
    constants, size = prepare(peek(scratch.inputs, 0, INPUTS))
    is_open = (size > 0.0) & (peek(LANE_NUMBERS, 0, 1) < tiles.number - position)
    left, size = where(is_open, span.duration, 0.0), where(is_open, size, 1.0)
    first = load(before.animals, 0, COMPARTMENTS, place)
    own = load(before.carried, TALLIES, 1, place)
    now = stack((first, load(before.carried, 0, TALLIES, place))) * (1.0 / size)
    poke(work, at + LEFT, stack((left, begin(left, own, span), own, size)))
    poke(work, at + NOW, now)
    poke(work, at + PREPARED, constants)
    poke(work, at + DERIVATIVE, rates(spread(span.start), now, constants))
    for index in range(len(watch.thresholds) if span.every_step else 0):
        level = row_sum(broadcast(watch.weights, index, COMPARTMENTS) * first)
        watch_ends(watch, index, place, span, level, level)


@inlined
def put_away(scratch: Any, slot: int, after: Any, span: Any) -> int:
    """Store every lane. A straggler's numbers are stored again when it is done."""
    work, at, place = scratch.work, slot * SLOT, (scratch.cells, slot * WIDTH)
    variables = peek(work, at + NOW, VARIABLES) * peek(work, at + SIZE, 1)
    last = where(animals(variables) < FLOOR, 0.0, animals(variables))
    if lane_bits(row_sum(last) > MOST_ANIMALS):
        return give_up(NOT_FINITE, row_sum(last) > MOST_ANIMALS, scratch, at, span)
    tallies = rows(variables, COMPARTMENTS, VARIABLES)
    store(after.animals, 0, place, last)
    store(after.carried, 0, place, stack((tallies, peek(work, at + OWN, 1))))
    return OK


@inlined
def move_tile(scratch: Any, slot: int, lane: int, to_slot: int, to_lane: int) -> None:
    copy_lane(scratch.work, LASTING, slot * SLOT * WIDTH + lane, to_slot * SLOT * WIDTH + to_lane)
    scratch.cells[to_slot * WIDTH + to_lane] = scratch.cells[slot * WIDTH + lane]


@inlined
def advance_chunk(
    waiting: int, end: int, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any
) -> Any:
    """Gives a status, and its slot."""
    work, slots, steps = scratch.work, scratch.slots, scratch.steps
    for slot in range(SLOTS + 1):
        slots[slot] = slot
    busy = 0  # the first `busy` of `slots` are in use
    collector, room = SLOTS + 1, WIDTH
    while busy > 0 or waiting < end or room < WIDTH:
        while busy < SLOTS and waiting < end:
            fetch_ahead(waiting, states, tiles, watch)
            admit(scratch, slots[busy], waiting, states[0], tiles, watch, span)
            busy, waiting = busy + 1, waiting + WIDTH
        if busy < SLOTS and room < WIDTH:
            # No more will come. Spare lanes idle as copies of the last, which is stored after them.
            for lane in range(room):
                move_tile(scratch, collector, WIDTH - 1, collector, lane)
                work[collector * SLOT + LEFT, lane] = 0.0
            steps[collector], slots[busy], collector = 1, collector, slots[busy]
            busy, room = busy + 1, WIDTH

        take_stages(work, slots, busy, span)
        for index in range(busy):
            slot = slots[index]
            place = scratch.cells, slot * WIDTH
            status = conclude(scratch, slot * SLOT, steps[slot] == 0, watch, place, span)
            if status != OK:
                return status, slot

        for index in range(busy - 1, -1, -1):
            slot = slots[index]
            running = peek(work, slot * SLOT + LEFT, 1) > 0.0
            lanes = lane_bits(running)
            steps[slot] += 1
            if bit_count(lanes) > (STRAGGLERS if waiting < end else 0):
                if steps[slot] > MOST_STEPS and span.step == 0:
                    return give_up(STALLED, running, scratch, slot * SLOT, span), slot
                continue
            status = put_away(scratch, slot, states[1], span)
            if status != OK:
                return status, slot
            while lanes:
                room -= 1
                move_tile(scratch, slot, lowest_bit(lanes), collector, room)
                lanes &= lanes - 1
                if room == 0:
                    steps[collector], slots[busy], collector = 1, collector, slots[busy]
                    busy, room = busy + 1, WIDTH
            busy -= 1
            slots[index], slots[busy] = slots[busy], slot
    return OK, 0


@inlined
def account(
    start: int, end: int, sums: Any, states: Any, tiles: Any, watch: Any, span: Any
) -> None:
    """Add up each watched sum at both ends of the span, and note the tiles that crossed."""
    for position in range(start, end, WIDTH):
        place = tiles.cells, position
        first = load(states[0].animals, 0, COMPARTMENTS, place)
        last = load(states[1].animals, 0, COMPARTMENTS, place)
        for index in range(len(watch.thresholds)):
            weights = broadcast(watch.weights, index, COMPARTMENTS)
            ends = row_sum(weights * first), row_sum(weights * last)
            poke(sums, 2 * index, peek(sums, 2 * index, 2) + stack(ends))
            if span.record and not span.every_step:
                watch_ends(watch, index, place, span, ends[0], ends[1])


@entry_point
def kernel(
    queue: Any, scratch: Any, before: Any, after: Any, tiles: Any, watch: Any, span: Any, sums: Any
) -> Any:
    """Gives a status, and the cell in which it arose."""
    poke(scratch.inputs, 0, broadcast(tiles.constants, 0, INPUTS))
    while True:
        chunk = claim(queue, len(sums))
        if chunk < 0:
            return OK, 0
        start, end = chunk * CHUNK, min((chunk + 1) * CHUNK, len(tiles.cells))
        status, slot = advance_chunk(start, end, scratch, (before, after), tiles, watch, span)
        if status != OK:
            lane = lowest_bit(lane_bits(peek(scratch.failed_step, FAILED_LANES, 1) > 0.0))
            return status, scratch.cells[slot * WIDTH + lane]
        for index in range(sums.shape[1]):
            poke(scratch.sums, index, spread(0.0))
        account(start, end, scratch.sums, (before, after), tiles, watch, span)
        for index in range(sums.shape[1]):
            total = 0.0
            for lane in range(WIDTH):
                total += scratch.sums[index, lane]
            sums[chunk, index] = total
