"""Which links between neighbouring tiles a fence, a river or a zone's edge cuts."""

from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.readers.layers import file_format
from gridsim.landscape.sources import Layer, as_line
from gridsim.landscape.vector.outlines import Outlines, ranks, read_geojson
from gridsim.landscape.vector.zones import zone_mask

# Lines are moved south and east by these shares of a tile, in an irrational ratio. A centre on a
# line then lies on one side of it for its east link and its south link alike, leaving no gap.
_NUDGE = np.array([1e-6, 2**0.5 * 1e-6])
_ON_EDGE = 1e-5


def crossings(
    grid: Grid,
    folder: Path,
    key: str,
    line: Any = None,
    zone: Any = None,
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
            cut = np.stack([inside != np.roll(inside, -1, axis) for axis in (1, 0)])
            extent = "The zone takes in every tile"
        else:
            outlines = _read_line(as_line(line), grid, folder)
            cut = _cut_by_paths(outlines.edges, grid)
            extent = f"It spans {projection.describe(outlines.bounds)}"
        if not periodic:
            cut[0, :, -1] = cut[1, -1, :] = False
        if not cut.any():
            raise InputError(
                f"the barrier passes between no two tiles. {extent}, and the map spans "
                f"{projection.describe(grid.bounds)}. Check its coordinates, or use smaller tiles."
            )
    return cut


def _read_line(line: Layer | list[list[float]], grid: Grid, folder: Path) -> Outlines:
    if isinstance(line, list):
        return Outlines(lines=[np.array(line).clip(-1e12, 1e12)]).on(grid)
    path = folder / str(line.file)
    if file_format(path) != "GeoJSON":
        raise InputError(f"{path}: a line must be GeoJSON. For a raster's edge, give it as zone.")
    outlines = read_geojson(path, line.crs, grid.crs, grid.bounds).on(grid)
    if not outlines.edges:
        raise InputError(f"{path}: it holds only points. Draw the barrier as a line.")
    return outlines


def _cut_by_paths(paths: list[np.ndarray], grid: Grid) -> np.ndarray:
    # As (row, col) with tile centres at whole numbers.
    indexed = [np.column_stack(grid.geometry.row_col(*path.T)) - 0.5 for path in paths]
    sealed = [_sealed(path, grid) + _NUDGE for path in indexed]
    starts = np.concatenate([path[:-1] for path in sealed])
    ends = np.concatenate([path[1:] for path in sealed])
    cut = np.zeros((2, *grid.shape), bool)
    _cut_along_rows(cut[0], starts, ends)
    _cut_along_rows(cut[1].T, starts[:, ::-1], ends[:, ::-1])
    return cut


def _sealed(path: np.ndarray, grid: Grid) -> np.ndarray:
    """An open path, with ends that are within half a tile of the map's edge carried on to it."""
    if (path[0] == path[-1]).all():
        return path
    last = np.array(grid.shape) - 1

    def carried(end: np.ndarray) -> np.ndarray:
        low, high = end <= _ON_EDGE, end >= last - _ON_EDGE
        return np.where(low, end.clip(max=-0.5), np.where(high, end.clip(min=last + 0.5), end))

    first, final = carried(path[0]), carried(path[-1])
    # On a map one tile wide both edges are as near, and the line has to reach each.
    for axis in np.flatnonzero((last == 0) & (np.abs(path[[0, -1]]) <= 0.5).all(axis=0)):
        if path[0, axis] != path[-1, axis]:
            first[axis], final[axis] = np.sign(path[0, axis] - path[-1, axis]) * np.array([1, -1])
    return np.vstack([first, path, final])


def _cut_along_rows(cut: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    """Marks the link in which each segment crosses each row of centres."""
    rows, cols = cut.shape
    first = np.ceil(np.minimum(starts[:, 0], ends[:, 0])).clip(0, rows).astype(np.intp)
    stop = np.ceil(np.maximum(starts[:, 0], ends[:, 0])).clip(0, rows).astype(np.intp)
    segment, rank = ranks(stop - first)
    row = first[segment] + rank
    start, step = starts[segment], (ends - starts)[segment]
    col = start[:, 1] + (row - start[:, 0]) / step[:, 0] * step[:, 1]
    on_map = np.abs(col - (cols - 1) / 2) <= cols / 2 + _ON_EDGE
    cut[row[on_map], np.floor(col[on_map]).astype(np.intp) % cols] = True
