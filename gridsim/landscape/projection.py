"""Coordinate reference systems, held as WKT text so that pyproj loads only when one is used."""

import re
import warnings
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gridsim.errors import InputError, warn

if TYPE_CHECKING:
    import pyproj

Bounds = tuple[float, float, float, float]  # west, south, east, north
Coordinate = TypeVar("Coordinate", float, np.ndarray)

LONLAT = "OGC:CRS84"
TURN = 360.0
METRES_PER_DEGREE = 111_195.0
MAX_AREA_ERROR = 0.05
_WGS84_RADIUS = 6_378_137.0
# A box bends in another system, so its corners alone do not bound it.
_POINTS_ACROSS_BOX = 101


@lru_cache(maxsize=64)
def as_pyproj(crs: str) -> "pyproj.CRS":
    import pyproj

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            parsed = pyproj.CRS.from_user_input(int(crs) if crs.isdecimal() else crs)
    except (pyproj.exceptions.CRSError, ValueError):
        parsed = None
    if parsed is None or not (parsed.is_projected or parsed.is_geographic):
        raise InputError(
            f"'{crs[:60]}' is not a known coordinate system for maps. Give an EPSG code, such as "
            '"EPSG:27700" (British National Grid) or "EPSG:4326" (longitude and latitude).'
        )
    return parsed.sub_crs_list[0] if parsed.is_compound else parsed


def as_wkt(crs: str) -> str:
    return as_pyproj(crs.strip()).to_wkt()


def crs_name(crs: str) -> str:
    name = as_pyproj(crs).name
    return "a system with no name" if name.lower() in ("unknown", "undefined", "unnamed") else name


def in_degrees(crs: str | None) -> bool:
    return crs is not None and as_pyproj(crs).is_geographic


def metres_per_unit(crs: str | None) -> float:
    """For degrees, the length of one along a meridian."""
    if crs is None:
        return 1.0
    if in_degrees(crs):
        return METRES_PER_DEGREE
    return as_pyproj(crs).axis_info[0].unit_conversion_factor


@lru_cache(maxsize=64)
def same_crs(first: str | None, second: str | None) -> bool:
    """An unknown system is taken to be the other one."""
    if first is None or second is None or first == second:
        return True
    one, other = as_pyproj(first), as_pyproj(second)
    if one.equals(other, ignore_axis_order=True):
        return True
    # A .prj file words a standard system in its own way, and may swap its axes.
    if one.is_projected and other.is_projected and _same_projection(one, other):
        return True
    code = one.to_epsg()
    return code is not None and code == other.to_epsg()


def _same_projection(one: "pyproj.CRS", other: "pyproj.CRS") -> bool:
    base, other_base = one.geodetic_crs, other.geodetic_crs
    if base is None or other_base is None or not base.equals(other_base, ignore_axis_order=True):
        return False
    lon, lat = np.meshgrid(np.arange(-175.0, 180, 10), np.arange(-85.0, 90, 10))
    places = [
        _transformer(base.to_wkt(), each.to_wkt()).transform(lon, lat) for each in (one, other)
    ]
    return bool(np.isfinite(places).any() and np.allclose(places[0], places[1], 1e-9, 1e-3))


def degrees_of(crs: str) -> str:
    """Longitude and latitude on the system's own datum."""
    base = as_pyproj(crs).geodetic_crs
    return crs if in_degrees(crs) or base is None else base.to_wkt()


def warn_if_no_datum(name: str, crs: str) -> None:
    """On an old ellipsoid, a projection is tied to longitude and latitude only by its datum."""
    parsed = as_pyproj(crs)
    datum, ellipsoid = parsed.datum, parsed.ellipsoid
    if not parsed.is_projected or parsed.is_bound or datum is None or ellipsoid is None:
        return
    is_unknown = re.search("(?i)unknown|undefined|not.specified", datum.name)
    is_old = ellipsoid.inverse_flattening and abs(ellipsoid.semi_major_metre - _WGS84_RADIUS) > 1
    if is_unknown and is_old:
        warn(
            "no-datum",
            "its coordinate system names no datum, so longitudes, latitudes and other "
            "maps may be placed 100 m or more out. Give its EPSG code, as in "
            '{ file = ..., crs = "EPSG:27700" }.',
            name,
        )


def check_fits_unnamed_system(name: str, crs: str | None) -> None:
    """For a map or outlines that are to go on a landscape that names no coordinate system."""
    if crs is None:
        return
    problem = f"{name}: it is in {crs_name(crs)}, but the landscape names no coordinate system"
    if metres_per_unit(crs) != 1:
        raise InputError(f'{problem}. Set landscape.crs, such as "EPSG:27700".')
    warn(
        "crs-assumed",
        f"{problem}, so the two are taken to be the same. To be sure, set landscape.crs.",
    )


@lru_cache(maxsize=16)
def metric_version(crs: str) -> str:
    """The same projection with its axes in metres."""
    import pyproj

    parsed = as_pyproj(crs)
    if parsed.is_bound and parsed.source_crs is not None:
        parsed = parsed.source_crs
    description = parsed.to_json_dict()
    description.pop("id", None)
    description["name"] += " in metres"
    for axis in description["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return pyproj.CRS.from_json_dict(description).to_wkt()


def equal_area_crs(lon: float, lat: float) -> str:
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

    lon, lat = round((lon + 180) % 360 - 180, 1), round(lat, 1)
    name = f"Lambert equal-area centred on latitude {lat:g}, longitude {lon:g}"
    return ProjectedCRS(LambertAzimuthalEqualAreaConversion(lat, lon), name=name).to_wkt()


def distorts_area(crs: str, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether a square metre of the map is far from one on the ground at any of these points."""
    import pyproj

    side = 100.0
    ellipsoid = pyproj.Geod(ellps="WGS84")
    for west, south in zip(x, y, strict=True):
        corners = west + np.array([0, side, side, 0]), south + np.array([0, 0, side, side])
        area, _ = ellipsoid.polygon_area_perimeter(*project(*corners, crs, LONLAT))
        if abs(abs(area) / side**2 - 1) > MAX_AREA_ERROR:
            return True
    return False


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> "pyproj.Transformer":
    import pyproj

    try:
        return pyproj.Transformer.from_crs(as_pyproj(source), as_pyproj(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"there is no way to convert from {crs_name(source)} to {crs_name(target)}. "
            "Check each crs."
        ) from None


def project(
    x: Coordinate, y: Coordinate, source: str | None, target: str | None
) -> tuple[Coordinate, Coordinate]:
    """Points in another system; infinite where it does not reach."""
    if source is None or target is None or same_crs(source, target):
        return x, y
    if isinstance(x, np.ndarray) and x.size == 1 and x.ndim > 0:
        # pyproj would try to read a one-element array as a number, which numpy warns about.
        east, north = _transformer(source, target).transform(x.item(), y.item())
        return np.full(np.shape(x), east), np.full(np.shape(y), north)
    return _transformer(source, target).transform(x, y)


def project_bounds(bounds: Bounds, source: str | None, target: str | None) -> Bounds:
    if same_crs(source, target):
        return bounds
    west, south, east, north = bounds
    x, y = np.meshgrid(
        np.linspace(west, east, _POINTS_ACROSS_BOX), np.linspace(south, north, _POINTS_ACROSS_BOX)
    )
    x, y = project(x, y, source, target)
    reached = np.isfinite(x) & np.isfinite(y)
    if not reached.any():
        raise InputError(
            f"{describe(bounds)} is not a place in {crs_name(str(source))} that can be shown in "
            f"{crs_name(str(target))}. Check each crs."
        )
    west, south, east, north = bounds_of(x[reached], y[reached])
    if in_degrees(target):
        west, east = longitude_span(x[reached])
    return west, south, east, north


def longitude_span(longitudes: np.ndarray) -> tuple[float, float]:
    """West and east, the short way round. East is above 180 if that way crosses it."""
    ordered = np.unique(longitudes)
    gaps = np.diff(ordered)
    if not gaps.size or gaps.max() < TURN / 2:
        return float(ordered[0]), float(ordered[-1])
    west, east = float(ordered[gaps.argmax() + 1]), float(ordered[gaps.argmax()])
    return (west - TURN, east) if west > TURN / 2 else (west, east + TURN)


def bounds_of(x: float | np.ndarray, y: float | np.ndarray) -> Bounds:
    return float(np.min(x)), float(np.min(y)), float(np.max(x)), float(np.max(y))


def could_be_degrees(bounds: Bounds) -> bool:
    west, south, east, north = bounds
    return west >= -361 and east <= 361 and south >= -91 and north <= 91


def overlap(one: Bounds, other: Bounds) -> bool:
    west, south, east, north = one
    other_west, other_south, other_east, other_north = other
    in_x = west <= other_east and other_west <= east
    in_y = south <= other_north and other_south <= north
    return in_x and in_y


def describe(bounds: Bounds) -> str:
    west, south, east, north = bounds
    return f"x {west:.9g} to {east:.9g}, y {south:.9g} to {north:.9g}"
