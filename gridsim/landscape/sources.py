"""How a scenario names its maps, zones and lines. Nothing here opens a file."""

import datetime
import numbers
import os
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeGuard

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_serializer,
    model_validator,
)

from gridsim.errors import InputError
from gridsim.files.schema import NonNegative, Number, Positive, Table, Whole
from gridsim.files.text import comparable

if TYPE_CHECKING:
    import xarray as xr

_Array: TypeAlias = "np.ndarray | xr.DataArray"
_AS_IT_IS = PlainSerializer(lambda value: value, return_type=Any)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real | np.bool_)


def _is_array(value: object) -> TypeGuard[_Array]:
    # A DataArray is known by its attributes, as xarray is slow to import.
    return isinstance(value, np.ndarray) or (hasattr(value, "dims") and hasattr(value, "dtype"))


def _finite(value: object) -> float:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number, not true or false.")
    if not _is_number(value) or not -1e308 < np.asarray(value).item() < 1e308:
        raise ValueError(f"should be a finite number, but it is {str(value)[:40]}.")
    return float(value)


def _spelt_number(text: str | float) -> float | None:
    try:
        return float(text)
    except (TypeError, ValueError, OverflowError):
        return None


def _local_file(value: object) -> str:
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name.strip():
        raise ValueError("should be the name of a file, in quotes.")
    if "://" in name or name.startswith("/vsi"):
        raise ValueError(f"'{name}' is not a local file. Download or unpack it, and give its path.")
    return name


def _grid_of_numbers(value: object) -> _Array:
    if isinstance(value, list | tuple):
        try:
            value = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise ValueError("should be rows of numbers, all of one length.") from None
    if not _is_array(value) or value.dtype.kind not in "biuf":
        raise ValueError("should be an array or a DataArray of numbers.")
    # Only a DataArray has the labels that tell which map of a stack is meant.
    unlabelled_stack = value.ndim > 2 and isinstance(value, np.ndarray)
    if value.size == 0 or value.ndim < 2 or unlabelled_stack:
        raise ValueError(f"should have rows and columns, but its shape is {value.shape}.")
    return value


def _class_codes(value: object) -> object:
    """Codes are kept as text, which is how TOML and --set spell a key."""
    if not isinstance(value, Mapping):
        return value
    if not value:
        raise ValueError("is empty. List codes and their values, as in { 23 = 1.0, 24 = 0.4 }.")
    classes, seen = {}, set()
    for typed, class_value in value.items():
        code = comparable(typed)
        if code in seen:
            raise ValueError(f"the code {typed} is given twice. Keep one.")
        seen.add(code)
        classes[str(typed) if _spelt_number(typed) is None else code] = class_value
    return classes


def _choices(value: object) -> list[str]:
    """One value, or a list of them."""
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values or not all(isinstance(each, str | numbers.Real) for each in values):
        raise ValueError("should be some text, a number, or a list of them.")
    return [str(each) for each in values]


def _band(value: object) -> int | str:
    if isinstance(value, str) and not value.isdecimal():
        return value
    number = _finite(float(value) if isinstance(value, str) else value)
    if number < 1 or not number.is_integer():
        raise ValueError("should be a band's name, or its number counting from 1.")
    return int(number)


def _crs_text(value: object) -> object:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return f"EPSG:{value}"
    return value.to_wkt() if hasattr(value, "to_wkt") else value


def _time(value: object) -> float | str:
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)
    return value if isinstance(value, str) else _finite(value)


Classes = Annotated[dict[str, Number], BeforeValidator(_class_codes)]
Band = Annotated[int | str, PlainValidator(_band), _AS_IT_IS]
Crs = Annotated[str, BeforeValidator(_crs_text)]
Choices = Annotated[list[str], BeforeValidator(_choices)]


class Layer(Table):
    """One map, from a file or an array, and how to read it."""

    file: Annotated[str, BeforeValidator(_local_file)] | None = Field(
        default=None,
        description="The map's file: a GeoTIFF, an ESRI ASCII grid, NetCDF or a table of cell "
        "centres, or outlines as a Shapefile, GeoPackage, KML or GeoJSON. Give this or data.",
    )
    data: Annotated[Any, PlainValidator(_grid_of_numbers), _AS_IT_IS] | None = Field(
        default=None,
        description="In place of file: a NumPy array with its first row northmost, or a DataArray.",
    )
    layer: str | None = Field(
        default=None,
        description="The layer, sheet or archived file to read, where there are several.",
    )
    where: dict[str, Choices] | None = Field(
        default=None,
        description='Keeps only the shapes or rows with these values, as in { NAME = "Kielder" }. '
        "A list allows any of its values.",
    )
    band: Band | None = Field(
        default=None,
        description="The band to read: its number, counting from 1, or its name in a GeoTIFF.",
    )
    variable: str | None = Field(
        default=None,
        description="The NetCDF variable, table column or attribute of outlines to read.",
    )
    time: Annotated[float | str, PlainValidator(_time), _AS_IT_IS] | None = Field(
        default=None,
        description="The year or date to read, from a NetCDF file or DataArray that has several. "
        "By default, the last.",
    )
    classes: Classes | None = Field(
        default=None,
        description="The value of each land-cover code or name, such as { 23 = 1.0, 24 = 0.4 }. "
        "Others are 0.",
    )
    nodata: Number | None = Field(
        default=None,
        description="A stored number that means no data, beside any that the file declares.",
    )
    crs: Crs | None = Field(
        default=None,
        description='The coordinate system that the map is in, such as "EPSG:27700". It overrules '
        "the file's own.",
    )
    weight: Number = Field(
        default=1.0,
        description="A number to multiply the values by: 0.01 turns percentages into shares.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> "Layer":
        if (self.file is None) == (self.data is None):
            raise ValueError('needs either file = "name" or, from Python, data = an array.')
        return self

    @model_serializer
    def _given_keys(self) -> dict[str, Any]:
        # Pydantic's own `exclude_defaults` cannot compare an array with None.
        given = {key: value for key, value in self if value is not None}
        if self.weight == 1:
            del given["weight"]
        return given


def refuse_unused(layer: Layer, used: Collection[str], name: object, kind: str) -> None:
    """A key is used or refused, never ignored."""
    for key, field in type(layer).model_fields.items():
        if key not in ("file", "data", *used) and getattr(layer, key) != field.default:
            raise InputError(f"{name}: {key} has no meaning for {kind}. Remove it.")


def _layer_table(value: object) -> object:
    if isinstance(value, str | os.PathLike):
        return {"file": _local_file(value)}
    if _is_array(value):
        return {"data": _grid_of_numbers(value)}
    if isinstance(value, Layer | Mapping):
        return value
    raise ValueError('should be a file name, an array, or a table such as { file = "woods.tif" }.')


@cache
def _layer_list() -> TypeAdapter:
    return TypeAdapter(list[Annotated[Layer, BeforeValidator(_layer_table)]])


def as_map(value: object) -> "float | Layer | list[Layer]":
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if _is_number(value):
        return _finite(value)
    if isinstance(value, str) and _spelt_number(value.replace(",", ".").rstrip("% ")) is not None:
        raise ValueError(f"'{value}' is text. Write a number like 0.5, with no quotes or comma.")
    if isinstance(value, list | tuple):
        if not value:
            raise ValueError("is an empty list. List the maps to add up, or give a number.")
        if all(isinstance(row, list | tuple) for row in value):
            return Layer(data=_grid_of_numbers(value))
        return _layer_list().validate_python(list(value))
    if not (isinstance(value, str | os.PathLike | Layer | Mapping) or _is_array(value)):
        raise ValueError("should be a number, a map file, an array, or a list of maps to add up.")
    return Layer.model_validate(_layer_table(value))


def as_zone(value: object) -> "list[float] | Layer | Zone":
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        if len(value) != 4 or not all(_is_number(each) for each in value):
            raise ValueError("a box should be four numbers: [xmin, ymin, xmax, ymax].")
        box = [_finite(each) for each in value]
        west, south, east, north = box
        if west > east or south > north:
            raise ValueError(
                f"the box {box} is inside out. Write [xmin, ymin, xmax, ymax], with longitudes "
                "above 180 if it crosses that meridian."
            )
        return box
    if isinstance(value, Zone):
        return value
    if isinstance(value, Mapping):
        keys = {str(key).lower() for key in value}
        if keys.isdisjoint({"file", "data"}):
            return Zone.model_validate(value)
        if not keys.isdisjoint(Zone.model_fields):
            raise ValueError('with buffer, outside or minus, name the file as shape = "name".')
    if _is_number(value):
        raise ValueError("should be [xmin, ymin, xmax, ymax], a file of outlines or a raster.")
    return Layer.model_validate(_layer_table(value))


def as_line(value: object) -> "Layer | list[list[float]]":
    if isinstance(value, str | os.PathLike | Layer | Mapping):
        layer = Layer.model_validate(_layer_table(value))
        if layer.file is not None:
            return layer
    points = value.tolist() if isinstance(value, np.ndarray) else value
    if (
        not isinstance(points, list | tuple)
        or len(points) < 2
        or not all(isinstance(point, list | tuple) and len(point) == 2 for point in points)
    ):
        raise ValueError("should be a file of lines, or two or more points: [[x, y], [x, y]].")
    return [[_finite(x), _finite(y)] for x, y in points]


MapSource = Annotated[float | Layer | list[Layer], PlainValidator(as_map), _AS_IT_IS]
LineSource = Annotated[Layer | list[list[float]], PlainValidator(as_line), _AS_IT_IS]
_InnerZone = Annotated[Any, PlainValidator(as_zone), _AS_IT_IS]


class Zone(Table):
    """`shape`, grown by `buffer` metres, turned inside out if `outside`, less `minus`."""

    shape: _InnerZone = Field(
        description="The area to start from: a box [xmin, ymin, xmax, ymax], a file of outlines, "
        "a raster that is not 0 inside it, or another zone."
    )
    buffer: NonNegative = Field(
        default=0.0, description="Metres to widen the shape by, on every side."
    )
    outside: bool = Field(
        default=False, description="Whether to take the tiles outside the widened shape instead."
    )
    minus: _InnerZone | None = Field(
        default=None, description="An area to leave out, such as the reserve inside a belt."
    )


ZoneSource = Annotated[list[float] | Layer | Zone, PlainValidator(as_zone), _AS_IT_IS]


def _rows_and_columns(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be two whole numbers: [rows, columns].")
    return value


_Count = Annotated[Whole, Field(ge=1)]


class LandscapeSpec(Table):
    """A scenario's [landscape] table. Empty, it is one abstract tile."""

    shape: Annotated[tuple[_Count, _Count], BeforeValidator(_rows_and_columns)] | None = Field(
        default=None,
        description="The number of tiles as [rows, columns], where there is no map. With neither, "
        "the landscape is one tile.",
    )
    cover: MapSource | None = Field(
        default=None,
        description="The share of each tile that animals can live in, such as its woodland, from "
        "0 to 1: a number, a map, or a list of maps to add up. By default it is 1.",
    )
    habitat: MapSource | None = Field(
        default=None,
        description="The quality of that cover, which multiplies carrying capacity: a number, a "
        "map, or a list of maps to add up. By default it is 1, and 0 closes a tile.",
    )
    crs: Crs | None = Field(
        default=None,
        description='The coordinate system of maps that name none, such as "EPSG:27700". Other '
        "maps are reprojected into it, if it gives true areas in metres there.",
    )
    resolution: Annotated[Positive, Field(ge=1e-3, le=1e8)] | None = Field(
        default=None,
        description="The side of a tile in metres, to which maps are resampled. By default, that "
        "of the map's cells.",
    )
    classes: Classes | None = Field(
        default=None,
        description="The value of each land-cover code, such as { 23 = 1.0, 24 = 0.4 }, in the "
        "habitat map or, if there is none, the cover map. Other codes are 0.",
    )
    band: Band | None = Field(
        default=None,
        description="The band to read from the habitat map or, if there is none, the cover map: "
        "its number, counting from 1, or its name in a GeoTIFF.",
    )
    crop: ZoneSource | None = Field(
        default=None,
        description="The study area, as a box [xmin, ymin, xmax, ymax] or any other zone. The map "
        "is cut to its bounds, and tiles outside it are closed.",
    )


def input_files(value: object) -> list[Path]:
    """Every file named anywhere inside `value`, as typed, once each."""
    if isinstance(value, Layer):
        return [] if value.file is None else [Path(value.file)]
    if isinstance(value, Path):
        return [value]
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return list(dict.fromkeys(path for each in value for path in input_files(each)))
    return []
