"""Refreshes the part of each neighbourhood's term that comes from other tiles.

That part is held over a span, at the value that it is expected to have in the middle. The animals'
present rates of change predict it, which makes the error second order in the span's length.

A span's strain says whether it is short enough. It is the share of a compartment that hangs on
whether that value is held, or a rival. One rival is the value at the start. Probes give more, with
the rates of other times in the span, and with steps enough for animals to pass through a latent
stage. Growth by a factor exp(z) in a span has a strain of z² / 2, or z / 16 if that is less. It is
known before the span is taken, so no outcome of chance is ever thrown away.

A template: see `slots`.
"""

from typing import Any

from gridsim.engine.kernels.averaging import sum_over_others
from gridsim.engine.kernels.jit import compiled, entry_point, inlined, pasted
from gridsim.engine.kernels.slots import COMPARTMENTS, INPUTS, LEAD, prepare, spread_inputs
from gridsim.engine.simd.functions import rough_reciprocal
from gridsim.engine.simd.lanes import absolute, maximum, minimum, spread, where
from gridsim.engine.simd.memory import broadcast, load, prefetch, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import any_row, lane_bits, lane_numbers, row_minimum, stack

# A compartment that is filling fast is judged by what it gains in this many spans.
SPANS_AHEAD = 8.0
# The tip of a front outgrows the rest, so a part is allowed more strain than the whole.
LEEWAY_OF_A_PART = 3.0
TRACE = 1e-6  # An empty compartment counts as this share of the infected, or of a whole animal.
TINY = 1e-300
SHORTEST = 2e-6  # years, of a span that may be halved

# The rows of `Judging.by_compartment`, and of `Judging.by_copy`.
IS_INFECTED, IS_JUDGED_BY_TILE = range(2)
BUILT_UP, STRAINED_AT, IS_HURRIED, LENGTH, AT_FIRST = range(5)  # and then the first two again
NOTES = AT_FIRST + 2
# Those of `Spreading.by_term`: whether it is left to `contagion`, and whether the refresh in hand
# is for the middle of the span and not for its start.
IS_QUICK, IS_PREDICTED = range(2)

TERMS: Any = None
rates: Any = None
local_terms: Any = None  # each term as the tile alone would make it
others_in: Any = None  # inputs -> the rows that are the other tiles' part of each term
with_others: Any = None  # inputs, such rows -> the inputs with those instead


@inlined
def read_block(inputs: Any, animals: Any, tiles: Any, spreading: Any, place: Any) -> Any:
    """The inputs with the held values and with their rivals, the sizes, and the densities."""
    cells, position = place
    for index in range(len(tiles.mapped)):
        store(inputs, tiles.mapped[index], 0, load(tiles.maps, index, 1, place))
        prefetch(tiles.maps, index, 1, cells[position] + LEAD)
    held = load(inputs, 0, INPUTS, 0)
    _, size = prepare(held)
    now = load(animals, 0, COMPARTMENTS, place) * (1.0 / where(size > 0.0, size, 1.0))
    rivals = load(spreading.rivals, 0, TERMS, place)
    has_rival = broadcast(spreading.by_term, IS_PREDICTED, TERMS, size) > 0.0
    return held, with_others(held, where(has_rival, rivals, others_in(held))), size, now


@inlined
def is_untouched(animals: Any, spreading: Any, judging: Any, place: Any, or_near: bool) -> bool:
    """Whether a block has no infection or, if asked, any force of it from other tiles."""
    numbers = load(animals, 0, COMPARTMENTS, place)
    infected = numbers * broadcast(judging.by_compartment, IS_INFECTED, COMPARTMENTS, numbers)
    forces = load(spreading.rivals, 0, TERMS, place)
    forces = forces * broadcast(spreading.by_term, IS_QUICK, TERMS, forces)
    is_near = or_near and lane_bits(any_row(~(forces == 0.0))) != 0
    return not is_near and lane_bits(any_row(infected > 0.0)) == 0


@pasted
def work_out_terms(
    inputs: Any, animals: Any, tiles: Any, spreading: Any, judging: Any, copy: int, plan: Any
) -> None:
    """At the second of the times, after some of Euler's steps at the rates of the first."""
    times, (count, length), is_quick = plan
    for position in range(0, spreading.open_tiles, WIDTH):
        place = spreading.cells[copy], position
        if is_quick and is_untouched(animals, spreading, judging, place, count > 0):
            store(spreading.terms, 0, place, spread(0.0, load(spreading.terms, 0, TERMS, 0)))
            continue
        rivals, size, now = read_block(inputs, animals, tiles, spreading, place)[1:]
        constants = prepare(rivals)[0]
        for _ in range(count):
            now = maximum(now + length * rates(spread(times[0], size), now, constants), 0.0)
        store(spreading.terms, 0, place, local_terms(spread(times[1], size), now, constants))


@pasted
def compare(
    inputs: Any, animals: Any, tiles: Any, spreading: Any, judging: Any, copy: int, when: Any
) -> None:
    """Sums up, for `strain_of`, the difference that the rivals would make."""
    (time, duration), worst_tile = when, spread(0.0, load(inputs, 0, 1, 0))
    at_stake = numbers = spread(0.0, load(animals, 0, COMPARTMENTS, 0))
    shifts = levels = spread(0.0, load(spreading.rivals, 0, TERMS, 0))
    is_judged = broadcast(judging.by_compartment, IS_JUDGED_BY_TILE, COMPARTMENTS, numbers)
    for position in range(0, spreading.open_tiles, WIDTH):
        place = spreading.cells[copy], position
        held, rivals, size, now = read_block(inputs, animals, tiles, spreading, place)
        is_open = (size > 0.0) & (lane_numbers(size) < spreading.open_tiles - position)
        ours = rates(spread(time, size), now, prepare(held)[0])
        theirs = rates(spread(time, size), now, prepare(rivals)[0])
        doubt = where(is_open, absolute(ours - theirs) * (duration * size), 0.0)
        gains = minimum(absolute(ours), absolute(theirs)) * (SPANS_AHEAD * duration)
        scale = where(is_open, maximum(now, gains) * size, 0.0)
        at_stake, numbers = at_stake + doubt, numbers + scale
        shares = is_judged * doubt * rough_reciprocal(maximum(scale, judging.few))
        worst_tile = maximum(-row_minimum(-shares), worst_tile)
        one, other = others_in(held) * size, others_in(rivals) * size
        shifts = shifts + where(is_open, absolute(one - other), 0.0)
        levels = levels + where(is_open, minimum(absolute(one), absolute(other)), 0.0)
    store(judging.sums, 0, 0, stack((at_stake, numbers, shifts, levels, worst_tile)))


@compiled
def strain_of(judging: Any) -> float:
    """The whole map shows what is still rare, and a tile what a larger outbreak would hide."""
    sums, part = judging.sums, 0.0
    for lane in range(WIDTH):
        part = max(part, sums[-1, lane])
    for row in range(len(sums) - 1):
        for lane in range(1, WIDTH):
            sums[row, 0] += sums[row, lane]
    is_infected, infected, share, shift = judging.by_compartment[IS_INFECTED], 0.0, 0.0, 0.0
    for row in range(COMPARTMENTS):
        infected += sums[COMPARTMENTS + row, 0] * is_infected[row]
    for row in range(COMPARTMENTS):
        at_stake, number = sums[row, 0], sums[COMPARTMENTS + row, 0]
        least = TRACE * (infected * is_infected[row] + judging.smallest_animal) + TINY
        share = max(share, at_stake / (number + least))
        part = max(part, at_stake / (number + judging.few))
    for row in range(2 * COMPARTMENTS, 2 * COMPARTMENTS + TERMS):
        shift = max(shift, sums[row, 0] / (sums[row + TERMS, 0] + TINY))
    # A rare compartment that only the far fringe of a term reaches is no reason for shorter spans.
    return max(min(share, shift / SPANS_AHEAD), part / LEEWAY_OF_A_PART)


@inlined
def is_too_long(judging: Any, copy: int, start: float, strain: float) -> bool:
    usual, slack, strict = judging.limits
    notes = judging.by_copy
    notes[BUILT_UP, copy] = min(max(0.0, notes[BUILT_UP, copy] + strain - usual), 2 * slack)
    if notes[BUILT_UP, copy] > slack:
        notes[STRAINED_AT, copy] = min(notes[STRAINED_AT, copy], start)
    return strain > strict and notes[STRAINED_AT, copy] <= start


@pasted
def refresh(
    inputs: Any,
    animals: Any,
    tiles: Any,
    spreading: Any,
    judging: Any,
    copy: int,
    span: Any,
    is_quick: bool,
    is_judged: bool,
) -> float:
    """For a start, a duration and a number of probes. Gives the strain, if that is judged.

    Either the quick terms alone are refreshed, or else they get just their values at the start.
    """
    (start, duration, probes), by_term, turns, strain = span, spreading.by_term, 1, 0.0
    for index in range(TERMS):
        by_term[IS_PREDICTED, index] = duration > 0 and by_term[IS_QUICK, index] == is_quick
        turns = 2 + probes if by_term[IS_PREDICTED, index] else turns
    for turn in range(turns):
        if turn < 2:
            time = start + turn * duration / 2
            times, steps = (start, time), (turn, duration / 2)
        else:
            time = start + duration * (turn - 1) / probes
            times, steps = (time, time), (judging.stages, duration / 2 / judging.stages)
        work_out_terms(inputs, animals, tiles, spreading, judging, copy, (times, steps, is_quick))
        for index in range(TERMS):
            others, into = spreading.rivals, index
            if turn == by_term[IS_PREDICTED, index]:
                others, into = tiles.maps, spreading.map_rows[index]
            if by_term[IS_PREDICTED, index] or (not turn and by_term[IS_QUICK, index] >= is_quick):
                first = copy * spreading.shape[0] * spreading.shape[1]
                sum_over_others(spreading, index, first, others, into)
        if turn > 0 and is_judged:
            compare(inputs, animals, tiles, spreading, judging, copy, (time, duration))
            strain = max(strain, strain_of(judging))
    return strain


@entry_point
def kernel(
    queue: Any,
    inputs: Any,
    animals: Any,
    tiles: Any,
    spreading: Any,
    judging: Any,
    copies: Any,
    span: Any,
) -> bool:
    """Says whether the span is too long for any of the copies."""
    spread_inputs(inputs, tiles)
    (start, duration, _), notes, any_hurried = span, judging.by_copy, False
    for copy in copies:
        strain = refresh(inputs, animals, tiles, spreading, judging, copy, span, False, True)
        is_hurried = duration > 0 and is_too_long(judging, copy, start, strain)
        notes[IS_HURRIED, copy] = is_hurried
        any_hurried |= is_hurried
    return any_hurried
