"""Advances whole animals in each tile over a span: exact events, or leaps where counts are large.

This file is a template: `generate` appends a model's definitions of the names set to None below.
A tile's numbers sit in one array: compartments, tallies, then a spare slot that stands for
"nowhere", so that every transfer has a source, a target and a tally.
"""

import math
from typing import Any

from gridsim.engine.kernels.interface import (
    CHUNK,
    NEGATIVE_RATE,
    NOT_FINITE,
    OK,
    STALLED,
    note_level,
)
from gridsim.engine.kernels.jit import claim, entry_point, inlined
from gridsim.engine.kernels.random_draws import EVENTS, exponential, poisson, start_stream, uniform

COMPARTMENTS: Any = None
TALLIES: Any = None
TRANSFERS: Any = None
INPUTS: Any = None
SOURCES: Any = None
TARGETS: Any = None
TALLIED: Any = None
WINDOW: Any = None  # rates that depend on t are held at the middle of windows this long
prepare: Any = None  # inputs -> parameters, size, and 1 or 0 for each slot that may hold animals
rates: Any = None  # the events a year of each transfer

# Transfers that touch a compartment smaller than this always happen one at a time.
FEW = 50.0
# In a leap, at most this share of a compartment is expected to enter or leave it.
TURNOVER = 0.05
# A leap costs about as much as this many exact events.
WORTH_A_LEAP = 20.0
EVENTS_BETWEEN_CHOICES = 64
MOST_MOVES = 200_000_000
MOST_ANIMALS = 1e15
ROUNDING_ERROR = -1e-9


@inlined
def move(numbers: Any, alive: Any, transfer: int, count: float) -> None:
    numbers[SOURCES[transfer]] -= count
    numbers[TARGETS[transfer]] += count * alive[TARGETS[transfer]]
    numbers[TALLIED[transfer]] += count


@inlined
def fill(propensities: Any, time: float, numbers: Any, parameters: Any, size: float) -> Any:
    """Put the rates into `propensities`. Gives their sum, and the lowest."""
    found = rates(time, numbers, parameters, size)
    total = lowest = 0.0
    for transfer in range(TRANSFERS):
        lowest = min(lowest, found[transfer])
        propensities[transfer] = found[transfer]
        total += found[transfer]
    return total, lowest


@inlined
def choose(propensities: Any, target: float) -> int:
    chosen, running = 0, 0.0
    for transfer in range(TRANSFERS - 1):
        running += propensities[transfer]
        chosen += running <= target
    return chosen


@inlined
def is_rare(numbers: Any, transfer: int) -> bool:
    source, target = SOURCES[transfer], TARGETS[transfer]
    return (source < COMPARTMENTS and numbers[source] < FEW) or (
        target < COMPARTMENTS and numbers[target] < FEW
    )


@inlined
def longest_leap(numbers: Any, propensities: Any, traffic: Any) -> Any:
    """Gives that length, and the summed rate of the rare transfers."""
    rare = 0.0
    for slot in range(len(traffic)):
        traffic[slot] = 0.0
    for transfer in range(TRANSFERS):
        rare += propensities[transfer] if is_rare(numbers, transfer) else 0.0
        traffic[SOURCES[transfer]] += propensities[transfer]
        traffic[TARGETS[transfer]] += propensities[transfer]
    length = math.inf
    for slot in range(COMPARTMENTS):
        if numbers[slot] >= FEW and traffic[slot] > 0:
            length = min(length, TURNOVER * numbers[slot] / traffic[slot])
    return length, rare


@inlined
def leap(scratch: Any, tile: Any, clock: float, length: float, hazard: float) -> Any:
    """Leap for `length`, or until a rare event uses up `hazard`. Gives what was used and is left.

    Rates are taken halfway through the leap, which makes the mean second-order accurate.
    """
    parameters, size, alive = tile
    numbers, middle, stream = scratch.numbers, scratch.middle, scratch.stream
    propensities, midway = scratch.propensities, scratch.midway
    rare, strikes = 0.0, False
    for _ in range(2):
        for slot in range(COMPARTMENTS):
            middle[slot] = numbers[slot]
        for transfer in range(TRANSFERS):
            if not is_rare(numbers, transfer):
                move(middle, alive, transfer, propensities[transfer] * length / 2)
        fill(midway, clock, middle, parameters, size)
        rare = 0.0
        for transfer in range(TRANSFERS):
            rare += max(midway[transfer], 0.0) if is_rare(numbers, transfer) else 0.0
        if strikes or rare * length <= hazard:
            break
        strikes, length = True, hazard / rare
    for transfer in range(TRANSFERS):
        propensity, single = max(midway[transfer], 0.0), is_rare(numbers, transfer)
        propensities[transfer] = propensity if single else 0.0
        midway[transfer] = (
            0.0 if single or not propensity > 0 else poisson(stream, propensity * length)
        )
    if strikes and rare > 0:
        midway[choose(propensities, uniform(stream) * rare)] += 1
    for transfer in range(TRANSFERS):
        count, source = midway[transfer], SOURCES[transfer]
        move(
            numbers,
            alive,
            transfer,
            min(count, numbers[source]) if source < COMPARTMENTS else count,
        )
    return length, exponential(stream) if strikes else hazard - rare * length


@inlined
def level_of(watch: Any, index: int, numbers: Any) -> float:
    level = 0.0
    for slot in range(COMPARTMENTS):
        level += watch.weights[index, slot] * numbers[slot]
    return level


@inlined
def look(watch: Any, cell: int, numbers: Any, time: float) -> float:
    """Note crossings. Gives how many single events can pass before there may be another."""
    margin = math.inf
    for index in range(len(watch.thresholds)):
        level = level_of(watch, index, numbers)
        note_level(watch, index, cell, level, time)
        margin = min(margin, abs(level - watch.thresholds[index]))
    return margin


@inlined
def live(scratch: Any, cell: int, watch: Any, span: Any) -> Any:
    """Gives a status, and when."""
    tile = parameters, size, alive = prepare(scratch.inputs)
    numbers, propensities, stream = scratch.numbers, scratch.propensities, scratch.stream
    margin = look(watch, cell, numbers, span.start) if span.record else math.inf
    if size == 0:
        return OK, span.start
    elapsed, window, until_choice = 0.0, 0, 0
    hazard = exponential(stream)
    for _ in range(MOST_MOVES):
        if elapsed >= span.duration:
            return OK, span.start
        limit = min((window + 1) * WINDOW, span.duration)
        clock = span.start + (window + 0.5) * WINDOW
        total, lowest = fill(propensities, clock, numbers, parameters, size)
        if lowest < ROUNDING_ERROR:
            return NEGATIVE_RATE, span.start + elapsed
        if not total < math.inf:
            return NOT_FINITE, span.start + elapsed

        length = 0.0
        until_choice -= 1
        if until_choice < 0:
            length, rare = longest_leap(numbers, propensities, scratch.middle)
            if not total * min(length, 1 / rare, WINDOW) > WORTH_A_LEAP:
                length, until_choice = 0.0, EVENTS_BETWEEN_CHOICES
        room = limit - elapsed
        if length > 0:
            length, hazard = leap(scratch, tile, clock, min(length, room), hazard)
            margin -= MOST_ANIMALS
            for slot in range(COMPARTMENTS):
                if numbers[slot] > MOST_ANIMALS:
                    return NOT_FINITE, span.start + elapsed
        elif total * room > hazard:
            length, hazard = hazard / total, exponential(stream)
            move(numbers, alive, choose(propensities, uniform(stream) * total), 1.0)
            margin -= 1
        else:
            length, hazard = room, hazard - total * room
        if length < room:
            elapsed += length
        else:
            elapsed, window = limit, window + 1
        if margin <= 0:
            margin = look(watch, cell, numbers, span.start + elapsed)
    return STALLED, span.start + elapsed


@entry_point
def kernel(
    queue: Any, scratch: Any, before: Any, after: Any, tiles: Any, watch: Any, span: Any, sums: Any
) -> Any:
    """Gives a status, and the cell in which it arose."""
    numbers = scratch.numbers
    for index in range(INPUTS):
        scratch.inputs[index] = tiles.constants[0, index]
    while True:
        chunk = claim(queue, len(sums))
        if chunk < 0:
            break
        for index in range(sums.shape[1]):
            sums[chunk, index] = 0.0
        for position in range(chunk * CHUNK, min((chunk + 1) * CHUNK, tiles.number)):
            cell = tiles.cells[position]
            for index in range(len(tiles.mapped)):
                scratch.inputs[tiles.mapped[index]] = tiles.maps[index, cell]
            for slot in range(COMPARTMENTS):
                numbers[slot] = before.animals[slot, cell]
            for slot in range(TALLIES):
                numbers[COMPARTMENTS + slot] = before.carried[slot, cell]
            for index in range(len(watch.thresholds)):
                sums[chunk, 2 * index] += level_of(watch, index, numbers)

            start_stream(scratch.stream, tiles.streams[position], EVENTS, span.start)
            status, scratch.time[0] = live(scratch, cell, watch, span)
            if status != OK:
                return status, cell

            for slot in range(COMPARTMENTS):
                after.animals[slot, cell] = numbers[slot]
            for slot in range(TALLIES):
                after.carried[slot, cell] = numbers[COMPARTMENTS + slot]
            for index in range(len(watch.thresholds)):
                sums[chunk, 2 * index + 1] += level_of(watch, index, numbers)
    return OK, 0
