"""A map as its file holds it: where its cells lie, and a way to read a window of them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridsim.errors import warn
from gridsim.landscape import projection
from gridsim.landscape.projection import Bounds, Coordinate

# Edges closer than this share of a cell are the same edge; float32 coordinates are that rough.
EDGE_TOLERANCE = 0.01
STRIP_CELLS = 500_000
# No real map has a coordinate this large, in any unit.
MAX_COORDINATE = 1e12
# Distances are cut to this, so that they can be turned into whole numbers.
FARTHEST = 1e15

_HUGE = 1e30
_LEAST_HUGE_FILL = 9e19  # Climate models use 1e20.
_LARGEST_BYTE = 255
_USUAL_FILLS = (-32768, -32767, -9999, -999, -128, -99, _LARGEST_BYTE, 9999, 32767, 65535)


@dataclass(frozen=True)
class Geometry:
    """Cells of any shape in any system. An abstract one has indices for coordinates."""

    rows: int
    cols: int
    west: float
    north: float
    dx: float
    dy: float  # negative when the first row is the northmost
    crs: str | None = None
    x_per_row: float = 0.0
    y_per_col: float = 0.0

    @classmethod
    def abstract(cls, rows: int, cols: int) -> "Geometry":
        return cls(rows, cols, -0.5, rows - 0.5, 1.0, -1.0)

    @property
    def is_abstract(self) -> bool:
        return self == Geometry.abstract(self.rows, self.cols)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def is_rotated(self) -> bool:
        drift = abs(self.x_per_row) * self.rows + abs(self.y_per_col) * self.cols
        return drift > EDGE_TOLERANCE * self.cell_size

    @property
    def cell_size(self) -> float:
        """The side of a square with a cell's area, in the system's units."""
        return math.sqrt(abs(self.dx * self.dy - self.x_per_row * self.y_per_col))

    @property
    def cell_metres(self) -> float:
        size = self.cell_size * projection.metres_per_unit(self.crs)
        if projection.in_degrees(self.crs):
            _, latitude = self.xy(self.rows / 2, self.cols / 2)
            size *= math.sqrt(max(math.cos(math.radians(latitude)), 1e-3))
        return size

    @property
    def bounds(self) -> Bounds:
        rows, cols = np.array([0, 0, self.rows, self.rows]), np.array([0, self.cols] * 2)
        return projection.bounds_of(*self.xy(rows, cols))

    def xy(self, row: Coordinate, col: Coordinate) -> tuple[Coordinate, Coordinate]:
        """The place of a fractional row and column; whole numbers are cell corners."""
        return (
            self.west + col * self.dx + row * self.x_per_row,
            self.north + row * self.dy + col * self.y_per_col,
        )

    def row_col(self, x: Coordinate, y: Coordinate) -> tuple[Coordinate, Coordinate]:
        determinant = self.dx * self.dy - self.x_per_row * self.y_per_col
        right, up = x - self.west, y - self.north
        return (
            (up * self.dx - right * self.y_per_col) / determinant,
            (right * self.dy - up * self.x_per_row) / determinant,
        )

    def window(self, rows: slice, cols: slice) -> "Geometry":
        west, north = self.xy(rows.start, cols.start)
        return replace(
            self, rows=rows.stop - rows.start, cols=cols.stop - cols.start, west=west, north=north
        )

    def cells_under(
        self, bounds: Bounds, tolerance: float = EDGE_TOLERANCE
    ) -> tuple[slice, slice] | None:
        """The rows and columns that a box reaches, or None if it misses."""
        west, south, east, north = np.clip(bounds, -FARTHEST, FARTHEST)
        if projection.in_degrees(self.crs) and east - west < projection.TURN:
            middle, _ = self.xy(self.rows / 2, self.cols / 2)
            shift = projection.TURN * round((middle - (west + east) / 2) / projection.TURN)
            west, east = west + shift, east + shift
        rows, cols = self.row_col(np.array([west, east] * 2), np.repeat([south, north], 2))
        spans = []
        for reach, count in ((rows, self.rows), (cols, self.cols)):
            first = math.floor(reach.min() + tolerance)
            last = max(math.ceil(reach.max() - tolerance), first + 1)
            if last <= 0 or first >= count:
                return None
            spans.append(slice(max(first, 0), min(last, count)))
        return spans[0], spans[1]

    def offset_in(self, other: "Geometry") -> tuple[int, int] | None:
        """Where these cells start among `other`'s, if they are the very same cells."""
        if not projection.same_crs(self.crs, other.crs):
            return None
        top, left = (round(each) for each in other.row_col(self.west, self.north))
        for row, col in ((0, 0), (self.rows, 0), (0, self.cols)):
            other_row, other_col = other.row_col(*self.xy(row, col))
            if max(abs(other_row - top - row), abs(other_col - left - col)) > EDGE_TOLERANCE:
                return None
        return top, left

    def in_metres(self) -> "Geometry":
        """The same cells, if their system is in feet or the like, in its metric version."""
        unit = projection.metres_per_unit(self.crs)
        if self.crs is None or unit == 1 or projection.in_degrees(self.crs):
            return self
        lengths = ("west", "north", "dx", "dy", "x_per_row", "y_per_col")
        scaled = {name: getattr(self, name) * unit for name in lengths}
        return replace(self, crs=projection.metric_version(self.crs), **scaled)

    def strips(self, cells: float = STRIP_CELLS) -> Iterator[slice]:
        height = max(int(cells // self.cols), 1)
        for top in range(0, self.rows, height):
            yield slice(top, min(top + height, self.rows))


@dataclass(frozen=True)
class Raster:
    """`read(rows, cols)` gives a new float64 array, NaN where there is no data.

    Derived rasters may stack several fields on a leading axis.
    """

    name: str
    geometry: Geometry
    read: Callable[[slice, slice], np.ndarray]

    @classmethod
    def of_array(cls, name: str, geometry: Geometry, values: np.ndarray) -> "Raster":
        def read(rows: slice, cols: slice) -> np.ndarray:
            part = values[rows, cols].astype(np.float64, order="C")
            return part.filled(np.nan) if hasattr(part, "filled") else np.asarray(part)

        return cls(name, geometry, read)

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Raster":
        return replace(self, read=lambda rows, cols: function(self.read(rows, cols)))

    def window(self, rows: slice, cols: slice) -> "Raster":
        def read(inner_rows: slice, inner_cols: slice) -> np.ndarray:
            return self.read(shifted(inner_rows, rows.start), shifted(inner_cols, cols.start))

        return Raster(self.name, self.geometry.window(rows, cols), read)

    def north_up(self) -> "Raster":
        """With the first row northmost and the first column westmost."""
        old = self.geometry
        flip_rows, flip_cols = old.dy > 0, old.dx < 0
        if old.is_rotated or not (flip_rows or flip_cols):
            return self

        def read(rows: slice, cols: slice) -> np.ndarray:
            if flip_rows:
                rows = slice(old.rows - rows.stop, old.rows - rows.start)
            if flip_cols:
                cols = slice(old.cols - cols.stop, old.cols - cols.start)
            values = self.read(rows, cols)
            if flip_rows:
                values = values[::-1]
            if flip_cols:
                values = values[:, ::-1]
            return values

        west, _, _, north = old.bounds
        geometry = Geometry(*old.shape, west, north, abs(old.dx), -abs(old.dy), old.crs)
        return Raster(self.name, geometry, read)


class Stored(NamedTuple):
    """A file's own numbers, NaN where it declares no data, and what turns them into values."""

    raster: Raster
    unpack: Callable[[np.ndarray], np.ndarray] = np.asarray


def shifted(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def is_marked(values: np.ndarray, nodata: float) -> np.ndarray:
    """A mark is often typed to another precision than it is stored in."""
    if abs(nodata) > _HUGE:
        return np.isclose(values, nodata, rtol=1e-3, atol=0)
    return (values == nodata) | (values == float(np.float32(nodata)))


def without(raster: Raster, nodata: float) -> Raster:
    return raster.map(lambda values: np.where(is_marked(values, nodata), np.nan, values))


def watched_for_fill(raster: Raster) -> Raster:
    """Warns, as it is read, of a usual mark for no data that stands far from the other values."""
    has_warned = False

    def watch(values: np.ndarray) -> np.ndarray:
        nonlocal has_warned
        for extreme in () if has_warned else (np.fmin, np.fmax):
            fill = float(extreme.reduce(values, axis=None))
            if _looks_like_fill(fill, values):
                has_warned = True
                warn(
                    "undeclared-nodata",
                    f"it holds {fill:g}, which often means no data, but the file "
                    f"does not say so. If it does, write {{ file = ..., nodata = {fill:g} }}.",
                    raster.name,
                )
        return values

    return raster.map(watch)


def _looks_like_fill(fill: float, values: np.ndarray) -> bool:
    if _LEAST_HUGE_FILL < abs(fill) < np.inf:
        return True
    if fill not in _USUAL_FILLS:
        return False
    others = np.abs(values[(values != fill) & ~np.isnan(values)])
    if not others.size:
        return False
    is_black_and_white = fill == _LARGEST_BYTE and not others.any()
    return bool(others.max() < abs(fill) / 2) and not is_black_and_white
