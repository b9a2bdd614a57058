"""Finding the tile that a release means."""

import numpy as np

from gridsim.errors import InputError
from gridsim.landscape import Grid
from gridsim.scenario.events import Place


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
