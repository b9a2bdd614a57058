"""A map saved as a table of cells: their centres or grid references, and values."""

from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, suggest, warn
from gridsim.files.tables import DataTable, read_table
from gridsim.files.tables.table import rows_where
from gridsim.files.text import simplified
from gridsim.landscape import projection
from gridsim.landscape.grid import check_size
from gridsim.landscape.grid_references import SYSTEMS, columns_of_references, references_in
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, Geometry, Raster
from gridsim.landscape.sources import Layer

XY_COLUMNS = (("x", "easting", "eastings", "east"), ("y", "northing", "northings", "north"))
LONLAT_COLUMNS = (
    ("lon", "long", "lng", "longitude", "decimalLongitude"),
    ("lat", "latitude", "decimalLatitude"),
)
_ROW_NUMBERS = "", "unnamed0", "id", "fid", "objectid", "pointid", "index", "cell"


def find_pair(table: DataTable, spellings: tuple[tuple[str, ...], ...]) -> tuple[str, str] | None:
    first, second = (table.find(*each) for each in spellings)
    return None if first is None or second is None else (first, second)


def open_point_grid(path: Path, layer: Layer) -> Raster:
    table = read_table(path, layer.layer)
    with blame(path):
        table = table.rows(rows_where(table, layer.where or {}))
        x, y, geometry, place = _places(table)
        column = _value_column(
            table, layer.variable, (*place, *map(table.header, layer.where or {}))
        )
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


def _places(table: DataTable) -> tuple[np.ndarray, np.ndarray, Geometry, tuple[str, ...]]:
    """The centres, the cells that they are of, and the columns that hold places."""
    xy, lonlat = find_pair(table, XY_COLUMNS), find_pair(table, LONLAT_COLUMNS)
    if place := xy or lonlat:
        x, y = (table.numbers(name, required=True) for name in place)
        return x, y, _lattice(x, y, None if xy else projection.LONLAT), (*place, *(lonlat or ()))
    columns = columns_of_references(table)
    if len(columns) != 1:
        raise InputError(
            "a map in a table needs columns x and y, lon and lat, or one of grid references, but "
            f"it has {', '.join(table.names[:10])[:200]}. Add them, or give a GeoTIFF, an ESRI "
            "ASCII grid or a NetCDF file."
        )
    x, y, sides, systems = references_in(table, columns[0])
    is_odd = (sides != sides[0]) | (systems != systems[0])
    if is_odd.any():
        raise InputError(
            f"{table.cite(columns[0], is_odd)}, but a map's squares must be of one size on one "
            "grid. Correct it, or remove the line."
        )
    crs = projection.as_wkt(SYSTEMS[int(systems[0])])
    return x, y, _lattice(x, y, crs, side=float(sides[0])), (columns[0],)


def _value_column(table: DataTable, variable: str | None, coordinates: tuple[str, ...]) -> str:
    others = [name for name in table.names if name not in coordinates]
    others = [name for name in others if table.has_numbers(name)] or others
    if not others:
        raise InputError("it has places but no values. Add a column of them.")
    if variable:
        return variable
    if len(others) == 1:
        return others[0]
    named = [name for name in others if name.lower() in ("value", "z")]
    if len(named) != 1:
        raise InputError(f"set variable to the column of values. {suggest('', others)}")
    if rivals := [n for n in others if n != named[0] and simplified(n) not in _ROW_NUMBERS]:
        warn(
            "one-column-used",
            f"its column {named[0]} is used, and not {' or '.join(rivals[:5])}. Set "
            "variable to choose one.",
            table.path,
        )
    return named[0]


def _lattice(x: np.ndarray, y: np.ndarray, crs: str | None, side: float = 0.0) -> Geometry:
    dx, dy = side or _spacing(x), side or _spacing(y)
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
