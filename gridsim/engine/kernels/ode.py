"""Integrates each tile's equations over a span in float64, with steps of its own.

A quicker first pass may have done most tiles: `single_step`, or `ode_float32`, which marks those
that it leaves with NaN in the method's own row. A template: see `slots`.
"""

from typing import Any

from gridsim.engine.kernels.adaptive import (
    AWAITED,
    DERIVATIVE,
    FLOOR,
    HAS_INFECTED,
    OWN,
    animals,
    awaited_level,
    rates,
    take_stages,
)
from gridsim.engine.kernels.crossings import watch_ends
from gridsim.engine.kernels.interface import CHUNK, FAILED_LANES, NOT_FINITE, OK
from gridsim.engine.kernels.jit import entry_point, inlined, lowest_bit, pasted
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    LEFT,
    NOW,
    PREPARED,
    SIZE,
    SLOT,
    TALLIES,
    VARIABLES,
    defer,
    read_inputs,
    spread_inputs,
    work_through,
)
from gridsim.engine.kernels.step_control import MOST_ANIMALS, begin, conclude, describe_failure
from gridsim.engine.kernels.threads import claim
from gridsim.engine.kernels.totals import account
from gridsim.engine.simd.lanes import spread, where
from gridsim.engine.simd.memory import broadcast, load, peek, poke, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane_bits, lane_numbers, row_sum, rows, stack

SINGLE_STEP: Any = None  # whether this kernel makes that first pass itself
single_steps: Any = None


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
    work, at, (before, after) = scratch.work, slot * SLOT, states
    constants, size = read_inputs(scratch.inputs, tiles, place)
    is_open = (size > 0.0) & (lane_numbers(size) < count)
    left, size = where(is_open, span.duration, 0.0), where(is_open, size, 1.0)
    first = load(before.animals, 0, COMPARTMENTS, place)
    own = load(after.carried if SINGLE_STEP else before.carried, TALLIES, 1, place)
    now = stack((first, load(before.carried, 0, TALLIES, place))) * (1.0 / size)
    poke(work, at + LEFT, stack((left, begin(left, own, limits), own, size)))
    poke(work, at + NOW, now)
    poke(work, at + PREPARED, constants)
    poke(work, at + DERIVATIVE, rates(spread(span.start, size), now, constants))
    if HAS_INFECTED and span.outbreaks >= 0:
        faded = load(watch.extinction, span.outbreaks, 1, place)
        poke(work, at + AWAITED, awaited_level(watch, span, faded, size))
    for index in range(len(watch.thresholds) if span.every_step else 0):
        level = row_sum(broadcast(watch.weights, index, COMPARTMENTS, first) * first)
        watch_ends(watch, index, place, span, level, level)
    return True


@pasted
def take_step(scratch: Any, busy: int, watch: Any, span: Any, limits: Any) -> Any:
    work = scratch.work
    take_stages(work, scratch.slots, busy, span, limits)
    for index in range(busy):
        slot = scratch.slots[index]
        at, place = slot * SLOT, (scratch.cells, slot * WIDTH)
        status, lanes = conclude(work, at, scratch.steps[slot], watch, place, span, limits)
        if status != OK:
            poke(scratch.failed_step, 0, describe_failure(lanes, work, at, span))
            return status, slot
    return OK, 0


@inlined
def put_away(scratch: Any, slot: int, states: Any, span: Any) -> int:
    work, at, place = scratch.work, slot * SLOT, (scratch.cells, slot * WIDTH)
    variables = peek(work, at + NOW, VARIABLES) * peek(work, at + SIZE, 1)
    last = where(animals(variables) < FLOOR, 0.0, animals(variables))
    too_many = row_sum(last) > MOST_ANIMALS
    if lane_bits(too_many):
        poke(scratch.failed_step, 0, describe_failure(too_many, work, at, span))
        return NOT_FINITE
    tallies = rows(variables, COMPARTMENTS, VARIABLES)
    _, after = states
    store(after.animals, 0, place, last)
    store(after.carried, 0, place, stack((tallies, peek(work, at + OWN, 1))))
    return OK


@inlined
def list_deferred(chunk: Any, carried: Any, deferred: Any) -> int:
    """Those that `ode_float32` has left. Gives their number."""
    cells, start, end = chunk
    count = 0
    for position in range(start, end, WIDTH):
        own = load(carried, TALLIES, 1, (cells, position))
        count = defer(deferred, count, (cells, position), lane_bits(~(own == own)))
    return count


@entry_point
def kernel(
    queue: Any, scratch: Any, states: Any, tiles: Any, watch: Any, span: Any, limits: Any, sums: Any
) -> Any:
    """Gives a status, and the cell that it concerns."""
    spread_inputs(scratch.inputs, tiles)
    padding, (_, after) = tiles.cells[-1], states
    while True:
        index = claim(queue, len(sums))
        if index < 0:
            return OK, 0
        todo = chunk = tiles.cells, index * CHUNK, min((index + 1) * CHUNK, tiles.number)
        if SINGLE_STEP or limits.deferred_only:
            if SINGLE_STEP:
                count = single_steps(chunk, scratch, states, tiles, watch, span, limits)
            else:
                count = list_deferred(chunk, after.carried, scratch.deferred)
            for lane in range(WIDTH):
                scratch.deferred[count + lane] = padding
            todo = scratch.deferred, 0, count
        status, slot = work_through(todo, scratch, states, tiles, watch, span, limits)
        if status != OK:
            lane = lowest_bit(lane_bits(peek(scratch.failed_step, FAILED_LANES, 1) > 0.0))
            return status, scratch.cells[slot * WIDTH + lane]
        account(chunk, scratch.sums, states, watch, span, sums[index])
