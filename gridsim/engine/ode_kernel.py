"""Integrates each tile's equations over a span, with a step of its own, WIDTH tiles at a time.

This file is a template: `generate` appends a model's definitions of the names set to None below.
Tiles are stepped as densities (animals per reference area), in which the rates are written.
"""

from typing import Any

import numpy as np

from gridsim.engine.interface import (
    CHUNK,
    FINE,
    NEGATIVE,
    NOT_FINITE,
    STALLED,
    UNSTABLE,
    note_level,
)
from gridsim.engine.jit import claim, compiled, entry_point, inlined
from gridsim.engine.lane_math import rough_exp2, rough_log2
from gridsim.engine.lanes import (
    WIDTH,
    absolute,
    any_lane,
    broadcast,
    ceil,
    lane,
    load,
    maximum,
    minimum,
    row_minimum,
    row_sum,
    rows,
    spread,
    stack,
    store,
    where,
)

COMPARTMENTS: Any = None
TALLIES: Any = None
VARIABLES: Any = None  # compartments, then tallies
INPUTS: Any = None
ORDER: Any = None
STABLE_TO: Any = None
LONGEST_STEP: Any = None
settle: Any = None  # inputs -> parameters, size, and 1 or 0 for each variable that may change
rates: Any = None
step: Any = None
integrate: Any = None  # one of the two methods below

# Infection falls to 1e-50 between outbreaks and grows back, so only the relative error is
# controlled, down to this floor. Smaller numbers become 0, which also keeps out denormals.
FLOOR = 1e-100
CLEARLY_NEGATIVE = -1e-90
# Relative control stalls where a compartment leaves exactly zero at a kink. A step this short is
# judged against the whole tile instead.
TINY_STEP = 1e-10
HOPELESS_STEP = 1e-200
MOST_STEPS = 1_000_000
MOST_ANIMALS = 1e30
STRIKES = 3.0
LANE_NUMBERS = np.arange(float(WIDTH)).reshape(1, WIDTH)


@inlined
def animals(variables: Any) -> Any:
    return rows(variables, 0, COMPARTMENTS)


@inlined
def flushed(variables: Any) -> Any:
    kept = where(animals(variables) < FLOOR, 0.0, animals(variables))
    return stack((kept, rows(variables, COMPARTMENTS, VARIABLES)))


@inlined
def give_evidence(scratch: Any, lanes: Any, time: Any, dt: Any, old: Any, new: Any) -> None:
    evidence = stack((where(lanes, 1.0, 0.0), time, dt, animals(old), animals(new)))
    store(scratch.evidence, 0, 0, evidence)


@inlined
def driven_negative(time: Any, new: Any, parameters: Any) -> Any:
    """Whether the model, not the step, is at fault: it drains a compartment that is empty."""
    drain = animals(rates(time, flushed(new), parameters))
    return row_minimum(where(animals(new) < CLEARLY_NEGATIVE, drain, 0.0)) < 0.0


@compiled
def trace(watch: Any, index: int, cell: int, time: float, dt: float, curve: Any) -> None:
    """Note each crossing of the cubic with Bezier points `curve`, which spans one step."""
    threshold = watch.thresholds[index]
    previous = curve[0]
    for piece in range(1, 65):
        x = piece / 64
        y = 1 - x
        level = y * y * (y * curve[0] + 3 * x * curve[1]) + x * x * (3 * y * curve[2] + x * curve[3])
        back = (level - threshold) / (level - previous)
        note_level(watch, index, cell, level, time + dt * (x - (back if 0 < back < 1 else 0) / 64))
        previous = level


@inlined
def watch_step(block: Any, taken: Any, time: Any, dt: Any, old: Any, new: Any, slopes: Any) -> None:
    watch, (cells, position), size = block
    for index in range(len(watch.thresholds)):
        weights = broadcast(watch.weights, index, COMPARTMENTS) * size
        first, last = row_sum(weights * animals(old)), row_sum(weights * animals(new))
        second = first + row_sum(weights * animals(slopes[0])) * (dt * (1 / 3))
        third = last - row_sum(weights * animals(slopes[1])) * (dt * (1 / 3))
        hull, threshold = stack((first, second, third, last)), watch.thresholds[index]
        near = taken & (row_minimum(hull) < threshold) & (-row_minimum(-hull) >= threshold)
        if any_lane(near):
            for at in range(WIDTH):
                if lane(where(near, 1.0, 0.0), at):
                    curve = lane(first, at), lane(second, at), lane(third, at), lane(last, at)
                    trace(watch, index, cells[position + at], lane(time, at), lane(dt, at), curve)


@inlined
def integrate_adaptively(
    now: Any, opening: Any, left: Any, tile: Any, span: Any, block: Any, scratch: Any
) -> Any:
    """`opening` is the step to try first. Gives the trouble, the state and the next opening."""
    parameters, alive = tile
    end = span.start + span.duration
    slope = rates(spread(span.start), now, parameters)
    wanted = opening
    fresh = running = left > 0.0
    for _ in range(MOST_STEPS):
        if not any_lane(running):
            return FINE, now, opening
        # Equal steps to the end of the span, so that none is wasted on a sliver.
        dt = left / maximum(ceil(left / minimum(wanted, LONGEST_STEP)), 1.0)
        time = end - left
        new, new_slope, error = step(time, dt, dt * alive, now, slope, parameters)
        level = maximum(absolute(animals(new)), animals(now))
        allowed = level * span.tolerance + FLOOR
        excess = row_sum(absolute(animals(error) / allowed))
        negative = row_minimum(animals(new)) < CLEARLY_NEGATIVE
        tiny = dt <= TINY_STEP
        if any_lane(running & (negative | tiny)):
            overall = row_sum(absolute(animals(error))) / row_sum(allowed)
            excess = where(tiny, overall, excess)
            real = running & (excess <= 1.0) & driven_negative(time + dt, new, parameters)
            if any_lane(real):
                give_evidence(scratch, real, time, dt, now, new)
                return NEGATIVE, now, opening
            hopeless = running & (dt < HOPELESS_STEP)
            if any_lane(hopeless):
                give_evidence(scratch, hopeless, time, dt, now, new)
                return NOT_FINITE, now, opening
            excess = where(negative & ~tiny, maximum(32.0, excess), excess)
        taken = running & (excess <= 1.0)
        if span.every_step:
            watch_step(block, taken, time, dt, now, new, (slope, new_slope))
        # The bounds hold the change to between a fifth and five times; NaN takes the upper one.
        bounded = maximum(minimum(excess, 5.0**ORDER), 5.5**-ORDER)
        wanted = dt * rough_exp2(rough_log2(bounded) * (-1 / ORDER) - 0.15)
        # Dispersal jolts a tile afresh, so the last span's first step suits better than its last.
        opening = where(taken & fresh, wanted, opening)
        fresh = fresh & ~taken
        now = where(taken, flushed(new), now)
        slope = where(taken, new_slope, slope)
        left = where(taken, left - dt, left)
        running = left > 0.0
    give_evidence(scratch, running, end - left, wanted, now, now)
    return STALLED, now, opening


@inlined
def integrate_in_fixed_steps(
    now: Any, strikes: Any, left: Any, tile: Any, span: Any, block: Any, scratch: Any
) -> Any:
    """`strikes` counts recent steps past the stable limit: they can wobble without blowing up."""
    parameters, alive = tile
    slope = rates(spread(span.start), now, parameters)
    while any_lane(left > 0.0):
        running = left > 0.0
        dt = where(left < span.step * (1 + 1e-6), left, span.step)
        time = span.start + span.duration - left
        new, new_slope, bend = step(time, dt, dt * alive, now, slope, parameters)
        # How fast the slope shrinks along itself estimates the decay rate times the step.
        moving = animals(slope * alive)
        speed = row_sum(moving * moving)
        beyond = -row_sum(animals(bend) * moving) > 0.98 * STABLE_TO * speed
        beyond = beyond & (speed * dt * dt > 1e-20 * row_sum(animals(now * now)))
        strikes = where(running, maximum(strikes + where(beyond, 1.0, -0.125), 0.0), strikes)
        sound = (row_minimum(animals(new)) >= CLEARLY_NEGATIVE) & (strikes < STRIKES)
        failed = running & ~(sound & (row_sum(animals(new)) < MOST_ANIMALS))
        if any_lane(failed):
            real = failed & driven_negative(time + dt, new, parameters)
            give_evidence(scratch, real if any_lane(real) else failed, time, dt, now, new)
            return (NEGATIVE if any_lane(real) else UNSTABLE), now, strikes
        if span.every_step:
            watch_step(block, running, time, dt, now, new, (slope, new_slope))
        now = where(running, flushed(new), now)
        slope = new_slope
        left = left - dt
    return FINE, now, strikes


@inlined
def watch_ends(watch: Any, place: Any, span: Any, first: Any, last: Any, index: int) -> None:
    """Note a jump before the span, and a crossing between its ends by linear interpolation."""
    threshold = watch.thresholds[index]
    was_above = load(watch.above, index, 1, place) > 0.0
    if any_lane(((first >= threshold) ^ was_above) | ((last >= threshold) ^ was_above)):
        cells, position = place
        crossing = span.start + span.duration * maximum((threshold - first) / (last - first), 0.0)
        for at in range(WIDTH):
            note_level(watch, index, cells[position + at], lane(first, at), span.start)
            note_level(watch, index, cells[position + at], lane(last, at), lane(crossing, at))


@inlined
def advance_block(
    place: Any, before: Any, after: Any, tiles: Any, watch: Any, span: Any, scratch: Any
) -> Any:
    for index in range(len(tiles.mapped)):
        store(scratch.inputs, tiles.mapped[index], 0, load(tiles.maps, index, 1, place))
    parameters, size, alive = settle(load(scratch.inputs, 0, INPUTS, 0))
    first = load(before.animals, 0, COMPARTMENTS, place)
    if span.every_step:
        for index in range(len(watch.thresholds)):
            level = row_sum(broadcast(watch.weights, index, COMPARTMENTS) * first)
            watch_ends(watch, place, span, level, level, index)

    is_tile = load(LANE_NUMBERS, 0, 1, 0) < tiles.number - place[1]
    trouble, now, own = integrate(
        stack((first, load(before.carried, 0, TALLIES, place))) * (1.0 / size),
        load(before.carried, TALLIES, 1, place),
        where(is_tile & (row_sum(animals(alive)) > 0.0), span.duration, 0.0),
        (parameters, alive),
        span,
        (watch, place, size),
        scratch,
    )
    if trouble != FINE:
        return trouble
    last = animals(now) * size
    huge = row_sum(last) > MOST_ANIMALS
    if any_lane(huge):
        give_evidence(scratch, huge, span.start + span.duration, 0.0, now, now)
        return NOT_FINITE
    store(after.animals, 0, place, last)
    store(after.carried, 0, place, stack((rows(now, COMPARTMENTS, VARIABLES) * size, own)))

    for index in range(len(watch.thresholds)):
        weights = broadcast(watch.weights, index, COMPARTMENTS)
        ends = row_sum(weights * first), row_sum(weights * last)
        store(scratch.sums, 2 * index, 0, load(scratch.sums, 2 * index, 2, 0) + stack(ends))
        if span.record and not span.every_step:
            watch_ends(watch, place, span, ends[0], ends[1], index)
    return FINE


@entry_point
def kernel(
    counter: Any, scratch: Any, before: Any, after: Any, tiles: Any, watch: Any, span: Any, sums: Any
) -> Any:
    """Gives the trouble, if any, and its position in `tiles.cells`."""
    store(scratch.inputs, 0, 0, broadcast(tiles.constants, 0, INPUTS))
    while True:
        chunk = claim(counter, 1)
        if chunk >= len(sums):
            break
        for index in range(sums.shape[1]):
            store(scratch.sums, index, 0, spread(0.0))
        for position in range(chunk * CHUNK, min((chunk + 1) * CHUNK, len(tiles.cells)), WIDTH):
            place = tiles.cells, position
            trouble = advance_block(place, before, after, tiles, watch, span, scratch)
            if trouble != FINE:
                claim(counter, len(sums))
                return trouble, position
        for index in range(sums.shape[1]):
            total = 0.0
            for at in range(WIDTH):
                total += scratch.sums[index, at]
            sums[chunk, index] = total
    return FINE, 0
