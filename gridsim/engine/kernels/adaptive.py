"""Judging an adaptive step, and choosing the next. A template for float64 and float32 alike.

A slot starts at row `at` of `work`. Its tiles are stepped as densities: animals per reference area.
"""

import math
from typing import Any

from gridsim.engine.kernels.crossings import bezier_points, may_cross, watch_outbreak
from gridsim.engine.kernels.jit import inlined
from gridsim.engine.kernels.slots import (
    COMPARTMENTS,
    CONSTANTS,
    LEFT,
    NOW,
    PREPARED,
    VARIABLES,
    levels_of,
)
from gridsim.engine.simd.functions import rough_exp2, rough_log2, rough_reciprocal
from gridsim.engine.simd.lanes import absolute, ceil, maximum, minimum, where
from gridsim.engine.simd.memory import peek, poke, poke_where
from gridsim.engine.simd.rows import lane_bits, row_minimum, row_sum, rows, stack
from gridsim.engine.simd.tracing import traced

TWICE_COMPARTMENTS: Any = None
FLOOR: Any = None  # errors in numbers below this do not count

# More rows of a slot.
DT: Any = None
OWN: Any = None  # what the method carries from one span to the next
DERIVATIVE: Any = None
AWAITED: Any = None  # the density of infected whose crossing is still to be dated, or else infinity
NEW_DERIVATIVE: Any = None
NEW: Any = None
EXCESS: Any = None  # this and the next are what `judge` made of the step
WHOLE_ERROR: Any = None

rates: Any = None
switches: Any = None
inflows: Any = None  # each compartment's inflow, and then each one's refill time
take_stages: Any = None
HAS_INFECTED: Any = None
INFECTED_ROW: Any = None  # among the groups

ERROR_POWER = 6  # the error estimate grows about as this power of the step
SAFETY = -0.15  # steps are a tenth shorter than the error seems to allow
LEEWAY = 2.0  # a step is taken again only if its error is this many times the aim
KINK_CAUTION = 20.0  # a step across a kink is not of high order, and its error is not overstated
# These two give the fewest steps that do not raise the errors in benchmarks/accuracy.py.
FORGETTING = 30.0
REFILLS = 10.0


@traced
def animals(variables: Any) -> Any:
    return rows(variables, 0, COMPARTMENTS)


@traced
def clock(work: Any, at: int, span: Any) -> Any:
    return span.start + span.duration - peek(work, at + LEFT, 1)


@traced
def next_step(left: Any, wanted: Any, limits: Any) -> Any:
    """Equal ones to the end of the span, so that none is wasted on a sliver.

    `wanted`, like OWN, is the base-2 logarithm of a step. Rough logarithms cost next to nothing.
    """
    pieces = rough_exp2(maximum(rough_log2(left) - minimum(wanted, limits.log2_longest), 0.0))
    return left / ceil(pieces)


@traced
def wanted_after(dt: Any, excess: Any) -> Any:
    """The step changes by a factor of 5 at most. NaN, whose bits are large, shrinks it."""
    change = rough_log2(absolute(excess)) * (-1 / ERROR_POWER) + SAFETY
    return rough_log2(dt) + minimum(maximum(change, -2.3), 2.3)


@traced
def kink_caution(time: Any, dt: Any, now: Any, new: Any, constants: Any) -> Any:
    signs = switches(time, now, constants) * switches(time + dt, new, constants)
    return where(row_minimum(signs) < 0.0, KINK_CAUTION, 1.0)


@traced
def relative(error: Any, levels: Any) -> Any:
    return absolute(row_sum(error * rough_reciprocal(levels)))


@traced
def judge_adaptively(work: Any, at: int, new: Any, error: Any, span: Any, limits: Any) -> Any:
    """From the error for each year of the step: its multiple of what is allowed, and its sum."""
    now, dt = peek(work, at + NOW, VARIABLES), peek(work, at + DT, 1)
    constants, time = peek(work, at + PREPARED, CONSTANTS), clock(work, at, span)
    scale = dt * (1.0 / limits.tolerance) * kink_caution(time, dt, now, new, constants)
    # A compartment that others will refill many times before the span ends forgets its errors,
    # unless it has passed them on to those others first.
    both = inflows(time + dt, new, constants)
    inflow, refill_time = animals(both), rows(both, COMPARTMENTS, TWICE_COMPARTMENTS)
    horizon = minimum(REFILLS * refill_time, FORGETTING * (peek(work, at + LEFT, 1) - dt))
    levels = animals(maximum(new, now)) + FLOOR / limits.tolerance + absolute(inflow) * horizon
    return stack((relative(error, levels), row_sum(error))) * scale


@traced
def awaited_level(watch: Any, span: Any, faded: Any, size: Any) -> Any:
    """`faded` is when each tile's first outbreak ended, or NaN."""
    return where(faded <= span.start, math.inf, watch.thresholds[span.outbreaks] / size)


@traced
def course_of_infection(work: Any, at: int) -> Any:
    """Over the step in hand, as the points of a cubic."""
    first = infected_in(peek(work, at + NOW, COMPARTMENTS))
    last = infected_in(peek(work, at + NEW, COMPARTMENTS))
    rising = infected_in(peek(work, at + DERIVATIVE, COMPARTMENTS))
    rising_last = infected_in(peek(work, at + NEW_DERIVATIVE, COMPARTMENTS))
    return bezier_points(peek(work, at + DT, 1), (first, last), (rising, rising_last))


@traced
def infected_in(variables: Any) -> Any:
    return rows(levels_of(variables), INFECTED_ROW, INFECTED_ROW + 1)


@inlined
def note_outbreaks(taken: Any, work: Any, at: int, watch: Any, place: Any, span: Any) -> None:
    points, level = course_of_infection(work, at), peek(work, at + AWAITED, 1)
    lanes = lane_bits(taken & may_cross(points, level))
    if lanes:
        step = peek(work, at + LEFT, 1), peek(work, at + DT, 1)
        watch_outbreak(watch, place, lanes, span, step, level, points)


@traced
def accept(taken: Any, work: Any, at: int) -> Any:
    """Move these lanes on to the new state. Gives the years left."""
    left = peek(work, at + LEFT, 1) - where(taken, peek(work, at + DT, 1), 0.0)
    poke(work, at + LEFT, left)
    new, derivative = peek(work, at + NEW, VARIABLES), peek(work, at + NEW_DERIVATIVE, VARIABLES)
    poke_where(taken, work, at + NOW, new)
    poke_where(taken, work, at + DERIVATIVE, derivative)
    return left
