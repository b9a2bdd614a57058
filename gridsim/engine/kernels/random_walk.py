"""Dispersal of whole animals: those who leave a tile are shared among its moves multinomially."""

import math
from typing import Any

from gridsim.engine.kernels.boundaries import OFF_THE_MAP, destination
from gridsim.engine.kernels.jit import entry_point, inlined
from gridsim.engine.kernels.random_draws import (
    DISPERSAL,
    binomial,
    exponential,
    start_stream,
    uniform,
)


@inlined
def send(after: Any, terrain: Any, stream: Any, origin: Any, move: Any, count: float) -> None:
    index, group, cell, row, col = origin
    other, share = destination(terrain, group, row, col, move[0], move[1])
    if share < 1:
        count = binomial(stream, count, share)
    after[index, cell] -= count
    if other != OFF_THE_MAP:
        after[index, other] += count


@inlined
def pick(running_weights: Any, target: float) -> int:
    first, size = 0, len(running_weights) + 1
    while size > 1:
        half = size // 2
        first += half * (running_weights[first + half - 1] <= target)
        size -= half
    return first


@entry_point
def kernel(
    queue: Any, before: Any, after: Any, moves: Any, terrain: Any, tiles: Any, draws: Any
) -> None:
    """`after` must start as a copy of `before`. Weights that sum below 1 leave the rest at home."""
    stream, time, running_weights, jump_share, jump_distance = draws
    choices = len(moves.weights)
    for position in range(tiles.number):
        cell = tiles.cells[position]
        row, col = divmod(cell, terrain.is_open.shape[2])
        start_stream(stream, tiles.streams[position], DISPERSAL, time)
        for index in range(len(moves.fractions)):
            origin = index, moves.groups[index], cell, row, col
            leaving = binomial(stream, before[index, cell], moves.fractions[index])
            jumping = binomial(stream, leaving, jump_share)
            leaving -= jumping
            for _ in range(int(jumping)):
                reach, angle = jump_distance * exponential(stream), 2 * math.pi * uniform(stream)
                jump = round(reach * math.sin(angle)), round(reach * math.cos(angle))
                send(after, terrain, stream, origin, jump, 1.0)
            if leaving < 4 * choices:
                for _ in range(int(leaving)):
                    move = pick(running_weights, uniform(stream))
                    if move < choices:
                        step = moves.down[move], moves.across[move]
                        send(after, terrain, stream, origin, step, 1.0)
                continue
            for move in range(choices):
                unassigned = 1 - running_weights[move] + moves.weights[move]
                count = binomial(stream, leaving, moves.weights[move] / unassigned)
                leaving -= count
                send(after, terrain, stream, origin, (moves.down[move], moves.across[move]), count)
