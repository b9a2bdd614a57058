"""Which tiles are open when, and so where and whether released animals can be put."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import Grid
from gridsim.scenario.conditions import Change, ChangingConditions, Conditions, cut_down
from gridsim.scenario.events import Place
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.timeline import Timeline

_TIMING = {"time", "every", "until", "start", "end"}


def changes_left_to_luck(
    scenario: Scenario, drawn: Iterable[str], rows: Mapping[str, Sequence[float]]
) -> list[bool]:
    """Whether each can close a place to arrivals in one replicate and not in another.

    Of the uncertain keys, that takes a time, or a column of `rows` that holds a 0.
    """
    paths = [
        path
        for key in drawn
        if (path := scenario._path(key))[-1] in _TIMING or 0 in rows.get(key, ())
    ]
    arrivals_vary = any(path[0] in ("release", "removal") for path in paths)
    varying = {path[1] for path in paths if path[0] == "change"}
    return [
        arrivals_vary or str(at) in varying or each.chance is not None
        for at, each in enumerate(scenario.change)
    ]


class Openings:
    def __init__(
        self,
        base: Conditions,
        changes: Sequence[Change],
        timeline: Timeline,
        by_luck: Sequence[bool],
        start: float,
    ) -> None:
        self.model, self.years = base.model, start + timeline.stops
        opening = cut_down(changes, base.opening_names)
        self._changing = ChangingConditions(base, opening, timeline)
        self._switches = sorted(timeline.switches)
        self.ever_open, self.left_to_luck = np.zeros((2, *base.shape), bool)
        for stop in self._switches:
            if stop == 0 or any(opening[index].values for index in timeline.switches[stop]):
                for mask in self._changing.at(stop).open_to.values():
                    self.ever_open |= mask
        for change, is_lucky in zip(opening, by_luck, strict=True):
            if is_lucky and change.values:
                self.left_to_luck |= True if change.zone is None else change.zone

    def at(self, stops: list[int]) -> Iterator[tuple[list[int], dict[str, np.ndarray]]]:
        """Those of the stops that fall between two switches, and each species' open tiles then."""
        between = defaultdict(list)
        for stop in stops:
            between[self._switches[bisect_right(self._switches, stop) - 1]].append(stop)
        for switch, own in sorted(between.items()):
            yield own, self._changing.at(switch).open_to


class Arrivals:
    """The places of the releases, or of the translocations, that `schedule` lists by stop.

    A closed place is refused, unless luck has a say in it: a scenario must run with every seed or
    with none. The occasions on which it is closed are then struck from the schedule.
    """

    def __init__(self, openings: Openings, grid: Grid, schedule: dict[int, list[int]]) -> None:
        self._openings, self._grid, self._schedule = openings, grid, schedule
        self._stops = defaultdict(list)
        for stop, indices in schedule.items():
            for index in indices:
                self._stops[index].append(stop)

    def cell(self, key: str, at: int, place: Place, names: Iterable[str]) -> int:
        species, is_open = self._species(names), self._openings.ever_open
        for _, open_to in self._openings.at(self._stops[at]):
            for each in species:
                is_open = is_open & open_to[each]
        allowed = is_open | self._openings.left_to_luck
        with blame(key):
            row, col = find_tile(place, self._grid, allowed, " and ".join(species))
        if not is_open[row, col]:
            self._strike(key, at, species, lambda mask: mask[row, col])
        return row * self._grid.cols + col

    def cells_in(self, key: str, at: int, zone: np.ndarray, names: Iterable[str]) -> np.ndarray:
        species = self._species(names)
        if (zone & self._openings.left_to_luck).any():
            self._strike(key, at, species, lambda mask: (zone & mask).any())
            return np.flatnonzero(zone & self._openings.ever_open)
        for _, open_to in self._openings.at(self._stops[at]):
            for each in species:
                if not (zone & open_to[each]).any():
                    raise InputError(
                        f"{key}: no tile of its zone is open to {each} then. Check the zone."
                    )
        return np.flatnonzero(zone & self._openings.ever_open)

    def _species(self, names: Iterable[str]) -> list[str]:
        return sorted({self._openings.model.species_of.get(name, name) for name in names})

    def _strike(
        self, key: str, at: int, species: list[str], has_room: Callable[[np.ndarray], object]
    ) -> None:
        struck = []
        for stops, open_to in self._openings.at(self._stops[at]):
            if not all(has_room(open_to[each]) for each in species):
                struck += stops
        for stop in struck:
            self._schedule[stop].remove(at)
            if not self._schedule[stop]:
                del self._schedule[stop]
        if struck:
            warn(
                f"{key}: a change that is left to chance can close its place, as in year "
                f"{self._openings.years[min(struck)]:.10g}. Whenever it is closed, no animals are "
                "moved or paid for. If they would go elsewhere, give a place that stays open."
            )


def position_of(place: Place, grid: Grid) -> tuple[float, float]:
    """In the grid's coordinates, whether or not it is on the map."""
    if place.x is not None and place.y is not None:
        return grid.from_map(place.x, place.y)
    if place.lon is not None and place.lat is not None:
        return grid.from_lonlat(place.lon, place.lat)
    return grid.geometry.xy((place.row or 0) + 0.5, (place.col or 0) + 0.5)


def find_tile(place: Place, grid: Grid, is_open: np.ndarray, who: str) -> tuple[int, int]:
    """The row and column of `place`, which must be open. Otherwise names the nearest that is."""
    if place.row is not None and place.col is not None:
        row, col, typed = place.row, place.col, f"row {place.row}, col {place.col}"
    elif place.x is not None and place.y is not None:
        x, y = position_of(place, grid)
        row, col = grid.tile_at(x, y)
        _, south, east, _ = grid.bounds
        # A point on the map's own outline belongs to the tile inside it.
        if y == south:
            row -= 1
        if x == east:
            col -= 1
        typed = f"x {place.x:.10g}, y {place.y:.10g}"
    elif place.lon is not None and place.lat is not None:
        row, col = grid.tile_at(*position_of(place, grid))
        typed = f"lon {place.lon:g}, lat {place.lat:g}"
    elif grid.shape == (1, 1):
        row, col, typed = 0, 0, "the only tile"
    else:
        raise InputError("say where, with x and y, lon and lat, or row and col.")
    on_map = 0 <= row < grid.rows and 0 <= col < grid.cols
    if on_map and is_open[row, col]:
        return row, col
    problem = (
        f"is closed to {who} at that time (sea, no data, or no habitat)"
        if on_map
        else f"is off the map, which has {grid.rows} rows and {grid.cols} columns"
    )
    rows, cols = np.nonzero(is_open)
    if not len(rows):
        problem = f"is closed to {who} at that time"
        raise InputError(f"{typed} {problem}, and so is every tile. Check the maps and capacities.")
    nearest = np.hypot(rows - float(row), cols - float(col)).argmin()
    tile = grid.describe_tile(int(rows[nearest]), int(cols[nearest]))
    raise InputError(f"{typed} {problem}. The nearest open tile is {tile}.")
