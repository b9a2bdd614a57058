"""Polygons, lines and points, each with a value, and moving them to a map's coordinates."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.projection import TURN, Bounds
from gridsim.landscape.readers.raster import MAX_COORDINATE
from gridsim.landscape.sources import Layer, refuse_unused
from gridsim.landscape.vector.attributes import values_of
from gridsim.landscape.vector.files import features_of, read_features

POINT, LINE, POLYGON = range(3)  # their dimensions

_KEYS = "layer", "where", "variable", "classes", "nodata", "crs"
_PIECES_ACROSS = 500
_NEAR_180 = 135
_FIRST_COLLECTION = shapely.GeometryType.MULTIPOINT


@dataclass(frozen=True, eq=False)
class Outlines:
    """Single parts. With no crs, they are in the map's own coordinates."""

    name: str
    shapes: np.ndarray
    features: np.ndarray  # which feature each is a part of
    values: np.ndarray
    crs: str | None = None

    @classmethod
    def of(cls, shape: shapely.Geometry) -> "Outlines":
        return cls("the zone or line", np.array([shape]), np.zeros(1, int), np.ones(1))

    @classmethod
    def of_polygon(cls, corners: np.ndarray) -> "Outlines":
        """One that crosses itself is taken as its loops. Its edge is inside it, as a box's is."""
        loops, hair = shapely.make_valid(shapely.Polygon(corners)), 1e-9 * np.ptp(corners, 0).max()
        parts = shapely.get_parts(loops.buffer(hair, join_style="mitre") if loops.area else loops)
        return cls("the zone or line", parts, np.zeros(len(parts), int), np.ones(len(parts)))

    @classmethod
    def of_box(cls, box: Bounds) -> "Outlines":
        """One with no width is a line or a point."""
        return cls.of(shapely.convex_hull(shapely.multipoints(shapely.box(*box).exterior.coords)))

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, chosen: np.ndarray) -> "Outlines":
        parts = self.shapes[chosen], self.features[chosen], self.values[chosen]
        return Outlines(self.name, *parts, self.crs)

    @property
    def dimensions(self) -> np.ndarray:
        return shapely.get_dimensions(self.shapes)

    @property
    def bounds(self) -> Bounds:
        west, south, east, north = map(float, shapely.total_bounds(self.shapes))
        if projection.in_degrees(self.crs) and east - west > TURN / 2:
            points = shapely.get_coordinates(shapely.segmentize(self.shapes, 1))
            west, east = projection.longitude_span(points[:, 0])
        return west, south, east, north

    def reshaped(self, shapes: np.ndarray, dimensions: np.ndarray | int) -> "Outlines":
        """With new shapes, split into those of their parts that have these dimensions."""
        parts, owners = single_parts(shapes)
        wanted = np.broadcast_to(dimensions, len(shapes))[owners]
        return replace(self[owners], shapes=parts)[shapely.get_dimensions(parts) == wanted]

    def as_lines(self) -> "Outlines":
        """With each polygon as its rings, and no points."""
        is_polygon = self.dimensions == POLYGON
        return self.reshaped(np.where(is_polygon, shapely.boundary(self.shapes), self.shapes), LINE)

    def on(self, grid: Grid, margin: float = 0.0) -> "Outlines":
        """In the grid's coordinates. What lies beyond the margin may be cut off."""
        located = replace(self, crs=self.crs or grid.crs_for(self.bounds))
        if projection.same_crs(located.crs, grid.crs):
            return located
        west, south, east, north = grid.bounds
        margin += grid.step + 0.02 * max(east - west, north - south)
        reach = west - margin, south - margin, east + margin, north + margin
        # Far from its centre, a projection tears shapes or cannot show them.
        near = located.within(projection.project_bounds(reach, grid.crs, located.crs))
        return near.projected(grid.crs)

    def whole_on(self, grid: Grid) -> "Outlines":
        return replace(self, crs=self.crs or grid.crs_for(self.bounds)).projected(grid.crs)

    def within(self, bounds: Bounds) -> "Outlines":
        west, south, east, north = bounds
        shifts = (-TURN, 0, TURN) if projection.in_degrees(self.crs) else (0,)
        boxes = [shapely.box(west + each, south, east + each, north) for each in shifts]
        region = shapely.union_all(boxes)
        shapely.prepare(region)
        near = self[shapely.intersects(region, self.shapes)]
        shapes, is_cut = near.shapes.copy(), ~shapely.contains(region, near.shapes)
        shapes[is_cut] = shapely.intersection(shapes[is_cut], region)
        return near.reshaped(shapes, near.dimensions)

    def projected(self, crs: str | None) -> "Outlines":
        if projection.same_crs(self.crs, crs) or not len(self):
            return replace(self, crs=crs or self.crs)
        west, south, east, north = self.bounds
        # A straight edge bends in another system, so it is cut into short pieces first.
        piece = max(east - west, north - south, 1e-6) / _PIECES_ACROSS

        def move(points: np.ndarray) -> np.ndarray:
            moved = np.column_stack(projection.project(points[:, 0], points[:, 1], self.crs, crs))
            if not np.isfinite(moved).all():
                raise InputError(
                    f"{self.name}: it spans {projection.describe(self.bounds)}, which is nowhere "
                    "near the map. Check its crs, and that longitude comes before latitude."
                )
            return moved

        shapes = shapely.transform(shapely.segmentize(self.shapes, piece), move)
        moved = replace(self, shapes=shapes, crs=crs)
        return moved if projection.in_degrees(crs) else moved.mended()

    def mended(self) -> "Outlines":
        """Polygons that cross themselves have no area that can be worked with."""
        is_broken = (self.dimensions == POLYGON) & ~shapely.is_valid(self.shapes)
        if not is_broken.any():
            return self
        shapes = self.shapes.copy()
        # Rings that do not cross are only listed in the wrong order, and their nesting tells all.
        is_nested = is_broken.copy()
        is_nested[is_broken] = shapely.is_simple(shapely.boundary(shapes[is_broken]))
        for method, which in (("linework", is_nested), ("structure", is_broken & ~is_nested)):
            shapes[which] = shapely.make_valid(shapes[which], method=method)
        parts, owners = single_parts(shapes)
        return replace(self[owners], shapes=parts)


def single_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those that are not empty, and which shape each is from."""
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= _FIRST_COLLECTION).any():
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    is_real = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    return shapes[is_real], owners[is_real]


def read_outlines(layer: Layer, folder: Path, has_weight: bool = False) -> Outlines:
    """The chosen features, with the value of `variable` or of its class, or else 1."""
    keys = _KEYS + ("weight",) * has_weight
    if layer.file is None:
        path: Path | str = "the GeoDataFrame"
        refuse_unused(layer, {*keys} - {"layer"}, path, "these outlines")
        shapes, attributes, crs = features_of(layer.data)
    else:
        path = folder / layer.file
        refuse_unused(layer, keys, path, "these outlines")
        shapes, attributes, crs = read_features(path, layer.layer)
    with blame(path):
        parts, features = single_parts(shapes)
        if not len(parts):
            raise InputError("it holds no shapes. Draw one, and export it again.")
        if not (np.abs(shapely.get_coordinates(parts)) < MAX_COORDINATE).all():
            raise InputError("some of its coordinates are not usable numbers. Export it again.")
        values = values_of(attributes, layer, str(path))
        if lost := np.count_nonzero(~np.isnan(np.delete(values, features))):
            warn(
                "features-without-shape",
                f"features with no shape ({lost:,}) are left out. Draw or delete them.",
                path,
            )
        values = values[features]
        if np.isnan(values).all():
            raise InputError(
                "none of the chosen features has both a shape and a value. Check them."
            )
        crs = layer.crs or crs
        outlines = Outlines(str(path), parts, features, values, crs and projection.as_wkt(crs))
    return _the_short_way_round(outlines[~np.isnan(values)]).mended()


def _the_short_way_round(outlines: Outlines) -> Outlines:
    """A shape drawn from 179 to -179 degrees is meant to cross that meridian."""
    if outlines.crs and not projection.in_degrees(outlines.crs):
        return outlines
    west, south, east, north = shapely.bounds(outlines.shapes).T
    could_cross = (west < -_NEAR_180) & (east > _NEAR_180) & (east - west < TURN)
    shapes = outlines.shapes.copy()
    for at in np.flatnonzero(could_cross & (south >= -90) & (north <= 90)):
        points = shapely.get_coordinates(shapes[at])
        if (np.abs(points[:, 0]) > _NEAR_180).all():
            points[:, 0] %= TURN
            shapes[at] = shapely.set_coordinates(shapes[at], points)
            warn(
                "crosses-180",
                "a shape lies on both sides of 180°, and is taken to cross it.",
                outlines.name,
            )
    return replace(outlines, shapes=shapes)


def located(outlines: Outlines, map_crs: str | None, map_bounds: Bounds) -> Outlines:
    """Outlines that name no system are in degrees, if they can be and the map's own are not so."""
    is_abstract = map_bounds[:2] == (-0.5, -0.5)
    is_local = map_crs is None and (is_abstract or projection.could_be_degrees(map_bounds))
    if outlines.crs is None and projection.could_be_degrees(outlines.bounds) and not is_local:
        outlines = replace(outlines, crs=projection.LONLAT)
    if map_crs is None:
        projection.check_fits_unnamed_system(outlines.name, outlines.crs)
    return outlines
