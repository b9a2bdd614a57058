"""Deterministic dispersal: new = old (1 - f L) + f sum(w * neighbour).

f is the fraction that tries to leave, w a move's weight, and L the weight of the moves that lead
somewhere. Moves are symmetric, so each tile can gather what it receives, and threads never collide.
"""

from typing import Any

from gridsim.engine.kernels.boundaries import OFF_THE_MAP, destination
from gridsim.engine.kernels.jit import entry_point, inlined, pasted
from gridsim.engine.kernels.threads import claim
from gridsim.engine.simd.lanes import maximum, where
from gridsim.engine.simd.memory import load, prefetch, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import rows, slide, stack

BATCH = 32
LAST_LANE = WIDTH - 1
STRIP = 4 * WIDTH  # four sums at once hide the latency of adding


@inlined
def load_strip(array: Any, row: int, cell: int) -> Any:
    first = load(array, row, 1, cell), load(array, row, 1, cell + WIDTH)
    return stack(
        first + (load(array, row, 1, cell + 2 * WIDTH), load(array, row, 1, cell + 3 * WIDTH))
    )


@inlined
def load_wider(array: Any, row: int, cell: int) -> Any:
    west, east = load(array, row, 1, cell - WIDTH), load(array, row, 1, cell + STRIP)
    return stack((west, load_strip(array, row, cell), east))


@inlined
def neighbour_sum(array: Any, row: int, cell: int, cols: int) -> Any:
    """Summing columns and sliding them sideways takes a quarter of the time of eight loads."""
    poles = load_wider(array, row, cell - cols) + load_wider(array, row, cell + cols)
    columns = poles + load_wider(array, row, cell)
    return rows(poles, 1, 5) + slide(rows(columns, 0, 5), LAST_LANE) + slide(rows(columns, 1, 6), 1)


@inlined
def gather_strip(before: Any, after: Any, moves: Any, offsets: Any, leads: Any, cell: int) -> None:
    """Cells in a row, far from edges and barriers. `leads` is L, or -1 where closed."""
    for index in range(len(moves.fractions)):
        fraction = moves.fractions[index]
        lead = load_strip(leads, moves.groups[index], cell)
        new = load_strip(before, index, cell) * maximum(1.0 - fraction * lead, 0.0)
        if moves.to_neighbours:
            new = new + fraction / 8 * neighbour_sum(before, index, cell, offsets[-1] - 1)
        else:
            for move in range(len(offsets) if fraction > 0 else 0):
                arriving = load_strip(before, index, cell + offsets[move])
                new = new + fraction * moves.weights[move] * arriving
        new = where(lead < 0.0, 0.0, new)
        store(after, index, cell, rows(new, 0, 1))
        store(after, index, cell + WIDTH, rows(new, 1, 2))
        store(after, index, cell + 2 * WIDTH, rows(new, 2, 3))
        store(after, index, cell + 3 * WIDTH, rows(new, 3, 4))


@inlined
def fetch_ahead(before: Any, after: Any, offsets: Any, leads: Any, cell: int) -> None:
    """Of the rows that a strip reads, only the southmost is not yet in the cache."""
    for line in range(cell - 8, cell + STRIP + 16, 8):
        prefetch(leads, 0, 1, line)
        for index in range(len(before)):
            prefetch(before, index, 1, line + offsets[-1])
            prefetch(after, index, 1, line)


@pasted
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
def kernel(
    queue: Any, before: Any, after: Any, moves: Any, terrain: Any, leads: Any, route: Any
) -> None:
    """Each strip is done whole, and then its awkward tiles are done again with care."""
    offsets, strips, awkward, first_awkward = route
    while True:
        first = BATCH * claim(queue, len(strips) // BATCH + 1)
        if first < 0:
            break
        for strip in range(first, min(first + BATCH, len(strips))):
            fetch_ahead(before, after, offsets, leads, strips[min(strip + 3, len(strips) - 1)])
            if strips[strip] >= 0:
                gather_strip(before, after, moves, offsets, leads, strips[strip])
            for position in range(first_awkward[strip], first_awkward[strip + 1]):
                gather_tile(before, after, moves, terrain, awkward[position])
