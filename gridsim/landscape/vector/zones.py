"""Zones: which tiles a box, an outline or a raster takes in."""

import math
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.landscape import projection
from gridsim.landscape.align import open_on
from gridsim.landscape.grid import Grid
from gridsim.landscape.projection import Bounds
from gridsim.landscape.readers.layers import file_format, open_layer
from gridsim.landscape.readers.raster import Geometry
from gridsim.landscape.resample import NEGLIGIBLE_SHARE, at_centres, read_all, values_on
from gridsim.landscape.sources import Layer, Zone, as_zone
from gridsim.landscape.vector.outlines import Outlines, densified, read_geojson

AnyZone = list[float] | Layer | Zone

# A degree of longitude has no length at a pole.
_HIGHEST_LATITUDE = 89


def zone_mask(source: object, grid: Grid, folder: Path, key: str) -> np.ndarray:
    """The tiles whose centres are inside or, if there are none, the tiles that it touches."""
    zone = as_zone(source)
    with blame(key):
        mask = _mask(zone, grid, folder)
        if mask.any():
            return mask
        if isinstance(zone, Zone) and _mask(Zone(shape=zone.shape), grid, folder).any():
            raise InputError(
                "no tile is left after outside and minus. Widen the buffer, or use smaller tiles."
            )
        while isinstance(zone, Zone):
            zone = zone.shape
        outlines = _outlines(zone, grid.geometry, folder)
        name = f"{folder / zone.file}: " if isinstance(zone, Layer) and zone.file else ""
        if outlines is None:
            raise InputError(f"{name}it is 0 all over the map. Mark the zone with other values.")
        raise InputError(
            f"{name}the zone misses the map. It spans "
            f"{projection.describe(outlines.on(grid).bounds)}, and the map "
            f"{projection.describe(grid.bounds)}. Check its coordinates and their order."
        )


def zone_bounds(zone: AnyZone, cells: Geometry, folder: Path) -> Bounds:
    """A box that holds the zone, in the coordinates of `cells`."""
    if isinstance(zone, Zone):
        if zone.outside:
            return cells.bounds
        west, south, east, north = zone_bounds(zone.shape, cells, folder)
        up = across = zone.buffer / projection.metres_per_unit(cells.crs)
        if projection.in_degrees(cells.crs):
            latitude = min(max(abs(south), abs(north)) + up, _HIGHEST_LATITUDE)
            across /= math.cos(math.radians(latitude))
        return west - across, south - up, east + across, north + up
    outlines = _outlines(zone, cells, folder)
    if outlines is not None:
        return outlines.projected(outlines.crs, cells.crs).bounds
    assert isinstance(zone, Layer)
    own = open_layer(zone, folder).geometry
    if own.is_abstract:
        return cells.bounds
    return projection.project_bounds(own.bounds, own.crs, cells.crs)


def _outlines(zone: AnyZone, cells: Geometry, folder: Path) -> Outlines | None:
    if isinstance(zone, list):
        return Outlines.of_box(zone)
    if isinstance(zone, Layer) and zone.file and file_format(folder / zone.file) == "GeoJSON":
        return read_geojson(folder / zone.file, zone.crs, cells.crs, cells.bounds)
    return None


def _mask(zone: AnyZone, grid: Grid, folder: Path, buffer: float = 0.0) -> np.ndarray:
    if buffer and grid.tile_size is None:
        raise InputError("a buffer in metres needs tiles with a size. Set landscape.resolution.")
    outlines = _outlines(zone, grid.geometry, folder)
    if outlines is not None:
        outlines = outlines.on(grid)
        if isinstance(zone, list) and outlines.crs is None:
            mask = _box_mask(outlines.bounds, grid)
        else:
            mask = _outline_mask(outlines, grid, buffer)
        if buffer:
            paths = outlines.edges + outlines.points
            piece = max(grid.step / 20, buffer / 100)
            _add_buffer(
                mask, np.concatenate([densified(path, piece) for path in paths]), grid, buffer
            )
        return mask if mask.any() else _rasterise(outlines, grid, touched=True)
    if isinstance(zone, Zone):
        mask = _mask(zone.shape, grid, folder, zone.buffer)
        if zone.outside and mask.any():
            mask = ~mask
        if zone.minus is not None:
            mask &= ~zone_mask(zone.minus, grid, folder, "minus")
    else:
        assert isinstance(zone, Layer)
        mask = _raster_mask(zone, grid, folder)
    if buffer and mask.any():
        from scipy.ndimage import binary_erosion

        rows, cols = np.nonzero(mask & ~binary_erosion(mask))
        _add_buffer(mask, np.column_stack([grid.x[cols], grid.y[rows]]), grid, buffer)
    return mask


def _box_mask(box: Bounds, grid: Grid) -> np.ndarray:
    west, south, east, north = box
    mask = np.outer((grid.y >= south) & (grid.y <= north), (grid.x >= west) & (grid.x <= east))
    if mask.any():
        return mask
    touched = grid.geometry.cells_under(box, tolerance=NEGLIGIBLE_SHARE)
    if touched is not None:
        mask[touched] = True
    return mask


def _outline_mask(outlines: Outlines, grid: Grid, buffer: float) -> np.ndarray:
    if not outlines.polygons and not buffer:
        raise InputError(
            "it holds lines or points, but no polygon. Draw the zone as a polygon, or write "
            "{ shape = ..., buffer = metres }."
        )
    return _rasterise(Outlines(outlines.polygons), grid, touched=False)


def _rasterise(outlines: Outlines, grid: Grid, touched: bool) -> np.ndarray:
    from rasterio.features import rasterize

    shapes = [("Polygon", [ring.tolist() for ring in polygon]) for polygon in outlines.polygons]
    shapes += [("LineString", line.tolist()) for line in outlines.lines if len(line) > 1]
    shapes += [("Point", point[0].tolist()) for point in outlines.points]
    if not shapes or not projection.overlap(outlines.bounds, grid.bounds):
        return np.zeros(grid.shape, bool)
    return rasterize(
        [{"type": kind, "coordinates": coordinates} for kind, coordinates in shapes],
        out_shape=grid.shape,
        transform=grid.transform,
        all_touched=touched,
        dtype="uint8",
    ).view(bool)


def _raster_mask(layer: Layer, grid: Grid, folder: Path) -> np.ndarray:
    nonzero = open_on(layer, grid, folder).map(lambda values: (np.abs(values) > 0).astype(float))
    if grid.geometry.offset_in(nonzero.geometry) is None:
        mask = read_all(at_centres(nonzero, grid.geometry), bool)
        if mask.any():
            return mask
    return read_all(
        values_on(nonzero, grid.geometry).map(lambda share: share > NEGLIGIBLE_SHARE), bool
    )


def _add_buffer(mask: np.ndarray, points: np.ndarray, grid: Grid, distance: float) -> None:
    """Adds the tiles whose centres are within `distance` of any of the points."""
    from scipy.spatial import KDTree

    west, south, east, north = projection.bounds_of(*points.T)
    reach = (west - distance, south - distance, east + distance, north + distance)
    window = grid.geometry.cells_under(reach)
    if window is None:
        return
    tree, near = KDTree(points), mask[window]
    window_rows, window_cols = window
    x, y = grid.x[window_cols], grid.y[window_rows]
    for strip in grid.geometry.window(*window).strips():
        rows, cols = np.nonzero(~near[strip])
        centres = np.column_stack([x[cols], y[strip][rows]])
        found, _ = tree.query(centres, distance_upper_bound=distance * (1 + 1e-4))
        near[strip][rows, cols] = np.isfinite(found)
