"""Maps with labelled axes: NetCDF files and xarray DataArrays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame, suggest
from gridsim.files.netcdf_reading import open_lazily
from gridsim.landscape import projection
from gridsim.landscape.readers.raster import NOISE, Geometry, Raster
from gridsim.landscape.sources import Layer

_LONLAT = {"X": ("lon", "long", "longitude"), "Y": ("lat", "latitude")}
_NAMES = {
    "X": ("x", "easting", "col", "column", "projection_x_coordinate", *_LONLAT["X"]),
    "Y": ("y", "northing", "row", "projection_y_coordinate", *_LONLAT["Y"]),
}


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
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


def open_data_array(array: Any, layer: Layer) -> Raster:
    plane, _ = _plane(array, layer)
    geometry = _geometry(plane, _grid_mapping(plane, array.coords))
    fill = array.attrs.get("_FillValue", np.nan)

    def read(rows: slice, cols: slice) -> np.ndarray:
        values = plane[rows, cols].values
        return np.where(values == fill, np.nan, values.astype(np.float64))

    return Raster("the DataArray", geometry, read)


def _choose_variable(dataset: Any, wanted: str | None) -> str:
    maps = [
        str(name)
        for name, variable in dataset.data_vars.items()
        if variable.ndim >= 2 and variable.dtype.kind in "biuf" and not str(name).endswith("_bnds")
    ]
    if wanted is None and len(maps) == 1:
        return maps[0]
    if wanted is None:
        raise InputError(f"it holds {len(maps)} maps, so set variable. {suggest('', maps)}")
    if wanted not in maps:
        raise InputError(f"it has no map named '{wanted}'. {suggest(wanted, maps)}")
    return wanted


def _axis(array: Any, letter: str) -> Any:
    for dim in array.dims:
        attributes = array[dim].attrs
        names = {str(dim).lower(), str(attributes.get("standard_name"))}
        if attributes.get("axis") == letter or names & set(_NAMES[letter]):
            return dim
    return None


def _plane(array: Any, layer: Layer) -> tuple[Any, dict[Any, int]]:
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
        matches = np.array([times.dtype.kind in "MO" and str(t).startswith(start) for t in times])
    if not matches.any():
        raise InputError(
            f"it has no frame at time {wanted}. Choose one of its {len(times)} times, which run "
            f"from {times[0]} to {times[-1]}."
        )
    return int(matches.argmax())


def _grid_mapping(plane: Any, variables: Mapping[Any, Any]) -> Mapping[str, Any]:
    named = plane.attrs.get("grid_mapping", plane.encoding.get("grid_mapping"))
    for name in (named, "crs", "spatial_ref"):
        if name in variables:
            return variables[name].attrs
    return {"crs_wkt": plane.attrs["crs"]} if "crs" in plane.attrs else {}


def _crs(plane: Any, mapping: Mapping[str, Any]) -> str | None:
    if text := mapping.get("crs_wkt", mapping.get("spatial_ref")):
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


def _geometry(plane: Any, mapping: Mapping[str, Any]) -> Geometry:
    rows, cols = plane.shape
    if not all(dim in plane.coords and plane[dim].dtype.kind in "iuf" for dim in plane.dims):
        return Geometry.abstract(rows, cols)
    crs = _crs(plane, mapping)
    y, x = (_centres(plane[dim], crs) for dim in plane.dims)
    dy, dx = _spacing(y, plane.dims[0]), _spacing(x, plane.dims[1])
    stated = str(mapping.get("GeoTransform", "")).split()
    size = abs(dx or dy or (float(stated[1]) if len(stated) == 6 else 0.0))
    if not size:
        return Geometry.abstract(1, 1)
    dx, dy = dx or size, dy or -size
    return Geometry(rows, cols, float(x[0] - dx / 2), float(y[0] - dy / 2), dx, dy, crs)


def _centres(axis: Any, crs: str | None) -> np.ndarray:
    in_km = str(axis.attrs.get("units")).lower().startswith(("km", "kilomet"))
    return axis.values.astype(float) * (1000 / projection.metres_per_unit(crs) if in_km else 1)


def _spacing(centres: np.ndarray, name: Any) -> float:
    """0 for a single cell."""
    if len(centres) == 1 and np.isfinite(centres[0]):
        return 0.0
    step = float(centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    drift = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
    if not drift < 5 * NOISE * abs(step):
        raise InputError(f"its {name} values are not evenly spaced. Give a regular grid.")
    return step
