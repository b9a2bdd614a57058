"""Opening a layer, whatever its format, and checking its values as they are read."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.landscape import projection
from gridsim.landscape.readers.ascii_grid import open_ascii_grid
from gridsim.landscape.readers.cf import Frames
from gridsim.landscape.readers.formats import OUTLINE_FORMATS, file_format
from gridsim.landscape.readers.geotiff import open_geotiff
from gridsim.landscape.readers.netcdf import frames_in, open_data_array, open_netcdf
from gridsim.landscape.readers.point_grid import open_point_grid
from gridsim.landscape.readers.raster import (
    MAX_COORDINATE,
    Geometry,
    Raster,
    Stored,
    watched_for_fill,
    without,
)
from gridsim.landscape.sources import Layer, refuse_unused
from gridsim.landscape.values import is_shapes, refuse_repeated_numbers, spelt_number

_KEYS_OF_ALL = "classes", "nodata", "crs", "weight"
_OWN_KEYS = {
    "GeoTIFF": ("band",),
    "NetCDF": ("band", "variable", "time"),
    "DataArray": ("band", "time"),
    "table": ("variable", "layer", "where"),
}


def open_layer(layer: Layer, folder: Path) -> Raster:
    """The layer north up, with its own crs, nodata and classes applied, but not its weight."""
    raster, unpack = _open(layer, folder)
    geometry = raster.geometry
    has_size = 1e-12 < geometry.cell_size < MAX_COORDINATE
    has_place = abs(geometry.west) + abs(geometry.north) < MAX_COORDINATE
    if not (has_size and has_place):
        raise InputError(f"{raster.name}: its cells have no usable size or place. Export it again.")
    raster = raster.north_up()
    if layer.crs is not None:
        if geometry.is_abstract:
            raise InputError(f"{raster.name}: it has no coordinates, so remove its crs.")
        raster = with_crs(raster, projection.as_wkt(layer.crs))
    elif geometry.crs is not None:
        projection.warn_if_no_datum(raster.name, geometry.crs)
    if layer.nodata is not None:
        raster = without(raster, layer.nodata)
    elif layer.classes is None:
        raster = watched_for_fill(raster)
    raster = raster.map(unpack)
    if layer.nodata is not None and not layer.nodata.is_integer():
        raster = without(raster, layer.nodata)  # Packed numbers are whole, so it is not one.
    if layer.classes is not None:
        with blame(raster.name):
            raster = raster.map(_classifier(layer.classes))
    return raster


def frames_of(layer: Layer, folder: Path) -> Frames:
    path = folder / str(layer.file)
    if not (hasattr(layer.data, "dims") or (layer.file and file_format(path) == "NetCDF")):
        raise InputError(
            f"{layer.file or 'the array'}: only a NetCDF file or a DataArray has frames to follow. "
            "Remove time."
        )
    return frames_in(path if layer.data is None else layer.data, layer)


def _open(layer: Layer, folder: Path) -> Stored:
    if is_shapes(layer.data):
        raise InputError(
            "the GeoDataFrame holds outlines, and only a raster will do here. Give one."
        )
    if layer.data is not None:
        if isinstance(layer.data, np.ndarray):
            _check_keys(layer, "array", "the array")
            cells = Geometry.abstract(*layer.data.shape)
            return Stored(Raster.of_array("the array", cells, layer.data))
        _check_keys(layer, "DataArray", "the DataArray")
        return open_data_array(layer.data, layer)
    path = folder / str(layer.file)
    kind = file_format(path)
    if kind in OUTLINE_FORMATS:
        raise InputError(f"{path}: it holds outlines, and only a raster will do here. Give one.")
    _check_keys(layer, kind, path)
    if kind == "GeoTIFF":
        return open_geotiff(path, layer.band)
    if kind == "NetCDF":
        return open_netcdf(path, layer)
    if kind == "table":
        return Stored(open_point_grid(path, layer))
    return Stored(open_ascii_grid(path, crs_is_given=layer.crs is not None))


def _check_keys(layer: Layer, kind: str, name: object) -> None:
    only_band = ("band",) if layer.band == 1 else ()
    refuse_unused(
        layer, (*_KEYS_OF_ALL, *_OWN_KEYS.get(kind, ()), *only_band), name, f"this {kind}"
    )


def _classifier(classes: dict[str, float]) -> Callable[[np.ndarray], np.ndarray]:
    for code in classes:
        if (number := spelt_number(code)) is None or not math.isfinite(number):
            raise InputError(
                f"classes: the code '{code}' is not a number, as a raster's are. Write "
                "{ 23 = 1.0, 24 = 0.4 }."
            )
    refuse_repeated_numbers(classes)
    pairs = sorted((float(code), value) for code, value in classes.items())
    codes, class_values = np.array(pairs).T

    def classify(values: np.ndarray) -> np.ndarray:
        nearest = np.searchsorted(codes, values).clip(max=len(codes) - 1)
        classified = np.where(codes[nearest] == values, class_values[nearest], 0.0)
        classified[np.isnan(values)] = np.nan
        return classified

    return classify


def with_crs(raster: Raster, crs: str | None) -> Raster:
    return replace(raster, geometry=replace(raster.geometry, crs=crs))


def checked(raster: Raster, key: str, lowest: float, highest: float) -> Raster:
    """Refuses, when it is read, the first value that is infinite or out of range."""

    def read(rows: slice, cols: slice) -> np.ndarray:
        values = raster.read(rows, cols)
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if not (low < lowest or high > highest or math.isinf(low) or math.isinf(high)):
            return values
        bad = (values < lowest) | (values > highest) | np.isinf(values)
        row, col = divmod(int(bad.argmax()), bad.shape[1])
        value = float(values[row, col])
        row, col = row + rows.start, col + cols.start
        place = f"row {row}, column {col}"
        if not raster.geometry.is_abstract:
            x, y = raster.geometry.xy(row + 0.5, col + 0.5)
            place += f" (x {x:.9g}, y {y:.9g})"
        raise InputError(f"{key}: {raster.name}: {place} is {value:g}{_remedy(value)}")

    return replace(raster, read=read)


def _remedy(value: float) -> str:
    if math.isinf(value):
        return ", and a map cannot hold infinity. Correct it, or mark it as no data."
    if value < 0:
        return (
            ", and this map cannot be negative. Correct it or, if it means no data, "
            f"write {{ file = ..., nodata = {value:.17g} }}."
        )
    return (
        ", but cover is a share from 0 to 1. For percentages write "
        "{ file = ..., weight = 0.01 }; for land-cover codes set classes."
    )


def refuse_unlabelled_degrees(raster: Raster, remedy_key: str) -> None:
    geometry = raster.geometry
    if geometry.crs is not None or geometry.is_abstract:
        return
    bounds = geometry.bounds
    # A map with its corner at 0, 0 is likely to be made up, so it needs finer cells to be refused.
    at_origin = bounds[:2] == (0, 0)
    coarsest_degrees = 1 if at_origin else 5.01
    if projection.could_be_degrees(bounds) and geometry.cell_size < coarsest_degrees:
        raise InputError(
            f"{raster.name}: it names no coordinate system, and looks to be in degrees "
            f'({projection.describe(bounds)}). If it is, set {remedy_key} = "EPSG:4326"; if not, '
            "set it to the system that it is in."
        )
