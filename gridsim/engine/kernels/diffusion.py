"""Deterministic dispersal: new = old (1 - f L) + f sum(w * neighbour).

f is the fraction that tries to leave, w a move's weight, and L the weight of the moves that lead
somewhere. Moves are symmetric, so each tile can gather what it receives, and threads never collide.
A template, with one constant.
"""

from typing import Any

import numpy as np

from gridsim.engine.kernels.boundaries import OFF_THE_MAP, destination, locate
from gridsim.engine.kernels.jit import entry_point, pasted
from gridsim.engine.kernels.threads import claim
from gridsim.engine.simd.lanes import maximum, spread, where
from gridsim.engine.simd.memory import load, prefetch, store
from gridsim.engine.simd.processor import CACHE_LINE, WIDTH
from gridsim.engine.simd.rows import rows, slide, stack
from gridsim.engine.simd.tracing import traced

# Whether the moves are the usual eight. Then `leads` holds L in eighths, which fit in a byte.
TO_NEIGHBOURS: Any = None

BATCH = 64  # strips
LAST_LANE = WIDTH - 1
STRIP = 4 * WIDTH  # four sums at once hide the latency of adding
LEAD = 8  # how many strips ahead to fetch


@traced
def load_strip(array: Any, row: int, cell: int) -> Any:
    first = load(array, row, 1, cell), load(array, row, 1, cell + WIDTH)
    return stack(
        first + (load(array, row, 1, cell + 2 * WIDTH), load(array, row, 1, cell + 3 * WIDTH))
    )


@traced
def load_wider(array: Any, row: int, cell: int) -> Any:
    west, east = load(array, row, 1, cell - WIDTH), load(array, row, 1, cell + STRIP)
    return stack((west, load_strip(array, row, cell), east))


@traced
def neighbour_sum(array: Any, row: int, cell: int, cols: int) -> Any:
    """Summing columns and sliding them sideways takes a quarter of the time of eight loads."""
    poles = load_wider(array, row, cell - cols) + load_wider(array, row, cell + cols)
    columns = poles + load_wider(array, row, cell)
    return rows(poles, 1, 5) + slide(rows(columns, 0, 5), LAST_LANE) + slide(rows(columns, 1, 6), 1)


@traced
def fetch_strip(before: Any, after: Any, leads: Any, row: Any, cell: int, south: int) -> None:
    """Of the rows that a strip reads, only the southmost is not yet in the cache."""
    index, group = row
    for line in range(-CACHE_LINE, STRIP + CACHE_LINE, CACHE_LINE):
        prefetch(before, index, 1, cell + south + line)
    for line in range(0, STRIP, CACHE_LINE):
        prefetch(after, index, 1, cell + line)
    for line in range(0, 1 if TO_NEIGHBOURS else STRIP, CACHE_LINE):
        prefetch(leads, group, 1, cell + line)


@traced
def settle(own: Any, arriving: Any, fraction: float, lead: Any) -> Any:
    """`lead` is L, or negative where closed."""
    return where(lead < 0.0, 0.0, own * maximum(1.0 - fraction * lead, 0.0) + arriving)


@traced
def store_strip(array: Any, row: int, cell: int, numbers: Any) -> None:
    for part in range(STRIP // WIDTH):
        store(array, row, cell + part * WIDTH, rows(numbers, part, part + 1))


@pasted
def gather_strips(
    before: Any, after: Any, moves: Any, offsets: Any, leads: Any, strips: Any, batch: Any
) -> None:
    """As if they were far from edges and barriers."""
    first, last = batch
    south = offsets[-1] - 1 if TO_NEIGHBOURS else offsets[-1]
    for index in range(len(moves.fractions)):
        fraction, group = moves.fractions[index], moves.groups[index]
        for strip in range(first, last):
            cell, soon = strips[np.uint64(strip)], strips[np.uint64(strip + LEAD)]
            fetch_strip(before, after, leads, (index, group), soon, south)
            if cell < 0:
                continue
            own, lead = load_strip(before, index, cell), load_strip(leads, group, cell)
            if TO_NEIGHBOURS:
                arriving = fraction / 8 * neighbour_sum(before, index, cell, south)
                lead = lead * (1 / 8)
            else:
                arriving = spread(0.0, own)
                for move in range(len(offsets) if fraction > 0 else 0):
                    others = load_strip(before, index, cell + offsets[move])
                    arriving = arriving + fraction * moves.weights[move] * others
            store_strip(after, index, cell, settle(own, arriving, fraction, lead))


@pasted
def gather_tile(before: Any, after: Any, moves: Any, terrain: Any, cell: int) -> None:
    """Any one tile, following each move to see where it leads."""
    corner, row, col = locate(terrain, cell)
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
                    after[index, cell] += weight * before[index, corner + other]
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
    count = len(strips) - LEAD
    while True:
        first = BATCH * claim(queue, count // BATCH + 1)
        if first < 0:
            break
        last = first + BATCH if first + BATCH < count else count
        gather_strips(before, after, moves, offsets, leads, strips, (first, last))
        for position in range(first_awkward[first], first_awkward[last]):
            gather_tile(before, after, moves, terrain, awkward[position])
