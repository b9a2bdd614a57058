"""Dispersal of whole animals: those who leave a tile are shared among its moves multinomially.

Threads take bands of the map. Sums of whole numbers are exact, so their order does not matter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridsim.engine.kernels.boundaries import OFF_THE_MAP, destination, is_clear
from gridsim.engine.kernels.jit import bit_count, entry_point, inlined
from gridsim.engine.kernels.random_draws import (
    DISPERSAL,
    GOLDEN,
    binomial,
    exponential,
    one_of_eight,
    stream_of,
    uniform,
)
from gridsim.engine.kernels.rules import Rules, share_accepting, share_leaving
from gridsim.engine.kernels.threads import add_atomically, claim
from gridsim.engine.simd.memory import load
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane_bits


class Draws(NamedTuple):
    running_weights: np.ndarray
    jump_share: float
    jump_distance: float
    # For each compartment, a row for each small number of animals: the chance that at most 0, 1,
    # 2... of them leave. A compartment has `row_counts` rows, from `first_rows` on.
    leaving: np.ndarray
    first_rows: np.ndarray
    row_counts: np.ndarray
    rules: Rules
    is_simple: bool  # whether `scatter_simply` may serve
    bands: int
    reach: int  # the most by which a move changes a cell's number; negative with one thread


@inlined
def number_leaving(
    draws: Any, stream: Any, index: int, present: float, fraction: float, usual: float
) -> float:
    """What `binomial` would give, by the same draw, but from a table where there is one."""
    if present >= draws.row_counts[index] or fraction != usual:
        return binomial(stream, present, fraction)
    row, target = draws.first_rows[index] + int(present), uniform(stream)
    count = 0
    for column in range(0, draws.leaving.shape[1], 2 * WIDTH):
        count += bit_count(lane_bits(load(draws.leaving, row, 1, column) < target))
        count += bit_count(lane_bits(load(draws.leaving, row, 1, column + WIDTH) < target))
        if count < column + 2 * WIDTH:
            break
    return present - count if fraction > 0.5 else float(count)


@inlined
def pick(running_weights: Any, target: float) -> int:
    first, size = 0, len(running_weights) + 1
    while size > 1:
        half = size // 2
        first += half * (running_weights[np.uint64(first + half - 1)] <= target)
        size -= half
    return first


@inlined
def add(after: Any, index: int, cell: int, count: float, own: Any) -> None:
    """`own` is the range of cells that no other thread can reach."""
    if own[0] <= cell <= own[1]:
        after[np.uint64(index), np.uint64(cell)] += count
    else:
        add_atomically(after, index, cell, count)


@inlined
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


@inlined
def scatter(
    after: Any, moves: Any, terrain: Any, draws: Any, stream: Any, origin: Any, leaving: float
) -> float:
    """Gives how many get away. Weights that sum below 1 leave the rest at home."""
    choices, gone = len(moves.weights), 0.0
    jumping = binomial(stream, leaving, draws.jump_share) if draws.jump_share > 0 else 0.0
    leaving -= jumping
    singly = leaving < 4 * choices
    for turn in range(int(jumping) + (int(leaving) if singly else choices)):
        count = 1.0
        if turn < jumping:
            length = draws.jump_distance * exponential(stream)
            angle = 2 * math.pi * uniform(stream)
            step = round(length * math.sin(angle)), round(length * math.cos(angle))
        else:
            move = pick(draws.running_weights, uniform(stream)) if singly else turn - int(jumping)
            if move == choices:
                continue
            if not singly:
                unassigned = 1 - draws.running_weights[move] + moves.weights[move]
                count = binomial(stream, leaving, moves.weights[move] / unassigned)
                leaving -= count
            step = moves.down[move], moves.across[move]
        gone += send(after, terrain, draws.rules, stream, origin, step, count)
    return gone


@inlined
def scatter_simply(
    after: Any, moves: Any, terrain: Any, stream: Any, origin: Any, leaving: float
) -> None:
    """The same, with no branch for each animal: a few, to eight neighbours, far from barriers."""
    index, group, corner, row, col, _ = origin
    _, rows, cols = terrain.is_open.shape
    # The first row of the map runs on into the others.
    is_open, counts = terrain.is_open[np.uint64(group), 0], after[np.uint64(index)]
    home, state = row * cols + col, stream[0]
    for _ in range(int(leaving)):
        state += GOLDEN
        move = one_of_eight(state)
        down, across = moves.down[move], moves.across[move]
        inside = (np.uint64(row + down) < np.uint64(rows)) & (
            np.uint64(col + across) < np.uint64(cols)
        )
        offset = (down * cols + across) & -np.int64(inside)
        offset *= is_open[np.uint64(home + offset)]
        counts[np.uint64(corner + home + offset)] += 1.0
    stream[0] = state


@entry_point
def kernel(
    queue: Any,
    stream: Any,
    before: Any,
    after: Any,
    moves: Any,
    terrain: Any,
    tiles: Any,
    draws: Any,
    time: float,
) -> None:
    """`after` must start as a copy of `before`."""
    _, rows, cols = terrain.is_open.shape
    while True:
        band = claim(queue, draws.bands)
        if band < 0:
            break
        start, end = tiles.number * band // draws.bands, tiles.number * (band + 1) // draws.bands
        own = tiles.cells[start] + draws.reach, tiles.cells[end - 1] - draws.reach
        for position in range(start, end):
            cell = np.uint32(tiles.cells[position])
            corner = cell - cell % np.uint32(rows * cols)  # of this copy of the map
            row, col = divmod(np.uint32(cell - corner), np.uint32(cols))
            is_alone = own[0] + draws.reach <= cell <= own[1] - draws.reach
            stream[0] = stream_of(tiles.streams[0, position], DISPERSAL, time)
            for index in range(len(moves.fractions)):
                present = before[np.uint64(index), cell]
                if present == 0:
                    continue
                usual = moves.fractions[index]
                fraction = share_leaving(draws.rules, index, cell, usual)
                leaving = number_leaving(draws, stream, index, present, fraction, usual)
                origin = (
                    index,
                    moves.groups[index],
                    np.int64(corner),
                    np.int64(row),
                    np.int64(col),
                    own,
                )
                if draws.is_simple and is_alone and is_clear(terrain, row, col) and leaving < 32:
                    scatter_simply(after, moves, terrain, stream, origin, leaving)
                else:
                    leaving = scatter(after, moves, terrain, draws, stream, origin, leaving)
                add(after, index, np.int64(cell), -leaving, own)
