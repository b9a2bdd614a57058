"""Further maps, put on the landscape's grid."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid, check_size
from gridsim.landscape.land_cover import add_ignoring_nan, open_land_cover
from gridsim.landscape.readers.formats import holds_outlines
from gridsim.landscape.readers.layers import (
    checked,
    open_layer,
    refuse_unlabelled_degrees,
    with_crs,
)
from gridsim.landscape.readers.raster import Raster
from gridsim.landscape.resample import (
    averaged,
    mean_of_valid,
    read_all,
    totals_on,
    valid_and_value,
    values_on,
)
from gridsim.landscape.sources import LandscapeSpec, Layer, as_map, held_once


def align(
    source: object,
    grid: Grid,
    folder: Path,
    key: str,
    counts: bool = False,
    within: LandscapeSpec | None = None,
    shares: bool = False,
) -> float | np.ndarray:
    """A number as it is, or a map's mean over each tile, NaN where it has no data.

    With `counts`, numbers are added up, not averaged. With `within`, the landscape that `grid`
    came from, a finer map is averaged over each tile's habitat alone, as a parameter should be.
    With `shares`, polygons give the share of the tile that they fill, as cover is.
    """
    source = as_map(source)
    if isinstance(source, float):
        return source
    with blame(key):
        total = None
        layers = source if isinstance(source, list) else [source]
        outlined = [layer for layer in layers if holds_outlines(layer, folder)]
        if outlined:
            total = _from_polygons(outlined, grid, folder, counts, within, shares)
        for layer in (each for each in layers if not holds_outlines(each, folder)):
            raster = checked(open_on(layer, grid, folder), key, -math.inf, math.inf)
            if counts:
                values = totals_on(raster, grid.geometry)
            else:
                values = read_all(values_on(raster, grid.geometry))
                if within is not None and grid.geometry.offset_in(raster.geometry) is None:
                    _weight_by_capacity(values, raster, grid, within, folder)
            if np.isnan(values).all():
                raise InputError(
                    f"{raster.name}: it has no data anywhere on the landscape. Check its crs and "
                    "its no-data value."
                )
            if layer.weight != 1:
                values *= layer.weight
            total = values if total is None else add_ignoring_nan(total, values)
    assert total is not None
    return held_once(total, source)


def _from_polygons(
    layers: list[Layer],
    grid: Grid,
    folder: Path,
    counts: bool,
    within: LandscapeSpec | None,
    shares: bool,
) -> np.ndarray:
    from gridsim.landscape.vector import patches

    polygons = [patches.read_polygons(layer, folder) for layer in layers]
    if counts:
        if not all(layer.variable or layer.classes or layer.weight != 1 for layer in layers):
            raise InputError(
                f"{polygons[0].name}: set variable to the attribute that holds each polygon's "
                "number of animals."
            )
        return patches.totals_of(polygons, grid)
    if shares:
        return patches.shares_of(polygons, grid)
    woodland = open_land_cover(within, folder).woodland if within else None
    if woodland is None:
        return patches.means_of(polygons, grid, woods=None)
    woods, quality = woodland.woods(grid, grid.geometry)
    return patches.means_of(polygons, grid, replace(woods, values=woods.values * quality))


def _weight_by_capacity(
    values: np.ndarray, raster: Raster, grid: Grid, spec: LandscapeSpec, folder: Path
) -> None:
    land_cover = open_land_cover(spec, folder)
    land_cover.lay_woodland(grid, finest=raster.geometry.cell_metres)
    if land_cover.base is None:
        return
    shares = land_cover.shares(grid.step)
    fields = raster.map(valid_and_value)
    cells = min(shares.geometry, raster.geometry, key=lambda each: each.cell_metres)
    shares, fields = averaged(shares, cells), averaged(fields, cells)

    def read_weighted(rows: slice, cols: slice) -> np.ndarray:
        # Weighting by cover * habitat keeps the total of a capacity parameter.
        _, _, capacity = shares.read(rows, cols)
        return fields.read(rows, cols) * capacity

    weighted = replace(fields, read=read_weighted)
    means = read_all(averaged(weighted, grid.geometry).map(mean_of_valid))
    np.copyto(values, means, where=~np.isnan(means))


def open_on(layer: Layer, grid: Grid, folder: Path) -> Raster:
    """The layer, with what it does not say of its place taken from the landscape."""
    raster = open_layer(layer, folder)
    cells, tiles = raster.geometry, grid.geometry
    if cells.is_abstract or grid.tile_size is None:
        return _placed_by_shape(raster, grid)
    if cells.crs is None:
        on_grid = tiles.offset_in(cells) is not None
        crs = grid.crs if on_grid else grid.crs_for(cells.bounds)
        if not (on_grid or projection.in_degrees(crs)):
            refuse_unlabelled_degrees(raster, "this layer's crs")
        raster = with_crs(raster, crs)
    elif grid.crs is None:
        projection.check_fits_unnamed_system(raster.name, cells.crs)
    cells = raster.geometry
    reach = projection.project_bounds(tiles.bounds, tiles.crs, cells.crs)
    window = cells.cells_under(reach, tolerance=0)
    if window is None:
        raise InputError(
            f"{raster.name}: it does not overlap the landscape. It spans "
            f"{projection.describe(cells.bounds)}, and the landscape "
            f"{projection.describe(reach)}. Check the file, or set its crs."
        )
    with blame(raster.name):
        check_size(*cells.window(*window).shape, "Give a coarser map.", held_in_memory=False)
    return raster


def _placed_by_shape(raster: Raster, grid: Grid) -> Raster:
    shape = raster.geometry.shape
    if shape == grid.shape:
        return replace(raster, geometry=grid.geometry)
    if grid.source is not None and shape == grid.source.shape:
        return replace(raster, geometry=grid.source)
    lacking = "it" if raster.geometry.is_abstract else "the landscape"
    raise InputError(
        f"{raster.name}: it is {shape[0]} x {shape[1]} (rows x columns), but the landscape is "
        f"{grid.rows} x {grid.cols}. As {lacking} has no coordinates, give them the same shape."
    )
