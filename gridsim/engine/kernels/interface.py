"""What passes between Python and the kernels that advance tiles.

Per-tile arrays have one column for each cell of the map, row after row, and then some padding. Runs
that are packed together each have a copy of the map, one after another.
"""

from typing import NamedTuple

import numpy as np

from gridsim.engine.simd.processor import VECTOR_BYTES

# Threads claim tiles a chunk at a time. Totals are summed by chunk, in order, so that they do not
# depend on which thread did what.
CHUNK = 1024
# Enough blocks of tiles in hand to hide latency, and few enough to stay in the nearest cache.
SLOTS = 3 if VECTOR_BYTES == 64 else 6

# A quick kernel may leave some tiles for a more careful one. It then ends with DEFERRED.
OK, DEFERRED, NEGATIVE, UNSTABLE, NOT_FINITE, STALLED, NEGATIVE_RATE = range(7)
# The rows of `LaneScratch.failed_step`. The states before and after the step come last.
FAILED_LANES, FAILED_AT, FAILED_LENGTH, FAILED_STATES = range(4)
SIZE_INPUT = -1  # a tile's inputs are its parameters, its habitat and its size
# Rounding must not put a tile that holds exactly the threshold below it.
SLACK = 1 - 1e-12
ROUNDING_ERROR = -1e-9  # a rate of events between this and 0 is taken as 0


class State(NamedTuple):
    animals: np.ndarray  # a row for each compartment
    carried: np.ndarray  # a row for each tally, then one that is the method's own

    @property
    def tallies(self) -> np.ndarray:
        return self.carried[:-1]


class Tiles(NamedTuple):
    """The tiles to advance: all that are ever open or, in a replay, some of them."""

    number: int
    cells: np.ndarray  # `number` cells, then padding
    constants: np.ndarray  # parameters, habitat, then size in reference areas
    mapped: np.ndarray  # which of those differ between tiles
    maps: np.ndarray  # and their values
    streams: np.ndarray  # in stochastic runs, one row: `streams_for` each of `cells`
    durations: np.ndarray  # no row, or one that gives each of `cells` a span of its own length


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
    record: bool  # False in a replay, which must leave the Watch alone
    every_step: bool  # crossings are noted inside the span, and so not at its ends
    outbreaks: int  # if not -1, the one watched sum for which that is done all the same


class StepLimits(NamedTuple):
    """How the equations are stepped."""

    tolerance: float  # the relative error allowed in an adaptive step
    caution: float  # the weight of the method's second, rougher estimate of the error
    log2_longest: float  # of adaptive steps, in years
    step: float  # 0 unless it is fixed
    unstable_steps: float  # this many fixed steps close together past the stable limit stop a run
    dither: float  # times a span's start, its fraction says how far up to round for float32
    deferred_only: bool  # whether the float32 kernel has already done most tiles


class EventLimits(NamedTuple):
    """How whole animals are advanced."""

    window: float  # rates that depend on t are held at the middle of windows this long
    tile_threshold: float
    threshold: float  # a lone tile is watched at both; other tiles have these two alike
    crowd: float  # a tile may leap once it holds more animals than this


class LaneScratch(NamedTuple):
    """One thread's own arrays, with a column for each lane."""

    inputs: np.ndarray
    inputs32: np.ndarray
    sums: np.ndarray
    failed_step: np.ndarray
    work: np.ndarray
    slots: np.ndarray  # the order in which those of `work` are used
    steps: np.ndarray  # that each slot has taken
    cells: np.ndarray  # in each lane of each slot
    deferred: np.ndarray  # the cells of a chunk that a first pass has left


class LeapScratch(NamedTuple):
    """One thread's own arrays, for the tile in hand. After a failure they show its cause."""

    inputs: np.ndarray
    numbers: np.ndarray  # compartments, tallies, then a spare slot that stands for "nowhere"
    trial: np.ndarray  # these three are laid out as `numbers` is
    drift: np.ndarray
    variance: np.ndarray
    propensities: np.ndarray  # events a year, for each transfer
    trial_propensities: np.ndarray  # these three are laid out as `propensities` is
    response: np.ndarray
    is_rare: np.ndarray
    stream: np.ndarray
    time: np.ndarray
