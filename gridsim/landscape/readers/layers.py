"""Opening a layer, whatever its format, and checking its values as they are read."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridsim.errors import InputError
from gridsim.files.text import require_file
from gridsim.landscape import projection
from gridsim.landscape.readers.ascii_grid import is_ascii_grid, open_ascii_grid
from gridsim.landscape.readers.geotiff import open_geotiff
from gridsim.landscape.readers.netcdf import open_data_array, open_netcdf
from gridsim.landscape.readers.point_grid import open_point_grid
from gridsim.landscape.readers.raster import MAX_COORDINATE, Geometry, Raster
from gridsim.landscape.sources import Layer

_SIGNATURES = {
    "GeoTIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "NetCDF": (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF"),
    "a zip archive or spreadsheet": (b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"),
    "a shapefile": (b"\0\0\x27\x0a",),
    "a GeoPackage": (b"SQLite format",),
    "a picture": (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"%PDF"),
}
_BYTE_ORDER_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
_OPTIONS = {
    "GeoTIFF": ("band",),
    "NetCDF": ("band", "variable", "time"),
    "DataArray": ("band", "time"),
    "CSV": ("variable",),
}


def file_format(path: Path) -> str:
    """Told from the content, as names such as .txt and .grd say little."""
    require_file(path)
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its rights.") from None
    for name, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            if name not in _OPTIONS:
                raise InputError(
                    f"{path}: this is {name}, which gridsim does not read. Save maps as GeoTIFF, "
                    "outlines as GeoJSON and tables as CSV."
                )
            return name
    braced = start.lstrip(_BYTE_ORDER_MARKS_AND_SPACE).startswith(b"{")
    if braced or path.suffix.lower() in (".geojson", ".json"):
        return "GeoJSON"
    return "ASCII grid" if is_ascii_grid(start) else "CSV"


def open_layer(layer: Layer, folder: Path) -> Raster:
    """The layer north up, with its own crs, nodata and classes applied, but not its weight."""
    raster = _open(layer, folder)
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
    if layer.nodata is not None:
        raster = raster.map(lambda values: np.where(values == layer.nodata, np.nan, values))
    if layer.classes is not None:
        raster = raster.map(_classifier(layer.classes))
    return raster


def _open(layer: Layer, folder: Path) -> Raster:
    if layer.data is not None:
        if isinstance(layer.data, np.ndarray):
            _check_options(layer, "array", "the array")
            return Raster.of_array("the array", Geometry.abstract(*layer.data.shape), layer.data)
        _check_options(layer, "DataArray", "the DataArray")
        return open_data_array(layer.data, layer)
    path = folder / str(layer.file)
    kind = file_format(path)
    if kind == "GeoJSON":
        raise InputError(
            f"{path}: GeoJSON holds outlines, not values. Give a raster here; an outline can be "
            "a zone, or landscape.crop."
        )
    _check_options(layer, kind, path)
    if kind == "GeoTIFF":
        return open_geotiff(path, layer.band)
    if kind == "NetCDF":
        return open_netcdf(path, layer)
    if kind == "CSV":
        return open_point_grid(path, layer.variable)
    return open_ascii_grid(path)


def _check_options(layer: Layer, kind: str, name: object) -> None:
    for option in ("band", "variable", "time"):
        value = getattr(layer, option)
        only_band = option == "band" and value == 1
        if value is not None and option not in _OPTIONS.get(kind, ()) and not only_band:
            raise InputError(f"{name}: {option} has no meaning for this {kind}. Remove it.")


def _classifier(classes: dict[str, float]) -> Callable[[np.ndarray], np.ndarray]:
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
