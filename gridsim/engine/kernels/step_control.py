"""Accepting or refusing a float64 step, adaptive or fixed, and saying why none can be taken.

A template: see `slots`.
"""

from typing import Any

from gridsim.engine.kernels.adaptive import (
    DERIVATIVE,
    DT,
    EXCESS,
    FLOOR,
    HAS_INFECTED,
    LEEWAY,
    NEW,
    NEW_DERIVATIVE,
    OWN,
    WHOLE_ERROR,
    accept,
    animals,
    clock,
    next_step,
    note_outbreaks,
    rates,
    wanted_after,
)
from gridsim.engine.kernels.crossings import watch_step
from gridsim.engine.kernels.interface import NEGATIVE, NOT_FINITE, OK, STALLED, UNSTABLE
from gridsim.engine.kernels.jit import inlined
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    CONSTANTS,
    LEFT,
    NOW,
    PREPARED,
    SIZE,
    VARIABLES,
)
from gridsim.engine.simd.lanes import absolute, maximum, minimum, where
from gridsim.engine.simd.memory import broadcast, peek, poke, poke_where
from gridsim.engine.simd.rows import lane_bits, row_minimum, row_sum, rows, stack
from gridsim.engine.simd.tracing import traced

STABLE_TO: Any = None
begin: Any = None  # these two are the adaptive or the fixed ones
conclude: Any = None

CLEARLY_NEGATIVE = -1e-90
# Relative control stalls where a compartment leaves or reaches exactly zero at a kink. A step this
# short is judged against the whole tile instead.
TINY_STEP = 1e-10
HOPELESS_STEP = 1e-200
DATING_STEP = 1e-4  # a step into negative numbers is halved down to this, to say when
MOST_STEPS = 1_000_000
MOST_ANIMALS = 1e30


@traced
def describe_failure(lanes: Any, work: Any, at: int, span: Any) -> Any:
    """The rows of `failed_step`."""
    when = where(lanes, 1.0, 0.0), clock(work, at, span), peek(work, at + DT, 1)
    return stack(when + (peek(work, at + NOW, COMPARTMENTS), peek(work, at + NEW, COMPARTMENTS)))


@traced
def driven_negative(work: Any, at: int, span: Any) -> Any:
    """Whether the model, not the step, is at fault: it drains a compartment that is empty."""
    new, time = peek(work, at + NEW, VARIABLES), clock(work, at, span) + peek(work, at + DT, 1)
    clipped = stack((maximum(animals(new), 0.0), rows(new, COMPARTMENTS, VARIABLES)))
    drain = animals(rates(time, clipped, peek(work, at + PREPARED, CONSTANTS)))
    return row_minimum(where(animals(new) < CLEARLY_NEGATIVE, drain, 0.0)) < 0.0


@inlined
def move_on(taken: Any, work: Any, at: int, watch: Any, place: Any, span: Any) -> Any:
    """Note the crossings in these lanes' steps, and accept them. Gives the years left."""
    for index in range(len(watch.thresholds) if span.every_step else 0):
        size = peek(work, at + SIZE, 1)
        weights = broadcast(watch.weights, index, COMPARTMENTS, size) * size
        first = row_sum(weights * peek(work, at + NOW, COMPARTMENTS))
        last = row_sum(weights * peek(work, at + NEW, COMPARTMENTS))
        rising = row_sum(weights * peek(work, at + DERIVATIVE, COMPARTMENTS))
        rising_last = row_sum(weights * peek(work, at + NEW_DERIVATIVE, COMPARTMENTS))
        time, dt = clock(work, at, span), peek(work, at + DT, 1)
        watch_step(watch, index, place, taken, time, dt, (first, last), (rising, rising_last))
    if HAS_INFECTED and span.outbreaks >= 0:
        note_outbreaks(taken, work, at, watch, place, span)
    poke(work, at + NEW, maximum(peek(work, at + NEW, COMPARTMENTS), 0.0))
    return accept(taken, work, at)


@inlined
def conclude_adaptively(
    work: Any, at: int, steps: int, watch: Any, place: Any, span: Any, limits: Any
) -> Any:
    """Gives a status, and the lanes that it concerns."""
    running, dt = peek(work, at + LEFT, 1) > 0.0, peek(work, at + DT, 1)
    negative = row_minimum(peek(work, at + NEW, COMPARTMENTS)) < CLEARLY_NEGATIVE
    excess = peek(work, at + EXCESS, 1)
    if steps > MOST_STEPS:
        return STALLED, running
    if lane_bits(running & (negative | (dt <= TINY_STEP))):
        level = row_sum(absolute(peek(work, at + NEW, COMPARTMENTS))) + FLOOR
        overall = peek(work, at + WHOLE_ERROR, 1) / level
        excess = where(dt <= TINY_STEP, minimum(overall, excess), excess)
        real = running & (excess <= LEEWAY) & (dt < DATING_STEP) & driven_negative(work, at, span)
        if lane_bits(real):
            return NEGATIVE, real
        held = row_sum(peek(work, at + NOW, COMPARTMENTS)) * peek(work, at + SIZE, 1)
        hopeless = running & ((dt < HOPELESS_STEP) | (held > MOST_ANIMALS))
        if lane_bits(hopeless):
            return NOT_FINITE, hopeless
        excess = where(negative & (dt > TINY_STEP), maximum(32 * LEEWAY, excess), excess)
    wanted = wanted_after(dt, excess)
    if steps == 0:  # Dispersal jolts a tile afresh, so the next span will open as this one did.
        poke_where(running, work, at + OWN, wanted)
    left = move_on(running & (excess <= LEEWAY), work, at, watch, place, span)
    poke(work, at + DT, next_step(left, wanted, limits))
    return OK, running


@traced
def next_fixed_step(left: Any, own: Any, limits: Any) -> Any:
    return where(left < limits.step * (1 + 1e-6), left, limits.step)


@traced
def judge_fixed(work: Any, at: int, new: Any, bend: Any, span: Any, limits: Any) -> Any:
    """The step times the rate at which the derivative decays."""
    new, dt = animals(new), peek(work, at + DT, 1)
    derivative = peek(work, at + DERIVATIVE, COMPARTMENTS)
    pace = row_sum(derivative * derivative)
    decay = -row_sum(bend * derivative) / pace
    # Past its limit, a method can also come to rest where the equations do not.
    progress = row_sum((new - peek(work, at + NOW, COMPARTMENTS)) * derivative) / (pace * dt)
    decay = where(progress < 0.03, STABLE_TO, decay)
    return where(pace * dt * dt > 1e-20 * row_sum(new * new), decay, 0.0)  # else mere rounding


@inlined
def conclude_fixed(
    work: Any, at: int, steps: int, watch: Any, place: Any, span: Any, limits: Any
) -> Any:
    """OWN counts recent steps past the stable limit, which can wobble without blowing up."""
    running, strikes = peek(work, at + LEFT, 1) > 0.0, peek(work, at + OWN, 1)
    strike = where(peek(work, at + EXCESS, 1) > 0.98 * STABLE_TO, 1.0, -0.25)
    strikes = where(running, maximum(strikes + strike, 0.0), strikes)
    new = peek(work, at + NEW, COMPARTMENTS)
    sound = (row_sum(new) < 1e300) & (row_minimum(new) >= CLEARLY_NEGATIVE)
    failed = running & (~sound | (strikes >= limits.unstable_steps))
    if lane_bits(failed):
        real = running & driven_negative(work, at, span)
        if lane_bits(real):
            return NEGATIVE, real
        return UNSTABLE, failed
    poke(work, at + OWN, strikes)
    left = move_on(running, work, at, watch, place, span)
    poke(work, at + DT, next_fixed_step(left, strikes, limits))
    return OK, running
