"""Maps with labelled axes: NetCDF files and xarray DataArrays."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import InputError, blame, suggest
from gridsim.files.netcdf_reading import open_lazily
from gridsim.landscape import projection
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, Geometry, Raster
from gridsim.landscape.sources import Layer

if TYPE_CHECKING:
    import xarray as xr

_GEOTRANSFORM_TERMS = 6
_LONLAT = {"X": ("lon", "long", "longitude"), "Y": ("lat", "latitude")}
_NAMES = {
    "X": ("x", "easting", "col", "column", "projection_x_coordinate", *_LONLAT["X"]),
    "Y": ("y", "northing", "row", "projection_y_coordinate", *_LONLAT["Y"]),
}


@contextmanager
def _reading(path: Path) -> Iterator["xr.Dataset"]:
    try:
        with open_lazily(path, decode_times=False, decode_timedelta=False) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path}: not a readable NetCDF file ({error}). Copy or export it again."
        ) from None


def open_netcdf(path: Path, layer: Layer) -> Raster:
    with blame(path), _reading(path) as dataset:
        name = _choose_variable(dataset, layer.variable)
        plane, frame = _plane(dataset[name], layer)
        geometry = _geometry(plane, _grid_mapping(plane, dataset.variables))
        y, x = plane.dims

    def read(rows: slice, cols: slice) -> np.ndarray:
        with _reading(path) as dataset:
            part = dataset[name].isel({**frame, y: rows, x: cols})
            return part.transpose(y, x).values.astype(np.float64)

    return Raster(str(path), geometry, read)


def open_data_array(array: "xr.DataArray", layer: Layer) -> Raster:
    plane, _ = _plane(array, layer)
    geometry = _geometry(plane, _grid_mapping(plane, array.coords))
    fill = array.attrs.get("_FillValue", np.nan)

    def read(rows: slice, cols: slice) -> np.ndarray:
        values = plane[rows, cols].values
        return np.where(values == fill, np.nan, values.astype(np.float64))

    return Raster("the DataArray", geometry, read)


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
        if attributes.get("axis") == letter or names & set(_NAMES[letter]):
            return dim
    return None


def _plane(array: "xr.DataArray", layer: Layer) -> tuple["xr.DataArray", dict[Hashable, int]]:
    """The chosen (y, x) map, and the index along each other axis that gives it."""
    y, x = _axis(array, "Y"), _axis(array, "X")
    if y is None or x is None or x == y:
        y, x = array.dims[-2:]
        if y in array.coords or x in array.coords:
            raise InputError(f"cannot tell which of {array.dims} run east and north. Use x and y.")
    frame = {}
    others = [dim for dim in array.dims if dim not in (y, x)]
    time = next((dim for dim in others if str(dim).lower() in ("time", "t", "year")), None)
    if time is None and layer.time is not None:
        raise InputError("this map has no time axis. Remove time.")
    for dim in others:
        size = array.sizes[dim]
        if size == 0:
            raise InputError(f"its {dim} axis is empty. Give a file that holds a map.")
        if dim == time:
            frame[dim] = _frame_index(array[dim].values, layer.time)
        elif isinstance(layer.band, int) and layer.band <= size:
            frame[dim] = layer.band - 1
        elif size == 1 and layer.band is None:
            frame[dim] = 0
        else:
            raise InputError(f"it has {size} maps along '{dim}'. Set band, from 1 to {size}.")
    return array.isel(frame).transpose(y, x), frame


def _frame_index(times: np.ndarray, wanted: float | str | None) -> int:
    if wanted is None or wanted == "last":
        return len(times) - 1
    if times.dtype.kind in "iuf" and not isinstance(wanted, str):
        matches = np.abs(times - wanted) < 1e-6
    else:
        start = wanted if isinstance(wanted, str) else f"{wanted:g}"
        are_dates = times.dtype.kind in "MO"
        matches = np.array([are_dates and str(time).startswith(start) for time in times])
    if not matches.any():
        raise InputError(
            f"it has no frame at time {wanted}. Choose one of its {len(times)} times, which run "
            f"from {times[0]} to {times[-1]}."
        )
    return int(matches.argmax())


def _grid_mapping(
    plane: "xr.DataArray", variables: "Mapping[Hashable, xr.Variable | xr.DataArray]"
) -> Mapping[str, object]:
    named = plane.attrs.get("grid_mapping", plane.encoding.get("grid_mapping"))
    for name in (named, "crs", "spatial_ref"):
        if name in variables:
            return variables[name].attrs
    return {"crs_wkt": plane.attrs["crs"]} if "crs" in plane.attrs else {}


def _crs(plane: "xr.DataArray", mapping: Mapping[str, object]) -> str | None:
    text = mapping.get("crs_wkt", mapping.get("spatial_ref"))
    if text:
        return projection.as_wkt(str(text))
    if "grid_mapping_name" in mapping:
        import pyproj

        try:
            return pyproj.CRS.from_cf(dict(mapping)).to_wkt()
        except (pyproj.exceptions.CRSError, KeyError):
            return None
    x = plane[plane.dims[1]]
    if str(x.name).lower() in _LONLAT["X"] or str(x.attrs.get("units")).startswith("degree"):
        return projection.LONLAT
    return None


def _geometry(plane: "xr.DataArray", mapping: Mapping[str, object]) -> Geometry:
    rows, cols = plane.shape
    if not all(dim in plane.coords and plane[dim].dtype.kind in "iuf" for dim in plane.dims):
        return Geometry.abstract(rows, cols)
    crs = _crs(plane, mapping)
    y, x = (_centres(plane[dim], crs) for dim in plane.dims)
    dy, dx = _spacing(y, plane.dims[0]), _spacing(x, plane.dims[1])
    size = abs(dx or dy or _stated_cell_width(mapping))
    if not size:
        return Geometry.abstract(1, 1)
    dx, dy = dx or size, dy or -size
    return Geometry(rows, cols, float(x[0] - dx / 2), float(y[0] - dy / 2), dx, dy, crs)


def _stated_cell_width(mapping: Mapping[str, object]) -> float:
    """For a single cell, which has no spacing to measure. 0 if it is not stated."""
    terms = str(mapping.get("GeoTransform", "")).split()
    if len(terms) != _GEOTRANSFORM_TERMS:
        return 0.0
    _west, width, *_ = terms
    return float(width)


def _centres(axis: "xr.DataArray", crs: str | None) -> np.ndarray:
    centres = axis.values.astype(float)
    if str(axis.attrs.get("units")).lower().startswith(("km", "kilomet")):
        centres *= 1000 / projection.metres_per_unit(crs)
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
