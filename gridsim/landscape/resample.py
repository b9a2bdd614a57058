"""Moving values from one set of cells to another, a strip at a time.

Between upright cells in one system, each overlap is worked out exactly. Across systems, or from
rotated cells, a fine lattice of points stands in for the overlaps.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridsim.landscape import projection
from gridsim.landscape.projection import TURN, Bounds
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, STRIP_CELLS, Geometry, Raster, shifted

if TYPE_CHECKING:
    from scipy.sparse import csc_array


# A share of a cell that is no larger than this is round-off.
NEGLIGIBLE_SHARE = 1e-9
_METRES_BETWEEN_KNOTS = 10_000
_POINTS_PER_CELL = 3
_MIN_POINTS_PER_SIDE = 4
_MAX_POINTS_PER_SIDE = 1000


def averaged(fields: Raster, target: Geometry) -> Raster:
    """The mean of each field over each whole target cell, counting 0 beyond the raster.

    `fields` reads as (fields, rows, cols) and holds no NaN.
    """
    fields, metric = _beside(fields, target, fill=0.0), target.in_metres()
    source = fields.geometry
    offset = metric.offset_in(source)

    def read(rows: slice, cols: slice) -> np.ndarray:
        if offset is not None:
            top, left = offset
            return _padded(fields, shifted(rows, top), shifted(cols, left), 0.0)
        if _axes_aligned(source, metric):
            return _by_overlap(fields, metric.window(rows, cols))
        return _by_points(fields, metric.window(rows, cols))

    return Raster(fields.name, target, read)


def values_on(raster: Raster, target: Geometry) -> Raster:
    """The mean over the part of each target cell that has data; NaN where none has."""
    raster = _beside(raster, target)
    offset = target.in_metres().offset_in(raster.geometry)
    if offset is None:
        return averaged(raster.map(valid_and_value), target).map(mean_of_valid)
    top, left = offset

    def read(rows: slice, cols: slice) -> np.ndarray:
        return _padded(raster, shifted(rows, top), shifted(cols, left), np.nan)

    return Raster(raster.name, target, read)


def totals_on(raster: Raster, target: Geometry) -> np.ndarray:
    """Each cell's number shared among the target cells under it; NaN where there is no data."""
    raster = _beside(raster, target)
    source = raster.geometry
    if target.offset_in(source) is not None:
        return read_all(values_on(raster, target))
    if not _axes_aligned(source, target):
        return _scattered(raster, target)
    cells_per_tile = (target.cell_size / source.cell_size) ** 2

    def total(fields: np.ndarray) -> np.ndarray:
        valid, mean = fields
        return np.where(valid > NEGLIGIBLE_SHARE, mean * cells_per_tile, np.nan)

    return read_all(averaged(raster.map(valid_and_value), target).map(total))


def at_centres(raster: Raster, target: Geometry) -> Raster:
    """The value under the centre of each target cell; 0 where there is none."""
    fields = _beside(raster, target).map(lambda values: np.nan_to_num(values)[None])

    def read(rows: slice, cols: slice) -> np.ndarray:
        return _by_points(fields, target.window(rows, cols), per_side=1)[0]

    return Raster(raster.name, target, read)


def read_all(raster: Raster, dtype: type = np.float64) -> np.ndarray:
    geometry = raster.geometry
    every_col = slice(0, geometry.cols)
    if geometry.rows * geometry.cols <= STRIP_CELLS:
        return np.ascontiguousarray(raster.read(slice(0, geometry.rows), every_col), dtype)
    values: np.ndarray = np.empty(geometry.shape, dtype)
    for rows in geometry.strips():
        values[rows] = raster.read(rows, every_col)
    return values


def valid_and_value(values: np.ndarray) -> np.ndarray:
    """Two fields that can be averaged: 1 where there is data, and the value with 0 for no data."""
    valid = ~np.isnan(values)
    return np.stack([valid, np.where(valid, values, 0.0)])


def mean_of_valid(fields: np.ndarray) -> np.ndarray:
    """From averages of the fields of `valid_and_value`, the mean over the part that has data."""
    valid, value = fields
    return ratio(value, valid)


def ratio(amount: np.ndarray, share: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    return np.divide(
        amount, share, out=np.full(share.shape, otherwise), where=share > NEGLIGIBLE_SHARE
    )


def ranks(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes: each member's group, and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    first_member = np.cumsum(counts) - counts
    return group, np.arange(len(group)) - first_member[group]


def _beside(raster: Raster, target: Geometry, fill: float = np.nan) -> Raster:
    """In metres if it is in feet, and with its longitudes counted as the target's are."""
    raster = covering(raster, target.bounds, target.crs, fill)
    return replace(raster, geometry=raster.geometry.in_metres())


def _axes_aligned(source: Geometry, target: Geometry) -> bool:
    rotated = source.is_rotated or target.is_rotated
    return projection.same_crs(source.crs, target.crs) and not rotated


def _leading_shape(raster: Raster) -> tuple[int, ...]:
    return raster.read(slice(0, 1), slice(0, 1)).shape[:-2]


def _padded(raster: Raster, rows: slice, cols: slice, fill: float) -> np.ndarray:
    """A window that may reach beyond the raster."""
    inner_rows = slice(max(rows.start, 0), min(rows.stop, raster.geometry.rows))
    inner_cols = slice(max(cols.start, 0), min(cols.stop, raster.geometry.cols))
    if (inner_rows, inner_cols) == (rows, cols):
        return raster.read(rows, cols)
    shape = (rows.stop - rows.start, cols.stop - cols.start)
    if inner_rows.start >= inner_rows.stop or inner_cols.start >= inner_cols.stop:
        return np.full(_leading_shape(raster) + shape, fill)
    inner = raster.read(inner_rows, inner_cols)
    values = np.full(inner.shape[:-2] + shape, fill)
    values[..., shifted(inner_rows, -rows.start), shifted(inner_cols, -cols.start)] = inner
    return values


def _overlaps(edges: np.ndarray, cells: int) -> tuple["csc_array", slice]:
    """The share of each interval that each unit cell fills, and the cells that are reached."""
    from scipy.sparse import csc_array

    widths = np.diff(edges)
    tolerance = 1e-7 * min(widths[0], 1)
    edges = np.where(np.abs(edges - edges.round()) < tolerance, edges.round(), edges)
    inside = edges.clip(0, cells)
    first, last = math.floor(inside[0]), math.ceil(inside[-1])
    cuts = np.union1d(inside, np.arange(first + 1, last))
    interval = np.searchsorted(edges, cuts[:-1], side="right") - 1
    cell = np.floor(cuts[:-1]).astype(np.int64) - first
    shares = np.diff(cuts) / np.diff(edges)[interval]
    matrix = csc_array((shares, (interval, cell)), shape=(len(widths), last - first))
    return matrix, slice(first, last)


def _by_overlap(fields: Raster, target: Geometry) -> np.ndarray:
    source = fields.geometry
    y = target.north + np.arange(target.rows + 1) * target.dy
    x = target.west + np.arange(target.cols + 1) * target.dx
    down, rows = _overlaps((y - source.north) / source.dy, source.rows)
    across, cols = _overlaps((x - source.west) / source.dx, source.cols)
    if down.nnz == 0 or across.nnz == 0:
        return np.zeros(_leading_shape(fields) + target.shape)
    reached = fields.window(rows, cols)
    means: float | np.ndarray = 0.0
    for strip in reached.geometry.strips():
        values = reached.read(strip, slice(0, reached.geometry.cols))
        means += np.stack([down[:, strip] @ (across @ field.T).T for field in values])
    return np.asarray(means)


def _by_points(fields: Raster, target: Geometry, per_side: int | None = None) -> np.ndarray:
    source = fields.geometry
    cells_per_side = target.cell_metres / source.cell_metres
    if per_side is None:
        per_side = math.ceil(_POINTS_PER_CELL * cells_per_side)
        per_side = min(max(per_side, _MIN_POINTS_PER_SIDE), _MAX_POINTS_PER_SIDE)
    # Square blocks keep the window that is read small, however the two maps are turned.
    side = max(int(math.sqrt(2 * STRIP_CELLS) / max(per_side, cells_per_side)), 1)
    means = None
    for top in range(0, target.rows, side):
        for left in range(0, target.cols, side):
            rows = slice(top, min(top + side, target.rows))
            cols = slice(left, min(left + side, target.cols))
            block = _sample(fields, target.window(rows, cols), per_side)
            if block is not None:
                if means is None:
                    means = np.zeros((len(block), *target.shape))
                means[:, rows, cols] = block
    return np.zeros(_leading_shape(fields) + target.shape) if means is None else means


def _sample(fields: Raster, block: Geometry, per_side: int) -> np.ndarray | None:
    source = fields.geometry
    row, col = _lattice_in(source, block, per_side)
    inside = (row >= 0) & (row < source.rows) & (col >= 0) & (col < source.cols)
    if not inside.any():
        return None
    row, col = row[inside].astype(np.intp), col[inside].astype(np.intp)
    top, left = int(row.min()), int(col.min())
    values = fields.read(slice(top, int(row.max()) + 1), slice(left, int(col.max()) + 1))
    cell = (row - top) * values.shape[-1] + (col - left)
    points = np.zeros(inside.shape)
    means = np.empty((len(values), *block.shape))
    for mean, field in zip(means, values, strict=True):
        points[inside] = field.take(cell)
        mean[:] = points.reshape(block.rows, per_side, block.cols, per_side).mean(axis=(1, 3))
    return means


def _lattice_in(other: Geometry, block: Geometry, per_side: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread points of each cell of `block`, as fractional rows and columns of `other`."""
    # Projecting is slow and smooth, so do it at a few knots and interpolate between them.
    knots = min(max(math.ceil(block.cell_metres / _METRES_BETWEEN_KNOTS), 1), per_side)
    corners = np.indices((block.rows * knots + 1, block.cols * knots + 1)) / knots
    x, y = projection.project(*block.xy(*corners), block.crs, other.crs)
    with np.errstate(invalid="ignore"):
        if projection.in_degrees(other.crs):
            west, _, east, _ = other.bounds
            # Longitudes wrap round, so take those within half a turn of the map's middle.
            middle = (west + east) / 2
            x = (x - middle + 180) % 360 + middle - 180
        row, col = other.row_col(x, y)
        for axis, cells in enumerate(block.shape):
            place = (np.arange(cells * per_side) + 0.5) * (knots / per_side)
            row, col = _interpolated(row, place, axis), _interpolated(col, place, axis)
    return row, col


def _interpolated(at_knots: np.ndarray, place: np.ndarray, axis: int) -> np.ndarray:
    """A 2-D array at fractional indices along one axis."""
    knot = place.astype(np.intp)
    fraction = np.expand_dims(place - knot, 1 - axis)
    return at_knots.take(knot, axis) + np.diff(at_knots, axis=axis).take(knot, axis) * fraction


def _scattered(raster: Raster, target: Geometry) -> np.ndarray:
    """Splits each cell's number among points and drops them on the target, so none is lost."""
    source = raster.geometry
    per_side = math.ceil(2 * _POINTS_PER_CELL * source.cell_metres / target.cell_metres)
    per_side = min(max(per_side, 2), _MAX_POINTS_PER_SIDE)
    totals, valid = np.zeros(target.shape), np.zeros(target.shape, bool)
    bounds = projection.project_bounds(target.bounds, target.crs, source.crs)
    reach = source.cells_under(bounds, tolerance=-1)  # with a cell to spare on each side
    if reach is not None:
        reached = raster.window(*reach)
        cols = slice(0, reached.geometry.cols)
        for rows in reached.geometry.strips(STRIP_CELLS / per_side**2):
            shares = reached.read(rows, cols) / per_side**2
            shares = shares.repeat(per_side, axis=0).repeat(per_side, axis=1)
            row, col = _lattice_in(target, reached.geometry.window(rows, cols), per_side)
            inside = (row >= 0) & (row < target.rows) & (col >= 0) & (col < target.cols)
            counted = inside & ~np.isnan(shares)
            tiles = row[counted].astype(np.intp), col[counted].astype(np.intp)
            np.add.at(totals, tiles, shares[counted])
            valid[tiles] = True
    totals[~valid] = np.nan
    return totals


def covering(raster: Raster, bounds: Bounds, crs: str | None, fill: float = np.nan) -> Raster:
    """The raster with its longitudes counted as these bounds' are, and its two ends joined."""
    cells = raster.geometry
    if not projection.in_degrees(cells.crs) or cells.is_rotated:
        return raster
    west, _, east, _ = projection.project_bounds(bounds, crs, cells.crs)
    own_west, _, own_east, _ = cells.bounds
    slack = EDGE_TOLERANCE * cells.dx
    if own_west - slack <= west and east <= own_east + slack:
        return raster
    shifts = [
        shift
        for shift in (-TURN, 0, TURN)
        if min(east, own_east + shift) - max(west, own_west + shift) > slack
    ]
    if len(shifts) > 1:
        return _joined(raster, max(west, own_west - TURN), min(east, own_east + TURN), fill)
    return replace(raster, geometry=replace(cells, west=cells.west + sum(shifts)))


def _joined(raster: Raster, west: float, east: float, fill: float) -> Raster:
    cells = raster.geometry
    first = math.floor((west - cells.west) / cells.dx) - 1
    last = math.ceil((east - cells.west) / cells.dx) + 1
    period = round(TURN / cells.dx)

    def read(rows: slice, cols: slice) -> np.ndarray:
        own_cols = (np.arange(cols.start, cols.stop) + first) % period
        layers = raster.read(slice(0, 1), slice(0, 1)).shape[:-2]
        values = np.full((*layers, rows.stop - rows.start, len(own_cols)), fill)
        held = np.flatnonzero(own_cols < cells.cols)
        for run in np.split(held, np.flatnonzero(np.diff(own_cols[held]) != 1) + 1):
            if run.size:
                start = int(own_cols[run[0]])
                values[..., run] = raster.read(rows, slice(start, start + len(run)))
        return values

    return Raster(raster.name, cells.window(slice(0, cells.rows), slice(first, last)), read)
