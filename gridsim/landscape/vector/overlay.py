"""Polygons laid over a grid: the tiles that they take in, and their exact area in each cell."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from rasterio.features import rasterize

from gridsim.errors import InputError, warn
from gridsim.landscape.grid import Grid
from gridsim.landscape.readers.raster import Geometry
from gridsim.landscape.resample import ranks
from gridsim.landscape.vector.outlines import POLYGON, Outlines, single_parts

_ROUNDING = 1e-9  # of a cell
_INTERIORS_MEET = "T********"
# A buffer's curves are made of chords, so it is widened enough to hold the true one.
_CHORDS_IN_A_QUARTER, _ALLOWANCE = 64, 1 + 1e-4


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each lies in one cell, and is a part of the polygon that `owners` gives."""

    shapes: np.ndarray
    owners: np.ndarray
    cells: np.ndarray  # row * columns + column

    @property
    def areas(self) -> np.ndarray:
        return shapely.area(self.shapes)

    def __getitem__(self, chosen: np.ndarray) -> "Pieces":
        return Pieces(self.shapes[chosen], self.owners[chosen], self.cells[chosen])


def cut_into_cells(polygons: np.ndarray, cells: Geometry) -> Pieces:
    """Halves each piece until it lies in one cell, so no outline is walked for every cell."""
    shapes, owners, done = polygons, np.arange(len(polygons)), []
    frame = shapely.box(*cells.bounds)
    shapely.prepare(frame)
    sticks_out = ~shapely.contains(frame, shapes)
    shapes = shapes.copy()
    shapes[sticks_out] = shapely.intersection(shapes[sticks_out], frame)
    while True:
        shapes, owners = _with_area(shapes, owners, cells)
        spans = _spans(shapes, cells)
        top, bottom, left, right = spans
        counts = (bottom - top) * (right - left)
        is_single = counts == 1
        done.append(Pieces(shapes, owners, top * cells.cols + left)[is_single])
        is_solid = ~is_single & (shapely.area(shapes) >= (counts - _ROUNDING) * cells.cell_size**2)
        done.append(_whole_cells(spans[:, is_solid], owners[is_solid], cells))
        to_halve = ~is_single & ~is_solid
        if not to_halve.any():
            break
        shapes = _halves(shapes[to_halve], spans[:, to_halve], cells)
        owners = np.tile(owners[to_halve], 2)
    return Pieces(*(np.concatenate(each) for each in zip(*map(_arrays, done), strict=True)))


def _arrays(pieces: Pieces) -> tuple[np.ndarray, ...]:
    return pieces.shapes, pieces.owners, pieces.cells


def _with_area(shapes: np.ndarray, owners: np.ndarray, cells: Geometry) -> tuple[np.ndarray, ...]:
    parts, index = single_parts(shapes)
    has_area = shapely.area(parts) > (_ROUNDING * cells.cell_size) ** 2
    return parts[has_area], owners[index][has_area]


def _spans(shapes: np.ndarray, cells: Geometry) -> np.ndarray:
    """The first row that each reaches and the row after its last, and likewise for columns."""
    west, south, east, north = shapely.bounds(shapes).T
    (top, left), (bottom, right) = cells.row_col(west, north), cells.row_col(east, south)
    spans = []
    for first, last, count in ((top, bottom, cells.rows), (left, right, cells.cols)):
        first = np.floor(first + _ROUNDING).clip(0, count - 1)
        spans += [first, np.ceil(last - _ROUNDING).clip(first + 1, count)]
    return np.array(spans, np.int64)


def _boxes(spans: np.ndarray, cells: Geometry) -> np.ndarray:
    top, bottom, left, right = spans
    return shapely.box(*cells.xy(bottom, left), *cells.xy(top, right))


def _halves(shapes: np.ndarray, spans: np.ndarray, cells: Geometry) -> np.ndarray:
    top, bottom, left, right = spans
    is_tall = bottom - top > right - left
    row, col = (top + bottom) // 2, (left + right) // 2
    first = top, np.where(is_tall, row, bottom), left, np.where(is_tall, right, col)
    second = np.where(is_tall, row, top), bottom, np.where(is_tall, left, col), right
    boxes = _boxes(np.hstack([first, second]), cells)
    return shapely.intersection(np.tile(shapes, 2), boxes)


def _whole_cells(spans: np.ndarray, owners: np.ndarray, cells: Geometry) -> Pieces:
    top, bottom, left, right = spans
    block, rank = ranks((bottom - top) * (right - left))
    down, across = np.divmod(rank, (right - left)[block])
    row, col = top[block] + down, left[block] + across
    boxes = _boxes(np.array([row, row + 1, col, col + 1]), cells)
    return Pieces(boxes, owners[block], row * cells.cols + col)


def without_overlaps(pieces: Pieces, values: np.ndarray) -> Pieces:
    """Ground under several polygons goes to the one of highest value, so it counts once."""
    pieces = pieces[np.argsort(-values[pieces.owners], kind="stable")]
    loser, winner = _meeting(pieces, pieces, only_earlier=True)
    _, turns = ranks(np.bincount(loser, minlength=len(pieces.shapes)))
    shapes = pieces.shapes.copy()
    for turn in range(turns.max(initial=-1) + 1):
        now = turns == turn
        shapes[loser[now]] = shapely.difference(shapes[loser[now]], pieces.shapes[winner[now]])
    return replace(pieces, shapes=shapes)


def common_ground(first: Pieces, second: Pieces) -> tuple[Pieces, np.ndarray]:
    """The parts of the first that lie in the second, and the second's owner for each."""
    one, other = _meeting(first, second)
    shapes = shapely.intersection(first.shapes[one], second.shapes[other])
    return replace(first[one], shapes=shapes), second.owners[other]


def _meeting(first: Pieces, second: Pieces, only_earlier: bool = False) -> np.ndarray:
    """The pairs that share some ground, in the order of the first."""
    pairs = shapely.STRtree(second.shapes).query(first.shapes)
    pairs = pairs[:, first.cells[pairs[0]] == second.cells[pairs[1]]]
    if only_earlier:
        pairs = pairs[:, pairs[1] < pairs[0]]
    meet = shapely.relate_pattern(first.shapes[pairs[0]], second.shapes[pairs[1]], _INTERIORS_MEET)
    pairs = pairs[:, meet]
    return pairs[:, np.argsort(pairs[0], kind="stable")]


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
            "shapes-without-area",
            f"its lines and points ({(~is_polygon).sum():,}) are not part of the "
            "zone. To take them in, write { shape = ..., buffer = metres }.",
            outlines.name,
        )
        outlines = outlines[is_polygon]
    near = outlines.on(grid, margin=buffer)
    shapes = near.shapes
    if buffer:
        shapes = shapely.buffer(shapes, buffer * _ALLOWANCE, quad_segs=_CHORDS_IN_A_QUARTER)
    on_map = shapely.relate_pattern(shapely.box(*grid.bounds), shapes, _INTERIORS_MEET)
    if not on_map.any():
        return np.zeros(grid.shape, bool)
    missing = len(np.setdiff1d(outlines.features, near.features[on_map]))
    if missing:
        warn(
            "shapes-off-map",
            f"{missing:,} of its {len(np.unique(outlines.features)):,} shapes are "
            "off the map, and are left out. To end this warning, choose shapes with where.",
            outlines.name,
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
