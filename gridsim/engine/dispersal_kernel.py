"""Deterministic dispersal: new = old (1 - f L) + f sum(w * neighbour).

f is the fraction that tries to leave, w a move's weight, and L the weight of the moves that lead
somewhere. Moves are symmetric, so each tile can gather what it receives, and threads never collide.
"""

from typing import Any

from gridsim.engine.jit import claim, entry_point, inlined
from gridsim.engine.lanes import load, maximum, spread, store, where
from gridsim.engine.terrain import OFF_THE_MAP, destination

BATCH = 64


@inlined
def gather_strip(before: Any, after: Any, moves: Any, offsets: Any, leads: Any, cell: int) -> None:
    """WIDTH cells in a row, far from edges and barriers. `leads` is L, or -1 where closed."""
    for index in range(len(moves.fractions)):
        fraction = moves.fractions[index]
        arriving = spread(0.0)
        if fraction > 0:
            for move in range(len(offsets)):
                arriving = arriving + moves.weights[move] * load(
                    before, index, 1, cell + offsets[move]
                )
        lead = load(leads, moves.groups[index], 1, cell)
        staying = load(before, index, 1, cell) * maximum(1.0 - fraction * lead, 0.0)
        store(after, index, cell, where(lead < 0.0, 0.0, staying + fraction * arriving))


@inlined
def gather_tile(before: Any, after: Any, moves: Any, terrain: Any, cell: int) -> None:
    """Any one tile, following each move to see where it leads."""
    row, col = divmod(cell, terrain.is_open.shape[2])
    compartments = len(moves.fractions)
    for group in range(len(terrain.is_open)):
        for index in range(compartments):
            if moves.groups[index] == group:
                after[index, cell] = 0.0
        if not terrain.is_open[group, row, col]:
            continue
        lead = 0.0
        for move in range(len(moves.weights)):
            other, share = destination(
                terrain, group, row, col, moves.down[move], moves.across[move]
            )
            weight = moves.weights[move] * share
            lead += weight
            for index in range(compartments if other != OFF_THE_MAP else 0):
                if moves.groups[index] == group:
                    after[index, cell] += weight * before[index, other]
        for index in range(compartments):
            if moves.groups[index] == group:
                fraction = moves.fractions[index]
                staying = before[index, cell] * max(1.0 - fraction * lead, 0.0)
                after[index, cell] = staying + fraction * after[index, cell]


@entry_point
def kernel(counter: Any, before: Any, after: Any, moves: Any, terrain: Any, leads: Any, route: Any) -> None:
    """Each strip is done whole, and then its awkward tiles are done again with care."""
    offsets, strips, awkward, first_awkward = route
    while True:
        first = claim(counter, BATCH)
        if first >= len(strips):
            break
        for strip in range(first, min(first + BATCH, len(strips))):
            if strips[strip] >= 0:
                gather_strip(before, after, moves, offsets, leads, strips[strip])
            for position in range(first_awkward[strip], first_awkward[strip + 1]):
                gather_tile(before, after, moves, terrain, awkward[position])
