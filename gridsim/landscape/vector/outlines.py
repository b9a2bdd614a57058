"""Polygons, lines and points, from GeoJSON or typed in, in a map's coordinates."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.files.text import read_text
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.projection import Bounds
from gridsim.landscape.readers.raster import MAX_COORDINATE

MAX_GEOJSON_BYTES = 200_000_000
_PIECES_ACROSS = 200
_MOST_PIECES_IN_SEGMENT = 1e6
# The key that holds the members of each kind of collection.
_MEMBERS = {"featurecollection": "features", "geometrycollection": "geometries"}


@dataclass
class Outlines:
    """Each path is an (n, 2) array. A polygon is its outer ring, then its holes."""

    polygons: list[list[np.ndarray]] = field(default_factory=list)
    lines: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    crs: str | None = None

    @classmethod
    def of_box(cls, box: list[float]) -> "Outlines":
        west, south, east, north = np.clip(box, -1e9, 1e9)
        ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
        return cls(polygons=[[np.array(ring)]])

    @property
    def edges(self) -> list[np.ndarray]:
        return [ring for polygon in self.polygons for ring in polygon] + self.lines

    @property
    def bounds(self) -> Bounds:
        return projection.bounds_of(*np.concatenate(self.edges + self.points).T)

    def on(self, grid: Grid) -> "Outlines":
        return self.projected(self.crs or grid.crs_for(self.bounds), grid.crs)

    def projected(self, source: str | None, target: str | None) -> "Outlines":
        if projection.same_crs(source, target):
            return self
        west, south, east, north = self.bounds
        # A straight edge bends in another system, so it is cut into short pieces first.
        piece = max(east - west, north - south, 1e-9) / _PIECES_ACROSS

        def move(paths: list[np.ndarray]) -> list[np.ndarray]:
            dense = (densified(path, piece).T for path in paths)
            moved = (np.column_stack(projection.project(x, y, source, target)) for x, y in dense)
            return [path for path in moved if np.isfinite(path).all()]

        polygons = [move(polygon) for polygon in self.polygons]
        polygons = [rings for rings in polygons if rings]
        result = Outlines(polygons, move(self.lines), move(self.points), target)
        if not (result.edges or result.points):
            raise InputError(
                f"it spans {projection.describe(self.bounds)}, which is nowhere near the map. "
                "Check its crs, and that longitude comes before latitude."
            )
        return result


def densified(path: np.ndarray, piece: float) -> np.ndarray:
    """The same path with points added so that none is further than `piece` from the next."""
    steps = np.diff(path, axis=0)
    counts = np.ceil(np.hypot(*steps.T) / piece).clip(1, _MOST_PIECES_IN_SEGMENT).astype(np.intp)
    segment, rank = ranks(counts)
    along = rank / counts[segment]
    points = path[segment] + steps[segment] * along[:, None]
    return np.vstack([points, path[-1]])


def ranks(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes: each member's group, and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    first_member = np.cumsum(counts) - counts
    return group, np.arange(len(group)) - first_member[group]


def read_geojson(path: Path, crs: str | None, map_crs: str | None, map_bounds: Bounds) -> Outlines:
    """The file's shapes. Their crs is None if they are in the map's own coordinates."""
    text = read_text(path, MAX_GEOJSON_BYTES)
    outlines = Outlines()
    with blame(path):
        try:
            document = json.loads(text)
            for kind, coordinates in _shapes(document):
                _add(outlines, kind, coordinates)
            crs = crs or _legacy_crs(document)
        except json.JSONDecodeError as error:
            raise InputError(
                f"not valid GeoJSON: line {error.lineno}, column {error.colno}: {error.msg}. "
                "Export it again as GeoJSON."
            ) from None
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(
                "not valid GeoJSON: each shape needs a type, and coordinates that are pairs of "
                "numbers. Export it again as GeoJSON."
            ) from None
        if not (outlines.edges or outlines.points):
            raise InputError("it holds no shapes. Draw one, and export it again.")
        degrees = projection.could_be_degrees(outlines.bounds)
        if crs is not None:
            outlines.crs = projection.as_wkt(crs)
        elif degrees and not (map_crs is None and _has_local_coordinates(map_bounds)):
            outlines.crs = projection.LONLAT
        if map_crs is None and projection.metres_per_unit(outlines.crs) != 1:
            raise InputError(
                "it is in longitude and latitude or other units than metres, but the landscape "
                'names no coordinate system. Set landscape.crs, such as "EPSG:27700".'
            )
    return outlines


def _has_local_coordinates(bounds: Bounds) -> bool:
    """An abstract grid, or one so small that its own coordinates look like degrees."""
    is_abstract = bounds[:2] == (-0.5, -0.5)
    return is_abstract or projection.could_be_degrees(bounds)


def _legacy_crs(document: dict[str, Any]) -> str | None:
    properties = (document.get("crs") or {}).get("properties", {})
    name = properties.get("name", properties.get("code"))
    return None if name is None else str(name)


def _shapes(node: dict[str, Any] | None) -> Iterator[tuple[str, list]]:
    if node is None:
        return
    kind = node["type"].lower()
    if kind == "feature":
        yield from _shapes(node.get("geometry"))
    elif kind in _MEMBERS:
        for member in node[_MEMBERS[kind]]:
            yield from _shapes(member)
    elif kind.removeprefix("multi") not in ("polygon", "linestring", "point"):
        raise InputError(f"'{node['type']}' is not a GeoJSON shape. Export it again as GeoJSON.")
    elif kind.startswith("multi"):
        yield from ((kind.removeprefix("multi"), part) for part in node["coordinates"] if part)
    elif node["coordinates"]:
        yield kind, node["coordinates"]


def _add(outlines: Outlines, kind: str, coordinates: list) -> None:
    if kind == "point":
        outlines.points.append(_path([coordinates]))
    elif kind == "linestring":
        outlines.lines.append(_path(coordinates))
    else:
        rings = [_path(ring) for ring in coordinates]
        if min(len(ring) for ring in rings) < 3:
            raise InputError("a polygon has fewer than three corners. Draw it again.")
        outlines.polygons.append([np.vstack([ring, ring[0]]) for ring in rings])


def _path(positions: list[list[float]]) -> np.ndarray:
    path = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if path.ndim != 2 or not (np.abs(path) < MAX_COORDINATE).all():
        raise ValueError("not finite pairs")
    return path
