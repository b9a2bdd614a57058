"""The square tiles that a run takes place on."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, overload

import numpy as np

from gridsim.errors import InputError
from gridsim.landscape import projection
from gridsim.landscape.projection import Bounds, Coordinate
from gridsim.landscape.readers.raster import FARTHEST, Geometry

if TYPE_CHECKING:
    import xarray
    from affine import Affine


MAX_TILES = 200_000_000
LOADING_BYTES_PER_TILE = 50
_ALWAYS_FITS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """Square tiles in metres, with row 0 northmost.

    `west` and `north` are outer edges. Left out, they put the south-west corner at 0, 0. A grid
    with no `tile_size` is abstract: its tile centres are at whole numbers from 0, 0.
    """

    rows: int
    cols: int
    tile_size: float | None = None
    west: float = 0.0
    north: float = float("nan")
    crs: str | None = None
    # The cells of the file that the grid was made from, which further maps often share.
    source: Geometry | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.tile_size is None:
            object.__setattr__(self, "west", -0.5)
            object.__setattr__(self, "north", self.rows - 0.5)
        elif np.isnan(self.north):
            object.__setattr__(self, "north", self.rows * self.tile_size)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def step(self) -> float:
        """The distance between neighbouring centres, in the grid's own coordinates."""
        return self.tile_size or 1.0

    @property
    def x(self) -> np.ndarray:
        return self.west + (np.arange(self.cols) + 0.5) * self.step

    @property
    def y(self) -> np.ndarray:
        return self.north - (np.arange(self.rows) + 0.5) * self.step

    @property
    def geometry(self) -> Geometry:
        return Geometry(*self.shape, self.west, self.north, self.step, -self.step, self.crs)

    @property
    def bounds(self) -> Bounds:
        """West, south, east, north."""
        return self.geometry.bounds

    @property
    def tile_area_km2(self) -> float | None:
        return None if self.tile_size is None else self.tile_size**2 / 1e6

    @property
    def transform(self) -> "Affine":
        from affine import Affine

        return Affine(self.step, 0.0, self.west, 0.0, -self.step, self.north)

    @overload
    def tile_at(self, x: float, y: float) -> tuple[int, int]: ...

    @overload
    def tile_at(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def tile_at(
        self, x: float | np.ndarray, y: float | np.ndarray
    ) -> tuple[int, int] | tuple[np.ndarray, np.ndarray]:
        """The row and column, which may be off the grid. A tile owns its north and west edges."""
        row = self._whole_tiles(self.north - np.asarray(y, float))
        col = self._whole_tiles(np.asarray(x, float) - self.west)
        if row.ndim == col.ndim == 0:
            return int(row), int(col)
        return row, col

    def _whole_tiles(self, distance: np.ndarray) -> np.ndarray:
        """NaN gives -1, which is off the grid."""
        tiles = np.nan_to_num(distance / self.step, nan=-1).clip(-FARTHEST, FARTHEST)
        return np.floor(tiles).astype(np.int64)

    def describe_tile(self, row: int, col: int) -> str:
        where = f" (x {self.x[col]:.10g}, y {self.y[row]:.10g})" if self.tile_size else ""
        return f"row {row}, col {col}{where}"

    def from_lonlat(self, lon: Coordinate, lat: Coordinate) -> tuple[Coordinate, Coordinate]:
        if self.crs is None:
            raise InputError(
                "longitude and latitude cannot be placed, as the landscape has no coordinate "
                'system. Set landscape.crs (such as "EPSG:27700"), or give x and y.'
            )
        return projection.project(lon, lat, projection.LONLAT, self.crs)

    def crs_for(self, bounds: Bounds) -> str | None:
        """The system of coordinates that name none: the source file's if they lie on it."""
        source = self.source
        if source is None or projection.same_crs(source.crs, self.crs):
            return self.crs
        if projection.in_degrees(source.crs) and not projection.could_be_degrees(bounds):
            return self.crs
        return source.crs if projection.overlap(bounds, source.bounds) else self.crs

    def from_map(self, x: Coordinate, y: Coordinate) -> tuple[Coordinate, Coordinate]:
        """Grid coordinates of points given either in them, or in those of a reprojected file."""
        return projection.project(x, y, self.crs_for(projection.bounds_of(x, y)), self.crs)

    def cf_attributes(self) -> dict[str, object]:
        """The attributes of a CF grid-mapping variable. With no crs, only `GeoTransform`."""
        attributes: dict[str, object] = {}
        if self.crs is not None:
            with warnings.catch_warnings():
                # pyproj warns of parameters that CF has no name for; the WKT keeps them.
                warnings.simplefilter("ignore", UserWarning)
                attributes = projection.as_pyproj(self.crs).to_cf()
            is_wkt = "[" in self.crs
            wkt = self.crs if is_wkt else projection.as_wkt(self.crs)
            attributes["crs_wkt"] = attributes["spatial_ref"] = wkt
        numbers = (self.west, self.step, 0, self.north, 0, -self.step)
        attributes["GeoTransform"] = " ".join(repr(float(each)) for each in numbers)
        return attributes

    @staticmethod
    def step_of(dataset: "xarray.Dataset") -> float:
        """The distance between the tiles of a result, which may keep only every nth of them."""
        size = float(dataset.attrs.get("tile_size", 1))
        gaps = [np.diff(np.atleast_1d(dataset[axis].values)) for axis in ("x", "y")]
        strides = np.unique(np.round(abs(np.concatenate(gaps)) / size))
        if len(strides) > 1 or not strides.all():
            raise InputError(
                "Its rows and columns are not evenly spaced, so it is not a map of square tiles. "
                "Select a block, or every nth of both."
            )
        return size * float(strides.max(initial=1))

    @classmethod
    def from_dataset(cls, dataset: "xarray.Dataset") -> "Grid":
        """The grid of a gridsim result, or of a part of one, with its north row first."""
        if "x" not in dataset.coords or "y" not in dataset.coords:
            raise InputError("the data has no x and y coordinates. Give the result of a run.")
        x, y = np.atleast_1d(dataset["x"].values), np.atleast_1d(dataset["y"].values)
        step = cls.step_of(dataset)
        if "tile_size" not in dataset.attrs:
            return cls(y.size, x.size)
        mapping = dataset["crs"].attrs if "crs" in dataset.variables else {}
        west, north = float(x[0]) - step / 2, float(y[0]) + step / 2
        if "GeoTransform" in mapping:
            # Exact, where the centres are rounded.
            whole_west, _, _, whole_north, _, _ = map(float, mapping["GeoTransform"].split())
            half = float(dataset.attrs["tile_size"]) / 2
            west = whole_west + round((west - whole_west) / half) * half
            north = whole_north + round((north - whole_north) / half) * half
        return cls(y.size, x.size, step, west, north, mapping.get("crs_wkt"))


def check_size(rows: int, cols: int, remedy: str, held_in_memory: bool = True) -> None:
    tiles = rows * cols
    if tiles <= _ALWAYS_FITS:
        return
    needed = tiles * LOADING_BYTES_PER_TILE
    estimate = f"{rows:,} x {cols:,} is {tiles:,} tiles (about {needed / 1e9:,.1f} GB to load)"
    if tiles > MAX_TILES:
        raise InputError(f"{estimate}, and the limit is {MAX_TILES:,}. {remedy}")
    if held_in_memory:
        import psutil

        free = psutil.virtual_memory().available
        if needed > free:
            raise InputError(f"{estimate}, and {free / 1e9:.1f} GB of memory is free. {remedy}")
