"""A point on the map, as a scenario gives it, and the tile that it lies in."""

from typing import Annotated, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from gridsim.errors import InputError
from gridsim.landscape import Grid
from gridsim.schema import Number, Table

WAYS_TO_PLACE: tuple[tuple[str, ...], ...] = ("x", "y"), ("lon", "lat"), ("row", "col")
Placed = TypeVar("Placed", bound="Place")


class Place(Table):
    _rivals: ClassVar = WAYS_TO_PLACE

    x: Number | None = Field(
        default=None,
        description="The easting in the coordinates of the map: usually metres, or tiles on a "
        "grid with no tile size. Give it with y.",
    )
    y: Number | None = Field(
        default=None, description="The northing, in the same units as x. Give it with x."
    )
    lon: Annotated[Number, Field(ge=-180, le=360)] | None = Field(
        default=None,
        description="The longitude, in degrees east. Give it with lat, on a map that has a "
        "coordinate system.",
    )
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = Field(
        default=None, description="The latitude, in degrees north. Give it with lon."
    )
    row: Annotated[int, Field(gt=-(2**40), lt=2**40)] | None = Field(
        default=None, description="The row of the tile, from 0 at the north. Give it with col."
    )
    col: Annotated[int, Field(gt=-(2**40), lt=2**40)] | None = Field(
        default=None, description="The column of the tile, from 0 at the west. Give it with row."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = tuple(key for key in Place.model_fields if getattr(self, key) is not None)
        if given and given not in WAYS_TO_PLACE:
            raise ValueError(
                f"it has {', '.join(given)}. Give one pair: x and y, lon and lat, or row and col."
            )
        return self


def position_of(place: Place, grid: Grid) -> tuple[float, float]:
    """In the grid's coordinates, whether or not it is on the map."""
    if place.x is not None and place.y is not None:
        return grid.from_map(place.x, place.y)
    if place.lon is not None and place.lat is not None:
        return grid.from_lonlat(place.lon, place.lat)
    return grid.geometry.xy((place.row or 0) + 0.5, (place.col or 0) + 0.5)


def with_tile(place: Placed, grid: Grid) -> Placed:
    """With its row and column filled in, even if those are off the map."""
    if place.row is not None:
        return place
    if place.x is None and place.lon is None and grid.shape != (1, 1):
        raise InputError("say where, with x and y, lon and lat, or row and col.")
    x, y = position_of(place, grid)
    row, col = grid.tile_at(x, y)
    _, south, east, _ = grid.bounds
    # A point on the map's own outline belongs to the tile inside it.
    return place.model_copy(update={"row": row - int(y == south), "col": col - int(x == east)})


def tile_of(place: Place) -> tuple[int, int]:
    assert place.row is not None and place.col is not None
    return place.row, place.col


def require_open(place: Place, grid: Grid, is_open: np.ndarray, who: str) -> None:
    """Otherwise names the nearest tile that is."""
    row, col = tile_of(place)
    on_map = 0 <= row < grid.rows and 0 <= col < grid.cols
    if on_map and is_open[row, col]:
        return
    typed = "the only tile" if on_map and grid.shape == (1, 1) else f"row {row}, col {col}"
    if place.x is not None:
        typed = f"x {place.x:.10g}, y {place.y:.10g}"
    elif place.lon is not None:
        typed = f"lon {place.lon:g}, lat {place.lat:g}"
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
