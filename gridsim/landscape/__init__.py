"""Maps: the grid of tiles, and the rasters, zones and lines that are laid on it."""

from gridsim.landscape.align import align
from gridsim.landscape.grid import MAX_TILES, Grid
from gridsim.landscape.load import Landscape, load_landscape
from gridsim.landscape.readers.geotiff import write_geotiff
from gridsim.landscape.sources import (
    LandscapeSpec,
    Layer,
    LineSource,
    MapSource,
    Zone,
    ZoneSource,
    input_files,
)
from gridsim.landscape.vector.barriers import crossings
from gridsim.landscape.vector.zones import zone_mask

__all__ = [
    "MAX_TILES",
    "Grid",
    "Landscape",
    "LandscapeSpec",
    "Layer",
    "LineSource",
    "MapSource",
    "Zone",
    "ZoneSource",
    "align",
    "crossings",
    "input_files",
    "load_landscape",
    "write_geotiff",
    "zone_mask",
]
