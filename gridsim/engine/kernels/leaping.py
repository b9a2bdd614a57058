"""Advances, one at a time, the tiles that `gillespie` left: by leaps, or by single events.

A tile starts its span again, and has the same events up to where it was left. A template: see
`leap`.
"""

import math
from typing import Any

from gridsim.engine.kernels.crossings import note_level
from gridsim.engine.kernels.interface import (
    CHUNK,
    NEGATIVE_RATE,
    NOT_FINITE,
    OK,
    ROUNDING_ERROR,
    STALLED,
)
from gridsim.engine.kernels.jit import entry_point, inlined, pasted
from gridsim.engine.kernels.leap import COMPARTMENTS, choose, fill, leap, longest_leap, move
from gridsim.engine.kernels.random_draws import exponential, stream_of, uniform
from gridsim.engine.kernels.threads import claim

TALLIES: Any = None
GROUPS: Any = None
INPUTS: Any = None
MOST_MOVED: Any = None
prepare: Any = None  # inputs -> constants, size, and 1 or 0 for each slot that may hold animals

EVENTS_BETWEEN_CHOICES = 64
MOST_STEPS = 200_000_000
MOST_ANIMALS = 1e15


@inlined
def look(watch: Any, cell: int, numbers: Any, time: float) -> float:
    """Note crossings. Gives how many animals can come or go before there may be another."""
    margin = math.inf
    for index in range(len(watch.thresholds)):
        level = 0.0
        for slot in range(COMPARTMENTS):
            level += watch.weights[index, slot] * numbers[slot]
        note_level(watch, index, cell, level, time)
        margin = min(margin, abs(level - watch.thresholds[index]))
    return margin


@pasted
def live(
    scratch: Any, cell: int, seen: int, duration: float, watch: Any, span: Any, limits: Any
) -> Any:
    """Gives a status, and the years elapsed. The first `seen` steps have been watched already."""
    tile = prepare(scratch.inputs)
    numbers, propensities, stream = scratch.numbers, scratch.propensities, scratch.stream
    elapsed, window, margin = 0.0, 0, 0.0 if span.record else math.inf
    next_choice = seen if limits.crowd < math.inf else MOST_STEPS
    hazard = exponential(stream)
    for step in range(MOST_STEPS):
        if elapsed >= duration:
            return OK, elapsed
        end = min((window + 1) * limits.window, duration)
        time, room = span.start + (window + 0.5) * limits.window, end - elapsed
        total, lowest = fill(propensities, time, numbers, tile)
        if lowest < ROUNDING_ERROR:
            return NEGATIVE_RATE, elapsed
        if not total < math.inf:
            return NOT_FINITE, elapsed

        length = 0.0
        if step >= next_choice:
            length = longest_leap(scratch, tile, time, total, limits.window)
            next_choice = step + (1 if length > 0 else EVENTS_BETWEEN_CHOICES)
        if length > 0:
            length, hazard = leap(scratch, tile, time, min(length, room), hazard)
            margin -= MOST_ANIMALS
            for slot in range(COMPARTMENTS):
                if numbers[slot] > MOST_ANIMALS:
                    return NOT_FINITE, elapsed
        elif total * room > hazard:
            length, hazard = hazard / total, exponential(stream)
            move(numbers, tile[2], choose(propensities, uniform(stream) * total), 1.0)
            margin -= MOST_MOVED
        else:
            length, hazard = room, hazard - total * room
        if length < room:
            elapsed += length
        else:
            elapsed, window = end, window + 1
        if margin <= 0 and step >= seen:
            margin = look(watch, cell, numbers, span.start + elapsed)
    return STALLED, elapsed


@entry_point
def kernel(
    queue: Any, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any, sums: Any
) -> Any:
    """Gives a status, and the cell that it concerns."""
    numbers, (before, after) = scratch.numbers, states
    for index in range(INPUTS):
        scratch.inputs[index] = tiles.constants[0, index]
    while True:
        chunk = claim(queue, len(sums))
        if chunk < 0:
            return OK, 0
        for position in range(chunk * CHUNK, min((chunk + 1) * CHUNK, tiles.number)):
            cell = tiles.cells[position]
            seen = int(after.carried[TALLIES, cell]) - 1
            if seen < 0:
                continue
            for index in range(len(tiles.mapped)):
                scratch.inputs[tiles.mapped[index]] = tiles.maps[index, cell]
            for slot in range(COMPARTMENTS):
                numbers[slot] = before.animals[slot, cell]
            for slot in range(TALLIES):
                numbers[COMPARTMENTS + slot] = before.carried[slot, cell]

            scratch.stream[0] = stream_of(tiles.streams[0, position], span.start)
            duration = tiles.durations[0, position] if len(tiles.durations) else span.duration
            status, elapsed = live(scratch, cell, seen, duration, watch, span, limits)
            if status != OK:
                scratch.time[0] = span.start + elapsed
                return status, cell

            for slot in range(COMPARTMENTS):
                gain = numbers[slot] - after.animals[slot, cell]
                for index in range(sums.shape[1] // 2):
                    sums[chunk, GROUPS + index] += watch.weights[index, slot] * gain
                after.animals[slot, cell] = numbers[slot]
            for slot in range(TALLIES):
                after.carried[slot, cell] = numbers[COMPARTMENTS + slot]
