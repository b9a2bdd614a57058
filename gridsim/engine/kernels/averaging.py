"""Sums a term over each tile's neighbourhood."""

from typing import Any

from gridsim.engine.kernels.jit import compiled, pasted
from gridsim.engine.simd.lanes import spread, where
from gridsim.engine.simd.memory import load, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane_bits, lane_numbers, rows, stack

ROWS = 4  # summed side by side, so that no addition waits for the last
LAST_ROW = ROWS - 1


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
            north = south = load(by_row, above + row, ROWS, col)
            for offset in range(1, spreading.reaches[index, 0]):
                top, bottom = above + row - offset, above + row + LAST_ROW + offset
                north = stack((load(by_row, top, 1, col), rows(north, 0, LAST_ROW)))
                south = stack((rows(south, 1, ROWS), load(by_row, bottom, 1, col)))
                total = total + down[offset] * (north + south)
            store(spreading.totals, row, col, total)


@compiled
def sum_over_others(spreading: Any, index: int, first: int, others: Any, into: int) -> None:
    """For the copy of the map that starts at `first`. The Gaussian is taken an axis at a time.

    The tile itself is never added in and taken out, which would swamp a tiny sum with rounding.
    """
    (height, cols), before = spreading.shape, spreading.across.shape[1]
    sizes, scales, used = spreading.sizes, spreading.scales, 0
    for row in range(height):
        for col in range(0, cols, WIDTH):
            cell = row * cols + col
            size = load(sizes, index, 1, cell)
            is_used = (size > 0.0) & (lane_numbers(size) < cols - col)
            term = where(is_used, load(spreading.terms, index, 1, first + cell) * size, 0.0)
            store(spreading.weighted, row, before + col, term)
            used |= lane_bits(~(term == 0.0))
    if used:  # A force of infection often is not.
        sum_along_rows(spreading, index, cols)
        sum_down_columns(spreading, index, cols)
    # Each row mends what the last wrote past its end. What follows the last row is put back.
    beyond = load(others, into, 1, first + height * cols)
    for row in range(height):
        for col in range(0, cols, WIDTH):
            cell = row * cols + col
            found = load(spreading.totals, row, 1, col) * load(scales, index, 1, cell)
            store(others, into, first + cell, found if used else spread(0.0, found))
    store(others, into, first + height * cols, beyond)
