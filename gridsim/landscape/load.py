"""From a scenario's [landscape] table to cover and habitat on a grid."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid, check_size
from gridsim.landscape.land_cover import LandCover, open_land_cover, plain_cells
from gridsim.landscape.projection import Bounds
from gridsim.landscape.readers.raster import Geometry, Raster
from gridsim.landscape.resample import NEGLIGIBLE_SHARE, averaged, ratio, read_all, values_on
from gridsim.landscape.sources import LandscapeSpec, held_once
from gridsim.landscape.tiling import lay_tiles
from gridsim.landscape.vector.zones import zone_bounds, zone_mask


@dataclass(frozen=True, eq=False)
class Landscape:
    """NaN is no data, and 0 is land with no wood. A uniform map is a read-only view of a number."""

    grid: Grid
    cover: np.ndarray
    habitat: np.ndarray

    @property
    def is_land(self) -> np.ndarray:
        return ~np.isnan(self.cover * self.habitat)


def load_landscape(spec: LandscapeSpec, folder: Path) -> Landscape:
    land_cover = open_land_cover(spec, folder)
    habitat_range = land_cover.watch_habitat(spec)
    if land_cover.woodland and (land_cover.woodland.cover or land_cover.base is None):
        grid, cells = _grid_over_polygons(spec, land_cover, folder), None
    else:
        grid, cells = _grid_over_cells(spec, land_cover, folder)
    inside = None
    if spec.crop is not None and not _is_a_box(spec.crop):
        inside = zone_mask(spec.crop, grid, folder, "landscape.crop")
        if grid.tile_size:
            grid, inside = _trimmed(grid, inside)
    if land_cover.woodland:
        if grid.tile_size is None:
            raise InputError("landscape: beside polygons, a map needs coordinates. Give a GeoTIFF.")
        with blame("landscape"):
            land_cover.lay_woodland(grid)
        cells = grid.geometry
    assert cells
    cover, habitat = _on_tiles(land_cover, cells, grid.geometry if grid.tile_size else cells)
    if inside is not None and not inside.all():
        cover = np.where(inside, cover, np.nan)
        if isinstance(land_cover.habitat, Raster):
            habitat = np.where(inside, habitat, np.nan)
    if warning := habitat_range.warning():
        warn("unlikely-habitat", warning, "landscape.habitat")
    if land_cover.base is not None:
        _check_open(land_cover, cover, habitat)
    return Landscape(grid, held_once(cover, spec.cover), held_once(habitat, spec.habitat))


def _grid_over_polygons(spec: LandscapeSpec, land_cover: LandCover, folder: Path) -> Grid:
    woodland, raster = land_cover.woodland, land_cover.base
    assert woodland
    size = spec.resolution or (raster and float(f"{raster.geometry.cell_metres:.6g}"))
    if not size:
        raise InputError(
            f"landscape: {woodland.name} holds polygons, which have no cells. Set "
            "landscape.resolution to the side of a tile in metres, such as 1000."
        )
    if spec.shape is not None:
        raise InputError("landscape.shape: the polygons and the resolution set it. Remove shape.")
    extent = woodland.extent()
    with blame("landscape.crop"):
        bounds = extent.bounds if spec.crop is None else zone_bounds(spec.crop, extent, folder)
        if projection.in_degrees(extent.crs) and not projection.could_be_degrees(bounds):
            if land_cover.crs is None or projection.in_degrees(land_cover.crs):
                raise InputError("give it in degrees, as the polygons are, or set landscape.crs.")
            extent = replace(extent, crs=land_cover.crs)
    with blame("landscape"):
        grid = woodland.tiles(extent.crs, bounds, size, land_cover.crs)
    if projection.same_crs(extent.crs, grid.crs):
        return grid
    return replace(grid, source=extent)


def _grid_over_cells(
    spec: LandscapeSpec, land_cover: LandCover, folder: Path
) -> tuple[Grid, Geometry]:
    """The tiles, and those cells of the map or the shape that the crop leaves."""
    base = land_cover.base
    if base is None:
        with blame("landscape"):
            source = plain_cells(*(spec.shape or (1, 1)), spec.resolution, land_cover.crs)
        with blame("landscape.shape"):
            check_size(*source.shape, "Choose fewer rows and columns.")
    else:
        source = base.geometry
    crop = _crop_bounds(spec, source, folder)
    if base is not None:
        land_cover.count_longitudes_as(crop or source.bounds, source.crs)
        base = land_cover.base or base
        source = base.geometry
    window = _window(crop, source)
    cells = source.window(*window)
    if source.is_abstract:
        grid = Grid(*cells.shape)
    elif base is None:
        grid = Grid(*cells.shape, cells.dx, cells.west, cells.north, cells.crs)
    else:
        key = "landscape.cover" if base is land_cover.cover else "landscape.habitat"
        with blame(key), blame(base.name):
            check_size(*cells.shape, "Set landscape.crop.", held_in_memory=False)
            grid = lay_tiles(base.name, cells, spec.resolution, land_cover.crs)
    grid = replace(grid, source=source)
    if source.is_abstract:
        # Cropping moves an abstract grid's origin, and the uncut cells move with it.
        rows, cols = window
        uncut = replace(source, west=grid.west - cols.start, north=grid.north + rows.start)
        grid = replace(grid, source=uncut)
    if base is not None and spec.shape not in (None, source.shape, grid.shape):
        raise InputError(
            f"landscape.shape: it is {spec.shape}, but {base.name} is {source.shape}. "
            "Remove shape: the map sets it."
        )
    return grid, cells


def _is_a_box(zone: object) -> bool:
    return isinstance(zone, list) and np.ndim(zone) == 1


def _crop_bounds(spec: LandscapeSpec, source: Geometry, folder: Path) -> Bounds | None:
    # An abstract grid counts its coordinates from its own corner, so an outline is placed uncut.
    if spec.crop is None or (source.is_abstract and not _is_a_box(spec.crop)):
        return None
    with blame("landscape.crop"):
        return zone_bounds(spec.crop, source, folder)


def _window(crop: Bounds | None, source: Geometry) -> tuple[slice, slice]:
    if crop is None:
        return slice(0, source.rows), slice(0, source.cols)
    window = source.cells_under(crop)
    if window is None:
        raise InputError(
            f"landscape.crop: it spans {projection.describe(crop)}, and misses the map, which "
            f"spans {projection.describe(source.bounds)}. Give it in the map's coordinates."
        )
    return window


def _trimmed(grid: Grid, inside: np.ndarray) -> tuple[Grid, np.ndarray]:
    rows, cols = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
    window = slice(int(rows[0]), int(rows[-1]) + 1), slice(int(cols[0]), int(cols[-1]) + 1)
    part = grid.geometry.window(*window)
    grid = replace(grid, rows=part.rows, cols=part.cols, west=part.west, north=part.north)
    return grid, inside[window]


def _without_resampling(source: float | Raster, tiles: Geometry) -> np.ndarray:
    if isinstance(source, Raster):
        return read_all(values_on(source, tiles))
    return np.broadcast_to(source, tiles.shape)


def _on_tiles(
    land_cover: LandCover, cells: Geometry, tiles: Geometry
) -> tuple[np.ndarray, np.ndarray]:
    rasters = [each for each in (land_cover.cover, land_cover.habitat) if isinstance(each, Raster)]
    if all(tiles.offset_in(each.geometry.in_metres()) is not None for each in rasters):
        cover = _without_resampling(land_cover.cover, tiles)
        habitat = _without_resampling(land_cover.habitat, tiles)
        return cover, habitat
    shares = land_cover.shares(tiles.cell_metres)
    # Tiles at a ragged edge must not pick up cells from beyond the crop.
    own = shares.geometry
    window = own.cells_under(projection.project_bounds(cells.bounds, cells.crs, own.crs))
    if window is not None:
        shares = shares.window(*window)
    shares = averaged(shares, tiles)
    cover = np.empty(tiles.shape)
    if isinstance(land_cover.habitat, Raster):
        habitat = np.empty(tiles.shape)
    else:
        habitat = np.broadcast_to(land_cover.habitat, tiles.shape)
    for rows in tiles.strips():
        valid, covered, capacity = shares.read(rows, slice(0, tiles.cols))
        missing = np.where(valid > NEGLIGIBLE_SHARE, 0.0, np.nan)
        cover[rows] = np.where(covered > NEGLIGIBLE_SHARE, covered.clip(max=1), missing)
        if isinstance(land_cover.habitat, Raster):
            habitat[rows] = ratio(capacity, covered, otherwise=0.0) + missing
    return cover, habitat


def _check_open(land_cover: LandCover, cover: np.ndarray, habitat: np.ndarray) -> None:
    maps = {"cover": land_cover.cover, "habitat": land_cover.habitat}
    names = [f"{key} ({each.name})" for key, each in maps.items() if isinstance(each, Raster)]
    covered = cover > 0
    if not (covered & (habitat > 0)).any():
        raise InputError(
            f"landscape: no tile is open, as {' times '.join(names)} is 0 or has no data "
            "everywhere. Check that classes lists codes that the map holds, and that the maps "
            "and any crop overlap."
        )
    if len(names) < len(maps):
        return
    _, habitat_name = names
    lost = np.count_nonzero(covered & np.isnan(habitat))
    if lost:
        warn(
            "gaps-in-habitat",
            f"{habitat_name} has no data in {lost} tiles with cover, so they are closed.",
            "landscape",
        )
