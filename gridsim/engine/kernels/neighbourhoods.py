"""Refreshes the part of each neighbourhood's term that comes from other tiles.

That part is held over a span, at the value that it is expected to have in the middle. The animals'
present rates of change predict it, which makes the error second order in the span's length.
A template: see `slots`.
"""

from typing import Any

from gridsim.engine.kernels.jit import compiled, entry_point, pasted
from gridsim.engine.kernels.slots import COMPARTMENTS, read_inputs, spread_inputs
from gridsim.engine.simd.lanes import maximum, spread, where
from gridsim.engine.simd.memory import load, store
from gridsim.engine.simd.processor import WIDTH

ROWS = 4  # summed side by side, so that no addition waits for the last

rates: Any = None
local_terms: Any = None  # each term as the tile alone would make it


@pasted
def work_out_terms(
    inputs: Any, animals: Any, tiles: Any, terms: Any, time: float, ahead: float
) -> None:
    for position in range(0, tiles.number, WIDTH):
        place = tiles.cells, position
        constants, size = read_inputs(inputs, tiles, place)
        now = load(animals, 0, COMPARTMENTS, place) * (1.0 / where(size > 0.0, size, 1.0))
        if ahead > 0:
            now = maximum(now + ahead * rates(spread(time, size), now, constants), 0.0)
        store(terms, 0, place, local_terms(spread(time + ahead, size), now, constants))


@pasted
def sum_along_rows(spreading: Any, index: int, cols: int) -> None:
    weighted, across = spreading.weighted, spreading.across[index]
    above, before = spreading.down.shape[1], spreading.across.shape[1]
    for row in range(0, spreading.shape[0], ROWS):
        for col in range(0, cols, WIDTH):
            own = load(weighted, row, ROWS, before + col)
            beside = 0.0 * own
            for offset in range(1, spreading.reaches[index, 1]):
                west = load(weighted, row, ROWS, before + col - offset)
                east = load(weighted, row, ROWS, before + col + offset)
                beside = beside + across[offset] * (west + east)
            store(spreading.totals, row, col, spreading.down[index, 0] * beside)
            store(spreading.by_row, above + row, col, beside + across[0] * own)


@pasted
def sum_down_columns(spreading: Any, index: int, cols: int) -> None:
    by_row, down, above = spreading.by_row, spreading.down[index], spreading.down.shape[1]
    for row in range(0, spreading.shape[0], ROWS):
        for col in range(0, cols, WIDTH):
            total = load(spreading.totals, row, ROWS, col)
            for offset in range(1, spreading.reaches[index, 0]):
                north = load(by_row, above + row - offset, ROWS, col)
                south = load(by_row, above + row + offset, ROWS, col)
                total = total + down[offset] * (north + south)
            store(spreading.totals, row, col, total)


@compiled
def sum_over_others(terms: Any, others: Any, first: int, spreading: Any, index: int) -> None:
    """For the copy of the map that starts at `first`. The Gaussian is taken an axis at a time.

    The tile itself is never added in and taken out, which would swamp a tiny sum with rounding.
    """
    rows, cols = spreading.shape
    before = spreading.across.shape[1]
    for row in range(rows):
        local, sizes = terms[first + row * cols :], spreading.sizes[index, row * cols :]
        weighted = spreading.weighted[row, before:]
        for col in range(cols):
            term = local[col] * sizes[col]
            weighted[col] = term if sizes[col] > 0 else 0.0
    sum_along_rows(spreading, index, cols)
    sum_down_columns(spreading, index, cols)
    for row in range(rows):
        found, scales = others[first + row * cols :], spreading.scales[index, row * cols :]
        totals = spreading.totals[row]
        for col in range(cols):
            found[col] = totals[col] * scales[col]


@entry_point
def kernel(
    queue: Any, inputs: Any, animals: Any, tiles: Any, spreading: Any, time: float, duration: float
) -> None:
    spread_inputs(inputs, tiles)
    map_cells = spreading.shape[0] * spreading.shape[1]
    for turn in range(2 if duration > 0 else 1):
        work_out_terms(inputs, animals, tiles, spreading.terms, time, turn * duration / 2)
        for index in range(len(spreading.terms)):
            others = tiles.maps[spreading.map_rows[index]]
            for copy in range(spreading.copies):
                sum_over_others(spreading.terms[index], others, copy * map_cells, spreading, index)
