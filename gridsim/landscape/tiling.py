"""Choosing square, equal-area tiles for a map."""

import math

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid, check_size
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, Geometry

_SMALLEST_LIKELY_TILE = 5.0  # metres
# Where a system's areas are tested, as shares of the way along the map's diagonal.
_TEST_POINTS = np.array([0.5, 0.2, 0.8])


def lay_tiles(name: str, cells: Geometry, resolution: float | None, crs: str | None) -> Grid:
    """Tiles over `cells`: those very cells where they will do, in `crs` if that is projected."""
    if cells.is_abstract:
        return Grid(*cells.shape)
    metric = cells.in_metres()
    grid_crs, change = _choose_crs(name, metric, crs)
    upright = grid_crs == metric.crs and not metric.is_rotated
    square = abs(metric.dx + metric.dy) * max(metric.shape) < EDGE_TOLERANCE * metric.cell_size
    if change is None and not (upright and square):
        shape = "rotated" if metric.is_rotated else f"{metric.dx:g} by {-metric.dy:g} m"
        change = f"its cells are {shape}, so it was resampled"
    west, south, east, north = projection.project_bounds(metric.bounds, metric.crs, grid_crs)
    drift = abs((resolution or math.inf) / metric.cell_size - 1) * max(metric.shape)
    if change is None and 1e-7 < drift <= EDGE_TOLERANCE:
        # Tiles this like the cells are taken to be the cells, so they must have the cells' area.
        resolution = None
    if change is None:
        size = resolution or float(f"{metric.dx:.12g}")
    else:
        size = resolution or _equivalent_size(metric, grid_crs)
    if grid_crs != metric.crs:
        west, north = math.floor(west / size) * size, math.ceil(north / size) * size
    if change is None and resolution is None:
        rows, cols = metric.shape
    else:
        tolerance = 1e-6 * min(size, metric.cell_metres)
        rows = max(math.ceil((north - south - tolerance) / size), 1)
        cols = max(math.ceil((east - west - tolerance) / size), 1)
    check_size(rows, cols, f"Set landscape.resolution above {size:g} (metres), or landscape.crop.")
    if change is not None:
        warn(
            "map-resampled",
            f"{change} to square tiles of {size:g} m. landscape.resolution sets the size.",
            name,
        )
    elif metric.crs != cells.crs:
        warn(
            "converted-to-metres",
            "its coordinates are not in metres, so they were converted to metres.",
            name,
        )
    if size < _SMALLEST_LIKELY_TILE:
        warn(
            "tiny-tiles",
            f"the tiles are only {size:g} m wide. Cell sizes and landscape.resolution are "
            "read as metres; correct them if they are in another unit.",
            name,
        )
    return Grid(rows, cols, size, round(west, 6), round(north, 6), grid_crs)


def _choose_crs(name: str, cells: Geometry, asked: str | None) -> tuple[str | None, str | None]:
    """The system for the tiles and, if it is not the map's own, the reason."""
    own = cells.crs
    if own is None:
        return None, None
    if projection.in_degrees(own) and not projection.could_be_degrees(cells.bounds):
        raise InputError(
            f"{name}: its crs is in degrees, but it spans {projection.describe(cells.bounds)}. "
            "Set crs to the system that the map is really in."
        )
    x, y = cells.xy(_TEST_POINTS * cells.rows, _TEST_POINTS * cells.cols)
    lon, lat = projection.project(x[0], y[0], own, projection.LONLAT)
    if not math.isfinite(lon + lat):
        raise InputError(
            f"{name}: {projection.describe(cells.bounds)} is nowhere in "
            f"{projection.crs_name(own)}. Set crs to the system that the map is really in."
        )
    if projection.same_crs(own, asked):
        asked = None
    if asked is not None and not _preserves_area(asked, x, y, own):
        warn(
            "crs-unused",
            f"it names its own system, {projection.crs_name(own)}, and landscape.crs does "
            "not give true areas in metres here, so it is not used. To overrule the file, write "
            "{ file = ..., crs = ... }.",
            name,
        )
        asked = None
    if asked is not None:
        chosen, reason = asked, f"it is in {projection.crs_name(own)}"
    elif projection.in_degrees(own):
        chosen, reason = projection.equal_area_crs(lon, lat), "it is in degrees"
    elif not _preserves_area(own, x, y, own):
        chosen = projection.equal_area_crs(lon, lat)
        reason = f"{projection.crs_name(own)} distorts areas here"
    else:
        return own, None
    return chosen, f"{reason}, so it was reprojected ({projection.crs_name(chosen)})"


def _preserves_area(crs: str, x: np.ndarray, y: np.ndarray, points_crs: str) -> bool:
    if projection.metres_per_unit(crs) != 1:
        return False
    x, y = projection.project(x, y, points_crs, crs)
    return bool(np.isfinite(x + y).all()) and not projection.distorts_area(crs, x, y)


def _equivalent_size(cells: Geometry, crs: str | None) -> float:
    """The side of a square as large as the middle cell, to two figures."""
    # A corner of the cell, then the next corner along its row, then the next up its column.
    rows = cells.rows // 2 + np.array([0, 0, -1])
    cols = cells.cols // 2 + np.array([0, 1, 0])
    x, y = projection.project(*cells.xy(rows, cols), cells.crs, crs)
    along_x, up_x = x[1:] - x[0]
    along_y, up_y = y[1:] - y[0]
    area = abs(along_x * up_y - up_x * along_y)
    side = math.sqrt(area) if 0 < area < math.inf else cells.cell_metres
    return float(f"{side:.2g}")
