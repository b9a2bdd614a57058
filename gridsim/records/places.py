"""Where each record lies on the grid, from whichever of its columns give a place."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gridsim.errors import InputError, collecting_warnings, warn
from gridsim.files.tables import DataTable
from gridsim.files.tables.numbers import MISSING
from gridsim.files.text import simplified
from gridsim.landscape import Grid, projection
from gridsim.landscape.grid_references import BRITISH, SYSTEMS, columns_of_references, references_in
from gridsim.records.columns import SYSTEM_WORDS, Columns, system_named_in

ROLES = {
    "lonlat": ("lon", "lat"),
    "reference": ("grid_reference",),
    "xy": ("x", "y"),
    "tile": ("row", "col"),
}
_NEED_A_CRS = "lonlat", "reference"
_OSGB36_DEGREES = "EPSG:4277"
_FAR_AWAY = 1e15  # for a place that the grid's system cannot show
_UNKNOWN = {"unknown", "notrecorded"}
_ROWS_TRIED = 100


class Placer:
    """A place is x, y and the side of its square in metres, each NaN where it is not known."""

    def __init__(self, table: DataTable, columns: Columns, grid: Grid, crs: str | None) -> None:
        self._table, self._columns, self._grid = table, columns, grid
        self._crs = None if crs is None else projection.as_wkt(crs)
        self.systems: list[str] = []  # those that the rows were found to be in
        self._is_swapped = False

    def places(self) -> np.ndarray:
        """Three rows. A record that one way leaves without a place is tried the next way."""
        table = self._table
        readers: dict[str, Callable[[DataTable], np.ndarray]] = {
            "lonlat": self._by_lonlat,
            "reference": self._by_reference,
            "xy": self._by_xy,
            "tile": self._by_tile,
        }
        found, ways = np.full((3, len(table)), np.nan), self._ways()
        for way in ways:
            left = np.isnan(found[0])
            if left.any():
                found[:, left] = readers[way](table.rows(left))
        stated = self._stated_sides(table)
        found[2] = np.fmax(found[2], stated)
        if ways[0] != "reference" and "reference" in ways and np.isnan(stated).all():
            self._add_sides_of_references(found)
        if self._crs and not any(projection.same_crs(self._crs, each) for each in self.systems):
            raise InputError(
                f"crs is {projection.crs_name(self._crs)}, but the columns that give the places "
                f"({', '.join(self.columns_used)}) are not in it. Remove crs, or name others, as "
                f"in {self._columns.how('x')}."
            )
        return found

    @property
    def columns_used(self) -> list[str]:
        roles = [role for way in ROLES.values() for role in way]
        return [self._columns.chosen[role] for role in roles if role in self._columns.chosen]

    def fault(self, nowhere: np.ndarray) -> str:
        """The cells that leave the first of these rows without a place."""
        row, faults = int(nowhere.argmax()), []
        for name in self.columns_used:
            cell = self._table.text(name)[row]
            if cell.lower() in MISSING or name == self._columns.chosen.get("grid_reference"):
                faults.append(f"{name} is '{cell[:40]}'" if cell else f"{name} is blank")
        return f"line {self._table.lines[row]}: {', and '.join(faults)}"

    def swapped_pair(self, lines: np.ndarray) -> str | None:
        """The two columns that would put most of these lines on the map, if they were swapped."""
        if not len(lines) or self._ways()[0] == "reference":
            return None
        rows = self._table.rows(np.isin(self._table.lines, lines[:_ROWS_TRIED]))
        trial = Placer(rows, self._columns, self._grid, self._crs)
        trial._is_swapped = True
        with collecting_warnings(), suppress(InputError):
            x, y, _ = trial.places()
            if np.mean(tiles_of(x, y, self._grid) >= 0) > 0.5:
                return " and ".join(self._columns.chosen[role] for role in ROLES[self._ways()[0]])
        return None

    def _ways(self) -> list[str]:
        columns = self._columns
        ways = [way for way, roles in ROLES.items() if all(map(columns.has, roles))]
        if named := [way for way in ROLES if any(map(columns.given.get, ROLES[way]))]:
            for way in set(named) - set(ways):
                raise InputError(f"columns: give both {' and '.join(ROLES[way])}.")
            ways = named
        if not ways and (likely := columns_of_references(self._table)):
            columns.given["grid_reference"] = columns.only("grid_reference", likely)
            ways = ["reference"]
        if not ways:
            raise InputError(
                "it needs the columns x and y, lon and lat, a grid reference, or row and col, but "
                f"it has {', '.join(self._table.names[:20])}. Name them, as in {columns.how('x')}."
            )
        if self._grid.crs is None:
            ways = [way for way in ways if way not in _NEED_A_CRS] or ways
        # Longitude and latitude mean one thing, whereas x and y need their system to be known.
        if "xy" in ways and self._crs and not projection.in_degrees(self._crs):
            ways.sort(key=lambda way: way != "xy")
        return ways

    def _coordinates(self, table: DataTable, way: str) -> tuple[np.ndarray, np.ndarray, str]:
        pair = self._columns.pair(*ROLES[way])
        assert pair
        first, second = (table.numbers(name) for name in pair)
        if self._is_swapped:
            first, second = second, first
        first[np.isnan(second)] = np.nan
        return first, second, pair[0]

    def _by_lonlat(self, table: DataTable) -> np.ndarray:
        lon, lat, name = self._coordinates(table, "lonlat")
        column = self._columns.one("datum")
        given = self._crs if projection.in_degrees(self._crs) else None
        systems = self._systems_of_rows(table, column, given or system_named_in(name) or "wgs84")
        places = np.full((3, len(table)), np.nan)
        for system, rows in systems.items():
            datum = projection.degrees_of(system or projection.LONLAT)
            places[:2, rows] = self._on_grid(lon[rows], lat[rows], datum)
        return places

    def _by_xy(self, table: DataTable) -> np.ndarray:
        x, y, name = self._coordinates(table, "xy")
        # Recorders often give a square's south-west corner, as its grid reference does.
        sides = self._numbers(table, "precision")
        with np.errstate(invalid="ignore"):
            is_corner = (x % sides == 0) & (y % sides == 0) & (sides > 1)
        x, y = x + np.where(is_corner, sides / 2, 0), y + np.where(is_corner, sides / 2, 0)
        default = self._crs or system_named_in(name)
        places = np.full((3, len(table)), np.nan)
        for system, rows in self._systems_of_rows(table, self._columns.one("crs"), default).items():
            if system == BRITISH:
                # The NBN exchange format's "OSGB36" is longitude and latitude on the British datum.
                angles = rows & (np.abs(x) <= 180) & (np.abs(y) <= 90)
                places[:2, angles] = self._on_grid(x[angles], y[angles], _OSGB36_DEGREES)
                rows = rows & ~angles
            places[:2, rows] = self._on_grid(x[rows], y[rows], system)
        return places

    def _by_reference(self, table: DataTable) -> np.ndarray:
        x, y, sides, systems = references_in(table, str(self._columns.one("grid_reference")))
        places = np.stack([x, y, sides])
        for at, system in enumerate(SYSTEMS):
            rows = systems == at
            places[:2, rows] = self._on_grid(x[rows], y[rows], system)
        return places

    def _by_tile(self, table: DataTable) -> np.ndarray:
        row, col, _ = self._coordinates(table, "tile")
        fractional = (row % 1 > 0) | (col % 1 > 0)
        if fractional.any():
            line = table.lines[fractional.argmax()]
            raise InputError(f"line {line}: row and col must be whole numbers, from 0.")
        x, y = self._grid.geometry.xy(row + 0.5, col + 0.5)
        return np.stack([x, y, np.full(len(table), np.nan)])

    def _systems_of_rows(
        self, table: DataTable, column: str | None, default: str | None
    ) -> dict[str | None, np.ndarray]:
        """Each system, with the rows that are in it. None is the map's own."""
        default = SYSTEM_WORDS.get(default or "", default)
        if column is None:
            return {default: np.ones(len(table), bool)}
        systems = table.parsed(column, lambda cell: _system(cell) or default, object)
        return {system: systems == system for system in dict.fromkeys(systems)}

    def _on_grid(self, x: np.ndarray, y: np.ndarray, system: str | None) -> np.ndarray:
        places, given, grid = np.stack([x, y]), ~np.isnan(x), self._grid
        if not given.any():
            return places
        x, y = x[given], y[given]
        if system is None:
            places[:, given] = grid.from_map(x, y)
            self._warn_of_degrees(x, y, places[:, given])
            return places
        self.systems.append(system)
        if grid.crs is None:
            raise InputError(
                f"its places are in {projection.crs_name(system)}, but the landscape names no "
                'coordinate system. Set landscape.crs, such as "EPSG:27700".'
            )
        projected = np.stack(projection.project(x, y, system, grid.crs))
        places[:, given] = np.where(np.isfinite(projected), projected, _FAR_AWAY)
        return places

    def _warn_of_degrees(self, x: np.ndarray, y: np.ndarray, placed: np.ndarray) -> None:
        """On a map whose corner is at 0, 0 they would all fall in one tile."""
        are_small = projection.could_be_degrees(projection.bounds_of(*placed))
        if self._grid.crs and self._grid.step >= 100 and are_small and (x % 1 + y % 1).any():
            warn(
                "degrees-as-metres",
                "its x and y look like degrees, but are read as metres. If "
                'they are longitude and latitude, set crs = "EPSG:4326".',
                self._table.path,
            )

    def _numbers(self, table: DataTable, role: str) -> np.ndarray:
        """Metres, from cells such as 100, "100m" or "1 km"."""
        column = self._columns.one(role)
        return table.parsed(column, _metres) if column else np.full(len(table), np.nan)

    def _stated_sides(self, table: DataTable) -> np.ndarray:
        # Darwin Core's uncertainty is the radius of the circle through a square's corners.
        radii = self._numbers(table, "uncertainty")
        return np.fmax(self._numbers(table, "precision"), radii * math.sqrt(2))

    def _add_sides_of_references(self, found: np.ndarray) -> None:
        """Coordinates that are just the centre of a reference are no more exact than it is."""
        if len(self._columns.candidates("grid_reference")) != 1:
            return
        x, y, sides = self._by_reference(self._table)
        is_centre = np.hypot(x - found[0], y - found[1]) < 0.02 * sides
        found[2, is_centre] = sides[is_centre]


def _system(cell: str) -> str | None:
    word = simplified(cell)
    if cell.lower() in MISSING or word in _UNKNOWN:
        return None
    if word in SYSTEM_WORDS:
        return SYSTEM_WORDS[word]
    try:
        return projection.as_wkt(cell.removesuffix(".0"))
    except InputError:
        raise ValueError(
            "which is not a known coordinate system. Write OSGB, OSI, ITM, WGS84 or an EPSG code "
            'or, if the column is of something else, set columns = { crs = "" }.'
        ) from None


def _metres(cell: str) -> float:
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(m|km|)", re.sub(r",(?=\d{3})", "", cell.lower()))
    if not found:
        return math.nan
    return float(found[1].replace(",", ".")) * (1000 if found[2] == "km" else 1)


def tiles_of(x: np.ndarray, y: np.ndarray, grid: Grid) -> np.ndarray:
    """Row * columns + column, or -1 off the map.

    A tile owns its south and west edges, as a grid square does, and also the map's own outline.
    """
    west, south, east, north = grid.bounds
    on_map = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    col = np.minimum((x[on_map] - west) // grid.step, grid.cols - 1)
    row = np.maximum(grid.rows - 1 - (y[on_map] - south) // grid.step, 0)
    tiles = np.full(len(x), -1)
    tiles[on_map] = row * grid.cols + col
    return tiles
