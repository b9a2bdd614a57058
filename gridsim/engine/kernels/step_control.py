"""Judging a step, and choosing the next, for the adaptive and the fixed-step methods.

With `ode`, this file is a template: `generate` joins them, and appends a model's definitions
of the names set to None below. WIDTH tiles lie side by side in a slot of the scratch array `work`,
which starts at row `at`. They are stepped as densities (animals per reference area).
"""

from typing import Any

from gridsim.engine.kernels.crossings import watch_step
from gridsim.engine.kernels.interface import NEGATIVE, NOT_FINITE, OK, UNSTABLE
from gridsim.engine.kernels.jit import inlined
from gridsim.engine.simd.functions import rough_exp2, rough_log2
from gridsim.engine.simd.lanes import (
    absolute,
    ceil,
    lane_bits,
    maximum,
    minimum,
    row_minimum,
    row_sum,
    rows,
    stack,
    where,
)
from gridsim.engine.simd.memory import broadcast, peek, poke

COMPARTMENTS: Any = None
TWICE_COMPARTMENTS: Any = None
TALLIES: Any = None
VARIABLES: Any = None  # compartments, then tallies
INPUTS: Any = None
CONSTANTS: Any = None
STABLE_TO: Any = None
LONGEST_STEP: Any = None  # as a base-2 logarithm

# Where each thing lies within a slot, in rows.
LEFT: Any = None  # years still to go
DT: Any = None
OWN: Any = None  # what the method carries from one span to the next
SIZE: Any = None
NOW: Any = None
PREPARED: Any = None
DERIVATIVE: Any = None
LASTING: Any = None  # the rows before this one are all that a tile keeps between steps
NEW_DERIVATIVE: Any = None
NEW: Any = None
LEAST: Any = None  # this and the next two are what `judge` made of the step
EXCESS: Any = None
WHOLE_ERROR: Any = None
SLOT: Any = None

prepare: Any = None  # inputs -> constants, size
rates: Any = None
switches: Any = None
inflows: Any = None  # each compartment's inflow, and then each one's refill_time
take_stages: Any = None
begin: Any = None  # these three are the adaptive or the fixed ones below
judge: Any = None
conclude: Any = None

# Infection falls to 1e-50 between outbreaks and grows back, so only the relative error is
# controlled, down to this floor. Smaller numbers become 0, which also keeps out denormals.
FLOOR = 1e-100
CLEARLY_NEGATIVE = -1e-90
# Relative control stalls where a compartment leaves exactly zero at a kink. A step this short is
# judged against the whole tile instead.
TINY_STEP = 1e-10
HOPELESS_STEP = 1e-200
DATING_STEP = 1e-4  # a step into negative numbers is halved down to this, to say when
ERROR_POWER = 6  # the error estimate grows about as this power of the step
SAFETY = -0.15  # steps are a tenth shorter than the error seems to allow
LEEWAY = 2.0  # a step is taken again only if its error is this many times the aim
KINK_CAUTION = 20.0  # a step across a kink is not of high order, and its error is not overstated
# These two give the fewest steps that do not raise the errors in benchmarks/accuracy.py.
FORGETTING = 10.0
REFILLS = 3.0


@inlined
def animals(variables: Any) -> Any:
    return rows(variables, 0, COMPARTMENTS)


@inlined
def clipped(variables: Any) -> Any:
    return stack((maximum(animals(variables), 0.0), rows(variables, COMPARTMENTS, VARIABLES)))


@inlined
def weighed(weights: Any, work: Any, row: int) -> Any:
    return row_sum(weights * peek(work, row, COMPARTMENTS))


@inlined
def clock(work: Any, at: int, span: Any) -> Any:
    return span.start + span.duration - peek(work, at + LEFT, 1)


@inlined
def give_up(status: int, lanes: Any, scratch: Any, at: int, span: Any) -> int:
    work = scratch.work
    when = where(lanes, 1.0, 0.0), clock(work, at, span), peek(work, at + DT, 1)
    states = peek(work, at + NOW, COMPARTMENTS), peek(work, at + NEW, COMPARTMENTS)
    poke(scratch.failed_step, 0, stack(when + states))
    return status


@inlined
def driven_negative(work: Any, at: int, span: Any) -> Any:
    """Whether the model, not the step, is at fault: it drains a compartment that is empty."""
    new, time = peek(work, at + NEW, VARIABLES), clock(work, at, span) + peek(work, at + DT, 1)
    drain = animals(rates(time, clipped(new), peek(work, at + PREPARED, CONSTANTS)))
    return row_minimum(where(animals(new) < CLEARLY_NEGATIVE, drain, 0.0)) < 0.0


@inlined
def accept(taken: Any, work: Any, at: int, watch: Any, place: Any, span: Any) -> Any:
    """Move these lanes on to the new state. Gives the years left."""
    left, dt = peek(work, at + LEFT, 1), peek(work, at + DT, 1)
    for index in range(len(watch.thresholds) if span.every_step else 0):
        weights = broadcast(watch.weights, index, COMPARTMENTS) * peek(work, at + SIZE, 1)
        levels = weighed(weights, work, at + NOW), weighed(weights, work, at + NEW)
        derivatives = (
            weighed(weights, work, at + DERIVATIVE),
            weighed(weights, work, at + NEW_DERIVATIVE),
        )
        watch_step(watch, index, place, taken, clock(work, at, span), dt, levels, derivatives)
    left = where(taken, left - dt, left)
    poke(work, at + LEFT, left)
    new, derivative = (
        clipped(peek(work, at + NEW, VARIABLES)),
        peek(work, at + NEW_DERIVATIVE, VARIABLES),
    )
    poke(work, at + NOW, where(taken, new, peek(work, at + NOW, VARIABLES)))
    poke(work, at + DERIVATIVE, where(taken, derivative, peek(work, at + DERIVATIVE, VARIABLES)))
    return left


@inlined
def begin_adaptively(left: Any, wanted: Any, span: Any) -> Any:
    """The next step: equal ones to the end of the span, so that none is wasted on a sliver.

    `wanted`, like OWN, is the base-2 logarithm of a step. Rough logarithms cost next to nothing.
    """
    pieces = rough_exp2(maximum(rough_log2(left) - minimum(wanted, LONGEST_STEP), 0.0))
    return left / ceil(pieces)


@inlined
def judge_adaptively(work: Any, at: int, new: Any, error: Any, factor: float, span: Any) -> Any:
    """The least compartment, the error as a multiple of what is allowed, and the error in all."""
    now, dt = peek(work, at + NOW, VARIABLES), peek(work, at + DT, 1)
    constants, time = peek(work, at + PREPARED, CONSTANTS), clock(work, at, span)
    kinked = row_minimum(switches(time, now, constants) * switches(time + dt, new, constants)) < 0.0
    scale = dt * (abs(factor) / span.tolerance) * where(kinked, KINK_CAUTION, 1.0)
    # A compartment that others will refill many times before the span ends forgets its errors,
    # unless it has passed them on to those others first.
    both = inflows(time + dt, new, constants)
    inflow, refill_time = animals(both), rows(both, COMPARTMENTS, TWICE_COMPARTMENTS)
    horizon = minimum(REFILLS * refill_time, FORGETTING * (peek(work, at + LEFT, 1) - dt))
    levels = animals(maximum(new, now)) + FLOOR / span.tolerance + absolute(inflow) * horizon
    error = absolute(error)
    least = row_minimum(animals(new))
    return stack((least, row_sum(error / levels) * scale, row_sum(error) * scale))


@inlined
def conclude_adaptively(
    scratch: Any, at: int, first: bool, watch: Any, place: Any, span: Any
) -> int:
    work = scratch.work
    running, dt = peek(work, at + LEFT, 1) > 0.0, peek(work, at + DT, 1)
    negative = peek(work, at + LEAST, 1) < CLEARLY_NEGATIVE
    excess = peek(work, at + EXCESS, 1)
    if lane_bits(running & (negative | (dt <= TINY_STEP))):
        level = row_sum(absolute(peek(work, at + NEW, COMPARTMENTS))) + FLOOR
        overall = peek(work, at + WHOLE_ERROR, 1) / level
        excess = where(dt <= TINY_STEP, minimum(overall, excess), excess)
        real = running & (excess <= LEEWAY) & (dt < DATING_STEP) & driven_negative(work, at, span)
        if lane_bits(real):
            return give_up(NEGATIVE, real, scratch, at, span)
        if lane_bits(running & (dt < HOPELESS_STEP)):
            return give_up(NOT_FINITE, running & (dt < HOPELESS_STEP), scratch, at, span)
        excess = where(negative & (dt > TINY_STEP), maximum(32 * LEEWAY, excess), excess)
    # The step changes by a factor of 5 at most. NaN, whose bits are large, shrinks it.
    change = rough_log2(absolute(excess)) * (-1 / ERROR_POWER) + SAFETY
    wanted = rough_log2(dt) + minimum(maximum(change, -2.3), 2.3)
    if first:  # Dispersal jolts a tile afresh, so the next span will open as this one did.
        poke(work, at + OWN, where(running, wanted, peek(work, at + OWN, 1)))
    left = accept(running & (excess <= LEEWAY), work, at, watch, place, span)
    poke(work, at + DT, begin_adaptively(left, wanted, span))
    return OK


@inlined
def begin_fixed(left: Any, own: Any, span: Any) -> Any:
    return where(left < span.step * (1 + 1e-6), left, span.step)


@inlined
def judge_fixed(work: Any, at: int, new: Any, bend: Any, factor: float, span: Any) -> Any:
    """The least compartment, and the step times the rate at which the derivative decays."""
    new, dt = animals(new), peek(work, at + DT, 1)
    derivative = peek(work, at + DERIVATIVE, COMPARTMENTS)
    pace = row_sum(derivative * derivative)
    decay = -factor * row_sum(bend * derivative) / pace
    # Past its limit, a method can also come to rest where the equations do not.
    progress = row_sum((new - peek(work, at + NOW, COMPARTMENTS)) * derivative) / (pace * dt)
    decay = where(progress < 0.03, STABLE_TO, decay)
    decay = where(pace * dt * dt > 1e-20 * row_sum(new * new), decay, 0.0)  # else mere rounding
    return stack((where(row_sum(new) < 1e300, row_minimum(new), -1.0), decay))


@inlined
def conclude_fixed(scratch: Any, at: int, first: bool, watch: Any, place: Any, span: Any) -> int:
    """OWN counts recent steps past the stable limit, which can wobble without blowing up."""
    work = scratch.work
    running, strikes = peek(work, at + LEFT, 1) > 0.0, peek(work, at + OWN, 1)
    strike = where(peek(work, at + EXCESS, 1) > 0.98 * STABLE_TO, 1.0, -0.25)
    strikes = where(running, maximum(strikes + strike, 0.0), strikes)
    failed = running & (
        (peek(work, at + LEAST, 1) < CLEARLY_NEGATIVE) | (strikes >= span.unstable_steps)
    )
    if lane_bits(failed):
        real = running & driven_negative(work, at, span)
        if lane_bits(real):
            return give_up(NEGATIVE, real, scratch, at, span)
        return give_up(UNSTABLE, failed, scratch, at, span)
    poke(work, at + OWN, strikes)
    left = accept(running, work, at, watch, place, span)
    poke(work, at + DT, begin_fixed(left, strikes, span))
    return OK
