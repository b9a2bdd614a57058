"""Sums each group of animals over each region at both ends of a span, and sees what is new.

In most spans no region has anything to date, and this tells so with no work in Python.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridsim.engine.kernels.jit import entry_point, inlined
from gridsim.engine.simd.lanes import spread, where
from gridsim.engine.simd.memory import load
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import lane, lane_numbers

TOTAL, MEAN, FIRST_ZONE = range(3)


class Notes(NamedTuple):
    """By copy of the map, region and species, or by some of these."""

    thresholds: np.ndarray
    above: np.ndarray
    returned: np.ndarray
    extinction: np.ndarray
    arrival: np.ndarray
    awaited: np.ndarray  # whether a first outbreak might be hidden in the span in hand
    margins: np.ndarray  # over the thresholds, at each end of that span


@inlined
def has_news(copies: Any, notes: Any, outbreaks: Any) -> bool:
    """Whether a region has first risen or first fallen, or is awaited. Returns need no date, so
    they are noted here. An outbreak in `row` leaves a margin over `trace` at one end of its span.
    """
    (row, trace, is_from_afar), margins, found = outbreaks, notes.margins, False
    for copy in copies:
        for region in range(margins.shape[2]):
            for species in range(margins.shape[3]):
                first = margins[0, copy, region, species] >= 0
                last = margins[1, copy, region, species] >= 0
                if math.isnan(notes.extinction[copy, region, species]):
                    was = notes.above[copy, region, species]
                    found |= first != was or last != was
                else:
                    notes.returned[copy, region, species] |= first or last
                    notes.above[copy, region, species] = last
            is_awaited = row >= 0 and region != MEAN and margins[0, copy, region, row] < 0
            if is_awaited:
                source = TOTAL if is_from_afar else region
                most = max(margins[0, copy, source, row], margins[1, copy, source, row])
                is_awaited = most > trace and math.isnan(notes.arrival[copy, region, row])
            notes.awaited[copy, region] = is_awaited
            found |= is_awaited
    return found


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
    queue: Any, ends: Any, copies: Any, regions: Any, weights: Any, notes: Any, outbreaks: Any
) -> bool:
    """A region is some stretches of cells. A lone map has none, and its total is already noted."""
    (map_cells, stretches, firsts), margins = regions, notes.margins
    for end in range(len(ends)):
        for copy in copies:
            for region in range(len(firsts) - 1):
                first, last = firsts[region], firsts[region + 1]
                is_total = region == MEAN or (region == TOTAL and first == last)
                for group in range(len(weights)):
                    total = margins[end, copy, TOTAL, group]
                    margins[end, copy, region, group] = total if is_total else 0.0
                for row in range(weights.shape[1] if first < last else 0):
                    total = sum_over(ends[end], row, copy * map_cells, stretches, first, last)
                    for group in range(len(weights)):
                        margins[end, copy, region, group] += weights[group, row] * total
            for region in range(len(firsts) - 1):
                for group in range(len(weights)):
                    margins[end, copy, region, group] -= notes.thresholds[region, group]
    return has_news(copies, notes, outbreaks)
