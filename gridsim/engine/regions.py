"""Arrival and extinction times of whole regions: the map, its mean tile, and named zones."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from gridsim.engine.codegen.source import template
from gridsim.engine.kernels.interface import SLACK
from gridsim.engine.kernels.region_levels import FIRST_ZONE, MEAN, TOTAL, Notes, has_news
from gridsim.engine.stepper import Stepper
from gridsim.model.evaluation import needs_a_case, stay_empty
from gridsim.scenario.conditions import Conditions

NOTES = "above", "returned", "extinction", "arrival"
# Halving stops at this many years, and a straight line does the rest.
RESOLUTION = 0.004
# An outbreak quick enough to come and go in one span infects a fair share of its tiles. So a tile
# that holds this many times the threshold will have seen it. Otherwise it is looked for monthly.
_TELLING_TILE, _LOOKS_A_YEAR = 20, 12
_TOO_BRIEF = 1 / 25  # years, for the equations to hide an outbreak in
_TRACE = 1e-9  # of the threshold. Such an outbreak leaves more than this at one end of the span.
_STOPS_WORTH_COMPILING = 1000  # for a lone map with no zones, whose sums are already known

At = tuple[np.ndarray, int, int]  # some copies, a region and a species


def _stretches_of(regions: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first cell and the end of each unbroken run, and where each region's runs begin."""
    runs = [
        np.column_stack([c[np.diff(c, prepend=-2) > 1], c[np.diff(c, append=np.inf) > 1] + 1])
        for c in regions
    ]
    return np.concatenate(runs), np.cumsum([0, *map(len, runs)])


class Regions:
    """Each array is by copy of the map, region and species, of which the infected are one."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, setup = stepper, stepper.setup
        self._species = len(setup.model.groups)
        self._weights = stepper.watch.weights[: self._species]
        self._zones = [np.flatnonzero(mask & setup.ever_open) for mask in setup.zones.values()]
        shape = stepper.copies, FIRST_ZONE + len(self._zones), self._species
        self._thresholds = np.full(shape[1:], setup.extinction.threshold * SLACK)
        whole_map = np.arange(stepper.map_cells if setup.is_packed else 0)
        regions = whole_map, whole_map[:0], *self._zones  # The mean tile uses the total.
        self._stretches = stepper.map_cells, *_stretches_of(regions)
        self._trace = (_TRACE - 1) * setup.extinction.threshold * SLACK  # as a margin
        self._is_from_afar = any(each.is_of_infection for each in setup.neighbourhoods)
        self._needs_a_case = self._is_from_afar or needs_a_case(setup.model)
        self.above = np.zeros(shape, bool)
        self.returned = np.zeros(shape, bool)
        self.arrival = np.full(shape, np.nan)  # dated closely only in zones
        self.extinction = np.full(shape, np.nan)
        self._notes = Notes(
            thresholds=self._thresholds,
            awaited=np.zeros(shape[:2], bool),
            margins=np.zeros((2, *shape)),
            **{name: getattr(self, name) for name in NOTES},
        )

    def use(self, conditions: Conditions) -> None:
        tiles = [max(np.count_nonzero(mask), 1) for mask in conditions.open_to.values()]
        # The infected have no mean tile, as dating its crossings would only slow a run.
        self._thresholds[MEAN] = np.inf
        self._thresholds[MEAN, : len(tiles)] = self._thresholds[TOTAL, : len(tiles)] * tiles

    def zone_totals(self, animals: np.ndarray) -> np.ndarray:
        """By copy, zone and compartment."""
        by_copy = self._stepper.by_copy(animals)
        totals = np.empty((len(self._zones), *by_copy.shape[:2]))
        for at, cells in enumerate(self._zones):
            totals[at] = by_copy.take(cells, axis=-1).sum(axis=-1)
        return totals.transpose(2, 0, 1)

    def advance(self, start: float, duration: float, copies: np.ndarray) -> np.ndarray:
        """Advance the tiles of these copies, and give each group's sum over them all."""
        stepper = self._stepper
        sums = stepper.advance(start, duration, True, stepper.tiles_of(copies))
        if stepper.setup.lone_tiles:
            self._copy_from_tile()
        elif self._has_news(duration, sums, copies):
            self._date_crossings(start, duration, copies)
        return sums[1]

    def _has_news(self, duration: float, sums: np.ndarray, copies: np.ndarray) -> bool:
        """It fills in the margins of those copies. `sums` are the kernel's, over them all."""
        stepper, setup, notes = self._stepper, self._stepper.setup, self._notes
        row, is_whole = setup.infected_row, setup.run.stochastic
        outbreaks = (
            -1 if row is None or (duration <= _TOO_BRIEF and not is_whole) else row,
            -np.inf if is_whole and not self._needs_a_case else self._trace,
            is_whole and self._is_from_afar,
        )
        if not setup.is_packed:
            notes.margins[:, 0, :FIRST_ZONE] = sums[:, None]
            if not self._zones and len(setup.timeline.stops) < _STOPS_WORTH_COMPILING:
                notes.margins[:] -= self._thresholds
                return has_news.py_func(copies, notes, outbreaks)
        ends = stepper.before.animals, stepper.after.animals
        call = ends, copies, self._stretches, self._weights, notes, outbreaks
        return all(stepper.workers.run(template("region_levels"), "the sums of regions", [call]))

    def _date_crossings(self, start: float, duration: float, copies: np.ndarray) -> None:
        """By replaying part of the span."""
        margins, awaited = self._notes.margins[:, copies], np.zeros_like(self._notes.awaited)
        awaited[copies] = self._notes.awaited[copies]
        # The other copies stay on the side where they were last seen.
        first, last = (np.where(self.above, np.inf, -np.inf) for _ in margins)
        first[copies], last[copies] = margins
        seen = self._outbreaks(start, duration, first, last, awaited)
        # The years into the span at which each margin is known.
        middle, zero = np.where(seen > 0, 0.0, first), np.zeros(seen.shape)
        points = [(zero, first), (seen, middle), (zero + duration, last)]
        risen, fallen = self._take_in(first)
        self.arrival[risen], self.extinction[fallen] = start, start
        for early, late in pairwise(points):
            risen, fallen = self._take_in(late[1])
            self.arrival[risen], risen[:, :FIRST_ZONE] = start + late[0][risen], False
            for times, crossed in ((self.arrival, risen), (self.extinction, fallen)):
                for region, species in np.argwhere(crossed.any(axis=0)):
                    at = np.flatnonzero(crossed[:, region, species]), region, species
                    ends = (each[at] for each in (*early, *late))
                    times[at] = start + self._crossing(at, start, duration, *ends)

    def _take_in(self, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives the regions that have just risen, and those just fallen, for the first time."""
        above, gone = margins >= 0, ~np.isnan(self.extinction)
        risen, fallen = above & np.isnan(self.arrival), self.above & ~above & ~gone
        self.returned |= above & gone
        self.above[:] = above
        return risen, fallen

    def _outbreaks(
        self,
        start: float,
        duration: float,
        first: np.ndarray,
        last: np.ndarray,
        awaited: np.ndarray,
    ) -> np.ndarray:
        """Years into the span at which a region's first outbreak was under way; else 0."""
        setup, seen = self._stepper.setup, np.zeros(first.shape)
        if (row := setup.infected_row) is None or not awaited.any():
            return seen
        has_traces = np.maximum(first, last)[..., row] > self._trace
        for region in np.flatnonzero(awaited.any(axis=0)).tolist():
            copies = np.flatnonzero(awaited[:, region])
            cells = self._stepper.in_copies(self._cells(region), copies)
            if not cells.size:
                continue
            if setup.tile_threshold >= setup.extinction.threshold:
                earliest = np.fmin.reduce(self._stepper.watch.arrival[row][cells], axis=1)
                seen[copies, region, row] = np.nan_to_num(earliest - start).clip(0, duration)
            unseen = has_traces[copies, region] & (seen[copies, region, row] == 0)
            unseen &= last[copies, region, row] < 0
            if unseen.any() and duration * _LOOKS_A_YEAR > 1.5:
                at = copies[unseen & ~self._tiles_would_tell(cells)], region, row
                seen[at] = self._monthly_look(at, start, duration)
        return seen

    def _tiles_would_tell(self, cells: np.ndarray) -> np.ndarray:
        setup = self._stepper.setup
        fullest = self._stepper.before.animals.sum(axis=0)[cells].max(axis=1)
        is_full = fullest >= _TELLING_TILE * setup.tile_threshold
        return is_full & (setup.tile_threshold == setup.extinction.threshold)

    def _monthly_look(self, at: At, start: float, duration: float) -> np.ndarray:
        seen, looks = np.zeros(len(at[0])), round(duration * _LOOKS_A_YEAR)
        if len(seen):
            with self._replaying(at, start, duration) as margin_after:
                for elapsed in np.arange(looks - 1, 0, -1) * duration / looks:
                    seen[margin_after(np.full(len(seen), elapsed)) >= 0] = elapsed
        return seen

    def _crossing(self, at: At, start: float, duration: float, *ends: np.ndarray) -> np.ndarray:
        """Years into the span. `ends` are a time and a margin on one side, and on the other."""
        early, before, late, after = ends
        width = duration
        with self._replaying(at, start, duration) as margin_after:
            while width > RESOLUTION:
                middle, width = (early + late) / 2, width / 2
                margin = margin_after(middle)
                is_early = (margin >= 0) == (before >= 0)
                early, before = np.where(is_early, (middle, margin), (early, before))
                late, after = np.where(is_early, (late, after), (middle, margin))
        return early + (late - early) * before / (before - after)

    def _cells(self, region: int) -> np.ndarray:
        if region >= FIRST_ZONE:
            return self._zones[region - FIRST_ZONE]
        return self._stepper.tiles.cells[: self._stepper.setup.open_tiles]

    @contextmanager
    def _replaying(
        self, at: At, start: float, duration: float
    ) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """Gives each copy's margin some years into the span. Where tiles keep to themselves
        within a span, only the region's own are replayed."""
        stepper, (copies, region, species) = self._stepper, at
        setup, cells = stepper.setup, stepper.in_copies(self._cells(region), copies)
        if stepper.coupling:
            tiles = stepper.tiles_of(copies)
        elif setup.run.stochastic:
            tiles = stepper.some_tiles(cells[self._may_hold(species, cells)])
        else:
            is_part = region >= FIRST_ZONE or setup.is_packed
            tiles = stepper.some_tiles(cells) if is_part else stepper.tiles
        owners = copies.searchsorted(tiles.cells[: tiles.number] // stepper.map_cells)

        def levels_after(elapsed: np.ndarray) -> np.ndarray:
            if not (setup.is_packed or (region >= FIRST_ZONE and stepper.coupling)):
                return stepper.advance(start, float(elapsed[0]), False, tiles)[1:, species]
            if setup.run.stochastic:
                durations = np.zeros((1, len(tiles.cells)))
                durations[0, : tiles.number] = elapsed[owners]
                stepper.advance(start, duration, False, tiles._replace(durations=durations))
            else:  # The equations' kernels take one span for all their tiles.
                for each in np.unique(elapsed).tolist():
                    stepper.advance(start, each, False, stepper.some_tiles(cells[elapsed == each]))
            animals = stepper.after.animals.take(cells, axis=1).sum(axis=-1)
            return (self._weights[species, :, None] * animals).sum(axis=0)

        yield lambda elapsed: levels_after(elapsed) - self._thresholds[region, species]
        stepper.advance(start, duration, False, tiles)

    def _may_hold(self, species: int, cells: np.ndarray) -> np.ndarray:
        """Whether each cell could have any of them at some time in the span."""
        model = self._stepper.setup.model
        own = list(model.groups.values())[species]
        rows = np.flatnonzero(np.isin(model.compartments, own))
        held = self._stepper.before.animals[rows[:, None, None], cells].any(axis=0)
        return held | (not stay_empty(model, own))

    def _copy_from_tile(self) -> None:
        stepper = self._stepper
        holds_tile = [True] * FIRST_ZONE + [len(cells) > 0 for cells in self._zones]
        for name in NOTES:
            by_copy = stepper.by_copy(getattr(stepper.watch, name)[-self._species :])
            getattr(self, name)[:, holds_tile] = by_copy[..., stepper.tiles.cells[0]].T[:, None]
