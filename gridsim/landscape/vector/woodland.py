"""Woodland polygons, as forest inventories give them, as a landscape's cover and habitat."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.projection import Bounds
from gridsim.landscape.readers.raster import Geometry, Raster
from gridsim.landscape.tiling import lay_tiles
from gridsim.landscape.vector.outlines import Outlines
from gridsim.landscape.vector.patches import Patches, on_grid, patches_of, quotient

_MOST_LOST = 0.01  # of the wood, to gaps between two files' outlines


@dataclass(frozen=True, eq=False)
class Woodland:
    """The layers of each key that was given as polygons."""

    cover: list[Outlines]
    habitat: list[Outlines]

    @property
    def name(self) -> str:
        return " + ".join(dict.fromkeys(each.name for each in self.cover or self.habitat))

    def extent(self) -> Geometry:
        """One cell that holds the cover or, if there is none, the habitat."""
        layers = self.cover or self.habitat
        crs = layers[0].crs
        boxes = np.array([projection.project_bounds(each.bounds, each.crs, crs) for each in layers])
        return _one_cell((*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0)), crs)

    def tiles(self, own_crs: str | None, bounds: Bounds, size: float, crs: str | None) -> Grid:
        """Over bounds in `own_crs`, with edges at whole multiples of their size."""
        cell = _one_cell(bounds, own_crs)
        if projection.metres_per_unit(cell.crs) == 1:
            west, south, east, north = np.array(bounds) / size
            west, north = math.floor(west), math.ceil(north)
            rows, cols = max(north - math.floor(south), 1), max(math.ceil(east) - west, 1)
            cell = Geometry(rows, cols, west * size, north * size, size, -size, cell.crs)
        return lay_tiles(self.name, cell, size, crs)

    def woods(self, grid: Grid, cells: Geometry) -> tuple[Patches, np.ndarray]:
        """Pieces of wood with their cover as values, and the habitat of each."""
        cover, habitat = (
            patches_of([on_grid(each, grid) for each in layers], cells) if layers else None
            for layers in (self.cover, self.habitat)
        )
        if habitat is None:
            assert cover
            return cover, np.ones(len(cover.values))
        if cover is None:
            return replace(habitat, values=np.ones(len(habitat.values))), habitat.values
        woods, quality = cover.within(habitat)
        lost = 1 - woods.pieces.areas @ woods.values / (cover.pieces.areas @ cover.values or 1)
        if lost > _MOST_LOST:
            warn(
                "cover-outside-habitat",
                f"{lost:.0%} of the cover lies outside the polygons of habitat "
                f"({self.habitat[0].name}), and is left out.",
                "landscape",
            )
        return woods, quality

    def maps(self, grid: Grid, cells: Geometry) -> tuple[Raster, Raster]:
        """The wooded share of each cell, and the mean habitat of that wood."""
        woods, quality = self.woods(grid, cells)
        open_woods = woods[quality > 0]
        if len(self.habitat) > 1:
            open_woods = open_woods.taken_once()
        share = open_woods.mean(open_woods.values, self.name)
        capacity = woods.mean(woods.values * quality, self.name)
        return share, quotient(capacity, share, otherwise=0.0)


def _one_cell(bounds: Bounds, crs: str | None) -> Geometry:
    west, south, east, north = map(float, bounds)
    return Geometry(1, 1, west, north, east - west, south - north, crs)


def checked_polygons(polygons: Outlines, highest: float, crs: str | None) -> Outlines:
    """With the landscape's coordinate system if they name none."""
    with blame(polygons.name):
        lowest, most = polygons.values.min(), polygons.values.max()
        if lowest < 0:
            raise InputError(f"a value is {lowest:g}. Correct it or, for no data, set nodata.")
        if most > highest:
            raise InputError(
                f"a value is {most:g}, but cover is a share from 0 to 1. For percentages write "
                "{ file = ..., weight = 0.01 }; for land-cover codes set classes."
            )
        if most == 0:
            raise InputError("every polygon has the value 0. Check variable and classes.")
    if polygons.crs is None:
        in_degrees = projection.could_be_degrees(polygons.bounds)
        return replace(polygons, crs=projection.LONLAT if in_degrees else crs)
    return polygons
