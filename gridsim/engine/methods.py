"""The two ways to advance tiles over a span: by their equations, or by chance events.

Each is a chain of kernels. The first is the quickest, and the next takes the tiles that it defers.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gridsim.engine.codegen.equations import Variant, ode_source
from gridsim.engine.codegen.events import gillespie_source, leaping_source
from gridsim.engine.codegen.rate_code import faintest_factor, is_polynomial
from gridsim.engine.codegen.source import LaneSource
from gridsim.engine.codegen.tableaux import TABLEAUX
from gridsim.engine.kernels.interface import (
    CHUNK,
    FAILED_STATES,
    SLACK,
    EventLimits,
    LaneScratch,
    LeapScratch,
    StepLimits,
)
from gridsim.engine.simd.processor import WIDE, WIDTH
from gridsim.engine.workers import aligned_zeros
from gridsim.scenario.setup import Setup

# The error allowed in a step, relative to each compartment. Tiles on their own are cheap, and feed
# fits and tipping points, so they are given more digits.
TOLERANCE_WITH_DISPERSAL = 3e-6
TOLERANCE_ALONE = 3e-9
# Times the cube root of the tolerance, the weight of a method's rougher estimate of its error.
CAUTION = 0.02
# Dispersal this frequent cuts every step short, so a method with cheaper steps does better.
SHORT_INTERVAL = 1 / 25
# On fewer tiles, a float32 kernel would not repay the time taken to compile it.
TILES_WORTH_FLOAT32 = 8192
# Times the smallest number that the float32 kernels keep, this is still within their range.
FAINTEST_IN_FLOAT32 = 1e-9

# A season cannot fall between the stages of a step this long, or be blurred by such a window.
LONGEST_TIMED_STEP = 1 / 12
LONGEST_WINDOW = 1 / 128
WINDOWS_IN_A_PULSE = 32
# With fewer animals in a tile, single events across lanes are quicker than leaps.
CROWD = 4000.0

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractions of its multiples are spread most evenly

Scratch = LaneScratch | LeapScratch


class Kernel:
    """Its source is not written, nor compiled, until it is first needed."""

    def __init__(self, label: str, write: Callable[[], tuple[str, Callable[[], Scratch]]]) -> None:
        self.label, self._write = label, write
        self._scratch: list[Scratch] = []

    @cached_property
    def _written(self) -> tuple[str, Callable[[], Scratch]]:
        return self._write()

    @property
    def source(self) -> str:
        return self._written[0]

    def scratch(self, threads: int) -> list[Scratch]:
        while len(self._scratch) < threads:
            self._scratch.append(self._written[1]())
        return self._scratch[:threads]


class Method(NamedTuple):
    kernels: list[Kernel]
    limits: StepLimits | EventLimits
    always_follow: list[Kernel]  # those after the first that every run will need


def method_for(setup: Setup) -> Method:
    return _by_chance(setup) if setup.run.stochastic else _by_equations(setup)


def _by_equations(setup: Setup) -> Method:
    model, run, interval = setup.model, setup.run, setup.exchange_interval
    tableau = TABLEAUX[run.method]
    tolerance = TOLERANCE_WITH_DISPERSAL if interval else TOLERANCE_ALONE
    variants: list[Variant] = ["float64"]
    if run.method == "rkf45":
        tolerance /= 10  # Fehlberg's pair takes many more steps, and their errors add up.
    elif run.method == "adaptive" and interval and interval <= SHORT_INTERVAL:
        tableau = TABLEAUX["short"]
        variants = ["single step in float32" if suits_float32(setup) else "single step"]
    elif run.method == "adaptive" and suits_float32(setup):
        variants = ["float32", "float64"]
    tolerance = run.tolerance or tolerance
    longest = min(LONGEST_TIMED_STEP, setup.pulse_width) if model.depends_on_time else 1e30
    # A turning point can mimic one unstable step, so a long run is allowed a few.
    unstable_steps = min(max(run.duration / (run.step or run.duration) / 10, 1.0), 3.0)
    limits = StepLimits(
        tolerance=tolerance,
        caution=CAUTION * tolerance ** (1 / 3),
        log2_longest=math.log2(longest),
        step=run.step or 0.0,
        unstable_steps=unstable_steps,
        dither=_GOLDEN_RATIO / min(interval or 1.0, 1.0),
        deferred_only=len(variants) > 1,
    )

    def write(variant: Variant) -> tuple[str, Callable[[], Scratch]]:
        source = ode_source(model, setup.tallies, setup.counted_by_group, tableau, variant)
        return source.text, partial(_lane_scratch, setup, source)

    labels = {"float32": f"the float32 kernel for {model.name}"}
    usual = f"the kernel for {model.name}"
    kernels = [Kernel(labels.get(each, usual), partial(write, each)) for each in variants]
    return Method(kernels, limits, always_follow=kernels[1:])  # float64 also does the sums


def suits_float32(setup: Setup) -> bool:
    run = setup.run
    if not setup.movement or run.tolerance or run.precision != "float32":
        return False
    if setup.neighbourhoods:  # What a far outbreak adds may be too small for float32.
        return False
    # In a quotient or a root, a number too small for float32 could matter.
    if setup.open_tiles < TILES_WORTH_FLOAT32 or not is_polynomial(setup.model):
        return False
    sizes = {name: _sizes_of(setup, name) for name in setup.model.parameters}
    return faintest_factor(setup.model, sizes) >= FAINTEST_IN_FLOAT32


def _sizes_of(setup: Setup, parameter: str) -> tuple[float, float]:
    """Its least size other than 0, and its greatest, in any tile and at any time."""
    least, greatest = math.inf, 0.0
    for values in (setup.base.values, *setup.changed_values):
        sizes = np.abs(values.get(parameter, 0.0))
        least = np.min(sizes, where=sizes > 0, initial=least)
        greatest = np.max(sizes, where=sizes > 0, initial=greatest)
    return least, greatest


def _by_chance(setup: Setup) -> Method:
    model = setup.model
    terms = len(setup.neighbourhoods) * setup.timeline.has_minor_stops
    window = min(LONGEST_WINDOW, setup.pulse_width / WINDOWS_IN_A_PULSE)
    limits = EventLimits(
        window=window if model.depends_on_time else 1e300,
        tile_threshold=setup.tile_threshold * SLACK,
        threshold=setup.watched_levels[-1] * SLACK,
        crowd=CROWD if setup.run.leaping and not terms else math.inf,
    )

    def across_lanes() -> tuple[str, Callable[[], Scratch]]:
        source = gillespie_source(model, setup.tallies, setup.counted_by_group, terms)
        return source.text, partial(_lane_scratch, setup, source)

    def leaping() -> tuple[str, Callable[[], Scratch]]:
        return leaping_source(model, setup.tallies), partial(_leap_scratch, setup)

    kernels = [
        Kernel(f"the stochastic kernel for {model.name}", across_lanes),
        Kernel(f"the leaping kernel for {model.name}", leaping),
    ]
    return Method(kernels, limits, always_follow=[])  # only crowded tiles leap


def _lane_scratch(setup: Setup, source: LaneSource) -> LaneScratch:
    model, slots = setup.model, source.slots + 2
    work = aligned_zeros(slots * source.slot_rows, WIDTH)

    def integers(count: int, kind: type) -> np.ndarray:
        return aligned_zeros(1, count)[0].view(kind)

    return LaneScratch(
        inputs=aligned_zeros(len(model.parameters) + 2, WIDE),
        inputs32=aligned_zeros(len(model.parameters) + 2, WIDTH).view(np.float32),
        sums=aligned_zeros(2 * len(model.groups), WIDTH),
        failed_step=aligned_zeros(FAILED_STATES + 2 * len(model.compartments), WIDTH),
        work=work.view(np.float32) if source.in_float32 else work,
        slots=integers(slots, np.int64),
        steps=integers(slots, np.int64),
        cells=integers(slots * WIDE, np.int32),
        deferred=integers(CHUNK, np.int32),
    )


def _leap_scratch(setup: Setup) -> LeapScratch:
    model = setup.model
    slots, transfers = len(model.compartments) + len(setup.tallies) + 1, len(model.transfers)
    sizes = len(model.parameters) + 2, *[slots] * 4, *[transfers] * 4, 1, 1
    *floats, stream, time = (aligned_zeros(1, size)[0] for size in sizes)
    return LeapScratch._make([*floats, stream.view(np.uint64), time])
