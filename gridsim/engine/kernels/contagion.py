"""Whole animals, with infection that acts over a distance.

Infection moves far faster than crowding. So this kernel refreshes the slow terms for a whole span,
and the quick ones for short parts of it, but only for as long as there is any infection. It takes
one copy of the map through the span at a time, which keeps it in the cache. A replay to any time
makes the same cuts, and so meets the same luck. A template: see `slots`.
"""

import math
from typing import Any

from gridsim.engine.kernels.gillespie import note_crossings
from gridsim.engine.kernels.interface import (
    CHUNK,
    FAILED_AT,
    FAILED_LANES,
    FAILED_STATES,
    NEGATIVE_RATE,
    OK,
    Span,
    Tiles,
)
from gridsim.engine.kernels.jit import entry_point, inlined
from gridsim.engine.kernels.neighbourhoods import (
    AT_FIRST,
    BUILT_UP,
    IS_INFECTED,
    LENGTH,
    SHORTEST,
    STRAINED_AT,
    is_too_long,
    refresh,
)
from gridsim.engine.kernels.slots import COMPARTMENTS, spread_inputs, work_through
from gridsim.engine.kernels.totals import account
from gridsim.engine.simd.lanes import spread
from gridsim.engine.simd.memory import load
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane_bits, lane_numbers

# Nothing jolts a run within a span, so a part that is easy vouches for the next few.
PARTS_TRUSTED = 3


@inlined
def has_infection(animals: Any, judging: Any, first: int, end: int) -> bool:
    for row in range(COMPARTMENTS):
        for cell in range(first, end if judging.by_compartment[IS_INFECTED, row] else 0, WIDTH):
            numbers = load(animals, row, 1, cell)
            if lane_bits((numbers > 0.0) & (lane_numbers(numbers) < end - cell)):
                return True
    return False


@inlined
def copy_cells(source: Any, into: Any, first: int, end: int) -> None:
    for row in range(len(source)):
        ours, theirs = source[row, first:end], into[row, first:end]
        for cell in range(len(ours)):
            theirs[cell] = ours[cell]


@inlined
def note_jumps(animals: Any, watch: Any, todo: Any, time: float) -> None:
    """Across a threshold, since the last span. Events note their own, so later parts need not."""
    cells, first, end = todo
    for position in range(first, end, WIDTH):
        place = cells, position
        counts = load(animals, 0, COMPARTMENTS, place)
        is_tile = lane_bits(lane_numbers(counts) < end - position)
        note_crossings(watch, place, is_tile, counts, spread(time, lane_numbers(counts)))


@inlined
def note_fault(scratch: Any, state: Any, first: int, end: int, time: float) -> int:
    """Gives the first cell whose rates went wrong."""
    for cell in range(first, end):
        if state.carried[-1, cell]:
            scratch.failed_step[FAILED_LANES, 0], scratch.failed_step[FAILED_AT, 0] = 1, time
            for row in range(COMPARTMENTS):
                scratch.failed_step[FAILED_STATES + row, 0] = state.animals[row, cell]
            return cell
    return first


@entry_point
def kernel(
    queue: Any,
    scratch: Any,
    states: Any,
    tiles: Any,
    watch: Any,
    span: Any,
    limits: Any,
    sums: Any,
    coupling: Any,
) -> Any:
    """`tiles` must be whole copies of the map."""
    (inputs, spreading, judging, pace), (before, after) = coupling, states
    longest, probes_a_year, fewest_probes = pace
    spread_inputs(scratch.inputs, tiles)
    spread_inputs(inputs, tiles)
    notes, map_cells = judging.by_copy, spreading.shape[0] * spreading.shape[1]
    number, cells, constants, mapped, maps, streams, durations = tiles
    alike = Tiles(number, cells, constants, mapped, maps, streams, durations[:0])
    for first in range(0, tiles.number, spreading.open_tiles):
        copy = tiles.cells[first] // map_cells
        corner, end_cell = copy * map_cells, (copy + 1) * map_cells
        copy_cells(before.animals, after.animals, corner, end_cell)
        copy_cells(before.carried, after.carried, corner, end_cell)
        todo = tiles.cells, first, first + spreading.open_tiles
        if span.record:
            note_jumps(after.animals, watch, todo, span.start)
        wanted = tiles.durations[0, first] if len(tiles.durations) else span.duration
        length, elapsed, end, scratch.deferred[0] = notes[LENGTH, copy], 0.0, 0.0, 0
        held, trusted, is_hurried = 0.0, 0, False  # The slow terms hold until the first.
        if wanted > 0:
            notes[BUILT_UP, copy] = notes[AT_FIRST + BUILT_UP, copy]
            notes[STRAINED_AT, copy] = notes[AT_FIRST + STRAINED_AT, copy]
        while True:
            start, is_quick = span.start + elapsed, elapsed < held
            if wanted > 0:
                is_live = not is_quick or has_infection(after.animals, judging, corner, end_cell)
                parts = math.ceil((held - elapsed) / longest - 1e-6) if is_live else 1
                cut = elapsed + (held - elapsed) / parts if parts > 1 else held
                end = (elapsed + end) / 2 if is_hurried else cut if is_quick else length
                duration, is_judged = (
                    (end - elapsed) * is_live,
                    is_live and not (is_quick and trusted),
                )
                probes = max(math.ceil(probes_a_year * duration), fewest_probes)
                when = start, duration, probes
                strain = refresh(
                    inputs,
                    after.animals,
                    tiles,
                    spreading,
                    judging,
                    copy,
                    when,
                    is_quick,
                    is_judged,
                )
                is_hurried = is_judged and is_too_long(judging, copy, start, strain)
                is_hurried &= duration > SHORTEST
                if is_hurried or not is_quick:
                    held, trusted = held if is_hurried else end, 0
                    continue
                is_easy = strain < judging.limits[0] and notes[STRAINED_AT, copy] > start
                trusted = PARTS_TRUSTED * (is_easy and not probes) if is_judged else trusted - 1
            part = Span(start, min(end, wanted) - elapsed, span.record, True, -1)
            work_through(todo, scratch, (after, after), alike, watch, part, limits)
            if scratch.deferred[0]:
                return NEGATIVE_RATE, note_fault(scratch, after, corner, end_cell, start)
            elapsed = end
            if elapsed >= min(wanted, length):
                break
    for index in range(len(sums) if sums.shape[1] else 0):
        chunk = tiles.cells, index * CHUNK, min((index + 1) * CHUNK, tiles.number)
        account(chunk, scratch.sums, states, watch, span, sums[index])
    return OK, 0
