"""What passes between Python and the kernels that advance tiles.

Per-tile arrays have one column for each cell of the map, row after row, and then some padding.
"""

from typing import Any, NamedTuple

import numpy as np

from gridsim.engine.kernels.jit import compiled

# Threads claim tiles a chunk at a time. Totals are summed by chunk, in order, so that they do not
# depend on which thread did what.
CHUNK = 1024
# Enough blocks of tiles in hand to hide latency, and few enough to stay in the nearest cache.
SLOTS = 4

OK, NEGATIVE, UNSTABLE, NOT_FINITE, STALLED, NEGATIVE_RATE = range(6)
# The rows of `LaneScratch.failed_step`. The states before and after the step come last.
FAILED_LANES, FAILED_AT, FAILED_LENGTH, FAILED_STATES = range(4)
SIZE_INPUT = -1  # a tile's inputs are its parameters, its habitat and its size


class State(NamedTuple):
    animals: np.ndarray  # a row for each compartment
    carried: np.ndarray  # a row for each tally, then one that is the method's own

    @property
    def tallies(self) -> np.ndarray:
        return self.carried[:-1]


class Tiles(NamedTuple):
    number: int
    cells: np.ndarray  # the `number` cells that are ever open, then padding
    constants: np.ndarray  # parameters, habitat, then size in reference areas
    mapped: np.ndarray  # which of those differ between tiles
    maps: np.ndarray  # and their values
    streams: np.ndarray  # a random key for each of `cells`, in stochastic runs


class Watch(NamedTuple):
    """Sums of compartments, each watched for crossing its threshold in every tile."""

    weights: np.ndarray
    thresholds: np.ndarray
    above: np.ndarray
    returned: np.ndarray
    arrival: np.ndarray
    extinction: np.ndarray


class Span(NamedTuple):
    start: float
    duration: float
    tolerance: float  # the relative error allowed in an adaptive step
    step: float  # 0 unless it is fixed
    unstable_steps: float  # this many fixed steps close together past the stable limit stop a run
    record: bool  # False in a replay, which must leave the Watch alone
    every_step: bool  # look for crossings inside the span, not just at its ends


class EventScratch(NamedTuple):
    """One thread's own arrays, for the tile in hand. After a failure they show its cause."""

    inputs: np.ndarray
    numbers: np.ndarray
    middle: np.ndarray
    propensities: np.ndarray
    midway: np.ndarray
    stream: np.ndarray
    time: np.ndarray


class LaneScratch(NamedTuple):
    """One thread's own arrays, with a column for each lane."""

    inputs: np.ndarray
    sums: np.ndarray
    failed_step: np.ndarray
    work: np.ndarray
    slots: np.ndarray  # the order in which those of `work` are used
    steps: np.ndarray  # that each slot has taken
    cells: np.ndarray  # in each lane of each slot


@compiled
def note_level(watch: Any, index: int, cell: int, level: float, time: float) -> None:
    """Record a crossing at `time`, if `level` is on the other side from the last one seen."""
    above = level >= watch.thresholds[index]
    if above == (watch.above[index, cell] == 1):
        return
    watch.above[index, cell] = above
    gone = watch.extinction[index, cell] == watch.extinction[index, cell]
    if not above:
        if not gone:
            watch.extinction[index, cell] = time
    elif gone:
        watch.returned[index, cell] = 1
    else:
        watch.arrival[index, cell] = time
