"""Dispersal of whole animals: those who leave a tile are shared among its moves multinomially.

Threads take bands of the map. Sums of whole numbers are exact, so their order does not matter.

The work is cut into short loops, so that the latencies of many animals overlap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridsim.engine.kernels.boundaries import OFF_THE_MAP, destination
from gridsim.engine.kernels.jit import bit_count, compiled, entry_point, inlined, pasted
from gridsim.engine.kernels.random_draws import (
    GOLDEN,
    binomial,
    exponential,
    one_trial,
    stream_of,
    uniform,
    uniform_lanes,
)
from gridsim.engine.kernels.rules import Rules, share_accepting, share_leaving
from gridsim.engine.kernels.threads import add_atomically, claim
from gridsim.engine.simd.lanes import where
from gridsim.engine.simd.memory import load, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane_bits

BATCH = 256  # tiles that are taken together, through one stage after another
AT, CELL, ROW, COL, LEFT = range(5)  # of a walker: its place in the batch, ..., and its animals
GUIDES = 1024
SINGLY_BELOW = 4  # times the moves. More animals than this are shared out by binomial draws.
U: Any = np.uint64  # An unsigned index spares the test for a negative one.


class WalkScratch(NamedTuple):
    """One thread's own arrays, for the batch in hand."""

    stream: np.ndarray
    states: np.ndarray  # of each tile's stream
    listed: np.ndarray
    leaving: np.ndarray
    walkers: np.ndarray  # the tiles that have animals still to send
    going: np.ndarray  # the states of their streams
    luck: np.ndarray  # and their next draws


class Draws(NamedTuple):
    running_weights: np.ndarray  # which end with infinity
    guide: np.ndarray  # for each of so many equal parts of 0 to 1, the first move it may choose
    steps: np.ndarray  # down and across for each move, and then none
    jump_share: float
    jump_distance: float
    # For each compartment, a row for each small number of animals: the chance that at most 0, 1,
    # 2... of them leave. A compartment has `row_counts` rows, from `first_rows` on.
    leaving: np.ndarray
    first_rows: np.ndarray
    row_counts: np.ndarray
    rules: Rules
    is_plain: np.ndarray  # by cell: whether a move can only arrive, or be turned back
    bands: int
    reach: int  # the most by which a move changes a cell's number; negative with one thread


@inlined
def number_leaving(draws: Any, index: int, present: float, fraction: float, target: float) -> float:
    """What `binomial` would make of that draw, from the table."""
    row = draws.first_rows[index] + int(present)
    count = 0
    for column in range(0, draws.leaving.shape[1], 2 * WIDTH):
        count += bit_count(lane_bits(load(draws.leaving, row, 1, column) < target))
        count += bit_count(lane_bits(load(draws.leaving, row, 1, column + WIDTH) < target))
        if count < column + 2 * WIDTH:
            break
    return present - count if fraction > 0.5 else float(count)


@inlined
def pick(draws: Any, target: float) -> int:
    """The move that a uniform draw chooses. One past the last is to stay at home."""
    move = draws.guide[np.uint64(target * GUIDES)]
    while draws.running_weights[np.uint64(move)] <= target:
        move += 1
    return move


@inlined
def add(after: Any, index: int, cell: int, count: float, own: Any) -> None:
    """`own` is the range of cells that no other thread can reach."""
    if own[0] <= cell <= own[1]:
        after[np.uint64(index), np.uint64(cell)] += count
    else:
        add_atomically(after, index, cell, count)


@pasted
def send(
    after: Any, terrain: Any, rules: Any, stream: Any, origin: Any, move: Any, count: float
) -> float:
    """Gives how many of them get away."""
    index, group, corner, row, col, own = origin
    other, share = destination(terrain, group, row, col, move[0], move[1])
    if other != OFF_THE_MAP:
        home = corner + row * terrain.is_open.shape[2] + col
        share *= share_accepting(rules, index, home, corner + other)
    if share < 1:
        count = binomial(stream, count, share)
    if other != OFF_THE_MAP:
        add(after, index, corner + other, count, own)
    return count


@compiled
def scatter(
    after: Any, moves: Any, terrain: Any, draws: Any, stream: Any, origin: Any, counts: Any
) -> float:
    """Gives how many get away. Weights that sum below 1 leave the rest at home."""
    (jumping, leaving), choices, gone = counts, len(moves.weights), 0.0
    singly = leaving < SINGLY_BELOW * choices
    for turn in range(int(jumping) + (int(leaving) if singly else choices)):
        count = 1.0
        if turn < jumping:
            length = draws.jump_distance * exponential(stream)
            angle = 2 * math.pi * uniform(stream)
            step = round(length * math.sin(angle)), round(length * math.cos(angle))
        else:
            move = pick(draws, uniform(stream)) if singly else turn - int(jumping)
            if move == choices:
                continue
            if not singly:
                unassigned = 1 - draws.running_weights[move] + moves.weights[move]
                count = binomial(stream, leaving, moves.weights[move] / unassigned)
                leaving -= count
            step = moves.down[move], moves.across[move]
        gone += send(after, terrain, draws.rules, stream, origin, step, count)
    return gone


@pasted
def turn_some_back(draws: Any, scratch: Any, index: int, count: int) -> None:
    """Of those bound for the cells that are listed, by the draws that `send` would make."""
    walkers, targets, shares = scratch.walkers, scratch.listed, scratch.luck
    for turn in range(count):
        home, target = U(walkers[U(turn), CELL]), U(targets[U(turn)])
        shares[0, U(turn)] = share_accepting(draws.rules, index, home, target)
    for turn in range(0, count, WIDTH):
        share, state = load(shares, 0, 1, turn), load(scratch.going, 0, 1, turn)
        state = where((share > 0.0) & (share < 1.0), state + GOLDEN, state)
        store(scratch.going, 0, turn, state)
        store(shares, 0, turn, where(one_trial(uniform_lanes(state), share), 1.0, 0.0))
    for turn in range(count):
        home = walkers[U(turn), CELL]
        targets[U(turn)] = home + (targets[U(turn)] - home) * np.int64(shares[0, U(turn)])


@pasted
def scatter_plainly(
    after: Any, terrain: Any, draws: Any, scratch: Any, index: int, group: int, count: int, own: Any
) -> None:
    """What `scatter` would do for the first `count` walkers, but with no branch on their luck.

    In each round, every tile that still has animals to send sends one.
    """
    _, rows, cols = terrain.is_open.shape
    # The first row of the map runs on into the others.
    is_open, walkers, going = terrain.is_open[U(group), 0], scratch.walkers, scratch.going
    luck, targets = scratch.luck, scratch.listed
    while count:
        for turn in range(0, count, WIDTH):
            state = load(going, 0, 1, turn) + GOLDEN
            store(luck, 0, turn, uniform_lanes(state))
            store(going, 0, turn, state)
        for turn in range(count):
            targets[U(turn)] = pick(draws, luck[0, U(turn)])
        for turn in range(count):
            walker, step = walkers[U(turn)], draws.steps[U(targets[U(turn)])]
            row, col, down, across = walker[ROW], walker[COL], step[0], step[1]
            inside = (U(row + down) < U(rows)) & (U(col + across) < U(cols))
            offset = (down * cols + across) & -np.int64(inside)
            targets[U(turn)] = walker[CELL] + offset * is_open[U(row * cols + col + offset)]
        if draws.rules.attraction.size:
            turn_some_back(draws, scratch, index, count)
        remaining = 0
        for turn in range(count):
            add(after, index, targets[U(turn)], 1.0, own)
            walker, kept = walkers[U(turn)], walkers[U(remaining)]
            scratch.states[0, U(walker[AT])] = going[0, U(remaining)] = going[0, U(turn)]
            for field in range(LEFT):
                kept[field] = walker[field]
            kept[LEFT] = left = walker[LEFT] - 1
            remaining += left > 0
        count = remaining


@pasted
def choose_leavers(
    before: Any, cells: Any, draws: Any, scratch: Any, index: int, usual: float
) -> int:
    """Lists the tiles that any leave, and gives how many they are."""
    listed, stream, states = scratch.listed, scratch.stream, scratch.states[0]
    occupied = count = 0
    for at in range(len(cells)):
        listed[U(occupied)] = at
        occupied += before[U(index), U(cells[U(at)])] != 0
    for at in range(0, len(cells) if occupied else 0, WIDTH):
        store(scratch.luck, 0, at, uniform_lanes(load(scratch.states, 0, 1, at) + GOLDEN))
    for turn in range(occupied):
        at = U(listed[U(turn)])
        present = before[U(index), U(cells[at])]
        fraction = share_leaving(draws.rules, index, U(cells[at]), usual)
        if present < draws.row_counts[index] and fraction == usual:
            leaving = number_leaving(draws, index, present, fraction, scratch.luck[0, at])
            states[at] += GOLDEN
        else:
            stream[0] = states[at]
            leaving = binomial(stream, present, fraction)
            states[at] = stream[0]
        scratch.leaving[at] = leaving
    for turn in range(occupied):
        at = listed[U(count)] = listed[U(turn)]
        count += scratch.leaving[U(at)] > 0
    return count


@entry_point
def kernel(
    queue: Any,
    scratch: Any,
    before: Any,
    after: Any,
    moves: Any,
    terrain: Any,
    tiles: Any,
    draws: Any,
    time: float,
) -> None:
    """`after` must start as a copy of `before`."""
    (_, rows, cols), stream, states = terrain.is_open.shape, scratch.stream, scratch.states[0]
    while True:
        band = claim(queue, draws.bands)
        if band < 0:
            break
        start, end = tiles.number * band // draws.bands, tiles.number * (band + 1) // draws.bands
        own = tiles.cells[start] + draws.reach, tiles.cells[end - 1] - draws.reach
        for first in range(start, end, BATCH):
            cells = tiles.cells[first : min(first + BATCH, end)]
            for at in range(0, len(cells), WIDTH):
                keys = load(tiles.streams, 0, 1, first + at)
                store(scratch.states, 0, at, stream_of(keys, time))
            for index in range(len(moves.fractions)):
                group, usual, walking = moves.groups[index], moves.fractions[index], 0
                for turn in range(choose_leavers(before, cells, draws, scratch, index, usual)):
                    at = U(scratch.listed[U(turn)])
                    cell, leaving, stream[0] = np.int64(cells[at]), scratch.leaving[at], states[at]
                    within = np.uint32(cell) % np.uint32(rows * cols)  # this copy of the map
                    row, col = divmod(np.uint32(within), np.uint32(cols))
                    jumps = draws.jump_share
                    jumping = binomial(stream, leaving, jumps) if jumps > 0 else 0.0
                    is_few = leaving < SINGLY_BELOW * len(moves.weights)
                    if draws.is_plain[U(within)] and is_few and not jumping:
                        walker, scratch.going[0, U(walking)] = (
                            scratch.walkers[U(walking)],
                            stream[0],
                        )
                        walker[AT], walker[CELL], walker[ROW], walker[COL] = at, cell, row, col
                        walker[LEFT], walking = leaving, walking + 1
                    else:
                        corner = cell - np.int64(within)
                        origin = index, group, corner, np.int64(row), np.int64(col), own
                        counts = jumping, leaving - jumping
                        leaving = scatter(after, moves, terrain, draws, stream, origin, counts)
                    states[at] = stream[0]
                    add(after, index, cell, -leaving, own)
                scatter_plainly(after, terrain, draws, scratch, index, group, walking, own)
