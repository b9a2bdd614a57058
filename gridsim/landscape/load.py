"""From a scenario's [landscape] table to cover and habitat on a grid."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.land_cover import Woods, open_woods, plain_cells
from gridsim.landscape.limits import check_size
from gridsim.landscape.readers.raster import Geometry, Raster
from gridsim.landscape.resample import SLIVER, averaged, ratio, values_on, whole
from gridsim.landscape.sources import LandscapeSpec
from gridsim.landscape.tiling import lay_tiles
from gridsim.landscape.vector.zones import zone_bounds, zone_mask


@dataclass(frozen=True, eq=False)
class Landscape:
    """NaN is no data, and 0 is land with no wood. A uniform map is a read-only view of a number."""

    grid: Grid
    cover: np.ndarray
    habitat: np.ndarray


def load_landscape(spec: LandscapeSpec, folder: Path) -> Landscape:
    woods = open_woods(spec, folder)
    woods.watch_habitat()
    base = woods.base
    if base is None:
        with blame("landscape"):
            source = plain_cells(*(spec.shape or (1, 1)), spec.resolution, woods.crs)
        with blame("landscape.shape"):
            check_size(*source.shape, "Choose fewer rows and columns.")
    else:
        source = base.geometry
    window = _crop_window(spec, source, folder)
    cells = source.window(*window)
    if source.is_abstract:
        grid = Grid(*cells.shape)
    elif base is None:
        grid = Grid(*cells.shape, cells.dx, cells.west, cells.north, cells.crs)
    else:
        key = "landscape.cover" if base is woods.cover else "landscape.habitat"
        with blame(key), blame(base.name):
            check_size(*cells.shape, "Set landscape.crop.", held_in_memory=False)
            grid = lay_tiles(base.name, cells, spec.resolution, woods.crs)
    grid = replace(grid, source=source)
    if source.is_abstract:
        # Cropping moves an abstract grid's origin, and the uncut cells move with it.
        uncut = replace(
            source, west=grid.west - window[1].start, north=grid.north + window[0].start
        )
        grid = replace(grid, source=uncut)
    if base is not None and spec.shape not in (None, source.shape, grid.shape):
        raise InputError(
            f"landscape.shape: it is {spec.shape}, but {base.name} is {source.shape}. "
            "Remove shape: the map sets it."
        )
    inside = None
    if spec.crop is not None and not isinstance(spec.crop, list):
        inside = zone_mask(spec.crop, grid, folder, "landscape.crop")
        if not source.is_abstract:
            grid, inside = _trimmed(grid, inside)
    cover, habitat = _on_tiles(woods, cells, cells if source.is_abstract else grid.geometry)
    if inside is not None and not inside.all():
        cover = np.where(inside, cover, np.nan)
        habitat = np.where(inside, habitat, np.nan) if habitat.flags.writeable else habitat
    woods.warn_of_odd_habitat()
    if base is not None:
        _check_open(woods, cover, habitat)
    return Landscape(grid, cover, habitat)


def _crop_window(spec: LandscapeSpec, source: Geometry, folder: Path) -> tuple[slice, slice]:
    # An abstract grid counts its coordinates from its own corner, so an outline is placed uncut.
    if spec.crop is None or (source.is_abstract and not isinstance(spec.crop, list)):
        return slice(0, source.rows), slice(0, source.cols)
    with blame("landscape.crop"):
        bounds = zone_bounds(spec.crop, source, folder)
        window = source.cells_under(bounds)
        if window is None:
            raise InputError(
                f"it spans {projection.describe(bounds)}, and misses the map, which spans "
                f"{projection.describe(source.bounds)}. Give it in the map's coordinates."
            )
    return window


def _trimmed(grid: Grid, inside: np.ndarray) -> tuple[Grid, np.ndarray]:
    rows, cols = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
    window = slice(int(rows[0]), int(rows[-1]) + 1), slice(int(cols[0]), int(cols[-1]) + 1)
    part = grid.geometry.window(*window)
    grid = replace(grid, rows=part.rows, cols=part.cols, west=part.west, north=part.north)
    return grid, inside[window]


def _on_tiles(woods: Woods, cells: Geometry, tiles: Geometry) -> tuple[np.ndarray, np.ndarray]:
    rasters = [each for each in (woods.cover, woods.habitat) if isinstance(each, Raster)]
    if all(tiles.offset_in(each.geometry.in_metres()) is not None for each in rasters):
        cover, habitat = (
            whole(values_on(each, tiles))
            if isinstance(each, Raster)
            else np.broadcast_to(each, tiles.shape)
            for each in (woods.cover, woods.habitat)
        )
        return cover, habitat
    shares = woods.shares(tiles.cell_metres)
    # Tiles at a ragged edge must not pick up cells from beyond the crop.
    own = shares.geometry
    if window := own.cells_under(projection.project_bounds(cells.bounds, cells.crs, own.crs)):
        shares = shares.window(*window)
    shares = averaged(shares, tiles)
    cover = np.empty(tiles.shape)
    varies = isinstance(woods.habitat, Raster)
    habitat = (
        np.empty(tiles.shape)
        if isinstance(woods.habitat, Raster)
        else np.broadcast_to(woods.habitat, tiles.shape)
    )
    for rows in tiles.strips():
        known, wooded, capacity = shares.read(rows, slice(0, tiles.cols))
        missing = np.where(known > SLIVER, 0.0, np.nan)
        cover[rows] = np.where(wooded > SLIVER, wooded.clip(max=1), missing)
        if varies:
            habitat[rows] = ratio(capacity, wooded, otherwise=0.0) + missing
    return cover, habitat


def _check_open(woods: Woods, cover: np.ndarray, habitat: np.ndarray) -> None:
    maps = {"cover": woods.cover, "habitat": woods.habitat}
    names = [f"{key} ({each.name})" for key, each in maps.items() if isinstance(each, Raster)]
    wooded = cover > 0
    if not (wooded & (habitat > 0)).any():
        raise InputError(
            f"landscape: no tile is open, as {' times '.join(names)} is 0 or has no data "
            "everywhere. Check that classes lists codes that the map holds, and that the maps "
            "and any crop overlap."
        )
    if len(names) == 2 and (lost := np.count_nonzero(wooded & np.isnan(habitat))):
        warn(f"landscape: {names[1]} has no data in {lost} tiles with cover, so they are closed.")
