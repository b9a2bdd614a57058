"""Extinction times of whole regions: the map, its mean tile, and named zones."""

from collections.abc import Callable

import numpy as np

from gridsim.engine.stepper import SLACK, Stepper
from gridsim.scenario.setup import Conditions

TOTAL, MEAN, FIRST_ZONE = range(3)
# Halving stops at this many years, and a straight line does the rest.
RESOLUTION = 0.004


class Regions:
    """Each array has a row for each region and a column for each species."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, setup = stepper, stepper.setup
        self._species = len(setup.model.species)
        self.zones = [np.flatnonzero(mask & setup.ever_open) for mask in setup.zones.values()]
        shape = FIRST_ZONE + len(self.zones), self._species
        self._thresholds = np.full(shape, setup.extinction.threshold * SLACK)
        self.above = np.zeros(shape, bool)
        self.returned = np.zeros(shape, bool)
        self.extinction = np.full(shape, np.nan)

    def use(self, conditions: Conditions) -> None:
        tiles = [max(np.count_nonzero(mask), 1) for mask in conditions.open_to.values()]
        self._thresholds[MEAN] = self._thresholds[TOTAL] * tiles

    def advance(self, start: float, duration: float) -> None:
        """Advance the tiles, and date any crossing by replaying part of the span."""
        stepper = self._stepper
        sums = stepper.advance(start, duration, record=True)
        if stepper.setup.lone_tiles:
            self._copy_from_tile()
            return
        first = self._margins(sums[0], stepper.before.animals)
        last = self._margins(sums[1], stepper.after.animals)
        if ((first >= 0) == self.above).all() and ((last >= 0) == self.above).all():
            return
        self.extinction[self._fallen(first)] = start

        def replay(elapsed: float) -> np.ndarray:
            sums = stepper.advance(start, elapsed, record=False)
            return self._margins(sums[1], stepper.after.animals)

        fallen = list(zip(*np.nonzero(self._fallen(last)), strict=True))
        for at in fallen:
            self.extinction[at] = start + _crossing(replay, at, duration, first[at], last[at])
        if fallen:
            replay(duration)

    def _margins(self, totals: np.ndarray, animals: np.ndarray) -> np.ndarray:
        levels = np.empty_like(self._thresholds)
        levels[:FIRST_ZONE] = totals
        for row, cells in enumerate(self.zones, FIRST_ZONE):
            levels[row] = self._stepper.watch.weights @ animals[:, cells].sum(axis=1)
        return levels - self._thresholds

    def _fallen(self, margins: np.ndarray) -> np.ndarray:
        """Take in new margins. Gives the regions that have just fallen for the first time."""
        above, gone = margins >= 0, ~np.isnan(self.extinction)
        fallen = self.above & ~above & ~gone
        self.returned |= above & gone
        self.above[:] = above
        return fallen

    def _copy_from_tile(self) -> None:
        watch = self._stepper.watch
        at = slice(-self._species, None), self._stepper.tiles.cells[0]
        holds_tile = [True] * FIRST_ZONE + [len(cells) > 0 for cells in self.zones]
        self.above[holds_tile] = watch.above[at]
        self.returned[holds_tile] = watch.returned[at]
        self.extinction[holds_tile] = watch.extinction[at]


def _crossing(
    replay: Callable[[float], np.ndarray], at: tuple, duration: float, over: float, under: float
) -> float:
    early, late = 0.0, duration
    while late - early > RESOLUTION:
        middle = (early + late) / 2
        margin = replay(middle)[at]
        if margin >= 0:
            early, over = middle, margin
        else:
            late, under = middle, margin
    return early + (late - early) * over / (over - under)
