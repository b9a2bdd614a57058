"""Tables of sightings or counts, added up tile by tile."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, suggest, warn
from gridsim.files.table import DataTable, read_table, simplified
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.readers.point_grid import LONLAT_COLUMNS, XY_COLUMNS, find_pair

_ROW_COL_COLUMNS = (("row",), ("col", "column"))
_KIND_COLUMNS = ("compartment", "species", "vernacularName", "commonName", "scientificName")
_COUNT_COLUMNS = (
    "count",
    "counts",
    "individualCount",
    "animals",
    "number",
    "abundance",
    "n",
    "total",
)


def read_counts(
    path: str | os.PathLike[str], grid: Grid, folder: Path, names: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """Animals in each tile, for each compartment that the table mentions.

    `names` maps each accepted spelling, of a compartment or a species, to its compartment.
    """
    path = folder / path
    table = read_table(path)
    with blame(path):
        rows, cols, place = _tiles(table, grid)
        on_map = (rows >= 0) & (rows < grid.rows) & (cols >= 0) & (cols < grid.cols)
        if not on_map.any():
            raise InputError(
                f"none of its places is on the map, which spans {projection.describe(grid.bounds)}"
                f". Check the columns {place[0]} and {place[1]}."
            )
        year = table.find("year")
        if year and len(set(table.text(year))) > 1:
            warn(f"{path}: counts from different years are added together. Keep one year's.")
        totals: dict[str, np.ndarray] = {}
        for compartment, animals in _animals(table, names, place):
            if compartment not in totals:
                totals[compartment] = np.zeros(grid.shape)
            np.add.at(totals[compartment], (rows[on_map], cols[on_map]), animals[on_map])
    if not on_map.all():
        warn(
            f"{path}: {np.count_nonzero(~on_map)} of its {len(table)} places are off the map or "
            f"blank, and are left out. The first is on line {table.lines[on_map.argmin()]}."
        )
    return totals


def _tiles(table: DataTable, grid: Grid) -> tuple[np.ndarray, np.ndarray, tuple[str, str]]:
    xy, lonlat = find_pair(table, XY_COLUMNS), find_pair(table, LONLAT_COLUMNS)
    place = xy or find_pair(table, _ROW_COL_COLUMNS) or lonlat
    if lonlat and grid.crs:
        # Longitude and latitude mean one thing, whereas x and y may be in another system.
        place = lonlat
    if place is None:
        raise InputError(
            "it needs the columns x and y, lon and lat, or row and col, but it has "
            f"{', '.join(table.names[:20])}. Rename the two that give the place."
        )
    first, second = (table.numbers(name) for name in place)
    given = ~np.isnan(first + second)
    first, second = first[given], second[given]
    rows, cols = np.full((2, len(table)), -1)
    if not given.any():
        return rows, cols, place
    if place in (xy, lonlat):
        locate = grid.from_map if place == xy else grid.from_lonlat
        rows[given], cols[given] = grid.tile_at(*locate(first, second))
        return rows, cols, place
    fractional = (first % 1 != 0) | (second % 1 != 0)
    if fractional.any():
        line = table.lines[given][fractional.argmax()]
        raise InputError(f"line {line}: row and col must be whole numbers, from 0.")
    rows[given], cols[given] = first.clip(-1, grid.rows), second.clip(-1, grid.cols)
    return rows, cols, place


def _compartment(typed: str, names: Mapping[str, str]) -> str | None:
    if typed in names:
        return names[typed]
    alike = {names[name] for name in names if simplified(name) == simplified(typed)}
    return alike.pop() if len(alike) == 1 else None


def _animals(
    table: DataTable, names: Mapping[str, str], place: tuple[str, str]
) -> list[tuple[str, np.ndarray]]:
    """Compartments, each with a number of animals for every line."""
    kind, count = table.find(*_KIND_COLUMNS), table.find(*_COUNT_COLUMNS)
    if kind is None:
        wide = {name: _compartment(name, names) for name in table.names if name not in place}
        if any(wide.values()):
            return _animals_by_column(table, wide, names)
        if len(set(names.values())) != 1:
            raise InputError(
                "it does not say which animals it counts. Add a species column, or a column of "
                f"numbers for any of: {', '.join(names)}."
            )
    animals = np.ones(len(table)) if count is None else _numbers(table, count, blank=1)
    status = table.find("occurrenceStatus")
    if status:
        animals[[cell.lower() == "absent" for cell in table.text(status)]] = 0
    others = [name for name in table.names if name not in (*place, kind)]
    if count is None and others:
        warn(
            f"{table.path}: it has no column named count, so each line is one animal. If one of "
            f"{', '.join(others[:8])} holds the numbers, rename it."
        )
    if kind is None:
        return [(next(iter(names.values())), animals)]
    kinds = np.array(table.text(kind))
    found = []
    for typed in dict.fromkeys(kinds.tolist()):
        compartment = _compartment(typed, names)
        if compartment is None:
            raise InputError(
                f"line {table.lines[(kinds == typed).argmax()]}: '{typed}' is not a species or "
                f"compartment of the model. {suggest(typed, names)}"
            )
        found.append((compartment, np.where(kinds == typed, animals, 0.0)))
    return found


def _animals_by_column(
    table: DataTable, compartment_of: Mapping[str, str | None], names: Mapping[str, str]
) -> list[tuple[str, np.ndarray]]:
    """For a wide table, which has a column for each species or compartment."""
    used = {}
    for column, compartment in compartment_of.items():
        if compartment is not None:
            used[column] = compartment
            continue
        hint = suggest(column, names)
        looks_misspelt = "?" in hint
        if looks_misspelt and column.lower() not in ("year", "date"):
            warn(f"{table.path}: the column '{column}' is not used. {hint}")
    if len(set(used.values())) < len(used):
        raise InputError(
            "it has columns for both a species and its first compartment, which would be "
            "counted twice. Keep one or the other."
        )
    return [(compartment, _numbers(table, column, blank=0)) for column, compartment in used.items()]


def _numbers(table: DataTable, column: str, blank: float) -> np.ndarray:
    numbers = table.numbers(column)
    negative = numbers < 0
    if negative.any():
        raise InputError(
            f"line {table.lines[negative.argmax()]}: {column} is {numbers[negative][0]:g}. "
            "Make it 0 or more."
        )
    missing = np.isnan(numbers)
    if blank and missing.any():
        warn(
            f"{table.path}: {column} is blank on {missing.sum()} lines, from line "
            f"{table.lines[missing.argmax()]}. Each is taken as one animal."
        )
    return np.where(missing, blank, numbers)
