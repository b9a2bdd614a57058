"""A map saved as a table of cell centres: x, y, value."""

from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, suggest
from gridsim.files.table import DataTable, read_table
from gridsim.landscape import projection
from gridsim.landscape.limits import check_size
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, Geometry, Raster

XY_COLUMNS = (("x", "easting", "eastings", "east"), ("y", "northing", "northings", "north"))
LONLAT_COLUMNS = (
    ("lon", "long", "lng", "longitude", "decimalLongitude"),
    ("lat", "latitude", "decimalLatitude"),
)


def find_pair(table: DataTable, spellings: tuple[tuple[str, ...], ...]) -> tuple[str, str] | None:
    first, second = (table.find(*each) for each in spellings)
    return None if first is None or second is None else (first, second)


def open_point_grid(path: Path, variable: str | None) -> Raster:
    table = read_table(path)
    with blame(path):
        xy, lonlat = find_pair(table, XY_COLUMNS), find_pair(table, LONLAT_COLUMNS)
        place = xy or lonlat
        if place is None:
            raise InputError(
                f"a map in a table needs columns x and y, or lon and lat, but it has "
                f"{', '.join(table.names[:10])[:200]}. Add them, or give a GeoTIFF, an ESRI ASCII "
                "grid or a NetCDF file."
            )
        column = _value_column(table, variable, (*place, *(lonlat or ())))
        x, y = (table.numbers(name, required=True) for name in place)
        geometry = _lattice(x, y, None if xy else projection.LONLAT)
        rows, cols = (each - 0.5 for each in geometry.row_col(x, y))
        off_centre = np.maximum(np.abs(rows - rows.round()), np.abs(cols - cols.round()))
        if off_centre.max() > 10 * EDGE_TOLERANCE:
            raise InputError(
                f"line {table.lines[off_centre.argmax()]} is not on a regular grid with the "
                "others. Give the centres of equal cells."
            )
        check_size(*geometry.shape, "Check that the points are the centres of equal cells.")
        cells = rows.round().astype(np.int64) * geometry.cols + cols.round().astype(np.int64)
        _, first_seen = np.unique(cells, return_index=True)
        repeated = np.setdiff1d(np.arange(len(cells)), first_seen)
        if repeated.size:
            raise InputError(
                f"line {table.lines[repeated[0]]} repeats the place of an earlier line. "
                "Give each cell once."
            )
        values = np.full(geometry.shape, np.nan)
        values.flat[cells] = table.numbers(column)
    return Raster.of_array(str(path), geometry, values)


def _value_column(table: DataTable, variable: str | None, coordinates: tuple[str, ...]) -> str:
    others = [name for name in table.names if name not in coordinates]
    others = [name for name in others if table.has_numbers(name)] or others
    if not others:
        raise InputError("it has places but no values. Add a column of them.")
    if variable:
        return variable
    if len(others) == 1:
        return others[0]
    column = table.find("value", "z")
    if column is None:
        raise InputError(f"set variable to the column of values. {suggest('', others)}")
    return column


def _lattice(x: np.ndarray, y: np.ndarray, crs: str | None) -> Geometry:
    dx, dy = _spacing(x), _spacing(y)
    if not (dx or dy):
        raise InputError("a single point does not show the size of a cell. Give more of the map.")
    dx, dy = dx or dy, dy or dx
    rows, cols = round(np.ptp(y) / dy) + 1, round(np.ptp(x) / dx) + 1
    return Geometry(rows, cols, float(x.min() - dx / 2), float(y.max() + dy / 2), dx, -dy, crs)


def _spacing(centres: np.ndarray) -> float:
    gaps = np.diff(np.unique(centres))
    gaps = gaps[gaps > 1e-7 * np.abs(centres).max()]
    if not gaps.size:
        return 0.0
    # Averaged over the whole span, as each centre may have been rounded.
    return float(np.ptp(centres) / np.round(gaps / gaps.min()).sum())
