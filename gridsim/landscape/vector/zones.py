"""Zones: which tiles a box, an outline or a raster takes in."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import projection
from gridsim.landscape.align import open_on
from gridsim.landscape.grid import Grid
from gridsim.landscape.projection import Bounds
from gridsim.landscape.readers.formats import holds_outlines
from gridsim.landscape.readers.layers import open_layer
from gridsim.landscape.readers.raster import Geometry
from gridsim.landscape.resample import NEGLIGIBLE_SHARE, at_centres, read_all, values_on
from gridsim.landscape.sources import Layer, Zone, as_zone

if TYPE_CHECKING:
    from gridsim.landscape.vector.outlines import Outlines


AnyZone = list[float] | Layer | Zone

# A degree of longitude has no length at a pole.
_HIGHEST_LATITUDE = 89
_FARTHEST_CORNER = 1e9
_LIKE_KM = 50  # A smaller buffer may have been meant in kilometres.


def zone_mask(source: object, grid: Grid, folder: Path, key: str) -> np.ndarray:
    """The tiles whose centres are inside. A part that holds no centre takes those it lies in."""
    zone = as_zone(source)
    if isinstance(zone, Zone) and 0 < zone.buffer < min(_LIKE_KM, (grid.tile_size or 0) / 20):
        warn(
            "tiny-buffer",
            f"its buffer of {zone.buffer:g} m is far less than a tile, so it adds next to nothing. "
            f"A buffer is in metres: {zone.buffer:g} km is {1000 * zone.buffer:g}.",
            key,
        )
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
        outlines = outlines_of(zone, grid.geometry, folder)
        name = f"{folder / zone.file}: " if isinstance(zone, Layer) and zone.file else ""
        if outlines is None:
            raise InputError(f"{name}it is 0 all over the map. Mark the zone with other values.")
        bounds = projection.project_bounds(outlines.bounds, outlines.crs, grid.crs)
        raise InputError(
            f"{name}the zone misses the map. It spans {projection.describe(bounds)}, and the map "
            f"{projection.describe(grid.bounds)}. Check its coordinates, their order and its crs."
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
    if isinstance(zone, list):
        return _as_box(zone)
    if outlines := outlines_of(zone, cells, folder):
        return outlines.projected(cells.crs).bounds
    assert isinstance(zone, Layer)
    own = open_layer(zone, folder).geometry
    if own.is_abstract:
        return cells.bounds
    return projection.project_bounds(own.bounds, own.crs, cells.crs)


def _as_box(corners: list[float]) -> Bounds:
    """A box as it is, or the one round a polygon."""
    points = np.clip(corners, -_FARTHEST_CORNER, _FARTHEST_CORNER).reshape(-1, 2)
    west, south, east, north = np.ravel([points.min(axis=0), points.max(axis=0)]).tolist()
    return west, south, east, north


def outlines_of(zone: AnyZone, cells: Geometry, folder: Path) -> "Outlines | None":
    """The shapes of a box or of a file of outlines, but not those whose value is 0."""
    if not (isinstance(zone, list) or holds_outlines(zone, folder)):
        return None
    # These load GDAL, which most scenarios have no need of.
    from gridsim.landscape.vector.outlines import Outlines, located, read_outlines

    if isinstance(zone, list) and np.ndim(zone) == 2:
        return Outlines.of_polygon(np.clip(zone, -_FARTHEST_CORNER, _FARTHEST_CORNER))
    if isinstance(zone, list):
        return Outlines.of_box(_as_box(zone))
    assert isinstance(zone, Layer)
    outlines = read_outlines(zone, folder)
    if not outlines.values.any():
        raise InputError(
            f"{outlines.name}: every shape has the value 0. Check variable and classes."
        )
    return located(outlines[outlines.values != 0], cells.crs, cells.bounds)


def _mask(zone: AnyZone, grid: Grid, folder: Path, buffer: float = 0.0) -> np.ndarray:
    if buffer and grid.tile_size is None:
        raise InputError("a buffer in metres needs tiles with a size. Set landscape.resolution.")
    if isinstance(zone, list) and np.ndim(zone) == 1 and not buffer:
        box = _as_box(zone)
        if projection.same_crs(grid.crs_for(box), grid.crs):
            return _box_mask(box, grid)
    if outlines := outlines_of(zone, grid.geometry, folder):
        from gridsim.landscape.vector.overlay import tiles_in

        return tiles_in(outlines, grid, buffer)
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
        from scipy.ndimage import distance_transform_edt

        return distance_transform_edt(~mask) * grid.step <= buffer * (1 + 1e-4)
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


def _raster_mask(layer: Layer, grid: Grid, folder: Path) -> np.ndarray:
    from scipy.ndimage import label

    raster = open_on(layer, grid, folder)
    if layer.weight != 1:
        raise InputError(f"{raster.name}: weight has no meaning for a zone. Remove it.")
    nonzero = raster.map(lambda values: (np.abs(values) > 0).astype(float))
    shares = values_on(nonzero, grid.geometry)
    touched = read_all(shares.map(lambda share: share > NEGLIGIBLE_SHARE), bool)
    if grid.geometry.offset_in(nonzero.geometry) is not None:
        return touched
    mask = read_all(at_centres(nonzero, grid.geometry), bool)
    patches, _ = label(touched | mask)
    return mask | (touched & ~np.isin(patches, np.unique(patches[mask])))
