"""The tiles that outlines take in."""

import numpy as np
import shapely
from rasterio.features import rasterize

from gridsim.errors import InputError, warn
from gridsim.landscape.grid import Grid
from gridsim.landscape.vector.outlines import POLYGON, Outlines
from gridsim.landscape.vector.overlay import cut_into_cells

# A buffer's curves are made of chords, so it is widened enough to hold the true one.
_CHORDS_IN_A_QUARTER, _ALLOWANCE = 64, 1 + 1e-4


def tiles_in(outlines: Outlines, grid: Grid, buffer: float) -> np.ndarray:
    """Each polygon takes the tiles whose centres it holds or, if none, those that it lies in.

    Each is judged alone, so adding one never takes a tile away.
    """
    is_polygon = outlines.dimensions == POLYGON
    if not buffer and not is_polygon.any():
        raise InputError(
            "it holds lines or points, but no polygon. Draw the zone as a polygon, or write "
            "{ shape = ..., buffer = metres }."
        )
    if not buffer and not is_polygon.all():
        warn(
            f"{outlines.name}: its lines and points ({(~is_polygon).sum():,}) are not part of the "
            "zone. To take them in, write { shape = ..., buffer = metres }."
        )
        outlines = outlines[is_polygon]
    near = outlines.on(grid, margin=buffer)
    shapes = near.shapes
    if buffer:
        shapes = shapely.buffer(shapes, buffer * _ALLOWANCE, quad_segs=_CHORDS_IN_A_QUARTER)
    on_map = shapely.relate_pattern(shapely.box(*grid.bounds), shapes, "T********")
    if not on_map.any():
        return np.zeros(grid.shape, bool)
    missing = len(np.setdiff1d(outlines.features, near.features[on_map]))
    if missing:
        warn(
            f"{outlines.name}: {missing:,} of its {len(np.unique(outlines.features)):,} shapes are "
            "off the map, and are left out. To end this warning, choose shapes with where."
        )
    return _burnt(shapes[on_map], grid)


def _burnt(polygons: np.ndarray, grid: Grid) -> np.ndarray:
    numbered = zip(polygons, range(1, len(polygons) + 1), strict=True)
    last_holder = rasterize(numbered, grid.shape, transform=grid.transform, dtype="int32")
    mask = last_holder > 0
    # These hold no centre, or only ones that a later polygon holds too.
    doubtful = np.delete(polygons, np.unique(last_holder[mask]) - 1)
    pieces = cut_into_cells(doubtful, grid.geometry)
    row, col = np.divmod(pieces.cells, grid.cols)
    holds_centre = mask[row, col] & shapely.intersects_xy(pieces.shapes, grid.x[col], grid.y[row])
    is_small = ~np.isin(pieces.owners, pieces.owners[holds_centre])
    mask[row[is_small], col[is_small]] = True
    return mask
