"""Polygons as maps: the share of each cell that they take up, and their values there."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from gridsim.errors import InputError, warn
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.readers.raster import Geometry, Raster
from gridsim.landscape.resample import ratio, read_all
from gridsim.landscape.sources import Layer
from gridsim.landscape.vector.outlines import POLYGON, Outlines, located, read_outlines
from gridsim.landscape.vector.overlay import Pieces, common_ground, cut_into_cells, without_overlaps

MAX_CELLS_IN_POLYGONS = 20_000_000


@dataclass(frozen=True, eq=False)
class Patches:
    """Ground in cells, with a value on each piece. The pieces of one layer do not overlap."""

    pieces: Pieces
    values: np.ndarray  # for each piece
    cells: Geometry

    def __getitem__(self, chosen: np.ndarray) -> "Patches":
        return Patches(self.pieces[chosen], self.values[chosen], self.cells)

    def within(self, other: "Patches") -> tuple["Patches", np.ndarray]:
        """Its parts that lie in the other, and the other's value on each."""
        pieces, under = common_ground(self._numbered, other._numbered)
        return Patches(pieces, self.values[pieces.owners], self.cells), other.values[under]

    def mean(self, values: np.ndarray | float, name: str) -> Raster:
        """Over each whole cell, counting 0 off the pieces. It is filled in a window at a time."""
        cells, which = np.unique(self.pieces.cells, return_inverse=True)
        means = np.bincount(which, self.pieces.areas * values) / self.cells.cell_size**2
        row, col = np.divmod(cells, self.cells.cols)

        def read(rows: slice, cols: slice) -> np.ndarray:
            window = np.zeros((rows.stop - rows.start, cols.stop - cols.start))
            at = np.arange(*np.searchsorted(row, [rows.start, rows.stop]))
            at = at[(col[at] >= cols.start) & (col[at] < cols.stop)]
            window[row[at] - rows.start, col[at] - cols.start] = means[at]
            return window

        return Raster(name, self.cells, read)

    def taken_once(self) -> "Patches":
        """Where several layers overlap, the ground is left to one of them."""
        pieces = without_overlaps(self._numbered, self.values)
        return Patches(pieces, self.values[pieces.owners], self.cells)

    @property
    def _numbered(self) -> Pieces:
        return replace(self.pieces, owners=np.arange(len(self.values)))


def read_polygons(layer: Layer, folder: Path) -> Outlines:
    outlines = read_outlines(layer, folder, has_weight=True)
    is_polygon = outlines.dimensions == POLYGON
    if not is_polygon.any():
        raise InputError(f"{outlines.name}: it holds only lines or points. A map needs polygons.")
    if not is_polygon.all():
        warn(
            "shapes-without-area",
            f"its lines and points ({(~is_polygon).sum():,}) have no area.",
            outlines.name,
        )
    return replace(outlines, values=outlines.values * layer.weight)[is_polygon]


def on_grid(polygons: Outlines, grid: Grid) -> Outlines:
    near = located(polygons, grid.crs, grid.bounds).on(grid)
    near = near[shapely.intersects(shapely.box(*grid.bounds), shapely.envelope(near.shapes))]
    if not len(near):
        raise InputError(
            f"{polygons.name}: it does not overlap the landscape. It spans "
            f"{projection.describe(polygons.bounds)}, and the landscape "
            f"{projection.describe(grid.bounds)}. Check the file, or set its crs."
        )
    return near


def patches_of(layers: list[Outlines], cells: Geometry, overlapping: bool = False) -> Patches:
    """The layers of a list are added up, so theirs may overlap each other's."""
    found = []
    for polygons in layers:
        area = min(shapely.area(polygons.shapes).sum() / cells.cell_size**2, math.prod(cells.shape))
        if area > MAX_CELLS_IN_POLYGONS:
            raise InputError(
                f"{polygons.name}: its polygons fill {area:,.0f} cells, and the limit is "
                f"{MAX_CELLS_IN_POLYGONS:,}. Raise landscape.resolution, or set landscape.crop."
            )
        pieces = cut_into_cells(polygons.shapes, cells)
        pieces = pieces if overlapping else without_overlaps(pieces, polygons.values)
        found.append((pieces.shapes, pieces.owners, pieces.cells, polygons.values[pieces.owners]))
    *arrays, values = map(np.concatenate, zip(*found, strict=True))
    return Patches(Pieces(*arrays), values, cells)


def shares_of(layers: list[Outlines], grid: Grid) -> np.ndarray:
    """The share of each tile that they fill, times their values. NaN where there are none."""
    patches = patches_of([on_grid(each, grid) for each in layers], grid.geometry)
    return _where_any(patches, patches.values)


def totals_of(layers: list[Outlines], grid: Grid) -> np.ndarray:
    """Each feature's value is a number of animals, shared among its tiles by area."""
    densities = []
    for each in layers:
        whole = located(each, grid.crs, grid.bounds).whole_on(grid)
        areas = np.bincount(whole.features, shapely.area(whole.shapes))[whole.features]
        densities.append(on_grid(replace(whole, values=whole.values / areas, crs=grid.crs), grid))
    patches = patches_of(densities, grid.geometry, overlapping=True)
    return _where_any(patches, patches.values * grid.step**2)


def _where_any(patches: Patches, values: np.ndarray) -> np.ndarray:
    return np.where(read_all(patches.mean(1.0, "")) > 0, read_all(patches.mean(values, "")), np.nan)


def means_of(layers: list[Outlines], grid: Grid, woods: Patches | None) -> np.ndarray:
    """Over the part of each tile that they fill, weighted by any woods' values. NaN elsewhere."""

    def weighted(patches: Patches, weights: np.ndarray) -> np.ndarray:
        ground = replace(patches, values=weights)
        ground = ground.taken_once() if len(layers) > 1 else ground
        amount = patches.mean(patches.values * weights, "")
        return read_all(quotient(amount, ground.mean(ground.values, ""), np.nan))

    patches = patches_of([on_grid(each, grid) for each in layers], grid.geometry)
    means = weighted(patches, np.ones(len(patches.values)))
    if woods is not None:
        in_woods = weighted(*patches.within(woods))
        np.copyto(means, in_woods, where=~np.isnan(in_woods))
    return means


def quotient(amount: Raster, share: Raster, otherwise: float) -> Raster:
    def read(rows: slice, cols: slice) -> np.ndarray:
        return ratio(amount.read(rows, cols), share.read(rows, cols), otherwise)

    return replace(amount, read=read)
