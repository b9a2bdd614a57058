"""Deterministic dispersal under rules, by which a move and its reverse differ.

Each tile works out both ways of each of its moves, so threads never collide.
"""

from typing import Any

from gridsim.engine.kernels.boundaries import OFF_THE_MAP, destination, locate
from gridsim.engine.kernels.interface import CHUNK
from gridsim.engine.kernels.jit import entry_point, pasted
from gridsim.engine.kernels.rules import share_accepting, share_leaving
from gridsim.engine.kernels.threads import claim


@pasted
def gather_tile(
    before: Any, after: Any, moves: Any, terrain: Any, rules: Any, index: int, cell: int
) -> None:
    corner, row, col = locate(terrain, cell)
    group, fraction = moves.groups[index], moves.fractions[index]
    if not terrain.is_open[group, row, col]:
        after[index, cell] = 0.0
        return
    gone = arriving = 0.0
    for move in range(len(moves.weights)):
        other, share = destination(terrain, group, row, col, moves.down[move], moves.across[move])
        weight = moves.weights[move] * share
        if other == OFF_THE_MAP:
            gone += weight
            continue
        other += corner
        gone += weight * share_accepting(rules, index, cell, other)
        leavers = before[index, other] * share_leaving(rules, index, other, fraction)
        arriving += leavers * weight * share_accepting(rules, index, other, cell)
    staying = max(1.0 - share_leaving(rules, index, cell, fraction) * gone, 0.0)
    after[index, cell] = before[index, cell] * staying + arriving


@entry_point
def kernel(
    queue: Any, before: Any, after: Any, moves: Any, terrain: Any, rules: Any, cells: Any
) -> None:
    while True:
        first = CHUNK * claim(queue, len(cells) // CHUNK + 1)
        if first < 0:
            break
        for index in range(len(moves.fractions)):
            for position in range(first, min(first + CHUNK, len(cells))):
                gather_tile(before, after, moves, terrain, rules, index, cells[position])
