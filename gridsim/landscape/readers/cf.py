"""The CF conventions for missing data, packing, grid mappings and times."""

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.landscape import projection
from gridsim.landscape.readers.raster import is_marked

if TYPE_CHECKING:
    import xarray as xr

Attributes = Mapping[Hashable, Any]

FOLLOW = "follow"  # in place of a time
UNTIL = "last_frame_until"  # an attribute of the frames that a result keeps

_METRES_IN = {
    **dict.fromkeys(["m", "metre", "meter"], 1.0),
    **dict.fromkeys(["km", "kilometre", "kilometer"], 1000.0),
}
_OFFSETS = "false_easting", "false_northing"
_CRS_TEXTS = "crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "EPSG_code"
_PROJ_STRINGS = "proj4", "proj4_params"
_MONTHS_IN = {"year": 12, "month": 1}


def with_missing_as_nan(stored: np.ndarray, attributes: Attributes, in_file: bool) -> np.ndarray:
    """Still packed. A DataArray's whole numbers are not taken for NetCDF's default fill."""
    from netCDF4 import default_fillvals

    def as_read(numbers: object) -> np.ndarray:
        found = np.atleast_1d(np.asarray(numbers))
        is_unsigned = str(attributes.get("_Unsigned")).lower() == "true"
        if is_unsigned and found.dtype.kind == stored.dtype.kind == "i":
            found = found.astype(stored.dtype).view(stored.dtype.str.replace("i", "u"))
        return found.astype(np.float64)

    values = as_read(stored)
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    has_default = stored.dtype.itemsize > 1 and (in_file or stored.dtype.kind == "f")
    if has_default and "_FillValue" not in attributes:
        marks.append(np.array(default_fillvals.get(stored.dtype.str[1:], np.nan), stored.dtype))
    is_missing = np.zeros(values.shape, bool)
    for mark in (each for given in marks for each in as_read(given)):
        is_missing |= is_marked(values, mark)
    limits = attributes.get("valid_min"), attributes.get("valid_max")
    if np.size(attributes.get("valid_range", ())) == 2:
        limits = tuple(attributes["valid_range"])
    for limit, is_beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is not None:
            # Some producers give the range of packed whole numbers in unpacked ones.
            is_unpacked = stored.dtype.kind in "iu" and isinstance(limit, float | np.floating)
            judged = unpacked(values, attributes) if is_unpacked else values
            is_missing |= is_beyond(judged, as_read(limit).astype(_precision_of(stored)))
    return np.where(is_missing, np.nan, values)


def _precision_of(stored: np.ndarray) -> np.dtype:
    return stored.dtype if stored.dtype.kind == "f" else np.dtype(np.float64)


def unpacked(values: np.ndarray, attributes: Attributes) -> np.ndarray:
    """In the precision of the scale, as the conventions say."""
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    if (scale, offset) == (1, 0):
        return values
    precision = np.result_type(scale, offset, np.float32)
    if isinstance(scale, float) or isinstance(offset, float):
        precision = np.dtype(np.float64)
    return (values.astype(precision) * scale + offset).astype(np.float64)


def attributes_of(array: "xr.DataArray") -> dict[Hashable, Any]:
    """xarray unpacks a file's numbers, but leaves their valid range packed."""
    attributes = dict(array.attrs)
    if {"scale_factor", "add_offset"} & array.encoding.keys():
        is_whole = np.dtype(array.encoding.get("dtype", int)).kind in "iu"
        rounding = abs(array.encoding.get("scale_factor", 1)) * (0.5 if is_whole else 1e-6)
        slack = {"valid_min": -1, "valid_max": 1, "valid_range": np.array([-1, 1])}
        for key in slack.keys() & attributes.keys():
            limit = np.asarray(attributes[key])
            if limit.dtype.kind in "iu" or limit.dtype == array.encoding.get("dtype"):
                attributes[key] = unpacked(limit, array.encoding) + slack[key] * rounding
    return attributes


def grid_mapping(plane: "xr.DataArray", variables: Mapping[Hashable, Any]) -> Attributes:
    named = str(plane.attrs.get("grid_mapping", plane.encoding.get("grid_mapping", ""))).strip()
    # The long form pairs each mapping with its coordinates: "crsOSGB: x y crsWGS84: lat lon".
    for mapping, axes in re.findall(r"(\S+):((?:\s+[^\s:]+(?=\s|$))+)", named):
        if set(axes.split()) >= set(plane.dims):
            named = mapping
    for name in (named, "crs", "spatial_ref"):
        if name in variables:
            return variables[name].attrs
    return {"crs_wkt": plane.attrs["crs"]} if "crs" in plane.attrs else {}


def crs_of(mapping: Attributes, x: "xr.DataArray", name: str) -> str | None:
    import pyproj

    keys = [*_CRS_TEXTS, *([] if "grid_mapping_name" in mapping else _PROJ_STRINGS)]
    if text := next((mapping[key] for key in keys if mapping.get(key)), None):
        return projection.as_wkt(str(text))
    if "grid_mapping_name" not in mapping:
        return None
    # Offsets are in the units of the coordinates.
    offsets = {key: mapping[key] * (metres_in(x) or 1) for key in _OFFSETS if key in mapping}
    try:
        return pyproj.CRS.from_cf({**mapping, **offsets}).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        warn(
            "unreadable-crs",
            "its grid mapping cannot be read, and is not used. Set this layer's crs.",
            name,
        )
        return None


def metres_in(axis: "xr.DataArray") -> float | None:
    return _METRES_IN.get(str(axis.attrs.get("units")).strip().lower().removesuffix("s"))


def is_time(axis: "xr.DataArray") -> bool:
    is_named = str(axis.name).lower() in ("time", "t", "year") or axis.attrs.get("axis") == "T"
    return is_named or axis.dtype.kind == "M" or " since " in str(axis.attrs.get("units"))


def frame_index(axis: "xr.DataArray", wanted: float | str | None, name: str) -> int:
    times, dates = axis.values, _dates(axis)
    labels = dates or times
    if wanted == FOLLOW:
        raise InputError(
            "only a scenario's parameters, cover and habitat can follow time. Here, give the year "
            "of one frame."
        )
    if wanted is None and len(times) > 1:
        source = "data" if name == "the DataArray" else "file"
        since, until = (str(labels[at]).removesuffix(" 00:00:00") for at in (0, -1))
        warn(
            "one-frame-used",
            f"it has {len(times):,} frames, from {since} to {until}, and only the last is "
            "used, for the whole run. To choose one, give its year or date, or "
            f'"last", as in {{ {source} = ..., time = "last" }}. To use each in its turn, '
            'give time = "follow".',
            name,
        )
    if wanted is None or wanted == "last":
        return len(times) - 1
    start = wanted.replace("T", " ") if isinstance(wanted, str) else f"{wanted:04g}-"
    matches = np.array([date.startswith(start) for date in dates], bool)
    if not matches.any() and times.dtype.kind in "iuf" and not isinstance(wanted, str):
        matches = np.abs(times - wanted) < 1e-6
    if not matches.any():
        raise InputError(
            f"it has no frame at time {wanted}. Choose one of its {len(times)} times, which run "
            f"from {labels[0]} to {labels[-1]}."
        )
    first = int(matches.argmax())
    if matches.sum() > 1:
        warn(
            "several-frames-match",
            f"{matches.sum()} frames match time {wanted}, and the first is used. To "
            f'choose, give a whole date: time = "{labels[first]}".',
            name,
        )
    return first


class Frames(NamedTuple):
    years: np.ndarray  # in order. Every month is a twelfth of one.
    labels: list[float | str]  # the `time` that chooses each
    until: float  # the last lasts as long as the one before it, unless its axis says


def frames_along(axis: "xr.DataArray") -> Frames:
    labels: list[float | str] = [*_dates(axis)]
    years = np.array([_year_of(str(each)) for each in labels])
    if not labels and axis.dtype.kind in "iuf" and axis.name in axis.coords:
        years = axis.values.astype(float)
        labels = years.tolist()
    if not labels or not np.isfinite(years).all() or len(np.unique(years.round(5))) < len(years):
        raise InputError("to follow time, each frame needs a year or a date of its own. Add them.")
    labels, years = [labels[at] for at in years.argsort()], np.sort(years)
    usual = years[-1] + (years[-1] - years[-2] if len(years) > 1 else 1)
    until = axis.attrs.get(UNTIL)
    return Frames(years, labels, float(until if isinstance(until, float) else usual))


def _year_of(date: str) -> float:
    if not (found := re.match(r"(-?\d+)-(\d+)-(\d+)(?: (\d+):(\d+))?", date)):
        return np.nan
    year, month, day, hour, minute = (int(each or 0) for each in found.groups())
    days = 31 if month in (1, 3, 5, 7, 8, 10, 12) else 30  # as February has in some calendars
    return year + (month - 1 + (day - 1 + hour / 24 + minute / 1440) / days) / 12


def _dates(axis: "xr.DataArray") -> list[str]:
    """Like 2010-01-01 00:00:00. There are none if the times are plain numbers."""
    from netCDF4 import num2date

    times, units = axis.values, str(axis.attrs.get("units"))
    if times.dtype.kind in "MO":
        return [str(time).replace("T", " ")[:19] for time in times]
    if since := re.match(r"(year|month)s? since (\d+)(?:-(\d+))?", units):
        months = 12 * int(since[2]) + int(since[3] or 1) - 1 + times * _MONTHS_IN[since[1]]
        return [f"{each // 12:04.0f}-{each % 12 // 1 + 1:02.0f}-01 00:00:00" for each in months]
    try:
        dates = num2date(times, units, axis.attrs.get("calendar", "standard"))
        return list(map(str, np.ravel(np.array(dates))))
    except (ValueError, OverflowError):
        return []
