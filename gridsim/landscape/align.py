"""Further maps, put on the landscape's grid."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.land_cover import add_known, open_woods
from gridsim.landscape.limits import check_size
from gridsim.landscape.readers.layers import (
    checked,
    open_layer,
    refuse_unlabelled_degrees,
    with_crs,
)
from gridsim.landscape.readers.raster import Raster
from gridsim.landscape.resample import (
    averaged,
    known_and_value,
    ratio,
    totals_on,
    values_on,
    whole,
)
from gridsim.landscape.sources import LandscapeSpec, Layer, as_map


def align(
    source: Any,
    grid: Grid,
    folder: Path,
    key: str,
    counts: bool = False,
    within: LandscapeSpec | None = None,
) -> float | np.ndarray:
    """A number as it is, or a map's mean over each tile, NaN where it has no data.

    With `counts`, numbers are added up, not averaged. With `within`, the landscape that `grid`
    came from, a finer map is averaged over each tile's woods alone, as a parameter should be.
    """
    source = as_map(source)
    if isinstance(source, float):
        return source
    with blame(key):
        total = None
        for layer in source if isinstance(source, list) else [source]:
            raster = checked(open_on(layer, grid, folder), key, -math.inf, math.inf)
            if counts:
                values = totals_on(raster, grid.geometry)
            else:
                values = whole(values_on(raster, grid.geometry))
                if within is not None and grid.geometry.offset_in(raster.geometry) is None:
                    _weigh_by_woods(values, raster, grid, within, folder)
            if np.isnan(values).all():
                raise InputError(
                    f"{raster.name}: it has no data anywhere on the landscape. Check its crs and "
                    "its no-data value."
                )
            if layer.weight != 1:
                values *= layer.weight
            total = values if total is None else add_known(total, values)
    assert total is not None
    return total


def _weigh_by_woods(
    values: np.ndarray, raster: Raster, grid: Grid, spec: LandscapeSpec, folder: Path
) -> None:
    woods = open_woods(spec, folder)
    if woods.base is None:
        return
    shares = woods.shares(grid.step)
    fields = raster.map(known_and_value)
    cells = min(shares.geometry, raster.geometry, key=lambda each: each.cell_metres)
    shares, fields = averaged(shares, cells), averaged(fields, cells)
    # Weighting by cover * habitat keeps the total of a capacity parameter.
    product = replace(fields, read=lambda *span: fields.read(*span) * shares.read(*span)[2])
    means = whole(averaged(product, grid.geometry).map(lambda both: ratio(both[1], both[0])))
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
    elif grid.crs is None and projection.metres_per_unit(cells.crs) != 1:
        raise InputError(
            f"{raster.name}: it is in {projection.crs_name(cells.crs)}, but the landscape names "
            "no coordinate system. Set landscape.crs."
        )
    cells = raster.geometry
    reach = projection.project_bounds(tiles.bounds, tiles.crs, cells.crs)
    window = cells.cells_under(reach, noise=0)
    if window is None and projection.in_degrees(cells.crs):
        window = cells.cells_under((reach[0] + 360, reach[1], reach[2] + 360, reach[3]), noise=0)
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
