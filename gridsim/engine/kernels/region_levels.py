"""Sums each group of animals over each region, at both ends of a span."""

from typing import Any

import numpy as np

from gridsim.engine.kernels.jit import entry_point, inlined
from gridsim.engine.simd.lanes import spread, where
from gridsim.engine.simd.memory import load
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane, lane_numbers


@inlined
def sum_over(animals: Any, row: int, corner: int, stretches: Any, first: int, last: int) -> float:
    partial, total = spread(0.0, load(animals, row, 1, 0)), 0.0
    for index in range(first, last):
        start, end = stretches[np.uint64(index), 0], stretches[np.uint64(index), 1]
        for cell in range(start, end, WIDTH):
            numbers = load(animals, row, 1, corner + cell)
            partial = partial + where(lane_numbers(numbers) < end - cell, numbers, 0.0)
    for index in range(WIDTH):
        total += lane(partial, index)
    return total


@entry_point
def kernel(
    queue: Any, ends: Any, copies: Any, map_cells: int, regions: Any, weights: Any, levels: Any
) -> None:
    """A region is some stretches of cells. `levels` is by end, listed copy, region and group."""
    stretches, firsts = regions
    for end in range(len(ends)):
        for at, copy in enumerate(copies):
            for region in range(len(firsts) - 1):
                for group in range(len(weights)):
                    levels[end, at, region, group] = 0.0
                for row in range(weights.shape[1]):
                    first, last = firsts[region], firsts[region + 1]
                    total = sum_over(ends[end], row, copy * map_cells, stretches, first, last)
                    for group in range(len(weights)):
                        levels[end, at, region, group] += weights[group, row] * total
