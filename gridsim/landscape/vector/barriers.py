"""Which links between neighbouring tiles a fence, a river or a zone's edge cuts."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.readers.formats import holds_outlines
from gridsim.landscape.readers.raster import MAX_COORDINATE
from gridsim.landscape.resample import ranks
from gridsim.landscape.sources import Layer, as_line
from gridsim.landscape.vector.zones import outlines_of, zone_mask

if TYPE_CHECKING:
    from gridsim.landscape.vector.outlines import Outlines

# Lines are moved south and east by these shares of a tile, in an irrational ratio. A centre on a
# line then lies on one side of it for its east link and its south link alike, leaving no gap.
_NUDGE = np.array([1e-6, 2**0.5 * 1e-6])
_ON_EDGE = 1e-5
_EAST, _SOUTH = 0, 1


def crossings(
    grid: Grid,
    folder: Path,
    key: str,
    line: object = None,
    zone: object = None,
    periodic: bool = False,
) -> np.ndarray:
    """[0, r, c] is the link from tile (r, c) to the east, and [1, r, c] its link to the south.

    The last column and row hold the links that wrap round, which are cut only if `periodic`.
    """
    with blame(key):
        if (line is None) == (zone is None):
            raise InputError("a barrier needs either a line or a zone. Give one of them.")
        if zone is not None:
            inside = zone_mask(zone, grid, folder, key)
            east, south = np.roll(inside, -1, axis=1), np.roll(inside, -1, axis=0)
            cut = np.stack([inside != east, inside != south])
            extent = "The zone takes in every tile"
        else:
            lines = lines_of(as_line(line), grid, folder)
            cut = _cut_by_paths([np.array(each.coords) for each in lines.on(grid).shapes], grid)
            bounds = projection.project_bounds(lines.bounds, lines.crs, grid.crs)
            extent = f"It spans {projection.describe(bounds)}"
        if not periodic:
            cut[_EAST, :, -1] = cut[_SOUTH, -1, :] = False
        if not cut.any():
            raise InputError(
                f"the barrier passes between no two tiles. {extent}, and the map spans "
                f"{projection.describe(grid.bounds)}. Check its coordinates, or use smaller tiles."
            )
    return cut


def lines_of(line: Layer | list[list[float]], grid: Grid, folder: Path) -> "Outlines":
    import shapely

    from gridsim.landscape.vector.outlines import Outlines

    if isinstance(line, list):
        return Outlines.of(shapely.LineString(np.clip(line, -MAX_COORDINATE, MAX_COORDINATE)))
    if not holds_outlines(line, folder):
        raise InputError(
            f"{folder / str(line.file)}: a line must be a Shapefile, GeoPackage, KML or GeoJSON. "
            "For a raster's edge, give it as zone."
        )
    outlines = outlines_of(line, grid.geometry, folder)
    assert outlines
    if not (lines := outlines.as_lines()):
        raise InputError(f"{outlines.name}: it holds only points. Draw it as a line.")
    return lines


def _cut_by_paths(paths: list[np.ndarray], grid: Grid) -> np.ndarray:
    cut = np.zeros((2, *grid.shape), bool)
    if not paths:
        return cut
    # As (row, col) with tile centres at whole numbers.
    indexed = [np.column_stack(grid.geometry.row_col(*path.T)) - 0.5 for path in paths]
    extended = [_extended_to_edges(path, grid) + _NUDGE for path in indexed]
    starts = np.concatenate([path[:-1] for path in extended])
    ends = np.concatenate([path[1:] for path in extended])
    _cut_along_rows(cut[_EAST], starts, ends)
    _cut_along_rows(cut[_SOUTH].T, starts[:, ::-1], ends[:, ::-1])
    return cut


def _extended_to_edges(path: np.ndarray, grid: Grid) -> np.ndarray:
    """An open path, with ends that are within half a tile of the map's edge carried on to it."""
    if (path[0] == path[-1]).all():
        return path
    last = np.array(grid.shape) - 1

    def extended(end: np.ndarray) -> np.ndarray:
        near_edge = [end <= _ON_EDGE, end >= last - _ON_EDGE]
        on_edge = [end.clip(max=-0.5), end.clip(min=last + 0.5)]
        return np.select(near_edge, on_edge, default=end)

    first, final = extended(path[0]), extended(path[-1])
    # On a map one tile wide both edges are as near, and the line has to reach each.
    ends_in_first_tile = (np.abs(path[[0, -1]]) <= 0.5).all(axis=0)
    for axis in np.flatnonzero((last == 0) & ends_in_first_tile):
        side = np.sign(path[0, axis] - path[-1, axis])
        if side:
            first[axis], final[axis] = side, -side
    return np.vstack([first, path, final])


def _cut_along_rows(cut: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    """Cuts the link in which each segment crosses each row of centres."""
    rows, cols = cut.shape
    first = np.ceil(np.minimum(starts[:, 0], ends[:, 0])).clip(0, rows).astype(np.intp)
    stop = np.ceil(np.maximum(starts[:, 0], ends[:, 0])).clip(0, rows).astype(np.intp)
    segment, rank = ranks(stop - first)
    row = first[segment] + rank
    start_row, start_col = starts[segment].T
    down, across = (ends - starts)[segment].T
    col = start_col + (row - start_row) / down * across
    on_map = np.abs(col - (cols - 1) / 2) <= cols / 2 + _ON_EDGE
    cut[row[on_map], np.floor(col[on_map]).astype(np.intp) % cols] = True
