"""Extinction times of whole regions: the map, its mean tile, and named zones."""

import numpy as np

from gridsim.engine.kernels.interface import SLACK
from gridsim.engine.stepper import Stepper
from gridsim.scenario.conditions import Conditions

TOTAL, MEAN, FIRST_ZONE = range(3)
# Halving stops at this many years, and a straight line does the rest.
RESOLUTION = 0.004


class Regions:
    """Each array is by copy of the map, region and species."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, setup = stepper, stepper.setup
        self._species = len(setup.model.species)
        self._weights = stepper.watch.weights[: self._species]
        self._zones = [np.flatnonzero(mask & setup.ever_open) for mask in setup.zones.values()]
        shape = stepper.copies, FIRST_ZONE + len(self._zones), self._species
        self._thresholds = np.full(shape[1:], setup.extinction.threshold * SLACK)
        self.above = np.zeros(shape, bool)
        self.returned = np.zeros(shape, bool)
        self.extinction = np.full(shape, np.nan)

    def use(self, conditions: Conditions) -> None:
        tiles = [max(np.count_nonzero(mask), 1) for mask in conditions.open_to.values()]
        self._thresholds[MEAN] = self._thresholds[TOTAL] * tiles

    def zone_totals(self, animals: np.ndarray) -> np.ndarray:
        """By copy, zone and compartment."""
        by_copy = self._stepper.by_copy(animals)
        totals = np.empty((len(self._zones), *by_copy.shape[:2]))
        for at, cells in enumerate(self._zones):
            totals[at] = by_copy.take(cells, axis=-1).sum(axis=-1)
        return totals.transpose(2, 0, 1)

    def advance(self, start: float, duration: float) -> None:
        """Advance the tiles, and date any crossing by replaying part of the span."""
        stepper = self._stepper
        sums = stepper.advance(start, duration, record=True)
        if stepper.setup.lone_tiles:
            self._copy_from_tile()
            return
        margins = self._margins(sums)
        if ((margins >= 0) == self.above).all():
            return
        first, last = margins
        self.extinction[self._fallen(first)] = start
        fallen = self._fallen(last)
        for region, species in np.argwhere(fallen.any(axis=0)):
            copies = np.flatnonzero(fallen[:, region, species])
            at = copies, region, species
            self.extinction[at] = start + self._crossing(at, start, duration, first[at], last[at])

    def _margins(self, sums: np.ndarray) -> np.ndarray:
        """At each end of the span. `sums` are those of the kernel, over every copy."""
        stepper = self._stepper
        levels = np.empty((2, *self.above.shape))
        levels[:, :, :FIRST_ZONE] = sums[:, None, None]
        for end, (animals, _) in enumerate((stepper.before, stepper.after)):
            if stepper.copies > 1:
                totals = self._weights @ stepper.by_copy(animals).sum(axis=-1)
                levels[end, :, :FIRST_ZONE] = totals.T[:, None]
            if self._zones:
                levels[end, :, FIRST_ZONE:] = self.zone_totals(animals) @ self._weights.T
        return levels - self._thresholds

    def _fallen(self, margins: np.ndarray) -> np.ndarray:
        """Take in new margins. Gives the regions that have just fallen for the first time."""
        above, gone = margins >= 0, ~np.isnan(self.extinction)
        fallen = self.above & ~above & ~gone
        self.returned |= above & gone
        self.above[:] = above
        return fallen

    def _crossing(
        self,
        at: tuple[np.ndarray, int, int],
        start: float,
        duration: float,
        over: np.ndarray,
        under: np.ndarray,
    ) -> np.ndarray:
        """Years into the span, for each copy. Within a span tiles keep to themselves, so only the
        region's own are replayed."""
        stepper, (copies, region, species) = self._stepper, at
        tiles = stepper.tiles
        if region >= FIRST_ZONE:
            tiles = stepper.some_tiles(stepper.in_copies(self._zones[region - FIRST_ZONE], copies))
        elif stepper.copies > 1:
            cells = np.flatnonzero(stepper.setup.ever_open)
            tiles = stepper.some_tiles(stepper.in_copies(cells, copies))

        def levels_after(elapsed: np.ndarray) -> np.ndarray:
            if len(copies) == 1:
                return stepper.advance(start, float(elapsed[0]), False, tiles)[1:, species]
            durations = np.zeros((1, len(tiles.cells)))
            durations[0, : tiles.number] = np.repeat(elapsed, tiles.number // len(copies))
            stepper.advance(start, duration, False, tiles._replace(durations=durations))
            levels = self._weights[species] @ stepper.after.animals[:, tiles.cells[: tiles.number]]
            return levels.reshape(len(copies), -1).sum(axis=1)

        early, late = np.zeros(len(copies)), np.full(len(copies), duration)
        width = duration
        while width > RESOLUTION:
            middle, width = (early + late) / 2, width / 2
            margin = levels_after(middle) - self._thresholds[region, species]
            is_early = margin >= 0
            early, over = np.where(is_early, middle, early), np.where(is_early, margin, over)
            late, under = np.where(is_early, late, middle), np.where(is_early, under, margin)
        stepper.advance(start, duration, False, tiles)
        return early + (late - early) * over / (over - under)

    def _copy_from_tile(self) -> None:
        stepper = self._stepper
        holds_tile = [True] * FIRST_ZONE + [len(cells) > 0 for cells in self._zones]
        for name in ("above", "returned", "extinction"):
            by_copy = stepper.by_copy(getattr(stepper.watch, name)[-self._species :])
            getattr(self, name)[:, holds_tile] = by_copy[..., stepper.tiles.cells[0]].T[:, None]
