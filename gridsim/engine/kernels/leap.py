"""One leap: many events at once, for as long as their rates barely change.

A template, as `slots` is, but for one tile at a time. Every transfer has a source, a target and a
tally among `scratch.numbers`, even if it is the last slot, which stands for "nowhere".
"""

import math
from typing import Any

from gridsim.engine.kernels.jit import compiled, inlined
from gridsim.engine.kernels.random_draws import exponential, poisson, uniform

COMPARTMENTS: Any = None
TRANSFERS: Any = None
SOURCES: Any = None
TARGETS: Any = None
TALLIED: Any = None
MOVED: Any = None  # animals in each event
propensities_of: Any = None  # the events a year of each transfer, in each reference area

# A transfer is rare, and happens singly, if it touches a compartment of under this many events.
FEW = 50.0
# A leap costs about as much as this many single events.
WORTH_A_LEAP = 30.0
# In a leap, at most this share of a compartment is expected to enter or leave it, and this share to
# be gained or lost in all. The second keeps the mean within 1e-4 for each doubling or halving.
TURNOVER, NET_CHANGE = 0.05, 0.02
# Nor may the rates undo, or add, more than this share of any chance departure.
FEEDBACK = 0.15
# Nor may any rate change by more than this share of itself, within this many standard deviations,
# unless that comes to a negligible number of events. So no leap reaches a ceiling or a kink.
RATE_CHANGE, DEVIATIONS, NEGLIGIBLE = 0.3, 4.0, 0.01


@compiled
def fill(propensities: Any, time: float, numbers: Any, tile: Any) -> Any:
    """Gives their sum, and the lowest."""
    constants, size, _ = tile
    found = propensities_of(time, numbers, 1.0 / size, constants)
    total = lowest = 0.0
    for transfer in range(TRANSFERS):
        propensities[transfer] = found[transfer] * size
        lowest = min(lowest, propensities[transfer])
        total += propensities[transfer]
    return total, lowest


@inlined
def choose(propensities: Any, target: float) -> int:
    chosen, running = 0, 0.0
    for transfer in range(TRANSFERS - 1):
        running += propensities[transfer]
        chosen += running <= target
    return chosen


@inlined
def move(numbers: Any, alive: Any, transfer: int, events: float) -> None:
    """No transfer takes more animals than there are."""
    source, target, count = SOURCES[transfer], TARGETS[transfer], events * MOVED[transfer]
    if source < COMPARTMENTS:
        count = min(count, numbers[source])
    numbers[source] -= count
    numbers[target] += count * alive[target]
    numbers[TALLIED[transfer]] += count


@compiled
def turnover_limit(scratch: Any) -> Any:
    """Sorts out the rare transfers. Gives the longest leap by numbers, and their summed rate."""
    numbers, traffic = scratch.numbers, scratch.trial
    for slot in range(len(numbers)):
        traffic[slot] = scratch.drift[slot] = scratch.variance[slot] = 0.0
    rare = 0.0
    for transfer in range(TRANSFERS):
        source, target, moved = SOURCES[transfer], TARGETS[transfer], MOVED[transfer]
        is_rare = (source < COMPARTMENTS and numbers[source] < FEW * moved) or (
            target < COMPARTMENTS and numbers[target] < FEW * moved
        )
        scratch.is_rare[transfer] = is_rare
        flow = scratch.propensities[transfer] * moved
        if is_rare:
            rare += scratch.propensities[transfer]
            continue
        for slot, gain in ((source, -flow), (target, flow)):
            traffic[slot] += flow
            scratch.drift[slot] += gain
            scratch.variance[slot] += flow * moved
    length = math.inf
    for slot in range(COMPARTMENTS):
        if traffic[slot] > 0:
            pace = max(traffic[slot] / TURNOVER, abs(scratch.drift[slot]) / NET_CHANGE)
            length = min(length, numbers[slot] / pace)
    return length, rare


@compiled
def unsteadiness(scratch: Any, tile: Any, time: float, length: float) -> float:
    """How many times a leap this long exceeds RATE_CHANGE or FEEDBACK.

    The rates are tried at both ends of each compartment's likely range, since a derivative would
    not see a kink coming.
    """
    numbers, trial, response = scratch.numbers, scratch.trial, scratch.response
    worst = 0.0
    for slot in range(COMPARTMENTS):
        trial[slot] = numbers[slot]
    for transfer in range(TRANSFERS):
        response[transfer] = 0.0
    for slot in range(COMPARTMENTS):
        spread = math.sqrt(scratch.variance[slot] * length)
        reach = abs(scratch.drift[slot]) * length + DEVIATIONS * spread
        if not reach > 0:
            continue
        for side in (-reach, reach):
            trial[slot] = max(numbers[slot] + side, 0.0)
            fill(scratch.trial_propensities, time, trial, tile)
            for transfer in range(TRANSFERS):
                usual = scratch.propensities[transfer]
                change = abs(scratch.trial_propensities[transfer] - usual)
                change = change if change < math.inf else math.inf  # NaN is as bad
                worst = max(worst, change / (RATE_CHANGE * usual + NEGLIGIBLE / length))
                response[transfer] += change * (0.5 * numbers[slot] / reach)
        trial[slot] = numbers[slot]

    feedback = trial
    for slot in range(len(feedback)):
        feedback[slot] = 0.0
    for transfer in range(TRANSFERS):
        if not scratch.is_rare[transfer]:
            feedback[SOURCES[transfer]] += response[transfer] * MOVED[transfer]
            feedback[TARGETS[transfer]] += response[transfer] * MOVED[transfer]
    for slot in range(COMPARTMENTS):
        if feedback[slot] > 0:
            worst = max(worst, feedback[slot] * length / (FEEDBACK * numbers[slot]))
    return worst


@inlined
def longest_leap(scratch: Any, tile: Any, time: float, total: float, window: float) -> float:
    """Or 0, if none is worth taking."""
    length, rare = turnover_limit(scratch)
    # So long a wait for a rare event hardly ever comes, and need not be tried.
    length = min(length, window, 10.0 / rare)
    while total * min(length, 1.0 / rare) > WORTH_A_LEAP:
        excess = unsteadiness(scratch, tile, time, length)
        if excess <= 1:
            return length
        length /= min(1.2 * excess, 16.0)
    return 0.0


@compiled
def leap(scratch: Any, tile: Any, time: float, length: float, hazard: float) -> Any:
    """Leap for `length`, or until a rare event uses up `hazard`. Gives what was used and is left.

    The second half makes up for the first's stale rates, so that the mean and the spread are both
    of second order: the weak trapezoidal rule (Anderson and Koyama 2012).
    """
    numbers, trial, stream, alive = scratch.numbers, scratch.trial, scratch.stream, tile[2]
    first, midway, of_rare = scratch.propensities, scratch.trial_propensities, scratch.response
    rare, strikes = 0.0, False
    for _ in range(2):
        for slot in range(COMPARTMENTS):
            trial[slot] = numbers[slot] + scratch.drift[slot] * alive[slot] * length / 2
        fill(midway, time, trial, tile)
        rare = 0.0
        for transfer in range(TRANSFERS):
            of_rare[transfer] = max(midway[transfer], 0.0) * scratch.is_rare[transfer]
            rare += of_rare[transfer]
        if strikes or rare * length <= hazard:
            break
        strikes, length = True, min(hazard / rare, length)

    for half in range(2):
        if half:
            fill(midway, time, numbers, tile)
        for transfer in range(TRANSFERS):
            rate = 2 * midway[transfer] - first[transfer] if half else first[transfer]
            if rate > 0 and not scratch.is_rare[transfer]:
                move(numbers, alive, transfer, poisson(stream, rate * length / 2))
    if not strikes:
        return length, hazard - rare * length
    if rare > 0:
        move(numbers, alive, choose(of_rare, uniform(stream) * rare), 1.0)
    return length, exponential(stream)
