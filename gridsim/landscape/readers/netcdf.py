"""Maps with labelled axes: NetCDF files and xarray DataArrays."""

import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsim.errors import InputError, blame, suggest
from gridsim.files.netcdf_reading import open_lazily
from gridsim.landscape import projection
from gridsim.landscape.readers import cf
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, Geometry, Raster, Stored
from gridsim.landscape.sources import Layer

if TYPE_CHECKING:
    import xarray as xr

_GEOTRANSFORM_TERMS = 6
_LONLAT = {"X": ("lon", "long", "longitude"), "Y": ("lat", "latitude")}
_DEGREES = {"X": "degrees?_?(east|E)", "Y": "degrees?_?(north|N)"}
_NAMES = {
    "X": ("x", "easting", "col", "column", "projection_x_coordinate", *_LONLAT["X"]),
    "Y": ("y", "northing", "row", "projection_y_coordinate", *_LONLAT["Y"]),
}


@contextmanager
def _reading(path: Path, unpack: bool) -> Iterator["xr.Dataset"]:
    options = {"decode_times": False, "decode_timedelta": False, "mask_and_scale": unpack}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multiple fill values")
            dataset = open_lazily(path, **options)
        with dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path}: not a readable NetCDF file ({error}). Copy or export it again."
        ) from None


def open_netcdf(path: Path, layer: Layer) -> Stored:
    with blame(path), _reading(path, unpack=True) as dataset:
        name = _choose_variable(dataset, layer.variable)
        plane, chosen = _plane(dataset[name], layer, str(path))
        geometry = _geometry(plane, dataset.variables, layer, str(path))
        y, x = plane.dims
    with _reading(path, unpack=False) as dataset:
        attributes = dataset[name].attrs

    def read(rows: slice, cols: slice) -> np.ndarray:
        with _reading(path, unpack=False) as dataset:
            part = dataset[name].isel(chosen).isel({y: rows, x: cols})
            return cf.with_missing_as_nan(part.transpose(y, x).values, attributes, in_file=True)

    return Stored(Raster(str(path), geometry, read), lambda values: cf.unpacked(values, attributes))


def open_data_array(array: "xr.DataArray", layer: Layer) -> Stored:
    name, attributes = "the DataArray", cf.attributes_of(array)
    plane, _ = _plane(array, layer, name)
    geometry = _geometry(plane, array.coords, layer, name)

    def read(rows: slice, cols: slice) -> np.ndarray:
        return cf.with_missing_as_nan(plane[rows, cols].values, attributes, in_file=False)

    return Stored(Raster(name, geometry, read), lambda values: cf.unpacked(values, attributes))


def frames_in(source: "Path | xr.DataArray", layer: Layer) -> cf.Frames:
    if isinstance(source, Path):
        with blame(source), _reading(source, unpack=True) as dataset:
            return frames_in(dataset[_choose_variable(dataset, layer.variable)], layer)
    for dim in source.dims if source.ndim > 2 else ():
        if cf.is_time(source[dim]):
            return cf.frames_along(source[dim])
    raise InputError("this map has no time axis. Remove time.")


def _choose_variable(dataset: "xr.Dataset", wanted: str | None) -> str:
    maps = []
    for name, variable in dataset.data_vars.items():
        is_cell_bounds = str(name).endswith("_bnds")
        if variable.ndim >= 2 and variable.dtype.kind in "biuf" and not is_cell_bounds:
            maps.append(str(name))
    if wanted is None and len(maps) == 1:
        return maps[0]
    if wanted is None:
        raise InputError(f"it holds {len(maps)} maps, so set variable. {suggest('', maps)}")
    if wanted not in maps:
        raise InputError(f"it has no map named '{wanted}'. {suggest(wanted, maps)}")
    return wanted


def _axis(array: "xr.DataArray", letter: str) -> Hashable | None:
    for dim in array.dims:
        attributes = array[dim].attrs
        names = {str(dim).lower(), str(attributes.get("standard_name"))}
        in_degrees = re.fullmatch(_DEGREES[letter], str(attributes.get("units")))
        if attributes.get("axis") == letter or names & set(_NAMES[letter]) or in_degrees:
            return dim
    return None


def _plane(
    array: "xr.DataArray", layer: Layer, name: str
) -> tuple["xr.DataArray", dict[Hashable, int | np.ndarray]]:
    """The chosen (y, x) map, and the indices that give it."""
    y, x = _axis(array, "Y"), _axis(array, "X")
    if y is None or x is None or x == y:
        y, x = array.dims[-2:]
        if y in array.coords or x in array.coords:
            raise InputError(f"cannot tell which of {array.dims} run east and north. Use x and y.")
    frame: dict[Hashable, int | np.ndarray] = {}
    others = [dim for dim in array.dims if dim not in (y, x)]
    time = next((dim for dim in others if cf.is_time(array[dim])), None)
    if layer.band not in (None, 1) and others in ([], [time]):
        raise InputError("this map has no bands. Remove band or, to choose a frame, set time.")
    if time is None and layer.time is not None:
        raise InputError("this map has no time axis. Remove time.")
    for dim in others:
        size = array.sizes[dim]
        if size == 0:
            raise InputError(f"its {dim} axis is empty. Give a file that holds a map.")
        if dim == time:
            frame[dim] = cf.frame_index(array[dim], layer.time, name)
        elif isinstance(layer.band, int) and layer.band <= size:
            frame[dim] = layer.band - 1
        elif size == 1 and layer.band is None:
            frame[dim] = 0
        else:
            raise InputError(f"it has {size} maps along '{dim}'. Set band, from 1 to {size}.")
    if x in array.coords and _is_longitude(array[x]):
        frame |= _across_the_seam(array[x])
    return array.isel(frame).transpose(y, x), frame


def _is_longitude(x: "xr.DataArray") -> bool:
    return str(x.name).lower() in _LONLAT["X"] or str(x.attrs.get("units")).startswith("degree")


def _across_the_seam(x: "xr.DataArray") -> dict[Hashable, np.ndarray]:
    """A region cut from a world map may list 0 to 2 degrees first, and then 350 to 359."""
    gaps = np.diff(x.values) if x.dtype.kind in "iuf" and x.size > 2 else np.zeros(1)
    if gaps.min() <= 0 or gaps.max() < projection.TURN / 2:
        return {}
    return {x.name: np.roll(np.arange(x.size), -1 - gaps.argmax())}


def _geometry(
    plane: "xr.DataArray", variables: Mapping[Hashable, Any], layer: Layer, name: str
) -> Geometry:
    rows, cols = plane.shape
    if not all(dim in plane.coords and plane[dim].dtype.kind in "iuf" for dim in plane.dims):
        return Geometry.abstract(rows, cols)
    mapping, x_axis = cf.grid_mapping(plane, variables), plane[plane.dims[1]]
    crs = projection.as_wkt(layer.crs) if layer.crs else cf.crs_of(mapping, x_axis, name)
    if crs is None and _is_longitude(x_axis):
        crs = projection.LONLAT
    y, x = (_centres(plane[dim], crs) for dim in plane.dims)
    if projection.in_degrees(crs) and projection.could_be_degrees(projection.bounds_of(x, y)):
        x = np.unwrap(x, period=projection.TURN)
        x -= projection.TURN * (x.max() > projection.TURN)
    dy, dx = _spacing(y, plane.dims[0]), _spacing(x, plane.dims[1])
    size = abs(dx or dy or _stated_cell_width(mapping))
    if not size:
        return Geometry.abstract(1, 1)
    dx, dy = dx or size, dy or -size
    return Geometry(rows, cols, float(x[0] - dx / 2), float(y[0] - dy / 2), dx, dy, crs)


def _stated_cell_width(mapping: cf.Attributes) -> float:
    """For a single cell, which has no spacing to measure. 0 if it is not stated."""
    terms = str(mapping.get("GeoTransform", "")).split()
    if len(terms) != _GEOTRANSFORM_TERMS:
        return 0.0
    _west, width, *_ = terms
    return float(width)


def _centres(axis: "xr.DataArray", crs: str | None) -> np.ndarray:
    centres = axis.values.astype(float)
    if cf.metres_in(axis) and not projection.in_degrees(crs):
        centres *= (cf.metres_in(axis) or 1) / projection.metres_per_unit(crs)
    return centres


def _spacing(centres: np.ndarray, name: Hashable) -> float:
    """0 for a single cell."""
    if len(centres) == 1 and np.isfinite(centres[0]):
        return 0.0
    step = float(centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    drift = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
    if not drift < 5 * EDGE_TOLERANCE * abs(step):
        raise InputError(f"its {name} values are not evenly spaced. Give a regular grid.")
    return step
